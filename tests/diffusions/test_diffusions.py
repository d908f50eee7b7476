"""Diffusions, against closed forms and values that were computed apart from the library."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy.integrate import quad
from scipy.special import iv

import transferops as to
from transferops.errors import InputError, TransferOpsWarning, UnavailableError

TURN = to.Circle(0, 2 * np.pi)
ROOT = math.sqrt(2)


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def double_well(x):
    return (x**2 - 1) ** 2


OU = to.Diffusion(np.negative, ROOT, to.Interval(-10, 10))
WELLS = to.Diffusion.langevin(double_well, 4, to.Interval(-2.5, 2.5))
WELL_RATES = [0, -0.0297795933, -3.3103940641, -5.5122402979]
TILTED = to.Diffusion.langevin(lambda x: np.cos(x) - x / 2, 3, TURN)
GEOMETRIC = to.Diffusion(0, lambda x: x, to.Interval(0.1, 10))
K = np.arange(4)


def tilted_rates():
    """In Fourier functions, the generator (sin x + 1/2) f' + f'' / 3 has three diagonals."""
    n = np.arange(-40, 41)
    matrix = np.diag(0.5j * n - n**2 / 3) + np.diag(n[:-1] / 2, -1) - np.diag(n[1:] / 2, 1)
    return sorted(np.linalg.eigvals(matrix), key=lambda z: (-z.real.round(8), -z.imag))[:5]


@pytest.mark.parametrize(
    "diffusion, rates",
    [
        (OU, -K),
        (to.Diffusion(lambda x: -x, ROOT, to.Interval(-30, 30)), -K),
        (to.Diffusion(lambda x: math.fsum([300, -x]), 10, to.Interval(200, 400)), -K),
        (WELLS, WELL_RATES),
        (to.Diffusion(0, ROOT, to.Interval(0, np.pi)), -(K**2)),
        (TILTED, tilted_rates()),
        (GEOMETRIC, np.where(K, -1 / 8 - (K * np.pi / np.log(100)) ** 2 / 2, 0)),
    ],
)
def test_the_generator_and_the_kernel_have_the_known_spectrum(diffusion, rates):
    found = to.KoopmanGenerator(diffusion).eig(len(rates))
    close(found.values, rates, found.error + 5e-11 * (diffusion is WELLS))
    assert found.error < 1e-8
    close(found.timescales[1:] * np.real(rates[1:]), -1)
    steps = to.Koopman(diffusion.kernel(0.5)).eig(len(rates))
    close(steps.values, np.exp(0.5 * np.array(rates)))


@pytest.mark.parametrize(
    "diffusion",
    [
        to.Diffusion(lambda x: -np.sign(x), ROOT, to.Interval(-5, 5)),
        to.Diffusion.langevin(lambda x: abs(x - 0.3), 1, to.Interval(-4.7, 5.3)),
    ],
)
def test_a_drift_may_jump(diffusion):
    even = -0.25 - (np.pi / 5) ** 2
    close(to.KoopmanGenerator(diffusion).eig(3).values[2], even)
    close(to.Koopman(diffusion.kernel(1)).eig(3).values[2], np.exp(even))


def test_the_noise_may_jump():
    """With 1 on the left and 2 on the right, cos(pi x) continues as -cos(pi (x - 1) / 2)."""
    layers = to.Diffusion(0, lambda x: np.where(x < 1, 1, 2), to.Interval(0, 3))
    close(to.KoopmanGenerator(layers).eig(3).values[2], -(np.pi**2) / 2)
    close(layers.invariant_density([0.5, 2]), [2 / 3, 1 / 6])


@pytest.mark.parametrize(
    "rotation, pairs",
    [(0, [-0.08789851, -0.23651594]), (1, [-0.1265829 + 0.0020171j, -0.3318263 + 0.0032748j])],
)
def test_the_lemon_slice(rotation, pairs):
    lemon = to.examples.lemon_slice_diffusion(rotation)
    found = to.KoopmanGenerator(lemon).eig(5)
    expected = [0, pairs[0], np.conj(pairs[0]), pairs[1], np.conj(pairs[1])]
    close(found.values, expected, min(found.error, 1e-4))
    angles = np.radians(36 + 72 * np.arange(5))
    assert len(set(found.cluster(5).predict(np.c_[np.cos(angles), np.sin(angles)]))) == 5
    # Along a walk an eigenfunction decays at its rate. The sampling error is about 3%.
    f = found.functions[1](lemon.walk(100_000, 0.1, rng=0))
    decay = np.vdot(f[:-1], np.diff(f)).real / np.vdot(f, f).real
    close(decay / np.expm1(0.1 * pairs[0]).real, 1, 0.1)


