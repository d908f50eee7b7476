"""`Graph`: the forms that it takes, and its operators against dense NumPy and the step graphon."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse

import transferops as to
from tests.known_graphons import close
from transferops import limits

nx, pd = pytest.importorskip("networkx"), pytest.importorskip("pandas")
PATH = np.array([[0, 2, 0, 0], [2, 0, 1, 0], [0, 1, 3, 1], [0, 0, 1, 0]])


@pytest.fixture(params=["dense", "matrix-free"])
def route(request, monkeypatch):
    if request.param == "matrix-free":
        monkeypatch.setattr(limits, "DENSE_GRAPH_NODES", 10)


def middles(n):
    return (np.arange(n) + 0.5) / n


def random_weights(directed, n=120):
    rng = np.random.default_rng(0)
    weights = rng.random((n, n)) * (rng.random((n, n)) < 0.15)
    return weights if directed else weights + weights.T


def test_every_form_gives_the_same_graph():
    names, edges = list("abcd"), [("a", "b", 2), ("c", "b", 1), ("c", "c", 3), ("c", "d", 1)]
    frame = pd.DataFrame(PATH, names, names)
    multiple = nx.MultiGraph([("a", "b"), ("b", "a"), ("b", "c"), *[("c", "c")] * 3, ("c", "d")])
    for graph in (
        to.Graph(PATH, nodes=names),
        to.Graph(sparse.coo_matrix(PATH), nodes=names),
        to.Graph(frame[["d", "b", "a", "c"]]),
        to.Graph(pd.DataFrame(edges, columns=["source", "target", "weight"])),
        to.Graph(edges),
        to.Graph(multiple),
        pickle.loads(pickle.dumps(to.Graph(edges))),
    ):
        assert graph.nodes == tuple(names) and not graph.directed and graph.n_edges == 4
        assert np.array_equal(graph.adjacency.toarray(), PATH)
    with pytest.raises(ValueError, match="read-only"):
        graph.adjacency.data[0] = 5


def test_guesses_are_noted():
    assert "matrix" in to.Graph(np.array([[0, 1], [1, 2]])).notes[0]
    mutual = to.Graph(np.array([[5, 1], [1, 5], [1, 9]]))
    assert mutual.directed and mutual.nodes == (1, 5, 9) and "directed=False" in mutual.notes[0]
    assert to.Graph([(0, 1), (1, 0)]).adjacency.sum() == 2


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([(0, 1, -1)], "negative"),
        (np.full((4, 4), np.nan), "missing"),
        (np.ones((2, 7)), "one row for each edge"),
        ([(0, None)], "missing"),
        ([(0, 1), (1, 2, 3)], "equally long"),
        ("edges.txt", "read_graph"),
        ([], "no nodes"),
    ],
)
def test_bad_graphs(data, message):
    with pytest.raises(to.InputError, match=message):
        to.Graph(data)


@pytest.mark.parametrize("directed", [False, True])
def test_operators_agree_with_the_step_graphon(route, directed):
    weights, x = random_weights(directed), middles(120)
    both = to.Graph(weights), to.Graphon.from_graph(weights)
    kinds = to.Koopman, to.Reweighted, to.PerronFrobenius, to.ForwardBackward, to.Adjacency
    for kind in (*kinds, lambda g: to.Koopman(g) ** 2 + 2 * to.Laplacian(g).adjoint):
        A, B = map(kind, both)
        close(A(np.cos)(x), B(np.cos)(x))
        close(A.svd(3).values, B.svd(3).values)
        close(np.abs(A.eig(3).values), np.abs(B.eig(3).values))
        close(A.galerkin(to.Indicators(7)).matrix, B.galerkin(to.Indicators(7)).matrix)
    found, expected = (to.Koopman(g).eig(3) for g in both)
    close(found.densities(x), expected.densities(x), 1e-7)


def test_equations_and_functions(route):
    weights, x = random_weights(True), middles(120)
    K, steps = to.Koopman(to.Graph(weights)), weights / weights.sum(axis=1, keepdims=True)
    f, values = to.Indicators(2).on(K.domain)[0], 1.0 * (x < 0.5)
    close((2 - K).solve(f)(x), np.linalg.solve(2 * np.eye(120) - steps, values))
    close(K.resolvent(2j)(f)(x), np.linalg.solve(2j * np.eye(120) - steps, values))
    close((3 * K - 3).exp()(f)(x), linalg.expm(3 * steps - 3 * np.eye(120)) @ values)
    close(K.norm(), 1)
    with pytest.raises(to.UnavailableError, match="singular"):
        (1 - K).inverse  # noqa: B018
    with pytest.warns(to.TransferOpsWarning, match="many solutions"):
        (1 - K).solve((1 - K)(f))


def test_every_component_counts_and_an_isolated_node_does_not(route):
    parts = [nx.gnp_random_graph(20, 0.5, seed) for seed in range(6)]
    graph = to.Graph(nx.disjoint_union_all([*parts, nx.empty_graph(1)]))
    found = to.Laplacian(graph).eig(7, "smallest")
    close(found.values[:6], 0)
    close(found.values[6], min(nx.normalized_laplacian_spectrum(part)[1] for part in parts))
    assert found.cluster(6).labels.tolist() == [*np.repeat(range(6), 20), -1]
    close(found.cluster(6).transition_matrix, np.eye(6))


def test_the_walk_jumps_from_a_dangling_node(route):
    network = nx.gnp_random_graph(80, 0.1, 0, directed=True)
    network.add_edge(0, "end")
    with pytest.warns(to.TransferOpsWarning, match="No edge leaves 1 node, such as 'end'"):
        K = to.Koopman(to.Graph(network))
    close(K.mu(middles(81)) / 81, list(nx.pagerank(network, 1, tol=1e-15).values()))


@pytest.mark.parametrize("convert", [to.Graph, to.Graphon.from_graph])
def test_clusters_and_graphons_of_plain_decompositions(convert):
    random = to.Koopman(convert(nx.gnp_random_graph(300, 0.1, seed=0)))
    assert random.eig(6).cluster().n_clusters == 1
    pair = nx.relabel_nodes(nx.disjoint_union(nx.complete_graph(3), nx.complete_graph(4)), str)
    found = to.Koopman(convert(pair)).eig(7)
    close(found.graphon()(middles(7)[:, None], middles(7)), nx.to_numpy_array(pair), 1e-6)
    assert found.cluster(2).members == [list("012"), list("3456")]
    assert found.cluster(2).predict(["6", "0"]).tolist() == [1, 0]


def test_a_large_graph_needs_no_dense_matrix():
    rng, n = np.random.default_rng(0), 8_000
    starts = rng.integers(n, size=8 * n)
    ends = rng.integers(n // 2, size=8 * n) * 2 + (starts + (rng.random(8 * n) < 0.05)) % 2
    graph = to.Graph.from_edges(np.column_stack([starts, ends]), directed=False)
    tracemalloc.start()
    K = to.Koopman(graph)
    clustering = (K**2).eig(2).cluster(2)
    close(clustering.transition_matrix[0, 1], 2 * 0.05 * 0.95, 0.01)
    assert np.mean(clustering.labels == np.arange(n) % 2) > 0.99 and "2 clusters" in repr(
        clustering
    )
    close(K.source.inner((K - 1).exp()(1), 1), 1)
    with pytest.raises(to.LimitError, match="dense"):
        K.trace()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n


def test_a_resolvent_between_the_eigenvalues_of_a_large_graph():
    n, z = 1001, 0.3
    graph = to.Graph([(i, i + 1) for i in range(n - 1)])
    matrix, points = graph.adjacency.toarray(), (np.arange(n) + 0.5) / n
    u = to.Koopman(graph).resolvent(z)(lambda x: x)(points)
    residual = z * u - matrix @ u / matrix.sum(axis=1) - points
    assert np.linalg.norm(residual) < 1e-9 * np.linalg.norm(points)
