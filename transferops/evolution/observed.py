"""The views of observed pairs, whose integrals are means over the samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bases.basis_functions import TensorProductBasis
from ..bases.standard import Indicators
from ..data.array_source import ArraySource
from ..data.dataset import Dataset
from ..data.process import ObservedProcess
from ..errors import InputError, UnavailableError
from ..recordings.pairs import Pairs, Recording, floats
from ..recordings.sample_range import range_of_recordings
from ..signals.geometry import Line, continuous
from ..spaces.domains import Array, Categories, Domain, hull
from ..spaces.function_sets import Functions
from ..spaces.points import columns, is_missing, wrap
from .projection import Projected
from .steps import ObservedStep
from .views import Items, Locate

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


class ObservedViews:
    """The `Views` of datasets. A view's items are the samples at which its step starts.

    Those of the last view are the ends of separate pairs, or again the samples of a trajectory.
    """

    nodes = None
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
        """Whether the pairs of a step follow each other in time, and so are not independent."""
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
        return Projected(self.processes, functions, choice)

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


def _dictionary(
    domain: Domain, points: Array, pairs: float, spread: float
) -> tuple[Functions, str]:
    """Return functions for steps of so many pairs, and what they are called.

    All views together fill `spread` times the space of one.
    """
    if isinstance(domain, Categories):
        return Indicators(len(domain.names)).on(domain), "indicators of the codes"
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
