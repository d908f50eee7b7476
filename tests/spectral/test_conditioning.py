"""Residuals, condition numbers and error estimates of spectra, and pseudospectra."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from transferops.spectral.conditioning import smallest_singular_values, triangular_form
from transferops.spectral.decompositions import subset

TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()
DEFECTIVE = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1], [1, 0, 0, 1.0]])
X = np.linspace(0.03, 0.97, 12)


def both_methods(operator, n):
    return operator, operator.galerkin(to.Indicators(n))


def adjacency(matrix):
    return to.Adjacency(to.Graphon.blocks(len(matrix) * np.asarray(matrix)))


def chain(n, reference=None):
    matrix = np.eye(n, k=1)
    matrix[:, 0] = matrix[-1, -1] = 1
    return to.Koopman(to.Graphon.blocks(matrix), reference)


def test_conditions_are_the_norms_of_the_projectors_in_the_weighted_space():
    weights = np.random.default_rng(0).random((6, 6)) ** 4
    steps = weights / weights.sum(axis=1, keepdims=True)
    roots = np.sqrt(np.linalg.matrix_power(steps, 500)[0])
    values, vectors = np.linalg.eig(roots[:, None] * steps / roots)
    expected = np.linalg.norm(np.linalg.inv(vectors), axis=1)
    for K in both_methods(to.Koopman(to.Graphon.blocks(weights)), 6):
        found = K.eig(6)
        order = np.abs(found.values[:, None] - values).argmin(axis=1)
        assert_allclose(found.conditions, expected[order], rtol=1e-9)
        assert found.residuals.max() < 1e-13 and "condition" not in repr(found)
        assert_array_equal(K.svd(6).conditions, 1)
        assert K.svd(6).residuals.max() < 1e-13


@pytest.mark.parametrize("k", [1, 2, 4])
def test_equal_values_share_the_norm_of_their_projector(k):
    for W in both_methods(adjacency(np.kron(np.eye(2), [[2, 3], [0, 1]])), 4):
        assert_allclose(W.eig(k).conditions, np.sqrt(10), rtol=1e-9)


def test_the_zeros_of_a_graphon_of_low_rank_are_no_cause_for_alarm():
    for k in (None, 6):
        found = to.Koopman(QUADRUPLE).eig(k)
        assert found.error < 1e-9 and found.conditions.max() < 100
        assert_allclose(
            found.transition_density()(X[:, None], X), QUADRUPLE.kernel(X[:, None], X), atol=1e-8
        )


def test_a_defective_zero_of_a_smooth_graphon_does_not_keep_refinement_going():
    g = to.Graphon(lambda x, y: 1 + 0.9 * np.sin(2 * np.pi * x) * np.cos(2 * np.pi * y))
    found = to.Koopman(g).eig(3)
    assert np.abs(found.values[1:]).max() <= found.error < 1e-6 and found.dimension < 300
    with pytest.raises(to.UnavailableError, match="svd"):
        found.transition_density()


@pytest.mark.parametrize("n", [5, 12, 40, 100])
def test_the_error_covers_a_nilpotent_chain(n):
    assert chain(n).eig(1).error < 1e-12
    with pytest.warns(to.TransferOpsWarning, match="Rounding may have moved 1 of the 2"):
        found = chain(n).eig(2)
    assert abs(found.values[1]) <= found.error < 2
    assert found.conditions[1] == np.inf and "condition" in repr(found)
    with pytest.warns(to.TransferOpsWarning, match="Rounding"):
        chain(n, reference=1).galerkin(to.Indicators(n)).eig(2)


@pytest.mark.filterwarnings("ignore:Rounding may")
def test_a_defective_operator_has_no_series():
    for K in both_methods(to.Koopman(to.Graphon.blocks(DEFECTIVE)), 4):
        found = K.eig(4)
        for ask in (found.transition_density, found.kernel, lambda f=found: to.LowRank(f)):
            with pytest.raises(to.UnavailableError, match="svd"):
                ask()
        with pytest.raises(to.UnavailableError, match="svd"):
            _ = found.densities
        assert_allclose(found.transition_density(1)(0.1, 0.1), 2)
        p = K.svd(4).transition_density()(0.1, [0.1, 0.35, 0.6, 0.85])
        assert_allclose(p, [2, 2, 0, 0], atol=1e-12)


@pytest.mark.filterwarnings("ignore:Rounding may")
@pytest.mark.parametrize("size", 10.0 ** -np.arange(1, 18))
def test_a_nearly_defective_series_is_right_or_refused(size):
    noise = size * np.random.default_rng(1).random((4, 4))
    x = np.arange(0.1, 1, 0.25)
    for matrix in DEFECTIVE, np.eye(4) + np.diag([1, 0, 0], 1):
        g = to.Graphon.blocks(matrix + noise)
        for W in both_methods(to.Adjacency(g), 4):
            try:
                w = W.eig(4).graphon()
            except to.UnavailableError:
                assert size < 1e-4
            else:
                assert_allclose(w(x[:, None], x), g(x[:, None], x), atol=1e-5)


def test_a_series_that_parts_two_large_terms_warns():
    found = adjacency([[1, 1], [0, 0.9999]]).eig(2)
    with pytest.warns(to.TransferOpsWarning, match="far from normal"):
        to.LowRank(found, 1)


def test_residuals_by_quadrature_cover_the_true_ones():
    for g in TRIPLE, QUADRUPLE:
        K = to.Koopman(g)
        found = K.eig(3)
        for value, f, residual in zip(found.values, found.functions, found.residuals):
            assert K.source.norm(1 + K(f) - value * f) == pytest.approx(1, abs=residual + 1e-12)
            assert residual < 1e-7
        assert K.svd(3).residuals.max() < 1e-7


def test_residuals_and_conditions_of_data_survive(tmp_path):
    data = to.Trajectories(QUADRUPLE.kernel.walk(2000, rng=0))
    found = to.Koopman(data).galerkin(to.Indicators(8)).eig(4)
    assert found.residuals.max() < 1e-13 and found.conditions.min() >= 1
    to.save(found, tmp_path / "found.npz")
    for name in "residuals", "conditions":
        for copy in to.load(tmp_path / "found.npz"), pickle.loads(pickle.dumps(found)):
            assert_array_equal(getattr(copy, name), getattr(found, name))
        assert_array_equal(getattr(subset(found, [3, 0]), name), getattr(found, name)[[3, 0]])


def test_functions_are_right_where_the_density_is_tiny():
    g = to.Graphon(lambda x, y: np.exp(-((y - 0.9 * x) ** 2) / 0.38), to.Interval(-30, 30))
    x, K = np.array([-20.0, 7, 15, 20]), to.Koopman(g)
    hermite = np.abs(np.column_stack([x**0, x, (x**2 - 1) / np.sqrt(2)]))
    singular = K.svd(3)
    for functions in K.eig(3).functions, singular.left, singular.right:
        assert_allclose(np.abs(functions(x)), hermite, rtol=1e-7)
    assert_allclose(np.abs(to.Laplacian(g).eig(3, "smallest").functions(x)), hermite, rtol=1e-7)
    densities = to.PerronFrobenius(g).eig(3).functions(x)
    assert_allclose(np.abs(densities) / g.kernel.invariant_density(x)[:, None], hermite, rtol=1e-6)


def test_the_adjacency_operator_gives_the_graphon_on_its_scale(tmp_path):
    blocks = to.Graphon.blocks([[1, 7], [2, 3]])
    for g, found in [
        (TRIPLE, to.Adjacency(TRIPLE).eig(3)),
        (TRIPLE, to.Adjacency(TRIPLE).svd(3)),
        (QUADRUPLE, to.Adjacency(QUADRUPLE).eig(4)),
        (QUADRUPLE, to.Adjacency(QUADRUPLE).svd(4)),
        (blocks, to.Adjacency(blocks).galerkin(to.Indicators(4)).eig()),
    ]:
        to.save(found, tmp_path / "found.npz")
        for w in found.graphon(), to.load(tmp_path / "found.npz").graphon():
            assert_allclose(w(X[:, None], X), g(X[:, None], X), atol=1e-8)
            assert w.is_symmetric == g.is_symmetric


@pytest.mark.parametrize(("n", "rank"), [(1, 1), (30, 30), (220, 3)])
def test_smallest_singular_values_agree_with_numpy(n, rank):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, n)) / n
    z = rng.normal(size=12) + 1j * rng.normal(size=12)
    expected = [np.linalg.svd(each * np.eye(n) - matrix, compute_uv=False)[-1] for each in z]
    assert_allclose(smallest_singular_values(triangular_form(matrix)[0], z), expected, rtol=0.02)


def test_the_pseudospectrum_of_a_reversible_walk_consists_of_circles():
    for K in both_methods(to.Koopman(to.Graphon.blocks([[3, 1], [1, 3]])), 4):
        ax = to.plot.pseudospectrum(K, levels=[0.1], ax=Figure().add_subplot())
        z = ax.collections[0].get_paths()[0].vertices @ [1, 1j]
        assert_allclose(np.abs(z[:, None] - [0, 0.5, 1]).min(axis=1), 0.1, atol=0.005)
        assert len(ax.lines) == 2 and ax.get_xlabel()
    for operator, options in (TRIPLE, {}), (K, {"levels": [0]}), (K, {"extent": [1, 0, 0, 1]}):
        with pytest.raises(to.InputError, match=r"Pass|numbers"):
            to.plot.pseudospectrum(operator, **options)
