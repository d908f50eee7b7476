"""From whatever arrays users hold to tracks, and from a stretch of a track to clean pairs."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array, Domain, is_missing, wrap
from .signal import Signal

_COPIED = 1 << 20  # up to this many numbers are copied, so that later edits cannot reach them
_SHORT = 1 << 15  # copying fewer samples together is cheaper than a turn of Python for them alone


@dataclass(frozen=True, eq=False)
class Track:
    """Trajectories end to end, or a list of pairs if it has `successors`. The arrays may be lazy.

    `breaks` are the sorted numbers of the states that do not follow their predecessor.
    """

    states: Any
    successors: Any = None
    weights: Any = None
    breaks: Array = field(default_factory=lambda: np.empty(0, np.intp))

    def slots(self, lag: int) -> int:
        """Return the number of pairs, those across missing values and breaks included."""
        return len(self.states) if self.successors is not None else max(0, len(self.states) - lag)

    def part(self, start: int, stop: int, lag: int) -> Track:
        """Return the stretch that holds the pairs from `start` to `stop`."""
        weights = None if self.weights is None else self.weights[start:stop]
        if self.successors is not None:
            return Track(self.states[start:stop], self.successors[start:stop], weights)
        first, last = self.breaks.searchsorted([start + 1, stop + lag])
        return Track(
            self.states[start : stop + lag], None, weights, self.breaks[first:last] - start
        )

    def runs(self, lag: int, gaps: bool) -> tuple[Array, Array]:
        """Return where each run of valid slots starts and stops. Only `gaps` looks for NaN."""
        arrays = [self.states] if self.successors is None else [self.states, self.successors]
        missing = [np.flatnonzero(is_missing(floats(each))) for each in arrays if gaps]
        reach = lag if self.successors is None else 0
        starts = np.sort(np.concatenate([[0], self.breaks, *(each + 1 for each in missing)]))
        stops = np.sort(np.concatenate([self.breaks, *missing, [len(self.states)]])) - reach
        return starts[starts < stops], stops[starts < stops]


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

    def __getitem__(self, chosen: Any) -> Pairs:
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

    @staticmethod
    def join(parts: Sequence[Pairs]) -> Pairs:
        """Put lists of pairs one after the other."""
        if len(parts) == 1:
            return parts[0]
        weighted = any(part.weights is not None for part in parts)
        return Pairs(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.y for part in parts]),
            np.concatenate([part.masses for part in parts]) if weighted else None,
            np.concatenate([part.positions for part in parts]),
        )


def floats(values: Any) -> Array:
    """Return contiguous float64 values, NaN where masked."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    return np.ascontiguousarray(values, dtype=float)


def paths_of(track: Track, start: int, lag: int, domain: Domain, gaps: bool) -> Iterator[Pairs]:
    """Read a stretch that begins at slot `start`: long runs as views, many short ones as one copy.

    Without `gaps`, the stretch is known to have no missing value.
    """
    starts, stops = track.runs(lag, gaps)
    states = wrap(domain, floats(track.states))
    if track.successors is None:
        x, y, shift = states[: track.slots(lag)], states[lag:], lag
    else:
        x, y, shift = states, wrap(domain, floats(track.successors)), 0
    weights = None if track.weights is None else floats(track.weights)[: len(x)]
    slots = Pairs(x, y, weights, range(start, start + len(x)), shift)
    if 0 < len(starts) <= 8 + len(x) // _SHORT:
        yield from (slots[first:last] for first, last in zip(starts, stops))
        return
    lengths = stops - starts
    chosen = np.repeat(stops - lengths.cumsum(), lengths)
    chosen += np.arange(len(chosen))
    yield slots[chosen]


def pairs_of(track: Track, start: int, lag: int, domain: Domain, gaps: bool) -> Pairs:
    """Return the pairs of `paths_of` in one piece."""
    return Pairs.join(list(paths_of(track, start, lag, domain, gaps)))


def is_dask(x: Any) -> bool:
    """Recognise a Dask collection without importing Dask."""
    return hasattr(x, "__dask_graph__")


def as_array(x: Any, what: str = "The signal") -> Any:
    """Return an array of real numbers, without loading or converting a large one."""
    if is_dask(x):
        if hasattr(x, "to_dask_array"):
            types = x.dtypes if x.ndim > 1 else [x.dtype]
            numeric = all(each.kind in "biuf" for each in types)  # nullable types too
            x = (x.astype(float) if numeric else x).to_dask_array(lengths=True)
        x = x.copy().compute_chunk_sizes() if np.isnan(x.size) else x
    elif isinstance(x, (str, bytes)) or hasattr(x, "__fspath__"):
        raise InputError(f"{what} must be numbers, not text. To read a file, use read_signal.")
    elif hasattr(x, "__next__"):
        raise InputError(f"{what} is an iterator. For a stream, use Trajectories.from_chunks.")
    elif not isinstance(x, np.ndarray):
        try:
            x = np.asarray(x)
        except ValueError:
            raise InputError(f"{what} has a ragged shape: its rows differ in length.") from None
    if x.dtype.kind == "O" and isinstance(x, np.ndarray):
        absent = ("NoneType", "NAType")
        try:
            listed = [np.nan if type(v).__name__ in absent else float(v) for v in x.ravel()]
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} must hold only numbers: {error}.") from None
        x = np.reshape(listed, x.shape)
    if x.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not values of type {x.dtype}.")
    return np.asarray(x) if isinstance(x, np.matrix) else x


