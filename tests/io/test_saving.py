"""Saved results come back whole, and bad files are refused."""

import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import networkx
import numpy as np
import pytest

import transferops as to
from tests.io.frozen_answers import answers
from tests.known_signals import noise, two_states
from transferops import limits
from transferops.io.store import migrations
from transferops.io.store.kinds import KINDS
from transferops.notes import NoteKind, note_kind
from transferops.spectral.dynamics import OperatorKind

FROZEN = Path(__file__).parents[1] / "formats"
ANSWERS = json.loads((FROZEN / "3.json").read_text()) | json.loads((FROZEN / "4.json").read_text())
TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()
X = np.linspace(0.05, 0.95, 19)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.npz"


@pytest.fixture(scope="module")
def result():
    return to.analyze(TRIPLE.kernel.walk(3000, rng=0), domain=TRIPLE.domain)


def again(value, path):
    to.save(value, path)
    return to.load(path)


def with_memory():
    states = two_states(0.02, 0.02, 3000)
    wide = noise((3000, 4))
    wide[:, 0] += 2 * states
    return {"hidden": wide[:, 0], "wide": wide, "bits": states ^ (noise(3000) > 1)}


def signals():
    cyclic, plane = QUADRUPLE.kernel.walk(3000, rng=0), to.examples.lemon_slice(1500, rng=0)
    times = np.datetime64("2001-01-01") + np.arange(len(cyclic))
    yield to.Signal(np.where(cyclic > 0.97, np.nan, cyclic), ("気温",), times, (700,)), {}
    yield [cyclic[:1000], cyclic[1000:]], {"basis": to.Indicators(12), "lag": 2}
    yield np.arctan2(*plane.T), {"domain": to.Circle(-np.pi, np.pi), "basis": to.Fourier(15)}
    yield plane, {"clusters": 3}
    yield from ((x, {"dt": "2 ms"}) for x in with_memory().values())
    yield plane, {"clusters": 2, "basis": to.BSplines(5) * (to.Legendre(2) + to.Gaussians(3))}


@pytest.mark.parametrize(("x", "options"), list(signals()))
def test_an_analysis_comes_back_exactly(x, options, path):
    saved = to.analyze(x, **options)
    loaded = again(saved, path)
    assert loaded.to_dict() == saved.to_dict() and repr(loaded) == repr(saved)
    points = saved.kernel.walk(200, rng=1)
    for ask in (
        lambda r: r.kernel.walk(200, rng=1),
        lambda r: r.kernel(points, points[::-1]),
        lambda r: r.kernel.forecast(points[0], 3).quantile(0.3),
        lambda r: r.simulate(50, rng=2),
        lambda r: r.score(points),
        lambda r: r.forecast(points, 2).mean,
        lambda r: r.clustering.decode(points),
        lambda r: r.clustering.predict(points),
        lambda r: r.clustering.memberships(points),
        lambda r: np.hstack(r.clustering.labels),
        lambda r: r.decomposition.transition_density(2)(points, points[::-1]),
        lambda r: r.decomposition.kernel(2).walk(20, rng=0),
        lambda r: r.decomposition.cluster(2).transition_matrix,
        lambda r: r.confidence_intervals(0.8).values,
        lambda r: r.implied_timescales().upper,
        lambda r: r.chapman_kolmogorov().predicted,
        lambda r: r.vamp_score().scores,
    ):
        np.testing.assert_allclose(ask(loaded), ask(saved), rtol=1e-12, atol=1e-12)
    assert again(loaded, path).to_dict() == saved.to_dict()
    with pytest.raises(to.UnavailableError, match="without its data"):
        loaded.implied_timescales([1, 7])


def decompositions():
    data = to.Trajectories(QUADRUPLE.kernel.walk(3000, rng=0), domain=QUADRUPLE.domain)
    custom = to.Dictionary([np.exp, np.sin, lambda x: 1e6 * x**2, lambda x: x < 0.57, 1])
    yield to.Koopman(TRIPLE).eig(3)
    yield to.Koopman(QUADRUPLE).eig(4)
    yield to.PerronFrobenius(QUADRUPLE).eig(4)
    yield to.Reweighted(QUADRUPLE, lambda x: 1 + x).svd(4)
    yield to.Koopman(TRIPLE).galerkin(to.Gaussians(20)).eig(3)
    yield to.PerronFrobenius(data).galerkin(to.Monomials(8)).svd(4)
    yield to.Reweighted(data).galerkin(custom).svd(3)


