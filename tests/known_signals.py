"""Signals whose states and timescales are known."""

import numpy as np
from scipy.signal import lfilter


def two_states(leave_0, leave_1, n, seed=0, start=0):
    """Return a chain on 0 and 1, whose second eigenvalue is 1 - leave_0 - leave_1."""
    states, draws = [start], np.random.default_rng(seed).random(n - 1).tolist()
    for draw in draws:
        states.append(states[-1] ^ (draw < (leave_1 if states[-1] else leave_0)))
    return np.array(states)


def chain(matrix, n, seed=0):
    states, sums = [0], np.cumsum(matrix, axis=1)
    for draw in np.random.default_rng(seed).random(n - 1):
        states.append(min(sums[states[-1]].searchsorted(draw), len(sums) - 1))
    return np.array(states)


def autoregression(coefficients, shape, seed=0):
    """Return a Gaussian autoregression of variance 1 along the first axis."""
    noise = np.random.default_rng([seed, 1]).standard_normal(shape)
    x = lfilter([1], [1, *-np.array(coefficients)], noise, axis=0)
    return x / x.std(axis=0)


def noise(shape, seed=0):
    return np.random.default_rng([seed, 2]).standard_normal(shape)


def agreement(labels, truth):
    """Return the share of the samples that the best naming of the clusters gets right."""
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return min(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(truth)
