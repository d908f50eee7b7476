"""Recordings of samples, and the valid pairs in a stretch of one.

A *slot* is the position of a possible pair. It is invalid if it spans a missing value or a break.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ..spaces.domains import Array, Domain
from ..spaces.points import is_missing, wrap

if TYPE_CHECKING:
    import dask.array

# An array in memory, a memory map, or a Dask array that is computed on demand.
LazyArray: TypeAlias = "Array | dask.array.Array"

SHORT = 1 << 15  # copying fewer samples together is cheaper than processing them separately
_FREE_RUNS = 8  # this many runs are processed separately even if they are short

_WINDOW_NUMBERS = 1 << 20
_MARGINS_PER_WINDOW = 8  # at the least, so that the overlap adds little work
_BATCH_NUMBERS = 1 << 23  # small chunks of a Dask array are computed together, up to this size


@dataclass(frozen=True, eq=False)
class Recording:
    """Trajectories end to end, or a list of pairs if it has `successors`. The arrays may be lazy.

    `breaks` are the sorted indices of the states that do not follow their predecessor. `holes`
    say for each break how many samples are absent there, or 0 if the trajectory ends.
    """

    states: LazyArray
    successors: LazyArray | None = None
    weights: LazyArray | None = None
    breaks: Array = field(default_factory=lambda: np.empty(0, np.intp))
    holes: Array | None = None

    def filled(self) -> tuple[Recording, Array | slice]:
        """Put missing values into the holes. Also return the new places of the given states.

        The pairs stay the same, but a hidden state is then remembered across a hole.
        """
        if self.holes is None or not self.holes.any():
            return self, slice(None)
        steps = np.ones(len(self.states), np.intp)
        steps[self.breaks[self.holes > 0]] += self.holes[self.holes > 0]
        places = np.cumsum(steps) - 1
        states = np.full((places[-1] + 1, *self.states.shape[1:]), np.nan)
        states[places] = self.states
        ends = self.breaks[(self.holes == 0) & (self.breaks < len(places))]
        return Recording(states, breaks=places[ends]), places

    @property
    def pieces(self) -> list[LazyArray]:
        """The states between one break and the next."""
        return [self.states[a:b] for a, b in pairwise([0, *self.breaks, len(self.states)])]

    @property
    def is_plain(self) -> bool:
        """Whether these are trajectories without weights."""
        return self.successors is None and self.weights is None

    def slots(self, lag: int) -> int:
        """Return the number of pairs, those across missing values and breaks included."""
        return len(self.states) if self.successors is not None else max(0, len(self.states) - lag)

    def part(self, start: int, stop: int, lag: int) -> Recording:
        """Return the stretch that holds the pairs from `start` to `stop`."""
        weights = None if self.weights is None else self.weights[start:stop]
        if self.successors is not None:
            return Recording(self.states[start:stop], self.successors[start:stop], weights)
        first, last = self.breaks.searchsorted([start + 1, stop + lag])
        return Recording(
            self.states[start : stop + lag], None, weights, self.breaks[first:last] - start
        )

    def runs(self, lag: int, gaps: bool) -> tuple[Array, Array]:
        """Return where each run of valid slots starts and stops. With `gaps`, NaN ends a run."""
        arrays = [self.states] if self.successors is None else [self.states, self.successors]
        missing = [np.flatnonzero(is_missing(floats(each))) for each in arrays if gaps]
        reach = lag if self.successors is None else 0
        starts = np.sort(np.concatenate([[0], self.breaks, *(each + 1 for each in missing)]))
        stops = np.sort(np.concatenate([self.breaks, *missing, [len(self.states)]])) - reach
        return starts[starts < stops], stops[starts < stops]


class PairedSamples:
    """Samples that bring their own lag. This is how the layers below `Trajectories` know them."""

    def _recordings(self) -> tuple[list[Recording], int]:
        raise NotImplementedError


def recordings_of(samples: PairedSamples) -> tuple[list[Recording], int]:
    """Return the recordings and the lag."""
    return samples._recordings()


@dataclass(frozen=True, eq=False)
class Pairs:
    """Valid pairs in float64, with their weights, and their positions among all slots.

    A positive `shift` promises that they lie along one path, so that ``y[k]`` is ``x[k + shift]``.
    """

    x: Array
    y: Array
    weights: Array | None
    index: range | Array
    shift: int = 0

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, chosen: slice | Array) -> Pairs:
        weights = None if self.weights is None else self.weights[chosen]
        if isinstance(chosen, slice):
            index, shift = self.index[chosen], self.shift if chosen.step is None else 0
        elif isinstance(self.index, range) and chosen.dtype.kind == "i":
            index, shift = self.index.start + self.index.step * chosen, 0
        else:
            index, shift = self.positions[chosen], 0
        return Pairs(self.x[chosen], self.y[chosen], weights, index, shift)

    @property
    def positions(self) -> Array:
        """The index as an array."""
        index = self.index
        return np.arange(index.start, index.stop, index.step) if isinstance(index, range) else index

    @property
    def masses(self) -> Array:
        """The weights, or ones."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def mapped(self, f: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return f(x) and f(y). Along a path, all but the last ends are later starts."""
        starts, shift = f(self.x), self.shift or len(self)
        return starts, np.concatenate([starts[shift:], f(self.y[-shift:])])

    @staticmethod
    def join(parts: Sequence[Pairs]) -> Pairs:
        """Concatenate lists of pairs."""
        if len(parts) == 1:
            return parts[0]
        weighted = any(part.weights is not None for part in parts)
        return Pairs(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.y for part in parts]),
            np.concatenate([part.masses for part in parts]) if weighted else None,
            np.concatenate([part.positions for part in parts]),
        )


def floats(values: ArrayLike) -> Array:
    """Return contiguous float64 values, NaN where masked."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    return np.ascontiguousarray(values, dtype=float)


def paths_of(
    recording: Recording, start: int, lag: int, domain: Domain | None, gaps: bool
) -> Iterator[Pairs]:
    """Read a stretch that begins at slot `start`: long runs as views, many short ones as one copy.

    Without `gaps`, the stretch is known to have no missing value.
    Angles are wrapped into a `domain`.
    """

    def points(values: LazyArray) -> Array:
        return floats(values) if domain is None else wrap(domain, floats(values))

    (starts, stops), states = recording.runs(lag, gaps), points(recording.states)
    if recording.successors is None:
        x, y, shift = states[: recording.slots(lag)], states[lag:], lag
    else:
        x, y, shift = states, points(recording.successors), 0
    weights = None if recording.weights is None else floats(recording.weights)[: len(x)]
    slots = Pairs(x, y, weights, range(start, start + len(x)), shift)
    if 0 < len(starts) <= _FREE_RUNS + len(x) // SHORT:
        yield from (slots[first:last] for first, last in zip(starts, stops))
        return
    lengths = stops - starts
    chosen = np.repeat(stops - lengths.cumsum(), lengths)
    chosen += np.arange(len(chosen))
    yield slots[chosen]


def is_dask(x: object) -> TypeGuard[dask.array.Array]:
    """Recognise a Dask collection without importing Dask."""
    return hasattr(x, "__dask_graph__")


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
