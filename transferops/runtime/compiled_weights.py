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

from .compiled import Array, Intrinsic, compile_loop, intrinsic, repeated
from .scheduling import is_compiling

_TILE_ROWS, _TILE_COLUMNS = 4, 16  # these sums fit in the registers
_BATCH = 128  # points whose weights stay in the cache
_LEAST_POWER = -400.0  # of 2; products of smaller weights would be subnormal, which is very slow
# The series of 2**r, in pairs from the highest power. For |r| <= 1/2 it errs by under 1e-14.
_TERMS = [math.log(2) ** k / math.factorial(k) for k in range(11, -1, -1)]
_SERIES = tuple(zip(_TERMS[::2], _TERMS[1::2]))
_LINE = 64  # bytes in a line of the cache
_BIAS, _MANTISSA_BITS = 1023, 52
_FUSED = ("contract",)  # allows LLVM to multiply and add in one step


@compile_loop
def _table(rows: int) -> Array:
    """Return zeros for a batch. They begin at a line of the cache, so that no vector spans two."""
    room = np.zeros(rows * _BATCH + _LINE // 8)
    skipped = (_LINE - np.int64(room.ctypes.data) % _LINE) // 8
    return room[skipped : skipped + rows * _BATCH].reshape(rows, _BATCH)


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
        a, b, out = (
            context.make_array(kind)(context, builder, each)
            for kind, each in zip(signature.args, arguments[:3])
        )
        row, column = arguments[3:]
        rows, terms = (
            [builder.add(row, row.type(i)) for i in range(_TILE_ROWS)],
            builder.extract_value(a.shape, 1),
        )

        def lanes(table: Any, i: ir.Value) -> ir.Value:
            place = builder.add(builder.mul(i, i.type(_BATCH)), column)
            return builder.bitcast(builder.gep(table.data, [place]), vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, terms) as loop:
            values = builder.load(lanes(b, loop.index), align=8)
            for i, total in zip(rows, sums):
                factor = builder.load(
                    builder.gep(a.data, [builder.add(builder.mul(i, terms), loop.index)])
                )
                term = builder.fmul(repeated(builder, factor, _TILE_COLUMNS), values, flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
        for i, total in zip(rows, sums):
            builder.store(builder.load(total), lanes(out, i), align=8)

    return types.void(a, b, out, types.intp, types.intp), generate


@compile_loop
def _multiply(a: Array, b: Array, out: Array) -> None:
    """Write ``a @ b`` for a batch. BLAS is slow for matrices as thin as these."""
    for column in range(0, _BATCH, _TILE_COLUMNS):
        for row in range(0, len(a), _TILE_ROWS):
            _multiply_tile(a, b, out, row, column)


@partial(compile_loop, fastmath=set(_FUSED))
def _exponentiate(powers: Array, top: Array, total: Array) -> None:
    """Replace each entry by 2 to its power, less the column's `top`, and sum the columns.

    The library's exponential would be called for one number at a time.
    """
    for t in range(_BATCH):
        top[t], total[t] = powers[0, t], 0.0
    for j in range(len(powers)):
        for t in range(_BATCH):
            top[t] = powers[j, t] if powers[j, t] > top[t] else top[t]
    for j in range(len(powers)):
        for t in range(_BATCH):
            power = powers[j, t] - top[t]
            power = _LEAST_POWER if power < _LEAST_POWER else power
            whole = np.rint(power)
            rest = power - whole
            odd, even = _SERIES[0]
            for high, low in _SERIES[1:]:  # two short chains of steps run side by side
                odd, even = odd * (rest * rest) + high, even * (rest * rest) + low
            value = odd * rest + even
            value *= np.int64((np.int64(whole) + _BIAS) << _MANTISSA_BITS).view(np.float64)
            powers[j, t] = value
            total[t] += value


@compile_loop
def _softmax(
    n: int, forms: Array, features: Array, mixing: Array, out: Array, norms: Array
) -> None:
    own, weights, mixed = _table(forms.shape[1]), _table(len(forms)), _table(len(mixing))
    top, total = _table(1)[0], _table(1)[0]
    for start in range(0, features.shape[1], _BATCH):
        size = min(_BATCH, features.shape[1] - start)
        for j in range(len(features)):
            given = features[j, start:]
            for t in range(size):
                own[j, t] = given[t]
        _multiply(forms, own, weights)
        _exponentiate(weights[:n], top, total)
        _multiply(mixing, weights, mixed)
        for t in range(size):
            norms[0, start + t], norms[1, start + t] = top[t], total[t]
            total[t] = 1 / total[t]
        found = mixed if len(mixing) else weights
        for j in range(len(out)):
            target = out[j, start:]
            for t in range(size):
                target[t] = found[j, t] * total[t]


def _padded(matrix: Array) -> Array:
    """Add rows of zeros to a matrix, to fill whole tiles."""
    found = np.zeros((len(matrix) + -len(matrix) % _TILE_ROWS, matrix.shape[1]))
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
    count = features.shape[1]
    out, norms = np.empty((len(forms if mixing is None else mixing), count)), np.empty((2, count))
    tiles = _padded(np.empty((0, 0)) if mixing is None else mixing)
    features = np.require(features, float, ["C", "W"])
    _softmax(len(forms), _padded(forms / math.log(2)), features, tiles, out, norms)
    return out, norms[0] * math.log(2) + np.log(norms[1])


@compile_loop
def accumulate_decaying(sums: Array, decays: Array, runs: Array) -> None:
    """Add to each row, in turn, the row before it times the decays, unless a new run begins."""
    for t in range(1, len(sums)):
        if runs[t] == runs[t - 1]:
            for j in range(len(decays)):
                sums[t, j] += decays[j] * sums[t - 1, j]
