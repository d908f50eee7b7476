"""The loops that numba compiles. Loading numba is slow, so import this only for large jobs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numpy.typing import NDArray

Array = NDArray[Any]
P = ParamSpec("P")
T = TypeVar("T")
# An intrinsic returns its signature, and the function that generates its code.
Intrinsic = tuple[Signature, Callable[..., None]]
# numba's annotations describe these outside compiled code, where they mean something else.
uint64: Any = numba.uint64
intrinsic: Any = extending.intrinsic
HAS_WIDE_VECTORS = bool(binding.get_host_cpu_features().get("avx512f"))
_BATCH = 1024  # points located at once; they stay in the first-level cache
_PREFETCH_DISTANCE = 12  # pairs ahead for which the table's memory is prefetched
_GUIDE_BINS = 16384  # far more than there are cells, so that most lookups need no search
_TINY = 1e-300  # avoids a division by zero if there is only one inner edge


def compile_loop(function: Callable[P, T], **options: Any) -> Callable[P, T]:
    """Return the compiled version of a function. The options are numba's."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
    except RuntimeError:  # nowhere to write a cache: compile again in each process
        return numba.njit(function, nogil=True, error_model="numpy", **options)


def repeated(builder: ir.IRBuilder, number: ir.Value, width: int) -> ir.Value:
    """Generate the code for a vector that holds one number `width` times."""
    integer = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(number.type, width)(None), number, integer(0))
    return builder.shuffle_vector(first, first, ir.VectorType(integer, width)(None))


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(table.data, [arguments[1]])


@intrinsic
def _add_products(
    typing: Context,
    table: types.Array,
    start: types.Integer,
    weight: types.Float,
    factors: types.UniTuple,
) -> Intrinsic:
    """Add to ``table[start + j]`` the weight times the factors that the bits of j select.

    With factors (v, v**2) that adds the powers 0 to 3 of v. numba does not vectorise loops this
    short, so it is written as one LLVM vector, which LLVM fits to whatever processor it finds.
    """
    width = 2 ** len(factors)
    vector = ir.VectorType(ir.DoubleType(), width)

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        terms = repeated(builder, arguments[2], width)
        for bit in range(len(factors)):
            chosen = ir.VectorType(ir.IntType(1), width)([j >> bit & 1 for j in range(width)])
            factor = repeated(builder, builder.extract_value(arguments[3], bit), width)
            terms = builder.select(chosen, builder.fmul(terms, factor), terms)
        target = builder.bitcast(
            _address(context, builder, signature, arguments), vector.as_pointer()
        )
        builder.store(builder.fadd(builder.load(target, align=8), terms), target, align=8)

    return types.void(table, types.uint64, types.float64, factors), generate


