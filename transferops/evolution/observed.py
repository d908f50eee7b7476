"""The views of observed pairs, whose integrals are means over the samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..bases.basis_functions import TensorProductBasis
from ..bases.dictionaries import bind
from ..bases.standard import Indicators
from ..data import adaptive
from ..data.dataset import Dataset, SampleSpace
from ..data.moments import count_directly
from ..data.process import ObservedProcess
from ..data.source import ArraySource
from ..errors import InputError, UnavailableError
from ..recordings.pairs import Pairs, Recording, floats
from ..recordings.statistics import range_of_recordings
from ..runtime.caching import cached_property
from ..signals.geometry import Line, continuous
from ..spaces.domains import Array, Categories, Domain, hull
from ..spaces.families import Family
from ..spaces.l2 import reciprocal
from ..spaces.points import columns, is_missing, wrap
from ..spectral.gap import MOST_CLUSTERS, noise_level
from ..tables import counted
from .projection import PROBES, Projected
from .views import Items, Locate, StepSpectra, padded, settled, shrunk

# A function that is carried by fewer samples is damped. Two outliers in a row would otherwise look
# like a cluster that nothing leaves.
_TRUSTED_SAMPLES = 10
_BOXES, _PAIRS_PER_BOX = 64, 50  # in which samples are reweighted
# Reweighting is worth another pass if this share of the samples changes by more than this factor.
_NOTABLE_SHARE, _NOTABLE_FACTOR = 0.005, 1.5
_SUPPORT_PAIRS = 5000  # of each step, on which k-means runs and clusters are followed
_PLACING_POINTS = 50_000  # of all views together, which place the functions of the dictionary
# The size of the dictionary: on a line, this factor times the cube root of the pairs of a step.
_SPLINE_FACTOR, _FEWEST_SPLINES, _MOST_SPLINES = 1.2, 8, 100
_SPAN = 0.95, 0.05  # the quantiles between which samples count as filling their space
_PAIRS_PER_FUNCTION, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 70, 25, 400  # in several dimensions


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of one signal, and for each step which of them it holds, and their columns."""

    count: int
    of_steps: Sequence[Items]


@dataclass(frozen=True, repr=False)
class ObservedStep(ObservedProcess):
    """Observed pairs whose ends count as a sample of the view where the `following` ones start."""

    following: Dataset

    @cached_property
    def end_space(self) -> SampleSpace:
        return SampleSpace(self.dataset, is_start=False, equal_to=self.following.start_space)

    @property
    def reversible(self) -> bool:
        return False


