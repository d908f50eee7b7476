"""The dictionaries that `analyze` chooses from.

Each is non-negative and sums to 1, so it spans the constants. None has a function that rests on
just a few samples, which is what lets outliers pose as slow processes.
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
from .folds import Sketch

_RESAMPLED = 100


@dataclass(frozen=True, eq=False)
class Candidate:
    """A dictionary on the data's domain, and what to call it."""

    functions: Functions
    name: str


def stand_in(projected: GalerkinOperator, name: str) -> Candidate:
    """Return a user's dictionary or, if it is too large to resample, its leading functions."""
    if len(projected.basis) <= _RESAMPLED:
        return Candidate(projected.basis, name)
    if projected.is_self_adjoint:
        return Candidate(Joined((projected.svd(min(projected.rank, _RESAMPLED)).left,)), name)
    found = projected.svd(min(projected.rank, _RESAMPLED // 2))
    return Candidate(Joined((found.left, found.right)), name)


class Candidates:
    """Dictionaries of any size that follow the data."""

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, self._domain, self._samples = sketch, sketch.data.domain, sketch.data._points

    def from_size(self, least: int) -> list[Candidate]:
        """Return ever larger dictionaries, as far as the data can support them."""
        line = self._domain.dimension == 1
        sizes = (6, 9, 12, 16, 21, 28, 37, 48, 64) if line else (8, 14, 24, 40, 64, 100, 150)
        most = min(self._sketch.n_pairs / 10, np.count_nonzero(self._sketch.masses) * (0.5 + line))
        allowed = [size for size in sizes if 1.5 * least <= size] or [min(2 * least, 200)]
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
        knots, source = self._ruler.knots(intervals), self._sketch.data._source
        if source.fixed_cells is None:
            return knots
        # A stream's tally knows the splines exactly if the knots are edges of its cells.
        cells = source.fixed_cells
        index = np.abs(cells.edges - knots[:, None]).argmin(axis=1)
        first, last = cells.locate(knots[[0, -1]])
        return cells.edges[np.unique([first, *index[1:-1], last + 1])]

    @cached_property
    def _ruler(self) -> adaptive.SampleSpacing:
        axis, samples = self._domain.factors[0], np.sort(self._samples)
        if axis.periodic:
            return adaptive.SampleSpacing(np.append(samples, [axis.a, axis.b]))
        # The splines stay constant over the outermost samples, which then act as one state.
        tail = int(0.4 * len(samples) / np.sqrt(self._sketch.n_pairs))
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
        return NormalizedGaussianBasis(self._domain, centers, 0.7 * spacing * np.array(scales))

    def _merge_weak(self, functions: Functions) -> Functions:
        """Add each function that covers too few samples to the one that it overlaps most."""
        values, masses = functions.evaluate(self._sketch.points), self._sketch.masses
        gram: Array = (values.T * masses) @ values
        mix, least = np.eye(len(gram)), max(2.0, 0.15 * np.sqrt(self._sketch.n_pairs))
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
