"""Random walks of a kernel with curves, by interpolation between the quantiles of its rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..runtime.progress import Progress
from ..spaces.domains import Array
from ..spaces.partitions import Cells
from ..spaces.subdivision import Segments, Subdivision
from .bivariate import BivariateFunction
from .formulas.curves import KernelCurves
from .markov_chain import check_degrees

_CELLS = 512  # each has a row at both of its ends
_INSET = 1e-6  # of a cell; its rows lie this far inside, on the right side of a jump
_SCAN, _TOLERANCE = 16, 1e-7  # of the subdivision of a row, whose nodes become its bins
_STEEPEST = 16  # quantiles that move faster than this times x lie on two sides of a gap
_COMPILED_STEPS = 100_000  # about as many as Python takes while numba loads
_BATCH = 1 << 16  # steps drawn at once; between batches, Ctrl-C is noticed


class QuantileSampler:
    """Draws a step as a quantile of p(x, .), interpolated linearly between two nearby rows.

    The quantiles move with the curves, so a step stays inside a band with straight edges, however
    thin it is. Otherwise the error is of second order in the distance between the rows.
    """

    def __init__(self, weight: BivariateFunction) -> None:
        mesh, axis = weight.mesh, weight.domain.factors[0]
        self._axis, self._edges = axis, mesh.cells(_CELLS)[0].edges
        self._rows = x = Cells(axis, self._edges).spread(np.array([_INSET, 1 - _INSET]))
        sections = [
            s for c in mesh.curves if isinstance(c, KernelCurves) for s in (c.rows, c.columns)
        ]
        scan = Cells.cut(axis, sections[0].breakpoints, max(_SCAN, *(s.scan for s in sections)))
        # On a circle, steps are counted from the opposite point, so that none crosses the seam.
        cuts = [np.tile(scan.edges, (len(x), 1)), x]
        cuts += [axis.wrap(x + axis.length / 2)] if axis.periodic else []
        cells = Segments.between(np.sort(np.column_stack(cuts)))
        bins = []
        for part in Subdivision(
            lambda i, y: weight.broadcast(x[i, None], y), axis, cells, _TOLERANCE
        ):
            found, masses = part.cells, part.values * part.weights
            widths = (
                part.weights * ((found.upper - found.lower) / part.weights.sum(axis=1))[:, None]
            )
            middles = found.lower[:, None] + widths.cumsum(axis=1) - widths / 2
            owners = np.broadcast_to(found.owners[:, None], masses.shape)
            steps = axis.difference(middles, x[owners]) - widths / 2
            bins.append([each[masses > 0] for each in (owners, steps, widths, masses)])
        owners, steps, widths, masses = map(np.concatenate, zip(*bins))
        order = np.lexsort((steps, owners))
        shares = (masses / check_degrees(np.bincount(owners, masses, len(x)), x)[owners])[order]
        # The distribution functions of all rows, one after the other: that of row i ends at i + 1.
        firsts = np.searchsorted(owners[order], np.arange(1, len(x)))
        parts = [
            i + np.minimum(part.cumsum(), 1) for i, part in enumerate(np.split(shares, firsts))
        ]
        levels = np.concatenate([[0], *parts])
        levels[np.append(firsts, -1)] = np.arange(1, len(x) + 1)
        self._table = levels, steps[order], widths[order]

    def walk(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        """Return one path from each start. Compiled or not, the same seed gives the same paths."""
        advance = _compiled_advance() if len(starts) * steps >= _COMPILED_STEPS else _advance
        paths = np.empty((len(starts), steps + 1))
        paths[:, 0] = starts
        length = max(1, _BATCH // len(starts))
        with Progress("Walking", steps) as progress:
            for done in range(0, steps, length):
                uniform = rng.random((len(starts), min(length, steps - done), 2))
                paths[:, done + 1 : done + 1 + length] = advance(
                    paths[:, done].copy(),
                    uniform,
                    self._edges,
                    self._rows,
                    *self._table,
                    self._axis.periodic,
                )
                progress.show(done)
        return paths


@cache
def _compiled_advance() -> Callable[..., Array]:
    from ..runtime.compiled import compile_loop

    return compile_loop(_advance)


def _advance(
    starts: Array,
    uniform: Array,
    edges: Array,
    rows: Array,
    levels: Array,
    steps: Array,
    widths: Array,
    periodic: bool,
) -> Array:
    """Walk from each start. Bin k of the rows holds the steps from ``steps[k]``, `widths` long."""
    states, quantiles = np.empty(uniform.shape[:2]), np.empty(2)
    a, b, inner = edges[0], edges[-1], edges[1:-1]
    for walker, x in enumerate(starts):
        for step in range(uniform.shape[1]):
            row = 2 * np.searchsorted(inner, x, side="right")
            for side in range(2):
                level = row + side + uniform[walker, step, 0] * (1 - 1e-12)
                k = np.searchsorted(levels, level, side="right") - 1
                quantiles[side] = steps[k] + widths[k] * (level - levels[k]) / (
                    levels[k + 1] - levels[k]
                )
            distance, change = rows[row + 1] - rows[row], quantiles[1] - quantiles[0]
            t = (x - rows[row]) / distance
            if abs(change) <= _STEEPEST * max(distance, (b - a) / _CELLS):
                x += quantiles[0] + t * change
            else:
                side = int(uniform[walker, step, 1] < t)
                x = rows[row + side] + quantiles[side]
            states[walker, step] = x = a + (x - a) % (b - a) if periodic else min(max(x, a), b)
    return states