def test_sympy_formulas():
    x, y = sympy.symbols("x y")
    wells = to.Diffusion.langevin((x**2 - 1) ** 2, sympy.Integer(4), to.Interval(-2.5, 2.5))
    close(to.KoopmanGenerator(wells).eig(2).values[1], -0.0297795933)
    side = to.Interval(-8, 8)
    for drift in ([-x, -2 * y], sympy.Matrix([-x, -2 * y])):
        plane = to.Diffusion(drift, sympy.sqrt(2), side * side)
        close(plane.invariant_density([0, 0]), np.sqrt(2) / (2 * np.pi))


def test_a_kernel_needs_no_table_for_its_spectrum():
    heat = to.Diffusion(0, np.sqrt(2), to.Interval(0, 1))
    found = (1e-8 * to.KoopmanGenerator(heat)).exp().eig(3)
    close(np.log(found.values) / 1e-8, -((np.pi * np.arange(3)) ** 2), 1e-6)
    with pytest.raises(to.UnavailableError, match="backwards"):
        (-to.KoopmanGenerator(heat)).exp()
    assert str(to.KoopmanGenerator(heat).dual) == "G'"


def test_the_steps_of_a_diffusion_in_the_plane():
    """A wave is turned by the drift, and damped by the noise."""
    torus = to.Diffusion([1, 0.5], [1, 1.2], TURN * TURN)
    K, x = to.Koopman(torus.kernel(0.2)), np.array([[1.0, 2], [4, 0.5]])
    damping = np.exp(-0.1 * np.array([0, 1, 1, 1.44, 1.44]))
    close(K(lambda x: np.cos(x[..., 0]))(x), damping[1] * np.cos(x[:, 0] + 0.2), 1e-4)
    close(K.adjoint(lambda x: np.cos(x[..., 0]))(x), damping[1] * np.cos(x[:, 0] - 0.2), 1e-4)
    found = K.adjoint.svd(5)
    close(found.values, damping, 1e-5)
    close(K(found.left[1])(x), damping[1] * found.right[1](x), 1e-3)
    close((K**2).galerkin(to.Fourier(3) * to.Fourier(3)).svd(5).values, damping**2, 1e-5)


def test_correlated_noise_on_a_torus():
    drift, noise = np.array([1, 0.5]), np.array([[1, 0], [0.3, 0.6]])
    waves = np.array([[0, 0], [0, 1], [0, -1], [1, -1], [-1, 1]])
    rates = 1j * waves @ drift - ((waves @ noise) ** 2).sum(axis=1) / 2
    torus = to.Diffusion(drift, noise, TURN * TURN)
    found = to.KoopmanGenerator(torus).eig(5)
    close(found.values, rates, found.error)
    assert not torus.is_reversible
    close(to.Koopman(torus.kernel(1)).eig(5).values, np.exp(rates), 1e-4)


def test_a_linear_drift_in_the_plane():
    """The density is Gaussian, and the values are sums of those of the drift's matrix."""
    side = to.Interval(-5, 5)
    spiral = to.Diffusion(lambda x: [2 * x[1] - x[0], -2 * x[0] - x[1]], 1, side * side)
    close(to.KoopmanGenerator(spiral).eig(3).values, [0, -1 + 2j, -1 - 2j], 1e-4)
    close(spiral.invariant_density([[0, 0], [1, 0]]), np.exp([0, -1]) / np.pi, 1e-4)
    straight = to.Diffusion(np.negative, [1, 0.8], side * side)
    assert straight.is_reversible
    close(straight.invariant_density([0, 0]), 1 / (0.8 * np.pi))


