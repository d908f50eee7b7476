"""The signal in a table: which columns it has, and which rows in which order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import FormatError, InputError, warn
from ....recordings.signal import Signal
from ....recordings.text import count
from ....recordings.time.arranging import in_rows
from ....runtime.pool import in_threads
from ....spaces.domains import Array
from ....spaces.points import is_missing
from ..columns.dates import is_date
from ..columns.numerals import is_number, mostly, to_numbers
from ..columns.table import Table
from .rows import (
    arrange_table,
    grouped_time_axis,
    refuse_interleaving,
    stack_groups,
    without_ungrouped,
)
from .sentinels import blank_sentinels
from .time_columns import TableAxis, is_index
from .unfolding import unfolded
from .words import holds_words, to_codes

# A memory map is searched for sentinels in a few runs of consecutive rows, because even a sparse
# stride would read every page of the file.
_SAMPLED_RUNS = 64
_RUN_ROWS = 1024
_STACKED_VALUES = 2**17  # in one piece of `_side_by_side`


def signal_of(table: Table, source: str) -> Signal:
    """Return the signal that the options of a table ask for, and give its warnings."""
    options = table.options
    if not options.columns and not options.time and options.group is None:
        table = unfolded(table)
        options = table.options
    chosen, axis = [table.find(key) for key in options.columns], None
    untimed = not options.is_timed
    as_stored = not options.missing and not options.codes and options.group is None
    if table.mapped is not None and as_stored and (untimed or not options.time):
        mapped = _mapped(table.mapped, table, chosen, source)
        if mapped is not None:
            return mapped

    timing = [] if untimed else [table.find(key) for key in options.time]
    # Short integers halve the memory of the rows, and the time to go through them.
    size = len(table.lines)
    every: Array = np.arange(size, dtype=np.int32 if size < 2**31 else np.intp)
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
        axis = grouped_time_axis(table, timing or others, list(groups.values()))
        if axis is None:
            refuse_interleaving(table)

    read = _columns(table, chosen or [_only_candidate(table, free, axis)])
    known = np.isfinite(read.values)
    is_complete = known.all()
    filled = known[:, 0] if is_complete else np.logical_or.reduce(known.T)
    groups = without_ungrouped(table, groups, filled)
    found = arrange_table(table, axis, list(groups.values()), filled)
    values, notes = in_rows(read.values, found.rows), [*table.notes, *found.notes]
    for message in (*table.alerts, *found.alerts):
        warn(f"{source}: {message}")
    missing = 0 if is_complete else np.count_nonzero(is_missing(values))
    summary = f"Read {', '.join(read.names)} from {source}: {count(len(values), 'row')}, "
    summary += f"{missing} missing, {count(len(found.breaks), 'break')}."
    if options.group is not None:
        notes.insert(0, _describe_groups(table.name(grouping), found.starts, len(values)))
    return replace(
        read,
        values=values[:, 0] if len(read.names) == 1 else values,
        times=in_rows(axis.times, found.rows) if axis else None,
        breaks=found.breaks,
        notes=(summary, *notes),
        time_step=found.step.size,
        time_unit=found.step.unit,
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
    if worded and not (table.options.codes or table.options.columns):
        raise FormatError(
            f"{names[0]!r} holds words, not numbers. To read them as codes, name it with --column."
        )
    if worded:
        read = to_codes(table, chosen[0])
        read = replace(read, values=read.values[:, None])
    else:
        read = Signal(_side_by_side([_numbers(table, j) for j in chosen]), names)
    for name, column in zip(names, read.values.T):
        if np.isnan(column[:1]).all() and np.isnan(column).all():
            raise InputError(f"{name!r} has no values: all {len(read)} rows are missing.")
    return read


def _side_by_side(columns: list[Array]) -> Array:
    """Stack columns in pieces that fit into the cache, which is several times faster."""
    if len(columns) == 1:
        return columns[0][:, None]
    values = np.empty((len(columns[0]), len(columns)))
    step = max(_STACKED_VALUES // len(columns), _RUN_ROWS)

    def fill(start: int) -> None:
        rows = slice(start, start + step)
        values[rows] = np.array([column[rows] for column in columns]).T

    list(in_threads(fill, range(0, len(values), step)))
    return values


def _numbers(table: Table, j: int) -> NDArray[np.float64]:
    # The test for numbers comes first, since that for dates is several times slower.
    is_time = not mostly(is_number, table.samples[j]) and mostly(is_date, table.samples[j])
    remedy = "It holds dates, so choose another column with --column." * is_time
    values = to_numbers(table, j, table.notes, remedy)
    blank_sentinels(values, table, j)
    return values


def _only_candidate(table: Table, free: Sequence[int], axis: TableAxis | None) -> int:
    """Return the one among the `free` columns that can be the signal."""

    def varies(j: int) -> bool:
        return len(set(table.samples[j])) > 1 or len(set(table.distinct(j)[0]) - {""}) > 1

    others = [j for j in free if not axis or j not in axis.columns]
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
    if not found and (axis is None or len(others) != 1):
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
