"""What breaks the model of a stationary Markov chain is named."""

import re

import numpy as np
import pandas as pd
import pytest

import transferops as to
from tests.known_signals import autoregression, chain, noise, two_states


def said(result, words):
    return next((warning for warning in result.warnings if words in warning), None)


def test_a_trend():
    result = to.analyze(0.01 * np.arange(2000) + noise(2000))
    assert "has a trend" in repr(result).split("\n\n")[0] and result.clustering.n_clusters == 1


@pytest.mark.parametrize(("n", "period"), [(1461, 365), (400, 12), (20_000, 24), (5000, 2.5)])
def test_a_season_with_its_period(n, period):
    x = 3 * np.sin(2 * np.pi * np.arange(n) / period) + autoregression([0.5], n)
    result = to.analyze(pd.Series(x, pd.date_range("1990", periods=n)))
    found = re.search(r"period of ([\d.]+) days", said(result, "season"))
    assert float(found[1]) == pytest.approx(period, rel=0.03) and result.clustering.n_clusters == 1


def test_a_damped_oscillation():
    result = to.analyze(autoregression([1.9 * np.cos(np.pi / 10), -(0.95**2)], 20_000))
    found = re.search(r"period of ([\d.]+)", said(result, "oscillation"))
    assert float(found[1]) == pytest.approx(20, rel=0.1)
    assert result.timescales[1] == pytest.approx(-1 / np.log(0.95), rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_stationary_signal_with_missing_weekends_gets_no_warning(seed):
    x = autoregression([0.95], 7000, seed)
    x[np.arange(7000) % 7 > 4] = np.nan
    assert not to.analyze(x).warnings


def test_negative_and_complex_values_are_printed():
    alternating = to.analyze(two_states(0.9, 0.9, 3000) + 0.1 * noise(3000))
    assert re.search(r"-0\.(7[89]|8[012])\d shows that the signal alternates", repr(alternating))
    matrix = 0.9 * np.roll(np.eye(4), 1, axis=1) + 0.1 / 4
    found = re.search(r"a cycle with a period of (\S+)", repr(to.analyze(chain(matrix, 9000))))
    assert float(found[1]) == pytest.approx(4, abs=0.05)


def test_parts_that_no_step_joins():
    x = to.examples.triple_peak().kernel.walk(5000, rng=0)
    result = to.analyze([x / 2, 0.5 + x / 2])
    assert result.timescales[1] == np.inf and said(result, "No step joins")


def test_an_outlier_is_named_and_does_no_harm(tmp_path):
    clean = to.examples.triple_peak().kernel.walk(20_000, rng=0)
    x = clean.copy()
    x[1000] = -999
    result, expected = to.analyze(x), to.analyze(clean)
    assert "-999 at sample 1000" in said(result, "outlier") and x[1000] == -999
    for ask in (
        lambda r: r.kernel.forecast(0.2).mean,
        lambda r: r.kernel.forecast(0.2).std,
        lambda r: r.clustering.representatives,
        lambda r: r.ar1_log_likelihood,
    ):
        np.testing.assert_allclose(ask(result), ask(expected), atol=0.005)
    to.report(result, tmp_path)
    assert pd.read_csv(tmp_path / "labels.csv").iloc[1000].tolist() == [1000, -999, -1]


def test_short_runs_out_of_equilibrium_are_reweighted():
    runs = [4 * two_states(0.02, 0.08, 6, i, 1) + 0.3 * noise(6, i) for i in range(2000)]
    result = to.analyze(runs)
    assert result.reversible and said(result, "out of equilibrium")
    assert result.timescales[1] == pytest.approx(-1 / np.log(0.9), rel=0.12)
    peaks = np.array([0.8, 0.2]) / (0.3 * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(result.kernel.invariant_density([0, 4]), peaks, atol=0.09)


def test_an_eigenvalue_above_one_warns():
    with pytest.warns(to.TransferOpsWarning, match="not stationary"):
        found = to.Koopman(to.Trajectories([0.1, 0.2, 0.4, 0.8])).galerkin(to.Monomials(2)).eig()
    np.testing.assert_allclose(found.values, [2, 1])


def test_what_is_dropped_or_only_noise_is_said():
    result = to.analyze([noise(3000), noise(2)], lag=2)
    assert "1 of the 2 trajectories is too short" in repr(result)
    found = result.implied_timescales()
    assert found.is_noise.all() and "noise" in repr(found)


def test_predict_takes_what_was_fitted():
    x = to.examples.lemon_slice(1500, rng=0)
    frame = pd.DataFrame(x).astype("Float64")
    frame.iloc[3, 0] = pd.NA
    clustering = to.analyze(frame, clusters=2, memory=False).clustering
    np.testing.assert_array_equal(clustering.predict(frame), clustering.labels)
    assert list(map(len, clustering.predict([x[:200], x[:100]]))) == [200, 100]
