"""Forecasts, simulations and scores of an analysis, with or without memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ... import limits
from ...data.trajectories import Trajectories, dataset_of
from ...errors import InputError
from ...kernels.forecast import Forecast
from ...kernels.random_walk import walk_of
from ...kernels.transition_kernel import TransitionKernel
from ...recordings.inputs import SignalLike, as_recordings
from ...recordings.sequences import Sequences
from ...spaces.domains import Array, Domain
from ...spaces.points import as_given, columns, flatten, from_columns
from .experts import ExpertKernel, model_of
from .history_model import HistoryModel

_TAIL = 0.01  # share of an axis over which a table's density falls to a quarter, beyond its end
_PIECE = 1 << 20  # steps that are simulated at once; a multiple of the batches of the samplers


def as_sequences(x: SignalLike | Trajectories, domain: Domain) -> Sequences:
    """Load any signal, or a single point."""
    if np.isscalar(x) or (domain.dimension > 1 and _is_one_point(x, domain.dimension)):
        return Sequences(flatten(domain, np.asarray(x))[0], np.zeros(1, int))
    if isinstance(x, Trajectories):
        recordings = dataset_of(x).recordings
    else:
        recordings = as_recordings(x, None, 1, domain)[0]
    pieces = [piece for each in recordings for piece in each.filled()[0].pieces]
    samples = Sequences.of(pieces, domain)
    if np.isinf(samples.values).any():
        raise InputError("The signal has infinite values. Replace them by NaN.")
    return samples


def _is_one_point(x: object, dimension: int) -> bool:
    if isinstance(x, (list, tuple)):
        return len(x) == dimension and np.isscalar(x[0])
    return getattr(x, "shape", None) == (dimension,)


def forecasts(
    kernel: TransitionKernel, model: HistoryModel | None, history: Sequences, steps: Sequence[int]
) -> Iterator[Forecast]:
    """Forecast increasing numbers of steps from the last run of a history.

    Missing samples at its end count as time passed.
    """
    rows = np.flatnonzero(history.valid & (history.runs == history.runs[-1:].sum()))
    if not len(rows):
        raise InputError("The history has no value to forecast from. Pass at least one sample.")
    passed, known = len(history) - 1 - rows[-1], slice(rows[0], rows[-1] + 1)
    if model is not None:
        recent = Sequences(history.values[known], history.runs[known] * 0)
        return model.forecast(recent, [int(each * kernel.lag + passed) for each in steps])
    last = history.values[rows[-1:]]
    last = last if isinstance(kernel, ExpertKernel) else _nearest_inside(kernel.domain, last)[0]
    start = as_given(kernel.domain, last)
    return (kernel.forecast(start, each + int(passed // kernel.lag)) for each in steps)


def simulate(
    kernel: TransitionKernel,
    model: HistoryModel | None,
    steps: int,
    start: ArrayLike | None,
    rng: np.random.Generator,
) -> Array:
    """Return ``steps + 1`` states that are one lag apart."""
    if model is None:
        return kernel.walk(steps, start, rng)
    limits.check(steps + 1, limits.WALK_STATES, "states", "Simulate in several pieces.")
    return np.concatenate(list(simulate_in_pieces(kernel, model, steps, start, rng)))


def simulate_in_pieces(
    kernel: TransitionKernel,
    model: HistoryModel | None,
    steps: int,
    start: ArrayLike | None,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Yield the states of `simulate` in consecutive pieces, so that any number fits in memory."""
    if model is None:
        for done in range(0, max(steps, 1), _PIECE):
            path = kernel.walk(min(_PIECE, steps - done), start, rng)
            start = path[-1:]
            yield path[1:] if done else path
        return
    first = None if start is None else flatten(kernel.domain, start)[0]
    if first is not None and (len(first) != 1 or not walk_of(kernel).mesh.covers(first).all()):
        raise InputError(f"start must be one point of {kernel.domain!r}.")
    lag = kernel.lag
    for index, samples in enumerate(
        model.simulate(steps * lag, first, rng, lag * max(_PIECE // lag, 1))
    ):
        yield as_given(kernel.domain, samples[(lag - 1) * (index > 0) :: lag])


def score(kernel: TransitionKernel, model: HistoryModel | None, samples: Sequences) -> float:
    """Return the mean log-density of the samples that have a predecessor."""
    lag = kernel.lag if model is None else 1
    starts = samples.starts(lag)
    if not len(starts):
        raise InputError(f"The trajectory is too short: it has no valid pair at lag {lag}.")
    if model is not None:
        return float(model.log_densities(samples).mean())
    x, y = samples.values[starts], samples.values[starts + lag]
    if isinstance(kernel, ExpertKernel):
        return float(model_of(kernel).log_densities(model_of(kernel).at_rest(x), y).mean())
    (x, _), (y, beyond) = _nearest_inside(kernel.domain, x), _nearest_inside(kernel.domain, y)
    densities = walk_of(kernel).weight.at_pairs(x, y) / walk_of(kernel).degrees(x)
    return float(np.mean(np.log(densities) - 2 * np.log1p(beyond / _TAIL)))


def _nearest_inside(domain: Domain, points: Array) -> tuple[Array, Array]:
    """Return the nearest points of the domain, and their distances in lengths of the axes."""
    axes = list(zip(domain.factors, columns(points)))
    inside = [np.clip(x, axis.a, axis.b) for axis, x in axes]
    distances = sum(np.abs(x - near) / axis.length for (axis, x), near in zip(axes, inside))
    return from_columns(inside), np.asarray(distances)
