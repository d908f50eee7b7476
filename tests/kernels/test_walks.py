"""The sampler draws from the true kernel, and forecasts follow it."""

import numpy as np
import pytest
from scipy import stats

import transferops as to
from tests.known_graphons import NODES, WEIGHTS, Dense, X, close, cosine
from transferops.kernels import sampling

TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()


@pytest.mark.parametrize("graphon", [TRIPLE, QUADRUPLE])
def test_tabulation_barely_moves_the_eigenvalues(graphon):
    table = np.diff(graphon.kernel._sampler._cumulative, axis=1, prepend=0)
    moduli = np.sort(np.abs(np.linalg.eigvals(table)))[::-1]
    close(moduli[:4], np.abs(to.Koopman(graphon).eig(4).values), 1e-4)


@pytest.mark.parametrize("as_formula", [False, True])
def test_block_edges_are_exact(as_formula):
    edges = np.array([1 / np.pi, 1 / np.pi + 0.01])
    g = to.Graphon.blocks(np.roll(np.eye(3), 1, axis=1), np.diff([0, *edges, 1]))
    walk = (to.Graphon(g) if as_formula else g).kernel.walk(30_000, start=0.1, rng=0)
    assert np.array_equal(np.searchsorted(edges, walk, "right"), np.arange(30_001) % 3)
    assert stats.kstest(walk[1::3], stats.uniform(edges[0], 0.01).cdf).pvalue > 0.01


def test_one_step_has_the_kernels_law():
    ends = cosine(0.9, 0.2).kernel.walk(1, start=0.5, rng=0, walkers=20_000)[:, 1]

    def cdf(y):
        return y + 0.9 * (np.sin(2 * np.pi * (y - 0.7)) + np.sin(1.4 * np.pi)) / (2 * np.pi)

    assert stats.kstest(ends, cdf).pvalue > 0.01


def test_a_walk_starts_at_equilibrium():
    starts = QUADRUPLE.kernel.walk(0, rng=0, walkers=20_000)[:, 0]
    x = np.linspace(0, 1, 2001)
    cdf = np.cumsum(QUADRUPLE.kernel.invariant_density((x[1:] + x[:-1]) / 2)) / 2000
    assert stats.kstest(starts, lambda y: np.interp(y, x[1:], cdf)).pvalue > 0.01


def test_shapes_and_seeds():
    walk = TRIPLE.kernel.walk
    assert walk(10, start=0.3, rng=0)[0] == 0.3 and walk(10, walkers=3).shape == (3, 11)
    assert np.array_equal(walk(50, rng=1), walk(50, rng=np.random.default_rng(1)))
    assert not np.array_equal(walk(50, rng=1), walk(50, rng=2))
    close(walk(2, start=X, walkers=5)[:, 0], X, 0)


def test_the_compiled_walk_is_the_plain_one(monkeypatch):
    plain = QUADRUPLE.kernel.walk(5000, rng=0, walkers=2)
    monkeypatch.setattr(sampling, "_COMPILED_STEPS", 0)
    assert np.array_equal(QUADRUPLE.kernel.walk(5000, rng=0, walkers=2), plain)


def test_a_walk_on_a_box():
    domain = to.Interval(0, 1) * to.Circle(0, 1)
    g = to.Graphon(lambda x, y: y[..., 0] * (1 + np.cos(2 * np.pi * (x - y)[..., 1])), domain)
    walk = g.kernel.walk(20_000, rng=0)
    assert walk.shape == (20_001, 2) and domain.contains(walk).all()
    close([walk[:, 0].mean(), np.cos(2 * np.pi * np.diff(walk[:, 1])).mean()], [2 / 3, 0.5], 0.015)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": -1}, "steps"),
        ({"steps": 10**12}, "limit"),
        ({"steps": 1, "start": 2}, "outside"),
        ({"steps": 1, "start": X}, "walkers=5"),
        ({"steps": 1, "rng": "seed"}, "rng"),
    ],
)
def test_misuse_is_explained(options, words):
    with pytest.raises(to.InputError, match=words):
        TRIPLE.kernel.walk(**options)


@pytest.mark.parametrize("steps", [1, 2, 5, 2000])
def test_forecasts_are_powers_of_the_kernel(steps):
    dense = Dense(QUADRUPLE)
    later = np.linalg.matrix_power(dense.P, steps - 1)
    close(QUADRUPLE.kernel.forecast(NODES[20], steps)(NODES), later @ dense.p[20], 1e-6)
    close(QUADRUPLE.kernel.forecast(lambda x: x, steps)(NODES), later @ dense.P @ (2 * NODES), 1e-6)


def test_a_forecasts_moments_and_quantiles():
    g = to.Graphon(lambda x, y: np.exp(-((y - 0.8 * x) ** 2) / 0.72), to.Interval(-10, 10))
    found, law = g.kernel.forecast(3, 2), stats.norm(1.92, np.sqrt(1 - 0.8**4))
    close([found.integral(), found.mean, found.std], [1, law.mean(), law.std()])
    close(found.quantile([0.05, 0.5, 0.95]), law.ppf([0.05, 0.5, 0.95]), 1e-4)
    block = to.Graphon.blocks([[0, 1], [1, 0]]).kernel.forecast(0.2)
    close([block.mean, block.std, block.quantile(0.1)], [0.75, 48**-0.5, 0.55])
    turned = cosine(1, shift=0.3).kernel.forecast(0.8)
    close([turned.mean, turned.quantile(0.5)], 0.1, 1e-6)


def test_log_likelihood():
    walk, dense = TRIPLE.kernel.walk(20_000, rng=0), Dense(TRIPLE)
    found = TRIPLE.kernel.log_likelihood(walk)
    close(found, np.log(TRIPLE.kernel(walk[:-1], walk[1:])).mean())
    close(found, (WEIGHTS * dense.mu) @ (dense.p * np.log(dense.p)) @ WEIGHTS, 0.03)
