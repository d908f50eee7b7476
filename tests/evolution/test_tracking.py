"""Clusters through time: their identity and events, and their figure, files and command."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from sklearn.metrics import adjusted_rand_score

import transferops as to
from tests.evolution.test_evolution import BLOCKS, matrix_of_blocks, walkers
from transferops.cli import main


def cluster(evolution, n=None):
    evolution = evolution if isinstance(evolution, to.Evolution) else to.Evolution(evolution)
    return to.SpatioTemporal(evolution).cluster(n)


def told(clustering):
    return [(event.kind, event.view) for event in clustering.events]


def peaks(separation):
    def peak(x, y, center):
        return np.exp(-((x - center) ** 2 + (y - center) ** 2) / 0.02)

    return to.Graphon(
        lambda x, y: 0.005 + 0.49 * (peak(x, y, 0.5 - separation) + peak(x, y, 0.5 + separation))
    )


def barrier(height):
    def V(x):
        return 3 * (((x - 0.5) / 0.25) ** 2 - height) ** 2

    return to.Graphon(lambda x, y: np.exp(-((x - y) ** 2) / 0.03 - (V(x) + V(y)) / 2))


def three_ways(graphons):
    graphs = [graphon.sample_graph(500, seed) for seed, graphon in enumerate(graphons)]
    return graphons, to.Evolution.from_snapshots(walkers(graphons, 10_000)), graphs


def communities(*groups, seed=0):
    """Return a graph whose nodes are joined often within these groups, and seldom between them."""
    graph = nx.random_partition_graph(list(map(len, groups)), 0.5, 0.01, seed=seed)
    return nx.relabel_nodes(graph, dict(enumerate(node for group in groups for node in group)))


A, B, C, D = ([f"{name}{i}" for i in range(30)] for name in "abcd")


@pytest.mark.parametrize(
    "graphons",
    [
        [to.Graphon.blocks(matrix_of_blocks(b)) for b in np.geomspace(0.8, 0.02, 9)],
        [peaks(d) for d in np.linspace(0, 0.25, 9)],
        [barrier(h) for h in np.linspace(0, 1.3, 9)],
    ],
    ids=["blocks", "peaks", "barrier"],
)
def test_quadrature_walkers_and_graphs_find_one_split_at_about_the_same_view(graphons):
    found = [told(cluster(each)) for each in three_ways(graphons)]
    assert [[kind for kind, _ in each] for each in found] == [["split"]] * 3
    views = [each[0][1] for each in found]
    assert np.ptp(views) <= 1 and 2 <= min(views) <= 7


@pytest.mark.parametrize(
    ("graphon", "n"),
    [
        (to.examples.triple_peak(), 3),
        (to.examples.quadruple_peak(), 4),
        (to.Graphon.blocks([[0.4, 0.15], [0.15, 0.4]]), 2),
        (to.Graphon(0.2), 1),
    ],
    ids=["triple", "quadruple", "weak", "constant"],
)
def test_a_process_that_does_not_change_has_no_events(graphon, n):
    for evolution in three_ways([graphon] * 6):
        for found in cluster(evolution), cluster(evolution, n):
            assert found.events == () and set(found.counts) == {n} and found.n_clusters == n


def test_arbitrary_cuts_of_a_circle_and_of_a_single_well_stay_as_they_are():
    ring = to.Graphon(lambda x, y: 1 + np.cos(2 * np.pi * (x - y)), to.Circle(0, 1))
    for graphon, n in (ring, 3), (barrier(0), 2):
        observed = to.Evolution.from_snapshots(walkers([graphon] * 6, 5000), graphon.domain)
        assert cluster([graphon] * 6, n).events == cluster(observed, n).events == ()
    with pytest.warns(to.TransferOpsWarning, match="No step has a clear gap"):
        assert cluster([barrier(0)] * 6).n_clusters == 1


def test_a_split_and_a_merger_of_blocks():
    found = cluster(to.Evolution([*BLOCKS, BLOCKS[0]], times=list("abcde")))
    assert found.labels.T.tolist() == [[0] * 6, [0, 0, 2, 2, 0, 0], [1] * 6]
    assert found.events == (
        to.Event("split", 2, "c", (0,), (0, 2)),
        to.Event("merger", 4, "e", (0, 2), (0,)),
    )
    assert str(found.events[1]) == "In view 4 (e), the clusters 0 and 2 merge into 0."
    np.testing.assert_allclose(found.boundaries(2), [1 / 3, 2 / 3])
    np.testing.assert_allclose(found.populations.sum(axis=1), 1)
    assert found.predict([[0.5, np.nan]], view=3).tolist() == [[2, -1]]
    assert found.predict(found.points, view=-1).tolist() == found.labels[-1].tolist()


def test_a_split_and_a_merger_at_once_leave_the_number_as_it_is():
    before, after = (
        0.01 + block_diag(*(np.ones((k, k)) for k in sizes)) for sizes in ((2, 1, 1), (1, 1, 2))
    )
    found = cluster([to.Graphon.blocks(matrix) for matrix in [before] * 3 + [after] * 3])
    assert set(found.counts) == {3} and told(found) == [("merger", 3), ("split", 3)]


def test_a_well_is_born_in_an_empty_place_and_ends_by_leaving_it():
    def step(right):
        # The left half sends this share of its walkers to the right, which keeps them only then.
        return to.Graphon.blocks([[1, right], [1, 0] if not right else [0.02, 1]])

    graphons = [step(right) for right in (0, 0, 0.1, 0.1, 0.1, 0, 0)]
    start = to.Evolution(graphons, reference=lambda x: x < 0.5)
    observed = to.Evolution.from_snapshots(walkers([step(0), *graphons], 5000)[1:])
    for found in cluster(start), cluster(observed):
        (birth, born), (end, ended) = told(found)
        assert (birth, end) == ("birth", "end") and born in (2, 3) and ended == 5


def test_clusters_keep_their_labels_while_they_move():
    def shifting(x, y):
        return 0.002 + sum(
            np.exp(20 * (np.cos(2 * np.pi * (x - c)) + np.cos(2 * np.pi * (y - c - 0.2)) - 2))
            for c in centers
        )

    graphons = []
    for step in range(5):
        centers = 0.2 * step + np.array([0.1, 0.6])
        graphons.append(
            to.Graphon.blocks(
                shifting(*np.meshgrid(*[np.arange(0.01, 1, 0.02)] * 2, indexing="ij"))
            )
        )
    found = cluster(graphons, 2)
    assert found.events == ()
    assert len({int(found.predict((0.1 + 0.2 * view) % 1, view)) for view in range(6)}) == 1


def test_nodes_come_and_go():
    groups = [(A, B), (A, B), (B, A, C), (A, B, C), (A, C), (A, C), (A + C,), (A + C,), (A, C)]
    found = cluster([communities(*each, seed=seed) for seed, each in enumerate(groups)])
    assert told(found) == [("birth", 2), ("end", 4), ("merger", 6), ("split", 8)]
    assert found.nodes == tuple(A + B + C) and found.labels.shape == (10, 90)
    assert found.predict(["a0", "b0", "c0"], 0).tolist() == [0, 1, -1]
    assert found.predict(["a0", "b0", "c0"], 4).tolist() == [0, -1, 2]
    assert found.labels[8].tolist() == found.labels[4].tolist()  # the groups get their labels back
    assert found.predict("c3", 2) == 2 and any("may also jump" in note for note in found.notes)
    with pytest.raises(to.InputError, match="no node 'z'"):
        found.predict("z", 0)


def test_graphs_that_merge_into_one_cluster_have_one_event():
    K = nx.complete_graph
    assert told(cluster([nx.disjoint_union(K(10), K(30)), K(40)])) == [("merger", 1)]


def test_mass_that_only_spreads_gives_no_events_of_a_known_process():
    assert cluster(to.Evolution([BLOCKS[3]] * 4, reference=lambda x: x < 1 / 3)).events == ()


def test_a_cluster_of_a_few_walkers_does_not_flicker():
    kernel, rng = to.Graphon.blocks([[0.8, 0.002], [0.002, 0.8]]).kernel, np.random.default_rng(0)
    x = kernel.walk(12, start=0.2, rng=rng, walkers=1000).T
    assert len(cluster(to.Evolution.from_snapshots(x), 2).events) <= 1


@pytest.mark.parametrize("k", [2, 3])
def test_groups_that_are_formed_anew_end_and_are_born(k):
    old, new = np.divmod(np.arange(k * k), k)
    steps = [to.Graphon.blocks(0.02 + np.equal.outer(g, g)) for g in [old] * 3 + [new] * 3]
    found = cluster(steps)
    assert found.labels.tolist() == [old.tolist()] * 3 + [(new + k).tolist()] * 4
    assert told(found) == [("end", 3)] * k + [("birth", 3)] * k


def test_small_inputs_show_their_clusters_or_warn():
    for graph in nx.barbell_graph(6, 0), nx.disjoint_union(*[nx.complete_graph(6)] * 2):
        assert cluster([graph] * 5).labels.tolist() == [[0] * 6 + [1] * 6] * 6
    few = to.Evolution.from_snapshots(walkers([to.Graphon.blocks([[9, 1], [1, 9]])] * 3, 20))
    with pytest.warns(to.TransferOpsWarning, match="too few pairs"):
        assert set(cluster(few, 2).counts) == {2}


def test_snapshots_of_codes_and_frames_of_edges(tmp_path):
    words = np.array(["ice", "rain", "sun"])[(3 * walkers(BLOCKS, 2000)).astype(int)]
    to.save(cluster(to.Evolution.from_snapshots(words, times=list("abcde"))), tmp_path / "a.npz")
    assert [(e.kind, e.time) for e in to.load(tmp_path / "a.npz").events] == [("split", "c")]
    frames = [nx.to_pandas_edgelist(communities(A, B, seed=seed)) for seed in range(3)]
    projected = to.SpatioTemporal(to.Evolution(frames)).galerkin(to.Indicators(60))
    assert cluster(frames).predict("a0", 1) == 0 == projected.cluster(2).predict("a0", 1)


def test_a_community_that_forms_from_many_is_born():
    new = A[:10] + B[:10] + C[:10]
    later = [communities(A[10:], B[10:], C[10:], new, seed=seed) for seed in (3, 4, 5)]
    assert told(cluster([communities(A, B, C, seed=s) for s in range(3)] + later)) == [("birth", 3)]


def test_the_two_sides_of_bipartite_graphs_keep_their_labels():
    graphs = [nx.bipartite.random_graph(40, 60, 0.3, seed=seed) for seed in range(4)]
    found = cluster(graphs)
    assert found.events == () and (found.labels == [0] * 40 + [1] * 60).all()


def test_large_sparse_graphs():
    rng, n, graphs = np.random.default_rng(0), 3000, []
    for k in (2, 2, 4, 4):
        edges = rng.integers(n, size=(15_000 * k, 2))
        inside = (edges[:, 0] % k == edges[:, 1] % k) | (rng.random(len(edges)) < 0.03)
        graphs.append(to.Graph.from_edges(edges[inside], directed=False))
    found = cluster(graphs)
    assert told(found) == [("split", 2)] * 2
    assert adjusted_rand_score(np.array(found.nodes) % 4, found.labels[3]) > 0.98


def test_more_clusters_than_noise_allows_give_a_warning():
    with pytest.warns(to.TransferOpsWarning, match="no step supports more than 3"):
        assert cluster(BLOCKS, 5).counts.tolist() == [2, 2, 3, 3, 3]


def test_walkers_that_were_not_seen_have_no_label():
    x = walkers(BLOCKS, 3000)
    x[1, 5] = x[4, 7] = np.nan
    found = cluster(to.Evolution.from_snapshots(x))
    assert (found.labels < 0).tolist() == np.isnan(x).tolist() and told(found) == [("split", 2)]
    assert adjusted_rand_score((x[3] * 3).astype(int), found.labels[3]) > 0.95


def test_a_signal_is_labelled_in_the_rows_that_were_given():
    x = np.concatenate([each.kernel.walk(3999, rng=seed) for seed, each in enumerate(BLOCKS)])
    series = pd.Series(x, pd.date_range("2020-01-01", periods=len(x), freq="min"))[::-1]
    found = cluster(to.Evolution.from_signal(series, window="4000 min"))
    assert told(found) == [("split", 2)] and found.events[0].time == np.datetime64(
        "2020-01-06T13:20"
    )
    labels = found.labels[:-1]
    assert ((labels >= 0).sum(axis=0) == 1).all()
    assert labels[3, :4000].tolist() == found.predict(series.iloc[:4000], 3).tolist()


def test_a_signal_of_codes_by_phase():
    chains = [to.Graphon.blocks(matrix_of_blocks(b)).kernel for b in (0.8, 0.02)]
    x = np.concatenate([chains[i % 2].walk(499, rng=i) for i in range(12)])
    words, phases = (
        np.array(["ice", "rain", "sun"])[(3 * x).astype(int)],
        np.tile(np.repeat(["day", "night"], 500), 6),
    )
    found = cluster(to.Evolution.from_signal(words, phase=phases))
    assert [str(event) for event in found.events] == [
        "In view 1 (night), cluster 0 splits into 0 and 2."
    ]
    assert found.predict("sun", 1) == 1 and set(found.predict(["ice", "rain"], 1)) == {0, 2}


def test_a_stationary_signal_has_no_events_unless_its_windows_are_too_short():
    x = to.examples.triple_peak().kernel.walk(30_000, rng=0)
    assert cluster(to.Evolution.from_signal(x, window=3000)).events == ()
    x = to.Graphon.blocks([[1, 0.002], [0.002, 1]]).kernel.walk(8000, rng=0)
    with pytest.warns(to.TransferOpsWarning, match="longer windows"):
        cluster(to.Evolution.from_signal(x, window=400), 2)


def test_the_primary_school_has_its_classes_hour_by_hour(data_dir):
    file = data_dir / "graphs" / "primaryschool.csv"
    table, found = pd.read_table(file), cluster(to.read_graph(file, window="1h"))
    classes = dict(zip(table.id1, table.c1)) | dict(zip(table.id2, table.c2))
    truth = np.array([classes[node] for node in found.nodes])
    truth, labels = truth[truth != "Teachers"], found.labels[:-1, truth != "Teachers"]
    assert np.mean([adjusted_rand_score(truth[row >= 0], row[row >= 0]) for row in labels]) > 0.8
    usual = [np.bincount(own[own >= 0]).argmax() for own in labels.T]
    assert np.mean((labels == usual)[labels >= 0]) > 0.85 and len(set(usual)) == 10


def test_the_bickley_jet_has_six_vortices(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from evolution import count_vortices, jet_snapshots

    x = jet_snapshots(10_000, 3, np.random.default_rng(0))
    found = cluster(to.Evolution.from_snapshots(x, to.Circle(0, 20) * to.Interval(-4, 4)), 8)
    assert count_vortices(x, found.labels) == 6 and found.events == ()
    assert to.plot.evolution(found).get_ylabel() == "share of the mass"
    assert len(to.plot.evolution(found, view=1).collections[0].get_offsets()) == 5000
    plt.close("all")


@pytest.fixture(params=["known", "observed", "graphs"])
def operator(request):
    if request.param == "observed":
        days = np.datetime64("2020-01-01") + np.arange(5)
        return to.SpatioTemporal(to.Evolution.from_snapshots(walkers(BLOCKS, 2000), times=days))
    if request.param == "known":
        return to.SpatioTemporal(to.Evolution([peaks(d) for d in (0, 0, 0.25, 0.25)]))
    groups = [(A + B,), (A + B,), (A, B), (A, B, [(0, i) for i in range(30)])]
    return to.SpatioTemporal(to.Evolution([communities(*g, seed=s) for s, g in enumerate(groups)]))


@pytest.mark.filterwarnings("ignore:3 clusters were asked for")
def test_results_save_and_load(operator, tmp_path):
    found, x = operator.eig(2), np.linspace(0.1, 0.9, 7)
    to.save(found, tmp_path / "a.npz")
    to.save(found.cluster(), tmp_path / "b.npz")
    loaded, clustering = to.load(tmp_path / "a.npz"), to.load(tmp_path / "b.npz")
    assert repr(loaded) == repr(found)
    np.testing.assert_allclose(loaded.functions[3](x), found.functions[3](x))
    for new, old in (clustering, found.cluster()), (loaded.cluster(3), found.cluster(3)):
        assert new.to_dict() == old.to_dict() and new.events == old.events != ()
        assert new.nodes == old.nodes and (new.labels == old.labels).all()
        assert (new.predict(old.nodes or x, 3) == old.predict(old.nodes or x, 3)).all()
    with pytest.raises(to.UnavailableError, match="before saving"):
        loaded.cluster(9)
    to.save(loaded, tmp_path / "c.npz")
    assert to.load(tmp_path / "c.npz").cluster().events == clustering.events


def test_a_file_of_format_3_still_opens():
    loaded = to.load(Path(__file__).parents[1] / "formats" / "3-evolution.npz")  # of BLOCKS
    np.testing.assert_allclose(loaded.values, [0.9368908, 0.8047628], atol=1e-7)
    assert loaded.cluster().events == (to.Event("split", 2, 2, (0,), (0, 2)),)
    assert loaded.cluster(3).predict([0.1, 0.5, 0.9], 4).tolist() == [0, 2, 1]


def test_the_figure_shows_each_view_and_event(operator, tmp_path):
    found = operator.cluster()
    ax = to.plot.evolution(operator)
    assert ax.images[0].get_array().shape[1] == 5
    marks = [line.get_xdata() for line in ax.child_axes[0].lines]
    assert sorted(np.concatenate(marks)) == [event.view - 0.5 for event in found.events]
    assert len(to.plot.spectrum(operator.eig(2)).lines[0].get_ydata()) == 2
    with pytest.raises(to.InputError, match="Leave out view"):
        to.plot.evolution(found, view=1)
    plt.close("all")
    assert str(found.events[0]) in to.report(found, tmp_path).read_text("utf-8")


def contacts():
    graphs = [communities(*g, seed=s) for s, g in enumerate([(A + B,), (A + B,), (A, B), (A, B)])]
    rows = [(hour, u, v) for hour, graph in enumerate(graphs) for u, v in graph.edges]
    table = pd.DataFrame(rows, columns=["hour", "from", "to"]).replace("a0", "=a0")
    return table.assign(seconds=3600 * table.hour + np.arange(len(table)) % 3600)


def in_form(form, table):
    ends, dates = table[["from", "to"]], pd.to_datetime(1_699_999_200 + table.seconds, unit="s")
    if form == "contacts":
        return table[["seconds", "from", "to"]].to_csv(sep="\t", index=False, header=False), ["1h"]
    if form == "unix":
        timed = ends.assign(t=1_699_999_200 + table.seconds).sample(frac=1, random_state=0)
        return timed.to_csv(sep=" ", index=False, header=False), ["3600"]
    if form == "steps":
        timed = ends.assign(t=table.hour).sample(frac=1, random_state=0)
        return timed.to_csv(sep=" ", index=False, header=False), ["1"]
    if form == "years":
        return ends.assign(year=2000 + table.hour).to_csv(index=False), ["1year"]
    if form == "days":
        return ends.assign(date=20240130 + table.hour + 69 * (table.hour > 1)).to_csv(
            index=False
        ), ["1day"]
    if form == "two columns":
        return ends.assign(date=dates.dt.date, time=dates.dt.time).to_csv(index=False), ["1h"]
    if form == "named":
        return ends.assign(lap=table.hour, size=3).to_csv(index=False), ["1", "--time", "lap"]
    return ends.assign(when=dates).to_csv(index=False), ["60min"]


@pytest.mark.parametrize(
    "form", ["contacts", "unix", "steps", "years", "days", "two columns", "named", "dates"]
)
def test_the_command_cuts_timed_edges_into_windows(form, tmp_path, capsys):
    text, options = in_form(form, contacts())
    (tmp_path / "edges.txt").write_text(text)
    assert main(["graph", str(tmp_path / "edges.txt"), "--json", "--window", *options]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["counts"] == [1, 1, 2, 2, 2] and found["n_items"] == 60
    split = {"kind": "split", "view": 2, "time": found["times"][2], "before": [0], "after": [0, 1]}
    assert found["events"] == [split]


def test_the_command_writes_a_report_and_refuses_a_file_without_times(tmp_path, capsys):
    file, out = tmp_path / "edges.csv", tmp_path / "out"
    contacts()[["hour", "from", "to"]].to_csv(file, index=False)
    assert main(["graph", str(file), "--window", "1", "--clusters", "2", "--out", str(out)]) == 0
    assert "cluster 0 splits into 0 and 1" in capsys.readouterr().out
    labels, model = pd.read_csv(out / "labels.csv"), to.load(out / "model.npz")
    assert list(labels) == ["view", "time", "node", "label"] and "'=a0" in set(labels.node)
    assert labels.label.tolist() == model.labels.ravel().tolist()
    assert main(["simulate", str(out), "--steps", "3"]) == 2
    contacts()[["from", "to"]].to_csv(file, index=False)
    assert main(["graph", str(file), "--window", "1"]) == 2
    assert "--time" in capsys.readouterr().err
