"""Codes, counts, binary data and point masses."""

import numpy as np
import pandas as pd
import pytest

import transferops as to
from tests.known_signals import agreement, autoregression, chain, two_states
from transferops.data.trajectories import dataset_of
from transferops.signals.discrete import find_values

BLOCK = two_states(0.05, 0.05, 5000)
INDEX = BLOCK + 2 * np.random.default_rng(1).integers(2, size=5000)
WORDS = np.array(["dry", "=wet", "fog", "snow, heavy"])[INDEX]
CODES = np.array([1, 2, 3, 1000])[INDEX]


def test_binary_data_stays_binary():
    kernel = to.analyze(two_states(0.01, 0.02, 100_000)).kernel
    assert kernel.mean_first_passage_time(to.Interval(0.5, 1))(0) == pytest.approx(100, rel=0.1)
    assert kernel.forecast(0).mean == pytest.approx(0.01, rel=0.1)
    assert set(kernel.walk(5000, rng=0)) == {0, 1}


def test_rain_keeps_its_dry_days_and_its_mean():
    amounts = 0.1 + np.random.default_rng(1).gamma(0.7, 8, 36_500)
    rain = (two_states(0.2, 0.4, 36_500) * amounts).round(1)
    result = to.analyze(rain)
    for walk in (result.simulate(200_000, rng=0), result.kernel.walk(200_000, rng=1)):
        assert walk.mean() == pytest.approx(rain.mean(), rel=0.04)
        assert np.mean(walk == 0) == pytest.approx(np.mean(rain == 0), abs=0.01)
    tomorrow = result.forecast([0.0])
    assert tomorrow.mean == pytest.approx(rain[1:][rain[:-1] == 0].mean(), rel=0.03)
    assert tomorrow.quantile(0.75) == 0 < tomorrow.quantile(0.85)


@pytest.mark.parametrize(
    "x",
    [CODES, WORDS, WORDS.tolist(), CODES.astype(str), *map(pd.Categorical, (WORDS, CODES))],
    ids=["integers", "strings", "list", "digits", "categorical", "numeric categorical"],
)
def test_codes_in_any_form(x, tmp_path):
    result = to.analyze(x)
    assert result.decomposition.values[1] == pytest.approx(0.9, abs=0.02)
    assert agreement(result.clustering.labels, BLOCK) == 1
    np.testing.assert_array_equal(result.clustering.decode(x), result.clustering.labels)
    assert set(map(str, result.simulate(500, rng=0))) <= {
        *map(str, x),
        "1.0",
        "2.0",
        "3.0",
        "1000.0",
    }
    entropy = -0.95 * np.log(0.95 / 2) - 0.05 * np.log(0.05 / 2)
    assert result.score(x) == pytest.approx(-entropy, abs=0.02)
    assert result.forecast(x[:9])(x[8]) == pytest.approx(0.95 / 2, abs=0.04)
    to.report(result, tmp_path)
    table = pd.read_csv(tmp_path / "labels.csv")
    np.testing.assert_array_equal(table["label"], result.clustering.labels)
    assert table["x"].nunique() == 4 and "=wet" not in set(table["x"])
    assert to.load(tmp_path / "model.npz").to_dict() == result.to_dict()


def test_many_codes_in_no_order():
    block = np.random.default_rng(0).permutation(90) % 3
    weights = np.where(block[:, None] == block, 1, 0.01)
    codes = chain(weights / weights.sum(axis=1, keepdims=True), 30_000)
    result = to.analyze(codes)
    assert "codes in no order" in result.choices[0]
    assert agreement(result.clustering.labels, block[codes]) == 1
    assert result.timescales[1] == pytest.approx(-1 / np.log(0.99 / 1.02), rel=0.12)


@pytest.mark.parametrize("n", [400, 20_000])
def test_rounded_measurements_are_no_codes(n):
    result = to.analyze((8 * autoregression([0.8], n)).round())
    assert "no order" not in " ".join(result.choices) and result.clustering.n_clusters == 1
    assert result.decomposition.values[1] == pytest.approx(0.8, abs=2 / np.sqrt(n))


@pytest.mark.parametrize("seed", range(20))
def test_small_counts_keep_their_order(seed):
    rng = np.random.default_rng(seed)
    state = np.cumsum(rng.random(50_000) < 0.01) % 2
    counts = rng.poisson(np.array([2, 5])[state])
    assert "whole numbers" in find_values(dataset_of(to.Trajectories(counts)), None)[1]


def test_the_choice_can_be_given():
    assert not any("Values" in c for c in to.analyze(BLOCK, discrete=False, memory=True).choices)
    x = autoregression([0.8], 600).round(1)
    assert set(to.analyze(x, discrete=True).simulate(999, rng=0)) <= set(x)
    with pytest.raises(to.InputError, match="one column"):
        to.analyze(np.column_stack([BLOCK, INDEX]), discrete=True)