def test_invariant_densities_are_right_in_the_tails_and_on_a_circle():
    total = quad(lambda x: np.exp(-4 * double_well(x)), -2.5, 2.5)[0]
    x = np.array([0, 1, 2.5])
    close(WELLS.invariant_density(x) * total * np.exp(4 * double_well(x)), 1)
    ring = to.Diffusion.langevin(np.cos, 2, TURN)
    close(ring.invariant_density(x), np.exp(-2 * np.cos(x)) / (2 * np.pi * iv(0, 2)))
    assert ring.is_reversible and not TILTED.is_reversible
    close(to.KoopmanGenerator(TILTED).dual(TILTED.invariant_density)(x), 0, 1e-7)


def test_a_high_barrier_follows_kramers_or_warns():
    high, higher = (to.Diffusion.langevin(double_well, b, to.Interval(-2, 2)) for b in (20, 60))
    rate = -to.KoopmanGenerator(high).eig(2).values[1]
    close(rate / (math.sqrt(32) / np.pi * np.exp(-20)), 1, 0.03)
    with pytest.warns(TransferOpsWarning, match="under its error"):
        to.KoopmanGenerator(higher).eig(3)


def test_functions_and_densities():
    found, x = to.KoopmanGenerator(OU).eig(3), np.array([-6, -1, 0.5, 3])
    hermite = np.c_[x**0, -x, (x**2 - 1) / ROOT]
    close(found.functions(x), hermite, 1e-7)
    close(found.densities(x), hermite * np.exp(-(x**2) / 2)[:, None] / np.sqrt(2 * np.pi))
    close(to.KoopmanGenerator(WELLS).eig(4).cluster().boundaries, [0], 0.01)


def test_the_adjoint_and_the_dual():
    G, x = to.KoopmanGenerator(TILTED), np.array([0.3, 2, 5])
    assert G.adjoint != G and G.adjoint.adjoint == G == G.dual.dual
    assert to.KoopmanGenerator(OU).is_self_adjoint and to.KoopmanGenerator(OU).dual.is_self_adjoint
    close(G.source.inner(np.cos, G(np.sin)), G.source.inner(G.adjoint(np.cos), np.sin))
    close(G.dual(1)(x), -np.cos(x))
    for A in (G, G.adjoint, G.dual):
        found = A.eig(3)
        close(found.values, tilted_rates()[:3])
        close(A(found.functions[1])(x), found.values[1] * found.functions[1](x), 1e-6)
    found = G.eig(3)
    close([(found.densities[1] * f).integral() for f in found.functions], [0, 1, 0])


def test_expressions_equations_and_projections():
    G, x = to.KoopmanGenerator(OU), np.array([-2, 0, 1.5])
    identity = to.Identity(G.source)
    close((3 * G).eig(3).timescales[1:], [1 / 3, 1 / 6])
    close((identity - G).eig(3).values, [1, 2, 3])
    # The ground state transform gives a harmonic oscillator of frequency 2.
    close((G - to.Multiplication(lambda x: 0.75 * x**2, G.source)).eig(3).values, -0.5 - 2 * K[:3])
    close((G @ G + identity)(lambda x: x**2)(x), 5 * x**2 - 4, 1e-6)
    close((identity - G).solve(lambda x: x)(x), x / 2)
    with pytest.warns(TransferOpsWarning, match="many solutions"):
        close(G.solve(lambda x: x**2 - 1)(x), (1 - x**2) / 2)
    with pytest.raises(InputError, match="no solution"):
        G.solve(1)
    close(G.galerkin(to.Legendre(4)).eig().values, -K)


def test_the_kernel_is_mehlers():
    p, x, y = OU.kernel(np.log(2)), np.array([[-4], [0], [1]]), np.array([-2, 0.3, 1])
    exact = np.exp(-((y - x / 2) ** 2) / 1.5) / np.sqrt(1.5 * np.pi)
    close(p(x, y), exact)
    close(p(x[:, 0], y), np.diag(exact))
    close(p.forecast(4, steps=2).mean, 1)
    close(p.committor(to.Interval(-10, -1), to.Interval(1, 10))(0), 0.5)
    close(to.Reweighted(p).svd(3).values, [1, 0.5, 0.25])
    assert np.array_equal(p.walk(5, rng=0), OU.walk(5, np.log(2), rng=0))


