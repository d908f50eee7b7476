"""The search for the places where a formula of two points is not smooth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...spaces.breakpoints import (
    RADII,
    SCAN_CELLS,
    SHORTEST_PANEL,
    best_cuts,
    find_mesh,
    graded_points,
    panel_edges,
    scan_edges,
    search_line,
    sections,
    singular_points,
    snapped,
    steep_parts,
)
from ...spaces.domains import Array, Axis, Domain
from ...spaces.l2 import reciprocal
from ...spaces.mesh import Mesh, carry_along
from ...spaces.partitions import Cells
from ...spaces.points import probes
from ...spaces.subdivision import Segments, Subdivision
from .curves import KernelCurves
from .sections import Sections

# The values for arrays that broadcast, or the table for two lists of points.
Kernel = Callable[[Array, Array], Array]

# The search runs along sections, with x or y fixed.
_SECTIONS = 12  # evenly spread sections, in addition to those through small features
_SHARED_BY = 3  # sections with one rough point; on a symmetric curve it is in a row and a column
_SECTION_SHIFT = 1e-6  # relative to the axis; small enough to stay inside a small block
_SAME_PLACE = 1e-11  # relative to the axis; a weak kink is located no better
_BESIDE_DIAGONAL = 1e-9  # a cell that ends there shows a thin band, but does not hide its middle
_MAX_PIVOTS, _PIVOT_TOLERANCE = 8, 1e-9  # bound the cross approximation that finds small features
_FLOW_PROBES, _FLOW_MIXTURES = 96, 6  # on a box, a small sketch of the two-step flow picks the cuts

# Differences of this order at such short steps show only rounding, about 50 times enlarged.
_NOISE_ROWS, _NOISE_STEP, _NOISE_ORDER = 32, 1e-7 / np.pi, 6

_RIDGE_RATIO = 3  # all sections of a ridge have so many times the steep places of a typical one
_WIDE_RIDGE = 1 / 250  # relative to the axis; plain quadrature resolves a ridge this wide
_TINY_DEGREE = 1e-6  # relative to the largest

# Kernels with curves.
_SCANS = (3, 24, 192)  # cells from which a section's search may start; the fewest that see it all
_SAME_INTEGRAL = 1e-9
# The integrals of sections this close differ from a straight line only by rounding.
_ROUNDING_SHIFT, _ROUNDING_MARGIN = 1e-10 * np.pi, 300
_FLANKS = np.array([-2.4, -0.9, 0, 0.9, 2.4])  # times the shortest steep cell at the diagonal
# The search for rough points of the degrees: its cells, and its multiple of the tolerance.
_DEGREE_CELLS, _DEGREE_MARGIN = 3, 10
_SHORTEST_CURVED_PANEL = 1e-8  # in a shorter one, the rounding of x is felt
_MOST_TURN_SEARCHES = 4  # each comes about a hundred times closer to a corner
_TURN_SHIFT, _SAME_CURVE = 1e-12, 1e-5  # after this shift in x, a curve moves less than this in y
# A degree has a zero if it falls by this factor between two of the graded radii.
_ZERO_PROBES, _ZERO_DECAY = [7, 9], 0.7
_SMALLEST_DEGREE = 1e-11  # relative; a smaller one near a zero has few correct digits
_ZERO_TOLERANCE = 1e-9  # what the panels that are nearest to a zero allow
_LOGARITHM_OF_ZERO = -700.0
_RANGE_PROBES, _LARGEST_RANGE = 64, 6.0  # within a panel, the degree's logarithm changes this much
_MOST_RANGE_CUTS = 100


def line_mesh(values: Kernel, declared: Mesh, scan: Array, table: Array, symmetric: bool) -> Mesh:
    """Return the mesh of a formula on a line, given its table at the points `scan`."""
    axis = declared.domain.factors[0]
    shifts = _SECTION_SHIFT * axis.length * np.array([1, math.e, -math.pi])
    # Shifted copies of the sections through a small block make its jumps appear often enough.
    starts, ends = (
        np.append(scan[:_SECTIONS], np.clip(scan[pivots, None] + shifts, axis.a, axis.b))
        for pivots in _pivots(table)
    )
    rounding = _rounding_of(values, axis, scan, table)
    search = _search_sections(values, declared, starts, ends[: 0 if symmetric else None], rounding)
    if search.diverges[: len(starts)].any():
        raise InputError(
            f"At x = {starts[search.diverges.argmax()]:.6g} the formula is infinite for some y, "
            "and its integral over y diverges. A pole must be weaker than 1 / distance."
        )
    if search.is_noisy:
        return declared
    points, owners = singular_points(search)
    fixed = _is_shared(axis.wrap(points), owners, axis)
    breakpoints = snapped(axis.wrap(points[fixed]), axis)
    if fixed.all() and (
        not _has_ridge(search) or _needs_positive_weights(search, table, symmetric)
    ):
        cuts = breakpoints if _has_ridge(search) else np.append(breakpoints, panel_edges(search))
        unresolved = _unresolved(graded_points(search)[1], SHORTEST_PANEL)
        return replace(declared | Mesh.of(axis, cuts), unresolved=unresolved)
    seam = np.abs(axis.difference(breakpoints, axis.a)) < _SAME_PLACE * axis.length
    mesh = declared | Mesh.of(axis, breakpoints)
    finest = Sections(values, axis, mesh.breakpoints[0], _SCANS[-1], rounding)
    rows = columns = _adapted(finest, starts)
    if not symmetric:
        columns = _adapted(replace(finest, values=lambda y, x: values(x, y)), ends)
    return _curved_mesh(mesh, rows, columns, has_ends=not axis.periodic or bool(seam.any()))


def _rounding_of(values: Kernel, axis: Axis, scan: Array, table: Array) -> float:
    """Measure the relative noise of large values. A formula such as 1 - cos(x - y) loses digits."""
    x = scan[:_NOISE_ROWS]
    y = scan[np.abs(table[:_NOISE_ROWS] * (x[:, None] != scan)).argmax(axis=1)]
    nearby = y[:, None] + _NOISE_STEP * axis.length * np.arange(2 * _NOISE_ORDER)
    found = values(x[:, None], np.minimum(nearby, axis.b))
    with np.errstate(all="ignore"):
        noise = np.abs(np.diff(found, _NOISE_ORDER)).max(axis=1) / np.abs(found).max(axis=1)
    return float(np.median(np.nan_to_num(noise, posinf=0)))


def _search_sections(
    values: Kernel, declared: Mesh, starts: Array, ends: Array, rounding: float
) -> Subdivision:
    """Search the rows through `starts` and the columns through `ends`."""
    axis, through = declared.domain.factors[0], np.append(starts, ends)
    edges = scan_edges(axis, declared.breakpoints[0], SCAN_CELLS)
    if axis.periodic:  # one cell spans the seam, so that a jump there is seen
        edges = np.append(edges[1:-1], edges[1] + axis.length)
    # Every other section is cut beside the diagonal. The rest would show a weak kink on it.
    extra = np.where(np.arange(len(through)) % 2, through + _BESIDE_DIAGONAL * axis.length, -np.inf)
    extra = np.clip(extra, edges[0], edges[-1])
    cells = Segments.between(np.sort(np.column_stack([np.tile(edges, (len(extra), 1)), extra])))

    def f(i: Array, points: Array) -> Array:
        is_row, points = i < len(starts), axis.wrap(points)
        rows = values(through[i[is_row], None], points[is_row])
        found = np.empty(points.shape, rows.dtype)
        found[is_row], found[~is_row] = rows, values(points[~is_row], through[i[~is_row], None])
        return found

    return Subdivision(f, axis, cells, rounding=rounding).run()


def _is_shared(points: Array, owners: Array, axis: Axis) -> Array:
    """Say for each point whether several sections have it."""
    order = np.argsort(points)
    places = np.empty(len(points), np.intp)
    places[order] = np.cumsum(np.diff(points[order], prepend=-np.inf) > _SAME_PLACE * axis.length)
    return np.bincount(np.unique([places, owners], axis=1)[0])[places] >= _SHARED_BY


def _has_ridge(search: Subdivision) -> bool:
    """Say whether the sections are steep in different places, unlike those through a peak."""
    middles, owners = (each[1::3] for each in steep_parts(search, 2))
    counts = np.unique(owners, return_counts=True)[1]
    return bool(len(counts) and len(np.unique(middles)) > _RIDGE_RATIO * np.median(counts))


def _needs_positive_weights(search: Subdivision, table: Array, symmetric: bool) -> bool:
    """Say whether a ridge is better served by plain quadrature, which is slower.

    Its weights are positive, so it is exact also where the invariant density is tiny.
    """
    table = np.abs(table)
    width = table.sum() / max(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(table)
    degrees = table.sum(axis=1)
    steep, shortest = Segments.join(search.halved), np.ones(len(search.totals))
    np.minimum.at(shortest, steep.owners, (steep.upper - steep.lower) / search.axis.length)
    is_wide = min(width, np.median(shortest) / 2) > _WIDE_RIDGE
    return bool(is_wide and (not symmetric or degrees.min() < _TINY_DEGREE * degrees.max()))


def _unresolved(exponent: float, shortest: float) -> float:
    """Return the ratio of the squared norms of r^-a below and above a distance."""
    if exponent <= 0:
        return 0.0
    share = shortest ** max(1 - 2 * exponent, 0)
    return share / (1 - share) if share < 1 else math.inf


def _adapted(finest: Sections, through: Array) -> Sections:
    """Measure a kernel's ridge, noise and sizes, and find the coarsest scan that sees all of it."""
    axis = finest.axis
    through = np.append(through[:_SECTIONS], through[_SECTIONS:][:_MAX_PIVOTS])
    steep = Segments.join(replace(finest, scan=_SCANS[1]).search(through).run().halved)
    x = through[steep.owners]
    steep = steep[np.isnan(steep.anchors) & ((steep.lower == x) | (steep.upper == x))]
    if len(np.unique(steep.owners)) > len(through) / 2:
        finest = replace(finest, offsets=tuple(_FLANKS * (steep.upper - steep.lower).min()))
    expected = finest.integrals(through)
    size = np.abs(expected).max()
    nearby = through[:_SECTIONS] + _ROUNDING_SHIFT * axis.length * np.array([[-1], [1]])
    around = replace(finest, scan=_SCANS[1]).integrals(nearby.ravel()).reshape(2, -1).mean(axis=0)
    rounding = np.mean(np.abs(around - expected[:_SECTIONS])) / (size or 1)
    finest = replace(
        finest, tolerance=max(finest.tolerance, finest.rounding, _ROUNDING_MARGIN * rounding)
    )
    candidates = (replace(finest, scan=scan) for scan in _SCANS[:-1])
    agree = (
        c
        for c in candidates
        if max(abs(c.integrals(through) - expected)) <= max(_SAME_INTEGRAL, finest.rounding) * size
    )
    chosen, x = next(agree, finest), Cells.regular(axis, _RANGE_PROBES).centers
    totals = np.maximum(chosen.search(x).run().totals, np.exp(_LOGARITHM_OF_ZERO - 1))
    return replace(chosen, sizes=(x, np.log(totals)))


