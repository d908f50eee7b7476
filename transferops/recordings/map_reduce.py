"""One pass over long recordings, in threads or on a Dask cluster, with results that add up."""

from __future__ import annotations

import operator
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..runtime import pool
from ..spaces.domains import Array
from .pairs import LazyArray, Recording, floats, is_dask

if TYPE_CHECKING:
    from dask.delayed import Delayed

T = TypeVar("T")
Stretches = Iterator[tuple[int, Recording]]

CHUNK = 1 << 19  # slots per stretch, which bounds both memory and the time to notice Ctrl-C
_THREADED = 1 << 19  # for fewer slots of unit cost, starting threads costs more than it saves
_LABEL = "Reading the signal"
_FAN_IN = 8  # partial results that one Dask task adds, which bounds a worker's memory

BLOCKS = 40  # blocks of time, which cross-validation and the bootstrap recombine


def block_bounds(total: int, blocks: int) -> Array:
    """Return the first slot of each of `blocks` equal stretches of time, and the total."""
    return np.arange(blocks + 1) * total // blocks


def map_reduce(
    recordings: Sequence[Recording],
    lag: int,
    task: Callable[[Stretches], T],
    blocks: int = 1,
    cost: int = 1,
) -> list[T]:
    """Return the sum of `task`'s results for each block of time.

    The task gets short stretches, each with the number of its first slot. Every pair lies in
    exactly one stretch. A task of higher `cost` gets shorter ones, so that Ctrl-C is soon noticed.
    """
    offsets = np.cumsum([0, *(recording.slots(lag) for recording in recordings)])
    total = int(offsets[-1])
    if any(is_dask(recording.states) for recording in recordings):
        return _on_cluster(recordings, offsets, lag, task, block_bounds(total, blocks))
    threads = pool.thread_count() if total * cost >= _THREADED else 1
    jobs_per_block, size = -(-threads // blocks), max(CHUNK // cost, lag)

    def stretches(start: int, stop: int, advance: pool.Advance) -> Stretches:
        while start < stop:
            i = int(np.searchsorted(offsets, start, side="right")) - 1
            first = int(offsets[i])
            end = min(stop, int(offsets[i + 1]), start + size)
            yield start, recordings[i].part(start - first, end - first, lag)
            advance(end - start)
            start = end

    def job(start: int, stop: int, advance: pool.Advance) -> T:
        return task(stretches(start, stop, advance))

    jobs = [
        partial(job, *ends)
        for ends in pairwise(block_bounds(total, blocks * jobs_per_block).tolist())
    ]
    results = pool.run(jobs, threads, _LABEL, total)
    return [
        _total(*results[i : i + jobs_per_block]) for i in range(0, len(results), jobs_per_block)
    ]


def _total(*results: T) -> T:
    return reduce(operator.add, results)


def _on_cluster(
    recordings: Sequence[Recording],
    offsets: Array,
    lag: int,
    task: Callable[[Stretches], T],
    bounds: Array,
) -> list[T]:
    """Run the task where each chunk lies, and add up the results of each block in a tree."""
    import dask
    from dask.callbacks import Callback

    parts: list[list[Delayed]] = [[] for _ in bounds[1:]]
    for recording, first in zip(recordings, offsets.tolist()):
        for start, stop, arrays in _lazy_pieces(recording, lag):
            low, high = recording.breaks.searchsorted([start, stop + lag])
            breaks = recording.breaks[low:high] - start
            cuts = np.clip(bounds - first, start, stop) - start
            for block in np.flatnonzero(np.diff(cuts)):
                slots = range(cuts[block], cuts[block + 1])
                job = dask.delayed(partial(_in_piece, task, lag, first + start, slots, breaks))
                parts[block].append(job(*arrays))
    sums = []
    for group in parts:
        while len(group) > 1:
            group = [
                dask.delayed(_total)(*group[i : i + _FAN_IN]) for i in range(0, len(group), _FAN_IN)
            ]
        sums.append(group[0] if group else dask.delayed(task)(()))
    # Dask's default scheduler runs threads in this process. A cluster has its own dashboard.
    with pool.single_blas_thread, pool.Progress(_LABEL, int(bounds[-1])) as progress:

        def show(key: object, result: object, graph: object, state: Any, worker: object) -> None:
            tasks = [len(state[kind]) for kind in ("finished", "running", "ready", "waiting")]
            progress.show(int(bounds[-1]) * tasks[0] // sum(tasks))

        with Callback(posttask=show):
            return list(dask.compute(*sums))


def _lazy_pieces(recording: Recording, lag: int) -> Iterator[tuple[int, int, list[Delayed | None]]]:
    """Yield ranges of slots, each with its delayed states, successors and weights.

    The pairs across a border are a small piece of their own. A task that needed two chunks could be
    placed with either, and the other would have to be transferred.
    """
    import dask
    import dask.array as da

    if not recording.slots(lag):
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
        edge, end = max(start, stop - reach), min(stop, recording.slots(lag))
        yield start, edge, [states[i], successors[i], weights[i]]
        if edge < end:
            ends = [
                cut(states[j], max(0, edge - starts[j]), end + lag - starts[j])
                for j in range(i, bisect_left(starts, end + lag))
            ]
            edge_weights = (
                None if weights[i] is None else cut(weights[i], edge - start, end - start)
            )
            yield edge, end, [dask.delayed(np.concatenate)(ends), None, edge_weights]


def _cut(chunk: Array, start: int, stop: int) -> Array:
    return floats(chunk[start:stop]).copy()


def _in_piece(
    task: Callable[[Stretches], T],
    lag: int,
    first: int,
    slots: range,
    breaks: Array,
    states: Array,
    successors: Array | None,
    weights: Array | None,
) -> T:
    """Run the task on some slots of a piece, whose own first slot has the number `first`."""
    piece, size = Recording(states, successors, weights, breaks), max(CHUNK, lag)
    ends = pairwise([*slots[::size], slots.stop])
    return task((first + start, piece.part(start, stop, lag)) for start, stop in ends)
