"""The compiled loops for exponential weights: among components, and over the past."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numpy.polynomial import Chebyshev, Polynomial

from .compiled import HAS_WIDE_VECTORS, Array, Intrinsic, compile_loop, intrinsic, repeated, uint64
from .pool import is_compiling

_TILE_ROWS, _TILE_COLUMNS = 4, 16 if HAS_WIDE_VECTORS else 8  # these sums fit in the registers
# Points at once. Their weights stay in the first cache, and the steps of the exponential overlap.
_BATCH = 16
_LEAST_POWER = -400.0  # of 2; products of smaller weights would be subnormal, which is very slow
# A polynomial for 2**r, from the highest power. For |r| <= 1/2 it errs by under 3e-14.
_INTERPOLANT = Chebyshev.interpolate(np.exp2, 9, (-0.5, 0.5))
_SERIES = _INTERPOLANT.convert(kind=Polynomial).coef[::-1].tolist()
_LINE = 64  # bytes in a line of the cache
_BIAS, _MANTISSA_BITS = 1023, 52
# Adding this rounds a number, and leaves its biased exponent in the last bits. Most processors
# could convert it to an integer only one number at a time.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS + _BIAS
_FUSED = ("contract",)  # allows LLVM to multiply and add in one step
_NOTHING = np.empty((0, 0))


@compile_loop
def _table(rows: int) -> Array:
    """Return zeros for a batch. They begin at a line of the cache, so that no vector spans two."""
    room = np.zeros(rows * _BATCH + _LINE // 8)
    skipped = (_LINE - np.int64(room.ctypes.data) % _LINE) // 8
    return room[skipped : skipped + rows * _BATCH].reshape(rows, _BATCH)


def _tables(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> list[Any]:
    return [context.make_array(a)(context, builder, b) for a, b in zip(signature.args, arguments)]


def _lanes(
    builder: ir.IRBuilder, vector: ir.VectorType, column: ir.Value, table: Any, row: ir.Value
) -> ir.Value:
    """Generate the address of a vector that begins at some entry of a batch."""
    place = builder.add(builder.mul(row, row.type(_BATCH)), column)
    return builder.bitcast(builder.gep(table.data, [place]), vector.as_pointer())


def _multiply_add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)


@intrinsic
def _multiply_tile(
    typing: Context,
    a: types.Array,
    b: types.Array,
    out: types.Array,
    row: types.Integer,
    column: types.Integer,
) -> Intrinsic:
    """Write one tile of ``a @ b``. It is summed in LLVM vectors, which stay in registers."""
    vector = ir.VectorType(ir.DoubleType(), _TILE_COLUMNS)

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        a, b, out = _tables(context, builder, signature, arguments[:3])
        (row, column), terms = arguments[3:], builder.extract_value(a.shape, 1)
        rows = [builder.add(row, row.type(i)) for i in range(_TILE_ROWS)]
        lanes = partial(_lanes, builder, vector, column)
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, terms) as loop:
            values = builder.load(lanes(b, loop.index), align=8)
            for i, total in zip(rows, sums):
                factor = builder.load(
                    builder.gep(a.data, [builder.add(builder.mul(i, terms), loop.index)])
                )
                factors = repeated(builder, factor, _TILE_COLUMNS)
                builder.store(_multiply_add(builder, factors, values, builder.load(total)), total)
        for i, total in zip(rows, sums):
            builder.store(builder.load(total), lanes(out, i), align=8)

    return types.void(a, b, out, types.intp, types.intp), generate


@compile_loop
def _multiply(a: Array, b: Array, out: Array) -> None:
    """Write ``a @ b`` for a batch. BLAS is slow for matrices as thin as these."""
    for column in range(0, _BATCH, _TILE_COLUMNS):
        for row in range(0, len(a), _TILE_ROWS):
            _multiply_tile(a, b, out, row, column)


@intrinsic
def _exponentiate(typing: Context, powers: types.Array, norms: types.Array) -> Intrinsic:
    """Replace each entry of a batch by 2 to its power, less the largest power of its column.

    `norms` gets those largest powers and the new sums. The library's exponential would be called
    for one number at a time.
    """
    vector, integers = (ir.VectorType(kind, _BATCH) for kind in (ir.DoubleType(), ir.IntType(64)))

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        powers, norms = _tables(context, builder, signature, arguments)
        rows = builder.extract_value(powers.shape, 0)
        lanes = partial(_lanes, builder, vector, rows.type(0))

        def larger(a: ir.Value, b: ir.Value) -> ir.Value:  # it keeps a NaN in b
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        top, total = (cgutils.alloca_once_value(builder, vector(x)) for x in (-math.inf, 0.0))
        with cgutils.for_range(builder, rows) as loop:
            power = builder.load(lanes(powers, loop.index), align=8)
            builder.store(larger(power, builder.load(top)), top)
        with cgutils.for_range(builder, rows) as loop:
            place = lanes(powers, loop.index)
            power = builder.fsub(builder.load(place, align=8), builder.load(top))
            power = larger(vector(_LEAST_POWER), power)
            biased = builder.fadd(power, vector(_ROUNDER))
            rest = builder.fsub(power, builder.fsub(biased, vector(_ROUNDER)))
            value = vector(_SERIES[0])
            for term in _SERIES[1:]:
                value = _multiply_add(builder, value, rest, vector(term))
            whole = builder.shl(builder.bitcast(biased, integers), integers(_MANTISSA_BITS))
            value = builder.fmul(value, builder.bitcast(whole, vector))
            builder.store(value, place, align=8)
            builder.store(builder.fadd(builder.load(total), value), total)
        for row, found in enumerate((top, total)):
            builder.store(builder.load(found), lanes(norms, rows.type(row)), align=8)

    return types.void(powers, norms), generate


@compile_loop
def _softmax(
    n: int, forms: Array, features: Array, mixing: Array, rows: Array, out: Array, norms: Array
) -> None:
    """Write the weights, or ``mixing @ weights``, to `out`. With `rows`, add ``weights @ rows``."""
    own, weights, mixed = _table(forms.shape[1]), _table(len(forms)), _table(len(mixing))
    own_norms, own_rows, product = _table(2), _table(_BATCH), _table(len(forms))
    top, total = own_norms[0], own_norms[1]
    for first in range(0, features.shape[1], _BATCH):
        # Unsigned indices need no test for a negative value, which would keep loops from vectors.
        start, size = uint64(first), uint64(min(_BATCH, features.shape[1] - first))
        for j in range(len(features)):
            for t in range(size):
                own[j, t] = features[j, start + t]
        _multiply(forms, own, weights)
        _exponentiate(weights[:n], own_norms)
        for t in range(size):
            norms[0, start + t], norms[1, start + t] = top[t], total[t]
            total[t] = 1 / total[t]
        if len(rows):
            own_rows[size:] = 0
            for column in range(0, rows.shape[1], _BATCH):
                for t in range(size):
                    for k in range(_BATCH):
                        own_rows[t, k] = rows[start + t, uint64(column + k)] * total[t]
                _multiply(weights, own_rows, product)
                for j in range(n):
                    for k in range(_BATCH):
                        out[j, uint64(column + k)] += product[j, k]
        else:
            _multiply(mixing, weights, mixed)
            found = mixed if len(mixing) else weights
            for j in range(len(out)):
                for t in range(size):
                    out[j, start + t] = found[j, t] * total[t]


def _padded(matrix: Array, tile: int = _TILE_ROWS) -> Array:
    """Add rows of zeros to a matrix, to fill whole tiles."""
    found = np.zeros((len(matrix) + -len(matrix) % tile, matrix.shape[1]))
    found[: len(matrix)] = matrix
    return found


def softmax(forms: Array, features: Array, mixing: Array | None = None) -> tuple[Array, Array]:
    """Return ``exp(forms @ features)`` with each column divided by its sum, and the sums' logs.

    With `mixing`, the weights are never stored, and ``mixing @ weights`` takes their place.
    """
    if not is_compiling():
        logs = np.logaddexp.reduce(exponents := forms @ features)
        weights = np.exp(exponents - logs)
        return weights if mixing is None else mixing @ weights, logs
    out = np.empty((len(forms if mixing is None else mixing), features.shape[1]))
    return out, _run(forms, features, _NOTHING if mixing is None else mixing, _NOTHING, out)


def whole_batches(rows: Array) -> Array:
    """Add columns of zeros to a matrix, as `softmax_sums` needs."""
    return _padded(rows.T, _BATCH).T.copy()


def softmax_sums(forms: Array, features: Array, rows: Array) -> tuple[Array, Array]:
    """Like `softmax`, but ``weights @ rows`` takes the place of the weights.

    `rows` comes from `whole_batches`.
    """
    if not is_compiling():
        weights, logs = softmax(forms, features)
        return weights @ rows, logs
    out = np.zeros((len(forms), rows.shape[1]))
    return out, _run(forms, features, _NOTHING, rows, out)


def _run(forms: Array, features: Array, mixing: Array, rows: Array, out: Array) -> Array:
    """Fill `out`, and return the logarithms of the sums."""
    features, norms = np.require(features, float, ["C", "W"]), np.empty((2, features.shape[1]))
    _softmax(len(forms), _padded(forms / math.log(2)), features, _padded(mixing), rows, out, norms)
    return norms[0] * math.log(2) + np.log(norms[1])


@compile_loop
def accumulate_decaying(sums: Array, decays: Array, runs: Array) -> None:
    """Add to each row, in turn, the row before it times the decays, unless a new run begins."""
    for t in range(1, len(sums)):
        if runs[t] == runs[t - 1]:
            for j in range(len(decays)):
                sums[t, j] += decays[j] * sums[t - 1, j]


@compile_loop
def decaying_means(values: Array, present: Array, decays: Array, runs: Array) -> Array:
    """Average each column over a run, with the weight ``decay**distance`` for a present row.

    The `values` are zero in the other rows.
    """
    m, k = values.shape
    means, weights = np.empty((m, k)), np.empty((m, k))
    total, weight = np.zeros(k), np.zeros(k)
    for t in range(m):
        goes_on = t > 0 and runs[t] == runs[t - 1]
        for j in range(k):
            means[t, j] = total[j] = values[t, j] + goes_on * decays[j] * total[j]
            weights[t, j] = weight[j] = present[t] + goes_on * decays[j] * weight[j]
    for t in range(m - 1, -1, -1):
        goes_on = t < m - 1 and runs[t] == runs[t + 1]
        for j in range(k):
            later, share = goes_on * decays[j] * total[j], goes_on * decays[j] * weight[j]
            means[t, j] = (means[t, j] + later) / max(weights[t, j] + share, 1e-9)
            total[j], weight[j] = values[t, j] + later, present[t] + share
    return means
