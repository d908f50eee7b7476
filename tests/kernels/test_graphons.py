"""Graphons as users write them, against closed forms and finite chains."""

import math

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import NODES, Dense, X, chain_values, close, cosine, gauss

TRIPLE = to.examples.triple_peak()
EXACT = [1, 0.946489895794, 0.706000774642]


def values(graphon, k):
    return to.Koopman(graphon).eig(k).values


@pytest.mark.parametrize(
    "w", [0.3, 7, lambda x, y: 0.3, lambda x, y: 0.8 if x < 0.5 else 0.2, lambda x, y: x * y]
)
def test_rank_one(w):
    close(values(to.Graphon(w), 3), [1, 0, 0])


def test_a_function_that_takes_arrays_but_means_points():
    g = to.Graphon(lambda x, y: 1 + (x + y).item(0) / 2)
    close(g(X[:, None], X), 1 + (X[:, None] + X) / 2)


def test_calls_broadcast():
    g = to.Graphon(lambda x, y: 1 + x + 2 * y)
    for x, y in [
        (0.1, 0.2),
        (X, 0.3),
        (X, X),
        (X[:, None], X[::-1]),
        ([0.1, 0.1], [[0.3], [np.nan]]),
    ]:
        found = g(x, y)
        close(found, 1 + np.asarray(x) + 2 * np.asarray(y))
        assert np.shape(found) == np.broadcast(x, y).shape
    assert g([], 0.3).shape == (0,) and np.isnan(g(np.nan, 0.3))
    with pytest.raises(to.InputError, match="do not broadcast"):
        g(X, X[:2])


@pytest.mark.parametrize(
    ("factor", "a", "length"),
    [(1e6, 0, 1), (1e-12, 0, 1), (1e-200, 0, 1), (1, -40, 55), (1, 1e6, 1), (1, 0, 1e-9)],
)
def test_units_do_not_matter(factor, a, length):
    g = to.Graphon(
        lambda x, y: factor * TRIPLE((x - a) / length, (y - a) / length), to.Interval(a, a + length)
    )
    close(values(g, 3), EXACT)
    close(g.kernel.invariant_density(a + length * X) * length, TRIPLE.degree(X) / TRIPLE.Z, 1e-7)


@pytest.mark.parametrize(("a", "b"), [(0, 1 / math.pi), (0, 0.01), (0.498, 0.502)])
def test_jumps_are_found(a, b):
    g = to.Graphon(lambda x, y: np.where((a <= x) & (x < b) & (a <= y) & (y < b), 100, 0.1))
    sizes = np.array([b - a, 1 - b + a])
    close(values(g, 2), chain_values(np.array([[100, 0.1], [0.1, 0.1]]) * sizes))


def test_many_blocks_on_the_diagonal_are_found():
    g = to.Graphon(lambda x, y: np.where(np.floor(50 * x) == np.floor(50 * y), 1, 0.01))
    close(values(g, 3), [1, 0.99 / 1.49, 0.99 / 1.49])


def test_rounding_below_zero_is_no_negative_weight():
    g = to.Graphon(
        lambda x, y: 1 + np.cos(x) * np.cos(y) + np.sin(x) * np.sin(y), to.Circle(0, 2 * np.pi)
    )
    close(values(g, 3), [1, 0.5, 0.5])
    assert g(NODES, NODES + np.pi).min() == 0


def test_a_block_too_small_to_find_can_be_named():
    g = to.Graphon(lambda x, y: np.where((x < 1e-5) & (y < 1e-5), 1e6, 1), breakpoints=[1e-5])
    close(values(g, 2), chain_values(np.array([[1e6, 1], [1, 1]]) * [1e-5, 1 - 1e-5]))


@pytest.mark.parametrize(
    ("u", "edges"),
    [
        (lambda x: np.abs(x - 0.3), [0, 0.3, 1]),
        (np.sqrt, [0, *0.5 ** np.arange(30, -1, -1)]),
        (lambda x: 100 * np.exp(-((x - 0.437) ** 2) / 2e-6), [0, *np.linspace(0.42, 0.45, 16), 1]),
    ],
)
def test_kinks_roots_and_narrow_peaks_are_found(u, edges):
    x, weights = gauss(edges)
    expected = chain_values((1 + np.outer(u(x), u(x))) * weights)[:2]
    close(values(to.Graphon(lambda x, y: 1 + u(x) * u(y)), 2), expected)


