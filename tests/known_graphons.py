"""Random graphons, and a dense discretisation of them that shares no code with the library."""

import doctest
from pathlib import Path

import numpy as np

import transferops as to

X = np.array([0.03, 0.21, 0.48, 0.66, 0.97])


def close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def gauss(edges=(0, 0.25, 0.5, 0.75, 1), order=24):
    t, w = np.polynomial.legendre.leggauss(order)
    edges = np.asarray(edges, dtype=float)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (t + 1)).ravel(), (half * w).ravel()


NODES, WEIGHTS = gauss()


def integral(values):
    return WEIGHTS @ values


def random_weight(seed, symmetric):
    """A floor and three bumps, so of rank 4 if directed and at most 7 if symmetric."""
    bumps = np.random.default_rng(seed).uniform([0, 0, 0.5], [1, 1, 2], (3, 3))

    def directed(x, y):
        return 0.05 + sum(h * np.exp(-12 * ((x - a) ** 2 + (y - b) ** 2)) for a, b, h in bumps)

    return (lambda x, y: directed(x, y) + directed(y, x)) if symmetric else directed


def random_function(seed):
    a, b, c = np.random.default_rng(seed).uniform(1, 4, 3)
    return lambda x: np.sin(a * x + b) + x**2 / c


def random_density(seed):
    """Far from uniform: its values span a factor of 20 or more."""
    slope = np.random.default_rng(seed).uniform(3, 4)
    return lambda x: slope * np.exp(-slope * x) / (1 - np.exp(-slope))


class Dense:
    """The paper's operators as matrices on the values at NODES."""

    def __init__(self, w, mu=None):
        table = w(NODES[:, None], NODES)
        self.p = table / (table @ WEIGHTS)[:, None]
        self.W, self.K, self.P = table * WEIGHTS, self.p * WEIGHTS, self.p.T * WEIGHTS
        if mu is None:
            self.mu = np.linalg.matrix_power(self.P, 2**10) @ np.ones(len(NODES))
            self.mu /= integral(self.mu)
        else:
            self.mu = mu(NODES)
        self.nu = self.P @ self.mu
        self.T = self.P * self.mu / self.nu[:, None]


def cosine(a, shift=0.0):
    """Its Koopman eigenvalues are 1 and a / 2 * exp(+-2 pi i shift)."""
    return to.Graphon(
        lambda x, y: (1 + a * np.cos(2 * np.pi * (y - x - shift))) / 2, to.Circle(0, 1)
    )


def chain_values(matrix):
    """The eigenvalues of a reversible finite walk, by falling modulus."""
    matrix = np.asarray(matrix, dtype=float)
    values = np.linalg.eigvals(matrix / matrix.sum(axis=1, keepdims=True)).real
    return values[np.argsort(-np.abs(values))]


def lazy(kernel, stay):
    """Return the process with an atom, exactly as CONTRIBUTING.md writes it."""
    text = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text("utf-8")
    examples = doctest.DocTestParser().get_examples(text)
    names = {"np": np, "to": to}
    exec(next(each.source for each in examples if each.source.startswith("class Lazy")), names)
    return names["Lazy"](kernel, stay)
