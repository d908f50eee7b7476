"""A Markov chain of hidden states, each of which makes some boxes more likely than others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...recordings.map_reduce import BLOCKS
from ...recordings.pairs import LazyArray, floats
from ...recordings.sequences import Sequences
from ...runtime.caching import cached_property
from ...runtime.pool import in_threads
from ...spaces.domains import Array
from ...spaces.partitions import Partition
from ...spaces.points import wrap
from ...spectral.clustering import stochastic
from ..timescales.correlations import jackknife_error

_ROUNDS = 40
_CONVERGED = 0.05  # gain in nats over all samples; a standard error of one parameter is worth 0.5
_PRIOR_STEPS = 0.01  # between any two states, so that no path is impossible
_PRIOR_SAMPLES = 0.5  # of each state, spread over the boxes like those of all states
_UNLIKELY = -200.0  # log-likelihood relative to the best state; a lower one could underflow
_CHUNK, OVERLAP = 1 << 19, 1 << 15  # samples decoded at once, and read beyond each end
_THREADED_SAMPLES = 1 << 16  # enough for a thread to pay
_MOST_INFLATION = 5.0  # of a standard error, by the uncertainty of the labels


@dataclass(frozen=True, eq=False)
class Posterior:
    """What all samples say about the states.

    Attributes
    ----------
    probabilities : ndarray, shape (m, k)
    steps : ndarray, shape (blocks, k, k)
        The expected number of steps between the states, in each block of time.
    log_evidence : ndarray, shape (m,)
        The log-likelihood of each sample, given those before it.
    """

    probabilities: Array
    steps: Array
    log_evidence: Array

    @classmethod
    def infer(cls, logs: Array, samples: Sequences, transitions: Array, start: Array) -> Posterior:
        """Run the forward-backward algorithm on the log-likelihoods of the states."""
        top = logs.max(axis=1)
        scaled = np.exp(np.maximum(logs - top[:, None], _UNLIKELY))
        found = cls.of_likelihoods(scaled, samples, transitions, start)
        return replace(found, log_evidence=found.log_evidence + top)

    @classmethod
    def of_likelihoods(
        cls, likelihoods: Array, samples: Sequences, transitions: Array, start: Array
    ) -> Posterior:
        """Do the same for likelihoods that are of a moderate size already."""
        if len(start) == 1:  # no need to load the compiled loops
            return cls(np.ones_like(likelihoods), np.ones((1, 1, 1)), np.log(likelihoods[:, 0]))
        from ...runtime.compiled import forward_backward

        transitions, start = np.array(transitions, order="C"), np.array(start, order="C")
        probabilities, logs = np.empty(likelihoods.shape), np.empty(len(likelihoods))
        likelihoods = np.ascontiguousarray(likelihoods)

        def infer(rows: slice) -> Array:
            steps = np.zeros((samples.blocks[-1] + 1, *transitions.shape))
            given = likelihoods[rows], samples.firsts[rows], samples.blocks[rows]
            forward_backward(transitions, start, *given, probabilities[rows], logs[rows], steps)
            np.log(logs[rows], out=logs[rows])
            return steps

        pieces = samples.whole_runs(_THREADED_SAMPLES)
        steps = np.sum(list((in_threads if pieces[1:] else map)(infer, pieces)), axis=0)
        return cls(probabilities, steps, logs)

    def reordered(self, order: Array) -> Posterior:
        """Number the states anew."""
        steps = self.steps[:, order[:, None], order]
        return Posterior(self.probabilities.take(order, axis=1), steps, self.log_evidence)

    def transition_errors(self) -> Array:
        """Return the standard errors of the transition probabilities.

        Where labels are uncertain, the expected steps vary less between blocks than true steps
        would, and the estimate varies more, by the same factor (the missing information principle).
        """
        total = self.steps.sum(axis=0)
        matrix, starts = stochastic(total), np.maximum(total.sum(axis=1, keepdims=True), 1)
        if_known = np.sqrt(matrix * (1 - matrix) / starts)
        seen = jackknife_error(stochastic(total - self.steps)) if len(self.steps) > 1 else if_known
        inflation = np.minimum(if_known / np.maximum(seen, 1e-300), _MOST_INFLATION)
        return np.maximum(np.maximum(seen, inflation * if_known), 1 / starts)


@dataclass(frozen=True, eq=False)
class HiddenChain:
    """A hidden Markov model that emits boxes, and so assumes no law of the noise.

    Attributes
    ----------
    boxes : Partition
    transitions : ndarray, shape (k, k)
        For one sample.
    populations : ndarray, shape (k,)
    emissions : ndarray, shape (boxes, k)
        The probability of each box in each state.
    redundancy : float
        So many samples count as one, because their noise is correlated.
    """

    boxes: Partition
    transitions: Array
    populations: Array
    emissions: Array
    redundancy: float

    @cached_property
    def _likelihoods(self) -> Array:
        """One row for each box, and a last row for a missing sample."""
        relative = self.emissions / self.emissions.max(axis=1, keepdims=True)
        return np.vstack([relative ** (1 / self.redundancy), np.ones(len(self.populations))])

    def posterior(self, samples: Sequences, boxes: Array | None = None) -> Posterior:
        """Infer the states. `boxes` are those of the samples, -1 where missing, if known."""
        boxes = samples.table(self.boxes.locate, -1) if boxes is None else boxes
        likelihoods = self._likelihoods.take(boxes, axis=0)
        return Posterior.of_likelihoods(likelihoods, samples, self.transitions, self.populations)

    def decode(self, states: LazyArray, breaks: Array) -> Array:
        """Return the most probable state of each sample, and -1 for a missing one."""
        labels = np.empty(len(states), np.int32)
        for start in range(0, len(states), _CHUNK):
            first, stop = max(start - OVERLAP, 0), min(start + _CHUNK + OVERLAP, len(states))
            values = wrap(self.boxes.domain, floats(states[first:stop]))
            samples = Sequences(values, breaks.searchsorted(np.arange(first, stop), "right"))
            best = self.posterior(samples).probabilities.argmax(axis=1)
            labels[start:stop] = np.where(samples.valid, best, -1)[start - first :]
        return labels

    def reordered(self, order: Array) -> HiddenChain:
        """Number the states anew."""
        return replace(
            self,
            transitions=self.transitions[np.ix_(order, order)],
            populations=self.populations[order],
            emissions=self.emissions[:, order],
        )


def fit_chain(
    samples: Sequences, boxes: Partition, labels: Array, count: int, redundancy: float
) -> tuple[HiddenChain, Posterior, float]:
    """Improve first labels by the Baum-Welch algorithm.

    Return the chain, its posterior, and its log-likelihood.
    """
    located, valid = samples.table(boxes.locate, -1), samples.valid
    occupancy = np.bincount(located[valid], minlength=len(boxes)) + 1 / BLOCKS
    occupancy /= occupancy.sum()
    starts, probabilities = samples.starts(1), np.eye(count).take(labels, axis=0)
    steps = np.bincount(labels[starts] * count + labels[starts + 1], minlength=count**2)
    steps, score, slots = steps.reshape(count, count), -np.inf, located + 1
    for _ in range(_ROUNDS):
        seen = [np.bincount(slots, shares, len(boxes) + 1)[1:] for shares in probabilities.T]
        emissions = np.transpose(seen) + _PRIOR_SAMPLES * occupancy[:, None]
        sizes = emissions.sum(axis=0)
        transitions = stochastic(steps + _PRIOR_STEPS)
        chain = HiddenChain(boxes, transitions, sizes / sizes.sum(), emissions / sizes, redundancy)
        posterior = chain.posterior(samples, located)
        probabilities, steps = posterior.probabilities, posterior.steps.sum(axis=0)
        scale = valid.sum() * occupancy @ np.log(chain.emissions.max(axis=1)) / redundancy
        score, before = float(posterior.log_evidence.sum() + scale), score
        if score - before < _CONVERGED:
            break
    return chain, posterior, score
