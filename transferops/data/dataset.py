"""Observed pairs with everything that the library derives from them, and their two L2 spaces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, UnavailableError
from ..recordings.inputs import Labels, joined_labels
from ..recordings.pairs import LazyArray, Recording, is_dask
from ..recordings.signal import Signal
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.families import Family, Joined, Parts
from ..spaces.functions import Derived, Function, mesh_of, values_at
from ..spaces.l2 import L2
from ..spaces.partitions import Labelling, Partition
from ..spaces.points import probes
from ..spectral.galerkin import Moments
from . import adaptive
from .density import estimate_density
from .moments import BlockCounts, CountsOf, MomentsOf
from .source import ArraySource
from .stream_source import StreamSource

# The fine boxes on which densities, clusters and learned kernels are tabulated.
_BOXES_ON_A_LINE = 768
_MOST_BOXES = 900
_FEWEST_BOXES = 8
_SAMPLES_PER_BOX = 8
# With fewer pairs, or fewer pairs per sample, the last samples of the trajectories matter.
_MANY_PAIRS = 1000
_LONG_TRAJECTORIES = 0.9


class Dataset:
    """The pairs behind `Trajectories`. Whatever takes a pass over them is computed once.

    Attributes
    ----------
    source : ArraySource or StreamSource
        It computes and remembers the statistics of the pairs.
    reversible : bool
        Whether every pair counts backwards too.
    lengths : sequence of int
        The lengths of the trajectories, if they came as a list.
    signal : Signal or None
        The names, times and notes that came with the samples.
    partition : Partition or None
        The fine boxes, if they are not the usual ones.
    given : list of Recording or None
        The samples as the user gave them, if outliers were removed.
    was_lazy : bool
        Whether they came as Dask arrays, though they may be in memory now.
    """

    def __init__(
        self,
        source: ArraySource | StreamSource,
        reversible: bool,
        lengths: Sequence[int] = (),
        signal: Signal | None = None,
        partition: Partition | None = None,
        given: list[Recording] | None = None,
        was_lazy: bool = False,
    ) -> None:
        self._partition, self._given = partition, given
        self.source, self.reversible = source, reversible
        self.lengths, self.signal = lengths, signal
        self._on_domains: dict[Domain, Dataset] = {}
        self.was_lazy = was_lazy or source.is_lazy

    @property
    def domain(self) -> Domain:
        """Where the samples lie."""
        return self.source.domain

    @property
    def lag(self) -> int:
        """The number of samples that one step spans."""
        return self.source.lag

    @property
    def keeps_samples(self) -> bool:
        """Whether the samples can be read again. Those of a long stream cannot."""
        return isinstance(self.source, ArraySource)

    @property
    def has_separate_pairs(self) -> bool:
        """Whether the pairs were given one by one, and not as trajectories."""
        return self.keeps_samples and self.recordings[0].successors is not None

    @property
    def recordings(self) -> list[Recording]:
        """The samples."""
        if not isinstance(self.source, ArraySource):
            raise UnavailableError("A long stream keeps no samples. Pass the trajectory itself.")
        return self.source.recordings

    @property
    def given_recordings(self) -> list[Recording]:
        """The samples, with any outliers that were set aside."""
        return self._given or self.recordings

    def changed(
        self,
        source: ArraySource | None = None,
        reversible: bool | None = None,
        partition: Partition | None = None,
        given: list[Recording] | None = None,
    ) -> Dataset:
        """Return a dataset that differs in some of the constructor's arguments."""
        found = Dataset(
            source or self.source,
            self.reversible if reversible is None else reversible,
            self.lengths,
            self.signal,
            partition or self._partition,
            given or self._given,
            self.was_lazy,
        )
        if source is None and partition is None and "boxes" in vars(self):
            found.boxes = self.boxes  # counts between them may be known
        return found

    def with_reversible(self, reversible: bool) -> Dataset:
        """Return the same pairs, counted both ways or forwards only."""
        return self if reversible == self.reversible else self.changed(reversible=reversible)

    def at_lag(self, lag: int) -> Dataset:
        """Return the pairs of the same samples at another lag."""
        if lag == self.lag:
            return self
        if self.has_separate_pairs:
            raise UnavailableError("Separate pairs hold one lag only. Pass a trajectory.")
        for recording in self.recordings:
            if recording.weights is not None and len(recording.weights) < recording.slots(lag):
                raise InputError("For a shorter lag, give one weight for each sample.")
        source = ArraySource(self.recordings, lag, self.domain, self.source.range)
        return self.changed(source=source)

    def on(self, domain: Domain) -> Dataset:
        """Return the same pairs on a domain that contains this one."""
        if domain != self.domain and domain not in self._on_domains:
            source = ArraySource(self.recordings, self.lag, domain, self.source.range)
            found = Dataset(source, self.reversible, self.lengths, self.signal)
            self._on_domains.setdefault(domain, found)  # another thread may have been first
        return self._on_domains.get(domain, self)

    def moments(self, functions: Family) -> Moments:
        """Return the means Cxx, Cxy and Cyy."""
        return self._counted(self.source.result(MomentsOf(functions))).means()

    def block_moments(self, functions: Family) -> Moments:
        """Return the sums over each block of time, along a leading axis."""
        return self._counted(self.source.result(MomentsOf(functions, by_blocks=True)))

    def counts(self, sets: Labelling) -> Array:
        """Return the weight of the pairs that lead from each set to each set, forwards only."""
        return self.source.result(CountsOf(sets))

    def block_counts(self, sets: Labelling) -> BlockCounts:
        """Return the same for each block of time."""
        return self.source.result(CountsOf(sets, by_blocks=True))

    def _counted(self, moments: Moments) -> Moments:
        return moments.symmetrized() if self.reversible else moments

    @cached_property
    def points(self) -> Array:
        """A subsample that shows where the data lies."""
        pairs = self.source.subsample
        # Along a long trajectory the end of a pair begins a later pair, so the starts are enough.
        long = self.source.n_pairs >= _LONG_TRAJECTORIES * self.source.range.valid
        if long and len(pairs) >= _MANY_PAIRS and not self.has_separate_pairs:
            return pairs.x
        return np.concatenate([pairs.x, pairs.y])

    @property
    def box_count(self) -> int:
        """The number of fine boxes that suits this data."""
        size = int(np.clip(len(self.points) // _SAMPLES_PER_BOX, _FEWEST_BOXES, _MOST_BOXES))
        return _BOXES_ON_A_LINE if self.domain.dimension == 1 else size

    @cached_property
    def boxes(self) -> Partition:
        """Fine boxes that follow the data."""
        return self._partition or adaptive.partition(self.domain, self.points, self.box_count)

    @cached_property
    def box_counts(self) -> Array:
        """How many pairs begin in each box (first row), and how many end there (second row)."""
        flows = self.counts(self.boxes)
        counts = np.array([flows.sum(axis=1), flows.sum(axis=0)])
        counts = counts + counts[::-1] if self.reversible else counts
        return counts * (self.source.counted_pairs / counts[0].sum())

    @cached_property
    def box_means(self) -> Array:
        """The mean of the samples in each box, or its centre if it has none."""
        return adaptive.representatives(self.boxes, self.points)

    @cached_property
    def start_space(self) -> SampleSpace:
        """L2 of the first points of the pairs."""
        return SampleSpace(self, is_start=True)

    @cached_property
    def end_space(self) -> SampleSpace:
        """L2 of the second points. Along a trajectory it counts as equal to `start_space`."""
        differs = self.has_separate_pairs and not self.reversible
        return SampleSpace(self, is_start=False, equal_to=None if differs else self.start_space)

    def labels(self, label: Callable[[Recording], LazyArray]) -> Labels:
        """Label every recording, and line up the result with what the user gave."""
        if not self.keeps_samples:
            raise UnavailableError("A long stream keeps no samples. Label each chunk with predict.")
        recordings = [replace(each, states=self.as_given(each.states)) for each in self.recordings]
        return joined_labels(list(map(label, recordings)), self.lengths, self.signal)

    def as_given(self, array: LazyArray) -> LazyArray:
        """Make a Dask array of one in memory, if the samples came as such."""
        if not self.was_lazy or is_dask(array):
            return array
        import dask.array

        return dask.array.from_array(array, name=False)

    def __reduce__(self) -> tuple[object, ...]:
        own = self._partition, self._given, self.was_lazy
        return Dataset, (self.source, self.reversible, self.lengths, self.signal, *own)

    def __repr__(self) -> str:
        pairs, kind = self.source.n_pairs, ", reversible" if self.reversible else ""
        return f"<Trajectories: {pairs:,} pairs at lag {self.lag} on {self.domain!r}{kind}>"


def _same_array(a: LazyArray | None, b: LazyArray | None) -> bool:
    if a is None or b is None or a is b:
        return a is b
    return a.shape == b.shape and bool(((a == b) | (np.isnan(a) & np.isnan(b))).all())


class SampleSpace(L2):
    """L2 of the sample itself: inner products are means over the first or the second points."""

    def __init__(self, dataset: Dataset, is_start: bool, equal_to: L2 | None = None) -> None:
        self._measure = measure = EmpiricalMeasure(dataset, is_start)
        # Most uses of a space never need its density, which takes a pass over the data.
        lazy = Derived(
            lambda x: values_at(measure.estimate, x),
            dataset.domain,
            lambda: mesh_of(measure.estimate),
        )
        name = "μ of the sample" if is_start or equal_to else "ν of the sample"
        super().__init__(equal_to.density if equal_to else lazy, name=name)

    def _gram(self, left: Family, right: Family) -> Array:
        return self._measure.gram(left, right)

    def __reduce__(self) -> tuple[object, ...]:
        return getattr, (
            self._measure.dataset,
            "start_space" if self._measure.is_start else "end_space",
        )

    def __eq__(self, other: object) -> bool:
        if isinstance(other, SampleSpace) and other._measure.dataset is not self._measure.dataset:
            same = self.domain == other.domain and self._measure.has_points_of(other._measure)
            return same or super().__eq__(other)
        return super().__eq__(other)

    __hash__ = L2.__hash__


def measure_of(space: SampleSpace) -> EmpiricalMeasure:
    """Return the measure behind the space of a sample."""
    return space._measure


class EmpiricalMeasure:
    """The distribution of the first points of the pairs of a data set, or of the second."""

    def __init__(self, dataset: Dataset, is_start: bool) -> None:
        self.dataset, self.is_start = dataset, is_start

    def has_points_of(self, other: EmpiricalMeasure) -> bool:
        """Say whether both measures are those of the same points of separate pairs."""
        both = self, other
        if not all(s.dataset.has_separate_pairs and not s.dataset.reversible for s in both):
            return False
        first, second = (s.dataset.recordings[0] for s in both)
        points = first.states if self.is_start else first.successors
        others = second.states if other.is_start else second.successors
        return _same_array(points, others) and _same_array(first.weights, second.weights)

    @property
    def _counts(self) -> Array:
        return self.dataset.box_counts[0 if self.is_start else 1]

    @cached_property
    def estimate(self) -> Function:
        """The estimated density of the points."""
        if self.dataset.reversible and not self.is_start:
            return measure_of(self.dataset.start_space).estimate
        return estimate_density(self.dataset.boxes, self._counts)

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """The mean of the samples in each box that holds some, and its share of the samples."""
        points, occupied = self.dataset.box_means, self._counts > 0
        return points[occupied], self._counts[occupied] / self._counts[occupied].sum()

    def gram(self, left: Family, right: Family) -> Array:
        """Return the mean of ``conj(left[i]) * right[j]`` over the points."""
        both = left if left is right else Joined((left, right))
        if np.iscomplexobj(both.evaluate(probes(self.dataset.domain, 1))):
            join = np.kron([[1], [1j]], np.eye(len(both)))
            gram = join.conj().T @ self.real_gram(Parts(both)) @ join
        else:
            gram = self.real_gram(both)
        return gram[: len(left), len(both) - len(right) :]

    def real_gram(self, functions: Family) -> Array:
        """Return Cxx or Cyy of real functions, whichever is their Gram matrix here."""
        moments = self.dataset.moments(functions)
        return moments.xx if self.is_start else moments.yy