@intrinsic
def _prefetch(typing: Context, table: types.Array, start: types.Integer) -> Intrinsic:
    """Hint that ``table[start]`` will soon be written."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        address, integer = _address(context, builder, signature, arguments), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, integer, integer, integer])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, integer(1), integer(3), integer(1)])

    return types.void(table, types.uint64), generate


@compile_loop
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
    scale = bins / max(edges[-2] - start, _TINY)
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


def guide_table(edges: Array, bins: int = _GUIDE_BINS) -> Array:
    """Return, for equal bins across the inner edges, cells that bracket those of each bin."""
    inner = edges[1:-1]
    marks = inner[0] + (inner[-1] - inner[0]) * (np.arange(bins + 3) - 0.5) / bins
    guide = np.searchsorted(inner, marks, side="right").astype(np.uint16)
    guide[0] = 0
    return guide


@compile_loop
def add_cell_moments(
    x: Array,
    y: Array,
    weights: Array,
    edges: Array,
    guide: Array,
    order: int,
    shift: int,
    joint: Array,
    high: Array,
) -> None:
    """Add up the powers of the local coordinates u and v of each pair.

    `joint` is laid out as (cell of x, cell of y, order, order) and gets u**i * v**j. `high` is laid
    out as (2, cell, order) and gets u**(order + j) and v**(order + j). No weights means ones.

    A positive `shift` promises that y is x shifted by that many places. Each point is then located
    once, and the powers of v in `high` are left to the caller, who has them from those of u.
    """
    n, offset = uint64(len(edges) - 1), shift or _BATCH
    room = offset + _BATCH + _PREFETCH_DISTANCE
    rows, us, ws = np.zeros(room, np.uint32), np.empty(room), np.ones(room)
    columns, vs = rows[offset:], us[offset:]
    for start in range(0, len(x), _BATCH):
        size = min(_BATCH, len(x) - start)
        _locate(x[start : start + size], edges, guide, rows, us)
        known = max(size - offset, 0)
        _locate(y[start + known : start + size], edges, guide, columns[known:], vs[known:])
        for k in range(size if len(weights) else 0):
            ws[k] = weights[start + k]
        if order == 1:
            for k in range(size):
                joint[rows[k] * n + columns[k]] += ws[k]
            continue
        # Each pair is read one iteration early, so that the read need not wait for the writes.
        upcoming = uint64(rows[0]), uint64(columns[0]), us[0], vs[0], ws[0]
        for k in range(size):
            i, j, u, v, w = upcoming
            following, ahead = uint64(k + 1), uint64(k + _PREFETCH_DISTANCE)
            upcoming = (
                uint64(rows[following]),
                uint64(columns[following]),
                us[following],
                vs[following],
                ws[following],
            )
            here, there = i * n + j, rows[ahead] * n + columns[ahead]
            u2, v2 = u * u, v * v
            u4, v4 = u2 * u2, v2 * v2
            if order == 4:
                for line in range(2):
                    _prefetch(joint, there * uint64(16) + uint64(8 * line))
                _add_products(joint, here * uint64(16), w, (v, v2, u, u2))
                _add_products(high, i * uint64(4), w * u4, (u, u2))
                if not shift:
                    _add_products(high, (n + j) * uint64(4), w * v4, (v, v2))
            else:
                for line in range(8):
                    _prefetch(joint, there * uint64(64) + uint64(8 * line))
                _add_products(joint, here * uint64(64), w, (v, v2, v4, u, u2, u4))
                _add_products(high, i * uint64(8), w * u4 * u4, (u, u2, u4))
                if not shift:
                    _add_products(high, (n + j) * uint64(8), w * v4 * v4, (v, v2, v4))


@compile_loop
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


@compile_loop
def forward_backward(
    transitions: Array,
    start: Array,
    likelihoods: Array,
    firsts: Array,
    blocks: Array,
    posteriors: Array,
    evidence: Array,
    steps: Array,
) -> None:
    """Infer the states of a hidden Markov chain from the likelihood of each sample in each state.

    Write the posterior probabilities and the likelihood of each sample given those before it, and
    add up the expected steps in each block of time. The chain begins anew at each of `firsts`.
    """
    m, k = likelihoods.shape
    prior, ahead, later = np.empty(k), np.empty(k), np.ones(k)
    for t in range(m):
        total = 0.0
        for j in range(k):
            ahead[j] = (start[j] if firsts[t] else prior[j]) * likelihoods[t, j]
            total += ahead[j]
        evidence[t], scale = total, 1 / total
        for j in range(k):
            chance = 0.0
            for i in range(k):
                chance += ahead[i] * transitions[i, j]
            posteriors[t, j], prior[j] = ahead[j] * scale, chance * scale
    for t in range(m - 2, -1, -1):
        if firsts[t + 1]:
            later[:] = 1.0
            continue
        block, scale = uint64(blocks[t]), 1 / evidence[t + 1]
        for j in range(k):
            ahead[j] = likelihoods[t + 1, j] * scale * later[j]
        for i in range(k):
            chance, own = 0.0, posteriors[t, i]
            for j in range(k):
                term = transitions[i, j] * ahead[j]
                chance += term
                steps[block, i, j] += own * term
            later[i], posteriors[t, i] = chance, own * chance


@compile_loop
def switching_chain(cumulative: Array, states: Array, start: int, uniform: Array) -> Array:
    """Run a finite Markov chain whose step t follows the rows ``cumulative[states[t]]``."""
    visited = np.empty(len(states), np.intp)
    for t in range(len(states)):
        visited[t] = start = np.searchsorted(cumulative[states[t], start], uniform[t], "right")
    return visited


@compile_loop
def run_experts(
    memory: Array,
    previous: Array,
    states: Array,
    rng: np.random.Generator,
    gates: tuple[Array, Array, Array, Array],
    experts: tuple[Array, Array, Array, Array],
    rest: tuple[Array, Array, Array],
    path: Array,
) -> None:
    """Simulate the model of `kernels.experts`, which describes the arrays.

    Each walker's `memory` and `previous` point advance in place. If `path` has columns, it gets
    every point.
    """
    owners, log_weights, centers, inverse_factors = gates
    slopes, factors, decays, bounds = experts
    coupling, rest_slopes, rest_factor = rest
    r, d, lags = centers.shape[1], previous.shape[1], memory.shape[1] - len(decays)
    chances, noise, point = np.empty(len(owners)), np.empty(d), np.empty(d)
    for walker in range(len(states)):
        past, last = memory[walker], previous[walker]
        for t in range(states.shape[1]):
            for c in range(len(owners)):
                chances[c] = log_weights[c] if owners[c] == states[walker, t] else -np.inf
                for i in range(r if owners[c] == states[walker, t] else 0):
                    distance = 0.0
                    for j in range(i + 1):
                        distance += inverse_factors[c, i, j] * (past[0, j] - centers[c, j])
                    chances[c] -= distance * distance / 2
            top, total = chances.max(), 0.0
            for c in range(len(owners)):
                total += math.exp(chances[c] - top)
                chances[c] = total
            c = int(np.searchsorted(chances, rng.random() * total, "right"))
            for i in range(d):
                noise[i] = rng.standard_normal()
            for i in range(r):
                value = slopes[c, 0, i]
                for j in range(r):
                    value += factors[c, i, j] * noise[j]
                    for row in range(len(past)):
                        value += past[row, j] * slopes[c, 1 + row * r + j, i]
                for j in range(r, d):
                    value += last[j] * coupling[j - r, i]
                point[i] = min(max(value, bounds[0, i]), bounds[1, i])
            point[r:] = rest_slopes[0]
            for j in range(d + r):
                regressor = last[j] if j < d else point[j - d]
                for i in range(d - r):
                    point[r + i] += regressor * rest_slopes[1 + j, i]
            for i in range(d - r):
                for j in range(i + 1):
                    point[r + i] += rest_factor[i, j] * noise[r + j]
            for i in range(r):
                for row in range(lags - 1, 0, -1):
                    past[row, i] = past[row - 1, i]
                past[0, i] = point[i]
                for row in range(len(decays)):
                    past[lags + row, i] += (1 - decays[row]) * (point[i] - past[lags + row, i])
            last[:] = point
            if path.shape[1]:
                path[walker, t] = point
