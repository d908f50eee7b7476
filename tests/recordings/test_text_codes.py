"""Signals of text and of categories."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import transferops as to
from transferops.data.trajectories import dataset_of
from transferops.recordings.inputs import as_trajectories
from transferops.spaces.domains import Categories, codes_of, names_at
from transferops.spaces.points import flatten

WORDS = ["rain", "dry", "dry", None, "snow", "rain", "dry"]
CODES = [1, 0, 0, np.nan, 2, 1, 0]
WEATHER = Categories(("dry", "rain", "snow"))


@pytest.mark.parametrize(
    "x",
    [
        WORDS,
        [word or np.nan for word in WORDS],
        np.array([word or "" for word in WORDS]),
        np.array(WORDS, dtype=object)[:, None],
        pd.Series(WORDS),
        pd.Series(WORDS, dtype="string"),
        pd.Series(WORDS, dtype="category"),
        pd.DataFrame({"sky": WORDS}, pd.date_range("2000", periods=7)).iloc[::-1],
        pd.Categorical(WORDS, ["dry", "hail", "rain", "snow"]),
        pl.Series(WORDS),
        pl.Series(WORDS, dtype=pl.Categorical),
        pl.DataFrame({"sky": pl.Series(WORDS, dtype=pl.Enum(["dry", "hail", "rain", "snow"]))}),
    ],
)
def test_text_is_a_signal_of_codes(x):
    data = to.Trajectories(x)
    assert data.domain == WEATHER and data.n_pairs == 4
    assert_array_equal(dataset_of(data).signal.values, CODES)
    assert_array_equal(as_trajectories(x, WEATHER)[0][0], CODES)
    assert_array_equal(flatten(WEATHER, dataset_of(data).signal)[0], CODES)
    assert_array_equal(np.sort(flatten(WEATHER, x)[0]), np.sort(CODES))


def test_the_domain():
    assert WEATHER != to.Interval(0, 2) != WEATHER != Categories("abc")
    assert {pickle.loads(pickle.dumps(WEATHER))} == {WEATHER} and (WEATHER.a, WEATHER.b) == (0, 2)
    assert codes_of(WEATHER, "snow") == codes_of(WEATHER, 2) == 2
    assert names_at(WEATHER, [0.2, np.nan, 2]).tolist() == ["dry", "", "snow"]
    with pytest.raises(to.InputError, match="'hail' is not among"):
        codes_of(WEATHER, ["dry", "hail"])


def test_names_that_are_numbers():
    values = [1000, 2, None, 2, 30, 1000]
    for x in pd.Categorical(values), [v and str(v) for v in values]:
        domain = to.Trajectories(x).domain
        assert domain.names == ("2", "30", "1000")
        assert_array_equal(codes_of(domain, x), [2, 0, np.nan, 0, 1, 2])
        assert_array_equal(as_trajectories(np.array([30.0, 2]), domain)[0][0], [1, 0])
    assert to.Trajectories(np.array(["1", "3", "1"], object)).domain == to.Interval(1, 3)
    signal = dataset_of(to.Trajectories(pd.Categorical(values), domain=(0, 1000))).signal
    assert_array_equal(signal.values, np.array(values, float))


def test_trajectories_share_their_codes():
    data = to.Trajectories([["snow", "rain"], np.array(["dry", "rain", "dry"])])
    assert data.domain == WEATHER
    assert_array_equal(dataset_of(data).signal.values, [2, 1, 0, 1, 0])
    own = pd.CategoricalDtype(["low", "mid", "high"])
    parts = [pd.Series(["high", "low"], dtype=own), pd.Series(["mid", "low"], dtype=own)]
    assert to.Trajectories(parts).domain.names == ("low", "mid", "high")
    assert to.Trajectories.from_pairs(["dry", "rain"], ["snow", "dry"]).domain == WEATHER


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (["a", "a", "a"], {}, "constant, always 'a'"),
        (["a.csv", "b.csv"], {}, "read_signal"),
        (pd.Series(["1.5", "2.5", "T", "1.5"]), {}, "only numbers"),
        (pd.DataFrame({"sky": WORDS, "x": range(7)}), {}, "single column"),
        ([WORDS, np.arange(5.0)], {}, "codes and others hold numbers"),
        (WORDS, {"domain": (0, 2)}, "holds numbers"),
    ],
)
def test_what_is_not_a_signal_of_codes(x, options, cause):
    with pytest.raises(to.InputError, match=cause):
        to.Trajectories(x, **options)


def test_codes_in_files(tmp_path):
    file, stages = tmp_path / "a.csv", ["W", "W", "1", "M", "", "2", "1", "W"]
    days = pd.date_range("2000", periods=8, name="date")
    frame = pd.DataFrame({"sky": [*WORDS, "dry"], "stage": stages, "x": np.arange(8) / 7}, days)
    for write in frame.to_csv, frame.to_parquet, frame[["sky"]].reset_index(drop=True).to_csv:
        write(file)
        signal = to.read_signal(file, "sky")
        assert signal.categories == WEATHER.names
        assert_array_equal(signal.values, [*CODES, 0])
    frame.to_csv(file)
    with pytest.raises(to.InputError, match="not a number"):
        to.read_signal(file, "stage")
    with pytest.raises(to.InputError, match="cannot be combined"):
        to.read_signal(file, ["sky", "x"])
    assert np.asarray(to.read_signal(file, "stage", codes=True)).tolist() == stages
    for header in [], ["stage"]:
        file.write_text("\n".join([*header, *stages]))
        assert np.asarray(to.read_signal(file, codes=True)).tolist() == stages
    file.write_text("sky\n" + "light rain\ndry\n" * 4)
    assert to.read_signal(file, "sky").categories == ("dry", "light rain")


def test_nullable_points():
    frame = pd.DataFrame({"a": [1, None], "b": [0.5, 0.25]}).convert_dtypes()
    unit = to.Interval(0, 1)
    assert_array_equal(flatten(unit * unit, frame)[0], [[1, 0.5], [np.nan, 0.25]])
    assert_array_equal(flatten(unit, pd.array([True, None]))[0], [1, np.nan])
