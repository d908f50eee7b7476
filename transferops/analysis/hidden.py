"""The stage of `analyze` that tests for memory, and finds the states behind a noisy signal."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..memory.features import Features
from ..memory.hidden_clustering import HiddenStates
from ..memory.history_model import BoxSteps, HistoryModel, StepModel, fit_expert_steps
from ..memory.markov_test import TOLERANCES, prediction_error
from ..memory.processes import SlowProcess, damped_oscillation, slow_processes
from ..memory.states import VERY_CRISP, Split, count_states, split_along, split_of_labels
from ..spaces.coordinates import OnSlowCoordinates
from ..spaces.domains import Array
from ..spaces.function_sets import Functions, Joined
from ..spaces.partitions import Partition
from ..spaces.point_masses import PointMasses
from ..spectral.clustering import Clustering
from ..spectral.decompositions import clustering_into
from ..spectral.dynamics import timescales
from . import diagnostics
from .request import Request
from .stages import Balance, Selection, StepSpectrum, spread_within

# Functions and boxes for m samples: this many times sqrt(m), within bounds for a line and a box.
_FUNCTIONS, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 0.5, 6, (32, 100)
_BOXES, _FEWEST_BOXES, _MOST_BOXES = (0.15, 1.0), 6, (64, 400)
_WIDE_FUNCTIONS = 14  # narrow Gaussians alone make steps where samples are sparse
_LEAST_BIAS = 0.06  # relative; a smaller error of a timescale from single steps is left as it is
_BURN_IN_TIMESCALES, _LONGEST_BURN_IN = 5, 100_000


@dataclass(frozen=True, eq=False)
class Memory:
    """The outcome of the tests on the order of the samples. With no features, none was possible."""

    features: Features | None = None
    error: float | None = None
    tolerance: float = 0.0
    trend: bool = False
    period: float | None = None

    @property
    def is_markov(self) -> bool | None:
        """Whether single steps predict the longer lags."""
        return None if self.error is None else bool(self.error <= self.tolerance)

    @property
    def drifts(self) -> bool:
        """Whether there is a trend or an oscillation."""
        return self.trend or self.period is not None


def _size(balance: Balance, factor: float, fewest: int, most: tuple[int, int]) -> int:
    count = factor * np.sqrt(balance.prepared.views[0].valid.sum())
    return int(np.clip(count, fewest, most[balance.prepared.geometry.dimension > 1]))


def check_memory(
    balance: Balance, selection: Selection, spectrum: StepSpectrum, request: Request
) -> Memory:
    """Test the Markov property, and look for a trend and an oscillation."""
    prepared, data = balance.prepared, balance.data
    if not prepared.views:
        return Memory()
    features = Features.of(_dictionary(balance, selection), prepared.views, request.clusters or 0)
    if not features.levels:
        return Memory()
    linear = [np.empty((len(view), 0)) for view in prepared.views]
    if not balance.has_codes and not any(axis.periodic for axis in data.domain.factors):
        coordinates = OnSlowCoordinates(None, prepared.coordinates)
        linear = [view.table(coordinates.evaluate) for view in prepared.views]
    trend = spectrum.is_connected and diagnostics.has_trend(features, linear[-1])
    error = prediction_error(features, data.lag)
    tolerance = TOLERANCES[prepared.geometry.dimension > 1 and spectrum.gap.clear]
    clustering = spectrum.clustering
    if error is not None and error > tolerance and clustering.n_clusters > 1:
        # The slow functions may jump between clusters, which no smooth function can follow.
        unit = np.eye(clustering.n_clusters)
        sharp = features.extended(lambda x: unit[clustering.regions.locate(x), 1:])
        error = min(error, prediction_error(sharp, data.lag) or 0.0)
    return Memory(features, error, tolerance, bool(trend), diagnostics.period(features, linear))


def _dictionary(balance: Balance, selection: Selection) -> Functions:
    """Return functions that resolve the slow ones well, since what they miss looks like memory."""
    prepared, domain = balance.prepared, balance.data.domain
    if balance.has_codes:
        return selection.used.functions
    size = _size(balance, _FUNCTIONS, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS)
    sizes = [size, _WIDE_FUNCTIONS] if prepared.geometry.dimension > 1 else [size]
    parts: list[Functions] = [balance.candidates.of_size(each).functions for each in sizes]
    if domain.dimension > 1 and not any(axis.periodic for axis in domain.factors):
        parts.append(OnSlowCoordinates(None, prepared.coordinates))
    return Joined(tuple(parts))


@dataclass(frozen=True, eq=False)
class HiddenModel:
    """The description of a signal with memory.

    Attributes
    ----------
    clustering : Clustering
    states : HiddenStates or None
        None if the clusters are those of single steps, or there is only one.
    distinct : bool
        Whether the data itself points to these clusters or, if one was asked for, to more.
    processes : list of SlowProcess
    history : HistoryModel
    alternatives : list of Clustering
        The best divisions of a signal that has one cluster.
    """

    clustering: Clustering
    states: HiddenStates | None
    distinct: bool
    processes: list[SlowProcess]
    history: HistoryModel
    alternatives: list[Clustering] = field(default_factory=list)


class Found(NamedTuple):
    """Hidden states, or None for the clusters of single steps, and whether they are distinct."""

    states: HiddenStates | None
    distinct: bool


class _Finder:
    """Fits hidden chains with any number of states to one signal."""

    def __init__(self, balance: Balance, spectrum: StepSpectrum, features: Features) -> None:
        self.features, self._spectrum = features, spectrum
        self._reversible = balance.data.reversible
        factor = _BOXES[balance.prepared.geometry.dimension > 1]
        size = _size(balance, factor, _FEWEST_BOXES, _MOST_BOXES)
        self.boxes: Partition = balance.prepared.geometry.boxes(size)

    def fit(self, split: Split, others: tuple[Array, ...] = ()) -> HiddenStates:
        return HiddenStates(split, others, self.boxes, self._spectrum.decomposition.dynamics)

    def of_clusters(self, clustering: Clustering) -> Split:
        """Label the samples one by one, with clusters of single steps."""
        labels = self.features.samples.table(clustering.regions.locate)
        return split_of_labels(self.features, labels, clustering.n_clusters, self._reversible)

    def states(self, split: Split | None, given: int | None, drifts: bool) -> Found:
        """Choose between the states that smoothing found and the clusters of single steps."""
        plain, gap = self._spectrum.clustering, self._spectrum.gap
        count, spread = split.count if split else 1, spread_within(plain)
        is_clear, crisp = gap.clear and gap.count == plain.n_clusters, spread < VERY_CRISP
        if given == 1:
            return Found(None, distinct=split is not None)
        if split and (count == given if given else count >= plain.n_clusters):
            return Found(self.fit(split), distinct=True)
        # Noise cannot open a gap in the spectrum of single steps, so clusters seen there are real.
        if plain.n_clusters > 1 and (is_clear or (crisp and not drifts)):
            return Found(None if drifts else self._refined(plain, spread), distinct=True)
        # Under a trend or a season, asking for the number that was found anyway changes nothing.
        if given and not (drifts and given == gap.count) and (forced := self.forced(given)):
            return Found(forced[0], forced[1].is_distinct and not drifts)
        return Found(self.fit(split), True) if split and not given else Found(None, is_clear)

    def _refined(self, plain: Clustering, spread: float) -> HiddenStates | None:
        """Fit a chain to clusters, unless it takes short visits that are plain to see for noise."""
        split = self.of_clusters(plain)
        states = self.fit(split)
        both = np.eye(split.count)[split.labels].T @ states.posterior.probabilities
        overruled = 1 - both.max(axis=1).sum() / both.sum()
        return None if spread < VERY_CRISP and overruled > spread / 2 else states

    def forced(self, count: int) -> tuple[HiddenStates, Split] | None:
        """Fit so many states, from whichever first labels lead to the best likelihood."""
        vectors, splits = self.features.leading(count - 1).vectors, []
        for last in range(count - 2, min(count, vectors.shape[1])):  # the last one, or the next
            with suppress(InputError):
                basis = vectors[:, [*range(count - 2), last]]
                splits.append(split_along(self.features, basis, self._reversible))
        if not splits:
            return None
        others = [split.labels for split in splits[1:]]
        if self._spectrum.clustering.n_clusters == count:
            others.append(self.of_clusters(self._spectrum.clustering).labels)
        return self.fit(splits[0], tuple(others)), splits[0]


def model_memory(
    balance: Balance, spectrum: StepSpectrum, memory: Memory, request: Request
) -> HiddenModel:
    """Find the states and their timescales, and fit the law of the next sample."""
    features, reversible = memory.features, balance.data.reversible
    assert features is not None
    finder, plain = _Finder(balance, spectrum, features), spectrum.clustering
    split = count_states(features, reversible, memory.drifts)
    states, distinct = None, spectrum.gap.clear
    if not (memory.is_markov and plain.n_clusters > 1):  # else single samples show the states
        states, distinct = finder.states(split, request.clusters, memory.drifts)
    clustering = states.clustering if states else plain
    # Functions that only tell apart states that do not exist would give spurious timescales.
    if states and distinct:
        processes = slow_processes(features.levels, states.basis, reversible)
    elif split:
        processes = split.processes
    else:
        processes = slow_processes(features.levels, features.leading(1).vectors[:, :1], reversible)
    if memory.period and clustering.n_clusters == 1:
        damped = damped_oscillation(features, memory.period)
        # A season does not decay, and then this measures the noise around it.
        if damped and damped.timescale > processes[0].timescale:
            processes = [damped]
    single = clustering.n_clusters == 1 and features.leading(1).count > 0
    fits = (finder.forced(count) for count in (2, 3)) if single else ()
    alternatives = [found[0] for found in fits if found]
    regimes = states
    if regimes is None and alternatives and isinstance(balance.data.boxes, PointMasses):
        regimes = alternatives[-1]
    history = _history(balance, regimes, processes[0].timescale)
    divisions: list[Clustering] = [each.clustering for each in alternatives]
    return HiddenModel(clustering, states, distinct, processes, history, divisions)


def _history(balance: Balance, states: HiddenStates | None, timescale: float) -> HistoryModel:
    prepared, samples, boxes = balance.prepared, balance.prepared.views[0], balance.data.boxes
    transitions, populations, shares = np.ones((1, 1)), np.ones(1), np.ones((len(samples), 1))
    if states is not None:
        chain, shares = states.clustering.chain, states.posterior.probabilities
        transitions, populations = chain.transitions, chain.populations
    steps: StepModel
    if isinstance(boxes, PointMasses):
        steps = BoxSteps.fit(samples, boxes, shares)
    else:
        coordinates, floor = prepared.coordinates, prepared.noise_floor
        steps = fit_expert_steps(samples, coordinates, floor, shares, timescale)
    burn_in = int(min(_BURN_IN_TIMESCALES * timescale, _LONGEST_BURN_IN, len(samples))) + 1
    return HistoryModel(
        transitions, populations, steps, samples.values[samples.valid][-1:], burn_in
    )


def corrected_processes(
    balance: Balance, spectrum: StepSpectrum, memory: Memory
) -> list[SlowProcess] | None:
    """Measure the timescales of a Markov signal at several lags, if single steps miss them.

    A slow process depends on one minus its eigenvalue, which a slight error of the dictionary or
    a slight drift changes by much. Ratios of correlations are free of both.
    """
    features, clustering = memory.features, spectrum.clustering
    if features is None or memory.drifts or not spectrum.gap.clear:
        return None
    if not 1 < clustering.n_clusters == spectrum.gap.count or not spectrum.is_connected:
        return None
    labels = features.samples.table(clustering.regions.locate)
    count, data = clustering.n_clusters, balance.data
    processes = split_of_labels(features, labels, count, data.reversible).processes
    # Singular values give the same timescale as the eigenvalues only if no cycle is strong.
    second = np.sort(np.abs(np.linalg.eigvals(spectrum.projected.projection.problem.square)))[-2]
    single = timescales(spectrum.all_values[1], data.lag)
    if abs(np.log(timescales(second, data.lag) / single)) > _LEAST_BIAS:
        return None
    bias = abs(np.log(processes[0].timescale / single))
    return processes if bias > max(_LEAST_BIAS, 2 * processes[0].log_error) else None


def plain_alternatives(spectrum: StepSpectrum) -> list[Clustering]:
    """Return the best divisions of a Markov signal that has one cluster."""
    found = []
    for count in range(2, min(3, spectrum.gap.supported, len(spectrum.decomposition)) + 1):
        with suppress(InputError):
            found.append(clustering_into(spectrum.decomposition, count))
    return found
