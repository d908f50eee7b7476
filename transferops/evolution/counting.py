"""The number of clusters in each step, which changes only on clear evidence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..spaces.domains import Array, Domain
from ..spectral.gap import find_gap
from .views import StepSpectra

_STANDARD_ERRORS = 2  # by which a value may differ from the true one
_LARGEST_VALUE = 1 - 1e-9  # stands for 1, whose timescale is infinite
_FADED = 0.5  # a value under this share of the largest one shows no cluster
_LEAKIER = 3  # a cluster that is left so many times as often as at its best may be gone
# A cluster counts from the value 2/3, where 5 of 6 steps stay in one of two equal sets. It must
# also be left at most 2/3 as often as at its worst.
_SEPARATION, _LEAST_RISE = np.log(3), np.log(3 / 2)
_MARGIN = 0.25  # of the way from the worst to that threshold; closer to it, nothing is decided
_FEWEST_TIMESCALES = 50  # the length of a piece of a signal that reliably visits all clusters


def _strength(values: Array) -> Array:
    """Return the logarithm of the relaxation time, which is 0 for the value 0."""
    return -np.log1p(-np.clip(values, 0, _LARGEST_VALUE))


@dataclass(frozen=True, eq=False)
class Counter:
    """Reads the spectra of the steps. Value j of a step belongs to cluster number j + 2."""

    spectra: StepSpectra
    domain: Domain

    @cached_property
    def _values(self) -> Array:
        return np.minimum(self.spectra.values, 1 - 1 / self.spectra.pairs[:, None])

    @cached_property
    def _errors(self) -> Array:
        spectra = self.spectra
        samples = spectra.pairs[:, None] if spectra.samples is None else spectra.samples
        return _STANDARD_ERRORS * np.sqrt((1 - self._values**2).clip(0) / samples)

    @cached_property
    def _is_signal(self) -> Array:
        found = self._values - self._errors > self.spectra.noise[:, None]
        if self.spectra.communities is None:
            return found
        # A weak value of a graph may be real, and yet too weak to tell which nodes it separates.
        is_community = np.arange(found.shape[1]) + 2 <= self.spectra.communities[:, None]
        return is_community | (found & self._is_strong)

    @property
    def is_too_noisy(self) -> bool:
        """Whether the steps have too few pairs to tell even a clear cluster from noise."""
        return bool(_strength(self.spectra.noise.min()) > _SEPARATION)

    @cached_property
    def _is_strong(self) -> Array:
        return self._values > _FADED * self._values.max()

    @cached_property
    def _supported(self) -> Array:
        """For each step, the most clusters that are more than chance."""
        counts, communities = 1 + self._is_signal.sum(axis=1), self.spectra.communities
        return counts if communities is None else np.minimum(counts, communities)

    @cached_property
    def _gaps(self) -> Array:
        """For each step, the number of values before its gap, or 1 if it has none."""
        strong = 1 + self._is_strong.sum(axis=1)
        limits = np.minimum(np.minimum(strong, self._supported), self._values.shape[1])
        rows = zip(self._values, self.spectra.noise, self._errors, limits)
        return np.array(
            [
                find_gap(np.append(1, values), noise, self.domain, np.append(0, errors), most).count
                for values, noise, errors, most in rows
            ]
        )

    def most_clusters(self) -> tuple[int, bool]:
        """Return the largest number of clusters in any step, and whether that is beyond doubt."""
        step = int(self._supported.argmax())
        supported = int(self._supported[step])
        if self._gaps.max() > 1:
            return int(self._gaps.max()), True
        if supported == 1:
            return 1, not (self._is_signal.any() or self.is_too_noisy)
        if self.spectra.communities is not None:
            return supported, True
        # If the last value came from diffusion, a further one would be at least about its square.
        is_drop = self._values[step, supported - 2] ** 2 > self.spectra.noise[step]
        return (supported if is_drop and supported <= self._values.shape[1] else 1), False

    def counts(self, most: int) -> Array:
        """Return the number of clusters of each step, which is at most `most`."""
        counts = np.ones(len(self._values), int)
        for j in range(most - 1):
            counts[self._presence(j)] = j + 2
        return counts

    def is_short(self, counts: Array) -> bool:
        """Say whether a typical step is too short for its slowest timescale."""
        lengths = ((1 - self._values[:, 0]) * self.spectra.pairs)[counts > 1]
        return bool(len(lengths) and np.median(lengths) < _FEWEST_TIMESCALES)

    def _presence(self, j: int) -> Array:
        """Say for each step whether its value j belongs to a cluster."""
        values, errors, is_signal = self._values[:, j], self._errors[:, j], self._is_signal[:, j]
        if not is_signal.any():
            return np.full(len(values), self.is_too_noisy)
        lower, upper = np.where(is_signal, values - errors, 0), values + errors
        # A network has many values close together, so the lack of a gap says little about them.
        is_certain = np.zeros(len(values), bool)
        if self.spectra.communities is not None:
            is_certain = is_signal & (j > self._gaps)
        upper = np.maximum(upper, self.spectra.noise * ~is_signal)  # noise may hide a cluster
        best, worst = lower.argmax(), np.where(is_certain, np.inf, upper).argmin()
        has_gap = self._gaps >= j + 2
        has_faded = upper[worst] < _FADED * lower[best]
        has_blurred = (
            has_gap.any() and not has_gap[worst] and 1 - upper[worst] > _LEAKIER * (1 - lower[best])
        )
        if not (has_faded or has_blurred):
            return np.ones(len(values), bool)
        floor = _strength(values[worst] * is_signal[worst])
        rise = max(_SEPARATION - floor, _LEAST_RISE)
        rise = min(rise, (_strength(self._values.max()) - floor) / 2)
        rise = min(rise, (1 - _MARGIN) * (_strength(lower[best]) - floor))
        is_above = is_certain | (_strength(values) > max(floor + rise, _strength(upper[worst])))
        is_clear = np.where(
            is_above,
            is_certain | (_strength(lower) > floor + (1 + _MARGIN) * rise),
            _strength(upper) < floor + (1 - _MARGIN) * rise,
        )
        is_clear[[best, worst]] = True
        return _settled(is_above, is_clear)


def _settled(sides: Array, is_clear: Array) -> Array:
    """Give each run of equal sides that has no clear member the side of the last run that has."""
    runs = np.cumsum(np.append(False, sides[1:] != sides[:-1]))
    decided = np.flatnonzero(np.isin(runs, runs[is_clear]))
    return sides[decided[np.maximum(decided.searchsorted(range(len(sides)), "right") - 1, 0)]]
