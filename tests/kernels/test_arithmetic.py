"""Sums, products and tensor products of graphons; powers and reversals of kernels."""

import numpy as np
import pytest
from scipy import stats

import transferops as to
from tests.known_graphons import NODES, WEIGHTS, Dense, X, close, random_weight

MINIMUM = to.Graphon(np.minimum)
BLOCKS = to.Graphon.blocks([[0.9, 0.1], [0.2, 0.5]], sizes=[1, 3])


def ring(r, shift=0.0):
    return to.Graphon(lambda x, y: np.abs((y - x - shift + 0.5) % 1 - 0.5) < r, to.Circle(0, 1))


def table(f, x=X):
    return f(x[:, None], x)


@pytest.mark.parametrize(
    "formula",
    [
        lambda g, h: g + h,
        lambda g, h: 2 * g + np.float64(0.5) * h,
        lambda g, h: g * h,
        lambda g, h: 1 - g,
        lambda g, h: (1 + g - h / 4) ** 2,
        lambda g, h: sum([g, h, g]),
    ],
)
@pytest.mark.parametrize("first", [MINIMUM, BLOCKS, to.examples.quadruple_peak()])
def test_graphons_combine_point_by_point(formula, first):
    second = to.Graphon.blocks([[0.3, 0.6], [0.6, 1]])
    close(table(formula(first, second)), formula(table(first), table(second)), 1e-15)


def test_a_combination_is_as_exact_as_a_formula():
    k = np.arange(1, 4)
    bridge = MINIMUM - to.Graphon(lambda x, y: x * y)
    close(to.Adjacency(3 * bridge).eig(3).values, 3 / (k * np.pi) ** 2, 1e-13)
    close(to.Adjacency(1 - ring(0.1)).eig(3).values, [0.8, *[-0.2 * np.sinc(0.2)] * 2], 1e-13)
    close((ring(0.1) * ring(0.1, 0.05)).Z, 0.15, 1e-13)


def test_blocks_stay_blocks(tmp_path):
    for result in (
        1 - BLOCKS * to.Graphon.blocks(np.eye(3)),
        BLOCKS.kernel**3,
        BLOCKS.kernel.reversed,
    ):
        to.save(result, tmp_path / "blocks.npz")
        close(table(to.load(tmp_path / "blocks.npz")), table(result), 0)


def test_only_the_walk_needs_degrees():
    g = to.Graphon.blocks([[1, 0], [0, 0]])
    close(to.Adjacency(g).eig(1).values, [0.5])
    close([g.Z, *g.degree([0.2, 0.8])], [0.25, 0.5, 0])
    close(to.Adjacency(to.Graphon(lambda x, y: (x < 0.7) * (y < 0.7))).eig(1).values, [0.7])
    close(to.Adjacency(0 * MINIMUM).eig(1).values, [0])
    assert not g.is_connected and g.sample_graph(9, rng=0).shape == (9, 9)
    with pytest.raises(to.InputError, match="out-degree is zero"):
        to.Koopman(g)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: 0.5 - MINIMUM, "negative"),
        (lambda: -1 * BLOCKS, "negative"),
        (lambda: BLOCKS / 0, "infinite"),
        (lambda: MINIMUM + ring(0.1), "domains differ"),
        (lambda: MINIMUM.kernel @ ring(0.1).kernel, "domains differ"),
        (lambda: MINIMUM.kernel**0, "at least 1"),
        (lambda: MINIMUM.tensor(2), "another Graphon"),
        (lambda: to.Graphon.blocks([[1, 1], [0, 1]]).kernel.reversed, "cannot be reversed"),
    ],
)
def test_errors(attempt, words):
    with pytest.raises(to.InputError, match=words):
        attempt()


@pytest.mark.parametrize(
    ("g", "h", "expected"),
    [
        (MINIMUM, MINIMUM, [1, 1 / 6, 1 / 6, 1 / 15]),
        (to.Graphon.blocks([[3, 1], [1, 3]]), ring(0.25), [1, 2 / np.pi, 2 / np.pi, 0.5]),
        (
            to.Graphon(lambda x, y: 1 + (2 * x - 1) * (2 * y - 1)),
            MINIMUM,
            [1, 1 / 3, 1 / 6, 1 / 15],
        ),
    ],
)
def test_the_values_of_a_tensor_product_are_products(g, h, expected):
    both = g.tensor(h)
    close(to.Koopman(both).eig(4).values, expected, 1e-11)
    close(both([0.1, 0.2], [0.3, 0.4]), g(0.1, 0.3) * h(0.2, 0.4))
    close(both.kernel.invariant_density([0.1, 0.2]), g.degree(0.1) * h.degree(0.2) / g.Z / h.Z)
    assert both.domain == g.domain * h.domain
    assert both.kernel.walk(9, rng=0, walkers=3).shape == (3, 10, 2)


@pytest.mark.parametrize("seed", range(3))
def test_kernels_compose_and_reverse_like_matrices(seed):
    v, w = random_weight(seed, False), random_weight(seed + 10, False)
    p, q, a, b = to.Graphon(v).kernel, to.Graphon(w).kernel, Dense(v), Dense(w)
    close(table(p @ q, NODES), a.K @ b.p)
    close((p @ q)(NODES, NODES[::-1]), (a.K @ b.p)[:, ::-1].diagonal())
    close(table((p**2) ** 2 @ q, NODES), np.linalg.matrix_power(a.K, 4) @ b.p)
    close(table(p**10**9, NODES), np.tile(a.mu, (len(NODES), 1)))
    close(table(p.reversed, NODES), a.T / WEIGHTS)
    close(p.reversed.invariant_density(NODES), a.mu)
    close(to.Koopman(p.reversed)(np.sin)(NODES), a.T @ np.sin(NODES))
    assert p.reversed.reversed is p


def test_a_power_knows_its_time():
    p = to.examples.triple_peak().kernel
    close(to.Koopman(p**10).eig(3).timescales[1:], to.Koopman(p).eig(3).timescales[1:], 1e-7)
    assert (p**10).lag == 10 and (p**10).is_reversible and p.reversed is p


def test_kernels_with_curves_compose_and_reverse():
    p, q = ring(0.05, 0.2).kernel, ring(0.05).kernel
    x, y = np.array([0.1, 0.15]), np.linspace(0.2, 0.5, 13) + 0.001
    triangle = np.maximum(0.1 - np.abs(y - x[:, None] - 0.2), 0) / 0.01
    close((p @ q)(x[:, None], y), triangle)
    close(to.Koopman(q**3).eig(3).values, np.sinc([0, 0.1, 0.1]) ** 3, 1e-12)
    close(p.reversed(0.5, [0.26, 0.34, 0.7]), [10, 10, 0])
    for kernel, mean in ((p @ q, 0.2), (p**2, 0.4)):
        steps = np.diff(kernel.walk(1000, rng=0)) % 1 - mean
        assert stats.kstest(steps, stats.triang(0.5, -0.1, 0.2).cdf).pvalue > 0.01
    close(np.diff(p.reversed.walk(500, rng=0)) % 1, 0.8, 0.05 + 1e-6)
