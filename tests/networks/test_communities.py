"""`analyze_graph` on graphs whose groups are known."""

import json

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import close

nx = pytest.importorskip("networkx")
agreement = pytest.importorskip("sklearn.metrics").adjusted_rand_score


def blocks(matrix, n=600):
    edges, x = to.Graphon.blocks(matrix).sample_graph(n, rng=1, positions=True)
    return edges, (x * len(matrix)).astype(int)


def weighted(graph):
    rng = np.random.default_rng(0)
    nx.set_edge_attributes(graph, {edge: rng.lognormal(0, 2) for edge in graph.edges}, "weight")
    return graph


@pytest.mark.parametrize(
    "make",
    [
        lambda: nx.gnp_random_graph(300, 0.1, 0),
        lambda: nx.gnp_random_graph(200, 0.6, 1),
        lambda: nx.fast_gnp_random_graph(2000, 0.0015, 2),
        lambda: nx.fast_gnp_random_graph(800, 0.01, 3, directed=True),
        lambda: nx.barabasi_albert_graph(1000, 4, 4),
        lambda: weighted(nx.fast_gnp_random_graph(800, 0.01, 5)),
        lambda: nx.complete_graph(20),
        lambda: nx.path_graph(2),
    ],
)
def test_a_graph_without_groups_has_one_cluster(make):
    assert to.analyze_graph(make()).clustering.sizes.size == 1


@pytest.mark.parametrize("clusters", [None, 2])
def test_pendant_paths_and_small_components_take_no_cluster(clusters):
    graph = nx.planted_partition_graph(2, 100, 0.2, 0.04, seed=0)
    nx.add_path(graph, [0, 200, 201, 202, 203])
    assert to.analyze_graph(graph, clusters).clustering.sizes.tolist() == [104, 100]
    nx.add_cycle(graph, "abc")
    graph.add_node("lone")
    result = to.analyze_graph(graph, clusters)
    clustering = result.clustering
    assert [result.nodes[i] for i in result.set_aside] == list("abc") and "set aside" in repr(
        result
    )
    assert clustering.labels[-1] == -1 and clustering.members[1] == list(range(100, 200))
    close(clustering.memberships().sum(axis=1), [1] * 207 + [0])
    assert np.array_equal(clustering.memberships([0, 150]).argmax(axis=1), [0, 1])


@pytest.mark.parametrize(("count", "size"), [(2, 3), (8, 4), (60, 8)])
def test_rings_of_cliques(count, size):
    graph = nx.ring_of_cliques(count, size) if count > 2 else nx.barbell_graph(size, 0)
    assert np.array_equal(to.analyze_graph(graph).clustering.labels, np.repeat(range(count), size))


def test_regions_whose_further_values_fade_into_the_noise_stay_whole():
    groups = np.repeat(range(3), 150)
    x = np.random.default_rng(1).normal(np.array([[0, 0], [7, 0], [0, 7]])[groups])
    similarity = np.exp(-2 * ((x[:, None] - x) ** 2).sum(axis=2))
    assert agreement(to.analyze_graph(similarity).clustering.labels, groups) == 1


@pytest.mark.parametrize("matrix", [0.06 - 0.055 * np.eye(3), [[0, 0.05], [0, 0]]])
def test_groups_that_avoid_themselves(matrix):
    edges, groups = blocks(matrix)
    assert agreement(to.analyze_graph(edges).clustering.labels, groups) > 0.9


def test_a_cycle_of_groups_is_one_cycle():
    edges, groups = blocks(0.002 + 0.08 * np.roll(np.eye(5), 1, axis=1))
    result = to.analyze_graph(edges)
    assert agreement(result.clustering.labels, groups) > 0.97 and result.cycles == (
        (0, 1, 2, 3, 4),
    )
    member = np.eye(5)[result.clustering.labels]
    flows = member.T @ edges @ member
    close(result.clustering.transition_matrix, flows / flows.sum(axis=1, keepdims=True))
    exact = np.linalg.svd(edges / np.sqrt(np.outer(edges.sum(axis=1), edges.sum(axis=0))))[1]
    close(result.decomposition.values, exact[:5], 0.01)


def test_the_quadruple_peak():
    result = to.analyze_graph(to.examples.quadruple_peak().sample_graph(600, rng=1))
    assert result.clustering.n_clusters == 4 and [len(each) for each in result.cycles] == [3]


def test_bipartite_structure_is_found_or_named():
    edges, sides = blocks([[0, 0.05], [0.05, 0]])
    assert agreement(to.analyze_graph(edges).clustering.labels, sides) == 1
    edges, groups = blocks(np.kron([[0, 1], [1, 0]], [[0.15, 0.01], [0.01, 0.15]]))
    result = to.analyze_graph(edges)
    assert agreement(result.clustering.labels, groups % 2) > 0.97
    assert "bipartite" in result.warnings[0] and "clusters=4" in result.warnings[0]
    assert agreement(to.analyze_graph(edges, 4).clustering.labels, groups) > 0.97


def test_a_saved_analysis_keeps_its_graph(tmp_path):
    result = to.analyze_graph(nx.les_miserables_graph())
    to.save(result, tmp_path / "saved.npz")
    loaded = to.load(tmp_path / "saved.npz")
    assert json.dumps(loaded.to_dict()) == json.dumps(result.to_dict())
    i, j = result.graph.index(["Valjean", "Cosette"])
    close(loaded.probabilities([("Valjean", "Cosette")]), result.probabilities()[i, j], 1e-6)


def test_bad_requests():
    with pytest.raises(to.InputError, match="no edge"):
        to.analyze_graph(np.eye(4))
    with pytest.raises(to.InputError, match="only 3 nodes"):
        to.analyze_graph(nx.path_graph(3), 4)
    with pytest.raises(to.InputError, match="analyze_graph"):
        to.analyze(nx.path_graph(50))
    with pytest.raises(to.TransferOpsWarning, match="analyze_graph"):  # warnings are errors here
        to.analyze(nx.to_numpy_array(nx.path_graph(50)))


def test_the_political_blogs(data_dir):
    path = data_dir / "graphs" / "polblogs.gml"
    result = to.analyze_graph(to.read_graph(path))
    labels, leaning = result.clustering.labels, np.arange(1490) >= 758  # the file is sorted by it
    assert agreement(labels[labels >= 0], leaning[labels >= 0]) > 0.79


def test_a_small_component_is_a_cluster_if_the_large_one_shows_no_second():
    cliques = nx.disjoint_union(nx.complete_graph(200), nx.complete_graph(15))
    assert to.analyze_graph(cliques, 2).clustering.sizes.tolist() == [200, 15]
