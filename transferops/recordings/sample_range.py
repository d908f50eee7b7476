"""The first pass over the samples, which finds their range and number and checks them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array, Domain, Interval, product
from ..spaces.points import columns, is_missing
from .map_reduce import Pairing, Statistic, Stretch, reduce
from .pairs import Recording, floats

_JOINED_ROWS = 128


@dataclass(frozen=True, eq=False)
class SampleRange:
    """The extremes along each axis, and the numbers of valid and of missing samples."""

    low: Array = field(default_factory=lambda: np.array(np.inf))
    high: Array = field(default_factory=lambda: np.array(-np.inf))
    valid: int = 0
    missing: int = 0

    def __add__(self, other: SampleRange) -> SampleRange:
        return SampleRange(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.valid + other.valid,
            self.missing + other.missing,
        )

    @staticmethod
    def of(states: Array, start: int) -> SampleRange:
        """Return the range of some samples, of which the first has the number `start`."""
        (low, high), valid = _extremes(states), len(states)
        if np.isnan(low).any():
            rows = states[~is_missing(states)]
            (low, high), valid = _extremes(rows), len(rows)
        if (low == -np.inf).any() or (high == np.inf).any():
            where = start + np.isinf(columns(states)).any(axis=0).argmax()
            raise InputError(
                f"The signal is infinite at sample {where}. "
                "Replace infinite values by NaN to have them treated as missing."
            )
        return SampleRange(low, high, valid, len(states) - valid)

    def check_inside(self, domain: Domain) -> None:
        """Raise an error for values outside an interval. On a circle they are wrapped."""
        for axis, low, high in zip(domain.factors, np.ravel(self.low), np.ravel(self.high)):
            if not axis.periodic and (low < axis.a or high > axis.b):
                raise InputError(
                    f"The signal runs from {low:.12g} to {high:.12g}, which is outside the domain "
                    f"{axis!r}. Give a wider domain, or replace the values outside by NaN."
                )

    def domain(self, given: Domain | None) -> Domain:
        """Check the signal against the given domain, or return the smallest that holds it."""
        if not self.valid:
            cause = f"all its {self.missing} values are missing" if self.missing else "no values"
            raise InputError(f"The signal is empty: {cause}. Pass a series of numbers.")
        if self.valid == 1:
            raise InputError("The signal is too short: one value makes no pair. Pass more samples.")
        for i in np.flatnonzero(self.low == self.high):
            which = "The signal" if len(self.low) == 1 else f"Column {i + 1} of the signal"
            raise InputError(
                f"{which} is constant, always {self.low[i]:g}, so it has no dynamics. "
                "Pass a signal that varies."
            )
        if given is None:
            return product([Interval(*ends) for ends in zip(self.low, self.high)])
        self.check_inside(given)
        return given


def _extremes(states: Array) -> tuple[Array, Array]:
    """Return the least and the greatest value of each column, or NaN if it has one."""
    if states.ndim == 1:
        return states.min(keepdims=True, initial=np.inf), states.max(keepdims=True, initial=-np.inf)
    # NumPy is slow along short rows, so many are put side by side first.
    whole, d = len(states) // _JOINED_ROWS * _JOINED_ROWS, states.shape[1]
    wide = states[:whole].reshape(-1, _JOINED_ROWS * d)
    low, high = (
        end.reduce(np.vstack([end.reduce(wide, initial=start).reshape(-1, d), states[whole:]]))
        for end, start in ((np.minimum, np.inf), (np.maximum, -np.inf))
    )
    return low, high


@dataclass(frozen=True)
class RangeOfSamples(Statistic):
    """The `SampleRange` of the states."""

    def zero(self) -> SampleRange:
        return SampleRange()

    def add(self, total: SampleRange, stretch: Stretch) -> SampleRange:
        return total + SampleRange.of(floats(stretch.samples), stretch.start)


def range_of_recordings(recordings: Iterable[Recording]) -> SampleRange:
    """Return the range of all samples, including those that belong to no pair."""
    samples = [Recording(a) for t in recordings for a in (t.states, t.successors) if a is not None]
    return reduce([RangeOfSamples()], samples, Pairing.of(samples, 0))[0]
