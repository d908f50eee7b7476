import base64
import csv
import os
import shutil
import subprocess
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_array_equal

import transferops as to
from transferops.io import labels
from transferops.io.store.saving import load
from transferops.signals.result import findings_of

NAME = '=1+1 <script>"$x_{$", 気温'
WALK = to.examples.triple_peak().kernel.walk(1999, rng=0)
QUICK = {"basis": to.Gaussians(10), "rank": 3, "clusters": 3, "reversible": True}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def changed(result, **findings):
    return to.Analysis(replace(findings_of(result), **findings))


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows).T


def written(result, folder):
    with (folder / "labels.csv").open("wb") as file:
        labels.write_labels(result, file)
    return table(folder / "labels.csv")


@pytest.fixture(scope="module")
def result():
    values = np.where(np.arange(2000) == 7, np.nan, WALK)
    times = np.datetime64("2001-01-01", "ns") + np.arange(2000).astype("m8[D]")
    found = to.analyze(to.Signal(values, (NAME,), times), **QUICK)
    return changed(found, warnings=("Mind <b>this</b>.",))


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    before = matplotlib.rcParams.copy()
    path = to.report(result, tmp_path_factory.mktemp("report") / "new" / "folder")
    assert dict.__eq__(matplotlib.rcParams, before)
    return path


def test_a_folder_gets_the_page_the_model_the_labels_and_a_picture(result, page):
    assert page.name == "report.html"
    assert set(os.listdir(page.parent)) == {page.name, "model.npz", "labels.csv", "overview.png"}
    model = load(page.with_name("model.npz"))
    assert_array_equal(model.decomposition.values, result.decomposition.values)
    assert imread(page.with_name("overview.png")).std() > 0.1


def test_the_page_says_everything_and_warns_first(result, page):
    text = Page(page).text
    for sentence in (*result.notes, *result.choices, f"{result.decomposition.values[1]:.6f}"):
        assert text.index("Mind <b>this</b>.") < text.index(sentence)
    for title in ("95% interval", "Implied timescales in", "Chapman-Kolmogorov test", "VAMP-2"):
        assert title in text


def test_the_page_is_self_contained_and_a_name_stays_text(page):
    parsed = Page(page)
    assert f"Analysis of {NAME}" in parsed.text
    assert not {"script", "link", "iframe", "b"} & {tag for tag, _ in parsed.tags}
    assert [a["href"] for _, a in parsed.tags if "href" in a] == ["model.npz", "labels.csv"]
    images = [a["src"].split(",") for _, a in parsed.tags if "src" in a]
    assert [kind for kind, _ in images] == ["data:image/svg+xml;base64"] * 11
    assert NAME in ElementTree.fromstring(base64.b64decode(images[0][1])).itertext()


def test_the_labels_hold_every_row_exactly_and_no_formula(result, page):
    header, (times, values, found) = table(page.with_name("labels.csv"))
    assert header == ["time", "'" + NAME, "label"]
    assert (times[1], values[7], found[7]) == ("2001-01-02", "", "-1")
    assert_array_equal(np.delete(values, 7).astype(float), np.delete(WALK, 7))
    assert_array_equal(found.astype(int), result.clustering.labels)


def test_several_trajectories_are_numbered_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("transferops.signals.report._ROWS", 300)
    result = to.analyze([WALK[:1250], WALK[:0], WALK[1250:]], **QUICK)
    header, found = written(result, tmp_path)
    assert header == ["trajectory", "sample", "x", "label"]
    numbers = np.repeat([0, 2], [1250, 750]), np.r_[:1250, :750]
    assert_array_equal(found.astype(float), [*numbers, WALK, np.hstack(result.clustering.labels)])


def test_a_clock_that_starts_again_begins_a_trajectory_and_a_hole_does_not(tmp_path):
    times = np.r_[:500, 600:1100, :1000] / 10
    result = to.analyze(to.Signal(WALK, ("label",), times, (500, 1000)), **QUICK)
    header, found = written(result, tmp_path)
    assert header == ["trajectory", "time", "label (value)", "label"]
    assert_array_equal(found[:2].astype(float), [np.repeat([0, 1], 1000), times])


def test_each_axis_has_a_column(tmp_path):
    x = np.column_stack([WALK, WALK[::-1]])
    result = to.analyze(x, basis=to.Gaussians(5) * to.Gaussians(3), rank=3, clusters=2)
    header, found = written(result, tmp_path)
    assert header == ["sample", "x1", "x2", "label"]
    assert_array_equal(found[1:3].astype(float), x.T)


