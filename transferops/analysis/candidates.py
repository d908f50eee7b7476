"""The dictionaries that `analyze` chooses from.

Each is non-negative and sums to 1, so it spans the constants. None has a function that rests on
just a few samples, since outliers would then look like slow processes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..operators.galerkin import GalerkinOperator
from ..spaces.function_sets import Functions, Joined
from .box_counts import BoxCounts
from .geometry import Geometry, Values

_MOST_RESAMPLED = 100  # functions; the bootstrap solves an eigenproblem of this size many times
_SPLINE_COUNTS = (6, 9, 12, 16, 21, 28, 37, 48, 64)  # each about a third more than the last
_GAUSSIAN_COUNTS = (8, 14, 24, 40, 64, 100, 150)
_LARGEST = 200
_PAIRS_PER_FUNCTION = 10
_FUNCTIONS_PER_VALUE = 1.5  # the last values of a dictionary are its least accurate
# With m pairs, this times sqrt(m) samples are too few to stand for a state of their own.
_WEAKEST_FUNCTION = 0.15


@dataclass(frozen=True, eq=False)
class Candidate:
    """A dictionary on the data's domain, and what to call it."""

    functions: Functions
    name: str


def reduced(projected: GalerkinOperator, name: str, most: int = _MOST_RESAMPLED) -> Candidate:
    """Return a dictionary or, if it is too large to resample, its leading combinations."""
    functions = projected.projection.functions
    if len(functions) <= most:
        return Candidate(functions, name)
    if projected.is_self_adjoint:
        return Candidate(Joined((projected.svd(min(projected.rank, most)).left,)), name)
    found = projected.svd(min(projected.rank, most // 2))
    return Candidate(Joined((found.left, found.right)), name)


class Candidates:
    """Dictionaries of any size that follow the data."""

    def __init__(self, binned: BoxCounts, geometry: Geometry) -> None:
        self.binned, self.geometry = binned, geometry
        self._known: dict[int, Candidate] = {}

    def from_size(self, least: int) -> list[Candidate]:
        """Return ever larger dictionaries, as far as the data can support them."""
        line = self.geometry.dimension == 1
        sizes = _SPLINE_COUNTS if line else _GAUSSIAN_COUNTS
        most = min(
            self.binned.n_pairs / _PAIRS_PER_FUNCTION,
            np.count_nonzero(self.binned.masses) * (0.5 + line),
        )
        allowed = [size for size in sizes if _FUNCTIONS_PER_VALUE * least <= size]
        allowed = allowed or [min(2 * least, _LARGEST)]
        found = (self.of_size(size) for size in allowed if size <= max(most, allowed[0]))
        return list(dict.fromkeys(found))

    def of_size(self, size: int) -> Candidate:
        """Return a dictionary of up to this many functions. Codes have only one, of any size."""
        size = 0 if isinstance(self.geometry, Values) and self.geometry.rest is None else size
        if size not in self._known:
            functions = self._merge_weak(self.geometry.functions(size), by_steps=not size)
            name = f"{len(functions)} {self.geometry.description}"
            self._known[size] = Candidate(functions, name)
        return self._known[size]

    def _merge_weak(self, functions: Functions, by_steps: bool) -> Functions:
        """Add each function that covers too few samples to the one that it overlaps most.

        Indicators do not overlap, so for those the steps between them count.
        """
        values, masses = functions.evaluate(self.binned.points), self.binned.masses
        flows = self.binned.counts.sum(axis=0)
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
