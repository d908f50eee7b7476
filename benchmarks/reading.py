"""`read_signal` beside `pandas.read_csv`. Run: python benchmarks/reading.py [STUDY ...]

Each file is written once, and then read in turn by both, each time in a new process. The figures
are medians after a warm-up. The ratios of speed are for the call alone, and for the call with its
imports. The memory is the peak of the whole process, as Linux reports it. pandas is told the
separator, the decimal mark and the form of dates.
"""

import gzip
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MILLION = 1_000_000
RUNS = 7
MINUTE = np.timedelta64(60, "s")

SCRIPT = """
import re, time
started = time.perf_counter()
{imports}
began = time.perf_counter()
values = {call}
ended = time.perf_counter()
import numpy
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(ended - began, ended - started, int(peak) / 1000, numpy.nansum(values))
"""
OUR_IMPORTS = (
    "import transferops as to, transferops.io.readers.text.arrow_body; read_signal = to.read_signal"
)


@dataclass
class Kind:
    """How a file is written. Its rows are `step` apart."""

    dates: str | None = "%Y-%m-%d %H:%M:%S"
    step: np.timedelta64 = MINUTE
    columns: int = 1
    decimals: int = 4
    missing: float = 0.0
    written: dict = field(default_factory=dict)  # for to_csv
    told: dict = field(default_factory=dict)  # for read_csv
    head: str = ""
    packed: bool = False


GERMAN = {"sep": ";", "decimal": ","}
KINDS = {
    "ISO date and time": Kind(),
    "ISO date, 12 rows a day": Kind("%Y-%m-%d", 120 * MINUTE),
    "ISO with milliseconds and Z": Kind("%Y-%m-%dT%H:%M:%SZ", np.timedelta64(100, "ms")),
    "ISO with an offset": Kind("%Y-%m-%d %H:%M:%S+01:00"),
    "month first, AM and PM": Kind("%m/%d/%Y %I:%M %p"),
    "month names": Kind("%d %b %Y %H:%M"),
    "semicolons, decimal commas, 31.01.2024": Kind("%d.%m.%Y %H:%M", written=GERMAN, told=GERMAN),
    "all digits of a float": Kind(decimals=15),
    "8 columns": Kind(columns=8),
    "quoted cells": Kind(written={"quoting": 1}),
    "2% missing": Kind(missing=0.02, written={"na_rep": "NA"}),
    "CRLF": Kind(written={"lineterminator": "\r\n"}),
    "gzip": Kind(packed=True, told={"compression": "gzip"}),
    "comment header": Kind(head="# Station 7\n# in metres\n", told={"comment": "#"}),
    "no dates, 1 column": Kind(None),
    "no dates, 3 columns": Kind(None, columns=3),
    "no dates, 3 columns, spaces": Kind(None, columns=3, written={"sep": " "}, told={"sep": " "}),
}


def write(path, kind, rows):
    rng = np.random.default_rng(0)
    values = rng.normal(10, 5, (rows, kind.columns)).round(kind.decimals)
    values[rng.random(rows) < kind.missing] = np.nan
    frame = pd.DataFrame(values, columns=[f"level{k + 1}" for k in range(kind.columns)])
    if kind.dates:
        # Arrow writes fractions of a second if the unit has them.
        times = np.datetime64("2015-01-01") + kind.step * np.arange(rows)
        frame.insert(0, "date", pc.strftime(pa.array(times), kind.dates).to_pandas())
    data = (kind.head + frame.to_csv(index=False, **kind.written)).encode()
    path.write_bytes(gzip.compress(data, 1) if kind.packed else data)


def measure(folder, imports, call):
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT.format(imports=imports, call=call)]
    # Both keep their bytecode, as an installed package does, even where that is switched off.
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    printed = subprocess.run(command, env=settings, check=True, capture_output=True).stdout
    return np.array(printed.split(), float)


def compare(name, rows):
    kind = KINDS[name]
    names, told = [f"level{k + 1}" for k in range(kind.columns)], dict(kind.told)
    if kind.dates:
        form = "ISO8601" if kind.dates.startswith("%Y") else kind.dates
        told |= {"parse_dates": ["date"], "date_format": form}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "signal.csv")
        write(path, kind, rows)
        contestants = (
            (OUR_IMPORTS, f"read_signal({str(path)!r}, {names}).values"),
            ("import pandas", f"pandas.read_csv({str(path)!r}, **{told})[{names}]"),
        )
        _, *runs = [[measure(folder, *each) for each in contestants] for _ in range(1 + RUNS)]
    ours, theirs = np.median(runs, axis=0)
    np.testing.assert_allclose(ours[3], theirs[3])
    speed = f"{ours[0]:.2f} s | {theirs[0]:.2f} s | {theirs[0] / ours[0]:.1f}"
    memory = f"{ours[2]:.0f} MB | {theirs[2]:.0f} MB | {ours[2] / theirs[2]:.2f}"
    print(f"| {name} | {rows:,} | {speed} | {theirs[1] / ours[1]:.1f} | {memory} |", flush=True)


def sizes():
    for rows in MILLION, 5 * MILLION:
        compare("ISO date and time", rows)


def kinds():
    for name in list(KINDS)[1:]:
        compare(name, MILLION)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (sizes, kinds)}
    print("| File | Rows | Time | pandas | Ratio | With imports | Memory | pandas | Ratio |")
    print("| --- " * 9 + "|")
    for name in sys.argv[1:] or studies:
        studies[name]()
