"""One short use of each dependency. `.ci/lowest` runs these on the lowest allowed versions."""

import json
import pickle

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose
from scipy.io import savemat

import transferops as to
from tests.known_signals import agreement, noise, two_states
from transferops.cli import main
from transferops.estimators import TransferOperatorModel

STATES = two_states(0.02, 0.02, 3000)
X = (STATES + 0.1 * noise(3000)).round(4)
TABLE = pd.DataFrame({"date": pd.date_range("2001-01-01", periods=len(X)), "level": X})


def test_known_kernels_on_a_line_and_on_a_box():
    found = pickle.loads(pickle.dumps(to.Koopman(to.Graphon(np.minimum)).eig(3)))
    assert_allclose(found.values, [1, 1 / 6, 1 / 15])
    cylinder = to.Interval(0, 1) * to.Circle(0, 1)
    graphon = to.Graphon(lambda x, y: 1 + np.cos(2 * np.pi * (x[..., 1] - y[..., 1])), cylinder)
    assert_allclose(to.Koopman(graphon).eig(2).values, [1, 0.5])
    assert graphon.kernel([[0.1, 0.2]] * 2, [0.3, 0.2]) == pytest.approx([2, 2])
    diffusion = to.Diffusion(lambda x: -x, np.sqrt(2), to.Interval(-8, 8))
    assert_allclose(to.KoopmanGenerator(diffusion).eig(3).values, [0, -1, -2], atol=1e-8)


def test_the_compiled_loops():
    x = to.examples.triple_peak().kernel.walk(600_000, rng=0)
    found = to.Koopman(to.Trajectories(x)).galerkin(to.Gaussians(20)).eig(2)
    assert found.values[1] == pytest.approx(0.9464, abs=0.003)
    plane = to.Trajectories(np.column_stack([x, x[::-1]]))
    found = to.Reweighted(plane).galerkin(to.BSplines(10) * to.BSplines(10)).svd(2)
    assert found.values[1] == pytest.approx(0.9464, abs=0.02)


def test_hidden_states_in_two_dimensions():
    model = TransferOperatorModel()
    assert agreement(model.fit_predict(STATES[:, None] + noise((3000, 2))), STATES) > 0.9


def test_the_command_with_its_report(tmp_path, capsys):
    TABLE.to_csv(tmp_path / "a.csv", index=False, encoding="utf-16")
    assert main(["analyze", str(tmp_path / "a.csv"), "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["n_clusters"] == 2
    assert agreement(to.load(tmp_path / "model.npz").clustering.labels, STATES) > 0.99


def test_a_large_table_and_the_binary_formats(tmp_path):
    times = pd.date_range("2001-01-01", periods=100 * len(X), freq="min")
    pd.DataFrame({"date": times, "level": np.tile(X, 100)}).to_csv(tmp_path / "a.csv", index=False)
    TABLE.to_parquet(tmp_path / "a.parquet")
    savemat(tmp_path / "a.mat", {"level": X})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["level"] = X
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cell in enumerate(["level", *X.tolist()]):
        sheet.write(row, 0, cell)
    book.save(tmp_path / "a.xls")
    for path in tmp_path.iterdir():
        assert_allclose(to.read_signal(path, "level").values[-len(X) :], X)


def test_networks_and_their_change_in_time(tmp_path):
    graphs = [nx.planted_partition_graph(k, 600 // k, 0.1, 0.003, seed=k) for k in (2, 2, 4, 4)]
    nx.to_pandas_edgelist(graphs[0]).to_csv(tmp_path / "a.csv", index=False)
    result = to.analyze_graph(to.read_graph(tmp_path / "a.csv"))
    assert result.clustering.n_clusters == 2 and to.report(result, tmp_path).exists()
    assert to.SpatioTemporal(to.Evolution(graphs)).cluster().counts.tolist() == [2, 2, 4, 4, 4]