class ObservedViews:
    """The `Views` of datasets. A view's items are the samples at which its step starts.

    Those of the last view are the ends of separate pairs, or again the samples of a trajectory.
    """

    nodes = points = None
    is_network = False
    notes: tuple[str, ...] = ()

    def __init__(self, datasets: Sequence[Dataset], samples: Samples | None = None) -> None:
        if not all(dataset.keeps_samples for dataset in datasets):
            raise UnavailableError("A long stream keeps no samples. Pass each step as an array.")
        self._domain = _common_domain([dataset.domain for dataset in datasets])
        self._datasets, self._samples = [each.on(self._domain) for each in datasets], samples
        joined = map(ObservedStep, self._datasets, self._datasets[1:])
        self.processes = [*joined, ObservedProcess(self._datasets[-1])]

    @property
    def has_trajectories(self) -> bool:
        return not self._datasets[0].has_separate_pairs

    @cached_property
    def _pairs(self) -> list[Pairs]:
        found = (dataset.source.subsample for dataset in self._datasets)
        return [pairs[:: -(-len(pairs) // _SUPPORT_PAIRS)] for pairs in found]

    @cached_property
    def method(self) -> Projected:
        points = np.concatenate([each for pairs in self._pairs for each in (pairs.x, pairs.y)])
        # A view that fills only a part of the domain must still have enough functions.
        spans = [
            np.prod(np.subtract(*np.quantile(x, _SPAN, axis=0)))
            for x in (points, *(pairs.x for pairs in self._pairs))
        ]
        spread = np.clip(spans[0] / (np.median(spans[1:]) or np.inf), 1, len(self._pairs))
        pairs = float(np.median([each.source.effective_pairs for each in self._datasets]))
        functions, name = _dictionary(
            self._domain, points[:: -(-len(points) // _PLACING_POINTS)], pairs, spread
        )
        choice = f"The dictionary has {len(functions)} {name}. For another, use galerkin(basis)."
        return self.projected(functions, choice)

    def projected(self, functions: Family, choice: str) -> Projected:
        return ProjectedSamples(self.processes, functions, choice)

    @property
    def description(self) -> str:
        return f"{counted(len(self.processes), 'observed step')} on {self._domain!r}"

    @property
    def n_items(self) -> int:
        if self._samples:
            return self._samples.count
        return max(sum(len(each.states) for each in d.recordings) for d in self._datasets)

    def items(self, view: int) -> Items:
        step = min(view, len(self._datasets) - 1)
        if self._samples:
            return self._samples.of_steps[step]
        recordings = self._datasets[step].recordings
        ends = recordings[0].successors if view > step else None
        parts = [each.states for each in recordings] if ends is None else [ends]
        points = np.concatenate([floats(part) for part in parts])
        seen = np.flatnonzero(~is_missing(points))
        return Items(wrap(self._domain, points[seen]), seen)

    def support(self, view: int) -> tuple[Array, Array]:
        is_last = view == len(self._pairs)
        pairs = self._pairs[view - is_last]
        return pairs.y if is_last else pairs.x, pairs.masses / pairs.masses.sum()

    def carried(self, step: int, locate: Locate, count: int) -> tuple[Array, Array]:
        pairs = self._pairs[step]
        return pairs.y, np.eye(count)[locate(pairs.x)] * pairs.masses[:, None]


class ProjectedSamples(Projected):
    """The projection of observed steps, which distrusts functions that few samples carry."""

    _processes: Sequence[ObservedProcess]

    @cached_property
    def _pairs(self) -> Array:
        return np.array([step.dataset.source.effective_pairs for step in self._processes])

    @cached_property
    def _uniform_gram(self) -> Array:
        values = self._functions.evaluate(self._points)
        return values.T @ values / len(values)

    def _trusted(self, basis: Array, pairs: float) -> Array:
        """Shrink the functions that are large where there are hardly any samples."""
        share = min(_TRUSTED_SAMPLES * basis.shape[1] / pairs, 1)
        return shrunk(basis, share * self._uniform_gram)

    def _bases_for_clusters(self) -> Sequence[Array]:
        return list(map(self._trusted, self._bases, [*self._pairs, self._pairs[-1]]))

    def _own_spectrum(self, step: int) -> tuple[Array, Array, float]:
        """Return a step's singular values from its settled start, their samples and noise."""
        process = _from_settled_start(self._processes[step])
        is_same = process is self._processes[step]
        moments = self._moments[step] if is_same else process.moments(self._functions)
        pairs = min(self._pairs[step], process.dataset.source.effective_pairs)
        start, end = (
            self._trusted(self._spatial_basis([g]), pairs) for g in (moments.xx, moments.yy)
        )
        vectors, values, _ = np.linalg.svd(self._covariance(moments, start, end), False)
        # A function that was shrunk counts less.
        noise = noise_level(max(round(np.sum(start * (moments.xx @ start))), 1), pairs)
        samples, above = np.full(len(values), pairs), np.flatnonzero(values > noise)[:MOST_CLUSTERS]
        functions = self._functions.linear_combinations(start @ vectors[:, above])
        samples[above] = np.minimum(_carrying_samples(functions, process), self._pairs[step])
        return values, samples, noise

    def _projected_spectra(self, width: int) -> StepSpectra:
        values, samples, noise = zip(*map(self._own_spectrum, range(len(self._moments))))
        counts = padded(samples, width)
        counts = np.where(counts > 0, counts, self._pairs[:, None])
        return StepSpectra(padded(values, width), self._pairs, np.array(noise), samples=counts)


def _carrying_samples(functions: Family, process: ObservedProcess) -> Array:
    """Count the samples that hold each function's variance. For a rare cluster they are its own."""
    source = process.dataset.source
    pairs = source.subsample[:: -(-len(source.subsample) // PROBES)]
    squares = pairs.masses[:, None] * functions.evaluate(pairs.x) ** 2
    counts = squares.sum(axis=0) ** 2 * reciprocal((squares**2).sum(axis=0))
    return counts * source.n_pairs / len(pairs)


def _from_settled_start(process: ObservedProcess) -> ObservedProcess:
    """Reweight separate pairs to their settled start. Trajectories are returned as they are."""
    if not process.dataset.has_separate_pairs:
        return process
    source = process.dataset.source
    pairs = source.subsample
    count = int(np.clip(len(pairs) // _PAIRS_PER_BOX, 2, _BOXES))
    boxes = adaptive.partition(source.domain, np.concatenate([pairs.x, pairs.y]), count)
    flows = count_directly(boxes, [pairs]) / pairs.masses.sum()
    masses = flows.sum(axis=1)
    ratios = settled(masses, reciprocal(masses)[:, None] * flows) * reciprocal(masses)
    if masses @ ((ratios > _NOTABLE_FACTOR) | (ratios < 1 / _NOTABLE_FACTOR)) < _NOTABLE_SHARE:
        return process
    weights = pairs.masses * ratios[boxes.locate(pairs.x)]
    reweighted = ArraySource([Recording(pairs.x, pairs.y, weights)], 1, source.domain, source.range)
    return ObservedProcess(Dataset(reweighted, reversible=False))


def _dictionary(domain: Domain, points: Array, pairs: float, spread: float) -> tuple[Family, str]:
    """Return functions for steps of so many pairs, and what they are called.

    All views together fill `spread` times the space of one.
    """
    if isinstance(domain, Categories):
        return bind(Indicators(len(domain.names)), domain), "indicators of the codes"
    size = np.clip(spread * pairs / _PAIRS_PER_FUNCTION, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS)
    if domain.dimension == 1:
        size = np.clip(spread * _SPLINE_FACTOR * np.cbrt(pairs), _FEWEST_SPLINES, _MOST_SPLINES)
    elif domain.dimension == 2:  # in a flow, equal sets must be resolved equally well
        lines = [Line(axis, x, pairs) for axis, x in zip(domain.factors, columns(points))]
        parts = tuple(line.functions(round(np.sqrt(size))) for line in lines)
        return TensorProductBasis(parts), f"products of {Line.description}"
    geometry = continuous(domain, points, pairs)
    return geometry.functions(int(size)), geometry.description


def datasets_of(recordings: Sequence[Recording], lag: int, domain: Domain | None) -> list[Dataset]:
    """Return one dataset for each recording, all on the domain of the whole."""
    ranges = [range_of_recordings([recording]) for recording in recordings]
    whole = sum(ranges[1:], ranges[0])
    domain = whole.domain(domain)
    # A single step may be constant, so long as the whole is not.
    widened = (replace(each, low=whole.low, high=whole.high) for each in ranges)
    sources = (ArraySource([each], lag, domain, span) for each, span in zip(recordings, widened))
    return [Dataset(source, reversible=False) for source in sources]


def _common_domain(domains: Sequence[Domain]) -> Domain:
    """Return the smallest domain that holds all. Only intervals may differ."""
    first = common = domains[0]
    for step, domain in enumerate(domains):
        if (wider := hull(common, domain)) is None:
            raise InputError(
                f"Step {step} is on {domain!r}, but step 0 is on {first!r}. Give all the "
                "steps one domain=, such as Trajectories([first, second, ...]).domain, which has "
                "the codes of all."
            )
        common = wider
    return common
