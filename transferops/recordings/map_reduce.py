"""One pass over long recordings, in threads or on a Dask cluster, that adds up several statistics.

A `Statistic` says what to add up over a `Stretch`. A `Reduction` keeps the running totals of some,
and `reduce` shows it every stretch of the recordings.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime import pool
from ..runtime.caching import cached_property
from ..runtime.progress import Progress
from ..spaces.domains import Array, Domain
from .pairs import LazyArray, Pairs, Recording, floats, is_dask, paths_of

if TYPE_CHECKING:
    from dask.delayed import Delayed

# The partial result for each number of a statistic and of a block of time.
Totals = dict[tuple[int, int], Any]

CHUNK = 1 << 19  # slots per stretch, which bounds both memory and the time to notice Ctrl-C
_THREADED = 1 << 19  # for fewer slots of unit cost, starting threads costs more than it saves
_LABEL = "Reading the signal"
_FAN_IN = 8  # partial results that one Dask task adds, which bounds a worker's memory

BLOCKS = 40  # blocks of time, which cross-validation and the bootstrap recombine


@dataclass(frozen=True, eq=False)
class Pairing:
    """How samples make pairs, and how the pairs fall into blocks of time.

    Attributes
    ----------
    lag : int
    domain : Domain or None
        Angles are wrapped into it. With None, the samples are taken as they are.
    gaps : bool
        Whether a sample may be missing.
    n_slots, n_blocks : int
    """

    lag: int
    domain: Domain | None
    gaps: bool
    n_slots: int
    n_blocks: int = 1

    @classmethod
    def of(
        cls,
        recordings: Sequence[Recording],
        lag: int,
        domain: Domain | None = None,
        gaps: bool = True,
        n_blocks: int = 1,
    ) -> Pairing:
        """Return the pairing of these recordings."""
        return cls(lag, domain, gaps, sum(each.slots(lag) for each in recordings), n_blocks)

    def bounds(self, parts: int) -> Array:
        """Return the first slot of each of so many equal parts, and the number of all slots."""
        return np.arange(parts + 1) * self.n_slots // parts


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some `rows` of a recording, and the pairs that begin there.

    The recording may be a piece of a longer one, or one of several. `first_slot` and `first_row`
    say how many slots and rows come before it.
    """

    pairing: Pairing
    recording: Recording
    rows: range
    first_slot: int = 0
    first_row: int = 0

    @cached_property
    def part(self) -> Recording:
        """The rows, and as many after them as their pairs need."""
        return self.recording.part(self.rows.start, self.rows.stop, self.pairing.lag)

    @property
    def start(self) -> int:
        """The number of the first sample among those of all recordings."""
        return self.first_row + self.rows.start

    @property
    def samples(self) -> LazyArray:
        """The states in the rows, as they were recorded."""
        return self.part.states[: len(self.rows)]

    @property
    def n_pairs(self) -> int:
        """The number of valid pairs."""
        starts, stops = self.part.runs(self.pairing.lag, self.pairing.gaps)
        return int((stops - starts).sum())

    @cached_property
    def paths(self) -> list[Pairs]:
        """The valid pairs, in a few parts of which none is empty."""
        how, first = self.pairing, self.first_slot + self.rows.start
        return list(filter(len, paths_of(self.part, first, how.lag, how.domain, how.gaps)))

    def divided(self, parts: int) -> Iterator[tuple[int, Stretch]]:
        """Cut it where equal parts of all slots end. Yield each piece after its part's number."""
        start, stop = self.rows.start, self.rows.stop
        cuts = np.clip(self.pairing.bounds(parts) - self.first_slot, start, stop)
        # The last rows of a recording begin no pair, and stay with the rows before them.
        cuts[(cuts > start) & (cuts >= self.recording.slots(self.pairing.lag))] = stop
        for part, rows in enumerate(pairwise([start, *cuts[1:-1].tolist(), stop])):
            if rows[0] < rows[1]:
                yield part, replace(self, rows=range(*rows))


