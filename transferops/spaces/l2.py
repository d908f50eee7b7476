"""Weighted L2 spaces."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from .domains import UNIT_INTERVAL, Array, Domain, describe, probes
from .function_sets import Functions, Joined, Weighted
from .functions import Function, as_function, combine
from .mesh import refine
from .quadrature import Grid


def reciprocal(values: Array) -> Array:
    """Return 1 / values, and 0 where a density vanishes: nothing there counts."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-300)


def _close(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=1e-9, atol=1e-12 * np.median(first)))


class L2:
    r"""The space of functions with the inner product :math:`\int \bar f g \rho \, dx`.

    Two spaces are equal if their domains and their weights are.

    Parameters
    ----------
    density : Function, callable, number or Domain
        The weight :math:`\rho`. A domain stands for the weight 1 on it.
    domain : Domain, optional
        Needed if `density` is no `Function`; the default is [0, 1].
    name : str, optional
        What to call the weight in formulas and messages.

    Examples
    --------
    >>> space = to.L2(lambda x: 2 * x)
    >>> round(space.inner(lambda x: x, 1), 12)
    0.666666666667
    """

    # On a space of densities, L2(1/mu), this is L2(mu).
    predual: L2 | None = None

    def __init__(self, density: Any, domain: Domain | None = None, name: str | None = None) -> None:
        if isinstance(density, Domain):
            density, domain = 1, density
        domain = domain or getattr(density, "domain", UNIT_INTERVAL)
        self._density = as_function(density, domain)
        self.name = name or ("ρ" if callable(density) else f"{density:g}")
        if name is None:
            points = probes(self.domain, 256)
            values = self._density.finite_values(points)
            if np.iscomplexobj(values) or values.min() < 0 or values.max() == 0:
                worst = values.argmin()
                raise InputError(
                    f"A density must be positive, but this one is {values[worst]:.6g} at "
                    f"x = {describe(points[worst])}."
                )

    @property
    def density(self) -> Function:
        """The weight."""
        return self._density

    @property
    def domain(self) -> Domain:
        """Where the functions are defined."""
        return self._density.domain

    @cached_property
    def dual(self) -> L2:
        r"""The space with weight :math:`1/\rho`, dual to this one in the unweighted pairing."""
        if self.predual is not None:
            return self.predual
        if self.name == "1":
            return self
        space = L2(combine(reciprocal, self._density), name=f"1/{self.name}")
        space.predual = self
        return space

    def inner(self, f: Any, g: Any) -> Any:
        """Return the inner product of two callables. It is linear in the second."""
        f, g = (Joined((as_function(each, self.domain),)) for each in (f, g))
        return self.gram(f, g).item()

    def norm(self, f: Any) -> float:
        """Return the norm of a callable."""
        f = as_function(f, self.domain)
        return float(np.sqrt(np.real(self.inner(f, f))))

    def weights_on(self, grid: Grid) -> Array:
        return grid.weights * self._density.on_grid(grid)

    def gram(self, left: Functions, right: Functions) -> Array:
        if self.predual is not None:
            return self.predual.gram(self.lower(left), self.lower(right))

        def compute(grid: Grid) -> tuple[Array, Array]:
            weights, f, g = self.weights_on(grid), left.on_grid(grid), right.on_grid(grid)
            sizes = np.sqrt(np.outer(weights @ np.abs(f) ** 2, weights @ np.abs(g) ** 2))
            return (f.conj().T * weights) @ g, sizes

        def change(new: tuple[Array, Array], old: tuple[Array, Array]) -> float:
            return float(np.max(np.abs(new[0] - old[0]) * reciprocal(new[1])))

        mesh = self._density.mesh | left.mesh | right.mesh
        return refine(mesh, compute, change).checked("The inner product")[0]

    def lift(self, functions: Functions) -> Functions:
        """Bring a dictionary into this space: a space of densities multiplies it by mu."""
        return functions if self.predual is None else Weighted(functions, self.predual.density)

    def lower(self, functions: Functions) -> Functions:
        """Undo `lift`."""
        if self.predual is None:
            return functions
        if isinstance(functions, Weighted) and functions.weight is self.predual.density:
            return functions.basis
        return Weighted(functions, self.density)

    @property
    def base(self) -> L2:
        """The space that `lower` leads to."""
        return self.predual or self

    @cached_property
    def _fingerprint(self) -> Array:
        return self._density.evaluate(probes(self.domain, 257))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, L2):
            return NotImplemented
        if self._density is other._density:
            return True
        if self.domain != other.domain:
            return False
        if self.predual is not None and other.predual is not None:
            return self.predual == other.predual
        if not _close(self._fingerprint, other._fingerprint):
            return False
        points = (self._density.mesh | other._density.mesh).witnesses()
        return _close(self._density.evaluate(points), other._density.evaluate(points))

    def __hash__(self) -> int:
        return hash(self.domain)

    def __repr__(self) -> str:
        weight = "" if self.name == "1" else f"({self.name})"
        return f"L2{weight} on {self.domain!r}"
