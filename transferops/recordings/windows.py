"""Reading a recording from its first sample to its last, in windows that overlap."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from ..spaces.domains import Array
from .pairs import LazyArray, Recording, floats, is_dask

_WINDOW_NUMBERS = 1 << 20
_MARGINS_PER_WINDOW = 8  # at the least, so that the overlap adds little work
_BATCH_NUMBERS = 1 << 23  # small chunks of a Dask array are computed together, up to this size


def windows(recording: Recording, margin: int) -> Iterator[tuple[int, Recording, slice]]:
    """Yield windows in memory, which reach `margin` samples beyond their own at both ends.

    Each comes after the number of its first own sample, and before the places of its own samples.
    Every chunk of a Dask array is computed once.
    """
    states, width = recording.states, sum(recording.states.shape[1:]) or 1
    step = max(_WINDOW_NUMBERS // width, _MARGINS_PER_WINDOW * margin, 1)
    pieces, held, first = _pieces(states, step, width), np.empty((0, *states.shape[1:])), 0
    for start in range(0, len(states), step):
        low, high = max(start - margin, 0), min(start + step + margin, len(states))
        parts = [held[low - first :]]
        while low + sum(map(len, parts)) < high:
            parts.append(next(pieces))
        held, first = np.concatenate(parts) if parts[1:] else parts[0], low
        inside = (low < recording.breaks) & (recording.breaks < high)
        holes = None if recording.holes is None else recording.holes[inside]
        own = slice(start - low, min(start + step, len(states)) - low)
        window = Recording(held[: high - low], breaks=recording.breaks[inside] - low, holes=holes)
        yield start, window, own


def _pieces(states: LazyArray, step: int, width: int) -> Iterator[Array]:
    """Yield consecutive pieces. Those of a Dask array end where its chunks do."""
    is_lazy, start = is_dask(states), 0
    ends = accumulate(states.chunks[0]) if is_dask(states) else range(step, len(states), step)
    for stop in [*ends, len(states)]:
        is_due = not is_lazy or stop == len(states) or (stop - start) * width >= _BATCH_NUMBERS
        if is_due and start < stop:
            part = states[start:stop]
            yield floats(part.compute() if is_dask(part) else part)
            start = stop