@pytest.mark.parametrize("saved", list(decompositions()))
def test_a_decomposition_comes_back(saved, path):
    loaded = again(saved, path)
    np.testing.assert_array_equal(loaded.values, saved.values)
    assert repr(loaded) == repr(saved)
    names = ("functions", "densities") if hasattr(saved, "functions") else ("left", "right")
    for ask in (
        *(lambda d, name=name: getattr(d, name)(X) for name in names),
        lambda d: d.transition_density()(X[:, None], X),
        lambda d: d.cluster(2).boundaries,
        lambda d: d.cluster(2).transition_matrix,
    ):
        np.testing.assert_allclose(ask(loaded), ask(saved), atol=1e-8)


def test_a_power_keeps_its_number_of_clusters(path):
    saved = (to.Koopman(TRIPLE) ** 3).eig(6)
    assert again(saved, path).cluster().n_clusters == saved.cluster().n_clusters == 3


def test_a_note_keeps_its_kind(path):
    saved = to.analyze(two_states(0.9, 0.9, 1000))
    assert {type(each) for each in saved.to_dict()["warnings"]} == {str}
    assert json.loads(json.dumps(saved.warnings)) == list(saved.warnings)
    frozen = (to.load(FROZEN / f"{version}-alternating.npz") for version in (3, 4))
    for found in saved, again(saved, path), pickle.loads(pickle.dumps(saved)), *frozen:
        assert NoteKind.ALTERNATION in map(note_kind, found.warnings)
        assert " ".join(found.to_dict()["finding"]).count("alternates") == 1


def test_kernels_and_graphons_come_back(result, path):
    exact, blocks = to.Koopman(TRIPLE).eig(3), to.Graphon.blocks([[1, 2], [3, 4]], [1, 2])
    for saved in result.kernel, result.graphon, exact.graphon(), exact.kernel(), blocks:
        loaded = again(saved, path)
        assert type(loaded) is type(saved)
        np.testing.assert_allclose(loaded(X[:, None], X), saved(X[:, None], X), atol=1e-8)


def test_a_graph_keeps_its_nodes(path):
    graph = networkx.relabel_nodes(networkx.barbell_graph(5, 0), lambda i: ("room", i))
    saved = to.Koopman(to.Graphon.from_graph(graph)).eig(2, "largest")
    assert again(saved, path).cluster(2).members == saved.cluster(2).members
    assert again(saved.cluster(2), path).members[0] == [("room", i) for i in range(5)]


@pytest.mark.parametrize("name", ["analysis", "plane", "eigen", "singular", "graph"])
def test_files_of_format_1_still_open(name):
    """These files were written once. Never write them again: they are what users hold."""
    loaded, expected = (
        to.load(FROZEN / f"1-{name}.npz"),
        json.loads((FROZEN / "1.json").read_text())[name],
    )
    decomposition, x = getattr(loaded, "decomposition", loaded), np.array(expected["points"])
    clustering = getattr(loaded, "clustering", None) or loaded.cluster(2)
    np.testing.assert_allclose(np.abs(decomposition.values), expected["moduli"], rtol=1e-12)
    np.testing.assert_allclose(decomposition.transition_density()(x, x[::-1]), expected["series"])
    np.testing.assert_allclose(clustering.transition_matrix, expected["transition_matrix"])
    assert clustering.predict(x).tolist() == expected["labels"]
    if isinstance(loaded, to.Analysis):
        np.testing.assert_allclose(loaded.kernel(x, x[::-1]), expected["kernel"])
        np.testing.assert_allclose(loaded.confidence_intervals().values, expected["intervals"])
        assert loaded.domain.contains(loaded.kernel.walk(10, rng=0)).all()
        assert loaded.is_markov is None and np.isfinite(loaded.score(loaded.simulate(9, rng=0)))
        assert loaded.choices[0] in " ".join(repr(loaded).split())


