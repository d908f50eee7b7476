"""The loops that numba compiles. Import this module only when the work pays for loading numba."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
_BATCH = 1024  # points located at once; they stay in the first-level cache


def _compiled(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache: compile anew in each process
        return numba.njit(**options)(function)


@intrinsic(prefer_literal=True)
def _add_powers(  # type: ignore[no-untyped-def]
    typing_context, table, start, weight, u, v, rows, columns
):
    """``table[start + i * columns + j] += weight * u**i * v**j``, a row at a time.

    numba does not vectorise loops this short, so each row is written as one LLVM vector, which
    LLVM then fits to whatever processor it finds.
    """
    if not (isinstance(rows, types.IntegerLiteral) and isinstance(columns, types.IntegerLiteral)):
        return None
    width = columns.literal_value
    vector = ir.VectorType(ir.DoubleType(), width)
    lanes = ir.VectorType(ir.IntType(32), width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def repeated(number: Any) -> Any:
            first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, lanes([0] * width))

        data = context.make_array(table)(context, builder, arguments[0]).data
        row, step, square = (repeated(number) for number in arguments[2:5])
        for bit in range(width.bit_length() - 1):  # lane j takes v**(2**bit) if j has that bit
            mask = ir.VectorType(ir.IntType(1), width)([j >> bit & 1 for j in range(width)])
            row = builder.fmul(row, builder.select(mask, square, vector([1.0] * width)))
            square = builder.fmul(square, square)
        target = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        for i in range(rows.literal_value):
            address = builder.gep(target, [ir.IntType(64)(i)])
            builder.store(builder.fadd(builder.load(address, align=8), row), address, align=8)
            row = builder.fmul(row, step)

    number = types.float64
    return types.void(table, types.uint64, number, number, number, rows, columns), generate


@_compiled
def _locate(x: Array, edges: Array, guide: Array, cell: Array, local: Array) -> None:
    """Find each point's cell, and its coordinate in [-1, 1] there. No guide means equal cells."""
    last = len(edges) - 2
    if len(guide) == 0:
        start, scale = edges[0], (last + 1) / (edges[-1] - edges[0])
        for k in range(len(x)):
            position = (x[k] - start) * scale
            index = max(min(np.int32(position), np.int32(last)), np.int32(0))
            cell[k], local[k] = index, 2 * (position - index) - 1
        return
    start, bins = edges[1], len(guide) - 3
    scale = bins / max(edges[-2] - start, 1e-300)
    for k in range(len(x)):
        point = x[k]
        slot = uint64(min(float(bins), max(0.0, (point - start) * scale)))
        low, high = uint64(guide[slot]), uint64(guide[slot + uint64(2)])
        while low < high:
            middle = (low + high + uint64(1)) >> uint64(1)
            if point >= edges[middle]:
                low = middle
            else:
                high = middle - uint64(1)
        cell[k] = low
        local[k] = 2 * (point - edges[low]) / (edges[low + uint64(1)] - edges[low]) - 1


def guide_table(edges: Array, bins: int = 16384) -> Array:
    """Return, for equal bins across the inner edges, cells that bracket those of each bin."""
    inner = edges[1:-1]
    marks = inner[0] + (inner[-1] - inner[0]) * (np.arange(bins + 3) - 0.5) / bins
    guide = np.searchsorted(inner, marks, side="right").astype(np.uint16)
    guide[0] = 0
    return guide


@_compiled
def tally(
    x: Array,
    y: Array,
    weights: Array,
    edges: Array,
    guide: Array,
    order: int,
    joint: Array,
    high: Array,
) -> None:
    """Add up the powers of the local coordinates u and v of each pair.

    `joint` is laid out as (cell of x, cell of y, order, order) and gets u**i * v**j. `high` is laid
    out as (2, cell, order) and gets u**(order + j) and v**(order + j). No weights means ones.
    """
    n = uint64(len(edges) - 1)
    rows, columns = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.uint32)
    us, vs, ones = np.empty(_BATCH), np.empty(_BATCH), np.ones(_BATCH)
    for start in range(0, len(x), _BATCH):
        size = min(_BATCH, len(x) - start)
        _locate(x[start : start + size], edges, guide, rows, us)
        _locate(y[start : start + size], edges, guide, columns, vs)
        if len(weights):
            ones[:size] = weights[start : start + size]
        if order == 1:
            for k in range(size):
                joint[rows[k] * n + columns[k]] += ones[k]
        elif order == 4:
            for k in range(size):
                i, j, u, v, w = uint64(rows[k]), uint64(columns[k]), us[k], vs[k], ones[k]
                _add_powers(joint, (i * n + j) * uint64(16), w, u, v, 4, 4)
                _add_powers(high, i * uint64(4), w * u**4, u, u, 1, 4)
                _add_powers(high, (n + j) * uint64(4), w * v**4, v, v, 1, 4)
        else:
            for k in range(size):
                i, j, u, v, w = uint64(rows[k]), uint64(columns[k]), us[k], vs[k], ones[k]
                _add_powers(joint, (i * n + j) * uint64(64), w, u, v, 8, 8)
                _add_powers(high, i * uint64(8), w * u**8, u, u, 1, 8)
                _add_powers(high, (n + j) * uint64(8), w * v**8, v, v, 1, 8)


@_compiled
def chain(cumulative: Array, guide: Array, starts: Array, uniform: Array) -> Array:
    """Run a finite Markov chain from each start, inverting the rows' distribution functions.

    ``guide[i, k]`` is where the search in row i may begin for a number of k / bins or more.
    """
    states = np.empty(uniform.shape, np.intp)
    bins = guide.shape[1]
    for walker in range(len(starts)):
        state = uint64(starts[walker])
        for step in range(uniform.shape[1]):
            u = uniform[walker, step]
            following = uint64(guide[state, uint64(u * bins)])
            while cumulative[state, following] <= u:
                following += uint64(1)
            states[walker, step] = state = following
    return states


@_compiled
def lemon_slice(path: Array, wells: int, beta: float, dt: float, substeps: int, rng: Any) -> None:
    """Fill `path` from its first row on, by Euler-Maruyama steps in the lemon-slice potential."""
    x, y = path[0]
    spread = math.sqrt(2 * dt / beta)
    for row in range(1, len(path)):
        for _ in range(substeps):
            inverse = 1 / math.sqrt(x * x + y * y)
            turn = direction = complex(x * inverse, y * inverse)
            for _ in range(wells - 1):  # exp(i k angle), without trigonometry
                turn *= direction
            radial, angular = 20 * (1 - inverse), -wells * turn.imag * inverse * inverse
            slope_x, slope_y = radial * x - angular * y, radial * y + angular * x
            x += (slope_y - slope_x) * dt + spread * rng.standard_normal()
            y += (-slope_x - slope_y) * dt + spread * rng.standard_normal()
        path[row] = x, y
