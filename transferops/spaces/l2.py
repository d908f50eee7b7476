"""Weighted L2 spaces, and orthonormal coordinates for a family of functions in one."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..runtime.caching import cached_property
from .callables import as_callable
from .domains import UNIT_INTERVAL, Array, Domain, as_domain
from .families import Family, Joined, Weighted
from .functions import (
    Derived,
    Function,
    FunctionLike,
    as_function,
    combine,
    finite_values,
    mesh_of,
    values_at,
    values_on,
)
from .mesh import COMPARISON_PROBES, refine
from .points import describe, probes
from .quadrature import Grid

_SMALLEST_DENSITY = 1e-300  # the reciprocal of a much smaller value would overflow
_POSITIVITY_PROBES = 256  # points at which a user's density is checked; a cheap test, not a proof
# Two weights are equal if they differ by no more than the errors of quadrature and rounding.
_EQUAL_RTOL, _EQUAL_ATOL = 1e-9, 1e-12

# Rounding in a Gram matrix is about 1e-16 of its norm, so kept directions have six good digits.
CUTOFF = 1e-10


def reciprocal(values: Array) -> Array:
    """Return 1 / values, and 0 where a density vanishes, since such points have no weight."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > _SMALLEST_DENSITY)


def _close(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=_EQUAL_RTOL, atol=_EQUAL_ATOL * np.median(first)))


class L2:
    r"""The space of functions with the inner product :math:`\int \bar f g \rho \, dx`.

    Two spaces are equal if their domains and their weights are.

    Parameters
    ----------
    density : Function, callable, number or Domain
        The weight :math:`\rho`. A domain stands for the weight 1 on it.
    domain : Domain, optional
        The domain, if `density` is not a `Function`. The default is [0, 1].
    name : str, optional
        The name of the weight in formulas and messages.

    Attributes
    ----------
    name : str
        The name of the weight.
    predual : L2 or None
        For a space of densities, L2(1/mu), the space L2(mu) whose `dual` it is.

    Examples
    --------
    >>> space = to.L2(lambda x: 2 * x)
    >>> round(space.inner(lambda x: x, 1), 12)
    0.666666666667
    """

    predual: L2 | None = None

    def __init__(
        self, density: FunctionLike | Domain, domain: Domain | None = None, name: str | None = None
    ) -> None:
        if isinstance(density, Domain):
            domain = density
            density = 1
        domain = domain or getattr(density, "domain", UNIT_INTERVAL)
        density = as_callable(density, as_domain(domain))
        self._density = as_function(density, domain)
        self.name = name or ("ρ" if callable(density) else f"{density:g}")
        # The library names its own densities. They are not tested, since that can be expensive.
        if name is None or not isinstance(self._density, Derived):
            points = probes(self.domain, _POSITIVITY_PROBES)
            values = finite_values(self._density, points)
            is_zero = name is None and not values.any()  # a named one may lie between the probes
            if np.iscomplexobj(values) or values.min() < 0 or is_zero:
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
        if self.name == "1" and _close(self._probe_values, np.ones(1)):
            return self
        space = L2(combine(reciprocal, self._density), name=f"1/{self.name}")
        space.predual = self
        return space

    def inner(self, f: FunctionLike, g: FunctionLike) -> float | complex:
        r"""Return the inner product of two functions.

        Parameters
        ----------
        f : callable or number
            The first function, which is conjugated.
        g : callable or number
            The second function.

        Returns
        -------
        float or complex
            The integral :math:`\int \bar f g \rho \, dx`.
        """
        left, right = (Joined((as_function(each, self.domain),)) for each in (f, g))
        return gram_matrix(self, left, right).item()

    def norm(self, f: FunctionLike) -> float:
        """Return the norm of a function.

        Parameters
        ----------
        f : callable or number
            The function.

        Returns
        -------
        float
            The square root of ``inner(f, f)``.
        """
        f = as_function(f, self.domain)
        return float(np.sqrt(np.real(self.inner(f, f))))

    def _gram(self, left: Family, right: Family) -> Array:
        """Integrate by quadrature. A space with another measure overrides this."""
        if self.predual is not None:
            return gram_matrix(self.predual, lowered(self, left), lowered(self, right))

        def compute(grid: Grid) -> tuple[Array, Array]:
            weights, f, g = weights_on(self, grid), left.on_grid(grid), right.on_grid(grid)
            sizes = np.sqrt(np.outer(weights @ np.abs(f) ** 2, weights @ np.abs(g) ** 2))
            return (f.conj().T * weights) @ g, sizes

        def change(new: tuple[Array, Array], old: tuple[Array, Array]) -> float:
            return float(np.max(np.abs(new[0] - old[0]) * reciprocal(new[1])))

        mesh = mesh_of(self._density) | left.mesh | right.mesh
        return refine(mesh, compute, change).checked("The inner product")[0]

    @cached_property
    def _probe_values(self) -> Array:
        return values_at(self._density, probes(self.domain, COMPARISON_PROBES))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, L2):
            return NotImplemented
        if self._density is other.density:
            return True
        if self.domain != other.domain:
            return False
        if self.predual is not None and other.predual is not None:
            return self.predual == other.predual
        if not _close(self._probe_values, other._probe_values):
            return False
        points = (mesh_of(self._density) | mesh_of(other.density)).comparison_points()
        return _close(values_at(self._density, points), values_at(other.density, points))

    def __hash__(self) -> int:
        return hash(self.domain)

    def __repr__(self) -> str:
        weight = "" if self.name == "1" else f"({self.name})"
        return f"L2{weight} on {self.domain!r}"


def gram_matrix(space: L2, left: Family, right: Family) -> Array:
    """Return the inner products of `left`, conjugated and along the rows, with `right`."""
    return space._gram(left, right)


def weights_on(space: L2, grid: Grid) -> Array:
    """Return the weights of a grid, multiplied by the density of a space."""
    return grid.weights * values_on(space.density, grid)


def probe_values(space: L2) -> Array:
    """Return the density at fixed points, for a quick comparison of spaces."""
    return space._probe_values


def base_of(space: L2) -> L2:
    """Return L2(mu) for a space of densities, L2(1/mu), and otherwise the space itself."""
    return space.predual or space


def lifted(space: L2, functions: Family) -> Family:
    """Map a family from the base of a space into it: for L2(1/mu), multiply it by mu."""
    return functions if space.predual is None else Weighted(functions, space.predual.density)


def lowered(space: L2, functions: Family) -> Family:
    """Map a family from a space into its base, which undoes `lifted`."""
    if space.predual is None:
        return functions
    if isinstance(functions, Weighted) and functions.weight is space.predual.density:
        return functions.basis
    return Weighted(functions, space.density)


def whiten(gram: Array, scales: Array | float = 1.0) -> Array:
    """Return W with ``W.T @ gram @ W = I``, leaving out directions of negligible norm."""
    scales = np.broadcast_to(scales, len(gram))
    scaled = gram / np.outer(scales, scales)
    # Cholesky's factor is far quicker, and serves if the traces prove that nothing is negligible.
    with suppress(np.linalg.LinAlgError), np.errstate(over="ignore"):
        basis = np.linalg.inv(np.linalg.cholesky(scaled)).conj().T
        if CUTOFF * np.trace(scaled).real * np.linalg.norm(basis) ** 2 < 1:
            return basis / scales[:, None]
    values, vectors = np.linalg.eigh(scaled)
    if not values[-1] > 0:
        raise InputError(
            "Every function of the dictionary is zero at the states that the process visits. "
            "Use wider functions, or a domain that fits the data."
        )
    kept = values > CUTOFF * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / scales[:, None]
