"""Moments and counts of one source: remembered, and for a Dask array found together in one pass."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..recordings.map_reduce import Stretches, map_reduce
from ..recordings.pairs import Recording, is_dask
from ..recordings.sample_range import SampleRange
from ..spaces.domains import Array, Domain
from ..spaces.function_sets import Functions, Joined, Span
from ..spaces.partitions import Labelling
from ..spaces.piecewise import Steps
from ..spectral.galerkin import Moments
from .array_source import ArraySource
from .block_counts import BlockCounts, as_sparse
from .stream_source import StreamSource

# The moments of this many dictionaries are remembered in any case, and more while they are small.
_FEWEST_KEPT, _MOST_KEPT, _KEPT_BYTES = 4, 32, 1 << 26


@dataclass(frozen=True)
class Wanted:
    """The moments of functions, or the counts between sets, in all or for each block of time."""

    of: Functions | Labelling
    blocked: bool = False


class Tally(dict[Any, Any]):
    """Partial results by name. Two tallies add up, name by name."""

    def __add__(self, other: Tally) -> Tally:
        return Tally(self | {k: self[k] + v if k in self else v for k, v in other.items()})


@dataclass(frozen=True, eq=False)
class Plan:
    """Several sums over the pairs at one lag, which can be taken stretch by stretch."""

    wanted: Sequence[Wanted]
    lag: int
    bounds: Array
    domain: Domain
    extent: SampleRange

    def of_stretch(self, start: int, stretch: Recording) -> Tally:
        """Return the sums over a stretch in memory, whose first slot has the number `start`."""
        found, cuts = Tally(), np.clip(self.bounds - start, 0, stretch.slots(self.lag))
        for block in np.flatnonzero(np.diff(cuts)).tolist():
            part, source = stretch.part(cuts[block], cuts[block + 1], self.lag), None
            with suppress(InputError):  # it may hold no pair
                source = ArraySource([part], self.lag, self.domain, self.extent)
            if source is not None:
                own = enumerate(self.wanted)
                found += Tally({(i, block * w.blocked): Sums(source).of(w.of) for i, w in own})
        return found

    def results(self, tally: Tally) -> dict[Wanted, Any]:
        """Put each sum's blocks along a leading axis. With no pair at all, there is no result."""
        found: dict[Wanted, Any] = {}
        for i, each in enumerate(self.wanted if tally else ()):
            count = len(self.bounds) - 1 if each.blocked else 1
            zeros = np.zeros((len(each.of),) * 2)
            parts = {block: part for (j, block), part in tally.items() if j == i}
            if isinstance(each.of, Functions):
                empty = Moments(zeros, zeros, zeros, np.zeros(()))
                found[each] = Moments.stack([parts.get(block, empty) for block in range(count)])
            else:
                counts = [parts.get(block, zeros) for block in range(count)]
                found[each] = (
                    BlockCounts.stack(map(as_sparse, counts)) if each.blocked else np.stack(counts)
                )
        return found


def _of_stretches(plan: Plan, stretches: Stretches) -> Tally:
    return sum((plan.of_stretch(*each) for each in stretches), Tally())


