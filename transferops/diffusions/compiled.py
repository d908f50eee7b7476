"""The compiled loop that walks a diffusion. Importing it loads numba, which is slow."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiled import Array, compile_loop


@compile_loop
def _cell(x: float, low: float, scale: float, count: int) -> tuple[int, int, float]:
    """Return two neighbouring cells, and the position of x between their centres."""
    position = (x - low) * scale - 0.5
    i = max(0, min(int(position), count - 2))
    return i, min(i + 1, count - 1), position - i


@compile_loop
def _bilinear(table: Array, x: tuple[int, int, float], y: tuple[int, int, float], k: int) -> float:
    (i, next_i, s), (j, next_j, t) = x, y
    near = table[i, j, k] + t * (table[i, next_j, k] - table[i, j, k])
    far = table[next_i, j, k] + t * (table[next_i, next_j, k] - table[next_i, j, k])
    return near + s * (far - near)


@compile_loop
def _fold(x: float, low: float, high: float, periodic: float) -> float:
    """Wrap a point around a circle, or mirror it into an interval."""
    if low <= x <= high:
        return x
    if periodic:
        return low + (x - low) % (high - low)
    return max(low, high - abs((x - low) % (2 * (high - low)) - (high - low)))


@compile_loop
def diffuse(
    paths: Array,
    first: int,
    last: int,
    table: Array,
    bounds: Array,
    dt: float,
    substeps: int,
    adaptive: bool,
    rng: np.random.Generator,
) -> None:
    """Continue each path from sample `first` to `last`, with a table of the coefficients."""
    plane, (nx, ny, _) = len(bounds) == 2, table.shape
    (x0, x1, x_wraps), (y0, y1, y_wraps) = bounds[0], bounds[-1]
    x_scale, y_scale, longest = nx / (x1 - x0), ny / (y1 - y0) * plane, dt / substeps
    for path in paths:
        x, y = path[first, 0], path[first, -1]
        for row in range(first + 1, last + 1):
            left = dt
            while left > 1e-6 * longest:  # less is the rounding of the sum of the steps
                i, j = _cell(x, x0, x_scale, nx), _cell(y, y0, y_scale, ny)
                h = min(longest, left, table[i[0], j[0], 5] if adaptive else left)
                left, root = left - h, math.sqrt(h)
                bx, by = _bilinear(table, i, j, 0), _bilinear(table, i, j, 1)
                sxx, syx, syy = _bilinear(table, i, j, 2), 0.0, 0.0
                kick = root * rng.standard_normal()
                u, v = x + bx * h + sxx * kick, y
                if plane:
                    syx, syy = _bilinear(table, i, j, 3), _bilinear(table, i, j, 4)
                    v += by * h + syx * kick + syy * root * rng.standard_normal()
                i = _cell(_fold(u, x0, x1, x_wraps), x0, x_scale, nx)
                j = _cell(_fold(v, y0, y1, y_wraps), y0, y_scale, ny)
                u += (_bilinear(table, i, j, 0) - bx) * h / 2
                v += (_bilinear(table, i, j, 1) - by) * h / 2
                x = _fold(u, x0, x1, x_wraps)
                if plane:
                    # A wall with the normal n pushes along A n, so that no probability slides.
                    v += 0.0 if x_wraps or x == u else (x - u) * syx / sxx
                    y = _fold(v, y0, y1, y_wraps)
                    if y != v and not y_wraps:
                        x = _fold(x + (y - v) * sxx * syx / (syx**2 + syy**2), x0, x1, x_wraps)
            path[row, -1] = y
            path[row, 0] = x