def test_values_that_are_noisy_warn_with_an_honest_estimate():
    with pytest.warns(to.TransferOpsWarning, match="did not converge"):
        found = to.Koopman(to.Graphon(lambda x, y: np.float32(1 + x * y))).eig(3)
    exact = values(to.Graphon(lambda x, y: 1 + x * y), 3)
    assert np.abs(found.values - exact).max() < found.error < 1e-6


def test_a_kernel_that_no_grid_resolves_warns():
    square = to.Interval(0, 1) * to.Interval(0, 1)
    g = to.Graphon(
        lambda x, y: np.exp(-np.minimum(((x - y) ** 2).sum(axis=-1) / 2e-10, 50)), square
    )
    with pytest.warns(to.TransferOpsWarning, match="quadrature of the kernel"):
        to.Koopman(g)


def test_a_narrow_band_of_edges_is_not_taken_for_a_zero_degree():
    g = to.Graphon(lambda x, y: np.abs((y - x + 0.2) % 1 - 0.5) < 0.005, to.Circle(0, 1))
    steps = np.diff(g.kernel.walk(500, start=0.1, rng=0)) % 1
    close(steps, 0.3, 0.005 + 1e-9)


@pytest.mark.parametrize("width", [10, 60])
def test_the_ornstein_uhlenbeck_process_on_a_wide_domain(width):
    g = to.Graphon(lambda x, y: np.exp(-((y - 0.8 * x) ** 2) / 0.72), to.Interval(-width, width))
    found, x = to.Koopman(g).eig(4), np.array([-5, -1, 0.5, 4])
    close(found.values, 0.8 ** np.arange(4))
    close(found.functions(x)[:, :3].T, [x**0, -x, (x**2 - 1) / np.sqrt(2)], 1e-7)
    close(g.kernel.invariant_density(x) * np.exp(x**2 / 2), 1 / np.sqrt(2 * np.pi))
    assert g.kernel.is_reversible and not g.is_symmetric


def test_a_circle_in_degrees():
    g = to.Graphon(lambda x, y: 1 + 0.8 * np.cos(np.radians(x - y)), to.Circle(-180, 180))
    close(values(g, 3), [1, 0.4, 0.4])
    close(g.kernel(170, [190, -170]), (1 + 0.8 * np.cos(np.radians(20))) / 360)


def test_blocks_of_unequal_size():
    matrix, sizes = np.array([[5, 1, 0], [1, 2, 3], [0, 3, 1]]), np.array([1, 2, 5])
    g = to.Graphon.blocks(matrix, sizes, to.Interval(0, 8))
    close(values(g, 3), chain_values(matrix * sizes))
    close(g.degree([0.5, 1, 3]), matrix @ sizes)


def test_a_weak_coupling_has_a_finite_timescale():
    found = to.Koopman(to.Graphon.blocks([[1, 1e-6], [1e-6, 1]])).eig(2)
    assert found.timescales[0] == np.inf
    assert found.timescales[1] == pytest.approx(1 / (2 * math.atanh(1e-6)), rel=1e-8)


@pytest.mark.parametrize("coupling", [1e-6, 1e-13])
def test_weak_couplings_set_the_invariant_density(coupling):
    blocks = to.Graphon.blocks([[1, coupling], [2 * coupling, 1]])
    odds = 2 * (1 + coupling) / (1 + 2 * coupling)
    for g in (blocks, to.Graphon(blocks)):
        close(g.kernel.invariant_density([0.2, 0.8]), np.array([odds, 1]) * 2 / (1 + odds), 1e-12)
        assert not g.is_symmetric


def test_reversibility_is_about_the_walk():
    assert to.Graphon(lambda x, y: (1 + x) * TRIPLE(x, y)).kernel.is_reversible
    faint_cycle = np.eye(3) + 1e-10 * (1 + np.roll(np.eye(3), 1, axis=1))
    assert not to.Graphon.blocks(faint_cycle).kernel.is_reversible
    with pytest.raises(to.UnavailableError, match="two degrees"):
        to.examples.quadruple_peak().degree(0.3)


