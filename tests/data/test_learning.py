"""What is learned from data, against known processes and reference values of real signals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import i0

import transferops as to
from transferops.io.readers.reading import read_signal

UNIT = to.Interval(0, 1)
GAUSSIANS = to.Gaussians(20, bandwidth=0.05)


def distance(p, q, graphon):
    """The total variation between two kernels' rows, averaged by the invariant density."""
    x = (np.arange(300) + 0.5) / 300
    rows = np.abs(p(x[:, None], x) - q(x[:, None], x)).mean(axis=1) / 2
    return np.average(rows, weights=graphon.kernel.invariant_density(x))


def test_the_triple_peak_from_a_walk():
    graphon = to.examples.triple_peak()
    data = to.Trajectories(graphon.kernel.walk(20_000, rng=0), domain=UNIT, reversible=True)
    spectrum = to.Koopman(data).galerkin(GAUSSIANS).eig(3)
    assert (np.abs(spectrum.values - [0.999987, 0.946390, 0.705688]) < [1e-4, 0.006, 0.021]).all()
    clustering = spectrum.cluster()
    assert_allclose(clustering.boundaries, [0.367, 0.633], atol=0.01)
    percent = [[91.0, 8.6, 0.4], [17.2, 71.1, 11.7], [0.4, 4.6, 95.0]]
    assert_allclose(100 * clustering.transition_matrix, percent, atol=2.5)
    assert distance(spectrum.kernel(), graphon.kernel, graphon) < 0.035
    x = np.linspace(0, 1, 50)
    true = graphon(x[:, None], x)
    assert np.abs(spectrum.graphon()(x[:, None], x) - true / true.max()).mean() < 0.02


def test_the_quadruple_peak_from_a_walk():
    graphon = to.examples.quadruple_peak()
    data = to.Trajectories(graphon.kernel.walk(20_000, rng=0), domain=UNIT)
    singular = to.Reweighted(data).galerkin(GAUSSIANS).svd(4)
    assert_allclose(singular.values, [0.999992, 0.938478, 0.698656, 0.544253], atol=0.02)
    cycle = -0.317897 + 0.529399j
    eigenvalues = to.Koopman(data).galerkin(GAUSSIANS).eig(4).values
    assert_allclose(eigenvalues, [1, 0.936107, cycle, cycle.conjugate()], atol=0.02)
    clustering = singular.cluster(4)
    assert_allclose(clustering.boundaries, [0.221, 0.378, 0.568], atol=0.01)
    percent = [
        [9.3, 71.7, 18.7, 0.3],
        [11.9, 21.2, 64.6, 2.3],
        [71.8, 12.5, 9.2, 6.5],
        [1.4, 0.2, 3.4, 94.9],
    ]
    assert_allclose(100 * clustering.transition_matrix, percent, atol=3)
    assert distance(singular.kernel(), graphon.kernel, graphon) < 0.04


@pytest.fixture(scope="module")
def lemon():
    return to.examples.lemon_slice(30_000, rng=0)


def test_the_lemon_slice_angle_has_five_wells_and_one_lies_across_the_seam(lemon):
    angle = np.degrees(np.arctan2(lemon[:, 1], lemon[:, 0]))
    data = to.Trajectories(angle, domain=to.Circle(-180, 180))
    singular = to.Reweighted(data).galerkin(to.Fourier(51)).svd(6)
    assert_allclose(singular.values[:5], [1, 0.988, 0.988, 0.969, 0.969], atol=0.006)
    assert singular.values[5] < 0.15
    clustering = singular.cluster()
    assert_allclose(clustering.boundaries, [-144, -72, 0, 72, 144], atol=8)
    assert clustering.predict(179) == clustering.predict(-179)
    assert_allclose(np.diag(clustering.transition_matrix), 0.979, atol=0.008)


def test_the_lemon_slice_in_the_plane(lemon):
    basis = to.Gaussians(8, 0.12) * to.Gaussians(8, 0.12)
    clustering = to.Reweighted(to.Trajectories(lemon)).galerkin(basis).svd(6).cluster(5)
    wells = np.radians([36, 108, 180, 252, 324])
    assert set(clustering.predict(np.column_stack([np.cos(wells), np.sin(wells)]))) == set(range(5))
    assert_allclose(np.diag(clustering.transition_matrix), 0.979, atol=0.01)


