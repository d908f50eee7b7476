"""Sentinels: numbers such as -999 that mark a missing value, unless they are measurements."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .numerals import to_number
from .table import Table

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
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)

    def among(codes: list[float]) -> NDArray[np.bool_]:
        # Binary files often hold the code rounded to single precision.
        with np.errstate(over="ignore"):
            return np.isin(distinct, np.r_[codes, np.array(codes, np.float32)])

    words = [to_number(w, mark) for w in table.options.missing for mark in ".," if mark in w + "."]
    stated = among([w for w in words if w is not None]) | np.isinf(distinct)
    usual, rarer, ambiguous = among(_USUAL), among(_RARER), among(_AMBIGUOUS)
    coded = stated | usual | rarer | ambiguous
    rest = distinct[~coded]
    low, high = rest[[0, -1]] if len(rest) else (0.0, 0.0)
    for k in np.flatnonzero(coded):
        code, n = distinct[k], counts[k]
        gap = max(low - code, code - high)  # negative among the other values
        far = gap > max((high - low) / 2, _SEPARATION * abs(code))
        if usual[k]:
            # A real signal may pass through -999, but then nearby values are about as frequent.
            near = np.abs(rest - code) < _NEIGHBOUR_DISTANCE * abs(code)
            drop = not near.any() or (gap > 0 and n > _FREQUENCY_RATIO * counts[~coded][near].max())
            suspicious = gap > 0 or n > _FREQUENCY_RATIO * counts[~coded].max(initial=0)
        else:
            very_far = gap > _SINGLE_OUTLIER_RANGES * (high - low)
            drop = rarer[k] and len(rest) > 2 and far and (n > 1 or very_far)
            suspicious = len(rest) > 2 and (far or (gap > _SEPARATION * abs(code) and n > 1))
            if code == -1:
                suspicious = low >= 0 and high > _LARGE_COUNT
        if stated[k] or drop:
            values[values == code] = np.nan
            table.notes.append(f"Taken as missing in {table.name(j)}: {code:g} ({n}).")
        elif suspicious:
            table.alert(
                f"{code:g} ({n}) stands out in {table.name(j)} and was kept as a value. "
                f"If it means no value, pass --missing={code:g}."
            )
