"""The table of every sample's time, value and cluster."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterator

import numpy as np

from ..analysis.result import Analysis
from ..data.dataset import Dataset
from ..data.pairs import floats
from ..spaces.domains import Array, columns
from .atomic import replacing

_ROWS = 1 << 16  # written at once


def samples_of(result: Analysis) -> Dataset | None:
    """Return the data, unless the result was loaded or came from a stream that kept none."""
    data = result.validator.data if result.validator else None
    return data if data and data.keeps_samples else None


def write_labels(result: Analysis, path: str | os.PathLike[str]) -> None:
    """Write a CSV file with a row for each sample, or without the data for each one kept.

    The columns are the trajectory if there are several, the time or else the sample's number in its
    trajectory, the values, and the label, which is -1 where a value is missing.
    """
    data, trace = samples_of(result), result.trace
    starts, clock = _starts(data), data.signal.times if data and data.signal else trace.times
    own = ["trajectory"] * (len(starts) > 1) + ["time" if trace.timed else "sample"]
    names = [_safe_name(name, [*own, "label"]) for name in trace.names]
    header = io.StringIO()
    csv.writer(header).writerow([*own, *names, "label"])
    text = header.getvalue().removesuffix("\r\n") + "\n"
    unit = _unit(clock) if clock is not None and clock.dtype.kind == "M" else None
    with replacing(path) as file:
        # Without the mark, spreadsheets read other letters in the system's code page.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))
        for rows, values in (
            _chunks(data) if data else [(np.arange(len(trace.times)), trace.values)]
        ):
            which = starts.searchsorted(rows, side="right") - 1
            times = clock[rows] if clock is not None and (trace.timed or not data) else None
            fields = [which] * (len(starts) > 1) + [
                rows - starts[which] if times is None else times
            ]
            fields += [*columns(values), result.clustering.predict(values)]
            lines = map(",".join, zip(*(_cells(field, unit) for field in fields)))
            file.write("\n".join([*lines, ""]).encode())


def _chunks(data: Dataset) -> Iterator[tuple[Array, Array]]:
    done = 0
    for recording in data.recordings:
        for start in range(0, len(recording.states), _ROWS):
            values = floats(recording.states[start : start + _ROWS])
            yield done + np.arange(len(values)), values
            done += len(values)


def _starts(data: Dataset | None) -> Array:
    """Return the first row of each trajectory."""
    if data is None or data.signal is None:
        return np.cumsum([0, *(data.lengths[:-1] if data else ())])
    # A hole in time leaves one trajectory; a clock that starts again begins another.
    times, breaks = data.signal.times, np.array(data.signal.breaks, dtype=int)
    if times is not None:
        rising = np.mean(times[1:] > times[:-1]) >= np.mean(times[1:] < times[:-1])
        before, after = times[breaks - 1], times[breaks]
        breaks = breaks[after <= before if rising else after >= before]
    return np.append(0, breaks)


def _safe_name(name: str, taken: list[str]) -> str:
    """Keep a name from being run as a formula, or mistaken for another column."""
    if name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r")):
        return "'" + name
    return f"{name} (value)" if name in taken else name


def _unit(times: Array) -> str:
    """Return the coarsest unit that writes every time in full."""
    times = times[~np.isnat(times)]
    exact = (u for u in ("D", "s", "ms", "us") if (times.astype(f"M8[{u}]") == times).all())
    return next(exact, "ns")


def _cells(field: Array, unit: str | None) -> list[str]:
    if field.dtype.kind == "M":
        cells = field.astype(f"M8[{unit}]").astype(str).tolist()
    else:
        cells = list(map(repr, field.tolist()))  # the shortest text that reads back exactly
    for i in np.flatnonzero(np.isnan(field)):
        cells[i] = ""
    return cells
