"""A mixture of local linear Gaussian models of the next sample, and its transition kernel."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.bivariate import Blocks
from ...kernels.forecast import Forecast, SampledForecast
from ...kernels.random_walk import RandomWalk
from ...kernels.transition_kernel import TransitionKernel
from ...recordings.sequences import Sequences
from ...recordings.statistics import SampleRange
from ...runtime.caching import cached_property
from ...spaces.coordinates import Coordinates
from ...spaces.domains import Array, Domain
from ...spaces.functions import in_chunks

_FORECAST_SAMPLES = 20_000  # the mean of a forecast is then right to 1% of its spread
_FEWEST_PATHS, _PATH_OPERATIONS = 500, 2e8  # long forecasts use fewer paths, to stay under a second
_DENSITY_PATHS = 250  # each costs one evaluation of the model at every point


@dataclass(frozen=True, eq=False)
class Past:
    """What the model remembers, for each of m moments or walkers.

    Attributes
    ----------
    memory : ndarray, shape (m, rows, r)
        The last values of the slow coordinates, the newest first, and then their averages.
    previous : ndarray, shape (m, d)
        All coordinates of the last sample.
    """

    memory: Array
    previous: Array

    def __getitem__(self, index: Array | slice) -> Past:
        return Past(self.memory[index], self.previous[index])

    @property
    def regressors(self) -> Array:
        """A constant, and the memory."""
        rows = self.memory.reshape(len(self.memory), -1)
        return np.column_stack([np.ones(len(rows)), rows])


def past_of(samples: Sequences, coordinates: Coordinates, lags: int, decays: Array) -> Past:
    """Return the past at each sample, that sample included.

    A missing sample is replaced by the last one, and a run is taken to have rested at its first.
    """
    index = np.arange(len(samples))
    begins = samples.firsts | np.append(True, ~samples.has_past[:-1])
    u = samples.table(coordinates.encode)[np.maximum.accumulate(index * (samples.valid | begins))]
    first, z = np.maximum.accumulate(index * begins), u[:, : coordinates.n_slow]
    rows = [z[np.maximum(index - lag, first)] for lag in range(lags)]
    restarted = Sequences(z, np.cumsum(begins))
    for decay in decays:
        sums = restarted.decaying_sums(z - z[first], np.array([decay]))
        rows.append(z[first] + (1 - decay) * sums)
    return Past(np.stack(rows, axis=1), u)


@dataclass(frozen=True, eq=False)
class Experts:
    """The parameters of C experts in r slow coordinates. Covariances are given by Cholesky factors.

    Attributes
    ----------
    weights : ndarray, shape (C,)
    centers, spreads : ndarray, shapes (C, r) and (C, r, r)
        Where each expert is responsible.
    slopes, noises : ndarray, shapes (C, regressors, r) and (C, r, r)
        What it predicts.
    """

    weights: Array
    centers: Array
    spreads: Array
    slopes: Array
    noises: Array

    def __len__(self) -> int:
        return len(self.weights)

    def log_gates(self, z: Array) -> Array:
        """Return the logarithm of each expert's weight times its density at z."""
        offsets = np.ascontiguousarray(z.T) - self.centers[..., None]
        return np.log(self.weights) + log_normal(offsets, self.spreads).T

    def log_density(self, regressors: Array, target: Array) -> Array:
        """Return the log-density of the next slow coordinates."""
        gates = self.log_gates(regressors[:, 1 : 1 + target.shape[1]])
        residuals = self.slopes.swapaxes(1, 2) @ regressors.T
        residuals -= np.ascontiguousarray(target.T)
        predictions = log_normal(residuals, self.noises).T
        return log_sum(gates + predictions) - log_sum(gates)


@dataclass(frozen=True, eq=False)
class FastPart:
    """The linear model of the coordinates that are not slow.

    Attributes
    ----------
    coupling : ndarray, shape (d - r, r)
        Their effect on the next slow coordinates.
    slopes : ndarray, shape (1 + d + r, d - r)
        Their regression on a constant, the last sample, and the next slow coordinates.
    noise : ndarray, shape (d - r, d - r)
    """

    coupling: Array
    slopes: Array
    noise: Array

    def target(self, previous: Array, following: Array) -> Array:
        """Return the part of the next slow coordinates that is left to the experts."""
        r = self.coupling.shape[1]
        return following[:, :r] - previous[:, r:] @ self.coupling

    def log_density(self, previous: Array, following: Array) -> Array:
        """Return the log-density of the next fast coordinates."""
        slow, fast = np.split(following, [self.coupling.shape[1]], axis=1)
        residuals = fast - self.slopes[0] - np.hstack([previous, slow]) @ self.slopes[1:]
        return log_normal(residuals.T[None], self.noise[None])[0]


