"""Read a signal from a file as it was downloaded or saved."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data.arranging import in_rows
from ...data.codes import share_categories
from ...data.signal import Signal, join
from ...data.text import count
from ...errors import FormatError, InputError, warn
from ...spaces.domains import is_missing
from . import formats
from .columns.numerals import is_number, to_numbers
from .columns.table import Options, Table
from .failures import reading_from
from .series.arranging import (
    arrange_table,
    grouped_timeline,
    refuse_interleaving,
    stack_groups,
    without_ungrouped,
)
from .series.sentinels import blank_sentinels
from .series.timeline import Timeline, is_index, mostly
from .series.unfolding import unfolded
from .series.words import holds_words, to_codes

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
    group: str | int | None = None,
    codes: bool = False,
) -> Signal:
    r"""Read a signal from a table or a file of arrays.

    The file may be text, a workbook, Parquet, JSON, npy, npz, MATLAB, NetCDF or HDF5, and may be
    compressed or in a zip archive. The last two formats and MATLAB 7.3 need the extra ``netcdf``.

    The layout, the encoding and the time column are inferred from the content. Each guess is
    recorded in the result's ``notes``. If a file is ambiguous, the error names the command-line
    option that resolves it: for ``--date-order``, pass ``date_order=`` here.

    Parameters
    ----------
    path : str, path, or list of these
        The file, or ``"-"`` for standard input. Several files are several trajectories.
    column : str, int, or list of these, optional
        A name, in any case, or a number from 1. Needed if several columns could be the signal.
        In a file of arrays it names a variable, or one series of it, as in ``"sst[3,4]"``.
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
        The sheet of a workbook or the file in a zip archive, by name or by number from 1. In a
        text with several tables, the number of one.
    group : str or int, optional
        The column that tells traces or stations apart in a long table. Each group is one
        trajectory in its own time order, whether the groups are stacked or interleaved.
    codes : bool, default False
        Read one column as codes, whose names become the result's ``categories``. A named column of
        repeated words is read in this way without asking.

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
    LimitError
        If a file is past a limit on size, or does not fit into memory.
    UnavailableError
        If the format needs an extra that is not installed.

    Warns
    -----
    TransferOpsWarning
        If timestamps repeat or jump back, the rows seem to run backwards in time, or a value that
        may be a sentinel (a code for a missing value, such as -99) was kept. Also if another
        table, or other rows of numbers, were left out.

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
    if not isinstance(codes, (bool, np.bool_)):
        raise InputError(f"codes must be True or False, not {codes!r}.")
    words = frozenset(str(word).strip().casefold() for word in _as_list(missing))
    columns = list(map(_restore_unicode, _as_list(column)))
    group = None if group is None else _restore_unicode(group)
    options = Options(
        columns, words, reverse, _as_list(time), date_order, decimal, encoding, sheet, group, codes
    )
    signals, titles = [], []
    for file in map(os.fspath, paths):
        source = "standard input" if file == "-" else " ".join(file.splitlines())
        with reading_from(source):
            tables = formats.load(file, options)
        for member in list(tables):
            inside = f"/{' '.join(member.splitlines())}" * bool(member)
            titles.append(os.path.basename(source) + inside)
            with reading_from(source + inside):
                signals.append(_signal(tables.pop(member), titles[-1]))
    signals = share_categories(signals)
    return signals[0] if len(signals) == 1 else join(signals, titles, "files")


def _as_list(value: object) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _restore_unicode(key: str | int) -> str | int:
    """Restore a name typed in a terminal whose locale is plain ASCII."""
    if not isinstance(key, str):
        return key
    return key.encode(errors="surrogateescape").decode(errors="replace")


