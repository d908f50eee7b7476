"""How often `analyze`, `save` and the labels compute a Dask array, and that nothing is lost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from transferops.data import source
from transferops.io.labels import write_labels
from transferops.recordings import inputs, pairs, sequences
from transferops.runtime.progress import Progress
from transferops.signals import completion
from transferops.signals.result import findings_of
from transferops.spectral.clustering import clusters_of
from transferops.spectral.decompositions import system_of

da = pytest.importorskip("dask.array")

LENGTH, CHUNK = 30_000, 4_100


class Counted:
    """Makes Dask arrays, and counts how often the samples in them are computed."""

    def __init__(self):
        self.computed, self.total = [], 0

    def __call__(self, x):
        if isinstance(x, list):
            return [self(each) for each in x]

        def noted(chunk):
            self.computed.append(len(chunk))
            return chunk

        self.total += len(x)
        return da.from_array(x, (CHUNK, *x.shape[1:])).map_blocks(
            noted, meta=x[:0], name=f"n{id(x)}"
        )

    def passes(self):
        """Return the passes since the last call."""
        done, self.computed[:] = sum(self.computed), []
        return done / self.total


@pytest.fixture
def long_signals(monkeypatch):
    """Let short signals stand for those that cannot be held."""
    monkeypatch.setattr(source, "MOST_NUMBERS", 0)
    monkeypatch.setattr(inputs, "_COPIED", 0)
    monkeypatch.setattr(inputs, "SHORT", 0)
    monkeypatch.setattr(sequences, "MOST_ROWS", 16_000)
    monkeypatch.setattr(pairs, "_WINDOW_NUMBERS", 7_000)
    monkeypatch.setattr(pairs, "_BATCH_NUMBERS", 6_000)


def peaks(seed=0):
    return to.examples.triple_peak().kernel.walk(LENGTH - 1, rng=seed)


def with_gaps():
    x = peaks()
    x[[0, CHUNK - 1, CHUNK, 9_000, *range(20_000, 21_000)]] = np.nan
    return x


def switching(rate, noise, columns):
    rng = np.random.default_rng(1)
    states = np.cumsum(rng.random(LENGTH) < rate) % 2
    return (states[:, None] + noise * rng.normal(size=(LENGTH, columns))).squeeze()


SIGNALS = {
    "line": (peaks, {}),
    "gaps": (with_gaps, {"lag": 3}),
    "runs": (lambda: np.split(peaks(), [9_000, 9_001, 9_006]), {}),
    "codes": (lambda: np.random.default_rng(0).permutation(90)[(90 * peaks()).astype(int)], {}),
    "basis": (peaks, {"basis": to.Gaussians(20, 0.05)}),
    "noise": (lambda: np.convolve(switching(0, 1, 1), [1, 0.5], "same"), {}),
    "memory": (lambda: switching(0.01, 0.7, 1), {}),
    "plane": (lambda: switching(0.05, 0.1, 2), {}),
    "many": (lambda: switching(0.05, 0.2, 6), {"reversible": False}),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_a_long_array_takes_three_passes_and_one_to_save(name, long_signals, tmp_path):
    (make, options), lazy = SIGNALS[name], Counted()
    x = make()
    found, expected = to.analyze(lazy(x), **options), to.analyze(x, **options)
    assert found.choices == expected.choices and found.notes == expected.notes
    assert found.to_dict()["finding"] == expected.to_dict()["finding"]
    assert lazy.passes() <= 3
    assert_allclose(found.decomposition.values, expected.decomposition.values, atol=1e-7)
    assert_allclose(
        findings_of(found).standard_errors.values,
        findings_of(expected).standard_errors.values,
        atol=1e-7,
    )
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert_array_equal(findings_of(found).trace.values, findings_of(expected).trace.values)

    to.save(found, tmp_path / "model.npz")
    labels = [
        np.hstack(each.clustering.labels if name == "runs" else [each.clustering.labels])
        for each in (found, expected)
    ]
    assert_array_equal(*labels)
    assert lazy.passes() == 1
    loaded = to.load(tmp_path / "model.npz")
    assert_allclose(loaded.implied_timescales().upper, expected.implied_timescales().upper, 1e-4)
    assert_allclose(loaded.vamp_score().scores, expected.vamp_score().scores, 1e-6)
    halves = (system_of(each.decomposition).clustering(2) for each in (loaded, expected))
    assert_allclose(*(each.transition_matrix for each in halves))


@pytest.mark.parametrize("name", ["gaps", "runs", "memory"])
def test_the_table_of_labels_and_saving_share_a_pass(name, long_signals, tmp_path):
    (make, options), lazy = SIGNALS[name], Counted()
    found, expected = (to.analyze(x, **options) for x in (lazy(make()), make()))
    lazy.passes()
    with (tmp_path / "lazy.csv").open("wb") as file:
        write_labels(found, file)
    to.save(found, tmp_path / "model.npz")
    assert lazy.passes() == 1
    with (tmp_path / "held.csv").open("wb") as file:
        write_labels(expected, file)
    assert (tmp_path / "lazy.csv").read_bytes() == (tmp_path / "held.csv").read_bytes()


def test_a_report_takes_one_pass(long_signals, tmp_path):
    pytest.importorskip("matplotlib")
    lazy = Counted()
    result = to.analyze(lazy(peaks()))
    lazy.passes()
    to.report(result, tmp_path)
    assert lazy.passes() == 1


def test_too_many_labels_are_not_kept(long_signals, monkeypatch):
    monkeypatch.setattr(completion, "MOST_LABELS", 100)
    lazy = Counted()
    result = to.analyze(lazy(peaks()))
    lazy.passes()
    completion.complete(findings_of(result))
    assert len(findings_of(result).available_checks()) == 3
    assert (lazy.passes(), clusters_of(result.clustering).known_labels) == (1, None)


def test_a_small_array_is_read_once_and_its_labels_stay_lazy(tmp_path):
    lazy, x = Counted(), peaks()
    result = to.analyze(lazy(x))
    to.save(result, tmp_path / "model.npz")
    assert_array_equal(result.clustering.labels.compute(), result.clustering.predict(x))
    assert lazy.passes() == 1


def test_an_infinite_sample_is_named(long_signals):
    x = peaks()
    x[12_345] = np.inf
    with pytest.raises(to.InputError, match="infinite at sample 12345"):
        to.analyze(Counted()(x))


def test_a_pass_over_a_dask_array_reports_its_progress(monkeypatch):
    shown = []
    monkeypatch.setattr(Progress, "show", lambda self, done: shown.append(done))
    to.Trajectories(Counted()(peaks()))
    assert len(shown) > 7 and shown == sorted(shown) and shown[-1] == LENGTH
