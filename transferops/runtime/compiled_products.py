"""The compiled loops for sparse and thin matrix products. Import this only for large jobs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from .compiled import HAS_WIDE_VECTORS, Array, Intrinsic, compile_loop, intrinsic, repeated, uint64

# The part of a matrix product that is summed at once. It fills half of the vector registers.
_TILE_ROWS, _TILE_COLUMNS = (8, 16) if HAS_WIDE_VECTORS else (4, 8)
_GROUP = 256  # points of one matrix product; their values stay in the second-level cache


@compile_loop
def spline_values(x: Array, knots: Array, pieces: Array) -> tuple[Array, Array]:
    """Return each point's cell, and the values of the polynomials `SplineBasis.pieces` there."""
    count, width = len(pieces), pieces.shape[1]
    cells, values = np.empty(len(x), np.intp), np.empty((len(x), width))
    scale = count / (knots[-1] - knots[0])
    for k in range(len(x)):
        # The guess is right for even knots, unless rounding interferes.
        cell = uint64(min(int((x[k] - knots[0]) * scale), count - 1))
        if not knots[cell] <= x[k] < knots[cell + uint64(1)]:
            cell = uint64(np.searchsorted(knots[1:-1], x[k], "right"))
        cells[k] = cell
        t = (x[k] - knots[cell]) / (knots[cell + uint64(1)] - knots[cell])
        for j in range(width):
            value = 0.0
            for power in range(width):
                value = value * t + pieces[cell, j, power]
            values[k, j] = value
    return cells, values


@compile_loop
def row_products(a: Array, width: int, b: Array) -> Array:
    """Return, for each row, all products of one of the first `width` entries of `a` and one of `b`.

    Zeros follow, so that a row is a whole number of tiles.
    """
    p, q = uint64(width), uint64(b.shape[1])
    products = np.empty((len(a), -(-width * b.shape[1] // _TILE_COLUMNS) * _TILE_COLUMNS))
    for k in range(len(a)):
        for i in range(p):
            factor = a[k, i]
            for j in range(q):
                products[k, i * q + j] = factor * b[k, j]
        for j in range(p * q, uint64(products.shape[1])):
            products[k, j] = 0.0
    return products


@compile_loop
def _sorted_by(keys: Array, count: int, order: Array) -> Array:
    """Sort the indices in `order` by their keys, which are below `count`. Ties keep their order."""
    places, result = np.zeros(count + 1, np.intp), np.empty_like(order)
    for key in keys:
        places[uint64(key + 1)] += 1
    places = np.cumsum(places)
    for index in order:
        key = uint64(keys[uint64(index)])
        result[uint64(places[key])] = index
        places[key] += 1
    return result


@intrinsic
def _sum_tile(
    typing: Context,
    tile: types.Array,
    left: types.Array,
    right: types.Array,
    points: types.Array,
    corner: types.UniTuple,
) -> Intrinsic:
    """Fill `tile` with the part of ``left[points].T @ right[points]`` that begins at `corner`.

    A call of BLAS costs more than the product of a few points. numba does not keep sums in vector
    registers, so this is written as LLVM vectors.
    """
    vector = ir.VectorType(ir.DoubleType(), _TILE_COLUMNS)

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        tile, left, right, points = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:-1], arguments)
        )
        row, column = cgutils.unpack_tuple(builder, arguments[-1])
        stride = builder.extract_value(left.shape, 1)
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(_TILE_ROWS)]
        with cgutils.for_range(builder, points.nitems) as loop:
            start = builder.mul(builder.load(builder.gep(points.data, [loop.index])), stride)
            first = builder.gep(left.data, [builder.add(start, row)])
            second = builder.gep(right.data, [builder.add(start, column)])
            values = builder.load(builder.bitcast(second, vector.as_pointer()), align=8)
            for i, total in enumerate(sums):
                number = builder.load(builder.gep(first, [row.type(i)]))
                factor = repeated(builder, number, _TILE_COLUMNS)
                term = builder.fmul(factor, values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        target = builder.bitcast(tile.data, vector.as_pointer())
        for i, total in enumerate(sums):
            builder.store(builder.load(total), builder.gep(target, [row.type(i)]), align=8)

    return types.void(tile, left, right, points, corner), generate


@compile_loop
def add_sparse_inner(
    sums: Array,
    left: tuple[Array, Array],
    right: tuple[Array, Array],
    numbers: Array,
    same: bool,
) -> None:
    """Add ``A.T @ B`` to `sums`, for the cells and values of two `LocalValues`.

    If the tables are the `same`, only the symmetric part of what is added is right.
    """
    (left_cells, a), (right_cells, b), (count, width) = left, right, numbers.shape
    order = np.arange(len(a))
    order = _sorted_by(left_cells, count, order if same else _sorted_by(right_cells, count, order))
    tile, done = np.empty((_TILE_ROWS, _TILE_COLUMNS)), 0
    while done < len(order):
        here, there = left_cells[order[done]], right_cells[order[done]]
        end, last = done + 1, min(done + _GROUP, len(order))
        while end < last:
            point = uint64(order[end])
            if left_cells[point] != here or right_cells[point] != there:
                break
            end += 1
        points, done = order[done:end], end
        for column in range(0, width, _TILE_COLUMNS):
            stop = min(width, column + _TILE_COLUMNS) if same else width
            for row in range(0, stop, _TILE_ROWS):
                _sum_tile(tile, a, b, points, (row, column))
                # A tile above the diagonal also stands for its mirror image.
                factor = 2.0 if same and row < column else 1.0
                for i in range(min(_TILE_ROWS, width - row)):
                    target = uint64(numbers[here, uint64(row + i)])
                    for j in range(min(_TILE_COLUMNS, width - column)):
                        sums[target, uint64(numbers[there, uint64(column + j)])] += (
                            factor * tile[i, j]
                        )


@partial(compile_loop, fastmath={"reassoc", "contract"})
def thin_product(points: Array, mean: Array, directions: Array) -> Array:
    """Return ``(points - mean) @ directions.T`` in one pass, for a few directions."""
    found = np.empty((len(points), len(directions)))
    for t in range(len(points)):
        for j in range(len(directions)):
            total = 0.0
            for i in range(len(mean)):
                total += (points[t, i] - mean[i]) * directions[j, i]
            found[t, j] = total
    return found
