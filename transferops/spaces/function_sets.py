"""Families of functions, and the families that are built from others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ..portable import Portable
from ..runtime.caching import cached_property
from .domains import Array, Domain
from .functions import Derived, Function, evaluate_at, in_chunks
from .mesh import Mesh, union
from .quadrature import Grid


class Functions(Portable):
    """A family of k functions on one domain, such as eigenfunctions.

    Calling it on m points gives an array of shape ``(m, k)``. ``family[i]`` is one `Function`,
    and a slice or a list of indices is a smaller family.
    """

    domain: Domain

    def __len__(self) -> int:
        raise NotImplementedError

    def evaluate(self, points: Array) -> Array:
        """Evaluate every function at points that are already checked and wrapped.

        :meta private:

        Parameters
        ----------
        points : ndarray
            The m points, of shape ``(m,)`` or ``(m, d)``.

        Returns
        -------
        ndarray
            The values, of shape ``(m, k)``.
        """
        raise NotImplementedError

    @property
    def mesh(self) -> Mesh:
        """The breakpoints and the smoothness of the functions, for quadrature.

        :meta private:
        """
        return Mesh.of(self.domain)

    @property
    def scales(self) -> Array:
        """The approximate size of each function, so that a cut-off treats all of them equally.

        :meta private:
        """
        return np.ones(len(self))

    def on_grid(self, grid: Grid) -> Array:
        """Evaluate every function at the nodes of a grid.

        :meta private:

        Parameters
        ----------
        grid : Grid
            A quadrature grid with m nodes.

        Returns
        -------
        ndarray
            The values, of shape ``(m, k)``.
        """
        return self.evaluate(grid.points)

    def combine(self, points: Array, coefficients: Array) -> Array:
        """Evaluate linear combinations, without holding every function's values at once.

        :meta private:

        Parameters
        ----------
        points : ndarray
            The m points, already checked and wrapped.
        coefficients : ndarray
            One row for each function, and one column for each combination.

        Returns
        -------
        ndarray
            The values, with a row for each point.
        """
        return in_chunks(lambda x: self.evaluate(x) @ coefficients, points, len(self))

    def linear_combinations(self, coefficients: Array) -> Functions:
        """Return linear combinations of the functions.

        :meta private:

        Parameters
        ----------
        coefficients : ndarray
            One row for each function, and one column for each combination.

        Returns
        -------
        Functions
            The combinations.
        """
        return Span(self, coefficients)

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate every function.

        Parameters
        ----------
        x : array_like
            Points. On a box, the last axis holds the coordinates.

        Returns
        -------
        ndarray
            The values, with the functions along the last axis. A NaN point gives NaN.
        """
        return evaluate_at(self.evaluate, self.domain, x)

    @overload
    def __getitem__(self, index: int) -> Function: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> Functions: ...
    def __getitem__(self, index: int | slice | Sequence[int] | Array) -> Function | Functions:
        chosen = np.arange(len(self))[index]
        selection = np.equal.outer(np.arange(len(self)), np.ravel(chosen)) * 1.0
        part = self.linear_combinations(selection)
        return part if np.ndim(chosen) else Member(part)

    def __iter__(self) -> Iterator[Function]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self)} functions on {self.domain!r}>"


class Member(Derived):
    """The only function of a family of length 1."""

    def __init__(self, family: Functions) -> None:
        self.family = family
        super().__init__(
            lambda x: family.evaluate(x)[:, 0],
            family.domain,
            lambda: family.mesh,
            lambda grid: family.on_grid(grid)[:, 0],
        )


class Dependent(Functions):
    """A family that is built on another, its `basis`."""

    basis: Functions

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.basis.domain


@dataclass(frozen=True, eq=False, repr=False)
class Span(Dependent):
    """Linear combinations of a family: function j is ``sum_i coefficients[i, j] * basis[i]``."""

    basis: Functions
    coefficients: Array

    def __len__(self) -> int:
        return self.coefficients.shape[1]

    def evaluate(self, points: Array) -> Array:
        return self.basis.combine(points, self.coefficients)

    def combine(self, points: Array, coefficients: Array) -> Array:
        return self.basis.combine(points, self.coefficients @ coefficients)

    @property
    def mesh(self) -> Mesh:
        return self.basis.mesh

    def linear_combinations(self, coefficients: Array) -> Functions:
        return Span(self.basis, self.coefficients @ coefficients)


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(Dependent):
    """Every function of a family times one `weight`."""

    basis: Functions
    weight: Function

    def __len__(self) -> int:
        return len(self.basis)

    def evaluate(self, points: Array) -> Array:
        return self.basis.evaluate(points) * self.weight.evaluate(points)[:, None]

    def on_grid(self, grid: Grid) -> Array:
        return self.basis.on_grid(grid) * self.weight.on_grid(grid)[:, None]

    @property
    def mesh(self) -> Mesh:
        return (self.basis.mesh | self.weight.mesh).without_degree()

    def linear_combinations(self, coefficients: Array) -> Functions:
        return Weighted(self.basis.linear_combinations(coefficients), self.weight)


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Dependent):
    """The real parts of a family, then its imaginary parts."""

    basis: Functions

    def __len__(self) -> int:
        return 2 * len(self.basis)

    def evaluate(self, points: Array) -> Array:
        values = self.basis.evaluate(points)
        return np.hstack([values.real, values.imag])

    @property
    def mesh(self) -> Mesh:
        return self.basis.mesh


@dataclass(frozen=True, eq=False, repr=False)
class Joined(Functions):
    """Families and single functions, one after the other."""

    parts: tuple[Functions | Function, ...]

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.parts[0].domain

    def __len__(self) -> int:
        return len(self.scales)

    def evaluate(self, points: Array) -> Array:
        rows = [np.atleast_2d(part.evaluate(points).T) for part in self.parts]
        if len(rows) == 1:
            return rows[0].T
        # With the points along the fast axis, whatever the order of each part.
        found = np.empty((sum(map(len, rows)), len(points)), np.result_type(*rows))
        return np.concatenate(rows, out=found).T

    def combine(self, points: Array, coefficients: Array) -> Array:
        families = [part for part in self.parts if isinstance(part, Functions)]
        if len(families) < len(self.parts):
            return super().combine(points, coefficients)
        shares = np.split(coefficients, np.cumsum(list(map(len, families)))[:-1])

        def summed(x: Array) -> Array:
            return reduce(np.add, (each.combine(x, own) for each, own in zip(families, shares)))

        return in_chunks(summed, points, coefficients.shape[1] * len(families) or 1)

    def on_grid(self, grid: Grid) -> Array:
        return np.column_stack([part.on_grid(grid) for part in self.parts])

    @cached_property
    def mesh(self) -> Mesh:
        return union(part.mesh for part in self.parts)

    @cached_property
    def scales(self) -> Array:
        return np.hstack([p.scales if isinstance(p, Functions) else 1.0 for p in self.parts])


def conjugate(functions: Functions) -> Functions:
    """Return the complex conjugates of the functions."""
    return Parts(functions).linear_combinations(np.kron([[1], [-1j]], np.eye(len(functions))))