def test_a_disconnected_graphon():
    g = to.Graphon(lambda x, y: (x < 0.4) == (y < 0.4))
    assert not g.is_connected
    with pytest.raises(to.UnavailableError, match="2 parts"):
        g.kernel.invariant_density(0.3)
    with pytest.warns(to.TransferOpsWarning, match="uniform"):
        found = to.Koopman(g).eig(3)
    close(found.values, [1, 1, 0])
    close(found.cluster(2).boundaries, [0.4])


def test_an_absorbing_graphon():
    g = to.Graphon.blocks([[3, 1], [0, 1]])
    close(g.kernel.invariant_density([0.2, 0.8]), [0, 2])
    assert not g.is_connected and not g.kernel.is_reversible
    with pytest.warns(to.TransferOpsWarning, match="uniform"):
        K = to.Koopman(g)
    close(K.eig(2).values, [1, 0.75])
    close(K.svd(2).values, [1, np.sqrt(0.6)])


def test_periodic_chains():
    g = to.Graphon.blocks(np.roll(np.eye(3), 1, axis=1))
    found = to.Koopman(g).eig(3)
    close(found.values, np.exp(2j * np.pi * np.array([0, 1, -1]) / 3))
    assert np.all(found.timescales == np.inf)
    close(g.kernel.forecast(0.1, 3 * 10**12 + 1)([0.1, 0.5, 0.9]), [0, 3, 0])


def test_negative_eigenvalues_decay_and_alternate():
    K = to.Koopman(to.Graphon.blocks([[0.05, 0.95], [0.95, 0.05]]))
    close(K.eig(2).timescales[1], -1 / np.log(0.9))
    close(K.eig(2, "smallest").values, [-0.9, 1])
    for n in (1, 2, 7):
        density = (to.LowRank(K.eig(2)).dual ** n)(lambda x: 2 * (x < 0.5))
        close(density([0.2, 0.8]), 1 + (-0.9) ** n * np.array([1, -1]))


def test_complex_eigenvalues_decay_and_turn():
    g = cosine(0.9, shift=0.2)
    found = to.Koopman(g).eig(3)
    close(found.values[1], 0.45 * np.exp(0.4j * np.pi))
    close(found.timescales[1:], -1 / np.log(0.45))
    expected = 1 + 0.45**3 * np.cos(2 * np.pi * (X - 0.6))
    for P in (to.PerronFrobenius(g), to.LowRank(found).dual):
        density = (P**3)(lambda x: 1 + np.cos(2 * np.pi * x))(X)
        assert density.dtype == float
        close(density, expected)
    close(to.PerronFrobenius(g)(found.densities[1])(X), found.values[1] * found.densities[1](X))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: to.Graphon(lambda x, y: x - 0.5), r"negative .* at x = 0\.[0-4]"),
        (lambda: to.Graphon(lambda x, y: np.sqrt(0.9 - y)), r"NaN .* y = 0\.9"),
        (lambda: to.Graphon(lambda x, y: 1 / (x - y) ** 2), "infinite"),
        (lambda: to.Graphon(lambda x, y: x + 1j * y), "real"),
        (lambda: to.Graphon(lambda x, y: x < 0.7).kernel, r"out-degree is zero at x = 0\.7"),
        (lambda: to.Koopman(to.Graphon(0)), "out-degree is zero"),
        (lambda: to.Graphon(lambda x: x), "two points"),
        (lambda: to.Graphon.blocks([[1, 1], [0, 0]]).kernel, r"zero at x = 0\.75"),
        (lambda: to.Graphon.blocks([[1, 1]]), "square"),
        (lambda: to.Graphon.blocks([[1]], sizes=[0]), "positive"),
        (lambda: to.TransitionKernel(lambda x, y: 2), "integrates to 2"),
        (lambda: TRIPLE.kernel(1.5, 0.5), "outside"),
    ],
)
def test_errors_say_what_and_where(attempt, words):
    with pytest.raises(to.InputError, match=words):
        attempt()


def test_a_kernel_given_directly():
    def p(x, y):
        return 1 + (2 * x - 1) * (2 * y - 1) ** 3

    K = to.Koopman(to.TransitionKernel(p))
    close(K.eig(2).values, [1, 0.2])
    close(K(np.exp)(NODES), Dense(p).K @ np.exp(NODES))
