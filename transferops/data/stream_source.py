"""Samples that can be read only once."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..bases.dictionaries import Dictionary, bind, snapshot
from ..errors import InputError, UnavailableError, warn
from ..recordings.inputs import SignalLike, as_states
from ..recordings.map_reduce import BLOCKS, Pairing, Reduction, Statistic, Stretch
from ..recordings.pairs import Pairs, Recording, floats
from ..recordings.signal import Signal
from ..recordings.statistics import SampleRange, thinned
from ..runtime.progress import Progress
from ..spaces.domains import Array, Axis, Domain
from ..spaces.families import Family
from ..spaces.partitions import Cells, Labelling
from ..spaces.piecewise import Steps
from ..spaces.quadrature import gauss_rule
from ..spectral.galerkin import Moments
from .cell_moments import CHECK_SAMPLES, CellExpansion, CellMoments, CellSums
from .moments import (
    BlockCounts,
    CountsOf,
    DenseEvaluation,
    MomentsOf,
    ProductSums,
    as_sparse,
    count_directly,
)
from .source import SUBSAMPLE, ArraySource, Source

Sums = TypeVar("Sums", CellMoments, Moments)

_KEPT = 1 << 20  # a stream of up to this many numbers is simply kept
_WINDOW = 1 << 16  # slots read at once, however the stream is cut
_CELLS = 100  # divisible by the usual numbers of indicators, whose moments are then exact
_ORDER, _BLOCK_ORDER = 8, 4  # powers per cell; the many blocks keep fewer, to save memory
_MAX_KEPT_PARTS = 256  # the subsample's parts are then concatenated, to bound their overhead
_SUBSAMPLE_FACTOR = 4  # a stream keeps more pairs than an array, because its counts rely on them
# Relative errors of a dictionary on the cells: where it is refused, and where a warning is issued.
# Blocks serve only for error estimates and checks, so they may be less accurate.
_MAX_ERROR, _WARNING_ERROR, _BLOCK_WARNING_ERROR = 0.05, 1e-5, 1e-2
_AS_WIDE = 0.999  # a set of this share of a cell's width is as wide, apart from rounding
_FIT_NODES = 100  # per cell; a jump inside a cell needs many nodes
_REMEDY = "Name this dictionary as basis= in from_chunks, or give a tighter domain."


def read_stream(
    chunks: Iterable[SignalLike], lag: int, domain: Domain, basis: Dictionary | None
) -> ArraySource | StreamSource:
    """Read consecutive pieces of one trajectory."""
    if type(chunks).__name__ == "BlockView":  # the blocks of a Dask array, which are no iterable
        chunks = _row_blocks(chunks)
    if not isinstance(chunks, Iterable):
        raise InputError(f"from_chunks takes an iterable of arrays, not {type(chunks).__name__}.")
    if isinstance(basis, Dictionary):
        basis = snapshot(basis, domain)  # later changes to it must not match the stored moments
    named = None if basis is None else bind(basis, domain)
    pieces = (piece for chunk in chunks if len(piece := _as_piece(chunk, domain)))
    head: list[Array] = []
    size = 0
    for piece in pieces:
        size += piece.size
        if size > _KEPT:
            return StreamSource(chain(head, [piece], pieces), lag, domain, basis, named)
        head.append(floats(piece).copy())  # a reader may use one buffer for every chunk
    return ArraySource([Recording(np.concatenate(head))] if head else [], lag, domain)


def _row_blocks(blocks: Any) -> Iterator[Array]:
    """Compute one block of rows at a time, with all its columns."""
    return (blocks[i].compute() for i in range(blocks.shape[0]))


def _as_piece(chunk: SignalLike, domain: Domain) -> Array:
    """Accept a chunk, a single sample, or one NaN in any dimension."""
    d = domain.dimension
    if isinstance(chunk, Signal):
        chunk = np.insert(chunk.values, list(chunk.breaks), np.nan, axis=0)
    elif isinstance(chunk, numbers.Real) and (d == 1 or chunk != chunk):
        chunk = np.full((1, d), chunk)
    elif d > 1 and np.shape(point := cast(ArrayLike, chunk)) == (d,):
        chunk = np.reshape(point, (1, d))
    return np.asanyarray(as_states(chunk, domain))


def _windows(pieces: Iterable[Array], step: int, lag: int, d: int) -> Iterator[Array]:
    """Yield windows that advance by `step` states and overlap by `lag`. They share one buffer."""
    buffer, filled = np.empty((step + lag, d) if d > 1 else step + lag), 0
    for piece in pieces:
        while len(piece):
            if filled == len(buffer):
                yield buffer
                buffer[:lag], filled = buffer[step:], lag
            taken = floats(piece[: len(buffer) - filled])
            buffer[filled : filled + len(taken)] = taken
            piece, filled = piece[len(taken) :], filled + len(taken)
    yield buffer[:filled]


class StreamSource(Source):
    """A long stream, whose moments and counts follow from what one pass kept of it.

    It keeps cell moments of high order for the whole stream and of lower order for each block of
    time, a subsample, and the moments of one dictionary if that was named beforehand. Whenever the
    blocks or the subsample fill up, they are halved.
    """

    def __init__(
        self,
        pieces: Iterable[Array],
        lag: int,
        domain: Domain,
        basis: Dictionary | None,
        named: Family | None,
    ) -> None:
        if named is None and not isinstance(domain, Axis):
            raise InputError("In several dimensions a long stream needs its dictionary as basis=.")
        super().__init__()
        self.lag, self.domain, self._basis, self._named = lag, domain, basis, named
        self.range, self.n_pairs = SampleRange(), 0
        self._total: CellMoments | None = None
        self._cell_blocks: list[CellMoments] = []
        self._moments: list[Moments] = []
        self._kept: list[Pairs] = []
        self._stride, self._slots = 1, 0
        bounds, span = [0], 1
        with Progress("Reading the stream", None) as progress:
            windows = self._read(pieces, progress)
            for first in windows:
                if len(bounds) > BLOCKS:
                    bounds, span = bounds[::2], 2 * span
                    self._cell_blocks, self._moments = (
                        _merge_pairs(self._cell_blocks),
                        _merge_pairs(self._moments),
                    )
                self._add_block(chain([first], islice(windows, span - 1)))
                bounds.append(self._slots)
        self.range.domain(domain)
        if not self.n_pairs:
            raise InputError(
                f"The stream is too short: at lag {lag} it has no pair that is free of missing "
                "values. Use a smaller lag or a longer stream."
            )
        self.bounds, self.subsample = np.array(bounds), Pairs.join(self._kept)
        self.effective_pairs, self.counted_pairs = float(self.n_pairs), float(len(self.subsample))
        self._kept.clear()

    def _read(self, pieces: Iterable[Array], progress: Progress) -> Iterator[Stretch]:
        """Update the range, the counts and the subsample with each window, and yield it."""
        lag, domain = self.lag, self.domain
        for states in _windows(pieces, max(_WINDOW, lag), lag, domain.dimension):
            old = lag if self._slots else 0
            self.range += SampleRange.of(states[old:], self._slots + old)
            self.range.check_inside(domain)
            recordings = [Recording(states)]
            pairing = Pairing.of(recordings, lag, domain, self.range.missing > 0)
            window = Stretch(pairing, recordings[0], range(len(states)), self._slots, self._slots)
            self._slots += pairing.n_slots
            self.n_pairs += sum(map(len, window.paths))
            self._keep(window.paths)
            progress.show(self._slots)
            yield window

    def _keep(self, paths: list[Pairs]) -> None:
        self._kept += [thinned(pairs, self._stride) for pairs in paths]
        if len(self._kept) > _MAX_KEPT_PARTS:
            self._kept = [Pairs.join(self._kept)]
        while self.n_pairs > _SUBSAMPLE_FACTOR * SUBSAMPLE * self._stride:
            kept = Pairs.join(self._kept)
            # Keep one of every two at random. A fixed choice could match a period of the signal.
            choices = np.random.default_rng(self._stride).integers(2, size=len(kept) // 2)
            self._kept = [kept[2 * np.arange(len(choices)) + choices]]
            self._stride *= 2

    def _add_block(self, windows: Iterable[Stretch]) -> None:
        statistics: list[Statistic] = []
        if isinstance(self._named, Steps):
            statistics.append(MomentsOf(self._named))
        elif self._named is not None:  # a window is too short for a compiled path to pay
            statistics.append(ProductSums(DenseEvaluation(self._named)))
        if isinstance(self.domain, Axis):
            statistics.append(CellSums(Cells.regular(self.domain, _CELLS), _ORDER))
        reduction = Reduction(statistics)
        for window in windows:
            reduction.add(window)
        for sums in reduction.results():
            if isinstance(sums, Moments):
                self._moments.append(sums)
            else:
                self._total = sums if self._total is None else self._total + sums
                self._cell_blocks.append(sums.truncated(_BLOCK_ORDER))

    @property
    def fixed_cells(self) -> Cells | None:
        return None if self._total is None else self._total.cells

    def _compute(self, statistic: Statistic) -> Any:
        if isinstance(statistic, MomentsOf):
            moments = self._moments_of(statistic.functions, statistic.by_blocks)
            return moments if statistic.by_blocks else moments.total()
        if isinstance(statistic, CountsOf):
            counts = self._counts_of(statistic.sets, statistic.by_blocks)
            return BlockCounts.stack(map(as_sparse, counts)) if statistic.by_blocks else counts[0]
        raise UnavailableError("A long stream keeps no samples. Pass the trajectory itself.")

    def _moments_of(self, functions: Family, blocked: bool) -> Moments:
        """Return the moments of a family along a leading axis, if the pass kept enough."""
        # The dictionary is bound again after pickling, or after it has left the cache.
        if self._basis is not None and functions in (self._named, bind(self._basis, self.domain)):
            return Moments.stack(self._moments)
        if self._total is None:
            raise UnavailableError(f"The stream was read for another dictionary. {_REMEDY}")
        parts = self._cell_blocks if blocked else [self._total]
        expansion = CellExpansion.of(functions, self._total.cells, parts[0].order)
        error = max(expansion.error, expansion.error_at(functions, self.trace(CHECK_SAMPLES)[1]))
        problem = f"The stream was kept on {_CELLS} cells, which follow this dictionary"
        if error > _MAX_ERROR:
            raise UnavailableError(f"{problem} too poorly. {_REMEDY}")
        if error > (_BLOCK_WARNING_ERROR if blocked else _WARNING_ERROR):
            warn(f"{problem} only to {error:.0e}. {_REMEDY}")
        return Moments.stack([sums.moments(expansion.coefficients) for sums in parts])

    def _counts_of(self, sets: Labelling, blocked: bool) -> Array:
        """Estimate the pairs between sets, from cell moments for wide sets, else the subsample."""
        if isinstance(sets, Cells) and self._total is not None:
            parts, cells = self._cell_blocks if blocked else [self._total], self._total.cells
            if sets.volumes.min() > _AS_WIDE * cells.volumes[0]:
                coefficients = _least_squares(Steps(sets), cells, parts[0].order)
                return np.maximum([sums.moments(coefficients).xy for sums in parts], 0)
        pairs = self.subsample
        cuts = pairs.positions.searchsorted(self.bounds) if blocked else [0, len(pairs)]
        counts = [count_directly(sets, [pairs[start:stop]]) for start, stop in pairwise(cuts)]
        return np.stack(counts) * (self.n_pairs / len(pairs))

    def trace(self, count: int) -> tuple[Array, Array]:
        """Return the indices and values of at most `count` samples."""
        pairs = self.subsample[:: -(-len(self.subsample) // count)]
        return pairs.positions, pairs.x


def _merge_pairs(blocks: list[Sums]) -> list[Sums]:
    return [a + b for a, b in zip(blocks[::2], blocks[1::2])]


def _least_squares(functions: Family, cells: Cells, order: int) -> Array:
    """Return the polynomials that are nearest, on each cell, to functions with jumps."""
    nodes, weights = gauss_rule(_FIT_NODES)
    values = functions.evaluate(cells.spread(nodes)).reshape(len(cells), len(nodes), -1)
    root = np.sqrt(weights)[:, None]
    return np.linalg.pinv(root * np.vander(2 * nodes - 1, order, increasing=True)) @ (root * values)