@dataclass(frozen=True, eq=False)
class ExpertModel:
    """The density of the next sample in each hidden state. A kernel has one state and one lag.

    `bounds` keep the slow coordinates of a simulation near the data. After `horizon` steps, the
    model has forgotten where it started.
    """

    coordinates: Coordinates
    lags: int
    decays: Array
    by_state: tuple[Experts, ...]
    fast: FastPart
    bounds: Array
    horizon: int

    @property
    def domain(self) -> Domain:
        """Where the samples lie."""
        return self.coordinates.domain

    def past(self, samples: Sequences) -> Past:
        """Return what the model remembers at each sample."""
        return past_of(samples, self.coordinates, self.lags, self.decays)

    def at_rest(self, points: Array) -> Past:
        """Return the past of walkers that have always been at these points."""
        return self.past(Sequences(points, np.arange(len(points))))

    def log_densities(self, past: Past, points: Array) -> Array:
        """Return the log-density of each point after its own past, with a column for each state."""

        def evaluate(index: Array) -> Array:
            before, following = past[index], self.coordinates.encode(points[index])
            target = self.fast.target(before.previous, following)
            slow = [each.log_density(before.regressors, target) for each in self.by_state]
            shared = self.fast.log_density(before.previous, following)
            return np.transpose(slow + shared) + self.coordinates.log_jacobian

        width = self.coordinates.n_slow * max(map(len, self.by_state)) + self.domain.dimension
        return in_chunks(evaluate, np.arange(len(points)), width)

    def log_likelihoods(self, samples: Sequences) -> Array:
        """Return the log-likelihood of each state at each sample, given the samples before it.

        For a sample with no predecessor, only the differences between the states have a meaning.
        """
        found, starts = np.zeros((len(samples), len(self.by_state))), samples.starts(1)
        alone = np.setdiff1d(np.flatnonzero(samples.valid), starts + 1, assume_unique=True)
        z = self.coordinates.encode(samples.values[alone])[:, : self.coordinates.n_slow]
        found[alone] = np.transpose([log_sum(each.log_gates(z)) for each in self.by_state])
        if len(starts):
            past = self.past(samples)[starts]
            found[starts + 1] = self.log_densities(past, samples.values[starts + 1])
        return found

    @cached_property
    def _arrays(self) -> tuple[tuple[Array, ...], ...]:
        """The parameters as the compiled loop takes them."""
        owners = np.repeat(np.arange(len(self.by_state)), list(map(len, self.by_state)))
        parts = [(e.weights, e.centers, e.spreads, e.slopes, e.noises) for e in self.by_state]
        weights, centers, spreads, slopes, noises = map(np.concatenate, zip(*parts))
        log_weights = np.log(weights) - np.linalg.slogdet(spreads)[1]
        groups = (
            (owners, log_weights, centers, np.linalg.inv(spreads)),
            (slopes, noises, self.decays, self.bounds),
            (self.fast.coupling, self.fast.slopes, self.fast.noise),
        )
        return tuple(tuple(np.array(array, order="C") for array in group) for group in groups)

    def advance(
        self, past: Past, states: Array, rng: np.random.Generator, keep: bool = True
    ) -> tuple[Past, Array]:
        """Simulate one walker for each row of hidden states. Return their past and their paths."""
        from ...runtime.compiled import run_experts

        memory, previous = np.array(past.memory, order="C"), np.array(past.previous, order="C")
        path = np.empty((len(states), states.shape[1] * keep, self.domain.dimension))
        states = np.array(states, np.intp, order="C")
        run_experts(memory, previous, states, rng, *self._arrays, path)  # type: ignore
        points = self.coordinates.decode(path.reshape(-1, path.shape[2]))
        return Past(memory, previous), points.reshape(*path.shape[:2], *points.shape[1:])

    def simulate(self, history: Sequences, states: Array, rng: np.random.Generator) -> Array:
        """Continue a history with one sample for each hidden state."""
        return self.advance(self.past(history)[-1:], states[None], rng)[1][0]

    def forecast(
        self, history: Sequences, belief: Array, transitions: Array, steps: Sequence[int]
    ) -> Iterator[SampledForecast]:
        """Yield the densities `steps` samples after a history that ends in the states `belief`."""
        return self.forecast_from(self.past(history)[-1:], belief, transitions, steps)

    def forecast_from(
        self, past: Past, belief: Array, transitions: Array, steps: Sequence[int]
    ) -> Iterator[SampledForecast]:
        """Forecast from equally likely pasts, by simulating all steps but the last.

        The numbers of `steps` increase, and each forecast continues the paths of the one before.
        """
        rng, steps = np.random.default_rng(0), [min(each, self.horizon) for each in steps]
        chances, done = np.tile(belief @ transitions, (len(past.memory), 1)), 0
        cost = steps[-1] * (self.domain.dimension**2 + 10 * sum(map(len, self.by_state)))
        count = int(np.clip(_PATH_OPERATIONS / cost, _FEWEST_PATHS, _FORECAST_SAMPLES))
        for ahead in steps:
            if ahead - 1 > done:
                index = np.arange(count) * len(chances) // count
                states = [draw_rows(chances[index], rng)]
                for _ in range(ahead - 2 - done):
                    states.append(draw_rows(transitions[states[-1]], rng))
                past = self.advance(past[index], np.transpose(states), rng, keep=False)[0]
                chances, done = transitions[states[-1]], ahead - 1
            index = np.arange(_FORECAST_SAMPLES) * len(chances) // _FORECAST_SAMPLES
            last = draw_rows(chances[index], rng)
            following, samples = self.advance(past[index], last[:, None], rng)
            few = slice(None, None, -(-len(chances) // _DENSITY_PATHS))
            density = NextDensity(self, past[few], chances[few])
            yield SampledForecast(density, self.domain, samples[:, 0])
            if ahead < self.horizon:
                past, chances, done = following, transitions[last], ahead


@dataclass(frozen=True, eq=False)
class NextDensity:
    """The density of the next sample, averaged over some pasts and the chances of their states."""

    model: ExpertModel
    past: Past
    chances: Array

    def __call__(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for i, chances in enumerate(self.chances):
            same = self.past[np.full(len(points), i)]
            total += np.exp(self.model.log_densities(same, points)) @ chances
        return total / len(self.chances)


def draw_rows(probabilities: Array, rng: np.random.Generator) -> Array:
    """Draw one index from each row of probabilities."""
    below = probabilities.cumsum(axis=1)[:, :-1] <= rng.random((len(probabilities), 1))
    return below.sum(axis=1)


def log_normal(residuals: Array, factors: Array) -> Array:
    """Return the log-densities of residuals (C, r, m) under C Gaussians with these factors."""
    standardized = np.linalg.inv(factors) @ residuals
    constant = np.linalg.slogdet(factors)[1] + factors.shape[1] * np.log(2 * np.pi) / 2
    return -np.einsum("crm,crm->cm", standardized, standardized) / 2 - constant[:, None]


def log_sum(logs: Array) -> Array:
    """Return the logarithm of each row's sum of exponentials."""
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))


class ExpertKernel(TransitionKernel):
    """Its density, walks and forecasts come from `model`.

    Operators, kinetics and the graphon need a finite chain. They use the `weight`, a table of the
    same steps between boxes. It may be given as a function, to be called when it is first needed.
    """

    def __init__(
        self, weight: Blocks | Callable[[], Blocks], model: ExpertModel, lag: int = 1
    ) -> None:
        self._walk, self._model = RandomWalk(weight, lag), model

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self._model.coordinates.domain

    def _at_pairs(self, x: Array, y: Array) -> Array:
        return np.exp(self._log_pairs(x, y))

    def _table(self, x: Array, y: Array) -> Array:
        starts, ends = np.divmod(np.arange(len(x) * len(y)), max(len(y), 1))
        return self._at_pairs(x[starts], y[ends]).reshape(len(x), len(y))

    def _log_pairs(self, x: Array, y: Array) -> Array:
        if not len(x):
            return np.empty(0)
        return self._model.log_densities(self._model.at_rest(x), y)[:, 0]

    def _check_inside(self, x: Array) -> None:
        """Accept every point. In many dimensions, new data always passes some old extreme."""

    def _check_range(self, extent: SampleRange) -> None:
        """Accept every signal, for the same reason."""

    def _normalizers(self, x: Array) -> Array:
        return self._walk.degrees(x)

    def _paths(self, starts: Array, steps: int, rng: np.random.Generator) -> Array:
        states = np.zeros((len(starts), steps), np.intp)
        later = self._model.advance(self._model.at_rest(starts), states, rng)[1]
        return np.concatenate([starts[:, None], later], axis=1)

    def _forecast(self, points: Array, masses: Array, steps: int) -> Forecast:
        count = len(points) if len(points) == 1 else 4 * len(points)
        chosen = np.searchsorted(np.cumsum(masses), (np.arange(count) + 0.5) / count)
        past = self._model.at_rest(points[chosen])
        return next(self._model.forecast_from(past, np.ones(1), np.ones((1, 1)), [steps]))

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_model": self._model}


def model_of(kernel: ExpertKernel) -> ExpertModel:
    """Return the model behind a kernel."""
    return kernel._model
