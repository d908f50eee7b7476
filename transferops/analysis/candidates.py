"""The dictionaries that `analyze` chooses from.

Each is non-negative and sums to 1, so it spans the constants. None has a function that rests on
just a few samples, since outliers would then look like slow processes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bases.basis_functions import NormalizedGaussianBasis, SplineBasis
from ..data import adaptive
from ..operators.galerkin import GalerkinOperator
from ..spaces.domains import Array, Axis, embed
from ..spaces.function_sets import Functions, Joined
from .box_counts import BoxCounts

_MOST_RESAMPLED = 100  # functions; the bootstrap solves an eigenproblem of this size many times
_SPLINE_COUNTS = (6, 9, 12, 16, 21, 28, 37, 48, 64)  # each about a third more than the last
_GAUSSIAN_COUNTS = (8, 14, 24, 40, 64, 100, 150)
_LARGEST = 200
_PAIRS_PER_FUNCTION = 10
_FUNCTIONS_PER_VALUE = 1.5  # the last values of a dictionary are its least accurate
# With m pairs, these times sqrt(m) samples are too few to stand for a state of their own.
_CONSTANT_TAIL, _WEAKEST_FUNCTION = 0.4, 0.15
_WIDTH = 0.7  # of a Gaussian, in distances between neighbouring centres


@dataclass(frozen=True, eq=False)
class Candidate:
    """A dictionary on the data's domain, and what to call it."""

    functions: Functions
    name: str


def reduced(projected: GalerkinOperator, name: str) -> Candidate:
    """Return a user's dictionary or, if it is too large to resample, its leading combinations."""
    functions = projected.projection.functions
    if len(functions) <= _MOST_RESAMPLED:
        return Candidate(functions, name)
    if projected.is_self_adjoint:
        return Candidate(Joined((projected.svd(min(projected.rank, _MOST_RESAMPLED)).left,)), name)
    found = projected.svd(min(projected.rank, _MOST_RESAMPLED // 2))
    return Candidate(Joined((found.left, found.right)), name)


class Candidates:
    """Dictionaries of any size that follow the data."""

    def __init__(self, binned: BoxCounts) -> None:
        self._binned, self._domain, self._samples = binned, binned.data.domain, binned.data.points

    def from_size(self, least: int) -> list[Candidate]:
        """Return ever larger dictionaries, as far as the data can support them."""
        line = self._domain.dimension == 1
        sizes = _SPLINE_COUNTS if line else _GAUSSIAN_COUNTS
        most = min(
            self._binned.n_pairs / _PAIRS_PER_FUNCTION,
            np.count_nonzero(self._binned.masses) * (0.5 + line),
        )
        allowed = [size for size in sizes if _FUNCTIONS_PER_VALUE * least <= size] or [
            min(2 * least, _LARGEST)
        ]
        return [self.of_size(size) for size in allowed if size <= max(most, allowed[0])]

    def of_size(self, size: int) -> Candidate:
        """Return a dictionary of up to this many functions."""
        if isinstance(self._domain, Axis):
            intervals = size if self._domain.periodic else size - 3
            functions: Functions = SplineBasis(self._domain, self._knots(intervals))
            kind = "cubic B-splines on knots that follow the data"
        else:
            functions, kind = self._gaussians(size), "normalised Gaussians centred on the data"
        functions = self._merge_weak(functions)
        return Candidate(functions, f"{len(functions)} {kind}")

    def _knots(self, intervals: int) -> Array:
        knots, source = self._spacing.knots(intervals), self._binned.data.source
        if source.fixed_cells is None:
            return knots
        # A stream knows the moments of splines exactly if their knots are edges of its cells.
        cells = source.fixed_cells
        index = np.abs(cells.edges - knots[:, None]).argmin(axis=1)
        first, last = cells.locate(knots[[0, -1]])
        return cells.edges[np.unique([first, *index[1:-1], last + 1])]

    @cached_property
    def _spacing(self) -> adaptive.SampleSpacing:
        axis, samples = self._domain.factors[0], np.sort(self._samples)
        if axis.periodic:
            return adaptive.SampleSpacing(np.append(samples, [axis.a, axis.b]))
        # The splines stay constant over the outermost samples, which then act as one state.
        tail = int(_CONSTANT_TAIL * len(samples) / np.sqrt(self._binned.n_pairs))
        inner = samples[tail : len(samples) - tail]
        if len(inner) and inner[0] < inner[-1]:
            return adaptive.SampleSpacing(inner)
        return adaptive.SampleSpacing(np.append(samples, [axis.a, axis.b]))

    def _gaussians(self, size: int) -> Functions:
        boxes = adaptive.tree(self._domain, self._samples, size)
        centers = adaptive.representatives(boxes, self._samples)
        coordinates, scales = embed(self._domain, self._samples), []
        for axis in self._domain.factors:  # a circle's two coordinates share one scale
            own, coordinates = np.split(coordinates, [1 + axis.periodic], axis=1)
            scales += [np.sqrt(own.var(axis=0).sum()) or axis.length] * (1 + axis.periodic)
        placed = embed(self._domain, centers) / scales
        distances = np.sort(np.linalg.norm(placed[:, None] - placed, axis=-1), axis=1)
        spacing = np.median(distances[:, 1]) if len(centers) > 1 else 1.0
        return NormalizedGaussianBasis(self._domain, centers, _WIDTH * spacing * np.array(scales))

    def _merge_weak(self, functions: Functions) -> Functions:
        """Add each function that covers too few samples to the one that it overlaps most."""
        values, masses = functions.evaluate(self._binned.points), self._binned.masses
        gram: Array = (values.T * masses) @ values
        mix, least = np.eye(len(gram)), max(2.0, _WEAKEST_FUNCTION * np.sqrt(self._binned.n_pairs))
        place = np.arange(len(gram))
        while len(gram) > 2 and gram.sum(axis=1).min() < least:
            weak = gram.sum(axis=1).argmin()
            # With no overlap at all, it joins the nearest in order that covers any samples.
            distance = np.abs(place - place[weak] - 0.25) + len(mix) * ~gram.any(axis=1)
            overlap = gram[weak] - 1e-12 * distance
            overlap[weak] = -np.inf
            step = np.eye(len(gram))
            step[weak, overlap.argmax()] = 1
            step = np.delete(step, weak, axis=1)
            gram, mix, place = step.T @ gram @ step, mix @ step, np.delete(place, weak)
        return functions if len(gram) == len(functions) else functions.linear_combinations(mix)
