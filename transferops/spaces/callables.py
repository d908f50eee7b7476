"""Adapters that let a user's callable, or a sympy expression, take arrays of points.

sympy is imported only if the user has done so.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from inspect import isroutine
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .domains import Array, Domain
from .points import probes

if TYPE_CHECKING:
    from sympy import Basic, Symbol

# A callable of one or two points, or a number that stands for a constant function.
FunctionLike = Callable[..., ArrayLike] | complex

# Trial calls use prime numbers of points, which are unlikely to equal another length by chance.
TRIAL_POINTS = 23
_TRIAL_ROWS, _TRIAL_COLUMNS = 11, 13
TRIAL_TOLERANCE = 1e-9  # two ways of calling a function may differ by rounding only

_POINT_NAMES, _AXIS_NAMES = "xy", "xyz"


def as_callable(f: FunctionLike, domain: Domain, arguments: int = 1) -> FunctionLike:
    """Turn a sympy formula into a NumPy callable or a number, and return anything else as it is.

    Call this before any test such as ``callable(f)``: a symbol is callable, but a sum is not.
    """
    if is_symbolic(f):
        return from_sympy(f, domain, arguments)
    if "sympy" not in sys.modules or not (isroutine(f) or isinstance(f, partial)):
        return f
    formula = f
    trial = np.split(probes(domain, _TRIAL_ROWS * arguments), arguments)
    results = try_call(lambda: np.array([formula(*each) for each in zip(*trial)], dtype=object))
    if isinstance(results, Exception) or results.ndim > 1 or not any(map(is_symbolic, results)):
        return f
    # Calling sympy for each of a million pairs of points would take many minutes.
    with suppress(Exception):
        call = traced(f, domain, arguments)
        expected = [to_number(each) for each in results]
        if np.allclose(call(*trial), expected, rtol=TRIAL_TOLERANCE, equal_nan=True):
            return call
    raise InputError(
        "The function returns sympy objects, but calling it with symbols does not give its "
        "formula. Use sympy.Piecewise in place of `if`, or write it with NumPy's functions."
    )


def vectorized(f: FunctionLike, domain: Domain, arguments: int = 1) -> Callable[..., Array]:
    """Return `f` as a map from lists of points to a list of numbers.

    `f` may be a constant, or may take only single points. It is called on whole arrays only if
    that agrees with single calls, since ``np.max([x, y])`` accepts arrays but gives a wrong result.
    """
    f = as_callable(f, domain, arguments)
    if not callable(f):
        if np.ndim(f) or not np.issubdtype(np.asarray(f).dtype, np.number):
            raise InputError(f"Expected a function or a number, not {type(f).__name__}.")
        return lambda *points: np.full(len(points[0]), np.multiply(f, 1.0))

    def one_by_one(*points: Array) -> Array:
        return np.array([f(*each) for each in zip(*points)]).reshape(len(points[0])) * 1.0

    trial = np.split(probes(domain, TRIAL_POINTS * arguments), arguments)
    single = try_call(one_by_one, *trial)
    for call in _array_calls(f, domain):
        whole = try_call(call, *trial)
        if not isinstance(whole, Exception) and (
            isinstance(single, Exception) or _agree(whole, single)
        ):
            return call
    if isinstance(single, Exception):
        wanted = "one point" if arguments == 1 else "two points"
        raise InputError(
            f"The function must take {wanted} of {domain!r} and return one number, but "
            f"calling it gave {type(single).__name__}: {single}"
        ) from single
    return one_by_one


def tabulated(f: FunctionLike, domain: Domain) -> Callable[[Array, Array], Array]:
    """Return a function of two points as a map from two lists to the table of all their pairs.

    If `f` broadcasts, it gets a column and a row, so what depends on one point is computed once.
    """
    f = as_callable(f, domain, arguments=2)
    pairs = vectorized(f, domain, arguments=2)

    def listed(x: Array, y: Array) -> Array:
        each, every = np.repeat(x, len(y), axis=0), np.concatenate([y] * len(x))
        return pairs(each, every).reshape(len(x), len(y))

    x, y = np.split(probes(domain, _TRIAL_ROWS + _TRIAL_COLUMNS), [_TRIAL_ROWS])
    expected = try_call(listed, x, y)
    for call in _array_calls(f, domain) if callable(f) else ():
        if _agree(try_call(call, x[:, None], y[None]), expected):
            break
    else:
        return listed
    return lambda x, y: call(x[:, None], y[None])


def _array_calls(f: Callable[..., ArrayLike], domain: Domain) -> list[Callable[..., Array]]:
    """Return the ways to call `f` on arrays. On a box, it may take x[..., 0] or x[0] as an axis."""
    box = domain.dimension > 1

    def call(*points: Array, position: int = -1) -> Array:
        shape = np.broadcast_shapes(*(x.shape[: x.ndim - box] for x in points))
        given = ((np.moveaxis(x, -1, 0) if position == 0 else x).copy() for x in points)
        return np.broadcast_to(np.asarray(f(*given)), shape) * 1.0

    return [call, partial(call, position=0)] if box else [call]


def _agree(first: Array | Exception, second: Array | Exception) -> bool:
    if isinstance(first, Exception) or isinstance(second, Exception):
        return False
    return bool(np.allclose(first, second, rtol=TRIAL_TOLERANCE, atol=0, equal_nan=True))


def try_call(call: Callable[..., Array], *points: Array) -> Array | Exception:
    """Return the result of a trial call, or the exception that it raises."""
    try:
        with np.errstate(all="ignore"):  # unlike the warning filters, this is local to the thread
            return call(*points)
    except Exception as error:
        return error


def is_symbolic(value: object) -> bool:
    """Return whether a value is a sympy object, or a sympy function such as ``sympy.exp``."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, (sympy.Basic, sympy.FunctionClass))


