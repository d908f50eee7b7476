"""Random walks, drawn from a table of the kernel."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.caching import cached_property
from ..runtime.progress import Progress
from ..spaces.domains import Array, Domain
from ..spaces.mesh import Mesh
from ..spaces.partitions import Partition
from ..spaces.points import flatten
from ..spaces.quadrature import gauss_rule
from .bivariate import BivariateFunction
from .composite import Composed, Tensor
from .markov_chain import check_degrees
from .quantile_sampler import QuantileSampler
from .random_walk import RandomWalk

_COMPILED_STEPS = 300_000  # about as many as Python takes while numba loads
_BATCH = 1 << 16  # steps drawn at once; between batches, Ctrl-C is noticed
# A line gets more boxes if its quadrature needed at least the given level of refinement.
_LINE_BOXES, _FINE_LINE_BOXES, _FINE_LEVEL = 512, 2048, 3
_TOTAL_BOXES = 3200  # in several dimensions; the table has the square of this many entries
_LONGEST_THINNED = 2**24  # steps of a walk that is drawn whole and then thinned
_GUIDE_BINS = 512  # a power of two, so that multiplying a random number by it is exact


def given_starts(domain: Domain, start: ArrayLike, walkers: int) -> Array:
    """Return the first state of each walker, from one point for all or one for each."""
    starts = flatten(domain, start)[0]
    if len(starts) not in (1, walkers):
        raise InputError(f"start holds {len(starts)} points. Pass walkers={len(starts)}.")
    return np.repeat(starts, walkers // len(starts), axis=0)


def fine_boxes(mesh: Mesh) -> Partition:
    """Return boxes that respect the breakpoints, and on which the integrand barely changes."""
    if mesh.partition is not None:
        return mesh.partition
    d = mesh.domain.dimension
    if d == 1:
        count = _LINE_BOXES if mesh.level < _FINE_LEVEL else _FINE_LINE_BOXES
    else:
        count = int(_TOTAL_BOXES ** (1 / d))
    return mesh.boxes(1 if mesh.degree == 0 else count)


class Sampler(Protocol):
    """Draws random walks."""

    def walk(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        """Return one path from each start."""


def sampler_for(walk: RandomWalk) -> Sampler:
    """Choose the method that suits a kernel."""
    weight = walk.weight
    if not weight.has_curves:
        return BoxSampler(weight, walk.weight_quadrature.mesh)
    if isinstance(weight, Composed):
        return SuccessiveSampler([(sampler_for(factor), n) for factor, n in weight.factors])
    if isinstance(weight, Tensor):
        return IndependentSampler(weight, [sampler_for(factor) for factor in weight.factors])
    return QuantileSampler(weight)


@dataclass(frozen=True)
class SuccessiveSampler:
    """One step is so many steps of each sampler in turn."""

    factors: list[tuple[Sampler, int]]

    def walk(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        if len(self.factors) == 1 and steps * self.factors[0][1] <= _LONGEST_THINNED:
            sampler, n = self.factors[0]
            return sampler.walk(starts, steps * n, rng)[:, ::n].copy()
        path = [starts]
        for _ in range(steps):
            states = path[-1]
            for sampler, n in self.factors:
                states = sampler.walk(states, n, rng)[:, -1]
            path.append(states)
        return np.stack(path, axis=1)


@dataclass(frozen=True)
class IndependentSampler:
    """Each factor of a tensor product moves its own coordinates."""

    weight: Tensor
    factors: list[Sampler]

    def walk(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        parts = zip(self.factors, self.weight.split(starts))
        return np.dstack([sampler.walk(part, steps, rng) for sampler, part in parts])


class BoxSampler:
    """Draws the next box by the kernel's mass between boxes, and a uniform point inside it.

    That is the kernel's Galerkin projection on the boxes' indicators: exact for a block graphon,
    and of second order in the box width otherwise.
    """

    def __init__(self, weight: BivariateFunction, mesh: Mesh) -> None:
        self.boxes = fine_boxes(mesh)
        lower, upper = self.boxes.corners
        nodes = [self.boxes.centers]
        if mesh.degree != 0 and mesh.domain.dimension == 1:
            nodes = [lower + (upper - lower) * t for t in gauss_rule(2)[0]]
        masses = sum(weight.table(x, y) for x in nodes for y in nodes) * self.boxes.volumes
        self._cumulative = np.cumsum(masses, axis=1)
        self._cumulative /= check_degrees(self._cumulative[:, -1].copy(), nodes[0])[:, None]

    @cached_property
    def _guide(self) -> Array:
        marks = np.arange(_GUIDE_BINS) / _GUIDE_BINS
        return np.array([row.searchsorted(marks, "right") for row in self._cumulative], np.uint16)

    def walk(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        """Return one path from each start. Compiled or not, the same seed gives the same paths."""
        paths = np.empty((len(starts), steps + 1, *starts.shape[1:]))
        paths[:, 0] = starts
        boxes = self.boxes.locate(starts)
        run = self._compiled if len(starts) * steps >= _COMPILED_STEPS else self._plain
        length = max(1, _BATCH // len(starts))
        with Progress("Walking", steps) as progress:
            for done in range(0, steps, length):
                visited = run(boxes, rng.random((len(starts), min(length, steps - done))))
                paths[:, done + 1 : done + 1 + length] = self.boxes.sample(visited, rng)
                boxes = visited[:, -1].copy()
                progress.show(done)
        return paths

    def _compiled(self, starts: Array, uniform: Array) -> Array:
        from ..runtime.compiled import chain

        return chain(self._cumulative, self._guide, starts, uniform)

    def _plain(self, starts: Array, uniform: Array) -> Array:
        rows = [row.data for row in self._cumulative]
        visited = []
        for box, numbers in zip(starts, uniform.tolist()):
            for u in numbers:
                box = bisect_right(rows[box], u)
                visited.append(box)
        return np.reshape(visited, uniform.shape)
