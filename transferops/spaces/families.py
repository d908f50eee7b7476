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
from .functions import Derived, Function, evaluate_at, in_chunks, mesh_of, values_at, values_on
from .mesh import Mesh, union
from .quadrature import Grid


class Family(Portable):
    """The k functions on one domain that the library computes with. Users get its `front`.

    Its methods take m points of shape ``(m,)`` or ``(m, d)`` that are already checked and wrapped,
    and give values of shape ``(m, k)``. Coefficients have one row for each function, and one column
    for each linear combination.
    """

    domain: Domain

    def __len__(self) -> int:
        raise NotImplementedError

    def evaluate(self, points: Array) -> Array:
        """Evaluate every function."""
        raise NotImplementedError

    @property
    def mesh(self) -> Mesh:
        """The breakpoints and the smoothness of the functions, for quadrature."""
        return Mesh.of(self.domain)

    @property
    def scales(self) -> Array:
        """The approximate size of each function, so that a cut-off treats all of them equally."""
        return np.ones(len(self))

    def on_grid(self, grid: Grid) -> Array:
        """Evaluate every function at the nodes of a grid."""
        return self.evaluate(grid.points)

    def combine(self, points: Array, coefficients: Array) -> Array:
        """Evaluate linear combinations, without holding every function's values at once."""
        return in_chunks(lambda x: self.evaluate(x) @ coefficients, points, len(self))

    def linear_combinations(self, coefficients: Array) -> Family:
        """Return linear combinations of the functions."""
        return Span(self, coefficients)

    @cached_property
    def front(self) -> Functions:
        """These functions as users get them."""
        front = Functions()
        front._family = self
        return front

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate at a user's points, with the functions along the last axis."""
        return evaluate_at(self.evaluate, self.domain, x)

    @overload
    def __getitem__(self, index: int) -> Function: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> Family: ...
    def __getitem__(self, index: int | slice | Sequence[int] | Array) -> Function | Family:
        chosen = np.arange(len(self))[index]
        selection = np.equal.outer(np.arange(len(self)), np.ravel(chosen)) * 1.0
        part = self.linear_combinations(selection)
        return part if np.ndim(chosen) else Member(part)

    def __iter__(self) -> Iterator[Function]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self)} functions on {self.domain!r}>"


class Functions(Portable):
    """A family of k functions on one domain, such as eigenfunctions.

    Calling it on m points gives an array of shape ``(m, k)``. ``family[i]`` is one `Function`,
    and a slice or a list of indices is a smaller family.
    """

    _family: Family

    @property
    def domain(self) -> Domain:
        """Where the functions are defined."""
        return self._family.domain

    def __len__(self) -> int:
        return len(self._family)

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
        return self._family(x)

    @overload
    def __getitem__(self, index: int) -> Function: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> Functions: ...
    def __getitem__(self, index: int | slice | Sequence[int] | Array) -> Function | Functions:
        part = self._family[index]
        return part if isinstance(part, Function) else part.front

    def __iter__(self) -> Iterator[Function]:
        return iter(self._family)

    def __repr__(self) -> str:
        return repr(self._family)


class Member(Derived):
    """The only function of a family of length 1."""

    def __init__(self, family: Family) -> None:
        self._family = family
        super().__init__(
            lambda x: family.evaluate(x)[:, 0],
            family.domain,
            lambda: family.mesh,
            lambda grid: family.on_grid(grid)[:, 0],
        )


def family_of(functions: Functions | Member) -> Family:
    """Return the family behind the functions that a user holds."""
    return functions._family


@dataclass(frozen=True, eq=False, repr=False)
class Singleton(Family):
    """The family of one function."""

    function: Function

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.function.domain

    def __len__(self) -> int:
        return 1

    def evaluate(self, points: Array) -> Array:
        return values_at(self.function, points)[:, None]

    def on_grid(self, grid: Grid) -> Array:
        return values_on(self.function, grid)[:, None]

    @property
    def mesh(self) -> Mesh:
        return mesh_of(self.function)


class Dependent(Family):
    """A family that is built on another, its `basis`."""

    basis: Family

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.basis.domain


@dataclass(frozen=True, eq=False, repr=False)
class Span(Dependent):
    """Linear combinations of a family: function j is ``sum_i coefficients[i, j] * basis[i]``."""

    basis: Family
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

    def linear_combinations(self, coefficients: Array) -> Family:
        return Span(self.basis, self.coefficients @ coefficients)


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(Dependent):
    """Every function of a family times one `weight`."""

    basis: Family
    weight: Function

    def __len__(self) -> int:
        return len(self.basis)

    def evaluate(self, points: Array) -> Array:
        return self.basis.evaluate(points) * values_at(self.weight, points)[:, None]

    def on_grid(self, grid: Grid) -> Array:
        return self.basis.on_grid(grid) * values_on(self.weight, grid)[:, None]

    @property
    def mesh(self) -> Mesh:
        return (self.basis.mesh | mesh_of(self.weight)).without_degree()

    def linear_combinations(self, coefficients: Array) -> Family:
        return Weighted(self.basis.linear_combinations(coefficients), self.weight)


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Dependent):
    """The real parts of a family, then its imaginary parts."""

    basis: Family

    def __len__(self) -> int:
        return 2 * len(self.basis)

    def evaluate(self, points: Array) -> Array:
        values = self.basis.evaluate(points)
        return np.hstack([values.real, values.imag])

    @property
    def mesh(self) -> Mesh:
        return self.basis.mesh


@dataclass(frozen=True, eq=False, repr=False)
class Joined(Family):
    """Families and single functions, one after the other."""

    parts: tuple[Family | Function, ...]

    @cached_property
    def _families(self) -> list[Family]:
        return [Singleton(part) if isinstance(part, Function) else part for part in self.parts]

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.parts[0].domain

    def __len__(self) -> int:
        return len(self.scales)

    def evaluate(self, points: Array) -> Array:
        rows = [family.evaluate(points).T for family in self._families]
        if len(rows) == 1:
            return rows[0].T
        # With the points along the fast axis, whatever the order of each part.
        found = np.empty((sum(map(len, rows)), len(points)), np.result_type(*rows))
        return np.concatenate(rows, out=found).T

    def combine(self, points: Array, coefficients: Array) -> Array:
        if any(isinstance(part, Function) for part in self.parts):
            return super().combine(points, coefficients)
        families = self._families
        shares = np.split(coefficients, np.cumsum(list(map(len, families)))[:-1])

        def summed(x: Array) -> Array:
            return reduce(np.add, (each.combine(x, own) for each, own in zip(families, shares)))

        return in_chunks(summed, points, coefficients.shape[1] * len(families) or 1)

    def on_grid(self, grid: Grid) -> Array:
        return np.column_stack([family.on_grid(grid) for family in self._families])

    @cached_property
    def mesh(self) -> Mesh:
        return union(family.mesh for family in self._families)

    @cached_property
    def scales(self) -> Array:
        return np.hstack([family.scales for family in self._families])


def conjugate(functions: Family) -> Family:
    """Return the complex conjugates of the functions."""
    return Parts(functions).linear_combinations(np.kron([[1], [-1j]], np.eye(len(functions))))
