"""The table of every sample's time, value and cluster, or of every node's name and cluster."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from ..data.dataset import Dataset
from ..evolution.result import TrackedClustering
from ..networks.result import GraphAnalysis
from ..recordings.pairs import floats
from ..signals.completion import labelled_samples, samples_of
from ..signals.result import Analysis
from ..spaces.domains import Array
from ..spaces.points import as_given, columns
from ..spaces.values import to_float

_ROWS = 1 << 16  # written at once


def write_labels(result: Analysis, file: BinaryIO) -> None:
    """Write a CSV file with a row for each sample, or without the data for each one kept.

    The columns are the trajectory if there are several, the time or else the sample's number in its
    trajectory, the values, and the label, which is -1 where a value is missing.
    """
    data, trace = samples_of(result), result.trace
    starts, clock = _starts(data), data.signal.times if data and data.signal else trace.times
    titles = None
    if data and data.signal and data.signal.grouped_by:
        titles = np.array([title for title, _ in data.signal.groups])
        starts = np.array([first for _, first in data.signal.groups])
    own = ["trajectory"] * (len(starts) > 1) + ["time" if trace.timed else "sample"]
    names = [_inert(name) + " (value)" * (name in [*own, "label"]) for name in trace.names]
    header = io.StringIO()
    csv.writer(header).writerow([*own, *names, "label"])
    text = header.getvalue().removesuffix("\r\n") + "\n"
    unit = _unit(clock) if clock is not None and clock.dtype.kind == "M" else None
    words = [*getattr(result.domain, "names", ()), *(() if titles is None else titles)]
    file.write(_first_bytes(text, words))
    for rows, values, labels in _chunks(result, data):
        which = starts.searchsorted(rows, side="right") - 1
        times = clock[rows] if clock is not None and (trace.timed or not data) else None
        fields = [which if titles is None else titles[which]] * (len(starts) > 1) + [
            rows - starts[which] if times is None else times
        ]
        fields += [*columns(as_given(result.domain, values)), labels]
        lines = map(",".join, zip(*(_cells(field, unit) for field in fields)))
        file.write("\n".join([*lines, ""]).encode(errors="replace"))


def write_node_labels(result: GraphAnalysis, file: BinaryIO) -> None:
    """Write a CSV file with the name and the label of each node, which is -1 if it has no edges."""
    rows = zip(result.nodes, np.asarray(result.clustering.labels).tolist())
    text = "node,label\n" + "".join(f"{text_cell(str(node))},{label}\n" for node, label in rows)
    file.write(_first_bytes(text))


def write_view_labels(clustering: TrackedClustering, file: BinaryIO) -> None:
    """Write a CSV file with a row for each node or other item in each view that has it."""
    names = clustering.nodes or range(clustering.n_items)
    cells, times = [text_cell(str(name)) for name in names], list(map(str, clustering.times))
    header = f"view,time,{'node' if clustering.nodes else 'item'},label\n"
    file.write(_first_bytes(header, cells + times))
    for t, view in enumerate(clustering.views):
        start, rows = f"{t},{text_cell(times[t])}", zip(view.columns, view.labels.tolist())
        text = "".join(f"{start},{cells[i]},{label}\n" for i, label in rows)
        file.write(text.encode(errors="replace"))


def _first_bytes(text: str, later_words: Iterable[str] = ()) -> bytes:
    """Encode the start of a file, with a byte order mark unless the whole file is ASCII.

    Without the mark, spreadsheets read other letters in the system's code page.
    """
    is_ascii = text.isascii() and all(map(str.isascii, later_words))
    return text.encode("utf-8" if is_ascii else "utf-8-sig", "replace")


def _chunks(result: Analysis, data: Dataset | None) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the numbers, the values and the labels of the rows, in the order of time."""
    if data is None:
        trace = result.trace
        yield np.arange(len(trace.times)), trace.values, trace.labels(result.clustering)
        return
    done = 0
    for samples, labels in labelled_samples(result, data):
        for start in range(0, len(labels), _ROWS):
            values = floats(samples[start : start + _ROWS])
            yield done + np.arange(len(values)), values, labels[start : start + _ROWS]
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


def _inert(text: str) -> str:
    """Keep text from being run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" * risky + text


def text_cell(text: str) -> str:
    """Write the name of a code, a group or a node as a cell of a CSV file."""
    text = text if to_float(text) is not None else _inert(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text


def _unit(times: Array) -> str:
    """Return the coarsest unit that writes every time in full."""
    times = times[~np.isnat(times)]
    exact = (u for u in ("D", "s", "ms", "us") if (times.astype(f"M8[{u}]") == times).all())
    return next(exact, "ns")


def _cells(field: Array, unit: str | None) -> list[str]:
    if field.dtype.kind == "U":
        distinct, index = np.unique(field, return_inverse=True)
        return np.array(list(map(text_cell, distinct.tolist())))[index].tolist()
    if field.dtype.kind == "M":
        cells = field.astype(f"M8[{unit}]").astype(str).tolist()
    else:
        cells = list(map(repr, field.tolist()))  # the shortest text that reads back exactly
    for i in np.flatnonzero(np.isnan(field)):
        cells[i] = ""
    return cells