@pytest.mark.parametrize("diffusion", [OU, WELLS, TILTED, GEOMETRIC])
def test_walks_agree_with_the_kernel(diffusion):
    ends = diffusion.walk(1, 0.5, start=0.7, rng=0, walkers=40_000)[:, 1]
    expected = to.Koopman(diffusion.kernel(0.5))(np.cos)(0.7)
    close(np.cos(ends).mean(), expected, 4 * np.cos(ends).std() / 200)


def test_walls_keep_the_uniform_density_under_correlated_noise():
    square = to.Diffusion(0, [[1, 0], [0.8, 0.6]], to.Interval(0, 1) * to.Interval(0, 1))
    ends = square.walk(1, 0.5, rng=0, walkers=10_000)[:, 1]
    close(np.cov(ends.T) * 12, np.eye(2), 0.04)


def test_pickling_and_saving(tmp_path):
    G = pickle.loads(pickle.dumps(to.KoopmanGenerator(WELLS)))
    close(G.eig(4).values, WELL_RATES)
    close(pickle.loads(pickle.dumps(WELLS.kernel(1)))(1, 1), WELLS.kernel(1)(1, 1))
    found = to.KoopmanGenerator(TILTED).eig(3)
    to.save(found, tmp_path / "rates.npz")
    loaded = to.load(tmp_path / "rates.npz")
    close(loaded.timescales, found.timescales)
    close(loaded.densities([1, 2]), found.densities([1, 2]))
    with pytest.raises(InputError, match="save a decomposition"):
        to.save(OU.kernel(1), tmp_path / "kernel.npz")


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda: to.Koopman(OU), r"kernel\(time\)"),
        (lambda: to.Diffusion(1, np.sqrt, (0, 1)), "noise vanishes at x = 0"),
        (lambda: to.Diffusion([1, 2], 1, TURN), "one value for each axis"),
        (lambda: to.Diffusion("x", 1, TURN), "real numbers"),
        (lambda: to.Diffusion(0, 1, TURN * TURN * TURN), "one or two dimensions"),
        (lambda: to.Diffusion.langevin(0, 1, TURN * TURN, np.eye(2)), "rotation must"),
        (lambda: OU.walk(5, -1), "dt must"),
        (lambda: OU.walk(5, 1, start=11), "must lie in"),
        (lambda: to.KoopmanGenerator(OU).eig(3, "smallest"), "unbounded"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_there_are_no_singular_values():
    with pytest.raises(UnavailableError, match="unbounded"):
        to.KoopmanGenerator(OU).svd(3)


@pytest.mark.parametrize(
    "potential, dimension, where",
    [
        (lambda x: 2.0 * (x > 0.5), 1, "x is 0.5"),
        (lambda x: np.where(abs(x) < 0.3, 5.0, 0) + x * x, 1, "x is -0.3"),
        (lambda x: 1.0 * (x[0] ** 2 + x[1] ** 2 < 1), 2, r"x\[0\] is"),
    ],
)
def test_a_potential_that_jumps_is_refused(potential, dimension, where):
    line = to.Interval(-2, 2)
    with pytest.raises(InputError, match=f"potential jumps where {where}"):
        to.Diffusion.langevin(potential, 1, line if dimension == 1 else line * line)


def test_a_steep_slope_may_stand_for_a_jump():
    step = to.Diffusion.langevin(lambda x: np.tanh(100 * x), 1, to.Interval(-1, 1))
    low, high = step.invariant_density([-0.5, 0.5])
    assert low / high == pytest.approx(math.e**2, rel=1e-6)


def test_a_root_of_a_generator_has_one_end():
    # With the constant drift 1 between walls at 0 and pi, the rates are n^2 + 1/4.
    root = (-to.KoopmanGenerator(to.Diffusion(1, ROOT, to.Interval(0, np.pi)))) ** 0.5
    close(root.eig(3).values, np.sqrt([0, 1.25, 4.25]))
    with pytest.raises(InputError, match='which="smallest"'):
        root.eig(3, "largest")
    with pytest.raises(UnavailableError, match="unbounded"):
        root.svd(3)
    with pytest.raises(UnavailableError, match="error of the grid"):
        (-to.KoopmanGenerator(OU)) ** 0.5
