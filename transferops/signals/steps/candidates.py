"""The dictionaries that `analyze` chooses from.

Each is non-negative and sums to 1, so it spans the constants. None has a function that rests on
just a few samples, since outliers would then look like slow processes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...data.dataset import Dataset
from ...operators.base import GalerkinOperator, projection_of
from ...runtime.caching import cached_property
from ...spaces.families import Family, Joined, family_of
from ...spaces.l2 import whiten
from ...spectral.galerkin import GalerkinProblem, Moments
from ...spectral.gap import MOST_CLUSTERS, noise_level
from ..geometry import Geometry, Values
from .box_counts import BinnedPairs, sketch_boxes

MOST_RESAMPLED = 100  # functions; the bootstrap needs their moments in every block of time
_SPLINE_COUNTS = (6, 9, 12, 16, 21, 28, 37, 48, 64)  # each about a third more than the last
_GAUSSIAN_COUNTS = (8, 14, 24, 40, 64, 100, 150)
_LARGEST = 200
_LEAST_SAVING = 1.5  # ratio of sizes from which combinations are quicker than their dictionary
_SPARE_COMBINATIONS = 6  # with these, the exact moments correct what the boxes got wrong
_PAIRS_PER_FUNCTION = 10
_FUNCTIONS_PER_VALUE = 1.5  # the last values of a dictionary are its least accurate
# With m pairs, this times sqrt(m) samples are too few to stand for a state of their own.
_WEAKEST_FUNCTION = 0.15


@dataclass(frozen=True, eq=False)
class Candidate:
    """A dictionary on the data's domain, and what to call it."""

    functions: Family
    name: str


def reduced(projected: GalerkinOperator, name: str, most: int = MOST_RESAMPLED) -> Candidate:
    """Return a dictionary or, if it is too large to resample, its leading combinations."""
    functions = projection_of(projected).functions
    if len(functions) <= most:
        return Candidate(functions, name)
    if projected.is_self_adjoint:
        return Candidate(Joined((family_of(projected.svd(min(projected.rank, most)).left),)), name)
    found = projected.svd(min(projected.rank, most // 2))
    return Candidate(Joined((family_of(found.left), family_of(found.right))), name)


def leading_combinations(functions: Family, data: Dataset, count: int, spare: int = 0) -> Family:
    """Return the `count` leading combinations of functions, as the counts on fine boxes show them.

    If some are to be `spare`, all those above the noise are kept too. A pass over the samples is
    far quicker with these few.
    """
    moments = Moments.of_counts(data.counts(data.boxes), functions.evaluate(data.box_means))
    problem = GalerkinProblem((moments.symmetrized() if data.reversible else moments).means())
    found = problem.slow_spectrum(data.reversible)
    moduli, noise = np.abs(found.values), noise_level(len(functions), data.source.effective_pairs)
    supported = min(int(np.sum(moduli > noise)), MOST_CLUSTERS)
    count = max(count, supported) if spare else count
    strongest = np.argsort(-moduli)[: min(count, supported)]  # negative values too
    kept = np.union1d(np.arange(len(moduli))[: count + spare], strongest)
    coefficients = found.left[:, kept]
    if not data.reversible:
        both = np.hstack([coefficients, found.right[:, kept]])
        coefficients = both @ whiten(both.T @ problem.moments.xx @ both)
    return functions.linear_combinations(coefficients)


def condensed(candidate: Candidate, data: Dataset, count: int) -> Candidate:
    """Return the few combinations of a dictionary that give `count` values, if that saves much."""
    functions = leading_combinations(candidate.functions, data, count, _SPARE_COMBINATIONS)
    if _LEAST_SAVING * len(functions) > len(candidate.functions):
        return candidate
    name = f"the {len(functions)} leading combinations of {candidate.name}"
    return Candidate(Joined((functions,)), name)


class Candidates:
    """Dictionaries of any size that follow the data."""

    def __init__(self, data: Dataset, geometry: Geometry) -> None:
        self._data, self.geometry, self.boxes = data, geometry, sketch_boxes(data, geometry)
        self.family = cache(geometry.functions)  # each size, before weak functions are merged
        self._known: dict[int, Candidate] = {}

    @cached_property
    def binned(self) -> BinnedPairs:
        """The counts between `boxes`."""
        return BinnedPairs(self._data, self.geometry, self.boxes)

    @cached_property
    def _visited(self) -> int:
        return int(np.count_nonzero(np.bincount(self.boxes.locate(self._data.points))))

    def sizes(self, least: int) -> list[int]:
        """Return ever larger sizes that give `least` values, as far as the data supports them."""
        line = self.geometry.dimension == 1
        sizes = _SPLINE_COUNTS if line else _GAUSSIAN_COUNTS
        most = min(
            self._data.source.counted_pairs / _PAIRS_PER_FUNCTION, self._visited * (0.5 + line)
        )
        allowed = [size for size in sizes if _FUNCTIONS_PER_VALUE * least <= size]
        allowed = allowed or [min(2 * least, _LARGEST)]
        return [size for size in allowed if size <= max(most, allowed[0])]

    def from_size(self, least: int) -> list[Candidate]:
        """Return the dictionaries of those sizes."""
        return list(dict.fromkeys(map(self.of_size, self.sizes(least))))

    def of_size(self, size: int) -> Candidate:
        """Return a dictionary of up to this many functions. Codes have only one, of any size."""
        size = 0 if isinstance(self.geometry, Values) and self.geometry.rest is None else size
        if size not in self._known:
            functions = self._merge_weak(self.family(size), by_steps=not size)
            name = f"{len(functions)} {self.geometry.description}"
            self._known.setdefault(size, Candidate(functions, name))  # a thread may have been first
        return self._known[size]

    def _merge_weak(self, functions: Family, by_steps: bool) -> Family:
        """Add each function that covers too few samples to the one that it overlaps most.

        Indicators do not overlap, so for those the steps between them count.
        """
        values, masses = functions.evaluate(self.binned.points), self.binned.masses
        flows = self.binned.total
        gram = values.T @ ((flows + flows.T) / 2 @ values if by_steps else masses[:, None] * values)
        least = max(2.0, _WEAKEST_FUNCTION * np.sqrt(self.binned.n_pairs))
        sizes, place = gram.sum(axis=1), np.arange(len(gram))
        owner, alive = place.copy(), np.ones(len(gram), bool)
        while alive.sum() > 2 and sizes[alive].min() < least:
            weak = place[alive][sizes[alive].argmin()]
            alive[weak] = False
            # With no overlap at all, it joins the nearest in order that covers any samples.
            distance = np.abs(place - weak - 0.25) + len(gram) * (sizes == 0)
            other = place[alive][(gram[weak] - 1e-12 * distance)[alive].argmax()]
            gram[other] += gram[weak]
            gram[:, other] += gram[:, weak]
            sizes[other] += sizes[weak]
            owner[owner == weak] = other
        if alive.all():
            return functions
        return functions.linear_combinations(np.equal.outer(owner, place[alive]) * 1.0)
