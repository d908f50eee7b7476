"""Which columns of an edge list hold the two ends, the weight and the time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import FormatError, InputError
from ..columns.dates import is_clock, is_date
from ..columns.numerals import mostly
from ..columns.table import Table
from .cells import holds_numbers, numbers
from .names import Ends, given_names, is_time_name, named_ends, named_weights
from .request import Request
from .table import texts

# Two columns hold the same kind of thing if this share of their distinct values is in both.
_SHARED = 0.25
# The first two columns are the ends unless another pair shares this many times as much.
_CLEARLY_MORE = 3
# With fewer rows than this, a column may be sorted, or agree with the nodes, by chance.
_ENOUGH_ROWS = 10
# Most columns repeat a value within this many rows, which spares a search of all of them.
_HEAD_ROWS = 10_000
# Times may start again, as in joined files, but this share of their changes is forward.
_FORWARD_SHARE = 0.9
# Whole numbers from here on are Unix times or dates such as 20240131, and not weights.
_LEAST_TIMESTAMP = 1e7
# So are numbers of this size, such as seconds, if the same edges are listed with several of them.
_LEAST_ELAPSED_TIME = 1e4
_YEARS = (1800, 2100)
_KINDS = ("directed", "undirected")
_CHOOSE = "Name the columns of the two ends with --source and --target."
WEIGHT_REMEDY = "Correct it, name another column with --weight, or pass --weight none."


@dataclass(frozen=True)
class Roles:
    """The index of each column that has a meaning."""

    ends: Ends
    weight: int | None
    times: tuple[int, ...]  # such as a date and a time of day
    kind: int | None  # Gephi's column that says whether an edge is directed


def find_roles(table: Table, request: Request) -> Roles:
    """Choose the columns that the caller did not name, and note what each is used for."""
    every = range(len(table.columns))
    names = given_names(table.headers)
    weight = (
        None if request.weight is None or request.weight is False else table.find(request.weight)
    )
    times = [j for j in every if j != weight and _holds_times(table, j, names[j])]
    named_time = [] if request.time is None else [table.find(request.time)]
    times += named_time
    ends = _ends(table, request, names, [j for j in every if j not in (weight, *times)])
    if len({ends.source, ends.target, weight}) < 3:
        raise InputError("the source, the target and the weight must be three different columns.")

    others = [j for j in every if j not in (ends.source, ends.target, weight)]
    times = [j for j in times if j in others]
    if not names[ends.source]:
        times += [j for j in others if not names[j] and _looks_like_time(table, j, ends)]
    if named_time and named_time[0] not in others:
        raise InputError("the time must be another column than the two ends and the weight.")
    if request.needs_times and not times and len(others) == 1 and not names[others[0]]:
        times = others
    if request.weight is None:
        weight = _weight(table, names, [j for j in others if j not in times], ends)
    kinds = (j for j in others if mostly(lambda c: c.lower() in _KINDS, table.sample(j)))
    roles = Roles(ends, weight, tuple(named_time or sorted(times)), next(kinds, None))
    unused = [j for j in others if j not in (weight, *roles.times, roles.kind)]
    table.notes += _describe(table, roles, unused, request.needs_times)
    return roles


def _holds_times(table: Table, j: int, name: str) -> bool:
    if is_time_name(name):
        return True
    # Names such as 1-2 or 3/4 can be read as dates, but a date that is meant has three parts.
    return mostly(
        lambda cell: is_clock(cell) or (len(cell) >= 8 and is_date(cell)), table.sample(j)
    )


class _Overlap:
    """The distinct values of columns, and how many of them two columns share."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.distinct = cache(lambda j: texts(table, j).unique())

    def size(self, j: int) -> int:
        return len(self.distinct(j))

    def shared(self, i: int, j: int) -> float:
        common = pc.sum(pc.is_in(self.distinct(i), self.distinct(j))).as_py()
        return float(common / (self.size(i) + self.size(j) - common))

    def never_repeats(self, j: int) -> bool:
        cells = texts(self.table, j)
        head = cells[:_HEAD_ROWS]
        return len(head.unique()) == len(head) and self.size(j) == len(cells) >= _ENOUGH_ROWS


def _ends(table: Table, request: Request, names: list[str], free: list[int]) -> Ends:
    """Return the ends that the caller or the header names, or else those that the cells suggest."""
    if request.source is not None and request.target is not None:
        return Ends(table.find(request.source), table.find(request.target))
    if request.source is not None or request.target is not None:
        raise InputError("give both --source and --target, or neither.")
    named = named_ends([name * (j in free) for j, name in enumerate(names)])
    if named and (named.directed or named.source == free[0]):
        return named
    if len(free) > 2 and free[0] == 0 and not table.headers[0] and table.headers[1]:
        free = free[1:]  # the numbers of the rows, as pandas writes them
    if len(others := [j for j in free if j not in named_weights(names)]) > 1:
        free = others
    if len(free) < 2:
        listing = table.listing(range(len(names)))
        raise FormatError(f"found no two columns of nodes among {listing}. {_CHOOSE}")
    overlap = _Overlap(table)
    if named:
        # In "user, item, class1, class2" the pair of names only describes the nodes.
        fewer = max(map(overlap.size, named[:2])) < min(map(overlap.size, free[:2]))
        if not (fewer and free[1] < named.source):
            return named

    pair = (free[0], free[1]) if len(free) == 2 else _best_pair(overlap, *free[:3])
    measured = any(mostly(_is_fraction, table.sample(j)) for j in pair)
    apart = any(map(overlap.never_repeats, pair)) and min(map(overlap.size, pair)) > 1
    if (measured and overlap.shared(*pair) < _SHARED) or (apart and not overlap.shared(*pair)):
        raise FormatError(
            f"this does not look like an edge list, since the columns {table.listing(pair)} share "
            f"hardly any names. {_CHOOSE} For a signal, use analyze."
        )
    return Ends(*pair)


