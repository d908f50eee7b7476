"""The mistakes that newcomers make: each gets a message with its cause and its remedy."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import transferops as to
from transferops.estimators import TransferOperatorModel


@pytest.fixture(scope="module")
def x():
    rng = np.random.default_rng(0)
    return 3 * (np.cumsum(rng.random(4000) < 0.02) % 2) + rng.normal(size=4000)


@pytest.fixture
def counted_edges():
    rows = [(i, j, 5 if i // 20 == j // 20 else 1) for i in range(40) for j in range(i)]
    return pd.DataFrame(rows, columns=["source", "target", "count"])


def test_a_tuple_of_starts_and_ends(x):
    with pytest.warns(UserWarning, match="from_pairs"):
        to.analyze((x[:-1], x[1:]))
    assert to.analyze([x[:2000], x[2000:]]).n_pairs == 3998


def test_a_time_among_the_columns(x):
    frame = pd.DataFrame({"t": np.arange(len(x)) / 10, "level": x})
    with pytest.warns(UserWarning, match="column t only rises") as caught:
        result = to.analyze(frame)
    assert str(caught[0].message) in result.warnings
    assert to.analyze(frame.set_index("t")).clustering.n_clusters == 2


@pytest.mark.parametrize("kind", [str, "datetime64[s]"])
def test_dates_among_the_columns(x, kind):
    dates = pd.date_range("2021", periods=len(x), freq="h").astype(kind)
    frame = pd.DataFrame({"date": dates, "level": x})
    with pytest.raises(to.InputError, match=r"column 'date'.*set_index\('date'\)"):
        to.analyze(frame)
    assert to.analyze(frame.set_index("date")).time_unit == "hour"


def test_the_dates_of_a_file_as_its_signal(tmp_path):
    path = tmp_path / "levels.csv"
    path.write_text("date,level\n" + "".join(f"2021-01-{d:02} 06:00,{d}.5\n" for d in range(1, 29)))
    with pytest.raises(to.FormatError, match="holds dates, so choose another column"):
        to.read_signal(path, "date")


def test_a_graphon_as_a_signal_and_a_matrix_as_a_graphon():
    with pytest.raises(to.InputError, match=r"this is a Graphon\. Use Koopman"):
        to.analyze(to.examples.triple_peak())
    with pytest.raises(to.InputError, match=r"Graphon\.blocks"):
        to.Graphon([[0.8, 0.1], [0.1, 0.8]])


def test_several_trajectories_for_the_estimator(x):
    with pytest.raises(to.InputError, match="row of NaN"):
        TransferOperatorModel().fit([x[:1000, None], x[1000:, None]])


def test_points_as_edges():
    with pytest.raises(to.InputError, match="points and not names"):
        to.analyze_graph(np.random.default_rng(0).normal(size=(100, 2)))


def test_unused_weights_are_named_and_the_remedy_works(counted_edges):
    for network in counted_edges, nx.from_pandas_edgelist(counted_edges, edge_attr="count"):
        assert "['count'] were not used" in str(to.analyze_graph(network))
        assert to.analyze_graph(network, weight="count").clustering.n_clusters == 2
    assert to.analyze_graph(counted_edges, directed=True).graph.directed


@pytest.mark.parametrize("option", [{"directed": True}, {"weight": "count"}])
def test_a_graph_cannot_be_read_again(counted_edges, option):
    with pytest.raises(to.InputError, match="where it is made"):
        to.analyze_graph(to.Graph(counted_edges, directed=False), **option)
