"""Sources of pairs, which give statistics and remember them. Those of streams stand apart."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np

from ..errors import InputError, whole_number
from ..recordings.map_reduce import BLOCKS, Pairing, Statistic, reduce
from ..recordings.pairs import Pairs, Recording, is_dask
from ..recordings.sequences import MOST_NUMBERS, Sequences, computed, excerpt_rows, excerpts
from ..recordings.statistics import (
    DistinctValues,
    PairCount,
    RangeOfSamples,
    SampleRange,
    SamplesAt,
    Subsample,
    WeightSums,
    range_of_recordings,
)
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.families import Family, Joined, Span
from ..spaces.partitions import Cells
from ..spaces.piecewise import Steps
from .moments import CountsOf, MomentsOf

# The moments of this many dictionaries are remembered in any case, and more while they are small.
_FEWEST_KEPT, _MOST_KEPT, _KEPT_BYTES = 4, 32, 1 << 26

_MIN_BLOCK_PAIRS = 4  # a short signal gets fewer blocks, so that they are not nearly empty
SUBSAMPLE = 100_000  # pairs kept in memory, to place knots and boxes

TRACE_SAMPLES = 25_000  # more dots than this cannot be told apart in a figure
_LEAST_SUBSAMPLE = 0.1  # share of the usual size; if gaps leave fewer pairs, it is drawn again


class Source:
    """The pairs at one lag, counted forwards. Several threads may ask for statistics at once.

    Attributes
    ----------
    lag : int
    domain : Domain
    range : SampleRange
    n_pairs : int
    effective_pairs : float
        So many pairs of equal weight would give means that are as precise.
    counted_pairs : float
        The same for the pairs behind the counts on fine boxes.
    bounds : ndarray
        The first slot of each block of time, and the number of all slots.
    """

    lag: int
    domain: Domain
    range: SampleRange
    n_pairs: int
    effective_pairs: float
    counted_pairs: float
    bounds: Array

    def __init__(self) -> None:
        self._known: dict[Statistic, Any] = {}  # the one that was used last comes last
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _known={}, _lock=Lock())

    @property
    def is_lazy(self) -> bool:
        """Whether each pass has to compute the samples anew."""
        return False

    @property
    def fixed_cells(self) -> Cells | None:
        """The cells on which moments were summed, if the samples cannot be read for others."""
        return None

    def result(self, statistic: Statistic) -> Any:
        """Return the value of a statistic. Moments are remembered."""
        if isinstance(statistic, MomentsOf) and isinstance(span := statistic.functions, Span):
            found = self.result(replace(statistic, functions=span.basis))
            return found.transformed(span.coefficients)
        if (found := self.recall(statistic)) is None:
            found = self._compute(statistic)
            if isinstance(statistic, MomentsOf):
                self.remember({statistic: found})
        return found

    def gather(self, statistics: Iterable[Statistic]) -> None:
        """Find and remember several statistics in one pass. Counts stay until `forget_counts`."""
        needed = self.unknown(statistics)
        self.remember(dict(zip(needed, self._compute_together(needed))))

    def unknown(self, statistics: Iterable[Statistic]) -> list[Statistic]:
        """Return the fewest statistics from which these follow, given what is known."""
        wanted = dict.fromkeys(map(_underlying, statistics))
        with self._lock:
            known = set(self._known)
        covered = {replace(each, by_blocks=False) for each in (*known, *wanted) if each.by_blocks}
        return [each for each in wanted if each not in known and each not in covered]

    def recall(self, statistic: Statistic) -> Any:
        """Return the value of a statistic if it is known, and otherwise None."""
        with self._lock:
            if statistic in self._known:
                self._known[statistic] = self._known.pop(statistic)
            return self._known.get(statistic)

    def remember(self, results: Mapping[Statistic, Any]) -> None:
        """Keep values, in place of the moments that were not used for longest."""
        with self._lock:
            self._known |= results
            moments = [each for each in self._known if isinstance(each, MomentsOf)]
            while len(moments) > _MOST_KEPT or (
                len(moments) > _FEWEST_KEPT
                and sum(3 * self._known[each].xy.nbytes for each in moments) > _KEPT_BYTES
            ):
                del self._known[moments.pop(0)]

    def forget_counts(self) -> None:
        """Free the memory of the counts that were gathered."""
        with self._lock:
            self._known = {k: v for k, v in self._known.items() if not isinstance(k, CountsOf)}

    def _compute(self, statistic: Statistic) -> Any:
        raise NotImplementedError

    def _compute_together(self, statistics: list[Statistic]) -> list[Any]:
        return list(map(self._compute, statistics))


def _underlying(statistic: Statistic) -> Statistic:
    """Replace combinations of functions by their basis, and steps by the counts between sets."""
    if not isinstance(statistic, MomentsOf):
        return statistic
    functions, by_blocks = statistic.functions, statistic.by_blocks
    if isinstance(functions, Span):
        return _underlying(MomentsOf(functions.basis, by_blocks=by_blocks))
    if isinstance(functions, Steps):
        return CountsOf(functions.partition, by_blocks=by_blocks)
    return statistic


class ArraySource(Source):
    """The pairs of some recordings. Any statistic can be found, by a pass over them."""

    def __init__(
        self,
        recordings: list[Recording],
        lag: int,
        domain: Domain | None,
        sample_range: SampleRange | None = None,
        n_pairs: int | None = None,
    ) -> None:
        super().__init__()
        self.recordings, self.lag = recordings, whole_number(lag, "lag")
        self.range = sample_range or range_of_recordings(recordings)
        self.domain = self.range.domain(domain)
        self.pairing = Pairing.of(recordings, lag, self.domain, self.range.missing > 0)
        if n_pairs is None:
            has_gaps = self.range.missing or any(len(each.breaks) for each in recordings)
            n_pairs = self.result(PairCount()) if has_gaps else self.pairing.n_slots
        if not n_pairs:
            raise InputError(
                f"The signal is too short: at lag {lag} it has no pair that is free of missing "
                "values and breaks. Use a smaller lag or a longer signal."
            )
        n_blocks = int(np.clip(n_pairs // _MIN_BLOCK_PAIRS, 1, BLOCKS))
        self.pairing = replace(self.pairing, n_blocks=n_blocks)
        self.n_pairs, self.bounds = n_pairs, self.pairing.bounds(n_blocks)
        self._positive, self.effective_pairs = n_pairs, float(n_pairs)
        if any(each.weights is not None for each in recordings):
            size = self.result(WeightSums())
            if not size.positive:
                raise InputError("All weights are zero. Give some pairs a positive weight.")
            self._positive, self.effective_pairs = size.positive, size.effective
        self.counted_pairs = self.effective_pairs

    @property
    def is_lazy(self) -> bool:
        return any(is_dask(each.states) for each in self.recordings)

    @property
    def n_rows(self) -> int:
        """The number of samples, the missing ones included."""
        return sum(len(each.states) for each in self.recordings)

    @cached_property
    def subsample(self) -> Pairs:
        """All pairs, or about `SUBSAMPLE` of them spread over the whole time."""
        return Pairs.join(self.result(Subsample(-(-self._positive // SUBSAMPLE))))

    def trace(self, count: int) -> tuple[Array, Array]:
        """Return the indices and values of up to `count` evenly spaced samples, with the last."""
        samples = SamplesAt.spaced(self.n_rows, count)
        return np.array(samples.rows[0]), np.concatenate(self.result(samples))

    def _compute_together(self, statistics: list[Statistic]) -> list[Any]:
        return reduce(statistics, self.recordings, self.pairing) if statistics else []

    def _compute(self, statistic: Statistic) -> Any:
        blocks = self.recall(replace(statistic, by_blocks=True))
        if blocks is not None and isinstance(statistic, (MomentsOf, CountsOf)):
            return blocks if statistic.by_blocks else blocks.total()
        if not isinstance(statistic, MomentsOf):
            return self._compute_together([statistic])[0]
        statistic = replace(statistic, functions=self._from_known(statistic.functions))
        return statistic.computed(self.result, self.n_pairs, self.effective_pairs)

    def _from_known(self, functions: Family) -> Family:
        """Return the same functions in a form whose moments follow from known blocks, if any does.

        Combinations are joined so as to be evaluated directly, but sums at hand are quicker.
        """
        parts = functions.parts if isinstance(functions, Joined) else ()
        if len(parts) == 1 and isinstance(parts[0], Span):
            is_known = self.recall(MomentsOf(parts[0].basis, by_blocks=True)) is not None
            return parts[0] if is_known else functions
        if not parts or not isinstance(parts[0], Steps):
            return functions
        boxes = parts[0].partition
        tables = [
            part.values
            for part in parts
            if isinstance(part, Steps) and part.partition is boxes and part.values is not None
        ]
        is_known = self.recall(CountsOf(boxes, by_blocks=True)) is not None
        return (
            Steps(boxes, np.hstack(tables)) if is_known and len(tables) == len(parts) else functions
        )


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


def excerpts_of(source: ArraySource) -> list[Sequences]:
    """Return the excerpts of the samples, with no further pass if they were surveyed."""
    known = list(map(source.recall, _excerpts(source.n_rows, source.domain.dimension)))
    if None in known:
        return excerpts([each.filled()[0] for each in source.recordings], source.domain)
    for parts in known:  # the views then share the memory of what the source remembers
        parts[:] = [np.concatenate(parts)]
    return excerpts(source.recordings, source.domain, [parts[0] for parts in known])


def _excerpts(n_rows: int, dimension: int) -> list[SamplesAt]:
    return [SamplesAt(tuple(rows)) for rows in excerpt_rows(n_rows, dimension)]
