"""The time index of a pandas or xarray object, which counts as the time column of a file does."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..spaces.domains import Array
from .pairs import floats
from .signal import Signal
from .text import DATE_NAME, fold, names_age, names_time
from .time.arranging import Origin, arrange
from .time.axis import Mask, Rows, TimeAxis, as_times, local_times
from .time.units import unit_in

# The formats of dates that are written as whole numbers, by their number of digits.
_COMPACT_DATES = {6: "%Y%m", 8: "%Y%m%d"}
_MIN_YEAR, _MAX_YEAR = 1700, 2260  # every release of pandas can hold these


def is_xarray(x: object) -> bool:
    """Recognise a DataArray without importing xarray."""
    return all(hasattr(type(x), name) for name in ("coords", "dims", "data"))


def time_first(x: Any) -> Any:
    """Give a DataArray with a time coordinate the shape of a signal. Return others as they are."""
    if not is_xarray(x) or (coordinate := _time_coordinate(x)) is None:
        return x
    x = x.transpose(*coordinate.dims, ...)
    x = x.squeeze([name for name in x.dims[1:] if x.sizes[name] == 1])
    if x.ndim > 2:
        raise InputError(
            f"The signal has the dimensions {x.dims}, but it can have only one beside the time. "
            f"Select from the others, or join them with x.stack(column={x.dims[1:]})."
        )
    return x


def _time_coordinate(x: Any) -> Any:
    """Return the coordinate of a DataArray that holds its times, or None."""
    found = [
        coordinate
        for name, coordinate in x.coords.items()
        if coordinate.ndim == 1
        and (coordinate.dtype.kind in "mM" or (coordinate.dtype.kind in "iuf" and _is_time(name)))
    ]

    def rank(c: Any) -> tuple[bool, ...]:
        # A forecast may also have a lead time, or a date for each member.
        return c.size > 1, _is_time(c.name), c.dtype.kind in "mM", c.name in x.dims

    return max(found, key=rank, default=None)


def _is_time(name: object) -> bool:
    """Say whether a name is that of a time. A capital T is more often a temperature."""
    if not isinstance(name, str):
        return False
    return names_time(name) or name == "t" or bool(re.match(r"t[\W_]", name) and unit_in(name))


def index_axis(x: Any) -> TimeAxis | None:
    """Return the times in the index of `x`, or None. Durations stay, for `in_time_order`."""
    if is_xarray(x):
        if (coordinate := _time_coordinate(x)) is None:
            return None
        name, stated = str(coordinate.name), str(coordinate.attrs.get("units", ""))
        index = x.indexes.get(coordinate.name, coordinate.values)
        return _axis(index, name, unit_in(stated) or stated or unit_in(name))
    if not hasattr(x, "iloc") or hasattr(x, "__dask_graph__"):
        return None
    index, label = x.index, x.index.name if isinstance(x.index.name, str) else ""
    typed = index.dtype.kind in "mM" or index.inferred_type in ("period", "date", "datetime")
    if typed or (_is_time(label) and index.dtype.kind in "iuf"):
        return _axis(index, label or "the index", unit_in(label))
    if _is_time(label) and index.inferred_type == "string":
        with suppress(InputError):
            return _axis(index, label, unit_in(label))
        warn(
            f"The index {label!r} is text that is not read as times, so the rows are taken in "
            "their order. Convert it with pandas.to_datetime."
        )
    return None


def _axis(index: Any, name: str, unit: str | None) -> TimeAxis:
    times = as_times(index)
    if times.dtype.kind == "f" and re.search(DATE_NAME, fold(name)):
        times = _compact_dates(times)
    numeric = times.dtype.kind == "f"
    local = local_times(index)
    is_utc = local is not None and not np.array_equal(times, local, equal_nan=True)
    return TimeAxis(times, unit if numeric else None, name, numeric and names_age(name), is_utc)


def _compact_dates(times: Array) -> Array:
    """Read numbers such as 20240131 as dates. As a count, each new month would be a hole."""
    import pandas as pd

    for digits, layout in _COMPACT_DATES.items():
        years = times / 10 ** (digits - 4)
        if ((years > _MIN_YEAR) & (years < _MAX_YEAR) & (times % 1 == 0)).all():
            with suppress(ValueError):
                return as_times(pd.to_datetime(times.astype(int).astype(str), format=layout))
    return times


def in_time_order(signals: Sequence[Signal], axes: Sequence[TimeAxis]) -> list[Signal]:
    """Arrange signals by their time axes. The first gets the notes, which speak of them all."""
    if len({(axis.times.dtype.kind, axis.unit) for axis in axes}) > 1:
        return [in_time_order([signal], [axis])[0] for signal, axis in zip(signals, axes)]
    times: Array = np.concatenate([axis.times for axis in axes])
    axis = replace(axes[0], times=times).without_durations()
    offsets = np.cumsum([0, *map(len, signals)])

    def locate(row: int) -> tuple[int, int]:
        k = int(offsets.searchsorted(row, side="right")) - 1
        return k, row - offsets[k]

    def place(row: int) -> str:
        k, position = locate(row)
        return f"row {position}" + (f" of trajectory {k}" if len(signals) > 1 else "")

    def has_value(rows: Rows) -> Mask:
        k = locate(rows[0])[0]
        values = floats(signals[k].values[rows - offsets[k]])
        return np.isfinite(values.reshape(len(rows), -1)).sum(axis=1) > 0

    origin = Origin("the series", place, has_value, "pass x.to_numpy()", "Sort by decreasing age")
    given = [np.arange(start, stop) for start, stop in pairwise(offsets)]
    found = arrange(axis, given, origin)
    for message in found.alerts:
        warn(message)

    arranged = []
    bounds = [*found.starts, len(found.rows)]
    for k, (signal, start, stop) in enumerate(zip(signals, bounds, bounds[1:])):
        rows = found.rows[start:stop]
        moved = not np.array_equal(rows, given[k])
        own = rows - offsets[k] if moved else None
        cuts = found.cuts[start : max(start, stop - 1)]
        arranged.append(
            replace(
                signal,
                values=signal.values if own is None else signal.values[own],
                times=axis.times[rows],
                breaks=tuple((np.flatnonzero(cuts) + 1).tolist()),
                notes=(*signal.notes, *(() if k else found.notes)),
                time_step=found.step.size,
                time_unit=found.step.unit,
                rows=own,
                given_lengths=(len(signal),),
            )
        )
    return arranged
