"""The figures and the report of a graph, and the command that makes them."""

import base64
import json
import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from tests.plot.test_report import Page, table
from transferops.cli import main

NAMES = ["=1+1", "<script>", "$x_{$", 'a,"b"', "気温", "007"]
CLIQUES = nx.relabel_nodes(nx.barbell_graph(8, 0), dict(enumerate(NAMES)) | {15: "last"})


def new_axes():
    return Figure().add_subplot()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nx.to_pandas_edgelist(CLIQUES).to_csv("edges.csv", index=False)

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_the_matrix_is_sorted_by_cluster():
    order = np.random.default_rng(0).permutation(31)
    blocks = np.zeros((31, 31))
    blocks[:20, :20], blocks[20:30, 20:30] = 1, 1
    np.fill_diagonal(blocks, 0)
    result = to.analyze_graph(blocks[np.ix_(order, order)], 2)
    drawn = to.plot.adjacency(result, ax=new_axes()).images[0].get_array()
    other = np.r_[20:30, :20, 30]
    assert np.array_equal(drawn, blocks) or np.array_equal(drawn, blocks[np.ix_(other, other)])


def test_a_large_matrix_is_pooled_and_keeps_its_direction():
    matrix = np.triu(np.random.default_rng(0).random((500, 500)))
    ax = to.plot.adjacency(to.Graph(matrix), ax=new_axes())
    assert_allclose(ax.images[0].get_array(), matrix.reshape(250, 2, 250, 2).mean(axis=(1, 3)))
    assert (ax.get_ylabel(), ax.get_ylim()) == ("from node", (499.5, -0.5))


def test_other_figures_take_the_analysis_or_say_why_not():
    result = to.analyze_graph(CLIQUES)
    flows = to.plot.transition_matrix(result, ax=new_axes()).images[0].get_array()
    assert_allclose(flows, 100 * np.array([[56, 1], [1, 56]]) / 57)
    for draw in (to.plot.spectrum, to.plot.functions, to.plot.clusters):
        assert draw(result, ax=new_axes()).has_data()
    for draw in (to.plot.forecast, to.plot.implied_timescales, to.plot.signal):
        with pytest.raises(to.InputError):
            draw(result, ax=new_axes())
    with pytest.raises(to.InputError, match="analyze_graph"):
        to.plot.adjacency(np.eye(3))
    with pytest.raises(to.InputError, match="order"):
        to.plot.adjacency(result, order="degree")


def test_out_writes_a_report_in_which_names_stay_text(run, tmp_path):
    os.rename("edges.csv", "<b>.csv")
    status, out, err = run("graph <b>.csv --out results")
    assert (status, err) == (0, "") and "16 nodes and 57 edges has 2 clusters" in out
    folder = tmp_path / "results"
    assert set(os.listdir(folder)) == {"report.html", "model.npz", "labels.csv", "overview.png"}

    header, (names, labels) = table(folder / "labels.csv")
    found = dict(zip(names, labels.astype(int)))
    assert header == ["node", "label"] and len(found) == 16
    assert {found[name] for name in ["'=1+1", *NAMES[1:], "6", "7"]} == {1 - found["last"]}
    assert_array_equal(to.load(folder / "model.npz").clustering.labels, labels.astype(int))

    page = Page(folder / "report.html")
    assert "Read <b>.csv" in page.text and not {"script", "b"} & {tag for tag, _ in page.tags}
    images = [each["src"].partition(",")[2] for tag, each in page.tags if tag == "img"]
    assert len(images) == 5
    assert set(NAMES) <= set(ElementTree.fromstring(base64.b64decode(images[0])).itertext())
    assert "holds a network" in run("simulate results --steps 3")[2]


def test_out_says_what_it_wrote(run):
    assert run("graph edges.csv --out x.html")[1].endswith("beside it the model and the labels.\n")
    assert set(os.listdir()) == {"edges.csv", "x.html", "x-model.npz", "x-labels.csv"}


@pytest.mark.skipif(os.name != "posix", reason="elsewhere a process cannot catch its termination")
def test_a_terminated_command_leaves_no_process_and_no_file(run, tmp_path):
    line = [sys.executable, "-m", "transferops", "graph", "edges.csv", "--out", "results"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and not list(tmp_path.glob("results/.*")):
            time.sleep(0.01)
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)  # this only asks whether any process of its group is left
    assert os.listdir("results") == []


def test_the_summary_stays_the_same_once_the_graphon_is_fitted():
    result = to.analyze_graph(CLIQUES)
    before = repr(result), result._repr_html_()
    assert result.graphon.is_symmetric and (repr(result), result._repr_html_()) == before


def test_a_random_graph_gets_a_report_of_one_cluster(tmp_path):
    result = to.analyze_graph(nx.gnp_random_graph(40, 0.4, seed=0))
    assert "has 1 cluster." in Page(to.report(result, tmp_path / "one.html")).text
    assert set(table(tmp_path / "one-labels.csv")[1][1]) == {"0"}


def test_simulate_says_what_a_file_holds_instead_of_a_signal(run):
    to.save(to.Graph([(0, 1), (1, 2)]), "graph.npz")
    assert "holds a network" in run("simulate graph.npz --steps 3")[2]
    steps = [to.Graphon.blocks([[9, 1], [1, 9]])] * 2
    to.save(to.SpatioTemporal(to.Evolution(steps)).cluster(), "tracked.npz")
    assert "results of an evolution" in run("simulate tracked.npz --steps 3")[2]


def test_json_and_the_flags(run):
    found = json.loads(run("graph edges.csv --json")[1])
    assert (found["n_nodes"], found["n_edges"], found["sizes"]) == (16, 57, [8, 8])
    assert "pass directed=True or --directed" in " ".join(found["notes"])
    flags = "--source target --target 1 --weight none --directed --header --clusters 3"
    found = json.loads(run(f"graph edges.csv --json {flags}")[1])
    assert (found["directed"], found["n_clusters"]) == (True, 3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("graph absent.csv", "absent.csv: cannot read"),
        ("graph edges.csv --clusters 0", "at least 1"),
        ("graph edges.csv --clusters 17", "fewer"),
        ("graph edges.csv --weight size", "no column is named"),
        ("graph edges.csv --out edges.csv/results", "is a file"),
        ("graph labels.csv --out .", "overwrite the input"),
        ("graph link.csv --out .", "overwrite the input"),
        ("analyze labels.csv --out .", "overwrite the input"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(run, tmp_path, line, message):
    (tmp_path / "labels.csv").write_text("a,b\nb,c\n")
    os.link("labels.csv", "link.csv")
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert (tmp_path / "labels.csv").read_text() == "a,b\nb,c\n" and len(os.listdir()) == 3
