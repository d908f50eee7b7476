"""The graphon from one graph, against the graphon from which the graph was drawn."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import spearmanr

import transferops as to
from transferops.networks.graphons.estimation import estimate_graphon


def draw(w, n, directed=False):
    """Return a graph whose nodes are in random order, their positions and the probabilities."""
    rng = np.random.default_rng(7)
    x = rng.random(n)
    truth = w(x[:, None], x)
    upper = np.triu(rng.random((n, n)) < truth, 1)
    lower = np.tril(rng.random((n, n)) < truth, -1) if directed else upper.T
    return (upper | lower) * 1.0, x, truth


def fit(adjacency, directed=False):
    return estimate_graphon(csr_array(adjacency), directed)


def table(estimate):
    nodes = np.arange(len(estimate.positions))
    return estimate.probabilities(nodes[:, None], nodes)


def error(found, truth):
    return np.mean((found - truth)[~np.eye(len(truth), dtype=bool)] ** 2)


def best_truncation_error(adjacency, truth):
    """Return the error of the truncated SVD, with the rank that is best for the truth."""
    left, values, right = np.linalg.svd(adjacency)
    tables = (np.clip(left[:, :r] * values[:r] @ right[:r], 0, 1) for r in range(1, 12))
    return min(error(found, truth) for found in tables)


def triangles(adjacency):
    return np.sum(adjacency @ adjacency * adjacency) / 6


@pytest.fixture(scope="module")
def band():
    adjacency, _, _ = draw(lambda x, y: 0.9 * np.exp(-5 * np.abs(x - y)), 300)
    return adjacency, fit(adjacency)


@pytest.mark.parametrize(
    ("w", "directed"),
    [
        (lambda x, y: (x + y) / 2, False),
        (lambda x, y: 1 - np.abs(x - y), False),
        (lambda x, y: (1 + x - y) / 2, True),
    ],
    ids=["monotone", "band", "ranking"],
)
def test_the_order_and_the_probabilities_are_recovered(w, directed):
    adjacency, x, truth = draw(w, 200, directed)
    estimate = fit(adjacency, directed)
    found = estimate.positions
    assert abs(spearmanr(found, x).statistic) > 0.95
    np.testing.assert_allclose(np.sort(found), (np.arange(200) + 0.5) / 200)
    bound = best_truncation_error(adjacency, truth)
    assert error(table(estimate), truth) < bound
    assert error(estimate.graphon(found[:, None], found), truth) < bound


def test_a_ring_is_cut_once_and_keeps_its_spectrum():
    adjacency, x, _ = draw(lambda x, y: (1 + 0.8 * np.cos(2 * np.pi * (x - y))) / 2, 300)
    estimate = fit(adjacency)
    turns = [np.exp(2j * np.pi * (x + sign * estimate.positions)).mean() for sign in (1, -1)]
    assert np.abs(turns).max() > 0.95
    np.testing.assert_allclose(to.Koopman(estimate.graphon).eig(3).values, [1, 0.4, 0.4], atol=0.05)
    values = to.Adjacency(estimate.graphon).eig(3).values
    np.testing.assert_allclose(values, [0.5, 0.2, 0.2], atol=0.025)


def test_uneven_blocks_are_intervals():
    adjacency, x, truth = draw(to.Graphon.blocks(0.05 + 0.6 * np.eye(4), [10, 5, 3, 2]), 200)
    estimate = fit(adjacency)
    blocks = np.searchsorted([0.5, 0.75, 0.9], x)[np.argsort(estimate.positions)]
    assert np.count_nonzero(np.diff(blocks)) == 3
    assert error(table(estimate), truth) < best_truncation_error(adjacency, truth) / 2


def test_a_directed_cycle_keeps_its_direction():
    adjacency, _, truth = draw(to.Graphon.blocks(0.05 + 0.6 * np.roll(np.eye(3), 1, 1)), 150, True)
    estimate = fit(adjacency, directed=True)
    x = estimate.positions
    assert error(estimate.graphon(x[:, None], x), truth) < 1e-3
    values = to.Koopman(estimate.graphon).eig(3).values
    np.testing.assert_allclose(values[1:].real, -0.4, atol=0.05)  # 0.8 times a cube root of 1


def test_isolated_nodes_leave_the_walk_and_its_slow_eigenvalue():
    adjacency, _, _ = draw(to.examples.triple_peak(), 400)
    assert not adjacency.sum(axis=1).all()
    values = to.Koopman(fit(adjacency).graphon).eig(2).values
    np.testing.assert_allclose(values, [1, 0.9465], atol=0.03)


def test_new_graphs_are_like_the_given_one(band):
    adjacency, estimate = band
    np.testing.assert_allclose(estimate.graphon.Z, adjacency.sum() / (300 * 299), rtol=1e-6)
    new = [estimate.graphon.sample_graph(300, rng=seed) for seed in range(10)]
    assert np.mean([triangles(a) for a in new]) == pytest.approx(triangles(adjacency), rel=0.1)
    spread = np.mean([a.sum(axis=1).std() for a in new])
    assert spread == pytest.approx(adjacency.sum(axis=1).std(), rel=0.2)


def test_the_graphon_can_be_saved(band, tmp_path):
    graphon, x = band[1].graphon, np.linspace(0, 1, 50)
    to.save(graphon, tmp_path / "graphon.npz")
    assert np.array_equal(to.load(tmp_path / "graphon.npz")(x[:, None], x), graphon(x[:, None], x))


def test_indices_broadcast(band):
    estimate, whole = band[1], table(band[1])
    np.testing.assert_allclose(whole, whole.T, atol=1e-12)
    rows, columns = np.random.default_rng(0).integers(300, size=(2, 6))
    for i, j in [(3, 5), (3, columns), (rows, columns), (rows, columns[:, None]), (rows[:0], 1)]:
        np.testing.assert_allclose(estimate.probabilities(i, j), whole[i, j], strict=True)


def test_loops_and_weights_are_ignored_and_reported(band):
    adjacency, plain = band
    estimate = fit(adjacency * np.add.outer(range(300), range(300)) + np.eye(300))
    assert np.array_equal(table(estimate), table(plain))
    assert np.array_equal(estimate.positions, plain.positions)
    for word in "loops", "weights":
        assert word in " ".join(estimate.notes)
        assert word not in " ".join(plain.notes)


@pytest.mark.parametrize("directed", [False, True])
def test_a_graph_without_structure_is_flat(directed):
    adjacency, _, _ = draw(to.Graphon(0.3), 150, directed)
    estimate = fit(adjacency, directed)
    np.testing.assert_allclose(table(estimate), adjacency.sum() / (150 * 149))
    assert "constant" in estimate.notes[0]
    new = estimate.graphon.sample_graph(30, rng=0)
    assert np.array_equal(new, new.T) != directed


@pytest.mark.parametrize(("n", "value"), [(1, 0), (2, 1), (4, 1), (30, 0), (30, 1)])
def test_empty_and_complete_graphs(n, value):
    estimate = fit(value * (1 - np.eye(n)))
    np.testing.assert_allclose(table(estimate), value)
    assert abs(estimate.graphon.Z - value) < 1e-9
    assert to.Koopman(estimate.graphon).eig(1).values[0] == pytest.approx(1)


def test_two_small_cliques_are_found():
    cliques = np.kron(np.eye(2), np.ones((6, 6)))
    assert error(table(fit(cliques)), cliques) < 0.01


def test_a_graph_of_low_rank_gives_the_same_answer_each_time():
    star = np.zeros((300, 300))
    star[0, 1:] = star[1:, 0] = 1
    assert np.array_equal(table(fit(star)), table(fit(star)))


def test_a_large_graph_needs_no_square_array():
    n, rng = 8000, np.random.default_rng(0)
    starts, ends = rng.integers(n, size=(2, 8 * n))
    ends += (rng.random(8 * n) < 0.8) * (starts % 2 - ends % 2)
    adjacency = csr_array((np.ones(8 * n), (starts, ends)), shape=(n, n))
    tracemalloc.start()
    try:
        estimate = fit(adjacency + adjacency.T)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * n**2
    np.testing.assert_allclose(to.Koopman(estimate.graphon).eig(2).values, [1, 0.8], atol=0.01)


@pytest.mark.parametrize(
    ("adjacency", "message"),
    [(np.zeros((0, 0)), "not empty"), (np.ones((2, 3)), "square"), (np.tri(3), "directed")],
)
def test_a_wrong_matrix_is_refused(adjacency, message):
    with pytest.raises(to.InputError, match=message):
        fit(adjacency)


def test_a_very_large_graph_gets_blocks_alone(monkeypatch, tmp_path):
    monkeypatch.setattr("transferops.networks.graphons.estimation._MOST_COMPARED_NODES", 100)
    result = to.analyze_graph(to.Graphon.blocks([[0.3, 0.1], [0.1, 0.3]]).sample_graph(400, rng=0))
    assert to.Koopman(result.graphon).eig(2).values[1] == pytest.approx(0.5, abs=0.03)
    assert "no others are tried" in to.report(result, tmp_path / "a.html").read_text("utf-8")