def listed_formulas(value: object) -> tuple[Basic, ...]:
    """Return the formulas in a sympy matrix, tuple or expression, and none for any other value."""
    sympy = sys.modules.get("sympy")
    if sympy is None:
        return ()
    if isinstance(value, sympy.Lambda):
        return tuple(sympy.Lambda(value.signature, each) for each in listed_formulas(value.expr))
    if isinstance(value, (sympy.MatrixBase, sympy.Tuple)):
        return tuple(value)
    return (value,) if is_symbolic(value) else ()


def to_number(value: Basic | complex) -> complex:
    """Return a number or a truth value, of sympy or of Python, as a complex number."""
    return complex(bool(value) if getattr(value, "is_Boolean", False) else value)


class Lambdified:
    """An expression as a function of points, with one variable for each coordinate of each."""

    def __init__(self, expression: Basic, variables: Sequence[Symbol], domain: Domain) -> None:
        import sympy

        self._dimension = domain.dimension
        trial = np.split(probes(domain, 2 * len(variables)), len(variables) // domain.dimension)
        for modules in (["scipy", "numpy"], "mpmath"):  # mpmath is slow, but knows more functions
            try:
                call = sympy.lambdify(variables, expression, modules)
                self._call = _elementwise(call) if modules == "mpmath" else call
                self(*trial)
                return
            except Exception as error:
                cause = error
        raise InputError(
            f"The sympy expression {expression} cannot be evaluated as a number ({cause!r}). "
            "Write it with functions that SciPy or mpmath has."
        ) from cause

    def __call__(self, *points: Array) -> Array:
        arrays = [np.asarray(x, dtype=float) for x in points]
        if self._dimension > 1:
            arrays = [x[..., i] for x in arrays for i in range(self._dimension)]
        with np.errstate(all="ignore"):  # a Piecewise evaluates every branch everywhere
            values = np.asarray(self._call(*arrays))
        values = values.astype(complex if np.iscomplexobj(values) else float)
        # Some of SciPy's special functions have a complex type also for real results.
        return values if np.any(values.imag) else values.real


def _elementwise(call: Callable[..., complex]) -> Callable[..., Array]:
    return np.vectorize(lambda *numbers: call(*map(float, numbers)), otypes=[complex])


def from_sympy(f: Basic, domain: Domain, arguments: int) -> Lambdified | complex:
    """Return a sympy object as a function of `arguments` points, or as a number."""
    import sympy
    from sympy.logic.boolalg import Boolean

    count = arguments * domain.dimension
    if isinstance(f, sympy.FunctionClass):
        if count not in f.nargs:
            raise InputError(f"sympy's {f} does not take {count} arguments. Pass an expression.")
        dummies = sympy.symbols(f"t:{count}", real=True)
        f = sympy.Lambda(dummies, f(*dummies))
    if isinstance(f, sympy.Lambda):
        variables, f = list(f.variables), f.expr
        if len(variables) != count:
            raise InputError(
                f"On {domain!r} this Lambda needs {count} variables, one for each coordinate of "
                f"each point, but it has {len(variables)}."
            )
    else:
        variables = _by_name(f, domain, arguments)
    if not isinstance(f, (sympy.Expr, Boolean)) or f.is_Matrix:
        raise InputError(f"A formula must give one number, but this sympy object is {f}.")
    if unknown := sorted(map(str, f.free_symbols - set(variables))):
        raise InputError(
            f"The sympy expression has the unknown symbols {', '.join(unknown)}. On {domain!r} "
            f"its variables are {', '.join(map(str, variables))}. Give parameters values with "
            ".subs, or name the variables with sympy.Lambda."
        )
    # Points are real, and sympy needs to know that to differentiate Abs, for example.
    real = [sympy.Dummy(str(each), real=True) for each in variables]
    call = Lambdified(f.subs(dict(zip(variables, real))).doit(), real, domain)
    return call if f.free_symbols else call(*[probes(domain, 1)[0]] * arguments).item()


def _by_name(expression: Basic, domain: Domain, arguments: int) -> list[Symbol]:
    """Return the variables of a plain expression, in the order of the coordinates."""
    import sympy

    symbols, d = {str(each): each for each in expression.free_symbols}, domain.dimension
    if len(symbols) < len(expression.free_symbols):
        raise InputError(
            f"{expression} has two symbols of one name, with different assumptions. Use only one."
        )
    names = list(_POINT_NAMES[:arguments])
    if d > 1:
        names = [f"{name}{i + 1}" for name in names for i in range(d)]
        if arguments == 1 and d <= len(_AXIS_NAMES) and set(symbols) & set(_AXIS_NAMES):
            names = list(_AXIS_NAMES[:d])
    elif arguments == len(symbols) == 1:
        names = list(symbols)
    return [symbols.get(name, sympy.Symbol(name)) for name in names]


def traced(f: Callable[..., object], domain: Domain, arguments: int) -> Lambdified:
    """Call a Python function with symbols, and return the expression that it builds."""
    import sympy

    d = domain.dimension
    variables = [sympy.Dummy(real=True) for _ in range(arguments * d)]
    points = variables if d == 1 else np.reshape(np.array(variables, object), (arguments, d))
    return Lambdified(sympy.sympify(f(*points), strict=True), variables, domain)
