"""Users' callables: making them take arrays, and finding where they are rough."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from .domains import Array, Axis, Domain, columns, from_columns, probes
from .partitions import Cells
from .quadrature import gauss_rule


def vectorized(f: Any, domain: Domain, arguments: int = 1) -> Callable[..., Array]:
    """Return `f` as a map from lists of points to a list of numbers.

    `f` may be a constant, or may take only single points. It is called on whole arrays only if
    that agrees with single calls, since ``np.max([x, y])`` takes arrays and answers wrongly.
    """
    if not callable(f):
        if np.ndim(f) or not np.issubdtype(np.asarray(f).dtype, np.number):
            raise InputError(f"Expected a function or a number, not {type(f).__name__}.")
        return lambda *points: np.full(len(points[0]), f * 1.0)

    def one_by_one(*points: Array) -> Array:
        return np.array([f(*each) for each in zip(*points)]).reshape(len(points[0])) * 1.0

    trial = np.split(probes(domain, 23 * arguments), arguments)
    single = attempt(one_by_one, *trial)
    for call in _array_calls(f, domain):
        whole = attempt(call, *trial)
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


def tabulated(f: Any, domain: Domain) -> Callable[[Array, Array], Array]:
    """Return a function of two points as a map from two lists to the table of all their pairs.

    If `f` broadcasts, it gets a column and a row, so what depends on one point is computed once.
    """
    pairs = vectorized(f, domain, arguments=2)

    def listed(x: Array, y: Array) -> Array:
        each, every = np.repeat(x, len(y), axis=0), np.concatenate([y] * len(x))
        return pairs(each, every).reshape(len(x), len(y))

    x, y = np.split(probes(domain, 24), [11])
    expected = attempt(listed, x, y)
    for call in _array_calls(f, domain):
        if _agree(attempt(call, x[:, None], y[None]), expected):
            break
    else:
        return listed
    return lambda x, y: call(x[:, None], y[None])


def _array_calls(f: Any, domain: Domain) -> list[Callable[..., Array]]:
    """Return the ways to call `f` on arrays. On a box, it may take x[..., 0] or x[0] as an axis."""
    box = domain.dimension > 1

    def call(*points: Array, position: int = -1) -> Array:
        shape = np.broadcast_shapes(*(x.shape[: x.ndim - box] for x in points))
        given = (np.moveaxis(x, -1, position).copy() for x in points)
        return np.broadcast_to(np.asarray(f(*given)), shape) * 1.0

    return [call, partial(call, position=0)] if box else [call]


def _agree(first: Array | Exception, second: Array | Exception) -> bool:
    if isinstance(first, Exception) or isinstance(second, Exception):
        return False
    return bool(np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True))


def attempt(call: Callable[..., Array], *points: Array) -> Array | Exception:
    """Return what a trial call gives, or what it raises."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return call(*points)
    except Exception as error:
        return error


def sections(domain: Domain, i: int, t: Array, count: int) -> Array:
    """Return `count` probe points for each t, with coordinate i replaced by t."""
    coordinates = [np.tile(x, len(t)) for x in columns(probes(domain, 2 * count)[count:])]
    coordinates[i] = np.repeat(t, count)
    return from_columns(coordinates)


def find_jumps(g: Callable[[Array], Array], axis: Axis, witnesses: int = 1) -> Array:
    """Return the points where at least `witnesses` of the columns of g(t) jump.

    Halving an interval divides a smooth function's second difference by four, and leaves a jump's
    as it is. Asking for two witnesses passes over jumps along curves.
    """

    def bend(lower: Array, upper: Array) -> Array:
        low, middle, high = np.split(g(np.concatenate([lower, (lower + upper) / 2, upper])), 3)
        return np.sort(np.abs(low - 2 * middle + high), axis=1)[:, -witnesses]

    inset = 1e-11 * axis.length
    edges = np.linspace(axis.a + inset, axis.b - inset, 510)
    floor = 1e-10 * np.abs(g(edges[::8])).max()
    lower, upper = edges[:-1], edges[1:]
    size = np.zeros(len(lower))
    for _ in range(46):
        parent, size = size, bend(lower, upper)
        # The half that holds a jump keeps it whole, whichever side of the middle it was on.
        keep = np.flatnonzero((size > floor) & (size > 0.6 * parent))[:2048]
        if not len(keep):
            return np.empty(0)
        lower, upper, size = lower[keep], upper[keep], np.tile(size[keep], 2)
        found, middle = upper, (lower + upper) / 2
        lower, upper = np.concatenate([lower, middle]), np.concatenate([middle, upper])
    found = np.unique(found[(found > edges[0] + inset) & (found < edges[-1] - inset)])
    tidy = np.array([float(f"{x:.12g}") for x in found])
    return np.where(np.abs(tidy - found) < 1e-15 * max(abs(axis.a), abs(axis.b)), tidy, found)


def grade(g: Callable[[Array], Array], axis: Axis, breakpoints: Array, start: int = 2) -> Array:
    """Return more breakpoints, closing in on the kinks and spikes of a function of one variable.

    What is smooth after `start` halvings is left to plain refinement.
    """
    nodes, weights = gauss_rule(12)
    tail = np.polynomial.legendre.legvander(2 * nodes - 1, 11)[:, -2:] * weights[:, None]
    lower, upper = Cells.cut(axis, breakpoints, 16).corners
    cuts: list[Array] = []
    scale = 0.0
    for depth in range(40):
        values = g((lower[:, None] + (upper - lower)[:, None] * nodes).ravel()).reshape(-1, 12)
        scale = scale or np.abs(values).max()
        rough = np.abs(values @ tail).max(axis=1) * (upper - lower) > 1e-13 * scale * axis.length
        lower, upper = lower[rough], upper[rough]
        if not 0 < len(lower) <= 64:
            break
        if depth >= start:
            cuts += [lower, upper]
        middle = (lower + upper) / 2
        lower, upper = np.concatenate([lower, middle]), np.concatenate([middle, upper])
    added = np.unique(np.concatenate([np.empty(0), *cuts]))
    return added if len(added) <= 128 else np.empty(0)


def best_cuts(g: Callable[[Array], Array], axis: Axis, nodes: int = 48) -> Array:
    """Return up to three cuts with which so many Gauss nodes integrate the columns of g(t) best.

    A rule converges slowly if a steep flank lies in the middle of a panel, and fast if at its end.
    """
    edges = np.linspace(axis.a, axis.b, 17)

    def integrals(lower: Array, upper: Array, order: int) -> Array:
        t, weights = gauss_rule(order)
        values = g((lower[:, None] + (upper - lower)[:, None] * t).ravel())
        return (upper - lower)[:, None] * (weights @ values.reshape(len(lower), order, -1))

    pieces = integrals(edges[:-1], edges[1:], 16)
    exact = np.cumsum(np.vstack([0 * pieces[0], pieces]), axis=0)
    i, j = np.triu_indices(len(edges), 1)
    best, least = [], np.inf
    for count in range(4):
        errors = np.zeros((len(edges), len(edges)))
        if count:
            found = integrals(edges[i], edges[j], nodes // (count + 1))
            errors[i, j] = np.linalg.norm(found - exact[j] + exact[i], axis=1)
        else:
            errors[0, -1] = np.linalg.norm(integrals(edges[:1], edges[-1:], nodes) - exact[-1])
        for cuts in itertools.combinations(range(1, 16), count):
            error = errors[(0, *cuts), (*cuts, 16)].sum()
            if error < least:
                best, least = list(cuts), error
        if least <= 1e-11 * np.linalg.norm(exact[-1]):
            break
    return edges[best]