def test_a_loaded_result_says_that_its_rows_are_thinned(tmp_path, result, page):
    trace = findings_of(result).trace
    thin = replace(trace, times=trace.times[::4], values=trace.values[::4])
    loaded = changed(load(page.with_name("model.npz")), trace=thin)
    path = to.report(loaded, str(tmp_path / "my run.html"))
    assert set(os.listdir(tmp_path)) == {path.name, "my run-model.npz", "my run-labels.csv"}
    assert "a thinned sample of 500 rows" in Page(path).text and "thinned" not in Page(page).text
    assert_array_equal(table(tmp_path / "my run-labels.csv")[1][1].astype(float), WALK[::4])


def test_bad_arguments_write_nothing(result, tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(to.TransferOpsError, match="Cannot make the folder"):
        to.report(result, tmp_path / "taken")
    with pytest.raises(to.InputError, match="result of analyze"):
        to.report(result.decomposition, tmp_path / "out")
    with pytest.raises(to.InputError, match="file or a folder"):
        to.report(result, "")
    assert os.listdir(tmp_path) == ["taken"] and (tmp_path / "taken").read_text() == "mine"


def test_chromium_shows_the_figures(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if browser is None:
        pytest.skip("there is no Chromium on the PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1100,1400"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    options = [*flags.split(), f"user-data-dir={tmp_path}", f"screenshot={tmp_path / 'page.png'}"]
    command = [browser, *(f"--{option}" for option in options), page.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    # Only the figures hold this green, which is the third cluster's.
    distance = np.abs(imread(tmp_path / "page.png")[..., :3] - [0, 0.62, 0.45]).max(axis=-1)
    assert np.sum(distance < 0.1) > 1000


@pytest.mark.parametrize("name", ["labels.csv", "model.npz", "report.html"])
def test_a_file_that_cannot_be_replaced_leaves_all_as_they_were(name, tmp_path, monkeypatch):
    graph = to.analyze_graph(to.Graphon(0.5).sample_graph(30, rng=0))
    for old in "labels.csv", "model.npz", "report.html":
        (tmp_path / old).write_text("old")

    def replace(source, target, replace=os.replace):
        if os.path.basename(target) == name:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(OSError, match=f"{name}.*open in another program"):
        to.report(graph, tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"] * 3


def test_a_full_disk_is_reported_with_the_name_that_the_user_knows(tmp_path, monkeypatch):
    def fsync(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=r"Cannot write .*labels\.csv: No space left"):
        to.report(to.analyze_graph(to.Graphon(0.5).sample_graph(30, rng=0)), tmp_path)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("name", ["labels.csv", "report.html", "overview.png", "model.npz"])
def test_ctrl_c_among_the_renames_leaves_all_old_or_all_new(name, after, tmp_path, monkeypatch):
    steps = [to.Graphon.blocks([[9, 1], [1, 9]])] * 2
    for old in "labels.csv", "model.npz", "overview.png":  # the page is new
        (tmp_path / old).write_text("old")

    def interrupted(source, target, replace=os.replace):
        is_due = os.path.basename(target) == name
        if after or not is_due:
            replace(source, target)
        if is_due:
            monkeypatch.undo()
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        to.report(to.SpatioTemporal(to.Evolution(steps)).cluster(), tmp_path)
    are_old = [file.read_bytes() == b"old" for file in tmp_path.iterdir()]
    assert are_old == ([False] * 4 if after and name == "model.npz" else [True] * 3)


def test_threads_write_the_same_report_and_no_other_thread_notices(result, page, tmp_path):
    rc, finished = matplotlib.rcParams, threading.Event()

    def look():
        return rc["font.size"], rc["svg.fonttype"], rc["axes.facecolor"]

    def watch():
        seen = set()
        while not finished.wait(0.01):
            seen.add(look())
        return seen

    with matplotlib.rc_context({"font.size": 23, "axes.facecolor": "red"}):
        before, filters, own = rc.copy(), list(warnings.filters), look()
        with ThreadPoolExecutor(4) as pool:
            watching = pool.submit(watch)
            try:
                pages = list(pool.map(lambda name: to.report(result, tmp_path / name), "abc"))
            finally:
                finished.set()
        assert watching.result() == {own}
        assert dict.__eq__(rc, before) and type(rc) is matplotlib.RcParams  # the backend too
        assert warnings.filters == filters
    for name in "report.html", "overview.png":
        found = {each.with_name(name).read_bytes() for each in pages}
        assert len(found | {page.with_name(name).read_bytes()}) == 1
