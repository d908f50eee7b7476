"""Samples that can be read repeatedly: arrays, memory maps and Dask arrays."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, whole_number
from ..recordings.map_reduce import BLOCKS, Pairing, Statistic, reduce
from ..recordings.pairs import Pairs, Recording, is_dask
from ..recordings.sample_range import SampleRange, range_of_recordings
from ..recordings.statistics import PairCount, SamplesAt, Subsample, WeightSums
from ..spaces.domains import Array, Domain
from ..spaces.families import Family, Joined, Span
from ..spaces.piecewise import Steps
from .moments import CountsOf, MomentsOf
from .source import Source

_MIN_BLOCK_PAIRS = 4  # a short signal gets fewer blocks, so that they are not nearly empty
SUBSAMPLE = 100_000  # pairs kept in memory, to place knots and boxes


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
