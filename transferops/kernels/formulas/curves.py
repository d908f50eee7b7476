"""The Galerkin matrix of a kernel that jumps, kinks, peaks or has a pole along curves.

Entry (i, j) is the double integral of the kernel against the Lagrange polynomials of nodes i and j,
divided by the weight of node i. For a smooth kernel that is k(x_i, x_j) times the weight of node j,
as in Nyström's method. So the matrix can stand wherever that one does, and its transpose belongs to
the adjoint. Its entries may be negative even if the kernel is not.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...spaces.breakpoints import panel_edges
from ...spaces.domains import Array, Axis
from ...spaces.mesh import Mesh, is_among
from ...spaces.partitions import Cells
from ...spaces.piecewise import lagrange
from ...spaces.quadrature import Grid, gauss_rule
from ...spaces.subdivision import Segments, Subdivision
from .sections import Sections

_SPARE_NODES = 10  # the inner integrals are polynomials of a slightly higher degree than a panel's
_SHORT_PANEL = 1 / 16  # of the axis; a shorter panel gets the absolute tolerance of one this long
_BESIDE = 16  # floating-point numbers between an edge and the sections on its two sides
_CHUNK_ENTRIES = 2**21  # inner integrals that are held at once, before any subdivision
_UNRESOLVED = 0.5  # relative error of a degree, at which its panel is replaced by one average


@dataclass(frozen=True, eq=False)
class KernelCurves:
    """The `Curves` of a kernel, which are known through its rows k(x, .) and columns k(., y).

    `settled` are the sorted breakpoints whose images the kernel's mesh has already, or does not
    need.
    """

    rows: Sections
    columns: Sections
    settled: Array
    _carried: dict[bytes, Array] = field(default_factory=dict)

    @property
    def axis(self) -> Axis:
        return self.rows.axis

    def carry(self, points: Array) -> Array:
        points = points[~is_among(points, self.settled, self.axis)]
        if points.tobytes() not in self._carried:
            found = [each.rough_points(self._beside(points)) for each in {self.rows, self.columns}]
            self._carried[points.tobytes()] = np.concatenate(found)
        return self._carried[points.tobytes()]

    def section_edges(self, x: Array) -> Array:
        found = [panel_edges(each.search(x).run()) for each in {self.rows, self.columns}]
        return np.concatenate([self.rows.beside(x).ravel(), *found])

    def _beside(self, points: Array) -> Array:
        """Return a point just below and one just above each, since the kernel may jump there."""
        axis = self.axis
        step = _BESIDE * np.spacing(max(abs(axis.a), abs(axis.b)))
        both = axis.wrap(np.append(points - step, points + step))
        return both[(both > axis.a) & (both < axis.b)]

    def matrix(self, grid: Grid, symmetric: bool, is_weight: bool) -> Array:
        """Return the matrix. If `is_weight`, dividing its rows by their sums gives the walk's."""
        order = grid.orders[0]
        integrals, grams = self._integrate(grid)
        blocks = integrals.reshape(len(grams), order, len(grams), order)
        if symmetric:
            _symmetrize(blocks)
        if is_weight:
            _prepare_for_walks(blocks, grams)
        integrals /= grid.weights[:, None]
        return integrals

    def _integrate(self, grid: Grid) -> tuple[Array, Array]:
        """Return the double integrals, and each panel's Gram matrix with the degree as weight."""
        panels, order, axis = grid.panels[0], grid.orders[0], self.axis
        # The inner integrals are rough where a curve crosses the edge of a panel.
        crossings = self.columns.rough_points(self._beside(panels.edges), steep=True)
        crossings = Mesh.of(axis, crossings).breakpoints[0]
        edges = np.union1d(panels.edges, crossings[~is_among(crossings, panels.edges, axis)])
        pieces = Cells(axis, edges)
        anchors = np.full(len(pieces), np.nan)
        cells = Segments(panels.locate(pieces.centers), *pieces.corners, anchors)
        tolerances = self.rows.tolerance * np.maximum(
            1, _SHORT_PANEL * axis.length / panels.volumes
        )

        def inner(_: Array, x: Array) -> Array:
            return self.rows.weights(x.ravel(), grid).reshape(*x.shape, len(grid))

        dtype = self.rows.values(grid.points[:1], grid.points[-1:]).dtype
        integrals = np.zeros((len(panels), order, len(grid)), dtype)
        grams = np.zeros((len(panels), order, order), dtype)
        nodes = order + _SPARE_NODES
        chunks = np.arange(len(panels)) * len(cells) * nodes * len(grid)
        chunks = (chunks // (len(panels) * _CHUNK_ENTRIES))[cells.owners]
        for chunk in np.unique(chunks):
            some = cells[chunks == chunk]
            allowed = tolerances[: some.owners.max() + 1]
            for part in Subdivision(inner, axis, some, allowed, nodes, is_cut=True):
                panel = part.cells.owners
                t = (part.points - panels.edges[panel, None]) / panels.volumes[panel, None]
                basis = lagrange(t, order)
                tests = (basis * part.weights[..., None]).swapaxes(1, 2)
                for i, terms in zip(panel, tests @ part.values):
                    integrals[i] += terms
                np.add.at(grams, panel, tests @ (part.values.sum(axis=2, keepdims=True) * basis))
        return integrals.reshape(len(grid), len(grid)), grams


def _symmetrize(blocks: Array) -> None:
    """Take each block from the lighter of its two rows, where it has the smaller error."""
    sizes = np.abs(blocks).sum(axis=(1, 2, 3))
    order = np.argsort(sizes)
    for place, i in enumerate(order):
        heavier = order[place + 1 :]
        blocks[heavier, :, i] = blocks[i][:, heavier].transpose(1, 2, 0)
        blocks[i, :, i] = (blocks[i, :, i] + blocks[i, :, i].T) / 2


def _prepare_for_walks(blocks: Array, grams: Array) -> None:
    """Change the matrix M to S^T M S, where S is the identity on resolved functions.

    The Galerkin matrix of the walk is G^-1 M, with the Gram matrix G for the weight d. A Markov
    chain divides by the row sums D instead. For a narrow kernel that would give oscillating
    functions eigenvalues above 1. With S^T G S = D, both have the same eigenvalues.
    """
    order = blocks.shape[1]
    weights = gauss_rule(order)[1]
    degrees = blocks.sum(axis=(2, 3))
    for i, gram in enumerate(grams):
        if not degrees[i].any():
            continue
        # A degree that polynomials cannot follow may come out negative. Its average cannot.
        change = np.tile(weights, (order, 1))
        if degrees[i].min() > 0:
            roots = np.sqrt(degrees[i])
            values, vectors = np.linalg.eigh(gram / np.outer(roots, roots))
            if values[0] > 1 - _UNRESOLVED:
                change = (vectors / np.sqrt(values)) @ vectors.T * roots / roots[:, None]
                change += (1 - change.sum(axis=1, keepdims=True)) * weights  # keeps constants
        blocks[i] = np.tensordot(change, blocks[i], (0, 0))
        blocks[:, :, i] = blocks[:, :, i] @ change