@pytest.mark.parametrize("name", ["tensor", "lattice", "fourier", "graphon", "kernel", "blocks"])
def test_functions_and_weights_of_format_1_keep_their_values(name):
    loaded = to.load(FROZEN / f"1-{name}.npz")
    expected = json.loads((FROZEN / "1-kinds.json").read_text())[name]
    x = np.array(expected["points"])
    if "table" in expected:
        np.testing.assert_allclose(loaded(x[:, None], x), expected["table"], atol=1e-9)
        return
    np.testing.assert_array_equal(loaded.values, expected["values"])
    np.testing.assert_allclose(loaded.left(x), expected["left"], atol=1e-9)
    np.testing.assert_allclose(loaded.right(x), expected["right"], atol=1e-9)
    assert loaded.cluster(2).predict(x).tolist() == expected["labels"]


@pytest.mark.parametrize("name", ["hidden", "wide", "words", "continuous"])
def test_files_of_format_2_still_open(name):
    loaded = to.load(FROZEN / f"2-{name}.npz")
    expected = json.loads((FROZEN / "2.json").read_text())[name]
    x = np.array(expected["signal"])
    assert loaded.is_markov is False and loaded.clustering.decode(x).tolist() == expected["labels"]
    assert loaded.score(x) == pytest.approx(expected["score"], rel=1e-9)
    np.testing.assert_allclose(loaded.forecast(x).mean, expected["forecast"], atol=1e-3)
    np.testing.assert_allclose(loaded.kernel(x[:-1], x[1:]), expected["kernel"])
    np.testing.assert_allclose(loaded.confidence_intervals().timescales[1], expected["interval"])
    np.testing.assert_allclose(loaded.clustering.dwell_times[1:], expected["dwell_times"])
    assert len(loaded.simulate(10, rng=0)) == 11


def test_files_of_format_3_still_open():
    loaded = to.load(FROZEN / "3-adjacency.npz")  # of the blocks [[4, 6], [0, 2]]
    np.testing.assert_allclose(loaded.values, [2, 1])
    np.testing.assert_allclose(loaded.conditions, np.sqrt(10))
    np.testing.assert_allclose(loaded.residuals, 0, atol=1e-14)
    np.testing.assert_allclose(loaded.graphon()(0.1, [0.1, 0.9]), [4, 6])


def test_graphs_of_format_3_still_open():
    loaded = to.load(FROZEN / "3-network.npz")  # two cliques of five, one bridge, one lone node
    assert loaded.nodes[-2:] == ("j", (0, "lone")) and loaded.graph.n_edges == 21
    for clustering in loaded.clustering, to.load(FROZEN / "3-communities.npz"):
        assert clustering.labels.tolist() == [0] * 5 + [1] * 5 + [-1]
        np.testing.assert_allclose(clustering.transition_matrix[0], [20 / 21, 1 / 21])
    assert loaded.probabilities().shape == (11, 11)
    halves = to.load(FROZEN / "3-nodes.npz")  # of a path of 502 nodes
    assert halves.labels.tolist() == [0] * 251 + [1] * 251


@pytest.mark.parametrize("name", ["1-eigen", "1-singular", "2-hidden"])
def test_older_files_have_unknown_residuals_and_conditions(name):
    loaded = to.load(FROZEN / f"{name}.npz")
    found = getattr(loaded, "decomposition", loaded)
    for unknown in found.residuals, found.conditions:
        assert unknown.shape == found.values.shape and np.isnan(unknown).all()


@pytest.mark.parametrize("name", ANSWERS)
def test_frozen_files_give_the_answers_of_the_release_that_wrote_them(name):
    found = answers(to.load(FROZEN / f"{name}.npz"))
    for question, answer in ANSWERS[name].items():
        is_text = any(isinstance(each, str) for each in answer)
        expected = answer if is_text else pytest.approx(answer, rel=1e-9, abs=1e-12)
        assert found[question] == expected, question


def test_every_field_and_role_is_filled_in_a_frozen_file():
    objects = []
    for path in FROZEN.glob("*.npz"):
        with zipfile.ZipFile(path) as archive:
            objects += json.loads(archive.read("manifest.json"))["objects"]
    filled = {(o["kind"], field) for o in objects for field in o if o[field] not in (None, [])}
    assert filled == {(name, f) for name, kind in KINDS.items() for f in ("kind", *kind.by_name)}
    assert len({o["role"] for o in objects if "role" in o}) == len(OperatorKind)


