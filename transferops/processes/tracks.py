"""From whatever arrays users hold to tracks, and from a stretch of a track to clean pairs."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array, Domain, is_missing, wrap
from .signal import Signal

_COPIED = 1 << 20  # an array up to this size is copied, so that later edits cannot reach it


@dataclass(frozen=True, eq=False)
class Track:
    """One trajectory, or one list of pairs if it has `successors`. The arrays may be lazy."""

    states: Any
    successors: Any = None
    weights: Any = None

    def slots(self, lag: int) -> int:
        """Return the number of pairs, those with missing values included."""
        return len(self.states) if self.successors is not None else max(0, len(self.states) - lag)

    def part(self, start: int, stop: int, lag: int) -> Track:
        """Return the stretch that holds the pairs from `start` to `stop`."""
        weights = None if self.weights is None else self.weights[start:stop]
        if self.successors is None:
            return Track(self.states[start : stop + lag], None, weights)
        return Track(self.states[start:stop], self.successors[start:stop], weights)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Valid pairs in float64, with their weights, and their positions among all slots."""

    x: Array
    y: Array
    weights: Array | None
    index: range | Array

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, chosen: Any) -> Pairs:
        weights = None if self.weights is None else self.weights[chosen]
        index = self.index[chosen] if isinstance(chosen, slice) else self.positions[chosen]
        return Pairs(self.x[chosen], self.y[chosen], weights, index)

    def __add__(self, other: Pairs) -> Pairs:
        return Pairs.join([self, other])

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
        values = values.astype(float).filled(np.nan)
    return np.ascontiguousarray(values, dtype=float)


def pairs_of(track: Track, start: int, lag: int, domain: Domain, gaps: bool) -> Pairs:
    """Read a stretch that begins at slot `start`. With `gaps`, drop what spans a missing value."""
    states = wrap(domain, floats(track.states))
    if track.successors is None:
        x, y = states[: max(0, len(states) - lag)], states[lag:]
    else:
        x, y = states, wrap(domain, floats(track.successors))
    weights = None if track.weights is None else floats(track.weights)[: len(x)]
    pairs = Pairs(x, y, weights, range(start, start + len(x)))
    if not gaps:
        return pairs
    if track.successors is None and lag > 1:
        seen = np.concatenate([[0], np.cumsum(is_missing(states))])
        broken = seen[lag + 1 :] > seen[: len(x)]
    else:
        broken = is_missing(x) | is_missing(y)
    return pairs[~broken] if broken.any() else pairs


def is_dask(x: Any) -> bool:
    """Recognise a Dask collection without importing Dask."""
    return hasattr(x, "__dask_graph__")


def as_array(x: Any, what: str = "The signal") -> Any:
    """Return an array of real numbers, without loading or converting a large one."""
    if is_dask(x):
        x = x.to_dask_array(lengths=True) if hasattr(x, "to_dask_array") else x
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
    if isinstance(x, np.matrix):
        x = np.asarray(x)
    return x.copy() if isinstance(x, np.ndarray) and x.size <= _COPIED else x


def as_states(x: Any, domain: Domain | None) -> Any:
    """Return one trajectory with shape ``(n,)`` or ``(n, d)``."""
    x = as_array(x)
    dimension = domain.dimension if domain else None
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


def as_trajectories(x: Any, domain: Domain | None) -> tuple[list[Any], bool]:
    """Return the trajectories in `x`, and whether the user gave them as several."""
    if isinstance(x, Signal):
        return np.split(as_states(x.values, domain), x.breaks), False
    d = domain.dimension if domain else 1
    if isinstance(x, (list, tuple)) and len(x) and hasattr(x[0], "__len__"):
        rows_are_points = d > 1 and np.shape(x[0]) == (d,)
        if not rows_are_points:
            found = [as_states(each, domain) for each in x]
            if len({each.shape[1:] for each in found if len(each)}) > 1:
                raise InputError("The trajectories differ in shape: give all the same columns.")
            return found, True
    x = as_array(x)
    if x.ndim == 2 and 1 < x.shape[0] < x.shape[1] and d == 1:
        if domain is None:
            raise InputError(
                f"The signal has shape {x.shape}: more columns than samples. Pass list(x) if the "
                "rows are trajectories, or x.T if they are coordinates."
            )
        return list(x), True
    return [as_states(x, domain)], False


def as_weights(weights: Any, lengths: list[int], lag: int, several: bool) -> list[Any]:
    """Return the weights of each trajectory's pairs, or Nones."""
    if weights is None:
        return [None] * len(lengths)
    if not several and len(lengths) > 1:  # one Signal, cut at its breaks
        weights = np.split(as_array(weights, "weights"), np.cumsum(lengths)[:-1])
    elif not several:
        weights = [weights]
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
