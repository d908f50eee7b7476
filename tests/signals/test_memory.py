"""Noisy views of slower states: their number, timescales, labels and forecasts."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import transferops as to
from tests.known_signals import agreement, autoregression, chain, noise, two_states

N = 60_000
STATES = two_states(0.01, 0.02, N, seed=11)
TIMESCALE = -1 / np.log(0.97)
NOISY = 1.5 * STATES + noise(N, 11)
RNG = np.random.default_rng(11)


@pytest.fixture(scope="module")
def result():
    return to.analyze(NOISY)


def exact_filter(x):
    """Return the log-density of each sample given its past, and the last belief."""
    matrix, belief, logs = np.array([[0.99, 0.01], [0.02, 0.98]]), np.array([2, 1]) / 3, []
    for densities in norm.pdf(x[:, None], [0, 1.5]):
        belief = belief @ matrix * densities
        logs.append(np.log(belief.sum()))
        belief /= belief.sum()
    return np.array(logs), belief


def test_the_states_behind_the_noise_are_found(result):
    clustering, intervals = result.clustering, result.confidence_intervals(0.99)
    assert result.is_markov is False and clustering.n_clusters == 2 and not result.warnings
    assert intervals.timescales[1, 0] < TIMESCALE < intervals.timescales[1, 1] < 1.6 * TIMESCALE
    low, high = np.moveaxis(intervals.transition_matrix, -1, 0)
    truth = [[0.99, 0.01], [0.02, 0.98]]
    assert (low < truth).all() and (high > truth).all() and (high - low < 0.01).all()
    np.testing.assert_allclose(clustering.dwell_times, [100, 50], rtol=0.15)
    np.testing.assert_allclose(clustering.populations, [2 / 3, 1 / 3], atol=0.04)
    assert np.mean(clustering.labels == STATES) > 0.97
    # The best guess from one sample changes where the two weighted densities cross.
    assert clustering.boundaries == pytest.approx([0.75 + np.log(2) / 1.5], abs=0.12)


def test_the_decomposition_still_describes_single_steps(result):
    with pytest.warns(to.TransferOpsWarning, match="has memory"):
        plain = to.analyze(NOISY, memory=False)
    np.testing.assert_array_equal(plain.decomposition.values, result.decomposition.values)
    np.testing.assert_array_equal(plain.timescales, plain.decomposition.timescales)
    assert plain.is_markov is False and plain.timescales[1] < 2
    assert "memory=True" in to.analyze(NOISY, basis=to.Gaussians(10)).warnings[0]
    with pytest.warns(to.TransferOpsWarning, match="passage times"):
        result.kernel.mean_first_passage_time(to.Interval(1.5, 9))


def test_a_markov_signal_has_one_view():
    x = to.examples.triple_peak().kernel.walk(20_000, rng=4)
    found = to.analyze(x)
    assert found.is_markov is True
    np.testing.assert_array_equal(found.timescales, found.decomposition.timescales)
    np.testing.assert_array_equal(found.clustering.decode(x), found.clustering.predict(x))
    assert found.score(x) == pytest.approx(found.kernel.log_likelihood(x))
    assert found.forecast(x[:9], 3).mean == pytest.approx(found.kernel.forecast(x[8], 3).mean)
    forced = to.analyze(x, memory=True)
    assert forced.timescales[1] == pytest.approx(found.timescales[1], rel=0.1)
    assert agreement(forced.clustering.labels, found.clustering.labels) > 0.99


@pytest.mark.parametrize(
    ("x", "least"),
    [
        (2 * STATES + RNG.standard_t(2, N), 0.97),
        (np.exp(1.5 * STATES + noise(N)), 0.97),
        ((1 + STATES) * noise(N), 0.94),
        (RNG.poisson(2 + 3 * STATES), 0.97),
        (STATES ^ (RNG.random(N) < 0.2), 0.96),
        (2.5 * STATES + autoregression([0.6], N), 0.97),
        (STATES[:, None] + noise((N, 2)), 0.97),
    ],
    ids=["student", "lognormal", "volatility", "counts", "flipped bits", "coloured", "plane"],
)
def test_the_law_of_the_noise_does_not_matter(x, least):
    found = to.analyze(x)
    assert found.is_markov is False and found.clustering.n_clusters == 2
    assert found.timescales[1] == pytest.approx(TIMESCALE, rel=0.2)
    assert agreement(found.clustering.labels, STATES) > least


def test_hidden_states_may_form_a_cycle():
    matrix = 0.98 * np.eye(3) + 0.02 * np.roll(np.eye(3), 1, axis=1)
    states = chain(matrix, N, seed=3)
    found = to.analyze(2 * states + noise(N))
    assert not found.reversible
    np.testing.assert_allclose(found.clustering.transition_matrix, matrix, atol=0.004)


def test_a_noisy_continuous_process_has_one_state_and_candidate_splits():
    found = to.analyze(autoregression([0.98], N) + noise(N))
    assert found.clustering.n_clusters == 1 and "no distinct states" in found.warnings[0]
    assert found.timescales[1] == pytest.approx(-1 / np.log(0.98), rel=0.2)
    halves, thirds = found.to_dict()["candidate_splits"]
    assert halves["boundaries"] == pytest.approx([0], abs=0.3) and len(thirds["dwell_times"]) == 3
    assert "Candidate splits" in repr(found)


def test_a_low_barrier_counts_but_free_diffusion_does_not():
    steps = 0.04 * noise(20_000)
    assert to.analyze(np.abs((np.cumsum(steps) + 1) % 2 - 1)).clustering.n_clusters == 1
    x = [0.0]
    for step in steps:  # the barrier at 1/2 is 1.6 kT
        moved = x[-1] + step - 0.004 * np.sin(2 * np.pi * x[-1])
        x.append(abs((moved + 1) % 2 - 1))
    assert to.analyze(x).clustering.boundaries == pytest.approx([0.5], abs=0.06)


def test_new_signals_are_decoded_with_their_neighbours(result):
    states = two_states(0.01, 0.02, 5000, seed=5)
    x = 1.5 * states + noise(5000, 5)
    x[100] = np.nan
    labels = result.clustering.decode(x)
    assert labels[100] == -1
    assert np.mean(labels == states) > 0.96 > 0.85 > np.mean(result.clustering.predict(x) == states)
    newest_first = pd.Series(x, pd.date_range("2020", periods=5000, freq="s"))[::-1]
    np.testing.assert_array_equal(result.clustering.decode(newest_first), labels[::-1])
    assert list(map(len, result.clustering.decode([x[:7], x[7:30]]))) == [7, 23]


def test_scores_and_forecasts_are_near_those_of_the_true_model(result):
    x = 1.5 * two_states(0.01, 0.02, 5000, seed=6) + noise(5000, 6)
    assert result.score(x) == pytest.approx(exact_filter(x)[0][1:].mean(), abs=0.01)
    for end in (300, 1100, 2900):
        belief = exact_filter(x[:end])[1][1]
        for steps in (1, 30):
            truth = 1.5 * (1 / 3 + (belief - 1 / 3) * 0.97**steps)
            assert result.forecast(x[:end], steps).mean == pytest.approx(truth, abs=0.15)


def test_a_simulation_keeps_the_memory(result):
    x = result.simulate(100_000, rng=0)
    assert x.shape == (100_001,) and result.simulate(3, rng=1, start=0.25)[0] == 0.25
    assert (x.mean(), x.var()) == pytest.approx((NOISY.mean(), NOISY.var()), abs=0.08)
    assert np.corrcoef(x[:-30], x[30:])[0, 1] == pytest.approx(0.97**30 / 3, abs=0.03)


def test_units_the_lag_and_lazy_arrays_change_nothing(result):
    for x, options in [(1e6 - 1e-3 * NOISY, {}), (dask.array.from_array(NOISY, 25_000), {})]:
        other = to.analyze(x, **options)
        assert other.timescales[1] == pytest.approx(result.timescales[1], rel=0.02)
        assert agreement(np.asarray(other.clustering.labels), result.clustering.labels) > 0.995
    lagged = to.analyze(NOISY, lag=5)
    assert lagged.timescales[1] == pytest.approx(result.timescales[1], rel=0.05)
    expected = np.linalg.matrix_power(result.clustering.transition_matrix, 5)
    np.testing.assert_allclose(lagged.clustering.transition_matrix, expected, atol=0.005)
    assert lagged.simulate(10, rng=0).shape == (11,)
    assert pickle.loads(pickle.dumps(result)).score(NOISY[:99]) == result.score(NOISY[:99])


def test_separate_pairs_cannot_be_tested():
    pairs = to.Trajectories.from_pairs(NOISY[:5000], NOISY[1:5001])
    assert to.analyze(pairs).is_markov is None
    with pytest.raises(to.UnavailableError, match="samples in order"):
        to.analyze(pairs, memory=True)


def test_the_summary_opens_with_the_finding_in_the_unit_of_time():
    found = to.analyze(NOISY, dt="2 ms")
    assert (found.time_step, found.time_unit) == (2, "ms")
    first, states, slowest = repr(found).splitlines()[:3]
    assert first == "Finding" and "2 hidden states" in states
    assert f"{2 * found.timescales[1]:.3g} ms" in slowest
    assert to.plot.signal(found).get_xlabel() == "time (ms)"
    assert to.plot.implied_timescales(found).get_xlabel() == "lag (ms)"


@pytest.mark.parametrize("d", [6, 60])
def test_slow_coordinates_are_found_among_many_columns(d):
    n = 15_000
    a, b = two_states(0.02, 0.02, n, seed=1), two_states(0.04, 0.04, n, seed=2)
    x = autoregression([0.5], (n, d))
    x[:, [1, 4]] = 2 * np.column_stack([a, b]) + 0.15 * noise((n, 2))
    found = to.analyze(pd.DataFrame(x, columns=[f"c{i}" for i in range(d)]))
    assert found.clustering.n_clusters == 4
    assert agreement(found.clustering.labels, 2 * a + b) > 0.995
    np.testing.assert_allclose(found.timescales[1:3], -1 / np.log([0.96, 0.92]), rtol=0.15)
    assert np.abs(found.slow_correlations).argmax(axis=1).tolist() == [1, 4]
    assert "c1 (" in found.choices[0] and "VAR(1)" in repr(found)
    assert found.log_likelihood > found.ar1_log_likelihood + 1
    walk = found.simulate(5000, rng=0)
    assert np.mean(np.abs(walk[:, 1] - 1) < 0.4) < 0.02  # it keeps out of the gap
    assert np.corrcoef(walk[:-1, 0], walk[1:, 0])[0, 1] == pytest.approx(0.5, abs=0.05)


def test_the_baseline_is_a_full_vector_autoregression():
    x = noise((8000, 2))
    x[1:, 1] += 2 * x[:-1, 0]  # an AR(1) for each axis would lose log(5) / 2 nats
    found = to.analyze(x)
    assert found.ar1_log_likelihood == pytest.approx(-np.log(2 * np.pi * np.e), abs=0.06)
    assert found.log_likelihood == pytest.approx(found.ar1_log_likelihood, abs=0.02)
