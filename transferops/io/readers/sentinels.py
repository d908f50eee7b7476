"""Numbers that stand for no value, told apart from measurements that happen to equal them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .numerals import to_number
from .table import Table

_USUAL = [-999, -999.9, -999.99, -999.999, -999.25, -9999, -9999.9, -9999.99, -99999, -999999]
_USUAL += [-32768, 1e20, -1e20, 1e30, -1e30, 1e36, -1e34, 9.96921e36, -9.96921e36]
_RARER = [-99.9, -99.99, 999.9, 9999.9, 99999.9]
# These are ordinary prices, counts and angles too, so only the user can rule them out.
_DOUBTFUL = [-1, -9.99, -99, 99, 99.9, 99.99, 999, 999.99, 9999, 99999]


def blank_sentinels(values: NDArray[np.float64], table: Table, j: int) -> None:
    """Put NaN in place of infinities and sentinels, and warn of the doubtful ones."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)

    def among(codes: list[float]) -> NDArray[np.bool_]:
        # Binary files often hold the code rounded to single precision.
        with np.errstate(over="ignore"):
            return np.isin(distinct, np.r_[codes, np.array(codes, np.float32)])

    words = [to_number(w, mark) for w in table.options.missing for mark in ".," if mark in w + "."]
    stated = among([w for w in words if w is not None]) | np.isinf(distinct)
    usual, rarer, doubtful = among(_USUAL), among(_RARER), among(_DOUBTFUL)
    coded = stated | usual | rarer | doubtful
    rest = distinct[~coded]
    low, high = rest[[0, -1]] if len(rest) else (0.0, 0.0)
    for k in np.flatnonzero(coded):
        code, n = distinct[k], counts[k]
        gap = max(low - code, code - high)  # negative among the other values
        far = gap > max((high - low) / 2, 0.3 * abs(code))
        if usual[k]:
            # A signal may wander through -999, but then it does not dwell there.
            near = np.abs(rest - code) < 0.5 * abs(code)
            drop = not near.any() or (gap > 0 and n > 2 * counts[~coded][near].max())
            doubt = gap > 0 or n > 2 * counts[~coded].max(initial=0)
        else:
            drop = rarer[k] and len(rest) > 2 and far and (n > 1 or gap > 10 * (high - low))
            doubt = len(rest) > 2 and (far or (gap > 0.3 * abs(code) and n > 1))
            if code == -1:  # marks a gap only in counts, as of sunspots
                doubt = low >= 0 and high > 100
        if stated[k] or drop:
            values[values == code] = np.nan
            table.notes.append(f"Taken as missing in {table.name(j)}: {code:g} ({n}).")
        elif doubt:
            table.alert(
                f"{code:g} ({n}) stands out in {table.name(j)} and was kept as a value. "
                f"If it means no value, pass --missing={code:g}."
            )
