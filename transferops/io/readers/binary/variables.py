"""From named arrays to a table: the variables that run along the same axis as the signal."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .... import limits
from ....errors import FormatError, InputError
from ..columns.table import Options, Table, as_column, listed
from ..failures import NoTableError
from ..files.parts import MIN_ROWS
from ..series.time_columns import are_even, is_time_name, may_be_time_name
from .conventions import decoded

# One series of a variable with further dimensions, such as sst[3,4].
_SERIES = re.compile(r"(.+?)\s*\[(\d+(?:\s*,\s*\d+)*)\]")
# A matrix of up to this many columns, whose axes have no names, is a signal of several dimensions.
_MAX_COORDINATES = 10
# A variable that is this many times shorter than another holds parameters, and is no signal.
_LENGTH_RATIO = 10

Index = tuple[int | slice, ...]


@dataclass(eq=False)
class Variable:
    """An array in a file, which is read only if it is needed."""

    path: str  # with a slash after each group, structure or key that holds it
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], NDArray[Any]]
    axes: tuple[str, ...] = ()  # the names of the dimensions, if the file has such names
    attributes: dict[str, Any] = field(default_factory=dict)
    problem: str = ""  # why it cannot be read, as the rest of a sentence about it

    @staticmethod
    def of(path: str, array: NDArray[Any], axes: tuple[str, ...] = ()) -> Variable:
        """Return a variable that is in memory."""
        return Variable(path, array.shape, array.dtype, array.__getitem__, axes)

    @staticmethod
    def unreadable(path: str, problem: str) -> Variable:
        """Return a variable that can only be named in an error."""
        return replace(Variable.of(path, np.empty(())), problem=problem)

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self.path.rpartition("/")[2]

    @property
    def long_name(self) -> str:
        """The description that the file gives, or else the name."""
        return str(self.attributes.get("long_name", self.name))

    @property
    def long_axes(self) -> list[int]:
        """The dimensions that are no singletons."""
        return [k for k, size in enumerate(self.shape) if size != 1]

    @property
    def is_coordinate(self) -> bool:
        """Whether the variable labels a dimension."""
        return self.axes == (self.name,)

    @property
    def is_time(self) -> bool:
        """Whether the type, the units or the name show that the variable holds times."""
        dated = self.dtype.kind == "M" or " since " in str(self.attributes.get("units"))
        return len(self.long_axes) == 1 and (dated or is_time_name(self.name))

    def axis(self, k: int) -> tuple[str, int]:
        """Return the name and the length of a dimension."""
        return self.axes[k] if self.axes else "", self.shape[k]

    def fields(self) -> list[Variable]:
        """Return one variable for each field of a compound type, or else only this one."""

        def one(name: str) -> Variable:
            kind = self.dtype[name]
            rank, path = len(self.shape), f"{self.path}/{name}"
            return Variable(
                path,
                self.shape + kind.shape,
                kind.base,
                lambda index: self.read(index[:rank])[name][(..., *index[rank:])],
            )

        return [each for name in self.dtype.names or () for each in one(name).fields()] or [self]


# A variable, and a place along its further dimensions.
_Series = tuple[Variable, tuple[int, ...]]


def variable_table(found: Sequence[Variable], options: Options) -> Table:
    """Return the table of the variables that were asked for, or that could be the signal."""
    file = _Variables([each for variable in found for each in variable.fields()], options)
    keys = [key for key in options.columns if isinstance(key, str)]
    asked = {key: series for key in keys if (series := file.series(key))}
    columns = [each for series in asked.values() for each in series]
    signals = [variable for variable, _ in columns] or file.candidates()
    file.check_axis(signals, "Choose others." if asked else "Choose one with --column.")
    for key in (*options.time, options.group):
        columns += file.series(key, must_exist=False) if isinstance(key, str) else []
    file.check_axis([*signals, *(variable for variable, _ in columns)], "Choose others.")
    columns += file.companions(signals, by_name=0 < len(asked) == len(options.columns))
    # As in a text table, the time comes first.
    order = {v: (not v.is_time, not v.is_coordinate, k) for k, v in enumerate(file.arrays)}
    columns = sorted(set(columns), key=lambda series: (order[series[0]], series[1]))
    limits.check_columns(len(columns))

    used = {variable for variable, _ in columns}
    repeats = Counter(variable.name for variable in used)
    table, names = Table(options, [], [], range(1, file.rows(signals[0])[1] + 1)), {}
    for variable, place in columns:
        suffix = f"[{','.join(str(i + 1) for i in place)}]" * bool(place)
        header = [variable.name] * (repeats[variable.name] == 1) + [variable.path]
        header = [name + suffix for name in dict.fromkeys(header)]
        names[variable, place] = header[0]
        notes = table.notes if variable.is_time or variable in signals else []
        values, unit = decoded(file.read(variable, place), variable.attributes, header[0], notes)
        table.headers.append(header + [f"({unit})"] * bool(unit))
        table.columns.append(as_column(values))
    chosen: list[str | int] = []
    for key in options.columns:
        chosen += [names[series] for series in asked.get(str(key), ())] or [key]
    table.options = replace(options, columns=chosen)
    if unused := [v.path for v in file.found if v not in used and (v in order or v.problem)]:
        table.notes.append(f"Other variables are not used: {listed(unused)}.")
    return table


class _Variables:
    """The variables of a file, and the axis along which time runs in each."""

    def __init__(self, found: list[Variable], options: Options) -> None:
        self.found = found
        self.arrays = [v for v in found if math.prod(v.shape) > 1]
        self.times = {v.axis(v.long_axes[0]) for v in self.arrays if v.is_time}
        headers = [
            [v.path, v.name, f"/{v.path}", v.path.replace("/", "."), v.long_name] for v in found
        ]
        self._names = Table(options, headers, [""] * len(found), [])

    def row_axis(self, variable: Variable) -> int:
        """Return the dimension that time runs along: that of a time variable, or the longest."""

        def rank(k: int) -> tuple[bool, int]:
            name, length = variable.axis(k)
            return (name, length) in self.times or is_time_name(name), length

        return max(variable.long_axes, key=rank)

    def rows(self, variable: Variable) -> tuple[str, int]:
        """Return the name and the length of the dimension that time runs along."""
        return variable.axis(self.row_axis(variable))

    def further_axes(self, variable: Variable) -> list[int]:
        """Return the other dimensions that are no singletons."""
        rows = self.row_axis(variable)
        return [k for k in variable.long_axes if k != rows]

    def beside(self, signal: Variable) -> list[Variable]:
        """Return the variables along the same axis. Of several times, the nearest ones count."""

        def nearness(variable: Variable) -> tuple[int, int]:
            own, groups = variable.path.split("/")[:-1], signal.path.split("/")[:-1]
            shared = sum(own[: k + 1] == groups[: k + 1] for k in range(len(own)))
            return shared, -len(own)

        rows = self.rows(signal)
        along = [v for v in self.arrays if self.rows(v) == rows]
        nearest = max((nearness(v) for v in along if v.is_time), default=None)
        return [v for v in along if not v.is_time or nearness(v) == nearest]

    def check_axis(self, variables: list[Variable], remedy: str) -> None:
        """Refuse variables that cannot be the columns of one table."""
        if len(set(map(self.rows, variables))) > 1:
            shapes = _shapes(list(dict.fromkeys(variables)))
            raise InputError(f"the variables {shapes} have no axis in common. {remedy}")

    def companions(self, signals: list[Variable], by_name: bool) -> Iterator[_Series]:
        """Yield the series beside the signal. If that was named, only possible times are needed."""
        for variable in self.beside(signals[0]):
            is_label = variable.is_coordinate or variable.dtype.kind in "OSU"
            may_be_time = variable.is_time or is_label or may_be_time_name(variable.name)
            if len(variable.long_axes) == 1 and (may_be_time or not by_name):
                yield variable, ()
            elif variable in signals and not by_name:
                yield from self.all_series(variable, limits.COLUMNS, signals)
            elif variable in signals and not variable.axes and self.begins_with_time(variable):
                yield variable, (0,)

    def candidates(self) -> list[Variable]:
        """Return the variables that could be the signal."""
        if not self.arrays:
            for variable in filter(lambda v: v.problem, self.found):
                raise FormatError(f"{variable.path!r} {variable.problem}")
            raise NoTableError("the file holds no series of values.")
        bounds = {str(v.attributes.get("bounds")) for v in self.found}
        found = [v for v in self.arrays if not (v.is_time or v.is_coordinate or v.name in bounds)]
        longest = max((self.rows(v)[1] for v in found), default=0)
        least = max(min(MIN_ROWS, longest), longest / _LENGTH_RATIO)
        return [v for v in found if self.rows(v)[1] >= least] or self.arrays

    def series(self, key: str, must_exist: bool = True) -> list[_Series]:
        """Return the series that a name stands for. There is none if it is a column's number."""
        exact = any(key in header for header in self._names.headers)
        indexed = None if exact else _SERIES.fullmatch(key.strip())
        named = [self.found[j] for j in self._names.named(indexed[1] if indexed else key.strip())]
        named = [v for v in named if v in self.arrays] or named
        depth = min((v.path.count("/") for v in named), default=0)
        named = [v for v in named if v.path.count("/") == depth]  # the outermost one is meant
        if not named and (key.strip().isdecimal() or not must_exist):
            return []
        if not named:
            # The name may be that of a column in a variable that cannot be read.
            problems = [f" {v.path!r} {v.problem}" for v in self.found if v.problem]
            known = f" The variables are {_shapes(self.arrays) or 'none'}."
            known *= bool(self.arrays or not problems)
            raise NoTableError(f"no variable is named {key!r}.{known}{''.join(problems[:1])}")
        if named[1:]:
            raise InputError(
                f"{key!r} fits several variables: {_shapes(named)}. Give a whole path."
            )
        if (variable := named[0]) not in self.arrays:
            problem = variable.problem or "is not a series of values. Choose another variable."
            raise FormatError(f"{variable.path!r} {problem}")
        if not indexed:
            whole = self.all_series(variable, _MAX_COORDINATES, [variable])
            return whole[self.begins_with_time(variable) :]
        place = tuple(int(number) - 1 for number in indexed[2].split(","))
        sizes = [variable.shape[k] for k in self.further_axes(variable)]
        if len(place) != len(sizes) or not all(0 <= i < size for i, size in zip(place, sizes)):
            raise InputError(f"there is no series {key}. {self._advice(variable)}")
        return [(variable, place)]

    def all_series(self, variable: Variable, most: int, signals: list[Variable]) -> list[_Series]:
        """Return a vector, or the columns of a matrix. Refuse a field, which has many series."""
        if not (further := self.further_axes(variable)):
            return [(variable, ())]
        if len(further) == 1 and not variable.axes and variable.shape[further[0]] <= most:
            return [(variable, (j,)) for j in range(variable.shape[further[0]])]
        if signals[1:]:
            raise InputError(
                f"several variables could be the signal: {_shapes(signals)}. "
                "Choose one with --column."
            )
        raise InputError(f"{_shapes([variable])} holds several series. {self._advice(variable)}")

    def _advice(self, variable: Variable) -> str:
        if not (further := self.further_axes(variable)):
            return f"Pass --column {variable.path}."
        first = ",".join("1" for _ in further)
        last = ",".join(str(variable.shape[k]) for k in further)
        names = " and ".join(filter(None, (variable.axis(k)[0] for k in further)))
        return (
            f"Choose one by its place{' along ' * bool(names)}{names}, from "
            f"--column '{variable.path}[{first}]' to '{variable.path}[{last}]'."
        )

    def begins_with_time(self, variable: Variable) -> bool:
        """Say whether a matrix has times in its first column, because no variable holds them."""
        if len(self.further_axes(variable)) != 1 or self.rows(variable) in self.times:
            return False
        first = self.read(variable, (0,))
        if len(first) < MIN_ROWS or not (first[1:] > first[:-1]).all():
            return False
        return first.dtype.kind not in "iuf" or are_even(np.diff(first.astype(float)))

    def read(self, variable: Variable, place: tuple[int, ...]) -> NDArray[Any]:
        """Return the stored values of a series."""
        index: list[int | slice] = [0] * len(variable.shape)
        index[self.row_axis(variable)] = slice(None)
        for k, i in zip(self.further_axes(variable), place):
            index[k] = i
        return np.asarray(variable.read(tuple(index)))


def _shapes(variables: Sequence[Variable]) -> str:
    def described(v: Variable) -> str:
        sizes = (" ".join(map(str, v.axis(k))).strip() for k in v.long_axes)
        return f"{v.path!r} ({', '.join(sizes)})"

    return listed(list(map(described, variables)), str)