def _curved_mesh(mesh: Mesh, rows: Sections, columns: Sections, has_ends: bool) -> Mesh:
    """Add the points at which the images of smooth functions are rough.

    The curves carry the ends and the breakpoints to such points. Others lie where a curve turns or
    ends, and show in the degrees.
    """
    axis, symmetric = rows.axis, rows is columns
    seeds = np.append(mesh.breakpoints[0], [axis.a, axis.b] if has_ends else ())
    flanks = rows.beside(seeds).ravel()
    known = np.append(carry_along([KernelCurves(rows, columns, np.empty(0))], axis, seeds), flanks)
    rows, search = _search_degree(rows, known)
    columns, other = (rows, search) if symmetric else _search_degree(columns, known)
    searches = [each for each in dict.fromkeys([search, other]) if not each.is_noisy]
    seeds = np.concatenate([seeds, *(snapped(singular_points(s)[0], axis) for s in searches)])
    graded = [graded_points(each, _SHORTEST_CURVED_PANEL) for each in searches]
    cuts = [
        carry_along([KernelCurves(rows, columns, np.empty(0))], axis, seeds),
        known,
        _range_cuts(rows),
        *(steep_parts(each, 2)[0] for each in searches),
        *(points for points, _ in graded),
    ]
    mesh |= Mesh.of(axis, np.concatenate(cuts))
    exponent = max((exponent for _, exponent in graded), default=0)
    return replace(
        mesh,
        curves=(KernelCurves(rows, columns, mesh.breakpoints[0]),),
        unresolved=_unresolved(exponent, _SHORTEST_CURVED_PANEL),
    )