def test_the_lemon_slice_follows_its_seed():
    first, again, other = (to.examples.lemon_slice(5, rng=seed) for seed in (1, 1, 2))
    assert first.shape == (6, 2)
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize(
    "factors",
    [
        (to.Legendre(4), to.Fourier(3)),
        (to.Indicators(3), to.Indicators(4)),
        (to.BSplines(4), to.Gaussians(3), to.Indicators(2)),
    ],
    ids=repr,
)
def test_tensor_dictionaries(factors):
    axes = [UNIT, to.Circle(0, 1), UNIT][: len(factors)]
    x = to.examples.triple_peak().kernel.walk(3000, walkers=len(axes), rng=0).T
    basis, table = factors[0], factors[0].on(axes[0])(x[:, 0])
    for factor, axis, column in zip(factors[1:], axes[1:], x.T[1:]):
        basis = basis * factor
        table = np.einsum("mi,mj->mij", table, factor.on(axis)(column)).reshape(len(x), -1)
    turned = x + 3 * (np.arange(len(axes)) == 1)
    matrix = to.Koopman(to.Trajectories(turned, 2, to.Box(*axes))).galerkin(basis).matrix
    assert_allclose(matrix, np.linalg.lstsq(table[:-2], table[2:], rcond=None)[0], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "column", "reversible", "counts", "values", "boundaries", "within"),
    [
        ("eureka_daily_2009_2017.csv", "Mean Temp (°C)", True, (2967, 2957),
         [0.993158, 0.949947, 0.888991], [-3.0], 0.5),
        ("eureka_merged.csv", "mean_temp_c", True, (3271, 3256),
         [0.992574, 0.949425, 0.885686], [-2.8], 0.5),
        ("nikkei_investing_2019_2025.csv", "Price", False, (1463, 1462),
         [0.999021, 0.997416, 0.989083], [24490, 30650, 35180], 200),
    ],
)  # fmt: skip
def test_real_signals(data_dir, name, column, reversible, counts, values, boundaries, within):
    data = to.Trajectories(read_signal(data_dir / name, column), reversible=reversible)
    assert (data.n_samples, data.n_pairs) == counts
    projected = to.Reweighted(data).galerkin(GAUSSIANS)
    spectrum = projected.eig(4) if reversible else projected.svd(4)
    assert_allclose(spectrum.values[1:], values, atol=1e-6)
    assert_allclose(spectrum.cluster(len(boundaries) + 1).boundaries, boundaries, atol=within)


def test_the_densities_have_no_bias_at_the_ends():
    # One estimate scatters by up to 0.045 at an end, so the mean of sixteen by 0.011.
    x, found = np.array([0, 0.01, 0.5, 0.99, 1]), []
    for u, v in np.random.default_rng(0).random((16, 2, 50_000)):
        data = to.Trajectories.from_pairs(u, np.sqrt(1 + 8 * v) / 2 - 0.5, UNIT)
        found.append([data.mu(x), data.nu(x)])
    assert_allclose(np.mean(found, axis=0), [np.ones(5), 0.5 + x], atol=0.033)
    assert_allclose([data.mu.integral(), data.nu.integral()], 1, atol=1e-6)
    with pytest.raises(to.UnavailableError, match="invariant"):
        _ = data.invariant_density


def test_the_density_is_wrapped_on_a_circle():
    angles = np.random.default_rng(0).vonmises(3.0, 2, 50_000)
    density = to.Trajectories(angles, domain=to.Circle(-np.pi, np.pi)).invariant_density
    x = np.linspace(-np.pi, np.pi, 41)
    assert_allclose(density(x), np.exp(2 * np.cos(x - 3)) / (2 * np.pi * i0(2)), atol=0.015)
    assert density(np.pi - 1e-9) == pytest.approx(density(-np.pi), rel=1e-6)


def test_weights_reweight_the_density():
    x = np.random.default_rng(0).random(50_000)
    points = np.linspace(0, 1, 5)
    assert_allclose(to.Trajectories(x, 1, UNIT, weights=1 + 2 * x).mu(points), 0.5 + points, 0.06)


def test_inner_products_on_data_are_sample_means():
    x = np.random.default_rng(0).random(500)
    space = to.Koopman(to.Trajectories(x, domain=UNIT)).target
    assert space.inner(np.sin, np.exp) == pytest.approx(np.mean((np.sin(x) * np.exp(x))[:-1]))
    assert space.norm(lambda t: t + 1j) == pytest.approx(np.sqrt(np.mean(x[:-1] ** 2 + 1)))


def test_extremes_that_come_from_noise_do_not_persist():
    rng = np.random.default_rng(0)
    x = 3 * (np.cumsum(rng.random(20_000) < 0.02) % 2) + rng.normal(size=20_000)
    kernel = to.analyze(x).kernel
    for start, level in (x.min(), 0), (x.max(), 3):
        assert abs(kernel.forecast(start).quantile(0.5) - level) < 1
