"""Functions as values."""

from __future__ import annotations

import numbers
import operator
from collections import Counter
from collections.abc import Callable
from functools import cached_property, reduce
from inspect import isroutine
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .callables import find_jumps, grade, sections, vectorized
from .domains import (
    UNIT_INTERVAL,
    Array,
    Domain,
    as_domain,
    describe,
    flatten,
    is_missing,
    same_domain,
)
from .mesh import Mesh, refine, union
from .quadrature import Grid

_ENTRIES = 1 << 18  # values computed at once: enough to hide Python, few enough to stay in cache


def in_chunks(evaluate: Callable[[Array], Array], points: Array, width: int) -> Array:
    """Evaluate piece by piece, where each point needs `width` numbers on the way."""
    rows = max(16, _ENTRIES // width)
    if len(points) <= rows:
        return evaluate(points)
    return np.concatenate([evaluate(points[i : i + rows]) for i in range(0, len(points), rows)])


def answer(evaluate: Callable[[Array], Array], domain: Domain, x: ArrayLike) -> Any:
    points, shape = flatten(domain, x)
    missing = is_missing(points)
    if missing.any():
        known = evaluate(points[~missing])
        values = np.full((len(points), *known.shape[1:]), np.nan, dtype=known.dtype)
        values[~missing] = known
    else:
        values = evaluate(points)
    return values.reshape(shape + values.shape[1:])[()]


def _arithmetic(operation: Callable[..., Any], swap: bool = False) -> Callable[..., Function]:
    def method(self: Function, other: Any) -> Function:
        if isroutine(other) or isinstance(other, np.ufunc):
            other = Function(other, self.domain)
        if not isinstance(other, (Function, numbers.Number)):
            return NotImplemented
        return combine(operation, *((other, self) if swap else (self, other)))

    return method


class Function:
    """A function on a domain: callable, with arithmetic and an integral.

    Parameters
    ----------
    f : callable or number
        It may take arrays or only single points.
    domain : Domain
    breakpoints : sequence of float
        Where f is not smooth. Jumps, and on a line kinks too, are also found unaided.

    Examples
    --------
    >>> f = to.Function(lambda x: x, to.Interval(0, 2))
    >>> round((3 * f**2 + 1).integral(), 12)
    10.0
    """

    def __init__(self, f: Any, domain: Domain = UNIT_INTERVAL, breakpoints: Any = ()) -> None:
        self._domain = as_domain(domain)
        self.evaluate = vectorized(f, self._domain)
        self._declared = Mesh.of(self._domain, breakpoints, None if callable(f) else 0)

    @property
    def domain(self) -> Domain:
        """Where the function is defined."""
        return self._domain

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate at a point or an array of points."""
        return answer(self.evaluate, self.domain, x)

    def integral(self) -> Any:
        """Return the integral over the domain, by quadrature refined until it converges."""

        def both(grid: Grid) -> Array:
            values = self.on_grid(
                grid
            )  # the integral of |f| is the scale that errors are judged on
            return np.array([grid.weights @ values, grid.weights @ np.abs(values)])

        def change(new: Array, old: Array) -> float:
            return float(abs(new[0] - old[0]) / (abs(new[1]) or 1))

        return refine(self.mesh, both, change).checked("The integral")[0].item()

    def on_grid(self, grid: Grid) -> Array:
        return self.finite_values(grid.points)

    def finite_values(self, points: Array) -> Array:
        values = self.evaluate(points)
        bad = np.flatnonzero(~np.isfinite(values))
        if len(bad):
            raise InputError(
                f"The function is {values[bad[0]]} at x = {describe(points[bad[0]])}. "
                f"It must be finite inside {self.domain!r}."
            )
        return values

    @cached_property
    def mesh(self) -> Mesh:
        if self._declared.degree == 0:
            return self._declared
        mesh = self._declared | find_mesh(self.finite_values, self.domain)
        if self.domain.dimension > 1:
            return mesh
        axis, cuts = self.domain.factors[0], mesh.breakpoints[0]
        return mesh | Mesh.of(axis, grade(self.finite_values, axis, cuts))

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, True)
    __pow__, __rpow__ = _arithmetic(operator.pow), _arithmetic(operator.pow, True)

    def __neg__(self) -> Function:
        return combine(operator.neg, self)

    def __abs__(self) -> Function:
        return self.__array_ufunc__(np.abs, "__call__", self)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Function:
        plain = all(isinstance(each, (Function, numbers.Number)) for each in inputs)
        if method != "__call__" or options or not plain:
            return NotImplemented
        result = combine(ufunc, *inputs)
        if ufunc in (np.add, np.subtract, np.multiply, np.true_divide, np.conjugate):
            return result
        # abs, maximum and their like bring kinks of their own, which must be looked for.
        cuts = result.mesh.breakpoints
        return Function(result.evaluate, self.domain, cuts if len(cuts) > 1 else cuts[0])

    def __repr__(self) -> str:
        return f"<Function on {self.domain!r}>"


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
        self.evaluate, self._domain, self._find_mesh, self._nodal = evaluate, domain, mesh, nodal

    @cached_property
    def mesh(self) -> Mesh:
        return self._find_mesh()

    def on_grid(self, grid: Grid) -> Array:
        return self._nodal(grid) if self._nodal else super().on_grid(grid)


class Combination(Derived):
    """An operation applied point by point to functions and numbers."""

    def __init__(self, operation: Callable[..., Any], operands: tuple[Any, ...]) -> None:
        self._operation, self._operands = operation, operands
        super().__init__(
            lambda x: self._fold(lambda f: f.evaluate(x)),
            reduce(same_domain, (f.domain for f in operands if isinstance(f, Function))),
            lambda: union(f.mesh for f in self._steps if not isinstance(f, Combination)).curved(),
            lambda grid: self._fold(lambda f: f.on_grid(grid)),
        )

    @cached_property
    def _steps(self) -> list[Function]:
        """Every function involved, each after its operands. A long sum is too deep to recurse."""
        done: dict[int, Function] = {}
        waiting: list[Function] = [self]
        while waiting:
            operands = getattr(waiting[-1], "_operands", ())
            unmet = [f for f in operands if isinstance(f, Function) and id(f) not in done]
            waiting += unmet
            if not unmet:
                f = waiting.pop()
                done[id(f)] = f
        return list(done.values())

    def _fold(self, evaluate: Callable[[Function], Array]) -> Array:
        uses = Counter(id(each) for f in self._steps for each in getattr(f, "_operands", ()))
        values: dict[int, Array] = {}

        def take(operand: Any) -> Any:
            uses[id(operand)] -= 1
            return (values.get if uses[id(operand)] else values.pop)(id(operand), operand)

        for f in self._steps:
            if isinstance(f, Combination):
                values[id(f)] = f._operation(*map(take, f._operands))
            else:
                values[id(f)] = evaluate(f)
        return values[id(self)]


def combine(operation: Callable[..., Any], *operands: Any) -> Function:
    """Apply an operation point by point to functions and numbers."""
    return Combination(operation, operands)


def as_function(f: Any, domain: Domain) -> Function:
    """Accept a `Function` on this domain, any callable, or a number."""
    if isinstance(f, Function):
        same_domain(f.domain, domain)
        return f
    return Function(f, domain)


def find_mesh(evaluate: Callable[[Array], Array], domain: Domain, witnesses: int = 1) -> Mesh:
    """Look along each axis for the jumps of one function, or of a family."""
    count = 1 if domain.dimension == 1 else 16

    def jumps(i: int) -> Array:
        def along(t: Array) -> Array:
            return evaluate(sections(domain, i, t, count)).reshape(len(t), -1)

        return find_jumps(along, domain.factors[i], max(witnesses, min(count, 2)))

    found = [jumps(i) for i in range(domain.dimension)]
    return Mesh.of(domain, found if len(found) > 1 else found[0])


FunctionLike = Callable[..., Any] | complex
