"""What each kind of evolution delivers, so that everything after that is written once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..operators.action import ColumnMap
from ..operators.process import BoundProcess
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.l2 import reciprocal
from ..spectral.krylov import linear_operator
from ..spectral.tridiagonal import Eigenvectors, Tridiagonal

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_LEAST_ROOT = 1e-12  # of a mass; dividing by a smaller one would turn rounding into large values
_MOST_STEPS = 30  # in which a start may settle
# The settled density may exceed the given one by this factor, except for this share of its mass.
# So data still covers it, and a step that carries everything away is judged as it is.
_LARGEST_RATIO, _UNCOVERED = 10, 0.1

Locate = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class SlowFunctions:
    """The slowest functions of one view, which are orthonormal.

    They are eigenfunctions of the Schur complements of the earlier and the later views, added up.
    `schur_values` are the eigenvalues, and `future` is the matrix of the later views alone.
    """

    functions: Family
    schur_values: Array
    future: Array


@dataclass(frozen=True, eq=False)
class Discretized:
    """The spatial part of C in orthonormal coordinates, and the way from these to functions."""

    matrix: Tridiagonal
    decode: Callable[[int, Array], Family]

    def leading(self, k: int) -> Eigenvectors:
        """Return the k largest values, or as many as are not negative."""
        return self.matrix.leading(min(k, self.matrix.count))

    def slow_functions(self, width: int) -> list[SlowFunctions]:
        """Return the slowest functions of each view.

        They are the leading eigenfunctions of the view's diagonal block of the resolvent. That
        block sums all eigenfunctions of C, each with the weight 1 / (1 - value).
        """
        found = []
        for view, (past, future) in enumerate(zip(*self.matrix.schur_complements())):
            schur_values, vectors = np.linalg.eigh(past + future)
            schur_values, vectors = (
                np.maximum(schur_values[::-1][:width], 0),
                vectors[:, ::-1][:, :width],
            )
            found.append(
                SlowFunctions(
                    self.decode(view, vectors), schur_values, vectors.T @ future @ vectors
                )
            )
        return found


@dataclass(frozen=True, eq=False)
class Solution:
    """Eigenvectors, their discretization, and the error of the values if quadrature caused one."""

    discretized: Discretized
    vectors: Eigenvectors
    error: float | None = None


@dataclass(frozen=True, eq=False)
class StepSpectra:
    """The singular values of each single step after the constant's, which show its clusters.

    Attributes
    ----------
    values : ndarray, shape (steps, width)
    pairs : ndarray
        For each step, the number of pairs or edges behind it. It is infinite for a known kernel.
    noise : ndarray
        For each step, the largest value that chance alone would give.
    communities : ndarray or None
        For each graph, the number of clusters that stand out against a random graph.
    repeats : tuple of int
        The steps whose kernel is known to be the same as that of the step before.
    samples : ndarray or None
        For each value, the number of samples that carry its function, if that is less than `pairs`.
    """

    values: Array
    pairs: Array
    noise: Array
    communities: Array | None = None
    repeats: tuple[int, ...] = ()
    samples: Array | None = None


@dataclass(frozen=True, eq=False)
class SlowPart:
    """All that clustering needs from the operator."""

    spectra: StepSpectra
    views: list[SlowFunctions]


class Method(Protocol):
    """A numerical method: quadrature, a dictionary, or sparse matrices."""

    @property
    def choices(self) -> tuple[str, ...]:
        """Sentences on what the method chose for the clusters."""

    def leading(self, k: int) -> Solution:
        """Return up to k of the largest spatial values."""

    def slow_part(self, clusters: int | None) -> SlowPart:
        """Return enough for so many clusters, or to choose their number."""


@dataclass(frozen=True, eq=False)
class Items:
    """The things that get a label in one view: their points, and their columns in the labels."""

    points: Array
    columns: Array


class Views(Protocol):
    """The views of known laws, of observed pairs, or of graphs."""

    @property
    def description(self) -> str:
        """What the steps are, as in "3 graphs on 20 nodes"."""

    @property
    def is_network(self) -> bool:
        """Whether the items keep their places, so that clusters are sets of items, not regions."""

    @property
    def has_trajectories(self) -> bool:
        """Whether the pairs of a step follow each other in time, and so are not independent."""

    @property
    def points(self) -> Array | None:
        """The points of the items, if they only stand for the places of the domain."""

    @property
    def processes(self) -> Sequence[BoundProcess]:
        """The steps, of which each ends in the space where the next one starts."""

    @property
    def method(self) -> Method:
        """The method that serves if no dictionary is given."""

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """The names of the items, if they are the nodes of graphs."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was chosen for the steps."""

    @property
    def n_items(self) -> int:
        """The number of columns of the labels."""

    def projected(self, functions: Family, choice: str) -> Method:
        """Return the method of a dictionary. `choice` is the sentence that names it."""

    def items(self, view: int) -> Items:
        """Return the items that are present in a view."""

    def support(self, view: int) -> tuple[Array, Array]:
        """Return points, and weights with the sum 1, that stand for the density of a view."""

    def carried(self, step: int, locate: Locate, count: int) -> tuple[Array, Array]:
        """Return points of the next view, and the mass that each gets from each of `count` sets."""


