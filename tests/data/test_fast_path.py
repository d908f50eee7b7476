"""The compiled paths and direct evaluation, each against dense linear algebra and deeptime."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import transferops as to
from transferops.bases.basis_functions import SplineBasis, TensorProductBasis
from transferops.bases.dictionaries import bind
from transferops.data import cell_moments, moments, source
from transferops.data.moments import MomentsOf
from transferops.data.trajectories import dataset_of
from transferops.recordings import map_reduce
from transferops.spaces.partitions import Cells

UNIT = to.Interval(0, 1)
GAUSSIANS = to.Gaussians(20, bandwidth=0.05)
N = 30_000


@pytest.fixture(params=["direct", "compiled"])
def path(request, monkeypatch):
    """Force one path, with several stretches and threads."""
    threshold = 0 if request.param == "compiled" else 10**18
    monkeypatch.setattr(moments, "_COMPILED_VALUES", threshold)
    monkeypatch.setattr(moments, "_COMPILED_COUNTS", threshold)
    monkeypatch.setattr(map_reduce, "CHUNK", 7001)
    monkeypatch.setattr(map_reduce, "_THREADED", 0)
    return request.param


@pytest.fixture(scope="module")
def walk():
    return to.examples.quadruple_peak().kernel.walk(N, rng=0)


def autoregression(shocks):
    return lfilter([1], [1, -0.9], shocks)


def dense(basis, domain, x, y, weights=1.0):
    """The leading singular values, from SVDs of the evaluated dictionary: no Gram matrices."""
    frames = []
    for points in (x, y):
        table = basis.on(domain)(points) * np.sqrt(np.reshape(weights, (-1, 1)))
        u, s, _ = np.linalg.svd(table / bind(basis, domain).scales, full_matrices=False)
        frames.append(u[:, s > 1e-5 * s[0]])
    return np.linalg.svd(frames[0].T @ frames[1], compute_uv=False)[:4]


def assert_exact(x, basis, domain=None, lag=1):
    data = to.Trajectories(x, lag, domain)
    found = to.Reweighted(data).galerkin(basis).svd().values[:4]
    assert_allclose(found, dense(basis, data.domain, x[:-lag], x[lag:]), rtol=0, atol=1e-7)


SMOOTH = [
    GAUSSIANS,
    to.Gaussians(60, bandwidth=0.015),
    to.Legendre(4),
    to.Legendre(12),
    to.Monomials(7),
    to.Fourier(11),
    to.BSplines(15),
    to.BSplines(9, degree=1),
    to.Fourier(3) + to.BSplines(7, degree=2),
    to.Dictionary([lambda x: 1e6 * np.sin(3 * x), np.exp, lambda x: x**3, lambda x: 1e-6]),
]


@pytest.mark.parametrize("domain", [UNIT, to.Circle(0, 1)], ids=repr)
@pytest.mark.parametrize("basis", [*SMOOTH, to.Indicators(30)], ids=repr)
def test_every_dictionary(walk, path, basis, domain, monkeypatch):
    if path == "compiled":
        monkeypatch.setattr(moments, "DenseEvaluation", None)
        monkeypatch.setattr(moments, "count_directly", None)
    assert_exact(walk, basis, domain)


@pytest.mark.parametrize("basis", [GAUSSIANS, to.Fourier(11), to.BSplines(15)], ids=repr)
def test_deeptime_agrees(walk, path, basis):
    from deeptime.decomposition import EDMD, VAMP

    functions, data = bind(basis, UNIT), to.Trajectories(walk, 2, UNIT)
    projected = to.Koopman(data).galerkin(basis)
    edmd = EDMD(lambda x: functions(x[:, 0])).fit((walk[:-2, None], walk[2:, None])).fetch_model()
    expected = np.sort(np.abs(edmd.eigenvalues))[:-5:-1]
    assert_allclose(np.abs(projected.eig(4).values), expected, rtol=0, atol=1e-7)
    # VAMP removes the mean, which is to add the constant and drop its value.
    vamp = VAMP(lagtime=2, epsilon=1e-12).fit(functions(walk)).fetch_model()
    found = to.Koopman(data).galerkin(basis + to.Legendre(1)).svd(4).values
    assert_allclose(found[1:], vamp.singular_values[:3], rtol=0, atol=1e-7)


def test_deeptime_counts_the_same_transitions(walk, path):
    from deeptime.markov import TransitionCountEstimator

    counts = TransitionCountEstimator(3, "sliding").fit_fetch((10 * walk).astype(int)).count_matrix
    matrix = to.Koopman(to.Trajectories(walk, 3, UNIT)).galerkin(to.Indicators(10)).matrix
    assert_allclose(matrix, counts / counts.sum(axis=1, keepdims=True), atol=1e-12)


HARD = {
    "sparse tails": lambda x, rng: (autoregression(rng.standard_t(2, N)), None),
    "small part of the domain": lambda x, rng: (x, (-4, 7)),
    "rounded": lambda x, rng: (x.round(1), UNIT),
    "unevenly rounded": lambda x, rng: ((25 * x).round() ** 2, None),
    "offset": lambda x, rng: (1e9 + x, None),
    "tiny units": lambda x, rng: (1e-30 * x, None),
}


@pytest.mark.parametrize(
    "basis", [to.Gaussians(8), GAUSSIANS, to.Gaussians(50, 0.2), to.BSplines(12)], ids=repr
)
@pytest.mark.parametrize("case", HARD)
def test_hard_signals(walk, path, case, basis):
    x, domain = HARD[case](walk, np.random.default_rng(0))
    assert_exact(x, basis, domain)


@pytest.mark.parametrize("basis", [to.Gaussians(8), GAUSSIANS, to.BSplines(12)], ids=repr)
def test_outliers_that_only_begin_or_only_end_a_pair(walk, path, basis):
    assert_exact(np.r_[1.3, walk, -0.3], basis)


def test_both_paths_cut_off_the_same_directions(walk, monkeypatch):
    # What is negligible at the first points is not at the second, so the cut-off shapes the values.
    x, found = np.r_[1.3, walk, -0.3], []
    for threshold in (0, 10**18):
        monkeypatch.setattr(moments, "_COMPILED_VALUES", threshold)
        found.append(
            to.Reweighted(to.Trajectories(x)).galerkin(to.Gaussians(50, 0.2)).svd(4).values
        )
    assert_allclose(*found, rtol=0, atol=1e-7)


def test_a_peak_between_the_test_points_is_not_lost(walk, path):
    basis = to.Dictionary(lambda x: np.column_stack([x, np.isclose(x, 0.3, atol=1e-7)]))
    assert_exact(walk.round(1), basis, to.Interval(0, 1.07))


def test_the_errors_of_rounded_samples_do_not_average_out(monkeypatch):
    x = (25 * to.examples.quadruple_peak().kernel.walk(600_000, rng=1)).round() ** 2
    monkeypatch.setattr(moments, "_COMPILED_VALUES", 0)
    assert_exact(x, to.Gaussians(8))


ROUGH = {
    "open jump": lambda x: x > 0.3,
    "closed jump": lambda x: x >= 0.3,
    "sign": lambda x: np.sign(x - 0.3),
    "jump at the end": lambda x: x > 0,
    "kink": lambda x: np.abs(x - 0.31),
    "one value": lambda x: x == 0.3,
    "pole at the end": lambda x: np.log(1.5 - x),
    "hole at the end": lambda x: np.sin(1.5 - x) / (1.5 - x),
}


@pytest.mark.parametrize("case", ROUGH)
def test_rough_functions_with_samples_on_their_jumps(walk, path, case):
    basis = to.Dictionary(lambda x: np.column_stack([np.ones_like(x), x, ROUGH[case](x)]))
    assert_exact(walk.round(1), basis, to.Interval(0, 1.5))


def test_indicators_in_a_union_keep_their_own_rounding(walk, path):
    assert_exact(walk.round(2), to.Indicators(10) + to.Legendre(3), UNIT)


@pytest.mark.parametrize("lag", [2, 511, 512, 513, 1500, 20_000, N - 100])
def test_any_lag(walk, path, lag):
    assert_exact(walk, to.Legendre(6), UNIT, lag)
    assert_exact(walk, to.BSplines(6), UNIT, lag)


@pytest.mark.parametrize("holes", [3, 600])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("basis", [GAUSSIANS, to.Fourier(21), to.Indicators(9)], ids=repr)
def test_missing_values_and_weights(walk, path, basis, weighted, holes):
    rng, x = np.random.default_rng(0), walk.copy()
    x[rng.integers(N, size=holes)] = np.nan
    weights = rng.exponential(size=len(x) - 3) if weighted else None
    kept = ~np.isnan(np.lib.stride_tricks.sliding_window_view(x, 4)).any(axis=1)
    expected = dense(basis, UNIT, x[:-3][kept], x[3:][kept], weights[kept] if weighted else 1)
    data = to.Trajectories(x, 3, UNIT, weights=weights)
    assert_allclose(to.Reweighted(data).galerkin(basis).svd(4).values, expected, rtol=0, atol=1e-7)


def test_many_short_trajectories(walk, path):
    rows = walk[:N].reshape(-1, 5)
    found = to.Reweighted(to.Trajectories(list(rows), 2, UNIT)).galerkin(GAUSSIANS).svd(4).values
    expected = dense(GAUSSIANS, UNIT, rows[:, :-2].ravel(), rows[:, 2:].ravel())
    assert_allclose(found, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("cuts", [[], [0.3], [0.1, 0.1 + 1e-12, 0.3, 0.31, 0.9]], ids=str)
def test_counts_between_unequal_cells(walk, path, cuts):
    x, edges = walk.round(2), np.array([0, *cuts, 1.0])
    counts = dataset_of(to.Trajectories(x, domain=UNIT)).block_counts(Cells(UNIT, edges))
    assert_array_equal(counts.total(), np.histogram2d(x[:-1], x[1:], [edges, edges])[0])


def test_each_sample_of_a_path_is_evaluated_once(walk):
    sizes = []
    basis = to.Dictionary(lambda x: sizes.append(len(x)) or np.column_stack([x, x**2]))
    to.Koopman(to.Trajectories(walk, 5)).galerkin(basis)
    assert N < sum(sizes) < 1.05 * N


def test_a_long_smooth_signal_takes_one_pass_of_the_cheapest_tally(monkeypatch):
    x, orders, zeros = (
        to.examples.triple_peak().kernel.walk(10**6, rng=0),
        set(),
        cell_moments.CellMoments.zeros,
    )
    monkeypatch.setattr(
        cell_moments.CellMoments,
        "zeros",
        lambda cells, order: orders.add((len(cells), order)) or zeros(cells, order),
    )
    monkeypatch.setattr(moments, "DenseEvaluation", None)
    to.Reweighted(to.Trajectories(x)).galerkin(GAUSSIANS)
    assert len(orders) == 1
    assert orders.pop()[1] == 4


PRODUCTS = {
    "splines": (to.BSplines(12) * to.BSplines(7), "ii"),
    "periodic splines": (to.BSplines(9) * to.BSplines(4), "cc"),
    "other degrees": (to.BSplines(6, degree=0) * to.BSplines(9, degree=5), "ic"),
    "one cell": (to.BSplines(4) * to.BSplines(2, degree=1), "ii"),
    "Gaussians": (to.Gaussians(7) * to.Gaussians(6), "ic"),
    "mixed": (to.Fourier(5) * to.BSplines(8, degree=2), "ci"),
    "indicators": (to.Indicators(10) * (to.Legendre(2) + to.Indicators(3)), "ii"),
    "own functions": (to.Dictionary([np.exp, lambda x: x > 0.3]) * to.BSplines(5), "ii"),
    "three axes": (to.BSplines(5) * to.BSplines(5, degree=1) * to.BSplines(6, degree=2), "ici"),
}


def product_case(walk, case):
    """The functions, and coupled coordinates of which many lie on knots and on the boundary."""
    basis, kinds = PRODUCTS[case]
    domain = to.Box(*(UNIT if kind == "i" else to.Circle(0, 1) for kind in kinds))
    x = np.column_stack([np.roll(walk, 2 * axis)[:9000] for axis in range(len(kinds))])
    x[::3] = ((1.2 * x[::3] - 0.1).clip(0, 1) * 30).round() / 30
    return bind(basis, domain), x


def assert_sums(found, functions, x, y, weights):
    before, after = functions(x), functions(y)
    sides = (before, before), (before, after), (after, after)
    for matrix, (left, right) in zip(found, sides):
        assert_allclose(matrix, (left.T * weights) @ right, rtol=1e-11, atol=1e-11)
    assert_allclose(found.weight, weights.sum())


@pytest.mark.parametrize(("lag", "weighted"), [(1, False), (3, True), (5000, False)])
@pytest.mark.parametrize("case", PRODUCTS)
def test_tensor_products(walk, path, case, lag, weighted, monkeypatch):
    if path == "compiled":
        monkeypatch.setattr(moments, "DenseEvaluation", None)
    functions, x = product_case(walk, case)
    weights = np.random.default_rng(0).exponential(size=len(x) - lag) ** weighted
    data = to.Trajectories(x, lag, functions.domain, weights=weights if weighted else None)
    found = dataset_of(data).source.result(MomentsOf(functions))
    assert_sums(found, functions, x[:-lag], x[lag:], weights)


@pytest.mark.parametrize("case", ["splines", "Gaussians", "three axes"])
def test_tensor_products_by_blocks_with_missing_values(walk, path, case):
    functions, x = product_case(walk, case)
    x[np.random.default_rng(0).integers(len(x), size=50), 1] = x[1000:2000, 0] = np.nan
    source = dataset_of(to.Trajectories(x, domain=functions.domain)).source
    blocks, valid = (
        source.result(MomentsOf(functions, by_blocks=True)),
        ~np.isnan(x[:-1] + x[1:]).any(axis=1),
    )
    for block, (start, stop) in zip(np.eye(len(blocks.xx)), pairwise(source.bounds), strict=True):
        kept = start + np.flatnonzero(valid[start:stop])
        assert_sums(blocks.weighted_sum(block), functions, x[kept], x[kept + 1], np.ones(len(kept)))


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-200), (0, 1e200)])
def test_splines_on_uneven_knots_in_any_units(walk, path, offset, unit):
    x = offset + unit * np.column_stack([walk[:5000], walk[5000:10_000]])
    knots = offset + unit * np.array([0.1, 0.11, 0.3, 0.31, 0.8])
    axes = to.Interval(offset, offset + unit), to.Circle(offset, offset + unit)
    closed = np.append(knots, knots[0] + axes[1].length)
    functions = TensorProductBasis((SplineBasis(axes[0], knots), SplineBasis(axes[1], closed)))
    data = to.Trajectories.from_pairs(x[:-1], x[:0:-1], domain=functions.domain)
    found = dataset_of(data).source.result(MomentsOf(functions))
    assert_sums(found, functions, x[:-1], x[:0:-1], np.ones(len(x) - 1))


def test_the_whole_is_the_sum_of_known_blocks(walk, monkeypatch):
    functions, data = bind(GAUSSIANS, UNIT), dataset_of(to.Trajectories(walk, domain=UNIT))
    data.block_moments(functions)
    monkeypatch.setattr(source, "reduce", None)
    expected = functions(walk[:-1]).T @ functions(walk[1:]) / N
    assert_allclose(data.moments(functions).xy, expected, rtol=0, atol=1e-14)
