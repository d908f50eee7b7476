"""The stage of `analyze` that finds the states behind a noisy signal."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...spaces.domains import Array
from ...spaces.partitions import Partition, PointMasses
from ...spectral.clustering import Clustering, clusters_of
from ..forecasts.history_model import BoxSteps, DeferredSteps, HistoryModel, fit_expert_steps
from ..request import Request
from ..steps.stages import Reversibility, StepSpectrum, within_variance_ratio
from ..timescales.features import Features
from ..timescales.memory_check import MarkovTest
from ..timescales.processes import SlowProcess, damped_oscillation, slow_processes
from .counting import VERY_CRISP, Split, count_states, split_along, split_of_clusters
from .hidden_clustering import HiddenStates

# Boxes for m samples: this many times sqrt(m), within bounds, for a line and for a box.
_BOXES, _FEWEST_BOXES, _MOST_BOXES = (0.15, 1.0), 6, (64, 400)
_BURN_IN_TIMESCALES, _LONGEST_BURN_IN = 5, 100_000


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


class StateChoice(NamedTuple):
    """Hidden states, or None for the clusters of single steps, and whether they are distinct."""

    states: HiddenStates | None
    distinct: bool


class _StateSearch:
    """Fits hidden chains with any number of states to one signal."""

    def __init__(self, balance: Reversibility, spectrum: StepSpectrum, features: Features) -> None:
        self.features, self._spectrum = features, spectrum
        self._reversible = balance.data.reversible
        factor = _BOXES[balance.prepared.geometry.dimension > 1]
        size = balance.prepared.size_for_views(factor, _FEWEST_BOXES, _MOST_BOXES)
        self.boxes: Partition = balance.prepared.geometry.boxes(size)

    def fit(self, split: Split, others: tuple[Array, ...] = ()) -> HiddenStates:
        return HiddenStates(
            split, others, self.boxes, clusters_of(self._spectrum.clustering).dynamics
        )

    def states(self, split: Split | None, given: int | None, drifts: bool) -> StateChoice:
        """Choose between the states that smoothing found and the clusters of single steps."""
        plain, gap = self._spectrum.clustering, self._spectrum.gap
        count, within = split.count if split else 1, within_variance_ratio(plain)
        is_clear, crisp = gap.clear and gap.count == plain.n_clusters, within < VERY_CRISP
        if given == 1:
            return StateChoice(None, distinct=split is not None)
        if split and (count == given if given else count >= plain.n_clusters):
            return StateChoice(self.fit(split), distinct=True)
        # Noise cannot open a gap in the spectrum of single steps, so clusters seen there are real.
        if plain.n_clusters > 1 and (is_clear or (crisp and not drifts)):
            return StateChoice(None if drifts else self._refined(plain, within), distinct=True)
        # Under a trend or a season, asking for the number that was found anyway changes nothing.
        if given and not (drifts and given == gap.count) and (forced := self.forced(given)):
            return StateChoice(forced[0], forced[1].is_distinct and not drifts)
        return (
            StateChoice(self.fit(split), True)
            if split and not given
            else StateChoice(None, is_clear)
        )

    def _refined(self, plain: Clustering, within: float) -> HiddenStates | None:
        """Fit a chain to clusters, unless it takes short visits that are plain to see for noise."""
        split = split_of_clusters(self.features, plain, self._reversible)
        states = self.fit(split)
        both = np.eye(split.count)[split.labels].T @ states.posterior.probabilities
        overruled = 1 - both.max(axis=1).sum() / both.sum()
        return None if within < VERY_CRISP and overruled > within / 2 else states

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
        if (plain := self._spectrum.clustering).n_clusters == count:
            others.append(split_of_clusters(self.features, plain, self._reversible).labels)
        return self.fit(splits[0], tuple(others)), splits[0]


def model_memory(
    balance: Reversibility, spectrum: StepSpectrum, memory: MarkovTest, request: Request
) -> HiddenModel:
    """Find the states and their timescales, and fit the law of the next sample."""
    features, reversible = memory.features, balance.data.reversible
    assert features is not None
    search, plain = _StateSearch(balance, spectrum, features), spectrum.clustering
    if memory.is_markov and plain.n_clusters > 1:  # single samples show the states
        split: Split | None = split_of_clusters(features, plain, reversible)
        states, distinct = None, spectrum.gap.clear
    else:
        split = count_states(features, reversible, memory.drifts)
        states, distinct = search.states(split, request.clusters, memory.drifts)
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
    fits = (search.forced(count) for count in (2, 3)) if single else ()
    alternatives = [found[0] for found in fits if found]
    regimes = states
    if regimes is None and alternatives and isinstance(balance.data.boxes, PointMasses):
        regimes = alternatives[-1]
    history = _history(balance, regimes, processes[0].timescale)
    divisions: list[Clustering] = [each.clustering for each in alternatives]
    return HiddenModel(clustering, states, distinct, processes, history, divisions)


def _history(balance: Reversibility, states: HiddenStates | None, timescale: float) -> HistoryModel:
    prepared, samples, boxes = balance.prepared, balance.prepared.views[0], balance.data.boxes
    transitions, populations, shares = np.ones((1, 1)), np.ones(1), np.ones((len(samples), 1))
    if states is not None:
        chain, shares = states.chain, states.posterior.probabilities
        transitions, populations = chain.transitions, chain.populations
    if isinstance(boxes, PointMasses):
        steps = DeferredSteps(partial(BoxSteps.fit, samples, boxes, shares))
    else:
        arguments = samples, prepared.coordinates, prepared.noise_floor, shares, timescale
        steps = DeferredSteps(partial(fit_expert_steps, *arguments))
    burn_in = int(min(_BURN_IN_TIMESCALES * timescale, _LONGEST_BURN_IN, len(samples))) + 1
    return HistoryModel(
        transitions, populations, steps, samples.values[np.flatnonzero(samples.valid)[-1:]], burn_in
    )