def padded(rows: Sequence[Array], width: int) -> Array:
    """Stack the first values of each row, with zeros for those that it lacks."""
    return np.array([np.append(row, np.zeros(width))[:width] for row in rows])


def shrunk(basis: Array, gram: Array) -> Array:
    """Shrink the directions of a basis whose norm by another Gram matrix is more than 1."""
    squares, rotation = np.linalg.eigh(basis.T @ gram @ basis)
    return basis @ (rotation / np.sqrt(np.maximum(squares, 1)))


def space_name(view: int) -> str:
    """Return the name of a view's density."""
    return f"μ{view}"


def on_nodes(
    walks: Sequence[tuple[ColumnMap, ColumnMap]],
    masses: Sequence[Array],
    as_functions: Callable[[Array], Family],
) -> Discretized:
    """Return the operator, given the products with each step's matrix and with its transpose.

    The coordinates are the values times the square roots of the masses.
    """
    roots = [np.sqrt(each / each.sum())[:, None] for each in masses]

    def decode(view: int, coordinates: Array) -> Family:
        return as_functions(coordinates * reciprocal(roots[view] * (roots[view] > _LEAST_ROOT)))

    steps = [_spatial_step(*walk, *roots[t : t + 2]) for t, walk in enumerate(walks)]
    return Discretized(Tridiagonal(steps, [each[:, 0] for each in roots]), decode)


def _spatial_step(
    forward: ColumnMap, backward: ColumnMap, start: Array, end: Array
) -> LinearOperator:
    """Return the Koopman operator without its action on the constants."""

    def product(
        step: ColumnMap, before: Array, after: Array, a: Array, b: Array, x: Array
    ) -> Array:
        return after * step(before * x) - a * (b.T @ x)

    inverse = reciprocal(end)
    return linear_operator(
        (len(start), len(end)),
        partial(product, forward, inverse, start, start, end),
        partial(product, backward, start, inverse, end, start),
    )


def settled(masses: Array, matrix: Array) -> Array:
    """Return the distribution after repeating the step with this matrix of probabilities.

    Singular values depend on the density at the start. From a uniform start, a single well has a
    large one, and loses it when the walkers have arrived. To count the clusters of a step, and not
    those of such a transient, its start is first allowed to settle.
    """
    found = following = masses
    for _ in range(_MOST_STEPS):
        following = np.abs(following @ matrix)
        covered = np.minimum(following, _LARGEST_RATIO * masses)
        if covered.sum() < (1 - _UNCOVERED) * masses.sum():
            break
        found = covered
    return found / found.sum()
