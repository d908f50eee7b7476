"""Sentinels: numbers such as -999 that mark a missing value, unless they are measurements."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..columns.numerals import to_number
from ..columns.table import Table

_USUAL = [-999, -999.9, -999.99, -999.999, -999.25, -9999, -9999.9, -9999.99, -99999, -999999]
_USUAL += [-32768, 1e20, -1e20, 1e30, -1e30, 1e36, -1e34, 9.96921e36, -9.96921e36]
_RARER = [-99.9, -99.99, 999.9, 9999.9, 99999.9]
# These are ordinary prices, counts and angles too, so they are dropped only on request.
_AMBIGUOUS = [-1, -9.99, -99, 99, 99.9, 99.99, 999, 999.99, 9999, 99999]

# Values within this fraction of a usual code's magnitude are its neighbours.
_NEIGHBOUR_DISTANCE = 0.5
# A code is suspiciously frequent if it occurs over this many times as often as any real value.
_FREQUENCY_RATIO = 2
# A code is separate from the other values if its distance from them is over this fraction of
# its own magnitude.
_SEPARATION = 0.3
# A rarer code that occurs only once must be over this many times the range of the data away.
_SINGLE_OUTLIER_RANGES = 10
# -1 marks a missing value only among counts, as of sunspots: non-negative values that exceed this.
_LARGE_COUNT = 100


def blank_sentinels(values: NDArray[np.float64], table: Table, j: int) -> None:
    """Put NaN in place of infinities and sentinels, and warn of the ambiguous ones."""
    words = [to_number(w, mark) for w in table.options.missing for mark in ".," if mark in w + "."]
    stated = _spellings([w for w in words if w is not None]) | {-np.inf, np.inf}
    usual, rarer = _spellings(_USUAL), _spellings(_RARER)
    low, high = _extremes(values)
    codes = sorted(c for c in stated | usual | rarer | _spellings(_AMBIGUOUS) if low <= c <= high)
    places = {code: rows for code in codes if len(rows := np.flatnonzero(values == code))}
    if not places:
        return
    # Each code is judged against the values that are no codes. Those that stay are then put back.
    kept = dict(places)
    for rows in places.values():
        values[rows] = np.nan
    low, high = _extremes(values)
    varied = bool(((low < values) & (values < high)).any())
    for code, rows in places.items():
        n, gap = len(rows), max(low - code, code - high)  # the gap is negative among the others
        far = gap > max((high - low) / 2, _SEPARATION * abs(code))
        if code in usual:
            # A real signal may pass through -999, but then nearby values are about as frequent.
            reach = _NEIGHBOUR_DISTANCE * abs(code)
            near = values[(code - reach < values) & (values < code + reach)]
            drop = not len(near) or (gap > 0 and n > _FREQUENCY_RATIO * _top_count(near))
            suspicious = gap > 0 or n > _FREQUENCY_RATIO * _top_count(values)
        else:
            very_far = gap > _SINGLE_OUTLIER_RANGES * (high - low)
            drop = code in rarer and varied and far and (n > 1 or very_far)
            suspicious = varied and (far or (gap > _SEPARATION * abs(code) and n > 1))
            if code == -1:
                suspicious = low >= 0 and high > _LARGE_COUNT
        if code in stated or drop:
            del kept[code]
            table.notes.append(f"Taken as missing in {table.name(j)}: {code:g} ({n}).")
        elif suspicious:
            table.alert(
                f"{code:g} ({n}) stands out in {table.name(j)} and was kept as a value. "
                f"If it means no value, pass --missing={code:g}."
            )
    for code, rows in kept.items():
        values[rows] = code


def _spellings(codes: list[float]) -> set[float]:
    """Return some codes, also rounded to single precision as binary files often hold them."""
    with np.errstate(over="ignore"):
        return {*codes, *np.array(codes, np.float32).tolist()}


def _extremes(values: NDArray[np.float64]) -> tuple[float, float]:
    low, high = (float(each.reduce(values, initial=np.nan)) for each in (np.fmin, np.fmax))
    return (0.0, 0.0) if np.isnan(low) else (low, high)


def _top_count(values: NDArray[np.float64]) -> int:
    """Return how often the most frequent value occurs."""
    return int(np.unique(values[~np.isnan(values)], return_counts=True)[1].max(initial=0))