def _search_degree(sections: Sections, cuts: Array) -> tuple[Sections, Subdivision]:
    """Search the integrals of the sections. Return these too, with more breakpoints if needed.

    Where a curve turns, the two points at which a section crosses it meet. Shortly before that, the
    scan loses sight of the part between them, unless a cell ends there.
    """
    axis, edges = sections.axis, scan_edges(sections.axis, cuts, _DEGREE_CELLS)

    def factors(y: Array) -> Array:
        return np.stack([np.ones(y.shape), np.cos(2 * np.pi * (y - axis.a) / axis.length + 1)])

    for _ in range(_MOST_TURN_SEARCHES):
        integrals = partial(sections.integrals, factors=factors)
        search = search_line(integrals, axis, edges, _DEGREE_MARGIN * sections.tolerance)
        middles = _vanishing_parts(sections, singular_points(search)[0])
        if not len(middles):
            break
        sections = replace(sections, breakpoints=np.union1d(sections.breakpoints, middles))
    return sections, search


def _vanishing_parts(sections: Sections, x: Array) -> Array:
    """Return the middle of each short part of a section that is seen on only one side of an x."""
    if not len(x):
        return x
    axis = sections.axis
    sides = np.clip(np.add.outer(x, _TURN_SHIFT * axis.length * np.array([-1, 1])), axis.a, axis.b)
    points, owners = singular_points(sections.search(sides.ravel()).run())
    middles = []
    for i in range(len(x)):
        fewer, more = sorted((np.sort(points[owners == 2 * i + side]) for side in (0, 1)), key=len)
        lost = more[
            np.abs(more[:, None] - fewer).min(axis=1, initial=np.inf) > _SAME_CURVE * axis.length
        ]
        for lower, upper in zip(lost[::2], lost[1::2]):
            is_cut = np.any((lower < sections.breakpoints) & (sections.breakpoints < upper))
            middles += [] if is_cut else [(lower + upper) / 2]
    return np.array(middles)


