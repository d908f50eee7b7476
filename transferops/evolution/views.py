"""What each kind of evolution delivers, so that everything after that is written once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..operators.process import Process
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spectral.tridiagonal import Eigenvectors, Tridiagonal

Locate = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class SlowFunctions:
    """The slowest functions of one view, which are orthonormal.

    `echoes` says how much of each comes back from the other views, and `future` is the matrix of
    the part that comes from the later ones.
    """

    functions: Functions
    echoes: Array
    future: Array


@dataclass(frozen=True, eq=False)
class Discretized:
    """The spatial part of C in orthonormal coordinates, and the way from these to functions."""

    matrix: Tridiagonal
    decode: Callable[[int, Array], Functions]

    def leading(self, k: int) -> Eigenvectors:
        """Return the k largest values, or as many as are not negative."""
        return self.matrix.leading(min(k, self.matrix.count))

    def slow_functions(self, width: int) -> list[SlowFunctions]:
        """Return the slowest functions of each view.

        They are the leading eigenfunctions of the view's diagonal block of the resolvent. That
        block sums all eigenfunctions of C, each with the weight 1 / (1 - value).
        """
        found = []
        for view, (past, future) in enumerate(zip(*self.matrix.echoes())):
            echoes, vectors = np.linalg.eigh(past + future)
            echoes, vectors = np.maximum(echoes[::-1][:width], 0), vectors[:, ::-1][:, :width]
            found.append(
                SlowFunctions(self.decode(view, vectors), echoes, vectors.T @ future @ vectors)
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
    """The views of known kernels, of observed pairs, or of graphs."""

    @property
    def processes(self) -> Sequence[Process]:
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
