"""Searches for the jumps, kinks and steep parts of a function, where panels should end."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from .domains import Array, Axis, Domain, columns, from_columns, probes
from .mesh import Mesh
from .partitions import Cells
from .quadrature import gauss_rule

# The search for jumps. Tolerances are relative to the axis or to the largest value.
_SCAN_POINTS = 510  # gives a prime number of intervals, whose edges avoid round numbers
_END_MARGIN = 1e-11  # the function is not evaluated at the ends, where it may have a pole
_SMALLEST_JUMP = 1e-10  # smaller second differences are taken as rounding
_BISECTIONS = 46  # narrows an interval of the scan to the spacing of floating-point numbers
_JUMP_RATIO = 0.6  # halving multiplies a second difference by 1 at a jump, by about 0.5 at a kink
_MAX_CANDIDATES = 2048  # bounds the work for a function that is rough everywhere
_ROUNDING = 1e-15  # a jump this close to a short decimal number is placed at that number
_BOX_SECTIONS = 16  # on a box, the number of lines along each axis that are searched

# Graded panels around kinks and peaks.
_INITIAL_PANELS = 16  # the equal panels from which both grading and the choice of cuts start
_GRADING_ORDER = 12  # nodes per panel; the last two Legendre coefficients estimate the error
_GRADING_TOLERANCE = 1e-13  # a panel's share of the error at which it counts as smooth
_MAX_GRADING_DEPTH = 40  # narrower panels would have edges that a mesh treats as equal
_MAX_ROUGH_PANELS = 64  # with more, the roughness is not local and grading does not help
_MAX_GRADED_CUTS = 128  # more would leave too few nodes for each panel

# The choice of cuts on a box.
_MAX_CUTS = 3  # the nodes of an axis are shared between its panels
_REFERENCE_ORDER = 16  # nodes per initial panel, for the integrals that count as exact
_CUT_TOLERANCE = 1e-11  # at this relative error no further cut is needed


def sections(domain: Domain, i: int, t: Array, count: int) -> Array:
    """Return `count` probe points for each t, with coordinate i replaced by t."""
    coordinates = [np.tile(x, len(t)) for x in columns(probes(domain, 2 * count)[count:])]
    coordinates[i] = np.repeat(t, count)
    return from_columns(coordinates)


def find_jumps(g: Callable[[Array], Array], axis: Axis, min_columns: int = 1) -> Array:
    """Return the points where at least `min_columns` of the columns of g(t) jump.

    Halving an interval divides the second difference of a smooth function by four, but leaves that
    of a jump unchanged. Requiring two columns ignores jumps along curves.
    """

    def second_difference(lower: Array, upper: Array) -> Array:
        low, middle, high = np.split(g(np.concatenate([lower, (lower + upper) / 2, upper])), 3)
        return np.sort(np.abs(low - 2 * middle + high), axis=1)[:, -min_columns]

    inset = _END_MARGIN * axis.length
    edges = np.linspace(axis.a + inset, axis.b - inset, _SCAN_POINTS)
    threshold = _SMALLEST_JUMP * np.abs(g(edges[::8])).max()
    lower, upper = edges[:-1], edges[1:]
    size = np.zeros(len(lower))
    for _ in range(_BISECTIONS):
        parent, size = size, second_difference(lower, upper)
        # The half that contains a jump has the same second difference as the whole interval.
        keep = np.flatnonzero((size > threshold) & (size > _JUMP_RATIO * parent))[:_MAX_CANDIDATES]
        if not len(keep):
            return np.empty(0)
        lower, upper, size = lower[keep], upper[keep], np.tile(size[keep], 2)
        found, middle = upper, (lower + upper) / 2
        lower, upper = np.concatenate([lower, middle]), np.concatenate([middle, upper])
    found = np.unique(found[(found > edges[0] + inset) & (found < edges[-1] - inset)])
    rounded = np.array([float(f"{x:.12g}") for x in found])
    return np.where(
        np.abs(rounded - found) < _ROUNDING * max(abs(axis.a), abs(axis.b)), rounded, found
    )


def graded_breakpoints(
    g: Callable[[Array], Array], axis: Axis, breakpoints: Array, start: int = 2
) -> Array:
    """Return breakpoints that become denser towards the kinks and peaks of a function on a line.

    Parts that are smooth after `start` halvings are left to uniform refinement.
    """
    nodes, weights = gauss_rule(_GRADING_ORDER)
    tail = (
        np.polynomial.legendre.legvander(2 * nodes - 1, _GRADING_ORDER - 1)[:, -2:]
        * weights[:, None]
    )
    lower, upper = Cells.cut(axis, breakpoints, _INITIAL_PANELS).corners
    cuts: list[Array] = []
    scale = 0.0
    for depth in range(_MAX_GRADING_DEPTH):
        points = lower[:, None] + (upper - lower)[:, None] * nodes
        values = g(points.ravel()).reshape(-1, _GRADING_ORDER)
        scale = scale or np.abs(values).max()
        errors = np.abs(values @ tail).max(axis=1) * (upper - lower)
        rough = errors > _GRADING_TOLERANCE * scale * axis.length
        lower, upper = lower[rough], upper[rough]
        if not 0 < len(lower) <= _MAX_ROUGH_PANELS:
            break
        if depth >= start:
            cuts += [lower, upper]
        middle = (lower + upper) / 2
        lower, upper = np.concatenate([lower, middle]), np.concatenate([middle, upper])
    added = np.unique(np.concatenate([np.empty(0), *cuts]))
    return added if len(added) <= _MAX_GRADED_CUTS else np.empty(0)


def best_cuts(g: Callable[[Array], Array], axis: Axis, nodes: int = 48) -> Array:
    """Return the few cuts with which `nodes` Gauss nodes integrate the columns of g(t) best.

    A rule converges slowly if a steep slope lies in the middle of a panel, and quickly if it lies
    at the end of one.
    """
    edges = np.linspace(axis.a, axis.b, _INITIAL_PANELS + 1)

    def integrals(lower: Array, upper: Array, order: int) -> Array:
        t, weights = gauss_rule(order)
        values = g((lower[:, None] + (upper - lower)[:, None] * t).ravel())
        return (upper - lower)[:, None] * (weights @ values.reshape(len(lower), order, -1))

    pieces = integrals(edges[:-1], edges[1:], _REFERENCE_ORDER)
    exact = np.cumsum(np.vstack([0 * pieces[0], pieces]), axis=0)
    i, j = np.triu_indices(len(edges), 1)
    best, least = [], np.inf
    for count in range(_MAX_CUTS + 1):
        errors = np.zeros((len(edges), len(edges)))
        if count:
            found = integrals(edges[i], edges[j], nodes // (count + 1))
            errors[i, j] = np.linalg.norm(found - exact[j] + exact[i], axis=1)
        else:
            errors[0, -1] = np.linalg.norm(integrals(edges[:1], edges[-1:], nodes) - exact[-1])
        for cuts in itertools.combinations(range(1, _INITIAL_PANELS), count):
            error = errors[(0, *cuts), (*cuts, _INITIAL_PANELS)].sum()
            if error < least:
                best, least = list(cuts), error
        if least <= _CUT_TOLERANCE * np.linalg.norm(exact[-1]):
            break
    return edges[best]


def find_mesh(evaluate: Callable[[Array], Array], domain: Domain, min_columns: int = 1) -> Mesh:
    """Search along each axis for the jumps of one function, or of a family."""
    count = 1 if domain.dimension == 1 else _BOX_SECTIONS

    def jumps(i: int) -> Array:
        def along(t: Array) -> Array:
            return evaluate(sections(domain, i, t, count)).reshape(len(t), -1)

        return find_jumps(along, domain.factors[i], max(min_columns, min(count, 2)))

    found = [jumps(i) for i in range(domain.dimension)]
    return Mesh.of(domain, found if len(found) > 1 else found[0])