@dataclass(frozen=True)
class Statistic:
    """A sum over samples or pairs: over all of them, or `by_blocks` over each block of time.

    A subclass is a frozen dataclass, so that equal statistics can share their result. It defines
    `zero` and `add`. Packed totals must add up with ``+``, in the order of time.
    """

    by_blocks: bool = field(default=False, kw_only=True)

    @property
    def cost(self) -> int:
        """The work for one pair, in units of counting it."""
        return 1

    def zero(self) -> Any:
        """Return the total of nothing."""
        raise NotImplementedError

    def add(self, total: Any, stretch: Stretch) -> Any:
        """Return the total with one more stretch. The given total may be changed."""
        raise NotImplementedError

    def packed(self, total: Any) -> Any:
        """Return a total that gets no more stretches, in the form in which it is kept or sent."""
        return total

    def stacked(self, blocks: list[Any]) -> Any:
        """Join the packed totals of all blocks of time."""
        return blocks

    def over(self, stretch: Stretch) -> Any:
        """Return the packed total of one stretch."""
        return self.packed(self.add(self.zero(), stretch))


class Reduction:
    """The running totals of some statistics, over stretches that come in the order of time."""

    def __init__(self, statistics: Sequence[Statistic], n_blocks: int = 1) -> None:
        self.statistics, self._n_blocks = statistics, n_blocks
        self._open: Totals = {}
        self._packed: Totals = {}

    def add(self, stretch: Stretch) -> None:
        """Add a stretch to every statistic."""
        by_blocks = any(each.by_blocks for each in self.statistics)
        for block, part in stretch.divided(self._n_blocks) if by_blocks else [(0, stretch)]:
            for i, statistic in enumerate(self.statistics):
                key = i, block * statistic.by_blocks
                if key not in self._open:
                    self._pack([earlier for earlier in self._open if earlier[0] == i])
                    self._open[key] = statistic.zero()
                self._open[key] = statistic.add(self._open[key], part)

    def _pack(self, keys: list[tuple[int, int]]) -> None:
        self.include({key: self.statistics[key[0]].packed(self._open.pop(key)) for key in keys})

    def include(self, totals: Totals) -> None:
        """Add the `totals` of another reduction, over later stretches."""
        self._packed = _merged(self._packed, totals)

    def totals(self) -> Totals:
        """Return what has been added up so far."""
        self._pack(list(self._open))
        return self._packed

    def results(self) -> list[Any]:
        """Return the value of each statistic."""
        totals, found = self.totals(), []
        for i, statistic in enumerate(self.statistics):
            blocks = [
                totals[i, block] if (i, block) in totals else statistic.packed(statistic.zero())
                for block in range(self._n_blocks if statistic.by_blocks else 1)
            ]
            found.append(statistic.stacked(blocks) if statistic.by_blocks else blocks[0])
        return found


def _merged(*parts: Totals) -> Totals:
    found: Totals = {}
    for part in parts:
        found |= {key: found[key] + total if key in found else total for key, total in part.items()}
    return found


def reduce(
    statistics: Sequence[Statistic], recordings: Sequence[Recording], pairing: Pairing
) -> list[Any]:
    """Return the value of each statistic, from one pass over the recordings.

    Every sample and every pair lies in exactly one of the stretches that a statistic gets.
    """
    slots = accumulate((each.slots(pairing.lag) for each in recordings), initial=0)
    rows = accumulate((len(each.states) for each in recordings), initial=0)
    wholes = [
        Stretch(pairing, each, range(len(each.states)), *before)
        for each, *before in zip(recordings, slots, rows)
    ]
    run = _with_dask if any(is_dask(each.states) for each in recordings) else _in_pool
    reduction = Reduction(statistics, pairing.n_blocks)
    with Progress(_LABEL, sum(len(each.rows) for each in wholes)) as progress:
        for totals in run(statistics, pairing, wholes, progress):
            reduction.include(totals)
    return reduction.results()


def _short(stretches: Iterable[Stretch], size: int) -> Iterator[Stretch]:
    """Cut stretches into pieces of at most `size` rows, or of one lag."""
    for stretch in stretches:
        step = max(size, stretch.pairing.lag)
        for start in range(0, len(stretch.rows), step):
            yield replace(stretch, rows=stretch.rows[start : start + step])


