"""The command, as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import transferops as to
from tests.known_signals import noise, two_states
from transferops.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walk = to.examples.triple_peak().kernel.walk(3000, rng=0)
    table = np.column_stack([100 * walk, np.random.default_rng(0).uniform(-180, 180, len(walk))])
    np.savetxt("walk.csv", table, delimiter=",", header="level,angle", comments="")

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return run


def test_eureka_gives_the_reference_values(run, data_dir):
    flags = "--column mean_temp_c --reversible --clusters 2 --basis gaussians --size 20"
    status, out, _ = run(f"analyze {flags} --bandwidth 0.05 --json", data_dir / "eureka_merged.csv")
    found = json.loads(out)
    assert (status, found["n_samples"], found["n_pairs"]) == (0, 3271, 3256)
    assert found["domain"] == [-50.2, 16.6] and len(found["values"]) == 10
    assert found["values"][1:4] == pytest.approx([0.992574, 0.949425, 0.885686], abs=1e-6)
    assert found["boundaries"] == pytest.approx([-2.8], abs=0.1)


def test_nikkei_gives_the_reference_values(run, data_dir):
    flags = "--column price --no-reversible --clusters 4 --basis gaussians --bandwidth 0.05 --json"
    found = json.loads(run(f"analyze {flags}", data_dir / "nikkei_investing_2019_2025.csv")[1])
    assert found["n_pairs"] == 1462
    assert found["values"][1:4] == pytest.approx([0.999021, 0.997416, 0.989083], abs=1e-6)
    assert found["boundaries"] == pytest.approx([24490, 30650, 35180], abs=20)


def test_the_summary_states_every_choice_and_writes_nothing(run, tmp_path):
    status, out, err = run("analyze walk.csv --column 1")
    assert (status, err) == (0, "")
    for words in "level", "3,000 pairs", "Reversible", "Dictionary", "rank", "3 clusters", "AR(1)":
        assert words in out
    assert [path.name for path in tmp_path.iterdir()] == ["walk.csv"]


def test_out_writes_a_model_that_simulates(run, tmp_path):
    status, out, _ = run("analyze walk.csv --column level --json --out results")
    folder = tmp_path / "results"
    assert status == 0 and json.loads(out)["n_clusters"] == 3
    written = {path.name for path in folder.iterdir()}
    assert written == {"report.html", "model.npz", "labels.csv", "overview.png"}
    walk = np.loadtxt(run("simulate results/model.npz --steps 50 --seed 3")[1].splitlines())
    np.testing.assert_array_equal(walk, to.load(folder / "model.npz").kernel.walk(50, rng=3))
    assert run("simulate results --steps 0 --start 20")[1] == "20.0\n"


@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.parametrize("memory", [False, True])
def test_a_long_walk_is_printed_in_pieces(run, monkeypatch, tmp_path, memory, lag):
    states = two_states(0.01, 0.01, 6000)
    x = states + np.random.default_rng(0).normal(size=6000) * (0.5 if memory else 0.05)
    result = to.analyze(x, lag=lag, memory=True if memory else None)
    to.save(result, tmp_path / "model.npz")
    monkeypatch.setattr("transferops.signals.forecasts.forecasting._PIECE", 10)
    walk = np.loadtxt(run("simulate model.npz --steps 4005 --seed 1")[1].splitlines())
    assert len(walk) == 4006 and len(np.unique(walk)) == 4006
    # The walk goes on across the borders of the pieces, with the memory that it has within them.
    borders, inside = (np.corrcoef(walk[k:-6:10], walk[k + 1 : -5 : 10])[0, 1] for k in (10, 14))
    assert borders == pytest.approx(inside, abs=0.15) and inside > 0.3


def test_a_walk_too_long_for_memory_starts_at_once(run, tmp_path):
    to.save(to.Graphon.blocks([[2, 1], [1, 2]]), tmp_path / "model.npz")
    line = [sys.executable, "-m", "transferops", "simulate", "model.npz", "--steps", str(10**12)]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
        assert 0 <= float(process.stdout.readline()) <= 1
        process.stdout.close()
        assert process.wait() == 0


def test_several_columns_and_files(run):
    flags = "--column level --column angle --periodic - - --periodic -1.8e2 180 --lag 2"
    found = json.loads(run(f"analyze walk.csv walk.csv {flags} --basis fourier --size 5 --json")[1])
    assert (found["periodic"], found["domain"][1]) == ([False, True], [-180, 180])
    assert (found["n_pairs"], found["columns"]) == (2 * 2999, ["level", "angle"])


def test_warnings_leave_json_alone(run):
    status, out, err = run("analyze walk.csv --column angle --clusters 4 --json")
    assert (status, json.loads(out)["n_clusters"]) == (0, 4)
    assert err.startswith("transferops: warning: 4 clusters")


def test_the_warnings_of_the_reader_reach_json(run):
    np.savetxt("counts.txt", [*np.random.default_rng(0).integers(300, size=500), -1], "%d")
    found = json.loads(run("analyze counts.txt --json")[1])
    assert sum("--missing=-1" in warning for warning in found["warnings"]) == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("analyze absent.csv", "absent.csv"),
        ("analyze walk.csv", "level"),
        ("analyze walk.csv --column levle", "level"),
        ("analyze walk.csv --column 1 --lag 0", "lag"),
        ("analyze walk.csv --column 1 --lag 5000", "too short"),
        ("analyze walk.csv --column 1 --clusters many", "--clusters"),
        ("analyze walk.csv --column 1 --cluster 2", "--cluster"),
        ("analyze walk.csv --column 1 --size 10000000", "limit"),
        ("analyze walk.csv --column 1 --basis fourier --bandwidth 0.1", "--bandwidth"),
        ("analyze walk.csv --column 2 --periodic 180 -180", "a < b"),
        ("analyze walk.csv --column 1 --out walk.csv", "walk.csv"),
        ("simulate walk.csv --steps 5", "not a transferops file"),
    ],
)
def test_bad_input_ends_with_one_line(run, line, cause):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_demo_prints_learned_beside_true(run, tmp_path):
    status, out, err = run("demo")
    learned, *_, true = next(line for line in out.splitlines() if "eigenvalue 2" in line).split()[
        2:
    ]
    assert (status, err, true) == (0, "", "0.9465")
    assert float(learned) == pytest.approx(0.9465, abs=0.006)
    assert (tmp_path / "transferops-demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_whole_process_reads_standard_input(run, tmp_path):
    line = [sys.executable, "-m", "transferops", "analyze", "-", "--column", "1", "--json"]
    done = subprocess.run(line, input=(tmp_path / "walk.csv").read_bytes(), capture_output=True)
    assert (done.returncode, done.stderr, json.loads(done.stdout)["n_pairs"]) == (0, b"", 3000)


def test_a_long_table_of_noisy_traces(run, tmp_path):
    states = two_states(0.01, 0.01, 20_000)
    names = np.repeat(["=first", "b, c"], 10_000)
    pd.DataFrame({"trace": names, "x": 2 * states + noise(20_000)}).to_csv("t.csv", index=False)
    found = json.loads(run("analyze t.csv --group trace --dt 5ms --json --out r")[1])
    assert (found["is_markov"], found["n_clusters"], found["n_pairs"]) == (False, 2, 19_998)
    assert (found["time_step"], found["time_unit"]) == (5, "ms")
    assert found["timescales"][1] == pytest.approx(49.5, rel=0.2)
    labels, page = pd.read_csv("r/labels.csv"), (tmp_path / "r" / "report.html").read_text("utf-8")
    assert labels["trajectory"].unique().tolist() == ["'=first", "b, c"]
    assert np.mean(labels["label"] == states) > 0.98
    assert page.index(found["finding"][0]) < page.index("<h2>")
    walk = np.array(run("simulate r --steps 20000 --seed 0")[1].split(), float)
    assert np.corrcoef(walk[:-20], walk[20:])[0, 1] == pytest.approx(0.98**20 / 2, abs=0.06)
    status, out, err = run("analyze t.csv --group trace --no-memory --json")
    assert status == 0 and json.loads(out)["timescales"][1] < 3 and "has memory" in err


def test_words_are_analysed_and_simulated(run, tmp_path):
    words = np.array(["dry", "wet"])[two_states(0.1, 0.2, 3000)]
    (tmp_path / "w.csv").write_text("\n".join(["weather", *words]))
    found = json.loads(run("analyze w.csv --discrete --json --out r")[1])
    assert found["categories"] == ["dry", "wet"]
    assert found["values"][1] == pytest.approx(0.7, abs=0.04)
    walk = run("simulate r --steps 200 --seed 0 --start wet")[1].split()
    assert walk[0] == "wet" and set(walk) == {"dry", "wet"}
