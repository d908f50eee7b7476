"""Samples that can be read repeatedly: arrays, memory maps and Dask arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..errors import InputError, whole_number
from ..recordings.map_reduce import BLOCKS, Stretches, block_bounds, map_reduce
from ..recordings.pairs import Pairs, Recording, floats, paths_of
from ..recordings.sample_range import SampleRange, range_of_recordings
from ..runtime.pool import is_compiling
from ..spaces.domains import Array, Domain
from ..spaces.function_sets import Functions
from ..spaces.partitions import Cells, Labelling
from ..spectral.galerkin import Moments
from .banded_values import BandedEvaluation
from .block_counts import BlockCounts, as_sparse
from .cell_moments import CellMoments, expansions
from .local_values import LocalEvaluation
from .moments import count_directly, evaluate_directly, sum_products

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")

_MIN_BLOCK_PAIRS = 4  # a short signal gets fewer blocks, so that they are not nearly empty
SUBSAMPLE = 100_000  # pairs kept in memory, to place knots and boxes
CHECK_SAMPLES = 512  # samples at which an expansion is checked, for peaks between its test points
# Loading numba takes as long as evaluating about this many function values, or counts.
_COMPILED_VALUES = 10**7
_COMPILED_COUNTS = 10**6
# The errors that the fast path may cause in the spectrum, and in the functions at samples.
_MAX_SPECTRAL_ERROR, _MAX_SAMPLE_ERROR = 1e-7, 1e-5
_FUNCTIONS_PER_COST = 16  # evaluating this many functions counts as one more unit of cost
_GOLDEN_FRACTION = 0.6180339887498949  # its multiples modulo 1 are evenly spread and never repeat


class ArraySource:
    """The pairs of some recordings, and every sum over them that the library needs.

    Sums come with a leading axis: one entry, or with ``blocked=True`` one for each block of time.
    """

    fixed_cells: Cells | None = None  # arrays can be read again, so any cells will do

    def __init__(
        self,
        recordings: list[Recording],
        lag: int,
        domain: Domain | None,
        sample_range: SampleRange | None = None,
        n_pairs: int | None = None,
    ) -> None:
        self.recordings, self.lag = recordings, whole_number(lag, "lag")
        self.range = sample_range or range_of_recordings(recordings)
        self.domain = self.range.domain(domain)
        slots = sum(recording.slots(lag) for recording in recordings)
        self.n_pairs = slots if n_pairs is None else n_pairs
        has_gaps = self.range.missing or any(len(recording.breaks) for recording in recordings)
        if slots and has_gaps and n_pairs is None:
            count = partial(_count, lag, self.range.missing > 0)
            self.n_pairs = map_reduce(recordings, lag, count)[0]
        if not self.n_pairs:
            raise InputError(
                f"The signal is too short: at lag {lag} it has no pair that is free of missing "
                "values and breaks. Use a smaller lag or a longer signal."
            )
        self.bounds = block_bounds(slots, int(np.clip(self.n_pairs // _MIN_BLOCK_PAIRS, 1, BLOCKS)))
        self._positive, self.effective_pairs = self.n_pairs, float(self.n_pairs)
        if any(recording.weights is not None for recording in recordings):
            counts, totals, norms = np.reshape(self._fold(_weight_statistics)[0], (-1, 3)).T
            if not counts.any():
                raise InputError("All weights are zero. Give some pairs a positive weight.")
            self._positive = int(counts.sum())
            self.effective_pairs = float(totals.sum() / math.hypot(*norms)) ** 2
        self.counted_pairs = self.effective_pairs  # those behind the counts on fine boxes

    def _fold(
        self, task: Callable[[Iterator[Pairs]], T], blocked: bool = False, cost: int = 1
    ) -> list[T]:
        reader = partial(_read, task, self.lag, self.domain, self.range.missing > 0)
        return map_reduce(
            self.recordings, self.lag, reader, len(self.bounds) - 1 if blocked else 1, cost
        )

    def moments(self, functions: Functions, blocked: bool = False) -> Moments:
        """Return the moments of a family, by a compiled path if that is faster and as accurate."""
        if self.n_pairs * len(functions) >= _COMPILED_VALUES and is_compiling():
            if self.domain.dimension == 1 and (found := self._from_cells(functions, blocked)):
                return found
            if local := LocalEvaluation.of(functions):
                cost = 1 + local.width // _FUNCTIONS_PER_COST
                return Moments.stack(self._fold(partial(sum_products, local), blocked, cost))
        cost = 1 + len(functions) // _FUNCTIONS_PER_COST
        if is_compiling() and (banded := BandedEvaluation.of(functions)):
            return Moments.stack(self._fold(partial(sum_products, banded), blocked, cost))
        return Moments.stack(self._fold(partial(evaluate_directly, functions), blocked, cost))

    def _from_cells(self, functions: Functions, blocked: bool) -> Moments | None:
        """Return the moments that follow from cell moments, if any are accurate enough."""
        stride = -(-self.n_pairs // CHECK_SAMPLES)
        for expansion in expansions(functions):
            task = partial(_cell_sums, expansion.cells, expansion.coefficients, stride)
            blocks = self._fold(task, blocked)
            whole = sum(blocks[1:], blocks[0])
            effect = expansion.effect(whole.moments, whole.powers, self.effective_pairs)
            if (
                effect < _MAX_SPECTRAL_ERROR
                and expansion.error_at(functions, whole.samples) < _MAX_SAMPLE_ERROR
            ):
                return Moments.stack([block.moments for block in blocks])
        return None

    def counts(self, sets: Labelling, blocked: bool = False) -> Array:
        """Return the weight of the pairs that lead from each set to each set."""
        return np.stack(self._fold(self._counter(sets), blocked))

    def block_counts(self, sets: Labelling) -> BlockCounts:
        """Return the same for each block of time, in far less memory."""
        return BlockCounts.stack(self._fold(partial(_sparse_counts, self._counter(sets)), True))

    def _counter(self, sets: Labelling) -> Callable[[Iterator[Pairs]], Array]:
        is_large = self.n_pairs >= _COMPILED_COUNTS and is_compiling()
        if isinstance(sets, Cells) and is_large:
            return partial(_cell_counts, sets)
        return partial(count_directly, sets)

    @cached_property
    def subsample(self) -> Pairs:
        """All pairs, or about `SUBSAMPLE` of them spread over the whole time."""
        return Pairs.join(self._fold(partial(_subsampled, -(-self._positive // SUBSAMPLE)))[0])

    def trace(self, count: int) -> tuple[Array, Array]:
        """Return the indices and values of up to `count` evenly spaced samples, with the last."""
        total = sum(len(recording.states) for recording in self.recordings)
        stride = -(-total // count)
        samples = [Recording(recording.states) for recording in self.recordings]
        first = (total - 1) % stride
        values = map_reduce(samples, 0, partial(_strided, first, stride))[0]
        return np.arange(first, total, stride), np.concatenate(values)


def thinned(pairs: Pairs, stride: int) -> Pairs:
    """Copy one of every `stride` slots, at a varying offset so that no cycle is missed."""
    first, last = (pairs.index[0], pairs.index[-1]) if len(pairs) else (0, -1)
    groups = np.arange(first // stride, last // stride + 1)
    wanted = groups * stride + (groups * _GOLDEN_FRACTION % 1 * stride).astype(int)
    wanted = wanted[(wanted >= first) & (wanted <= last)]
    if isinstance(pairs.index, range):
        return pairs[wanted - first]
    places = pairs.index.searchsorted(wanted)
    return pairs[places[pairs.index[places] == wanted]]


def _read(
    task: Callable[[Iterator[Pairs]], T], lag: int, domain: Domain, gaps: bool, stretches: Stretches
) -> T:
    paths = (paths_of(recording, start, lag, domain, gaps) for start, recording in stretches)
    return task(pairs for each in paths for pairs in each if len(pairs))


def _count(lag: int, gaps: bool, stretches: Stretches) -> int:
    runs = (recording.runs(lag, gaps) for _, recording in stretches)
    return sum(int((stops - starts).sum()) for starts, stops in runs)


def _sparse_counts(count: Callable[[Iterator[Pairs]], Array], chunks: Iterator[Pairs]) -> csr_array:
    return as_sparse(count(chunks))


def _weight_statistics(chunks: Iterator[Pairs]) -> list[float]:
    """List the number of positive weights, their sum and their norm, chunk by chunk."""
    found: list[float] = []
    for pairs in chunks:
        weights = pairs.masses
        largest = weights.max()
        if not (weights.min() >= 0 and largest < np.inf):
            raise InputError("weights must be finite and not negative. Use 0 to leave a pair out.")
        # The squares of Boltzmann weights would overflow.
        norm = largest * np.linalg.norm(weights / (largest or 1))
        found += [float(np.count_nonzero(weights)), weights.sum(), norm]
    return found


def _subsampled(stride: int, chunks: Iterator[Pairs]) -> list[Pairs]:
    parts = (thinned(pairs, stride) if stride > 1 else pairs for pairs in chunks)
    return [part if part.weights is None else part[part.weights > 0] for part in parts]


def _strided(first: int, stride: int, stretches: Stretches) -> list[Array]:
    return [floats(t.states[(first - start) % stride :: stride]).copy() for start, t in stretches]


@dataclass(frozen=True, eq=False)
class _CellSums:
    """Moments from the fast path, with each cell's power sums and some samples to check them."""

    moments: Moments
    powers: Array
    samples: Array

    def __add__(self, other: _CellSums) -> _CellSums:
        samples = np.concatenate([self.samples, other.samples])
        return _CellSums(self.moments + other.moments, self.powers + other.powers, samples)


def _cell_sums(
    cells: Cells, coefficients: Array, stride: int, chunks: Iterator[Pairs]
) -> _CellSums:
    sums, samples = CellMoments.of(cells, coefficients.shape[1]), [np.empty(0)]
    for pairs in chunks:
        sums.add(pairs)
        samples.append(thinned(pairs, stride).x)
    return _CellSums(sums.moments(coefficients), sums.powers, np.concatenate(samples))


def _cell_counts(cells: Cells, chunks: Iterator[Pairs]) -> Array:
    return CellMoments.of(cells, 1, chunks).joint[:, :, 0, 0]
