"""Large files, which Arrow cuts and converts, against the same files read line by line.

Tiny blocks make small files take the path of large ones.
"""

import dataclasses
import datetime
import gzip
import random
import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io.test_reading import LAYOUTS, LOSSES
from transferops.errors import FormatError, InputError
from transferops.io.readers.columns import dates, numerals
from transferops.io.readers.columns.arrow_cells import ArrowCells
from transferops.io.readers.columns.arrow_text import Text
from transferops.io.readers.columns.cells import Cells
from transferops.io.readers.columns.table import Options, Table
from transferops.io.readers.files import decoding
from transferops.io.readers.reading import read_signal
from transferops.io.readers.text import arrow_body, body
from transferops.io.readers.text.arrow_cutting import cut_lines
from transferops.io.readers.text.dialect import Dialect
from transferops.io.readers.text.lines import Block


def attempt(read):
    """Return everything that a caller can observe: the result or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read()
        except InputError as error:
            return [type(error), str(error)]
    exact = [(a.dtype, a.shape, a.tobytes()) if isinstance(a, np.ndarray) else a for a in found]
    return [*exact, [str(warning.message) for warning in caught]]


def outcome(path, block_bytes, *args, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "BLOCK_BYTES", block_bytes)
        return attempt(lambda: dataclasses.astuple(read_signal(path, *args, **options)))


def assert_same(path, block_bytes, *args, **options):
    expected = outcome(path, 2**26, *args, **options)
    assert outcome(path, block_bytes, *args, **options) == expected


@pytest.mark.parametrize("block_bytes", [1, 16])
@pytest.mark.parametrize("name", LAYOUTS | LOSSES)
def test_every_layout(tmp_path, name, block_bytes):
    text, column, *_ = (LAYOUTS | LOSSES)[name]
    (path := tmp_path / "signal.csv").write_bytes(text.encode())
    assert_same(path, block_bytes, column)


DATE_FORMS = [
    *("%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ"),
    *("%Y-%m-%d %H:%M:%S+01:00", "%Y-%m-%dT%H:%M:%S.%f-0530", "%Y/%m/%d %H:%M:%S UTC"),
    *("%d.%m.%Y %H:%M", "%d.%m.%y", "%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S %p"),
    *("%d-%b-%Y %H:%M", "%H:%M:%S %d %B %Y", "%Y%m%dT%H%M%S", "%Y%m%d", "%H:%M:%S"),
]
ODD_CELLS = [
    *("", " ", "NA", "nan", "-", ".", "#N/A", "-999", "inf", "1e999", "1e-999", "+5", "5.", ".5"),
    *("1_0", "0x10", "1,5", "1.5", "1,234.5", "(2)", "3-", "1-2", "5%", "$5", "7*", "<3", "1D2"),
    *("−4", "５", "\xa05\u2003", "\x1c5", "word", '"', '""', '"4"', ' "4"', '"4" ', '4"', '"a""b"'),
    *('"4\n5"', "2024-02-30", "2024-01-31 24:00", "2024-01-31T10", "2024-01-31Z", "13/13/2024"),
]
ODD_LINES = [
    *("", "  ", "\t", "# remark", "  # 1,2", '"# 1",2', "% 1;2", "// 1 2", "&", "\u2003# 1,2"),
    *("#! FIELDS t x", "Sensor replaced", "---", ",,", ";;", "1", "1,2,3,4,5,6", "\ufeff", "\x1a"),
]


def mutated(text, rng):
    """Insert, replace or remove one character."""
    at = rng.randrange(len(text) + 1)
    return text[:at] + rng.choice(["", *"0159:.,-+ TZe"]) + text[at + rng.randrange(2) :]


def moments(rng, count):
    start = datetime.datetime(rng.choice([1999, 2024]), 12, rng.choice([1, 30]), rng.choice([0, 9]))
    step = datetime.timedelta(seconds=rng.choice([0.25, 7, 600, 3600, 86400]))
    return [start + k * step for k in range(count)]


def random_file(rng):
    """Return an ordinary table with a few irregularities anywhere, and options for reading it."""
    separator, count = rng.choice(",,;\t| "), rng.randint(100, 250)
    mark = "," if separator in ";\t" and rng.random() < 0.5 else "."
    columns, options = {}, {"column": "x"}
    if rng.random() < 0.75:
        form = rng.choice(DATE_FORMS)
        parts = form.split(" ", 1) if rng.random() < 0.2 else [form]
        times = moments(rng, count)[:: rng.choice([1, 1, -1])]
        columns |= {n: [t.strftime(f) for t in times] for n, f in zip(["date", "time"], parts)}
    for name in ["x", "y"][: rng.randint(1, 2)]:
        form = rng.choice([".0f", ".1f", ".3f", ".17g", ".4e"])
        columns[name] = [format(rng.gauss(20, 9), form).replace(".", mark) for _ in range(count)]
    if rng.random() < 0.25:
        columns["site"] = [rng.choice(["Süd", "north", "NA"]) for _ in range(count)]
        options |= rng.choice([{}, {"group": "site"}, {"column": "site"}])
    quoting = rng.choice(["{}", "{}", "{}", '"{}"', " {} "])
    rows = [[quoting.format(cell) for cell in row] for row in [columns, *zip(*columns.values())]]
    for row in rng.choices(rows[1:], k=rng.choice([0, 0, 1, 2])):
        j = rng.randrange(len(row))
        row[j] = rng.choice([rng.choice(ODD_CELLS), mutated(row[j], rng)])
    lines = [separator.join(row) for row in rows]
    for _ in range(rng.choice([0, 0, 1, 3])):
        odd = [rng.choice(ODD_LINES), lines[0], rng.choice(lines), mutated(rng.choice(lines), rng)]
        lines.insert(rng.randrange(1, len(lines) + 1), rng.choice(odd))
    lines[:0] = rng.choice([[], [], ["# Höhe in m"], ["Station 7", ""]])
    ending = rng.choice(["\n", "\n", "\r\n", "\r", "\r\r\n"])
    text = ending.join(lines) + rng.choice(["", ending, f"{ending}Source: us{ending}"])
    data = text.encode(rng.choice(["utf-8"] * 3 + ["utf-8-sig", "utf-16", "cp1252"]), "replace")
    options |= rng.choice([{}, {}, {}, {"column": None}, {"time": "none"}, {"missing": "word"}])
    return gzip.compress(data) if rng.random() < 0.1 else data, options


@pytest.mark.parametrize("seed", range(300))
def test_random_files(tmp_path, seed):
    rng, path = random.Random(seed), tmp_path / "signal.csv"
    data, options = random_file(rng)
    path.write_bytes(data)
    assert_same(path, rng.choice([100, 500]), **options)


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_many_lines_are_cut_as_each_alone(separator, width):
    rng, dialect, accepted = random.Random(separator), Dialect(separator, ()), 0
    usual = ["1", "2.5", "é", "a-long-cell", '"x"', f'"y{separator}z"']
    odd = ["", " ", '"', '""', ' "4"', '"a""b"', "\xa0", "1\u20032", "\x1c", "\x01", separator]
    for _ in range(2000):
        cells = rng.choices(usual + odd, [30, 30, 5, 30, 2, 2] + [1] * len(odd), k=2 * width)
        at = width - (rng.random() < 0.2)  # the second line may have a cell of the first
        lines = [separator.join(cells[:at]), separator.join(cells[at:])]
        columns = cut_lines(Text.of_strings([f"{line}\n" for line in lines]), dialect, width)
        if columns is not None:
            rows = zip(*(column.to_arrow().to_pylist() for column in columns))
            assert list(map(list, rows)) == list(map(dialect.split, lines))
            accepted += 1
    assert accepted > 500


def test_lines_with_an_odd_number_of_quotation_marks_are_found():
    rng = random.Random(0)
    lines = ["".join(rng.choices('"1,', k=rng.choice([0, 1, 7, 8, 30, 900]))) for _ in range(500)]
    block = Block.of("".join(f"{line}\n" for line in lines).encode())
    assert block.unpaired == [i for i, line in enumerate(lines) if line.count('"') % 2]


@pytest.mark.parametrize("zone", ["", "Z", "+01:00", " -0530"])
@pytest.mark.parametrize("clock", ["23:59:59", "24:00:00", "23:60:00", "23:59:60", "10:00.00"])
def test_the_clock_of_every_row_is_checked(clock, zone):
    clocks = "09:00:00", "09:00:01", clock, "09:00:02", clock
    cells = [f"2024-02-28 {each}{zone}" for each in clocks]
    assert_same_conversion(cells, lambda table: dates.to_dates(table.cells(0), table))


def test_an_offset_that_changes_within_a_day_is_followed():
    clocks = "01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00"
    cells = ArrowCells([Text.of_strings([f"2024-10-27 {each}" for each in clocks]).to_arrow()])
    found = dates.to_dates(cells, Table(Options([]), [["x"]], [cells], range(1, 5)))
    assert_array_equal(found, np.datetime64("2024-10-26T23") + np.arange(4))


@pytest.mark.parametrize("row", [1, 2**15, 2**15 + 1, 69_999])
def test_one_hole_among_equal_steps_is_found(tmp_path, row):
    times = np.arange(70_000.0) + (np.arange(70_000) >= row)
    np.savez(tmp_path / "a.npz", time=times, x=np.sin(times))
    signal = read_signal(tmp_path / "a.npz", "x")
    assert (signal.breaks, signal.time_step) == ((row,), 1)


def assert_same_conversion(cells, convert):
    parts = [Text.of_strings(each).to_arrow() for each in (cells[:3], cells[3:])]
    options = Options([], frozenset(), False, [], None, None, None, None)

    def converted(column):
        table = Table(options, [["x"]], [column], range(1, len(cells) + 1), ";")
        return attempt(lambda: [convert(table), table.notes])

    assert converted(ArrowCells(parts)) == converted(Cells(cells)), cells


@pytest.mark.parametrize("form", DATE_FORMS)
def test_damaged_dates(form):
    rng = random.Random(form)
    for _ in range(100):
        cells = [time.strftime(form) for time in moments(rng, 5)]
        row = rng.randrange(5)
        cells[row] = mutated(cells[row], rng).strip()
        assert_same_conversion(cells, lambda table: dates.to_dates(table.cells(0), table))
        assert_same_conversion(cells, lambda table: dates.to_seconds(table, 0))


@pytest.mark.parametrize("usual", ["1.5", "1,5", "12.345", "-2.5e-3", "0.1234567890123456789"])
def test_damaged_numbers(usual):
    rng = random.Random(usual)
    odd = [cell.strip() for cell in ODD_CELLS if "\n" not in cell]
    for cell in odd + [mutated(mutated(usual, rng), rng).strip() for _ in range(200)]:
        cells = [usual] * 4 + [cell, rng.choice([usual, "3*4"])]
        assert_same_conversion(cells, lambda table: numerals.to_numbers(table, 0, table.notes))


def test_real_files(data_dir):
    files = [path for path in data_dir.iterdir() if path.suffix in (".csv", ".txt", ".xvg")]
    assert len(files) > 10
    for path in files:
        for column in None, 2:
            assert_same(path, path.stat().st_size // 7, column)


ROWS = 100_000
TIMES = np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(ROWS)
VALUES = np.random.default_rng(0).integers(1000, size=ROWS) / 8


def large_lines():
    return ["date,level", *map("{},{}".format, TIMES.astype(str), VALUES.tolist())]


@pytest.mark.parametrize(
    "spell",
    [
        lambda line: line + "\r",
        lambda line: '"' + line.replace(",", '","') + '"',
        lambda line: line.replace(",", "; ").replace(".", ",").replace(" 0,0", ""),
        lambda line: line.replace(",", "   "),
    ],
)
def test_ordinary_files_are_not_read_line_by_line(tmp_path, monkeypatch, spell):
    monkeypatch.setattr(body.Body, "columns", None)
    (path := tmp_path / "large.csv").write_text("# A\n" + "\n".join(map(spell, large_lines())))
    signal = read_signal(path)
    assert_array_equal(np.nan_to_num(signal.values), VALUES)
    assert_array_equal(signal.times, TIMES)


def test_one_irregular_line_slows_only_its_block(tmp_path, monkeypatch):
    lines, cut, found = large_lines(), arrow_body._cut, []
    lines.insert(54_321, lines[0])
    monkeypatch.setattr(arrow_body, "_cut", lambda *a: found.append(c := cut(*a)) or c)
    (path := tmp_path / "large.csv").write_text("\n".join(lines))
    signal = read_signal(path)
    assert_array_equal(signal.values, VALUES)
    assert "Skipped 1 line where the table starts again." in signal.notes
    assert found.count(None) == 1 < len(found)
    lines[87_654] += "x"
    path.write_text("\n".join(lines))
    with pytest.raises(FormatError, match=r"line 87655: '.*x' is not a number"):
        read_signal(path)


def test_pandas_is_not_imported(tmp_path):
    (path := tmp_path / "large.csv").write_text("\n".join(large_lines()).replace("T", " at "))
    script = (
        f"import sys, transferops as to; print(len(to.read_signal({str(path)!r})), *sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], text=True, capture_output=True).stdout
    assert printed.split()[0] == str(ROWS)
    assert "pandas" not in printed.split()
