"""Samples in the order of time, held in memory, for methods that look at more than one step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.points import is_missing, wrap
from .map_reduce import BLOCKS
from .pairs import LazyArray, Pairs, Recording, floats, is_dask

# An excerpt of a long signal has at most so many rows, and so many numbers. Error bars on the
# states are then a few per cent, and the cost of the analysis no longer grows.
MOST_ROWS = 1 << 18
MOST_NUMBERS = 1 << 24


@dataclass(frozen=True, eq=False)
class Sequences:
    """Runs of samples, end to end. A missing sample is NaN, and does not end its run.

    Attributes
    ----------
    values : ndarray, shape (m,) or (m, d)
    runs : ndarray of int, shape (m,)
        The number of each sample's run. It does not decrease.
    stride : int
        The number of the signal's samples from one of these to the next.
    """

    values: Array
    runs: Array
    stride: int = 1

    @classmethod
    def of(cls, pieces: Sequence[LazyArray], domain: Domain) -> Sequences:
        """Load whole trajectories."""
        values = wrap(domain, np.concatenate([floats(piece) for piece in pieces]))
        return cls(values, np.repeat(np.arange(len(pieces)), list(map(len, pieces))))

    @classmethod
    def of_pairs(cls, pairs: Pairs) -> Sequences:
        """Make a run of two samples from each pair."""
        values = np.stack([pairs.x, pairs.y], axis=1).reshape(-1, *pairs.x.shape[1:])
        return cls(values, np.arange(len(values)) // 2)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def valid(self) -> Array:
        """Whether each sample is present."""
        return ~is_missing(self.values)

    @cached_property
    def firsts(self) -> Array:
        """Whether each sample begins a run."""
        return np.diff(self.runs, prepend=-1) != 0

    @cached_property
    def positions(self) -> Array:
        """The position of each sample in its run."""
        index = np.arange(len(self))
        return index - np.maximum.accumulate(index * self.firsts)

    @cached_property
    def has_past(self) -> Array:
        """Whether each sample, or an earlier one of its run, is present."""
        index = np.arange(len(self))
        return np.maximum.accumulate(np.where(self.valid, index, -1)) >= index - self.positions

    @cached_property
    def blocks(self) -> Array:
        """The block of time of each sample. All blocks hold equally many valid samples."""
        count = np.cumsum(self.valid)
        return np.maximum(count - 1, 0) * BLOCKS // max(count[-1], 1)

    def starts(self, lag: int) -> Array:
        """Return the samples that begin a valid pair at this lag."""
        same_run = self.runs[:-lag] == self.runs[lag:]
        return np.flatnonzero(same_run & self.valid[:-lag] & self.valid[lag:])

    def whole_runs(self, size: int) -> list[slice]:
        """Divide the samples into pieces of about this size, without cutting a run."""
        cuts = np.unique(self.runs.searchsorted(self.runs[::size])).tolist()
        return [slice(*ends) for ends in pairwise([*cuts, len(self)])]

    def table(self, f: Callable[[Array], Array], fill: float = 0) -> Array:
        """Evaluate a function at every sample. A missing one gets the value `fill`."""
        if self.valid.all():
            return f(self.values)
        known = f(self.values[self.valid])
        order: Literal["C", "F"] = "F" if np.isfortran(known) else "C"
        found = np.full((len(self), *known.shape[1:]), fill, known.dtype, order)
        found[self.valid] = known
        return found

    def decaying_sums(self, values: Array, decay: Array) -> Array:
        """Return the sums of ``decay**j * values[t - j]`` over j >= 0 within each run.

        `values` has one column for each decay.
        """
        from ..runtime.compiled_weights import accumulate_decaying

        sums, decays = np.array(values, float, order="C"), np.full(values.shape[1], decay)
        accumulate_decaying(sums, decays, np.array(self.runs, np.intp))
        return sums

    def decaying_means(self, values: Array, decays: Array) -> Array:
        """Average the earlier and later valid samples of a run, with weights ``decay**distance``.

        `values` has one column for each decay, and is zero where a sample is missing.
        """
        from ..runtime.compiled_weights import decaying_means

        runs = np.array(self.runs, np.intp)
        return decaying_means(np.ascontiguousarray(values, float), self.valid, decays, runs)

    def every(self, step: int) -> Sequences:
        """Keep one sample in `step`."""
        if step == 1:
            return self
        return Sequences(self.values[::step], self.runs[::step], self.stride * step)


def excerpt_rows(total: int, dimension: int) -> list[list[range]]:
    """Return the rows of the whole signal, or for a long one of two views of all its timescales.

    The first view is a stretch of consecutive samples from each block of time. The second is evenly
    spaced samples of the whole.
    """
    rows = min(MOST_ROWS, MOST_NUMBERS // dimension)
    if total <= rows:
        return [[range(total)]]
    starts = np.linspace(0, total - rows // BLOCKS, BLOCKS).astype(int)
    stretches = [range(start, start + rows // BLOCKS) for start in starts]
    return [stretches, [range(0, total, -(-total // rows))]]


def overlap(rows: range, first: int, count: int) -> slice:
    """Return the places of some rows in an array that holds `count` rows from `first` on."""
    start = max(rows.start - first, (rows.start - first) % rows.step)
    return slice(start, max(start, min(rows.stop - first, count)), rows.step)


def excerpts(
    recordings: Sequence[Recording], domain: Domain, values: Sequence[Array] = ()
) -> list[Sequences]:
    """Return the views that `excerpt_rows` describes. Their `values` are read, unless given."""
    offsets, found = np.cumsum([0, *(len(each.states) for each in recordings)]), []
    for i, wanted in enumerate(excerpt_rows(int(offsets[-1]), domain.dimension)):
        parts, runs, count = [], [], 0
        for rows in wanted:
            first, last = offsets.searchsorted([rows[0], rows[-1]], side="right") - 1
            for recording, offset in zip(recordings[first : last + 1], offsets[first:]):
                own = overlap(rows, offset, len(recording.states))
                if own.start < own.stop:
                    parts.append((recording.states, own))
                    run = recording.breaks.searchsorted(
                        np.arange(own.start, own.stop, own.step), "right"
                    )
                    runs.append(count + run - run[0])
                    count = runs[-1][-1] + 1
        known = values[i] if values else _joined([states[own] for states, own in parts])
        found.append(Sequences(wrap(domain, known), np.concatenate(runs), wanted[0].step))
    return found


def _joined(parts: list[LazyArray]) -> Array:
    return np.concatenate([floats(part) for part in computed(parts)])


def computed(parts: Sequence[Any]) -> Sequence[Any]:
    """Compute the Dask arrays among some values together, so that each chunk is made once."""
    if not any(map(is_dask, parts)):
        return parts
    import dask

    return dask.compute(*parts)