def _signal(table: Table, source: str) -> Signal:
    options = table.options
    if not options.columns and not options.time and options.group is None:
        table = unfolded(table)
        options = table.options
    chosen, timeline = [table.find(key) for key in options.columns], None
    untimed = not options.is_timed
    as_stored = not options.missing and not options.codes and options.group is None
    if table.mapped is not None and as_stored and (untimed or not options.time):
        mapped = _mapped(table.mapped, table, chosen, source)
        if mapped is not None:
            return mapped

    timing = [] if untimed else [table.find(key) for key in options.time]
    # Short integers halve the memory of the rows, and the time to go through them.
    every = np.arange(len(table.lines), dtype=np.int32 if len(table.lines) < 2**31 else np.intp)
    free, groups = list(range(len(table.columns))), {source: every}
    if options.group is not None:
        if (grouping := table.find(options.group)) in (*chosen, *timing):
            raise InputError(
                f"{table.name(grouping)!r} names the groups, so it cannot also be the signal or "
                "the time. Choose another column."
            )
        free.remove(grouping)
        table, groups = stack_groups(table, grouping)
    if not untimed:
        others = [j for j in free if j not in chosen and free[1:]]
        timeline = grouped_timeline(table, timing or others, list(groups.values()))
        if timeline is None:
            refuse_interleaving(table)

    read = _columns(table, chosen or [_only_candidate(table, free, timeline)])
    filled = np.logical_or.reduce(np.isfinite(read.values.T))
    groups = without_ungrouped(table, groups, filled)
    found = arrange_table(table, timeline, list(groups.values()), filled)
    values, notes = in_rows(read.values, found.rows), [*table.notes, *found.notes]
    for message in (*table.alerts, *found.alerts):
        warn(f"{source}: {message}")
    missing = np.count_nonzero(is_missing(values))
    summary = f"Read {', '.join(read.names)} from {source}: {count(len(values), 'row')}, "
    summary += f"{missing} missing, {count(len(found.breaks), 'break')}."
    if options.group is not None:
        notes.insert(0, _describe_groups(table.name(grouping), found.starts, len(values)))
    return replace(
        read,
        values=values[:, 0] if len(read.names) == 1 else values,
        times=in_rows(timeline.times, found.rows) if timeline else None,
        breaks=found.breaks,
        notes=(summary, *notes),
        time_step=found.time_step,
        time_unit=found.time_unit,
        groups=() if options.group is None else tuple(zip(groups, found.starts.tolist())),
        grouped_by=None if options.group is None else table.name(grouping),
    )


def _describe_groups(name: str, starts: NDArray[np.intp], total: int) -> str:
    sizes = np.diff([*starts, total])
    span = f"{sizes.min()} to " * bool(sizes.min() < sizes.max()) + count(sizes.max(), "row")
    return f"Found {count(len(sizes), 'group')} in {name}, of {span}. Each is one trajectory."


def _columns(table: Table, chosen: list[int]) -> Signal:
    """Return some columns in the order of the table, with values of shape ``(n, d)``."""
    names = tuple(map(table.name, chosen))
    worded = [j for j in chosen if table.options.codes or holds_words(table, j)]
    if worded and len(chosen) > 1:
        raise InputError(
            f"{table.name(worded[0])!r} is read as codes, which cannot be combined with other "
            "columns. Choose it alone, or only columns of numbers. If it tells traces or stations "
            "apart, pass it as --group."
        )
    if worded and (table.options.codes or table.options.columns):
        read = to_codes(table, chosen[0])
        read = replace(read, values=read.values[:, None])
    else:
        numbers = [_numbers(table, j) for j in chosen]
        read = Signal(np.stack(numbers, axis=1) if chosen[1:] else numbers[0][:, None], names)
    for name, column in zip(names, read.values.T):
        if np.isnan(column).all():
            raise InputError(f"{name!r} has no values: all {len(read)} rows are missing.")
    return read


def _numbers(table: Table, j: int) -> NDArray[np.float64]:
    values = to_numbers(table, j, table.notes)
    blank_sentinels(values, table, j)
    return values


def _only_candidate(table: Table, free: Sequence[int], timeline: Timeline | None) -> int:
    """Return the one among the `free` columns that can be the signal."""

    def varies(j: int) -> bool:
        return len(set(table.samples[j])) > 1 or len(set(table.distinct(j)[0]) - {""}) > 1

    others = [j for j in free if not timeline or j not in timeline.columns]
    numeric = [j for j in others if mostly(is_number, table.samples[j], table.options.missing)]
    if table.options.codes:
        numeric = [j for j in others if j not in numeric and varies(j)] or numeric
    found = [j for j in numeric if len(free) == 1 or not is_index(table, j)]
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
            f"{table.listing(range(len(table.columns)))}; choose one with --column."
        )
    return (found or others)[0]


def _mapped(array: NDArray[Any], table: Table, chosen: list[int], source: str) -> Signal | None:
    """Return a view of a memory map, or None if its values have to be copied and changed."""
    if array.dtype.kind not in "iuf":
        return None
    chosen = chosen or [_only_candidate(table, range(len(table.columns)), None)]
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
