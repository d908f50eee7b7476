"""Read a signal from a file as it was downloaded or saved."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data.signal import Signal
from ...errors import FormatError, InputError, warn
from . import formats
from .arranging import arrange, refuse_interleaving
from .dates import month_number
from .numerals import is_number, to_numbers
from .sentinels import blank_sentinels
from .table import Options, Table, count, fold
from .timeline import Timeline, find_timeline, is_index, mostly

# A memory map is searched for sentinels in a few runs of consecutive rows, because even a sparse
# stride would read every page of the file.
_SAMPLED_RUNS = 64
_RUN_ROWS = 1024


def read_signal(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    column: str | int | Sequence[str | int] | None = None,
    *,
    missing: str | float | Iterable[str | float] = (),
    reverse: bool = False,
    time: str | int | Sequence[str | int] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Signal:
    r"""Read a signal from a text table, or an xlsx, npy, Parquet, xvg or COLVAR file.

    The layout, the encoding and the time column are inferred from the content. Each guess is
    recorded in the result's ``notes``. If a file is ambiguous, the error names the command-line
    option that resolves it: for ``--date-order``, pass ``date_order=`` here.

    Parameters
    ----------
    path : str, path, or list of these
        The file, or ``"-"`` for standard input. Several files are several trajectories.
    column : str, int, or list of these, optional
        A name, in any case, or a number from 1. Needed if several columns could be the signal.
    missing : str, float, or list of these, optional
        Placeholders for a missing value, beyond the usual ones.
    reverse : bool, default False
        Order the rows by decreasing time, as is needed for ages. If there is no time column,
        reverse the order of the file.
    time : str, int, or list of these, optional
        The column or columns that hold the time, or ``"none"`` to keep the order of the file.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/03.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 1.

    Returns
    -------
    Signal
        The values in time order, of shape ``(n,)`` for one column and ``(n, d)`` for several, with
        NaN where one is missing. For a large npy file they are a read-only memory map.

    Raises
    ------
    InputError
        If a file or a column cannot be found, or the column holds no values.
    FormatError
        If a file is ambiguous, damaged, or not a table.

    Warns
    -----
    TransferOpsWarning
        If timestamps repeat or jump back, the rows seem to run backwards in time, or a value that
        may be a sentinel (a code for a missing value, such as -99) was kept.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "levels.csv")
    ...     _ = file.write_text("date,level\n2024-01-01,1.5\n2024-01-02,NA\n2024-01-03,2.5\n")
    ...     signal = to.read_signal(file, "level")
    >>> signal.values.tolist()
    [1.5, nan, 2.5]
    """
    paths = _as_list(path)
    if not paths or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError(f"path must name a file or a list of files, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise InputError(f"--date-order must be dmy, mdy or ymd, not {date_order!r}.")
    words = frozenset(str(word).strip().casefold() for word in _as_list(missing))
    columns = list(map(_restore_unicode, _as_list(column)))
    options = Options(columns, words, reverse, _as_list(time), date_order, decimal, encoding, sheet)
    signals = []
    for file in map(os.fspath, paths):
        source = "standard input" if file == "-" else " ".join(file.splitlines())
        try:
            signals.append(_read_one(file, os.path.basename(source), options))
        except InputError as error:
            raise type(error)(f"{source}: {error}") from error.__cause__
    return signals[0] if len(signals) == 1 else _join(signals)


def _as_list(value: object) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _restore_unicode(key: str | int) -> str | int:
    """Restore a name typed in a terminal whose locale is plain ASCII."""
    if not isinstance(key, str):
        return key
    return key.encode(errors="surrogateescape").decode(errors="replace")


def _read_one(file: str, source: str, options: Options) -> Signal:
    table, array = formats.load(file, options)
    if not options.columns and not options.time:
        table = _unfolded(table)
    chosen, timeline = [table.find(key) for key in options.columns], None
    untimed = [fold(str(key)) for key in options.time] == ["none"]
    if array is not None and not options.missing and (untimed or not options.time):
        mapped = _mapped(array, table, chosen, source)
        if mapped is not None:
            return mapped
    if not untimed:
        others = [j for j in range(len(table.columns)) if j not in chosen and table.columns[1:]]
        timeline = find_timeline(table, [table.find(key) for key in options.time] or others)
        if timeline is None:
            refuse_interleaving(table)

    chosen = chosen or [_only_candidate(table, timeline)]
    names, values = tuple(map(table.name, chosen)), np.stack([_values(table, j) for j in chosen], 1)
    rows, cuts = arrange(table, timeline, np.isfinite(values).sum(axis=1) > 0)
    values, breaks = values[rows], tuple((np.flatnonzero(cuts) + 1).tolist())
    for message in table.alerts:
        warn(f"{source}: {message}")
    summary = f"Read {', '.join(names)} from {source}: {count(len(rows), 'row')}, "
    summary += f"{np.isnan(values).any(axis=1).sum()} missing, {count(len(breaks), 'break')}."
    times, notes = timeline.times[rows] if timeline else None, (summary, *table.notes)
    return Signal(values[:, 0] if len(names) == 1 else values, names, times, breaks, notes)


def _values(table: Table, j: int) -> NDArray[np.float64]:
    values = to_numbers(table, j, table.notes)
    blank_sentinels(values, table, j)
    if np.isnan(values).all():
        raise InputError(f"{table.name(j)!r} has no values: all {len(values)} rows are missing.")
    return values


def _only_candidate(table: Table, timeline: Timeline | None) -> int:
    def varies(j: int) -> bool:
        return len(set(table.samples[j])) > 1 or len(set(table.cells(j)) - {""}) > 1

    every = range(len(table.columns))
    others = [j for j in every if not timeline or j not in timeline.columns]
    numeric = [j for j in others if mostly(is_number, table.samples[j], table.options.missing)]
    found = [j for j in numeric if len(every) == 1 or not is_index(table, j)]
    # A station's number or latitude is the same on every row.
    found = list(filter(varies, found)) or found
    if len(found) > 1:
        listing = table.listing(found)
        raise InputError(
            f"several columns could be the signal: {listing}. Choose one with --column."
        )
    if not found and (timeline is None or len(others) != 1):
        raise FormatError(
            "found no column of values beside the time. The columns are "
            f"{table.listing(every)}; choose one with --column."
        )
    return (found or others)[0]


def _unfolded(table: Table) -> Table:
    """Reshape a single row, or one row of twelve months for each year, into one column."""
    cells = [column for column in table.columns if isinstance(column, str)]
    months = [month_number(fold(table.name(j))) for j in range(len(cells))]
    if len(table.lines) == 1 and len(cells) > 2 and not any(table.headers):
        table.notes.append("The file has one row, which was read from left to right.")
        lines = [table.lines[0]] * len(cells)
        return replace(table, headers=[[]], columns=["\n".join(cells)], lines=lines)
    if months[1:13] != list(range(1, 13)):
        return table
    table.notes.append("The twelve months of each row were read as one monthly series.")
    years = "\n".join(f"{year}-{month:02}" for year in table.cells(0) for month in range(1, 13))
    values = "\n".join(cell for row in zip(*map(table.cells, range(1, 13))) for cell in row)
    headers, lines = [[table.name(0)], ["monthly value"]], np.repeat(table.lines, 12).tolist()
    return replace(table, headers=headers, columns=[years, values], lines=lines)


def _mapped(array: NDArray[Any], table: Table, chosen: list[int], source: str) -> Signal | None:
    """Return a view of a memory map, or None if its values have to be copied and changed."""
    if array.dtype.kind not in "iuf":
        return None
    chosen = chosen or [_only_candidate(table, None)]
    stride = chosen[1] - chosen[0] if len(chosen) > 1 else 1
    if not stride or (np.diff(chosen) != stride).any():
        return None
    values = array[:, chosen[0] :: stride][:, : len(chosen)]
    starts = np.linspace(0, len(values) - 1, _SAMPLED_RUNS).astype(int)
    sample = np.concatenate([values[start : start + _RUN_ROWS] for start in starts]).astype(float)
    trial = replace(table, notes=[], alerts=[])
    for j, column in zip(chosen, sample.T):
        blank_sentinels(column, trial, j)
        if trial.notes or np.isnan(column).all():
            return None
    names, reverse = tuple(map(table.name, chosen)), table.options.reverse
    values = values[::-1] if reverse else values
    order = "reverse order" if reverse else "the order of the file"
    notes = (
        f"Read {', '.join(names)} from {source}: {count(len(values), 'row')}, in {order}.",
        "The file is mapped into memory, and only a sample was searched for sentinels.",
    )
    return Signal(values[:, 0] if len(names) == 1 else values, names, notes=notes)


def _join(signals: list[Signal]) -> Signal:
    starts = np.cumsum([0, *map(len, signals[:-1])]).tolist()
    breaks = [start + row for start, s in zip(starts, signals) for row in (0, *s.breaks)]
    times = [s.times for s in signals if s.times is not None]
    alike = len(times) == len(signals) and len({t.dtype.kind for t in times}) == 1
    notes = [f"Joined {len(signals)} files, with a break between one and the next."]
    if len({tuple(map(fold, s.names)) for s in signals}) > 1:
        notes.append("The files name the signal differently; the first file's name is used.")
    return Signal(
        np.concatenate([s.values for s in signals]),
        signals[0].names,
        np.concatenate(times) if alike else None,
        tuple(breaks[1:]),
        (*notes, *(note for s in signals for note in s.notes)),
    )
