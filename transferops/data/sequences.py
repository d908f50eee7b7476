"""Samples in the order of time, held in memory, for methods that look at more than one step."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..spaces.domains import Array, Domain, is_missing, wrap
from .array_source import BLOCKS
from .pairs import LazyArray, Pairs, Recording, floats, is_dask

# An excerpt of a long signal has at most so many rows, and so many numbers. Error bars on the
# states are then a few per cent, and the cost of the analysis no longer grows.
MOST_ROWS = 1 << 18
_MOST_NUMBERS = 1 << 24
_NEGLIGIBLE_WEIGHT = 1e-9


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

    def table(self, f: Callable[[Array], Array], fill: float = 0) -> Array:
        """Evaluate a function at every sample. A missing one gets the value `fill`."""
        if self.valid.all():
            return f(self.values)
        known = f(self.values[self.valid])
        found = np.full((len(self), *known.shape[1:]), fill, known.dtype)
        found[self.valid] = known
        return found

    def decaying_sums(self, values: Array, decay: Array, backwards: bool = False) -> Array:
        """Return the sums of ``decay**j * values[t - j]`` over j >= 0 within each run.

        `values` has one column for each decay. Going `backwards`, the sums run over later samples.
        """
        order = slice(None, None, -1 if backwards else 1)
        sums, runs, shift = values[order].copy(), self.runs[order], 1
        # Each pass doubles the number of terms.
        while shift < len(sums) and decay.max() ** shift > _NEGLIGIBLE_WEIGHT:
            same_run = (runs[shift:] == runs[:-shift])[:, None]
            sums[shift:] += sums[:-shift] * decay**shift * same_run
            shift *= 2
        return sums[order]

    def every(self, step: int) -> Sequences:
        """Keep one sample in `step`."""
        return Sequences(self.values[::step], self.runs[::step], self.stride * step)


def excerpts(recordings: Sequence[Recording], domain: Domain) -> list[Sequences]:
    """Return the whole signal, or for a long one two views that together show all timescales.

    The first view is a stretch of consecutive samples from each block of time. The second is evenly
    spaced samples of the whole.
    """
    total = sum(len(recording.states) for recording in recordings)
    rows = min(MOST_ROWS, _MOST_NUMBERS // domain.dimension)
    if total <= rows:
        return [_gather(recordings, domain, [range(total)])]
    starts = np.linspace(0, total - rows // BLOCKS, BLOCKS).astype(int)
    stretches = [range(start, start + rows // BLOCKS) for start in starts]
    spaced = range(0, total, -(-total // rows))
    return [_gather(recordings, domain, each) for each in (stretches, [spaced])]


def _gather(recordings: Sequence[Recording], domain: Domain, wanted: list[range]) -> Sequences:
    offsets = np.cumsum([0, *(len(recording.states) for recording in recordings)])
    parts, runs, count = [], [], 0
    for rows in wanted:
        first, last = offsets.searchsorted([rows[0], rows[-1]], side="right") - 1
        for recording, offset in zip(recordings[first : last + 1], offsets[first:]):
            start = max(rows.start - offset, (rows.start - offset) % rows.step)
            stop = min(rows.stop - offset, len(recording.states))
            if start < stop:
                parts.append(recording.states[start : stop : rows.step])
                own = recording.breaks.searchsorted(np.arange(start, stop, rows.step), "right")
                runs.append(count + own - own[0])
                count = runs[-1][-1] + 1
    values = wrap(domain, np.concatenate([floats(part) for part in _computed(parts)]))
    return Sequences(values, np.concatenate(runs), wanted[0].step)


def _computed(parts: list[LazyArray]) -> Iterable[LazyArray]:
    if not any(map(is_dask, parts)):
        return parts
    import dask

    return dask.compute(*parts)  # together, so that each chunk is made once