def zeros_of_degree(degrees: Callable[[Array], Array], mesh: Mesh) -> Mesh:
    """Return panels that are graded towards the ends and breakpoints at which a degree is zero."""
    axis = mesh.domain.factors[0]
    radii = axis.length * RADII[RADII > _SMALLEST_DEGREE]
    edges = mesh.cells(1)[0].edges
    points = np.vstack([edges[:-1, None] + radii, edges[1:, None] - radii])
    points = axis.wrap(points)
    inside = (axis.a < points) & (points < axis.b)
    usable = inside[:, _ZERO_PROBES].all(axis=1)
    points, inside = points[usable], inside[usable]
    outer, inner = degrees(points[:, _ZERO_PROBES].ravel()).reshape(-1, 2).T
    found = points[inside & (inner < _ZERO_DECAY * outer)[:, None]]
    sizes = degrees(found)
    graded = Mesh.of(axis, found[sizes > _SMALLEST_DEGREE * sizes.max(initial=0)])
    return replace(graded, tolerance=_ZERO_TOLERANCE if len(found) else 0)


def _range_cuts(rows: Sections) -> Array:
    """Return cuts between which a positive degree changes little enough to be interpolated."""
    if rows.sizes is None or rows.sizes[1].min() <= _LOGARITHM_OF_ZERO:
        return np.empty(0)
    x, logarithms = rows.sizes
    travelled = np.append(0, np.cumsum(np.abs(np.diff(logarithms))))
    count = min(int(travelled[-1] / _LARGEST_RANGE), _MOST_RANGE_CUTS)
    return np.interp(np.linspace(0, travelled[-1], count + 2)[1:-1], travelled, x)


def _pivots(table: Array) -> tuple[list[int], list[int]]:
    """Return some rows and columns that differ most, and so cross the table's small features."""
    mix = np.cos(np.arange(len(table)))
    kinds = [
        np.unique(np.einsum("ij,j->i", t, mix), return_index=True)[1] for t in (table, table.T)
    ]
    if max(map(len, kinds)) <= len(table) // 2:  # a step function: take each distinct one
        return list(kinds[0]), list(kinds[1])
    rows, columns, floor = [], [], _PIVOT_TOLERANCE * np.abs(table).max()
    table, work = table.real + table.imag, np.empty(table.shape)
    for _ in range(_MAX_PIVOTS):
        i, j = divmod(int(np.abs(table, out=work).argmax()), len(table))
        if abs(table[i, j]) <= floor:
            break
        rows.append(i)
        columns.append(j)
        table -= np.outer(table[:, j], table[i] / table[i, j], out=work)
    return rows, columns


def box_mesh(table: Kernel, declared: Mesh) -> Mesh:
    """Return the mesh of a formula on a box, where only jumps across an axis are found."""
    domain = declared.domain
    few = probes(domain, _SHARED_BY)
    mesh = declared | find_mesh(
        lambda x: np.hstack([table(x, few), table(few, x).T]), domain, _SHARED_BY
    )
    if domain.dimension > 2:  # an axis has too few nodes to share between panels
        return mesh
    flows = (partial(_two_steps, table, domain, i) for i in range(domain.dimension))
    return replace(mesh, hints=tuple(map(best_cuts, flows, domain.factors)))


def _two_steps(table: Kernel, domain: Domain, i: int, t: Array) -> Array:
    """Sketch the flow through points along one axis, which is what the nodes have to integrate."""
    others, x = probes(domain, _FLOW_PROBES), sections(domain, i, t, 2)
    into, out = table(others, x).T, table(x, others)
    mix = np.cos(np.outer(np.arange(len(others)) ** 1.5, range(_FLOW_MIXTURES)))
    onward = out @ mix * reciprocal(np.abs(out).sum(axis=1, keepdims=True))
    return ((into @ mix)[:, :, None] * onward[:, None]).reshape(len(t), -1)
