"""One pass over long tracks, in threads or on a Dask cluster, with results that add up."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..spaces.domains import Array
from ..tuned import scheduling
from .tracks import Track, floats, is_dask

T = TypeVar("T")
Stretches = Iterator[tuple[int, Track]]

CHUNK = 1 << 19
_THREADED = 1 << 19


def block_bounds(total: int, blocks: int) -> Array:
    """Return the first slot of each of `blocks` equal stretches of time, and the total."""
    return np.arange(blocks + 1) * total // blocks


def sweep(
    tracks: Sequence[Track],
    lag: int,
    task: Callable[[Stretches], T],
    blocks: int = 1,
    cost: int = 1,
) -> list[T]:
    """Return the sum of `task`'s results for each block of time.

    The task gets short stretches, each with the number of its first slot. Every pair lies in
    exactly one stretch. A task of higher `cost` gets shorter ones, so that Ctrl-C is soon noticed.
    """
    offsets = np.cumsum([0, *(track.slots(lag) for track in tracks)])
    total = int(offsets[-1])
    if any(is_dask(track.states) for track in tracks):
        return _on_cluster(tracks, offsets, lag, task, block_bounds(total, blocks))
    threads = scheduling.thread_count() if total >= _THREADED else 1
    lanes, size = -(-threads // blocks), max(CHUNK // cost, lag)

    def stretches(start: int, stop: int, advance: scheduling.Advance) -> Stretches:
        while start < stop:
            i = int(np.searchsorted(offsets, start, side="right")) - 1
            first = int(offsets[i])
            end = min(stop, int(offsets[i + 1]), start + size)
            yield start, tracks[i].part(start - first, end - first, lag)
            advance(end - start)
            start = end

    def job(start: int, stop: int, advance: scheduling.Advance) -> T:
        return task(stretches(start, stop, advance))

    jobs = [partial(job, *ends) for ends in pairwise(block_bounds(total, blocks * lanes).tolist())]
    results = scheduling.run(jobs, threads, "Reading the signal", total)
    return [_total(*results[i : i + lanes]) for i in range(0, len(results), lanes)]


def _total(*results: Any) -> Any:
    return reduce(operator.add, results)


def _on_cluster(
    tracks: Sequence[Track], offsets: Array, lag: int, task: Callable[[Stretches], T], bounds: Array
) -> list[T]:
    """Run the task where each chunk lies. Only its last `lag` successors are sent to it."""
    import dask
    import dask.array as da

    def chunks(array: Any, sizes: tuple[int, ...]) -> Any:
        if array is None:
            return [None] * len(sizes)
        if len(array) < sum(sizes):  # one weight for each pair
            array = da.concatenate([da.asarray(array), np.zeros(sum(sizes) - len(array))])
        return da.asarray(array).rechunk((sizes, *array.shape[1:])).to_delayed().ravel()

    parts: list[list[Any]] = [[] for _ in bounds[1:]]
    for track, first, last in zip(tracks, offsets, offsets[1:]):
        if first == last:
            continue
        lazy = da.asarray(track.states)
        sizes = lazy.chunks[0]
        states, successors, weights = (
            chunks(each, sizes) for each in (lazy, track.successors, track.weights)
        )
        starts = first + np.cumsum([0, *sizes])
        for i, (start, stop) in enumerate(pairwise(starts.tolist())):
            reach = stop + (lag if track.successors is None else 0)
            following = range(i + 1, min(len(sizes), int(np.searchsorted(starts, reach))))
            heads = [dask.delayed(_head)(states[j], int(reach - starts[j])) for j in following]
            breaks = track.breaks + first - start
            breaks = breaks[(breaks > 0) & (breaks < reach - start)]
            cuts = np.clip(bounds, start, max(start, min(stop, last))) - start
            for block in np.flatnonzero(np.diff(cuts)):
                slots = range(cuts[block], cuts[block + 1])
                job = dask.delayed(partial(_in_chunk, task, lag, start, slots, breaks))
                parts[block].append(job(states[i], heads, successors[i], weights[i]))
    sums = []
    for group in parts:
        while len(group) > 1:
            group = [dask.delayed(_total)(*group[i : i + 8]) for i in range(0, len(group), 8)]
        sums.append(group[0] if group else dask.delayed(task)(()))
    return list(dask.compute(*sums))


def _head(chunk: Array, count: int) -> Array:
    return floats(chunk[:count]).copy()


def _in_chunk(
    task: Callable[[Stretches], T],
    lag: int,
    first: int,
    slots: range,
    breaks: Array,
    states: Array,
    heads: list[Array],
    successors: Array | None,
    weights: Array | None,
) -> T:
    """Run the task on some slots of a chunk, whose own first slot has the number `first`."""
    chunk, size = Track(states, successors, weights, breaks), max(CHUNK, lag)

    def stretches() -> Stretches:
        for start in slots[::size]:
            stop = min(start + size, slots.stop)
            part = chunk.part(start, stop, lag)
            if part.slots(lag) < stop - start:
                extended = np.concatenate([floats(part.states), *heads])
                part = replace(part, states=extended[: stop - start + lag])
            yield first + start, part

    return task(stretches())
