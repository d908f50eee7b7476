"""The law of the next sample given the whole past: hidden states, and a model of steps in each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from ...kernels.forecast import Forecast
from ...recordings.sequences import Sequences
from ...runtime.caching import cached_property
from ...spaces.coordinates import Coordinates
from ...spaces.domains import Array
from ...spaces.functions import values_at
from ...spaces.partitions import Partition
from ...spaces.piecewise import Steps, partition_mesh
from ...spaces.quadrature import Grid
from ..states.hidden_chain import Posterior
from .expert_fitting import ObservedSteps, fit_model
from .experts import past_of

_LAGS = 3  # enough for a damped oscillation under noise
_DECAYS = np.array([0.7, 0.9, 0.97, 0.99, 0.997, 0.999])  # each remembers three times as long
_LONGEST_AVERAGE = 1 / 20  # of the signal; a longer average would only fit its drift
_HELD_OUT = (2, 5)  # every fifth pair of blocks of time chooses the number of experts
_FITTED_STEPS = 60_000
_PRIOR_STRENGTHS = 4.0 ** np.arange(-1, 11)  # in steps; the largest ignores the last sample
_UNSEEN = 0.5  # samples of each state, spread evenly over the boxes
_REMEMBERED = 20_000  # samples that a simulation carries from piece to piece; no average is as long
_SETTLED = 1e-12  # change of a forecast per step


class StepModel(Protocol):
    """The law of the next sample in each hidden state."""

    def log_likelihoods(self, samples: Sequences) -> Array:
        """Return the log-density of each sample in each state, given the samples before it."""

    def simulate(self, history: Sequences, states: Array, rng: np.random.Generator) -> Array:
        """Continue a history with one sample for each state."""

    def forecast(
        self, history: Sequences, belief: Array, transitions: Array, steps: Sequence[int]
    ) -> Iterator[Forecast]:
        """Yield the densities `steps` samples after a history that ends in the states `belief`."""


class DeferredSteps:
    """A `StepModel` that is fitted when it is first used. A summary does not need it."""

    def __init__(self, fit: Callable[[], StepModel]) -> None:
        self._fit = fit

    @cached_property
    def model(self) -> StepModel:
        """The fitted model."""
        return self._fit()

    def log_likelihoods(self, samples: Sequences) -> Array:
        return self.model.log_likelihoods(samples)

    def simulate(self, history: Sequences, states: Array, rng: np.random.Generator) -> Array:
        return self.model.simulate(history, states, rng)

    def forecast(
        self, history: Sequences, belief: Array, transitions: Array, steps: Sequence[int]
    ) -> Iterator[Forecast]:
        return self.model.forecast(history, belief, transitions, steps)


@dataclass(frozen=True, eq=False)
class HistoryModel:
    """A hidden Markov chain whose state chooses the law of the next step.

    A simulation begins at the sample `anchor`, and has forgotten it after `burn_in` steps.
    """

    transitions: Array
    populations: Array
    steps: StepModel
    anchor: Array
    burn_in: int

    def _posterior(self, samples: Sequences) -> Posterior:
        logs = self.steps.log_likelihoods(samples)
        return Posterior.infer(logs, samples, self.transitions, self.populations)

    def log_densities(self, samples: Sequences) -> Array:
        """Return the log-density of each sample that has a predecessor, given all before it."""
        return self._posterior(samples).log_evidence[samples.starts(1) + 1]

    def forecast(self, history: Sequences, steps: Sequence[int]) -> Iterator[Forecast]:
        """Yield the densities of the samples `steps` after the last one. The numbers increase."""
        belief = self._posterior(history).probabilities[-1]
        return self.steps.forecast(history, belief, self.transitions, steps)

    def simulate(
        self, steps: int, start: Array | None, rng: np.random.Generator, piece: int
    ) -> Iterator[Array]:
        """Yield ``steps + 1`` samples in pieces, which begin at `start` or in equilibrium.

        A piece has `piece` samples, and the first one also has the start.
        """
        from ...runtime.compiled import switching_chain

        first, skipped = (self.anchor, self.burn_in) if start is None else (start, 0)
        history, cumulative = (
            Sequences(first, np.zeros(1, int)),
            _cumulative(self.transitions[None]),
        )
        state = rng.choice(len(self.populations), p=self._posterior(history).probabilities[0])
        for done in range(0, max(steps, 1), piece):
            count = min(piece, steps - done) + skipped * (not done)
            states = switching_chain(cumulative, np.zeros(count, np.intp), state, rng.random(count))
            samples = self.steps.simulate(history, states, rng)
            yield samples if done else np.concatenate([first, samples])[skipped:]
            if done + piece < steps:
                recent = samples[-_REMEMBERED:]
                history, state = Sequences(recent, np.zeros(len(recent), int)), states[-1]


def _cumulative(probabilities: Array) -> Array:
    sums = np.cumsum(probabilities, axis=-1)
    return sums / sums[..., -1:]


@dataclass(frozen=True, eq=False)
class BoxSteps:
    """Steps between boxes, which keep point masses.

    Attributes
    ----------
    boxes : Partition
    marginals : ndarray, shape (states, boxes)
        The probability of each box in each state.
    matrices : ndarray, shape (states, boxes, boxes)
        The same, given the box of the last sample.
    """

    boxes: Partition
    marginals: Array
    matrices: Array

    @classmethod
    def fit(cls, samples: Sequences, boxes: Partition, probabilities: Array) -> BoxSteps:
        """Count the steps of each state, and draw each row towards the state's marginal.

        How strongly is chosen by leaving out one step at a time.
        """
        n, located, starts = len(boxes), samples.table(boxes.locate, -1), samples.starts(1)
        x, y, weights = located[starts], located[starts + 1], probabilities[starts + 1].T
        counts = np.array([np.bincount(x * n + y, each, n * n).reshape(n, n) for each in weights])
        marginals = counts.sum(axis=1) + _UNSEEN / n
        marginals /= marginals.sum(axis=1, keepdims=True)
        totals = counts.sum(axis=2)
        others, rows = (
            np.maximum(counts[:, x, y] - weights, 0),
            np.maximum(totals[:, x] - weights, 0),
        )

        def score(strength: float) -> float:
            return np.sum(
                weights * np.log((others + strength * marginals[:, y]) / (rows + strength))
            )

        strength = max(_PRIOR_STRENGTHS, key=score)
        matrices = (counts + strength * marginals[:, None]) / (totals[:, :, None] + strength)
        return cls(boxes, marginals, matrices)

    def log_likelihoods(self, samples: Sequences) -> Array:
        located, starts = samples.table(self.boxes.locate, -1), samples.starts(1)
        chances = self.marginals.T[located]
        chances[starts + 1] = self.matrices[:, located[starts], located[starts + 1]].T
        return np.log(chances / self.boxes.volumes[located, None]) * samples.valid[:, None]

    def simulate(self, history: Sequences, states: Array, rng: np.random.Generator) -> Array:
        from ...runtime.compiled import switching_chain

        start = self.boxes.locate(history.values[-1:])[0]
        visited = switching_chain(
            _cumulative(self.matrices), states, start, rng.random(len(states))
        )
        return self.boxes.sample(visited, rng)

    def forecast(
        self, history: Sequences, belief: Array, transitions: Array, steps: Sequence[int]
    ) -> Iterator[Forecast]:
        joint = np.zeros_like(self.marginals)
        joint[:, self.boxes.locate(history.values[-1:])[0]] = belief
        for done, ahead in pairwise([0, *steps]):
            for _ in range(done, ahead):
                joint, before = ((transitions.T @ joint)[:, None] @ self.matrices)[:, 0], joint
                if np.abs(joint - before).max() < _SETTLED:
                    break
            density = Steps(self.boxes, (joint.sum(axis=0) / self.boxes.volumes)[:, None])[0]
            yield Forecast(
                partial(values_at, density), partition_mesh(self.boxes), Grid.midpoints(self.boxes)
            )


def fit_expert_steps(
    samples: Sequences,
    coordinates: Coordinates,
    floor: Array,
    probabilities: Array,
    timescale: float,
) -> StepModel:
    """Fit a mixture of autoregressions in each state, whose probabilities are given."""
    decays = _DECAYS[min(_LONGEST_AVERAGE * len(samples), 3 * timescale + 10) >= 1 / (1 - _DECAYS)]
    starts = samples.starts(1)
    starts = starts[:: -(-len(starts) // _FITTED_STEPS)]
    steps = ObservedSteps(
        past_of(samples, coordinates, _LAGS, decays)[starts],
        coordinates.encode(samples.values[starts + 1]),
        probabilities[starts + 1],
        samples.blocks[starts] // _HELD_OUT[0] % _HELD_OUT[1] == _HELD_OUT[1] - 2,
    )
    return fit_model(steps, coordinates, decays, floor, timescale)[1]
