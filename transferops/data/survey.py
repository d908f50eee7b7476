"""The first pass of `analyze` over a Dask array, which takes all that needs no earlier result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..recordings.map_reduce import Stretches, map_reduce
from ..recordings.pairs import Pairs, Recording, floats, paths_of
from ..recordings.sample_range import SampleRange, distinct_in
from ..recordings.sequences import (
    MOST_NUMBERS,
    Sequences,
    computed,
    excerpt_rows,
    excerpts,
    overlap,
)
from ..spaces.domains import Array, Domain, Interval, product
from .array_source import SUBSAMPLE, ArraySource, thinned
from .sums import Tally

TRACE_SAMPLES = 25_000  # more dots than this cannot be told apart in a figure
_LEAST_SUBSAMPLE = 0.1  # share of the usual size; if gaps leave fewer pairs, it is drawn again


class SurveyedSource(ArraySource):
    """A long Dask array, and what one pass kept of it.

    Attributes
    ----------
    views : list of Sequences
        Its excerpts.
    distinct : ndarray
        On a line, its distinct values as `distinct_in` lists them.
    """

    views: list[Sequences]
    distinct: Array
    traced: tuple[Array, Array]

    def trace(self, count: int) -> tuple[Array, Array]:
        return self.traced if count == TRACE_SAMPLES else super().trace(count)


def surveyed(recordings: list[Recording], lag: int, domain: Domain | None) -> ArraySource:
    """Read recordings once. Small ones are kept whole, and need no further pass."""
    if sum(each.states.size for each in recordings) <= MOST_NUMBERS:
        held = computed([a for r in recordings for a in (r.states, r.successors, r.weights)])
        loaded = list(
            map(Recording, held[::3], held[1::3], held[2::3], (r.breaks for r in recordings))
        )
        return ArraySource(loaded, lag, domain)
    is_plain = all(each.is_plain for each in recordings)
    if not is_plain or not any(each.slots(lag) for each in recordings):
        return ArraySource(recordings, lag, domain)
    survey = _Survey.of(recordings, lag, domain)
    tally = map_reduce(recordings, lag, survey.of_stretches)[0]
    for i, each in enumerate(recordings):
        if len(each.states) and not each.slots(lag):  # a pass over pairs leaves it out
            tally += survey.of_rows(survey.rows[i], floats(each.states))
    source = SurveyedSource(recordings, lag, domain, tally["range"], tally.get("pairs", 0))

    def joined(name: object) -> list[Any]:
        return [part for _, part in sorted(tally.pop(name, []), key=lambda each: each[0])]

    if sum(map(len, parts := joined("subsample"))) >= _LEAST_SUBSAMPLE * SUBSAMPLE:
        source.subsample = Pairs.join(parts)
    *views, (traced,) = survey.wanted
    values = [np.concatenate(joined(i)) for i in range(len(survey.wanted))]
    source.views = excerpts(recordings, source.domain, values[: len(views)])
    source.traced = np.array(traced), values[-1]
    source.distinct = np.concatenate([np.empty(0), *tally.get("distinct", [])])
    return source


@dataclass(frozen=True, eq=False)
class _Survey:
    """What to take from each stretch. `slots` and `rows` hold the first of each recording."""

    lag: int
    domain: Domain
    slots: list[int]
    rows: list[int]
    wanted: list[list[range]]

    @classmethod
    def of(cls, recordings: list[Recording], lag: int, domain: Domain | None) -> _Survey:
        slots = np.cumsum([0, *(each.slots(lag) for each in recordings)]).tolist()
        rows = np.cumsum([0, *(len(each.states) for each in recordings)]).tolist()
        dimension, stride = sum(recordings[0].states.shape[1:]) or 1, -(-rows[-1] // TRACE_SAMPLES)
        trace = range((rows[-1] - 1) % stride, rows[-1], stride)
        # Until the range is known, the domain only has to say that there are no angles.
        domain = domain or product([Interval(0, 1)] * dimension)
        return cls(lag, domain, slots, rows, [*excerpt_rows(rows[-1], dimension), [trace]])

    def of_stretches(self, stretches: Stretches) -> Tally:
        found, stride = Tally(), -(-self.slots[-1] // SUBSAMPLE)
        for start, given in stretches:
            stretch = replace(given, states=floats(given.states))
            i, count = int(np.searchsorted(self.slots, start, "right")) - 1, stretch.slots(self.lag)
            # The samples after the last slot belong to the next stretch, if there is one.
            own = stretch.states[: None if start + count == self.slots[i + 1] else count]
            found += self.of_rows(self.rows[i] + start - self.slots[i], own)
            gaps = bool(np.isnan(stretch.states).any())
            for pairs in paths_of(stretch, start, self.lag, self.domain, gaps):
                kept = [(pairs.index[0], thinned(pairs, stride))] if len(pairs) else []
                found += Tally(pairs=len(pairs), subsample=kept)
        return found

    def of_rows(self, first: int, values: Array) -> Tally:
        found = Tally(range=SampleRange.of([(first, Recording(values))]))
        if values.ndim == 1:
            found["distinct"] = [distinct_in(values)]
        for i, ranges in enumerate(self.wanted):
            parts = ((rows.start, values[overlap(rows, first, len(values))]) for rows in ranges)
            found[i] = [((start, first), part.copy()) for start, part in parts if len(part)]
        return found