class Sums:
    """The sums over a source's pairs, counted forwards. Each has a leading axis, as there."""

    def __init__(self, source: ArraySource | StreamSource) -> None:
        self._source = source
        self._moments: dict[Wanted, Moments] = {}
        self._counts: dict[Wanted, Any] = {}  # arrays, or by blocks `BlockCounts`

    @property
    def is_lazy(self) -> bool:
        """Whether each pass has to compute the samples anew."""
        source = self._source
        return isinstance(source, ArraySource) and any(is_dask(r.states) for r in source.recordings)

    def of(self, what: Functions | Labelling) -> Moments | Array:
        """Return the moments or the counts of all pairs, with no leading axis."""
        return self.moments(what).total() if isinstance(what, Functions) else self.counts(what)[0]

    def counts(self, sets: Labelling, blocked: bool = False) -> Array:
        """Return the weight of the pairs that lead from each set to each set."""
        if (known := self._counts.get(Wanted(sets, blocked))) is not None:
            return known.toarray() if blocked else known
        if self._has_blocks(sets):
            return self.block_counts(sets).total()[None]
        return self._source.counts(sets, blocked)

    def block_counts(self, sets: Labelling) -> BlockCounts:
        """Return the same for each block of time, in far less memory."""
        return self._counts.get(Wanted(sets, True)) or self._source.block_counts(sets)

    def moments(self, functions: Functions, blocked: bool = False) -> Moments:
        """Return the moments of a family."""
        if isinstance(functions, Span):
            return self.moments(functions.basis, blocked).transformed(functions.coefficients)
        wanted = Wanted(functions, blocked)
        found = self._moments.pop(wanted, None) or self._new_moments(functions, blocked)
        self.remember({wanted: found})
        return found

    def _new_moments(self, functions: Functions, blocked: bool) -> Moments:
        if self._has_blocks(functions):
            return Moments.stack([self._moments[Wanted(functions, True)].total()])
        # Combinations are joined so as to be evaluated directly, but sums at hand are quicker.
        parts = functions.parts if isinstance(functions, Joined) else ()
        spans = [part for part in parts if isinstance(part, Span) and self._has_blocks(part.basis)]
        if len(parts) == len(spans) == 1:
            return self.moments(spans[0], blocked)
        boxes = parts[0].partition if parts and isinstance(parts[0], Steps) else None
        tables = [
            p.values
            for p in parts
            if isinstance(p, Steps) and p.partition is boxes and p.values is not None
        ]
        if boxes is not None and len(tables) == len(parts) and self._has_blocks(boxes):
            functions = Steps(boxes, np.hstack(tables))
        if isinstance(functions, Steps) and isinstance(self._source, ArraySource):
            return Moments.of_counts(self.counts(functions.partition, blocked), functions.values)
        return self._source.moments(functions, blocked)

    def _has_blocks(self, what: Functions | Labelling) -> bool:
        """Say whether the blocks are known, and exact. Those of a stream are not."""
        wanted = Wanted(what, True)
        known = wanted in self._moments or wanted in self._counts
        return known and isinstance(self._source, ArraySource)

    def plan(self, wanted: Iterable[Wanted]) -> Plan:
        """Return the plan for those sums that do not follow from what is known or counted."""
        source, unknown = self._source, []
        for each in wanted:
            of = each.of.basis if isinstance(each.of, Span) else each.of
            unknown.append(Wanted(of.partition if isinstance(of, Steps) else of, each.blocked))
        known = {*self._moments, *self._counts}
        covered = {each.of for each in (*known, *unknown) if each.blocked}
        needed = [w for w in unknown if w not in known and (w.blocked or w.of not in covered)]
        return Plan(
            list(dict.fromkeys(needed)), source.lag, source.bounds, source.domain, source.range
        )

    def gather(self, counts: Iterable[Wanted], moments: Iterable[Wanted] = ()) -> None:
        """Count now, and keep the counts until `forget_counts`.

        If passes are expensive, all this takes one, which also finds the `moments`. Otherwise
        those wait until they are asked for.
        """
        source = self._source
        if not isinstance(source, ArraySource) or not self.is_lazy:
            for each in self.plan(counts).wanted:
                assert not isinstance(each.of, Functions)
                count = source.block_counts if each.blocked else source.counts
                self._counts[each] = count(each.of)
        elif (plan := self.plan([*counts, *moments])).wanted:
            tally = map_reduce(source.recordings, source.lag, partial(_of_stretches, plan))[0]
            self.remember(plan.results(tally))

    def remember(self, results: dict[Wanted, Any]) -> None:
        """Keep sums, in place of the moments that were not used for longest."""
        for wanted, found in results.items():
            (self._moments if isinstance(found, Moments) else self._counts)[wanted] = found
        while len(self._moments) > _MOST_KEPT or (
            len(self._moments) > _FEWEST_KEPT
            and sum(3 * each.xy.nbytes for each in self._moments.values()) > _KEPT_BYTES
        ):
            del self._moments[next(iter(self._moments))]

    def forget_counts(self) -> None:
        """Free the memory of the counts that were gathered."""
        self._counts.clear()
