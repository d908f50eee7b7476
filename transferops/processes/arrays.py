"""Samples that can be read again and again: arrays, memory maps and Dask arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, whole_number
from ..spaces.domains import Array, Domain
from ..spaces.functions import Functions
from ..spaces.partitions import Cells
from .moments import Labelling, Moments, count_directly, evaluate_directly
from .survey import Survey, survey_tracks
from .sweeps import CHUNK, Stretches, block_bounds, sweep
from .tally import Expansion, Tally, expansions
from .tracks import Pairs, Track, floats, is_dask, pairs_of

T = TypeVar("T")

BLOCKS = 40
SUBSAMPLE = 100_000
# Loading numba takes as long as evaluating about this many function values, or counts.
_COMPILED_VALUES = 10**7
_COMPILED_COUNTS = 10**6


class Arrays:
    """The pairs of some tracks, and every sum over them that the library needs.

    Sums come with a leading axis: one entry, or with ``blocked=True`` one for each block of time.
    """

    def __init__(
        self, tracks: list[Track], lag: int, domain: Domain | None, survey: Survey | None = None
    ) -> None:
        self.tracks, self.lag = tracks, whole_number(lag, "lag")
        self.survey = survey or survey_tracks(tracks)
        self.domain = self.survey.domain(domain)
        self._slots = sum(track.slots(lag) for track in tracks)
        self.n_pairs, self.effective = self._slots, float(self._slots)
        if self._slots and (self.survey.missing or any(t.weights is not None for t in tracks)):
            count, total, squares = self._fold(_weigh)[0]
            if count and not total:
                raise InputError("All weights are zero. Give some pairs a positive weight.")
            self.n_pairs, self.effective = int(count), total**2 / (squares or 1)
        if not self.n_pairs:
            raise InputError(
                f"The signal is too short: at lag {lag} it has no pair that is free of missing "
                "values and breaks. Use a smaller lag or a longer signal."
            )
        self.bounds = block_bounds(self._slots, int(np.clip(self.n_pairs // 4, 1, BLOCKS)))

    def _fold(self, task: Callable[[Iterator[Pairs]], T], blocked: bool = False) -> list[T]:
        reader = partial(_read, task, self.lag, self.domain, self.survey.missing > 0)
        return sweep(self.tracks, self.lag, reader, len(self.bounds) - 1 if blocked else 1)

    def moments(self, functions: Functions, blocked: bool = False) -> Moments:
        """Return the moments of a family, by a tally where that is faster and as exact."""
        if self.domain.dimension == 1 and self.n_pairs * len(functions) >= _COMPILED_VALUES:
            for expansion in expansions(functions):
                blocks = self._fold(partial(_tallied, expansion), blocked)
                moments = Moments.stack([block.moments for block in blocks])
                masses = np.sum([block.masses for block in blocks], axis=0)
                if expansion.effect(moments.total(), masses, self.n_pairs) < 1e-7:
                    return moments
        return Moments.stack(self._fold(partial(evaluate_directly, functions), blocked))

    def counts(self, sets: Labelling, blocked: bool = False) -> Array:
        """Return the weight of the pairs that lead from each set to each set."""
        if isinstance(sets, Cells) and self.n_pairs >= _COMPILED_COUNTS:
            return np.stack(self._fold(partial(_counted, sets), blocked))
        return np.stack(self._fold(partial(count_directly, sets), blocked))

    @cached_property
    def subsample(self) -> Pairs:
        """All pairs, or about `SUBSAMPLE` of them spread over the whole time."""
        stride = -(-self.n_pairs // SUBSAMPLE)
        return Pairs.join(self._fold(lambda chunks: [thinned(c, stride) for c in chunks])[0])

    def trace(self, count: int) -> tuple[Array, Array]:
        """Return the numbers and values of at most `count` evenly spaced samples."""
        starts = np.cumsum([0, *(len(track.states) for track in self.tracks)])
        stride = -(-int(starts[-1]) // count)
        parts = [t.states[-int(first) % stride :: stride] for t, first in zip(self.tracks, starts)]
        values = [floats(part.compute() if is_dask(part) else part) for part in parts if len(part)]
        return np.arange(0, starts[-1], stride), np.concatenate(values)

    def labels(self, predict: Callable[[Array], Array]) -> list[Any]:
        """Return the label of every sample of each track; lazily for a Dask array."""

        def label(states: Any) -> Any:
            if is_dask(states):
                states = states.rechunk(dict.fromkeys(range(1, states.ndim), -1))
                dropped = tuple(range(1, states.ndim))
                return states.map_blocks(label, drop_axis=dropped, meta=np.empty(0, np.int32))
            labels = np.empty(len(states), np.int32)
            for start in range(0, len(states), CHUNK):
                labels[start : start + CHUNK] = predict(floats(states[start : start + CHUNK]))
            return labels

        return [label(track.states) for track in self.tracks]


def thinned(pairs: Pairs, stride: int) -> Pairs:
    """Keep one of every `stride` slots, at a shifting place so that no cycle is missed."""
    if not len(pairs):
        return pairs
    first, last = pairs.index[0], pairs.index[-1]
    groups = np.arange(first // stride, last // stride + 1)
    wanted = groups * stride + (groups * 0.6180339887498949 % 1 * stride).astype(int)
    wanted = wanted[(wanted >= first) & (wanted <= last)]
    if not isinstance(pairs.index, range):
        return pairs[np.isin(pairs.index, wanted)]
    weights = None if pairs.weights is None else pairs.weights[wanted - first]
    return Pairs(pairs.x[wanted - first], pairs.y[wanted - first], weights, wanted)


def _read(
    task: Callable[[Iterator[Pairs]], T], lag: int, domain: Domain, gaps: bool, stretches: Stretches
) -> T:
    def chunks() -> Iterator[Pairs]:
        waiting: list[Pairs] = []  # many short trajectories go through the task together
        size = 0
        for start, track in stretches:
            waiting.append(pairs_of(track, start, lag, domain, gaps))
            size += len(waiting[-1])
            if size >= CHUNK // 32:
                yield Pairs.join(waiting)
                waiting, size = [], 0
        if size:
            yield Pairs.join(waiting)

    return task(chunks())


def _weigh(chunks: Iterator[Pairs]) -> Array:
    sums = np.zeros(3)
    for pairs in chunks:
        weights = pairs.masses
        if not (np.isfinite(weights).all() and weights.min() >= 0):
            raise InputError("weights must be finite and not negative. Use 0 to leave a pair out.")
        sums += len(pairs), weights.sum(), np.square(weights).sum()
    return sums


class _Tallied:
    """The moments from a tally, and the weight in each cell for judging their accuracy."""

    def __init__(self, moments: Moments, masses: Array) -> None:
        self.moments, self.masses = moments, masses

    def __add__(self, other: _Tallied) -> _Tallied:
        return _Tallied(self.moments + other.moments, self.masses + other.masses)


def _tallied(expansion: Expansion, chunks: Iterator[Pairs]) -> _Tallied:
    tally = Tally.of(expansion.cells, expansion.order, chunks)
    return _Tallied(tally.moments(expansion.coefficients), tally.powers[:, :, 0].sum(axis=0))


def _counted(cells: Cells, chunks: Iterator[Pairs]) -> Array:
    return Tally.of(cells, 1, chunks).joint[:, :, 0, 0]
