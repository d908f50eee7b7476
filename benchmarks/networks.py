"""The accuracy and the speed of `analyze_graph`, beside scikit-learn and Louvain.

python benchmarks/networks.py accuracy   # real networks need TRANSFEROPS_DATA
python benchmarks/networks.py scale      # up to a million nodes; each run in its own process
"""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

import transferops as to


def block_model(n, affinity, degree, seed, tail=None, directed=False):
    """Return the edges and the groups of a block model, whose degrees may have a Pareto tail."""
    rng, k = np.random.default_rng(seed), len(affinity)
    groups = rng.integers(k, size=n)
    activity = np.ones(n) if tail is None else np.minimum(1 + rng.pareto(tail, n), n**0.5)
    members = [np.flatnonzero(groups == group) for group in range(k)]
    counts = rng.multinomial(n * degree // (2 - directed), affinity.ravel() / affinity.sum())

    def draw(group, count):
        chances = activity[members[group]]
        return rng.choice(members[group], count, p=chances / chances.sum())

    edges = [np.column_stack([draw(i // k, c), draw(i % k, c)]) for i, c in enumerate(counts)]
    return to.Graph.from_edges(np.vstack(edges), directed=directed, nodes=range(n)), groups


def planted(k, between):
    return between + (1 - between) * np.eye(k)


def real_networks(folder):
    """Yield each network as its file gives it, with the labels of its authors."""
    import networkx as nx
    import pandas as pd

    def attribute(name, key):
        text = (folder / name).read_text()
        text = text[text.index("graph") :].replace("[", "[ multigraph 1", 1)
        return [value for _, value in nx.parse_gml(text, label="id").nodes(data=key)]

    keys = {"dolphins": "gt", "football": "value", "polblogs": "value", "cora": "gt"}
    for name, key in keys.items():
        yield name, to.read_graph(folder / f"{name}.gml"), attribute(f"{name}.gml", key)
    graph, table = (f(folder / "primaryschool.csv") for f in (to.read_graph, pd.read_table))
    classes = dict(zip(table.id1, table.c1)) | dict(zip(table.id2, table.c2))
    yield "primary school", graph, [classes[node] for node in graph.nodes]
    graph = to.read_graph(folder / "email-Eu-core.txt")
    departments = dict(np.loadtxt(folder / "email-Eu-core-department-labels.txt", int))
    yield "email", graph, [departments[node] for node in graph.nodes]


def synthetic_networks():
    """The seeds differ from those on which the defaults were chosen."""
    import networkx as nx

    yield "4 blocks, heavy tails", *block_model(10_000, planted(4, 0.1), 6, 101, tail=1.5)
    cycle = np.roll(planted(5, 0.05), 1, axis=1)
    yield "directed cycle of 5", *block_model(2_000, cycle, 8, 102, directed=True)
    sizes = {"average_degree": 12, "max_degree": 50, "min_community": 20, "max_community": 100}
    lfr = nx.LFR_benchmark_graph(1000, 2.5, 1.5, 0.3, seed=103, **sizes)
    yield "LFR, mixing 0.3", to.Graph(lfr), [min(c) for _, c in lfr.nodes(data="community")]
    yield "ring of 30 cliques", to.Graph(nx.ring_of_cliques(30, 5)), np.repeat(range(30), 5)


def scikit_learn(matrix, k, solver=None):
    from sklearn.cluster import SpectralClustering

    model = SpectralClustering(k, affinity="precomputed", eigen_solver=solver, random_state=0)
    return model.fit_predict(matrix)


def accuracy():
    import networkx as nx
    from sklearn.metrics import adjusted_rand_score

    folder = os.environ.get("TRANSFEROPS_DATA")
    real = real_networks(Path(folder) / "graphs") if folder else ()
    print("| Network | Groups | Given | scikit-learn | No options | Louvain |")
    for name, graph, truth in (*real, *synthetic_networks()):
        links = graph.adjacency + graph.adjacency.T
        part = connected_components(links)[1]
        inside = np.flatnonzero(part == np.bincount(part).argmax())
        links, truth = links[inside][:, inside], np.array(truth, str)[inside]
        scored = truth != "Teachers"
        k, louvain = len(set(truth[scored])), np.empty(len(inside), int)
        found = nx.community.louvain_communities(nx.from_scipy_sparse_array(links), seed=0)
        for label, nodes in enumerate(found):
            louvain[list(nodes)] = label
        given, free = (to.analyze_graph(graph, n).clustering.labels[inside] for n in (k, None))
        peer = scikit_learn(links, k, "lobpcg" if len(inside) > 5_000 else None)
        cells = [
            f"{adjusted_rand_score(truth[scored], labels[scored]):.3f}"
            + f" ({len(set(labels))})" * (i > 1)
            for i, labels in enumerate([given, peer, free, louvain])
        ]
        print("|", " | ".join([name, str(k), *cells]), "|", flush=True)


def timed(method, n):
    warnings.simplefilter("ignore")
    from sklearn.metrics import adjusted_rand_score

    graph, groups = block_model(n, planted(4, 0.1), 16, 104)
    start, used = time.perf_counter(), time.process_time()
    if method == "scikit-learn":
        labels = scikit_learn(graph.adjacency.copy(), 4, "lobpcg")
    else:
        labels = to.analyze_graph(graph, 4 if method == "given" else None).clustering.labels
    seconds = f"{time.perf_counter() - start:.1f} s | {time.process_time() - used:.1f} s"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    score = adjusted_rand_score(groups, labels)
    print(f"| {n:,} | {method} | {score:.3f} | {seconds} | {peak:.2f} GB |", flush=True)


def scale():
    print("| Nodes | Method | ARI | Time | Processor time | Peak memory |")
    for n in (100_000, 1_000_000):
        for method in ("given", "no options", "scikit-learn"):
            run = multiprocessing.get_context("spawn").Process(target=timed, args=(method, n))
            run.start()
            run.join()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in sys.argv[1:] or ["accuracy"]:
        {"accuracy": accuracy, "scale": scale}[study]()