def _best_pair(overlap: _Overlap, a: int, b: int, c: int) -> tuple[int, int]:
    """Return the first two of three columns, unless another pair clearly shares more names."""
    first = overlap.shared(a, b)
    if overlap.never_repeats(a) and overlap.shared(b, c) >= max(_SHARED, first):
        return b, c  # the first column numbers the edges
    is_star = overlap.size(a) == 1 and overlap.size(b) == len(overlap.table.lines)
    if is_star or _CLEARLY_MORE * first > 1:
        return a, b
    other = max([(b, c), (a, c)], key=lambda pair: overlap.shared(*pair))
    return other if overlap.shared(*other) >= max(_SHARED, _CLEARLY_MORE * first) else (a, b)


def _is_fraction(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")) % 1 > 0
    except ValueError:
        return False


def _combinations(table: Table, *columns: int) -> int:
    """Count the different rows in some columns."""
    cells = pa.table({str(j): texts(table, j) for j in columns})
    return int(cells.group_by(cells.column_names).aggregate([]).num_rows)


def _looks_like_time(table: Table, j: int, ends: Ends) -> bool:
    """Say whether a column of numbers without a name holds times."""
    if not holds_numbers(table, j):
        return False
    try:
        values = numbers(replace(table, notes=[]), j, "")
    except FormatError:
        return False
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    steps, whole, usual = np.diff(values), not (values % 1).any(), np.median(values)
    if j < ends.source and (steps == 1).all():  # these are the numbers of the rows
        return False
    forward = steps.any() and np.sum(steps > 0) >= _FORWARD_SHARE * np.count_nonzero(steps)
    if forward and (j < ends.source or len(values) >= _ENOUGH_ROWS):
        # A list whose few weights happen to be sorted names each edge once.
        few = j > ends.source and np.count_nonzero(steps) < _ENOUGH_ROWS and usual < _YEARS[0]
        return not few or _combinations(table, *ends[:2]) < len(table.lines)
    if usual >= _LEAST_TIMESTAMP and values.min() >= _LEAST_TIMESTAMP:
        return True
    if whole and _YEARS[0] <= values.min() and values.max() <= _YEARS[1]:
        return True
    return bool(usual >= _LEAST_ELAPSED_TIME and _combinations(table, *ends[:2]) < len(table.lines))


def _weight(table: Table, names: list[str], free: list[int], ends: Ends) -> int | None:
    """Return the column that has the name of a weight, or else follows the ends without a name."""
    if named := [j for j in named_weights(names) if j in free and holds_numbers(table, j)]:
        return named[0]
    unnamed = [j for j in free if j > ends.target and not names[j] and not names[ends.source]]
    j = next((j for j in unnamed[:1] if holds_numbers(table, j)), None)
    return None if j is None or _looks_like_label(table, j, ends) else j


def _looks_like_label(table: Table, j: int, ends: Ends) -> bool:
    """Say whether whole numbers are the classes of nodes, or flags of edges."""
    if not all(cell.isdecimal() for cell in table.sample(j)):
        return False
    values = texts(table, j).unique()
    if len(values) == 1:
        return bool(values[0].as_py() == "0")
    for end in ends[:2]:
        nodes = len(texts(table, end).unique())
        repeats = len(table.lines) - nodes
        enough = repeats >= _ENOUGH_ROWS or (repeats and j + 1 < len(table.columns))
        if enough and _combinations(table, end, j) == nodes:
            return True
    # An edge of weight 0 would not have been listed, so codes that start at 0 are kinds of edges.
    return len(values) <= _ENOUGH_ROWS and "0" in values.to_pylist()


def _describe(table: Table, roles: Roles, unused: list[int], uses_times: bool) -> list[str]:
    notes = [f"The ends of the edges are from the columns {table.listing(roles.ends[:2])}."]
    if roles.weight is None:
        notes.append("Each row has the weight 1.")
    else:
        notes.append(f"The weights are from column {table.listing([roles.weight])}.")
    if roles.times and not uses_times:
        time = roles.times[0]
        doubt = roles.weight is None and not table.headers[time]
        hint = f" If they are weights, pass --weight {time + 1}."
        hint *= doubt and time > roles.ends.target and holds_numbers(table, time)
        notes.append(f"The times in column {table.listing(roles.times)} are not used.{hint}")
    if unused := [j for j in unused if table.sample(j)]:
        could = roles.weight is None and any(holds_numbers(table, j) for j in unused)
        hint = " To take weights from one of them, pass --weight." * could
        notes.append(f"Other columns are not used: {table.listing(unused)}.{hint}")
    return notes