def _in_pool(
    statistics: Sequence[Statistic], pairing: Pairing, wholes: list[Stretch], progress: Progress
) -> list[Totals]:
    """Give each thread a part of the time. Costly stretches are shorter, to notice Ctrl-C soon."""
    cost = sum(each.cost for each in statistics)
    threads = pool.thread_count() if pairing.n_slots * cost >= _THREADED else 1
    # Each job needs totals of its own. Blocks have those anyway, and so can be jobs.
    blocks = pairing.n_blocks if all(each.by_blocks for each in statistics) else 1
    jobs: list[list[Stretch]] = [[] for _ in range(blocks * -(-threads // blocks))]
    for whole in wholes:
        for job, stretch in whole.divided(len(jobs)):
            jobs[job].append(stretch)

    def add_up(stretches: list[Stretch]) -> Totals:
        own = Reduction(statistics, pairing.n_blocks)
        for stretch in _short(stretches, CHUNK // cost):
            pool.checkpoint()
            own.add(stretch)
            progress.advance(len(stretch.rows))
        return own.totals()

    with pool.single_blas_thread if threads > 1 else nullcontext():
        return list((pool.in_threads if threads > 1 else map)(add_up, jobs))


def _with_dask(
    statistics: Sequence[Statistic], pairing: Pairing, wholes: list[Stretch], progress: Progress
) -> list[Totals]:
    """Add up each chunk where it lies, and the results in a tree."""
    import dask
    from dask.callbacks import Callback

    parts = []
    for whole in wholes:
        for start, stop, arrays in _lazy_pieces(whole.recording, pairing.lag):
            low, high = whole.recording.breaks.searchsorted([start, stop + pairing.lag])
            breaks = whole.recording.breaks[low:high] - start
            place = range(stop - start), whole.first_slot + start, whole.first_row + start
            job = partial(_add_up_piece, statistics, pairing, place, breaks)
            parts.append(dask.delayed(job)(*arrays))
    while len(parts) > 1:
        groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
        parts = [dask.delayed(_merged)(*group) for group in groups]
    n_rows = sum(len(each.rows) for each in wholes)

    def show(key: object, result: object, graph: object, state: Any, worker: object) -> None:
        tasks = [len(state[kind]) for kind in ("finished", "running", "ready", "waiting")]
        progress.show(n_rows * tasks[0] // sum(tasks))

    # Dask's default scheduler runs threads in this process. A cluster has its own dashboard.
    # The callback is an argument, since one that is registered would serve all the user's threads.
    callbacks = [*Callback.active, (None, None, None, show, None)]
    with pool.single_blas_thread:
        return list(dask.compute(*parts, callbacks=callbacks))


def _lazy_pieces(recording: Recording, lag: int) -> Iterator[tuple[int, int, list[Delayed | None]]]:
    """Yield ranges of rows, each with its delayed states, successors and weights.

    The pairs across a border are a small piece of their own. A task that needed two chunks could be
    placed with either, and the other would have to be transferred.
    """
    import dask
    import dask.array as da

    if not len(recording.states):
        return
    lazy, reach = da.asarray(recording.states), lag if recording.successors is None else 0
    sizes, cut = lazy.chunks[0], dask.delayed(_cut)

    def chunks(array: LazyArray | None) -> Sequence[Delayed | None]:
        if array is None:
            return [None] * len(sizes)
        if len(array) < len(lazy):  # one weight for each pair
            array = da.concatenate([da.asarray(array), np.zeros(len(lazy) - len(array))])
        return da.asarray(array).rechunk((sizes, *array.shape[1:])).to_delayed().ravel()

    states, successors, weights = map(chunks, (lazy, recording.successors, recording.weights))
    starts = [0, *accumulate(sizes)]
    for i, (start, stop) in enumerate(pairwise(starts)):
        edge = stop if stop == len(lazy) else max(start, stop - reach)
        if start < edge:
            yield start, edge, [states[i], successors[i], weights[i]]
        if edge < stop:
            ends = [
                cut(states[j], max(0, edge - starts[j]), stop + lag - starts[j])
                for j in range(i, bisect_left(starts, min(stop + lag, len(lazy))))
            ]
            edge_weights = (
                None if weights[i] is None else cut(weights[i], edge - start, stop - start)
            )
            yield edge, stop, [dask.delayed(np.concatenate)(ends), None, edge_weights]


def _cut(chunk: Array, start: int, stop: int) -> Array:
    return floats(chunk[start:stop]).copy()


def _add_up_piece(
    statistics: Sequence[Statistic],
    pairing: Pairing,
    place: tuple[range, int, int],
    breaks: Array,
    states: Array,
    successors: Array | None,
    weights: Array | None,
) -> Totals:
    piece = Stretch(pairing, Recording(states, successors, weights, breaks), *place)
    reduction = Reduction(statistics, pairing.n_blocks)
    for stretch in _short([piece], CHUNK):
        reduction.add(stretch)
    return reduction.totals()