def test_an_older_file_passes_through_each_later_migration(path, monkeypatch):
    def doubled(manifest, arrays):
        blocks = next(each for each in manifest["objects"] if each["kind"] == "blocks")
        arrays.append(2 * arrays[blocks["values"]["array"]])
        blocks["values"] = {"array": len(arrays) - 1}

    to.save(to.Graphon.blocks([[1, 2], [3, 4]]), path)
    monkeypatch.setattr(migrations, "MIGRATIONS", [*migrations.MIGRATIONS, doubled, doubled])
    migrated = to.load(path)
    assert migrated(0.9, 0.1) == 12
    assert again(migrated, path)(0.9, 0.1) == 12  # a file of the newest version needs none
    monkeypatch.undo()
    with pytest.raises(to.FormatError, match="newer release"):
        to.load(path)


def test_the_docs_give_every_kind_and_field():
    rows = (Path(__file__).parents[2] / "docs" / "format.md").read_text("utf-8").splitlines()
    for name, kind in KINDS.items():
        row = next(row for row in rows if row.startswith("| ") and f"`{name}`" in row.split("|")[1])
        assert f"`{kind.fields}`" in row or name == "eigen"


def test_a_saved_dictionary_of_ones_own_warns_outside_its_domain(path):
    data = to.Trajectories(TRIPLE.kernel.walk(500, rng=0))
    saved = to.Koopman(data).galerkin(to.Dictionary([1, np.exp, np.sin])).eig(2)
    with pytest.warns(to.TransferOpsWarning, match="tabulated on Interval"):
        again(saved, path).functions(2.0)


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    members["manifest.json"] = json.dumps(manifest)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=True)
    return stream.getvalue()


def huge_header():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda manifest, _: manifest.update(version=99), "newer release"),
        (lambda manifest, _: manifest.update(version=0), "damaged"),
        (lambda manifest, _: manifest.update(version="1"), "damaged"),
        (lambda manifest, _: manifest.update(format="other"), "not a transferops file"),
        (lambda manifest, _: manifest["objects"][0].update(kind="os.system"), "damaged"),
        (lambda manifest, _: manifest["objects"].reverse(), "damaged"),
        (lambda manifest, _: manifest.update(result=3), "damaged"),
        (lambda _, members: members.pop("0.npy"), "damaged"),
        (lambda _, members: members.update({"0.npy": npy(np.array([print]))}), "not numbers"),
        (lambda _, members: members.update({"0.npy": huge_header()}), "damaged"),
    ],
)
def test_an_altered_file_is_refused(result, path, change, cause):
    to.save(result.kernel, path)
    with pytest.raises(to.FormatError, match=cause):
        to.load(rewritten(path, change))


def test_truncated_foreign_and_absent_files_are_refused(result, path):
    with pytest.raises(to.FormatError, match="Cannot read"):
        to.load(path)
    to.save(result.kernel, path)
    whole = path.read_bytes()
    for broken in (
        whole[:10],
        whole[: len(whole) // 2],
        whole[:-5],
        whole[:999] + bytes(9) + whole[1008:],
    ):
        path.write_bytes(broken)
        with pytest.raises(to.FormatError, match="truncated or damaged"):
            to.load(path)
    np.savez(path, x=X)
    for foreign in path.read_bytes(), b"", b"a,b\n1,2\n", pickle.dumps(X):
        path.write_bytes(foreign)
        with pytest.raises(to.FormatError, match="not a transferops file"):
            to.load(path)


def test_a_file_past_the_limit_is_refused_unread(result, path, monkeypatch):
    to.save(result.kernel, path)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    monkeypatch.setattr(zipfile.ZipFile, "read", None)
    with pytest.raises(to.LimitError, match="unpacked bytes"):
        to.load(path)


def test_a_failed_write_leaves_the_old_file(result, path, monkeypatch):
    path.write_bytes(b"old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(to.TransferOpsError, match="No space left"):
        to.save(result, path)
    with pytest.raises(to.InputError, match="formula"):
        to.save(TRIPLE.kernel, path)
    with pytest.raises(to.InputError, match=r"save\(result, path\)"):
        to.save(path, result)
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]
