"""One pass over long tracks, in threads or on a Dask cluster, with results that add up."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..spaces.domains import Array
from ..tuned import scheduling
from .tracks import Track, is_dask

T = TypeVar("T")
Stretches = Iterator[tuple[int, Track]]

CHUNK = 1 << 19
_THREADED = 1 << 19


def block_bounds(total: int, blocks: int) -> Array:
    """Return the first slot of each of `blocks` equal stretches of time, and the total."""
    return np.arange(blocks + 1) * total // blocks


def sweep(
    tracks: Sequence[Track], lag: int, task: Callable[[Stretches], T], blocks: int = 1
) -> list[T]:
    """Return the sum of `task`'s results for each block of time.

    The task gets short stretches, each with the number of its first slot. Every pair lies in
    exactly one stretch.
    """
    offsets = np.cumsum([0, *(track.slots(lag) for track in tracks)])
    total = int(offsets[-1])
    if any(is_dask(track.states) for track in tracks):
        return _on_cluster(tracks, offsets, lag, task, block_bounds(total, blocks))
    threads = scheduling.thread_count() if total >= _THREADED else 1
    lanes = -(-threads // blocks)

    def job(start: int, stop: int, advance: scheduling.Advance) -> T:
        return task(_stretches(tracks, offsets, lag, start, stop, advance))

    jobs = [partial(job, *ends) for ends in pairwise(block_bounds(total, blocks * lanes).tolist())]
    results = scheduling.run(jobs, threads, "Reading the signal", total)
    return [_total(*results[i : i + lanes]) for i in range(0, len(results), lanes)]


def _total(*results: Any) -> Any:
    return reduce(operator.add, results)


def _stretches(
    tracks: Sequence[Track],
    offsets: Array,
    lag: int,
    start: int,
    stop: int,
    advance: scheduling.Advance = lambda amount: None,
) -> Stretches:
    while start < stop:
        i = int(np.searchsorted(offsets, start, side="right")) - 1
        first = int(offsets[i])
        end = min(stop, int(offsets[i + 1]), start + max(CHUNK, lag))
        yield start, tracks[i].part(start - first, end - first, lag)
        advance(end - start)
        start = end


def _on_cluster(
    tracks: Sequence[Track], offsets: Array, lag: int, task: Callable[[Stretches], T], bounds: Array
) -> list[T]:
    """Run the task where each chunk lies. Only its last `lag` successors are sent to it."""
    import dask
    import dask.array as da

    def chunks(array: Any, sizes: Any = None) -> tuple[Any, Any]:
        array = da.asarray(array)
        array = array.rechunk((sizes or array.chunks[0], *array.shape[1:]))
        return array.to_delayed().ravel(), array.chunks[0]

    parts: list[list[Any]] = [[] for _ in bounds[1:]]
    for track, first, last in zip(tracks, offsets, offsets[1:]):
        if first == last:
            continue
        states, sizes = chunks(track.states)
        starts = first + np.cumsum([0, *sizes])
        successors = weights = [None] * len(sizes)
        if track.successors is not None:
            successors = chunks(track.successors, sizes)[0]
        if track.weights is not None:
            padding = np.zeros(len(track.states) - len(track.weights))
            weights = chunks(da.concatenate([da.asarray(track.weights), padding]), sizes)[0]
        for i, (start, stop) in enumerate(pairwise(starts)):
            reach = stop + (lag if track.successors is None else 0)
            following = range(i + 1, min(len(sizes), np.searchsorted(starts, reach)))
            heads = [dask.delayed(_head)(states[j], int(reach - starts[j])) for j in following]
            cuts = np.clip(bounds, start, max(start, min(stop, last)))
            for block in np.flatnonzero(np.diff(cuts)):
                ends = (int(start), int(cuts[block]), int(cuts[block + 1]))
                job = dask.delayed(partial(_in_chunk, task, lag, *ends))
                parts[block].append(job(states[i], heads, successors[i], weights[i]))
    sums = []
    for group in parts:
        while len(group) > 1:
            group = [dask.delayed(_total)(*group[i : i + 8]) for i in range(0, len(group), 8)]
        sums.append(group[0] if group else dask.delayed(task)(()))
    return list(dask.compute(*sums))


def _head(chunk: Array, count: int) -> Array:
    return chunk[:count].copy()


def _in_chunk(
    task: Callable[[Stretches], T],
    lag: int,
    first: int,
    start: int,
    stop: int,
    states: Array,
    heads: list[Array],
    successors: Array | None,
    weights: Array | None,
) -> T:
    masked = isinstance(states, np.ma.MaskedArray)
    states = (np.ma if masked else np).concatenate([states, *heads]) if heads else states
    offsets = np.array([first, stop])
    return task(_stretches([Track(states, successors, weights)], offsets, lag, start, stop))
