"""Arrays as people hold them, and signals that trouble estimators."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to

UNIT = to.Interval(0, 1)
GAUSSIANS = to.Gaussians(20, bandwidth=0.05)


@pytest.fixture(scope="module")
def walk():
    return to.examples.triple_peak().kernel.walk(5000, rng=0)


def values(x, basis=GAUSSIANS, **options):
    return to.Reweighted(to.Trajectories(x, **options)).galerkin(basis).svd(4).values


def jitter(states, count):
    return (states + np.random.default_rng(1).random(len(states))) / count


FORMS = {
    "list": list,
    "tuple": tuple,
    "column": lambda x: x[:, None],
    "nested column": lambda x: x[:, None].tolist(),
    "row": lambda x: x[None],
    "list of one": lambda x: [x],
    "strided": lambda x: np.repeat(x, 2)[::2],
    "big-endian": lambda x: x.astype(">f8"),
    "objects": lambda x: x.astype(object),
    "pandas": lambda x: pd.Series(x, index=np.arange(len(x))[::-1]),
    "frame": lambda x: pd.DataFrame({"x": x}),
    "polars": pl.Series,
    "polars frame": lambda x: pl.DataFrame({"x": x}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_trajectory(walk, form):
    assert_allclose(values(FORMS[form](walk)), values(walk), atol=1e-12)


def test_rows_are_walkers_if_the_domain_is_a_line(walk):
    rows = walk[:5000].reshape(5, -1)
    assert_allclose(values(rows, domain=UNIT), values(list(rows), domain=UNIT), atol=1e-12)
    assert to.Trajectories(rows, domain=UNIT).n_pairs == 4995


def test_trajectories_shorter_than_the_lag_add_nothing(walk):
    long, short = [walk[:3000], walk[3000:]], [walk[:3], [], walk[7:8]]
    options = {"lag": 3, "domain": UNIT}
    assert_allclose(values(short + long, **options), values(long, **options), atol=1e-12)


def test_float32_with_a_large_offset(walk):
    x = (1e5 + 10 * walk).astype(np.float32)
    assert_allclose(values(x), values(x.astype(float) - 1e5), atol=1e-10)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64])
def test_integers(walk, dtype):
    x = (np.iinfo(dtype).min / 2 ** (np.iinfo(dtype).bits - 8) + 255 * walk).astype(dtype)
    assert_allclose(values(x), values(x.astype(float)), atol=1e-12)


def test_booleans_are_a_chain_of_two_states(walk):
    x = walk > 0.6
    counts = np.histogram2d(x[:-1] * 1, x[1:] * 1, 2)[0]
    matrix = to.Koopman(to.Trajectories(x)).galerkin(to.Indicators(2)).matrix
    assert_allclose(matrix, counts / counts.sum(axis=1, keepdims=True), atol=1e-12)


HOLES = {
    "nan": lambda x, gone: np.where(gone, np.nan, x),
    "masked": lambda x, gone: np.ma.array(np.where(gone, -999, x), mask=gone),
    "none": lambda x, gone: [None if g else v for v, g in zip(x, gone)],
    "pandas": lambda x, gone: pd.Series(x, dtype="Int64").mask(gone),
    "polars": lambda x, gone: pl.Series(x).scatter(np.flatnonzero(gone), None),
}


@pytest.mark.parametrize("form", HOLES)
def test_every_form_of_missing_value(walk, form):
    x, gone = (1000 * walk).astype(int), np.isin(np.arange(len(walk)), [0, 100, 101, 3000])
    holed = HOLES[form](x, gone)
    expected = values([x[1:100], x[102:3000], x[3001:]], lag=2)
    assert_allclose(values(holed, lag=2), expected, atol=1e-12)
    labels = to.Reweighted(to.Trajectories(holed)).galerkin(GAUSSIANS).svd(3).cluster(3).labels
    assert_array_equal(labels == -1, gone)


def test_unvisited_boxes(walk):
    data = to.Trajectories(walk, domain=(-2, 3))
    spectrum = to.Koopman(data).galerkin(to.Indicators(50)).eig(3)
    counts = np.histogram2d(walk[:-1], walk[1:], 10, [(0, 1)] * 2)[0]
    expected = np.sort(np.linalg.eigvals(counts / counts.sum(axis=1, keepdims=True)).real)
    assert_allclose(spectrum.values, expected[:-4:-1], atol=1e-10)
    assert spectrum.dimension == 10
    assert_allclose(spectrum.cluster(3).transition_matrix.sum(axis=1), 1)
    assert np.isfinite(spectrum.kernel()(-1.5, 0.5))


@pytest.mark.parametrize("reversible", [False, True])
def test_nearly_dependent_gaussians_give_no_value_above_one(walk, reversible):
    data, basis = to.Trajectories(walk, reversible=reversible), to.Gaussians(50, bandwidth=0.2)
    projected = to.Koopman(data).galerkin(basis)
    assert projected.rank < 50
    assert 1 - 1e-6 < projected.svd().values[0] <= 1 + 1e-12
    assert abs(projected.eig().values[0]) <= 1 + 1e-12


def test_two_trajectories_that_never_meet():
    low, high = 0.4 * np.random.default_rng(0).random((2, 2000)) + [[0], [0.6]]
    data = to.Trajectories([low, high], domain=UNIT)
    spectrum = to.Koopman(data).galerkin(to.Indicators(10)).eig(2)
    assert_allclose(spectrum.values, 1, atol=1e-12)
    assert np.isinf(spectrum.timescales).all()
    clustering = spectrum.cluster()
    assert_array_equal(clustering.transition_matrix, np.eye(2))
    assert_array_equal(clustering.labels, np.repeat([[0], [1]], 2000, axis=1))


def test_an_absorbing_region():
    stays = np.random.default_rng(0).geometric(0.1, 300)
    paths = [jitter(np.arange(n + 20) >= n, 2) for n in stays]
    spectrum = to.Koopman(to.Trajectories(paths, domain=UNIT)).galerkin(to.Indicators(2)).eig(2)
    survival = 1 - 1 / stays.mean()
    assert_allclose(spectrum.values, [1, survival], atol=1e-12)
    assert_allclose(spectrum.cluster(2).transition_matrix, [[survival, 1 - survival], [0, 1]])
    assert spectrum.kernel()(0.75, 0.25) < 1e-3


@pytest.mark.parametrize("count", [2, 3], ids=["negative", "complex"])
def test_a_cycle_has_real_timescales_and_densities(count):
    states = np.cumsum(np.random.default_rng(0).random(20_000) < 0.9) % count
    data = to.Trajectories(jitter(states, count), domain=UNIT)
    spectrum = to.Koopman(data).galerkin(to.Indicators(count)).eig(count)
    step = 0.1 * np.eye(count) + 0.9 * np.roll(np.eye(count), 1, axis=1)
    second = 0.1 + 0.9 * np.exp(2j * np.pi / count)
    assert spectrum.values[1] == pytest.approx(second, abs=0.01)
    assert_allclose(spectrum.timescales[1:], -1 / np.log(abs(second)), rtol=0.06)
    density = spectrum.kernel().forecast(0.1, 3)((np.arange(count) + 0.5) / count)
    assert np.isrealobj(density)
    assert_allclose(density / count, np.linalg.matrix_power(step, 3)[0], atol=0.02)


def test_a_coupling_of_one_in_a_million_has_a_finite_timescale():
    x, y = [0.2, 0.2, 0.8, 0.8], [0.2, 0.8, 0.2, 0.8]
    data = to.Trajectories.from_pairs(x, y, UNIT, True, weights=[1 - 1e-6, 1e-6, 1e-6, 1 - 1e-6])
    timescales = to.Koopman(data).galerkin(to.Indicators(2)).eig(2).timescales
    assert_allclose(timescales, [np.inf, -1 / np.log1p(-2e-6)], rtol=1e-8)


@pytest.mark.parametrize("basis", [to.Fourier(9), to.Indicators(12), GAUSSIANS], ids=repr)
def test_angles_outside_the_circle_are_wrapped(basis):
    turns = np.cumsum(np.random.default_rng(0).normal(0, 40, 3000))
    circle = to.Circle(-180, 180)
    expected = values((turns + 180) % 360 - 180, basis, domain=circle)
    assert_allclose(values(turns, basis, domain=circle), expected, atol=1e-10)


def test_a_mistyped_keyword_is_named(walk):
    with pytest.raises(TypeError, match="reversable"):
        to.Trajectories(walk, reversable=True)
    with pytest.raises(TypeError, match="lagtime"):
        to.Trajectories.from_chunks([walk], UNIT, lagtime=2)
