"""Finite graphs as step graphons, and the solvers that large ones need."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import transferops as to
from tests.known_graphons import chain_values, close
from transferops.spectral import solvers

nx = pytest.importorskip("networkx")


def test_the_karate_club():
    club = nx.karate_club_graph()
    plain = nx.relabel_nodes(nx.Graph(club.edges), lambda i: f"member {i}")
    found = to.Koopman(to.Graphon.from_graph(plain)).eig(3, "largest")
    close(found.values, [1, 0.867727671, 0.712951015])
    clustering = found.cluster(2)
    instructor = next(set(c) for c in clustering.members if "member 0" in c)
    loyal = {f"member {i}" for i in club if club.nodes[i]["club"] == "Mr. Hi"}
    assert len(instructor ^ loyal) <= 2 and len(clustering.labels) == 34


def test_every_form_of_a_directed_weighted_graph():
    matrix = np.random.default_rng(0).integers(0, 4, (7, 7))
    steps = matrix / matrix.sum(axis=1, keepdims=True)
    for form in (matrix, matrix.tolist(), sparse.csr_array(matrix), nx.DiGraph(matrix)):
        K = to.Koopman(to.Graphon.from_graph(form))
        close(K.galerkin(to.Indicators(7)).matrix, steps)
        close(np.sort_complex(K.eig(7).values), np.sort_complex(np.linalg.eigvals(steps)))


def test_bad_graphs():
    with pytest.raises(to.InputError, match="node 'b' is zero"):
        to.Koopman(to.Graphon.from_graph(nx.DiGraph([("a", "b")])))
    with pytest.raises(to.InputError, match="negative"):
        to.Graphon.from_graph([[1, -1], [1, 1]])
    with pytest.raises(to.InputError, match="not empty"):
        to.Graphon.from_graph(nx.Graph())
    with pytest.raises(to.LimitError):
        to.Graphon.from_graph(sparse.eye_array(10**6))


def test_sampled_graphs_have_the_graphons_densities():
    g = to.Graphon.blocks([[0.8, 0.1], [0.3, 0.5]])
    edges, x = g.sample_graph(400, rng=0, positions=True)
    member = np.column_stack([x < 0.5, x >= 0.5])
    close(
        member.T @ edges @ member / np.outer(*[member.sum(axis=0)] * 2),
        [[0.8, 0.1], [0.3, 0.5]],
        0.02,
    )
    assert not edges.diagonal().any() and np.array_equal(edges, g.sample_graph(400, rng=0))
    with pytest.raises(to.InputError, match="no probabilities"):
        to.Graphon(2).sample_graph(5)


def test_spectra_of_sampled_graphs_approach_the_graphons():
    def error(n, seed):
        edges = to.examples.triple_peak().sample_graph(n, rng=seed)
        assert np.array_equal(edges, edges.T)
        parts = connected_components(edges)[1]
        giant = parts == np.bincount(parts).argmax()
        graph = to.Graphon.from_graph(edges[np.ix_(giant, giant)])
        found = to.Koopman(graph).eig(3, "largest").values
        return np.abs(found - [1, 0.946489895794, 0.706000774642]).max()

    small, large = (np.mean([error(n, seed) for seed in range(2)]) for n in (200, 1600))
    assert large < min(small / 2, 0.03)


def test_repeated_values_of_a_large_torus():
    K = to.Koopman(to.Graphon.from_graph(nx.grid_2d_graph(35, 35, periodic=True)))
    turn = np.cos(2 * np.pi * np.arange(35) / 35)
    expected = np.add.outer(turn, turn).ravel() / 2
    close(K.eig(9, "largest").values, np.sort(expected)[::-1][:9])
    close(K.svd(5).values, np.sort(np.abs(expected))[::-1][:5])


def test_every_component_of_a_large_graph_counts():
    graph = nx.disjoint_union_all([nx.cycle_graph(3)] * 20 + [nx.random_regular_graph(4, 1100, 1)])
    found = to.Koopman(to.Graphon.from_graph(graph), reference=1).eig(22, "largest")
    close(found.values, np.sort(chain_values(nx.to_numpy_array(graph)))[::-1][:22])


def test_a_long_path_whose_values_crowd_together():
    found = to.Koopman(to.Graphon.from_graph(nx.path_graph(1200))).eig(3, "largest")
    close(found.values, np.cos(np.pi * np.arange(3) / 1199))


def test_a_large_directed_graph():
    rng, n = np.random.default_rng(0), 2200
    group = np.arange(n) * 2 // n
    edges = rng.random((n, n)) < np.where(group[:, None] == group, 0.02, 0.002)
    steps, x = edges / edges.sum(axis=1, keepdims=True), (np.arange(n) + 0.5) / n
    g = to.Graphon.from_graph(edges)
    pi = g.kernel.invariant_density(x)
    close(pi @ steps, pi)
    found = to.Koopman(g).eig(2)
    close(steps @ found.functions(x), found.functions(x) * found.values)
    assert np.array_equal(found.cluster(2).labels, group)


@pytest.mark.parametrize("which", ["modulus", "largest", "smallest"])
def test_a_large_matrix_of_low_rank(which):
    rng, exact = np.random.default_rng(0), np.array([1, 0.5, 0.5, -0.7])
    right = rng.standard_normal((700, 4))
    left = np.linalg.pinv(right + 0.3 * rng.standard_normal((700, 4)))
    matrix = right * exact @ np.linalg.solve(left @ right, left)
    values, right, left, _ = solvers.eigen(matrix, 4, which, hermitian=False)
    expected = {
        "modulus": [1, -0.7, 0.5, 0.5],
        "largest": [1, 0.5, 0.5, 0],
        "smallest": [-0.7, 0, 0, 0],
    }
    close(values, expected[which])
    close(matrix @ right, right * values)
    close(left.conj().T @ matrix, values[:, None] * left.conj().T)
    close(solvers.singular(matrix, 5)[0], np.linalg.svd(matrix, compute_uv=False)[:5])


def test_the_ends_of_the_domain_are_points_among_floats():
    triangles = nx.barbell_graph(3, 0)
    for graph in (triangles, nx.relabel_nodes(triangles, str)):
        clustering = to.Koopman(to.Graphon.from_graph(graph)).eig(2, "largest").cluster(2)
        assert clustering.predict([0, 0.6, 1]).tolist() == [0, 1, 1]


def test_a_graph_gives_its_step_graphon():
    graphon = to.Graphon.from_graph(to.Graph([("a", "b", 2), ("b", "c", 1)], directed=False))
    assert graphon.nodes == ("a", "b", "c")
    close(graphon(0.5, [0.1, 0.5, 0.9]), [2, 0, 1])
    close(to.Koopman(graphon).eig(3, "largest").values, [1, 0, -1])


def test_complex_weights_are_refused():
    with pytest.raises(to.InputError, match="complex"):
        to.Graphon.from_graph(np.array([[1 + 1j, 1], [1, 1]]))
