"""Searches for the jumps, kinks and steep parts of a function, where panels should end."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from .domains import Array, Axis, Domain
from .mesh import Mesh
from .points import columns, from_columns, lie_in, probes
from .quadrature import gauss_rule
from .subdivision import TOLERANCE, Segments, Subdivision, largest

# The search for jumps. Tolerances are relative to the axis or to the largest value.
_SCAN_POINTS = 510  # gives a prime number of intervals, whose edges avoid round numbers
_END_MARGIN = 1e-11  # the function is not evaluated at the ends, where it may have a pole
_SMALLEST_JUMP = 1e-10  # smaller second differences are taken as rounding
_BISECTIONS = 46  # narrows an interval of the scan to the spacing of floating-point numbers
_JUMP_RATIO = 0.6  # halving multiplies a second difference by 1 at a jump, by about 0.5 at a kink
_MAX_CANDIDATES = 2048  # bounds the work for a function that is rough everywhere
_ROUNDING = 1e-15  # a jump this close to a short decimal number is placed at that number
_BOX_SECTIONS = 16  # on a box, the number of lines along each axis that are searched

# Panels around the rough points of a function on a line.
SCAN_CELLS = 32  # their nodes are at most 1/500 of the axis apart
_SCAN_SHIFT = float(np.exp(-1))  # of a cell; a jump exactly on an edge would not be seen
_MAX_GRADED_CUTS = 256  # more would leave too few nodes for each panel
RADII = 3.0 ** -np.arange(1, 29)  # the distances of graded cuts, relative to the axis
SHORTEST_PANEL = 2e-12  # a mesh treats closer edges as equal
_GRADING_TOLERANCE = 1e-11  # grading ends where the function is this close to a cubic polynomial
_WITHOUT_CUBICS = np.poly(3.0 ** -np.arange(4))[::-1]  # a filter for values at the radii

# The choice of cuts on a box.
_INITIAL_PANELS = 16  # the equal panels whose edges are candidates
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
    return snapped(np.unique(found[(found > edges[0] + inset) & (found < edges[-1] - inset)]), axis)


def snapped(found: Array, axis: Axis) -> Array:
    """Move points that differ from short decimal numbers only by rounding onto those."""
    rounded = np.array([float(f"{x:.12g}") for x in found])
    return np.where(
        np.abs(rounded - found) < _ROUNDING * max(abs(axis.a), abs(axis.b)), rounded, found
    )


def scan_edges(axis: Axis, breakpoints: Array, count: int = SCAN_CELLS) -> Array:
    """Return the edges of cells for a search: the breakpoints, and no other round numbers."""
    inner = axis.a + axis.length * (np.arange(count) + _SCAN_SHIFT) / count
    return np.unique(np.concatenate([[axis.a, axis.b], inner, breakpoints]))


def singular_points(search: Subdivision) -> tuple[Array, Array]:
    """Return the jumps, kinks and poles that a search found, and the functions that have them."""
    cut = Segments.join(search.cut)
    return cut.upper, cut.owners


def steep_parts(search: Subdivision, pieces: int) -> tuple[Array, Array]:
    """Return points that cut the steep cells into pieces, and the functions that need them."""
    halved = Segments.join(search.halved)
    halved = halved[np.isnan(halved.anchors)]
    points = halved.spread(np.linspace(0, 1, pieces + 1))[0]
    return points.ravel(), np.repeat(halved.owners, pieces + 1)


def graded_points(search: Subdivision, shortest: float = SHORTEST_PANEL) -> tuple[Array, float]:
    """Return points that approach the singularities geometrically, as far as these need it.

    Also return the strongest exponent a of a pole r^-a among them, or 0.
    """
    cells, length = Segments.join(search.graded), search.axis.length
    if not len(cells):
        return np.empty(0), 0.0
    reach = (cells.lower + cells.upper - 2 * cells.anchors)[:, None]
    radii = length * RADII[: np.sum(shortest < RADII) + len(_WITHOUT_CUBICS) - 1]
    radii = radii[radii > np.spacing(np.abs(cells.anchors).max())]
    points = cells.anchors[:, None] + np.sign(reach) * np.minimum(radii, np.abs(reach))
    with np.errstate(all="ignore"):
        values = search.f(cells.owners, points)
        windows = np.lib.stride_tricks.sliding_window_view(values, len(_WITHOUT_CUBICS), axis=1)
        misfits = largest(windows @ _WITHOUT_CUBICS, 2)
        exponents = np.nan_to_num(np.log(misfits[:, -1] / misfits[:, -2]) / np.log(3), posinf=0)
    rough = misfits * length > _GRADING_TOLERANCE * search.totals[cells.owners, None]
    radii = radii[: rough.shape[1]]
    rough &= radii < np.abs(reach)
    needed = np.logical_or.accumulate(rough[:, ::-1], axis=1)[:, ::-1]
    points = search.axis.wrap((cells.anchors[:, None] + np.sign(reach) * radii)[needed])
    return points[lie_in(search.axis, points)], float((exponents * rough[:, -1]).max(initial=0))


def search_line(
    g: Callable[[Array], Array], axis: Axis, edges: Array, tolerance: float = TOLERANCE
) -> Subdivision:
    """Search one function, which may have several components, in the cells between the edges."""

    def f(_: Array, points: Array) -> Array:
        values = g(points.ravel())
        return values.reshape(points.shape + values.shape[1:])

    return Subdivision(f, axis, Segments.between(edges[None]), tolerance).run()


def graded_breakpoints(g: Callable[[Array], Array], axis: Axis, breakpoints: Array) -> Array:
    """Return the kinks of a function on a line, and more points towards its peaks and poles."""
    return panel_edges(search_line(g, axis, scan_edges(axis, breakpoints)))


def panel_edges(search: Subdivision) -> Array:
    """Return edges between which the functions are smooth, unless there would be too many."""
    # Panels have about half as many nodes as the cells of the search, so they are half as long.
    smooth = np.append(steep_parts(search, 4)[0], graded_points(search)[0])
    singular = snapped(singular_points(search)[0], search.axis)
    for edges in (np.append(singular, smooth), singular):
        edges = Mesh.of(search.axis, edges).breakpoints[0]
        if len(edges) <= _MAX_GRADED_CUTS and not search.is_noisy:
            return edges
    return np.empty(0)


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

    return Mesh.of(domain, [jumps(i) for i in range(domain.dimension)])
