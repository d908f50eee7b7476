"""Adapters that let a user's callable take arrays of points."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import isroutine

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .domains import Array, Domain
from .points import probes
from .symbolic import from_sympy, is_symbolic, to_number, traced

# A callable of one or two points, or a number that stands for a constant function.
FunctionLike = Callable[..., ArrayLike] | complex

# Trial calls use prime numbers of points, which are unlikely to equal another length by chance.
TRIAL_POINTS = 23
_TRIAL_ROWS, _TRIAL_COLUMNS = 11, 13
TRIAL_TOLERANCE = 1e-9  # two ways of calling a function may differ by rounding only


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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return call(*points)
    except Exception as error:
        return error
