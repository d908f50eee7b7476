"""Functions on a domain, with arithmetic and integrals.

The library itself reads a `Function` with `values_at`, `values_on` and `mesh_of`.
"""

from __future__ import annotations

import numbers
import operator
from collections import Counter
from collections.abc import Callable
from functools import partial, reduce
from inspect import isroutine

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..portable import Portable
from ..runtime.caching import cached_property
from .breakpoints import find_mesh, graded_breakpoints
from .callables import FunctionLike as FunctionLike
from .callables import as_callable, is_symbolic, vectorized
from .domains import UNIT_INTERVAL, Array, Domain, as_domain, same_domain
from .mesh import Breakpoints, Mesh, refine, union
from .points import describe, flatten, is_missing
from .quadrature import Grid

# Values computed at once: enough to make Python's overhead small, few enough to stay in the cache.
_CHUNK_ENTRIES = 1 << 18
_MIN_CHUNK_POINTS = 16  # keeps the overhead small for very large families too


def in_chunks(evaluate: Callable[[Array], Array], points: Array, width: int) -> Array:
    """Evaluate in chunks of points, given that each point needs `width` intermediate values."""
    rows = max(_MIN_CHUNK_POINTS, _CHUNK_ENTRIES // width)
    if len(points) <= rows:
        return evaluate(points)
    return np.concatenate([evaluate(points[i : i + rows]) for i in range(0, len(points), rows)])


def evaluate_at(evaluate: Callable[[Array], Array], domain: Domain, x: ArrayLike) -> Array:
    """Evaluate at a user's points of any shape. Missing points give NaN."""
    points, shape = flatten(domain, x)
    missing = is_missing(points)
    if missing.any():
        known = evaluate(points[~missing])
        values = np.full((len(points), *known.shape[1:]), np.nan, dtype=known.dtype)
        values[~missing] = known
    else:
        values = evaluate(points)
    return values.reshape(shape + values.shape[1:])[()]


def _arithmetic(operation: Callable[..., Array], swap: bool = False) -> Callable[..., Function]:
    def method(self: Function, other: FunctionLike) -> Function:
        if isroutine(other) or isinstance(other, np.ufunc) or is_symbolic(other):
            other = Function(other, self.domain)
        if not isinstance(other, (Function, numbers.Number)):
            return NotImplemented
        return combine(operation, *((other, self) if swap else (self, other)))

    return method


class Function(Portable):
    """A function on a domain: callable, with arithmetic and an integral.

    Parameters
    ----------
    f : callable, number or sympy expression
        The function, which may take arrays or only single points. A number is a constant function.
        On a box, the symbols of an expression are x1, x2, ..., or x, y and z.
    domain : Domain, optional
        Where the function is defined. The default is [0, 1].
    breakpoints : sequence of float, optional
        Points where f is not smooth; on a `Box`, one list for each axis. Jumps, and on a line also
        kinks, are detected automatically as well.

    Examples
    --------
    >>> f = to.Function(lambda x: x, to.Interval(0, 2))
    >>> round((3 * f**2 + 1).integral(), 12)
    10.0
    """

    def __init__(
        self, f: FunctionLike, domain: Domain = UNIT_INTERVAL, breakpoints: Breakpoints = ()
    ) -> None:
        self._domain = as_domain(domain)
        f = as_callable(f, self._domain)
        self._evaluate = vectorized(f, self._domain)
        self._declared = Mesh.of(self._domain, breakpoints, None if callable(f) else 0)

    @property
    def domain(self) -> Domain:
        """Where the function is defined."""
        return self._domain

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate at a point or an array of points.

        Parameters
        ----------
        x : array_like
            Points. On a box, the last axis holds the coordinates.

        Returns
        -------
        ndarray or scalar
            One value for each point. A NaN point gives NaN.
        """
        return evaluate_at(self._evaluate, self.domain, x)

    def integral(self) -> float | complex:
        """Return the integral over the domain.

        The quadrature is refined until it converges, and a warning is issued if it does not.

        Returns
        -------
        float or complex
            The integral.
        """

        def both(grid: Grid) -> Array:
            # The error is measured relative to the integral of |f|.
            values = self._on_grid(grid)
            return np.array([grid.weights @ values, grid.weights @ np.abs(values)])

        def change(new: Array, old: Array) -> float:
            return float(abs(new[0] - old[0]) / (abs(new[1]) or 1))

        return refine(self._mesh, both, change).checked("The integral")[0].item()

    def _on_grid(self, grid: Grid) -> Array:
        return finite_values(self, grid.points)

    @cached_property
    def _mesh(self) -> Mesh:
        if self._declared.degree == 0:
            return self._declared
        values = partial(finite_values, self)
        mesh = self._declared | find_mesh(values, self.domain)
        if self.domain.dimension > 1:
            return mesh
        axis, cuts = self.domain.factors[0], mesh.breakpoints[0]
        return mesh | Mesh.of(axis, graded_breakpoints(values, axis, cuts))

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, True)
    __pow__, __rpow__ = _arithmetic(operator.pow), _arithmetic(operator.pow, True)

    def __neg__(self) -> Function:
        return combine(operator.neg, self)

    def __abs__(self) -> Function:
        return self.__array_ufunc__(np.abs, "__call__", self)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> Function:
        plain = all(isinstance(each, (Function, numbers.Number)) for each in inputs)
        if method != "__call__" or options or not plain:
            return NotImplemented
        result = combine(ufunc, *inputs)
        if ufunc in (np.add, np.subtract, np.multiply, np.true_divide, np.conjugate):
            return result
        # Functions such as abs and maximum add new kinks, so the search must be repeated.
        return Function(result._evaluate, self.domain, result._mesh.breakpoints)

    def __repr__(self) -> str:
        return f"<Function on {self.domain!r}>"


def values_at(f: Function, points: Array) -> Array:
    """Evaluate at m points of shape ``(m,)`` or ``(m, d)``, already checked and wrapped."""
    return f._evaluate(points)


def values_on(f: Function, grid: Grid) -> Array:
    """Evaluate at the nodes of a grid. A density gives the values that are invariant there."""
    return f._on_grid(grid)


def mesh_of(f: Function) -> Mesh:
    """Return the breakpoints and the smoothness of a function, for quadrature."""
    return f._mesh


def finite_values(f: Function, points: Array) -> Array:
    """Evaluate as `values_at` does, and raise an error if a value is not finite."""
    values = values_at(f, points)
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        raise InputError(
            f"The function is {values[bad[0]]} at x = {describe(points[bad[0]])}. "
            f"It must be finite inside {f.domain!r}."
        )
    return values


class Derived(Function):
    """A function that the library built, and whose mesh it therefore knows.

    `nodal` gives the values on a grid. A density uses it to be exactly invariant there.
    """

    def __init__(
        self,
        evaluate: Callable[[Array], Array],
        domain: Domain,
        mesh: Callable[[], Mesh],
        nodal: Callable[[Grid], Array] | None = None,
    ) -> None:
        self._evaluate, self._domain = evaluate, domain
        self._find_mesh, self._nodal = mesh, nodal

    @cached_property
    def _mesh(self) -> Mesh:
        return self._find_mesh()

    def _on_grid(self, grid: Grid) -> Array:
        return self._nodal(grid) if self._nodal else super()._on_grid(grid)


class Combination(Derived):
    """An operation applied point by point to functions and numbers."""

    def __init__(self, operation: Callable[..., Array], operands: tuple[object, ...]) -> None:
        self._operation, self._operands = operation, operands
        super().__init__(
            lambda x: self._fold(lambda f: f._evaluate(x)),
            reduce(same_domain, (f.domain for f in operands if isinstance(f, Function))),
            lambda: union(
                f._mesh for f in self._steps if not isinstance(f, Combination)
            ).without_degree(),
            lambda grid: self._fold(lambda f: f._on_grid(grid)),
        )

    @cached_property
    def _steps(self) -> list[Function]:
        """All functions in topological order. A long sum would be too deep for recursion."""
        done: dict[int, Function] = {}
        waiting: list[Function] = [self]
        while waiting:
            operands = _operands_of(waiting[-1])
            pending = [f for f in operands if isinstance(f, Function) and id(f) not in done]
            waiting += pending
            if not pending:
                f = waiting.pop()
                done[id(f)] = f
        return list(done.values())

    def _fold(self, evaluate: Callable[[Function], Array]) -> Array:
        uses = Counter(id(each) for f in self._steps for each in _operands_of(f))
        values: dict[int, Array] = {}

        def take(operand: object) -> object:
            """Return the value of an operand, and release it after its last use."""
            if not isinstance(operand, Function):
                return operand
            uses[id(operand)] -= 1
            return values[id(operand)] if uses[id(operand)] else values.pop(id(operand))

        for f in self._steps:
            if isinstance(f, Combination):
                values[id(f)] = f._operation(*map(take, f._operands))
            else:
                values[id(f)] = evaluate(f)
        return values[id(self)]


def _operands_of(f: Function) -> tuple[object, ...]:
    return f._operands if isinstance(f, Combination) else ()


def combine(operation: Callable[..., Array], *operands: object) -> Function:
    """Apply an operation point by point to functions and numbers."""
    return Combination(operation, operands)


def as_function(f: FunctionLike, domain: Domain) -> Function:
    """Accept a `Function` on this domain, any callable, or a number."""
    if isinstance(f, Function):
        same_domain(f.domain, domain)
        return f
    return Function(f, domain)
