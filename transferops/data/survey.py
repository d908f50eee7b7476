"""The first pass of `analyze` over a Dask array, which takes all that needs no earlier result."""

from __future__ import annotations

import numpy as np

from ..recordings.map_reduce import Pairing, Statistic, reduce
from ..recordings.pairs import Pairs, Recording
from ..recordings.sample_range import RangeOfSamples
from ..recordings.sequences import MOST_NUMBERS, Sequences, computed, excerpt_rows, excerpts
from ..recordings.statistics import DistinctValues, PairCount, SamplesAt, Subsample
from ..spaces.domains import Domain
from .array_source import SUBSAMPLE, ArraySource

TRACE_SAMPLES = 25_000  # more dots than this cannot be told apart in a figure
_LEAST_SUBSAMPLE = 0.1  # share of the usual size; if gaps leave fewer pairs, it is drawn again


def surveyed(recordings: list[Recording], lag: int, domain: Domain | None) -> ArraySource:
    """Read recordings once. Small ones are kept whole, and need no further pass.

    Of long ones, the source remembers a subsample, a trace, the excerpts and the distinct values.
    """
    if sum(each.states.size for each in recordings) <= MOST_NUMBERS:
        held = computed([a for r in recordings for a in (r.states, r.successors, r.weights)])
        loaded = list(
            map(Recording, held[::3], held[1::3], held[2::3], (r.breaks for r in recordings))
        )
        return ArraySource(loaded, lag, domain)
    pairing = Pairing.of(recordings, lag, domain)
    if not pairing.n_slots or not all(each.is_plain for each in recordings):
        return ArraySource(recordings, lag, domain)
    n_rows = sum(len(each.states) for each in recordings)
    dimension = sum(recordings[0].states.shape[1:]) or 1
    kept: list[Statistic] = [SamplesAt.spaced(n_rows, TRACE_SAMPLES), *_excerpts(n_rows, dimension)]
    kept += [DistinctValues()] * (dimension == 1)
    first = RangeOfSamples(), PairCount(), Subsample(-(-pairing.n_slots // SUBSAMPLE))
    extent, n_pairs, subsample, *values = reduce([*first, *kept], recordings, pairing)
    source = ArraySource(recordings, lag, domain, extent, n_pairs)
    source.remember(dict(zip(kept, values)))
    if sum(map(len, subsample)) >= _LEAST_SUBSAMPLE * SUBSAMPLE:
        source.subsample = Pairs.join(subsample)
    return source


def views_of(source: ArraySource) -> list[Sequences]:
    """Return the excerpts of the samples, with no further pass if they were surveyed."""
    known = list(map(source.recall, _excerpts(source.n_rows, source.domain.dimension)))
    if None in known:
        return excerpts([each.filled()[0] for each in source.recordings], source.domain)
    for parts in known:  # the views then share the memory of what the source remembers
        parts[:] = [np.concatenate(parts)]
    return excerpts(source.recordings, source.domain, [parts[0] for parts in known])


def _excerpts(n_rows: int, dimension: int) -> list[SamplesAt]:
    return [SamplesAt(tuple(rows)) for rows in excerpt_rows(n_rows, dimension)]
