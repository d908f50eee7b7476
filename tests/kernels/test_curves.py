"""Kernels that jump, kink, peak or have a pole along curves, against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from scipy import integrate, optimize, special, stats

import transferops as to
from tests.known_graphons import X, close, gauss, random_function, random_weight

K = np.arange(1, 4)
CIRCLE = to.Circle(0, 1)
HALF_WAVES = 1 / ((K - 0.5) * np.pi)


def ring(r, shift=0.0):
    return to.Graphon(lambda x, y: np.abs((y - x - shift + 0.5) % 1 - 0.5) < r, CIRCLE)


def brownian(t):
    return to.Graphon(
        lambda x, y: sum(np.exp(-(d**2) / (4 * t)) for d in (x - y, x + y, x + y - 2))
    )


def roots(f, brackets):
    return np.array([optimize.brentq(f, a, b, xtol=1e-15) for a, b in brackets])


def assert_exact(found, expected):
    error = np.abs(found.values - expected).max()
    assert error < 1e-12 and error <= found.error < 1e-10


def exponential_values():
    """The values of exp(-10 |x - y|) are 20 / (100 + s^2), where tan s = 20 s / (s^2 - 100)."""
    brackets = [(np.pi * k + 0.1, np.pi * (k + 1)) for k in range(3)]
    return 20 / (
        100 + roots(lambda s: (s * s - 100) * np.sin(s) - 20 * s * np.cos(s), brackets) ** 2
    )


def distance_values():
    s = roots(lambda s: s * np.tanh(s) - 1, [(1, 2)])[0]
    t = roots(lambda t: t * np.sin(t) + np.cos(t), [(2, 3)])[0]
    return [1 / (2 * s * s), -2 / np.pi**2, -1 / (2 * t * t)]


@pytest.mark.parametrize(
    ("w", "adjacency", "koopman"),
    [
        (np.minimum, HALF_WAVES**2, 1 / (K * (2 * K - 1))),
        (lambda x, y: 1 - max(x, y), HALF_WAVES**2, 1 / (K * (2 * K - 1))),
        (lambda x, y: np.minimum(x, y) - x * y, 1 / (K * np.pi) ** 2, 2 / (K * (K + 1))),
        (lambda x, y: x + y <= 1, -((-1) ** K) * HALF_WAVES, -((-1) ** K) / K),
        (lambda x, y: np.abs(x - y), distance_values(), None),
        (lambda x, y: np.exp(-10 * np.abs(x - y)), exponential_values(), None),
        (lambda x, y: -np.log(np.maximum(x, y)), 4 / special.jn_zeros(0, 3) ** 2, 1 / K**2),
        (lambda x, y: np.maximum(x + y - 1, 0), None, [1, -1 / 3, 1 / 6]),
        (lambda x, y: x * x + y * y < 1, None, [1, -1 / 3, 1 / 5]),
    ],
)
def test_the_classical_graphons(w, adjacency, koopman):
    g = to.Graphon(w)
    for operator, expected in ((to.Adjacency, adjacency), (to.Koopman, koopman)):
        if expected is not None:
            assert_exact(operator(g).eig(3), expected)


def test_the_walk_of_the_distance():
    found = to.Koopman(to.Graphon(lambda x, y: np.abs(x - y))).eig(3)
    close(found.values, [1, -0.547291344846, -0.202367261902], 1e-12)


def test_a_logarithmic_pole():
    g = to.Graphon(lambda x, y: -np.log(np.abs(np.sin(np.pi * (x - y)))), CIRCLE)
    assert_exact(to.Adjacency(g).eig(3), [np.log(2), 0.5, 0.5])
    assert g(0.3, 0.3) == np.inf and g.is_symmetric


def test_an_algebraic_pole():
    g = to.Graphon(lambda x, y: np.abs(x - y) ** -0.5)
    close(g.degree(X), 2 * (np.sqrt(X) + np.sqrt(1 - X)), 1e-11)
    close(g.Z, 8 / 3, 1e-11)


@pytest.mark.parametrize("r", [0.001, 0.01, 0.1, 0.25, 1 / np.e])
def test_rings(r):
    assert_exact(to.Koopman(ring(r)).eig(3), [1, np.sinc(2 * r), np.sinc(2 * r)])


def test_a_thin_ring_away_from_the_diagonal():
    g, turn = ring(0.005, shift=0.3), np.exp(0.6j * np.pi)
    assert_exact(to.Koopman(g).eig(3), [1, np.sinc(0.01) * turn, np.sinc(0.01) / turn])
    assert_exact(to.Reweighted(g).svd(3), [1, np.sinc(0.01), np.sinc(0.01)])
    assert not g.kernel.is_reversible
    close(g.kernel.invariant_density(X), 1)


@pytest.mark.parametrize("t", [1e-4, 1e-6])
def test_brownian_motion_for_a_short_time(t):
    found = to.Koopman(brownian(t)).eig(3)
    assert_exact(found, np.exp(-((np.pi * (K - 1)) ** 2) * t))
    close(found.functions(X)[:, 1], np.sqrt(2) * np.cos(np.pi * X), 1e-8)


def test_narrow_formulas_that_lose_digits():
    turn = to.Circle(0, 2 * np.pi)
    poisson = to.Graphon(lambda x, y: 1 / (1 - 1.998 * np.cos(x - y) + 0.999**2), turn)
    close(to.Koopman(poisson).eig(3).values, [1, 0.999, 0.999], 1e-11)
    von_mises = to.Graphon(lambda x, y: np.exp(1e5 * (np.cos(x - y) - 1)), turn)
    close(to.Koopman(von_mises).eig(2).values[1], special.i1e(1e5) / special.i0e(1e5), 1e-12)


def test_a_steep_front():
    """The logistic function is a step that is blurred symmetrically."""
    g = to.Graphon(lambda x, y: special.expit(1e4 * (y - 0.3 - 0.4 * x)))
    close(g.Z, 0.5, 1e-12)
    close(to.Adjacency(g)(lambda y: y)(X), (1 - (0.3 + 0.4 * X) ** 2 - np.pi**2 / 3e8) / 2, 1e-11)


def test_the_volterra_operator():
    g = to.Graphon(lambda x, y: 1.0 * (x < y))
    found = to.Adjacency(g).svd(3)
    assert_exact(found, HALF_WAVES)
    close(np.abs(found.right(X)), np.abs(np.sqrt(2) * np.sin(np.outer(X, 1 / HALF_WAVES))))
    close([g.out_degree(X), g.in_degree(X)], [1 - X, X], 1e-13)
    assert not g.is_connected
    with pytest.raises(to.UnavailableError, match="drifts to a point near x = 1"):
        g.kernel.invariant_density  # noqa: B018
    close(to.Reweighted(g, reference=1).nu(X), -np.log(1 - X))


def test_a_density_may_be_positive_where_the_degree_is_zero():
    half = to.Graphon(lambda x, y: x + y <= 1)
    close(to.PerronFrobenius(half)(1)(X), -np.log(X))
    close(to.Reweighted(half, reference=1).svd(3).values, K**-0.5)


def test_a_kernel_with_a_pole_in_a_corner():
    p = to.TransitionKernel(lambda x, y: (y <= x) / x)
    close(to.Koopman(p, reference=1)(lambda x: x**2)(X), X**2 / 3)
    close(to.Koopman(p, reference=1).galerkin(to.Legendre(3)).eig().values, 1 / K)
    path = p.walk(5, start=0.9, rng=0, walkers=2000)
    assert np.all(np.diff(path) <= 0)
    close(path.mean(axis=0), 0.9 / 2 ** np.arange(6), 0.02)


def test_a_closed_curve():
    g = to.Graphon(lambda x, y: (x - 0.45) ** 2 + (y - 0.45) ** 2 < 0.09)
    close(g.Z, 0.09 * np.pi, 1e-12)
    # A centred disc acts on even functions like four quarter discs.
    quarter = to.Adjacency(to.Graphon(lambda x, y: x * x + y * y < 1)).eig(2).values
    close(to.Adjacency(g).eig(2).values, 0.6 * quarter, 1e-11)


@pytest.mark.parametrize("domain", [to.Interval(1000, 1001), to.Interval(-3e-9, 5e-9)])
def test_units_do_not_matter(domain):
    g = to.Graphon(lambda x, y: np.minimum(x, y) - domain.a, domain)
    close(to.Koopman(g).eig(3).values, 1 / (K * (2 * K - 1)), 1e-11)


def test_the_seam_of_a_circle_can_be_a_jump():
    on_circle = to.Graphon(lambda x, y: np.abs(x - y), CIRCLE)
    assert_exact(to.Adjacency(on_circle).eig(3), distance_values())


@pytest.mark.parametrize("seed", range(4))
def test_random_directed_graphons_with_a_curved_jump(seed):
    """The dense matrix collocates with Legendre polynomials, and is told where the curve is."""
    below, above, f = (
        random_weight(seed, False),
        random_weight(seed + 9, False),
        random_function(seed),
    )
    bend = np.random.default_rng(seed).uniform(-0.9, 0.9)
    g = to.Graphon(lambda x, y: np.where(y < x + bend * x * (1 - x), below(x, y), above(x, y)))
    x, rows = gauss((0, 1), 50)[0], []
    for start, cut in zip(x, x + bend * x * (1 - x)):
        y, weights = gauss((0, cut, 1), 50)
        masses = weights * np.where(y < cut, below(start, y), above(start, y))
        rows.append(masses @ legvander(2 * y - 1, 49))
    W = rows @ np.linalg.inv(legvander(2 * x - 1, 49))
    for A, dense in ((to.Adjacency(g), W), (to.Koopman(g), W / W.sum(axis=1, keepdims=True))):
        close(A(f)(x), dense @ f(x), 1e-10)
        close(A.resolvent(2j)(f)(x), np.linalg.solve(2j * np.eye(50) - dense, f(x)), 1e-10)
        close(np.abs(A.eig(3).values), np.sort(np.abs(np.linalg.eigvals(dense)))[:-4:-1], 1e-11)


def test_images_of_rough_functions():
    close(to.Adjacency(to.Graphon(np.minimum))(1)(X), X - X**2 / 2, 1e-13)
    x = np.linspace(0, 1, 41)
    image = to.Koopman(ring(0.13))(lambda x: np.abs(x - 0.5) < 0.2)
    close(image(x), np.clip((0.33 - np.abs(x - 0.5)) / 0.26, 0, 1), 1e-12)
    image = to.Adjacency(to.Graphon(lambda x, y: -np.log(np.abs(x - y))))(1)
    close(image(X), 1 - X * np.log(X) - (1 - X) * np.log(1 - X), 1e-10)


def test_projections():
    counts = to.Koopman(ring(0.1)).galerkin(to.Indicators(5)).matrix
    close(counts[0], [0.75, 0.125, 0, 0, 0.125], 1e-13)
    found = to.Koopman(ring(0.1)).galerkin(to.Fourier(5)).eig().values
    close(found, np.sinc(0.2 * np.array([0, 1, 1, 2, 2])), 1e-12)


def test_a_narrow_kernel_with_an_uneven_degree_has_no_value_above_one():
    def u(x):
        return 2 + np.sin(2 * np.pi * x)

    g = to.Graphon(lambda x, y: u(x) * u(y) * (np.abs((x - y + 0.5) % 1 - 0.5) < 0.002), CIRCLE)
    # In Fourier modes the ring is diagonal, and u and the degree are convolutions.
    x, k = np.arange(256) / 256, np.arange(-30, 31)
    waves, damping = np.exp(2j * np.pi * np.outer(x, k)), np.sinc(0.004 * k)
    U = waves.conj().T @ (u(x)[:, None] * waves) / 256
    degree = u(x) * (2 + np.sinc(0.004) * np.sin(2 * np.pi * x))
    D = waves.conj().T @ (degree[:, None] * waves) / 256
    expected = np.sort(np.linalg.eigvals(np.linalg.solve(D, U * damping @ U)).real)[::-1]
    close(to.Koopman(g).eig(3).values, expected[:3], 1e-11)


def test_an_autoregression_with_laplace_noise():
    g = to.Graphon(lambda x, y: np.exp(-np.abs(y - 0.5 * x)), to.Interval(-40, 40))
    close(to.Koopman(g).eig(3).values, [1, 0.5, 0.25], 1e-8)
    close((g.kernel.invariant_density * (lambda x: x**2)).integral(), 2 / 0.75, 1e-8)
    assert not g.kernel.is_reversible


def test_a_reversible_walk_of_a_directed_weight():
    g = to.Graphon(lambda x, y: np.exp(x) * (np.abs(x - y) < 0.25))
    assert g.kernel.is_reversible and not g.is_symmetric
    close(g.kernel.invariant_density([0.1, 0.5]), np.array([0.35, 0.5]) / 0.4375)


def test_kinetics():
    # With steps uniform on [0, 1 - x], t(x) = 1 + mean of t over the part below 1/2.
    p = to.Graphon(lambda x, y: x + y <= 1).kernel
    time = p.mean_first_passage_time(to.Interval(0.5, 1))
    mass = 0.5 / (1 - np.log(2))
    close(time([0.1, 0.3]), 1 + mass / np.array([0.9, 0.7]), 1e-11)
    p = to.Graphon(lambda x, y: np.abs(x - y) < 0.137).kernel
    q = p.committor(to.Interval(0, 0.2), to.Interval(0.8, 1))
    close(q(X[1:4]) + q(1 - X[1:4]), 1, 1e-11)
    average = integrate.quad(q, 0.3 - 0.137, 0.3 + 0.137, points=[0.2, 0.337], epsabs=1e-10)[0]
    close(q(0.3), average / 0.274, 1e-8)


def test_forecasts():
    p, y = ring(0.05).kernel, np.linspace(0.3, 0.7, 17) + 0.001
    close(p.forecast(0.5).std, 0.05 / np.sqrt(3))
    for steps in (1, 2, 5):
        expected = stats.irwinhall(steps).pdf((y - 0.5) / 0.1 + steps / 2) / 0.1
        close(p.forecast(0.5, steps)(y), expected, 1e-8)
    found = p.forecast(lambda x: 1 + np.cos(2 * np.pi * x), 3)
    close(found(X), 1 + np.sinc(0.1) ** 3 * np.cos(2 * np.pi * X))


@pytest.mark.parametrize(("r", "shift"), [(0.001, 0), (0.25, 0), (0.005, 0.3)])
def test_a_walk_stays_in_its_band(r, shift):
    steps = (np.diff(ring(r, shift).kernel.walk(5000, rng=0)) - shift + 0.5) % 1 - 0.5
    assert np.abs(steps).max() <= r * (1 + 1e-6)
    assert stats.kstest(steps, stats.uniform(-r, 2 * r).cdf).pvalue > 0.01


def test_walks_have_the_law_of_their_kernel():
    p = to.Graphon(lambda x, y: x + y <= 1).kernel
    path = p.walk(120_000, rng=1)
    assert np.all(path[1:] + path[:-1] <= 1 + 1e-9)
    assert stats.kstest(path[1:] / (1 - path[:-1]), "uniform").pvalue > 0.01
    close(p.walk(50, start=0.2, rng=2), p.walk(120_000, start=0.2, rng=2)[:51], 1e-12)
    steps = np.diff(brownian(1e-6).kernel.walk(2000, start=0.5, rng=0))
    assert stats.kstest(steps / np.sqrt(2e-6), "norm").pvalue > 0.01


def test_a_result_needs_no_formula(tmp_path):
    found = to.Koopman(to.Graphon(lambda x, y: np.minimum(x, y))).eig(3)
    close(pickle.loads(pickle.dumps(found.functions))(X), found.functions(X), 0)
    to.save(found, tmp_path / "min.npz")
    close(to.load(tmp_path / "min.npz").functions(X), found.functions(X), 0)


def test_a_pole_that_is_barely_integrable_has_an_honest_estimate():
    with pytest.warns(to.TransferOpsWarning, match="did not converge"):
        found = to.Adjacency(to.Graphon(lambda x, y: (x * y) ** -0.49)).eig(1)
    assert abs(found.values[0] - 50) < found.error


def test_a_jump_in_two_dimensions_still_warns():
    square = to.Interval(0, 1) * to.Interval(0, 1)
    g = to.Graphon(lambda x, y: np.minimum(x[..., 0], y[..., 0]), square)
    with pytest.warns(to.TransferOpsWarning, match="in several dimensions a jump or kink"):
        close(g.Z, 1 / 3, 1e-3)


def test_values_on_the_diagonal_do_not_count():
    assert_exact(to.Adjacency(to.Graphon(lambda x, y: x != y)).eig(2), [1, 0])
    g, same = (
        to.Graphon(lambda x, y: np.sin(x - y) / (x - y)),
        to.Graphon(lambda x, y: np.sinc((x - y) / np.pi)),
    )
    close(to.Adjacency(g).eig(3).values, to.Adjacency(same).eig(3).values, 1e-14)


def test_traces_and_hilbert_schmidt_norms():
    g = to.Graphon(np.minimum)
    W, Koopman, V = to.Adjacency(g), to.Koopman(g), to.IntegralOperator(lambda x, y: 1.0 * (y < x))
    close([W.trace(), (W @ W).trace(), (W**3).trace()], [1 / 2, 1 / 6, 1 / 15], 1e-11)
    close(W.norm("hilbert-schmidt"), 6**-0.5, 1e-13)
    # The sums of 1 / (k (2k - 1)) and of their squares.
    close(Koopman.trace(), 2 * np.log(2), 1e-11)
    squares = 2 * np.pi**2 / 3 - 8 * np.log(2)
    close([to.ForwardBackward(g).trace(), Koopman.norm("hilbert-schmidt") ** 2], squares, 1e-10)
    close(to.PerronFrobenius(g).norm("hilbert-schmidt") ** 2, squares, 1e-10)
    close([V.norm("hilbert-schmidt") ** 2, (V.adjoint @ V).trace(), (V @ V).trace()], [0.5, 0.5, 0])
    close((V + V.adjoint - to.RankOne(1, 1)).norm("hilbert-schmidt"), 0)
    close((to.Multiplication(lambda x: x, W.source) @ W - 2 * W).trace(), 1 / 3 - 1, 1e-13)
    close(to.Koopman(ring(0.01)).norm("hilbert-schmidt") ** 2, 50, 1e-10)


@pytest.mark.parametrize(
    ("k", "attempt", "words"),
    [
        (lambda x, y: np.log(np.abs(x - y)), to.Operator.trace, "infinite at y = x"),
        (lambda x, y: 1.0 * (y < x), to.Operator.trace, "jumps at y = x"),
        (lambda x, y: np.abs(x - y) ** -0.5, lambda A: A.norm("hilbert-schmidt"), "diverges"),
        (lambda x, y: 1 / (x - y), to.Operator.norm, "integral over y diverges"),
    ],
)
def test_what_diverges_is_refused(k, attempt, words):
    with pytest.raises(to.InputError, match=words):
        attempt(to.IntegralOperator(k))


def test_equations_of_signed_and_complex_kernels():
    V = to.IntegralOperator(lambda x, y: 1.0 * (y < x))
    close((1 - V).inverse(1)(X), np.exp(X), 1e-12)
    close(V.resolvent(1j)(1)(X), -1j * np.exp(-1j * X), 1e-12)
    sign = to.IntegralOperator(lambda x, y: 1j * np.sign(x - y))
    assert sign.is_self_adjoint
    assert_exact(sign.eig(3, "largest"), HALF_WAVES)