def as_states(x: Any, domain: Domain | None) -> Any:
    """Return one trajectory with shape ``(n,)`` or ``(n, d)``."""
    dimension = domain.dimension if domain else None
    x = as_array(x)
    if x.size == 0:
        return np.empty((0, dimension) if dimension and dimension > 1 else 0)
    if x.ndim == 2 and (x.shape[1] == 1 or (x.shape[0] == 1 and dimension in (None, 1))):
        x = x[:, 0] if x.shape[1] == 1 else x[0]
    if x.ndim not in (1, 2):
        raise InputError(
            f"The signal has shape {x.shape}, but a trajectory has shape (n,) or (n, d). "
            "Pass several trajectories as a list."
        )
    if dimension not in (None, x.shape[1] if x.ndim == 2 else 1):
        raise InputError(
            f"The signal has shape {x.shape}, but {domain!r} has dimension {dimension}. Give a "
            "domain with one axis for each column, or pass several trajectories as a list."
        )
    return x


def as_trajectories(x: Any, domain: Domain | None) -> tuple[list[Any], list[int]]:
    """Return the unbroken pieces of `x`, and the trajectories' lengths if there are several."""
    several = _several(x, domain)
    if _alike(several) and as_states(several[0], domain) is several[0]:
        return list(several), list(
            map(len, several)
        )  # there may be millions, so one speaks for all
    pieces: list[Any] = []
    lengths = []
    for given in several or [x]:
        states = as_states(given, domain)
        pieces += np.split(states, given.breaks) if isinstance(given, Signal) else [states]
        lengths.append(len(states))
    shapes = {each.shape[1:] for each in pieces if len(each)}
    if len(shapes) > 1:
        raise InputError("The trajectories differ in shape: give all the same columns.")
    empty = np.empty((0, *next(iter(shapes), ())))
    return [each if len(each) else empty for each in pieces], lengths if several else []


def _alike(arrays: Sequence[Any]) -> bool:
    """Say whether these are plain arrays that differ only in their length."""
    if set(map(type, arrays)) != {np.ndarray}:
        return False
    kinds = set(map(attrgetter("dtype", "ndim"), arrays))
    return len(kinds) == 1 and (arrays[0].ndim == 1 or len({a.shape[1:] for a in arrays}) == 1)


def _several(x: Any, domain: Domain | None) -> Sequence[Any]:
    """Return the trajectories in `x`, or nothing if it is a single one."""
    d = domain.dimension if domain else 1
    if isinstance(x, (list, tuple)):
        if not (len(x) and hasattr(x[0], "__len__")):
            return ()
        rows_are_points = all(_is_point(row, d) for row in x)
        return () if rows_are_points else x
    shape = list(() if hasattr(x, "to_dask_array") else getattr(x, "shape", ()))
    if len(shape) == 2 and d == 1 and 1 < shape[0] < shape[1]:
        if domain is None:
            raise InputError(
                f"The signal has shape {x.shape}: more columns than samples. Pass list(x) if the "
                "rows are trajectories, or x.T if they are coordinates."
            )
        return list(as_array(x))
    return ()


def _is_point(row: Any, d: int) -> bool:
    if isinstance(row, (list, tuple)):
        return len(row) == d and not hasattr(row[0], "__len__")
    return isinstance(row, np.ndarray) and row.shape == (d,)


def as_weights(weights: Any, lengths: list[int], lag: int) -> list[Any]:
    """Return the weights of the pairs of trajectories of these lengths."""
    if not hasattr(weights, "__len__") or len(weights) != len(lengths):
        raise InputError(f"weights needs one entry for each of the {len(lengths)} trajectories.")
    found = []
    for given, length in zip(weights, lengths):
        if isinstance(given, numbers.Real):
            found.append(np.broadcast_to(float(given), length))
            continue
        found.append(as_array(given, "weights"))
        if found[-1].shape not in ((length,), (max(0, length - lag),)):
            raise InputError(
                f"weights has shape {found[-1].shape}, for {length} samples. "
                "Give one weight for each sample or for each pair."
            )
    return found


def as_tracks(
    x: Any, weights: Any, lag: int, domain: Domain | None
) -> tuple[list[Track], list[int]]:
    """Return the tracks of `x`, short pieces put end to end, and the lengths of several."""
    pieces, several = as_trajectories(x, domain)
    sizes = list(map(len, pieces))
    if weights is not None:
        lengths = several or [sum(sizes)]
        weights = as_weights(weights if several else [weights], lengths, lag)
        if len(weights) < len(pieces):  # a Signal was cut at its breaks
            weights = np.split(_end_to_end(weights, lengths), np.cumsum(sizes)[:-1])
    packed = np.array([isinstance(piece, np.ndarray) for piece in pieces])
    if sum(sizes) * math.prod(pieces[0].shape[1:]) > _COPIED:
        packed &= np.less(sizes, _SHORT)
    firsts = np.flatnonzero(~(packed[:-1] & packed[1:])) + 1
    tracks = []
    for start, stop in pairwise([0, *firsts, len(pieces)]):
        if packed[start]:
            lengths = sizes[start:stop]
            masses = weights and _end_to_end(weights[start:stop], lengths)
            breaks = np.cumsum(lengths)[:-1]
            tracks.append(Track(_end_to_end(pieces[start:stop]), None, masses, breaks))
        else:
            tracks.append(Track(pieces[start], None, weights and weights[start]))
    return tracks, several


def _end_to_end(arrays: list[Any], lengths: Sequence[int] = ()) -> Array:
    """Join arrays into one of floats. Before a join, NaN fills each up to its length."""
    parts = [each if type(each) is np.ndarray else floats(each) for each in arrays]
    for i, length in enumerate(lengths[:-1]):
        if len(parts[i]) < length:
            parts[i] = np.append(parts[i], np.full(length - len(parts[i]), np.nan))
    return np.concatenate(parts, dtype=float)


def own(array: Any) -> Any:
    """Return a copy of a small array, and anything else as it is."""
    return array.copy() if isinstance(array, np.ndarray) and array.size <= _COPIED else array
