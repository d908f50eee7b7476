"""A time index counts as a time column does; steps, units and groups."""

import datetime

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import transferops as to
from transferops.data.trajectories import dataset_of
from transferops.errors import FormatError, TransferOpsWarning
from transferops.recordings.inputs import as_signal, as_trajectories
from transferops.recordings.signal import in_callers_order
from transferops.recordings.time.units import parse_step, unit_in, with_unit

N = 200
X = np.random.default_rng(0).normal(size=N).round(6)
HOURS = pd.date_range("2000", periods=N, freq="h")
KEPT = np.sort(np.random.default_rng(1).permutation(N)[:150])
SHUFFLED = np.random.default_rng(2).permutation(KEPT)
PAIRS = np.count_nonzero(np.diff(KEPT) == 1)


def signal_of(x, **options):
    return dataset_of(to.Trajectories(x, **options)).signal


def step_of(signal):
    return signal.time_step, signal.time_unit


@pytest.mark.parametrize("rows", [KEPT, KEPT[::-1], SHUFFLED])
@pytest.mark.parametrize(
    ("index", "step"),
    [
        (HOURS, (1, "hour")),
        (HOURS.as_unit("s"), (1, "hour")),
        (pd.date_range("2021-03-25", periods=N, freq="h", tz="Europe/Berlin"), (1, "hour")),
        (pd.date_range("2021-01-01", periods=N, freq="D", tz="Europe/Berlin"), (1, "day")),
        (pd.date_range("2000", periods=N, freq="10min"), (10, "minute")),
        (pd.date_range("2000", periods=N, freq="2ms"), (2, "ms")),
        (pd.date_range("2000", periods=N, freq="ME"), (1, "month")),
        (pd.Index(pd.date_range("2000", periods=N).date), (1, "day")),
        (pd.Index(pd.date_range("2000", periods=N).strftime("%Y-%m-%d"), name="date"), (1, "day")),
        (
            pd.Index(map(int, pd.date_range("2000", periods=N).strftime("%Y%m%d")), name="date"),
            (1, "day"),
        ),
        (pd.period_range("2000", periods=N, freq="Q"), (3, "month")),
        (pd.period_range("1800", periods=N, freq="Y"), (1, "year")),
        (pd.timedelta_range(0, periods=N, freq="5ms"), (5, "ms")),
        (pd.Index(0.2 * np.arange(N), name="t (s)"), (0.2, "s")),
        (pd.Index(10 * np.arange(N), name="time"), (10, None)),
    ],
)
def test_an_index_gives_order_holes_and_step(index, step, rows):
    series = pd.Series(X, index).iloc[rows]
    data = to.Trajectories(series)
    signal = dataset_of(data).signal
    assert_array_equal(signal.values, X[KEPT])
    assert data.n_pairs == PAIRS and step_of(signal) == step
    assert type(signal.times) is np.ndarray and signal.times.dtype.kind in "Mf"
    assert_array_equal(in_callers_order(signal, KEPT), rows)


def test_an_index_and_a_file_agree(tmp_path):
    days = pd.bdate_range("2020", periods=N, name="date")
    series = pd.Series(X, days, name="level").iloc[np.r_[:50, 49:90, 120:N]].iloc[::-1]
    series.to_csv(tmp_path / "a.csv")
    with pytest.warns(TransferOpsWarning, match="1 repeated timestamp"):
        read = to.read_signal(tmp_path / "a.csv")
    with pytest.warns(TransferOpsWarning, match="1 repeated timestamp") as caught:
        given = signal_of(series)
    assert len(caught) == 1
    assert_array_equal(read.values, given.values)
    assert read.breaks == given.breaks == (50, 91) and read.names == given.names
    assert step_of(read) == step_of(given) == (1, "trading day")
    assert [note.replace("the file", "the series") for note in read.notes[1:]] == list(given.notes)


def test_other_input_is_left_alone():
    for x in X, [X, X], list(X), pd.Series(X), pd.Series(X, np.arange(N)[::-1]), xr.DataArray(X):
        assert as_signal(x) is x


def test_rows_without_a_time():
    index = HOURS.where(np.arange(N) != 7)
    with pytest.raises(to.InputError, match="row 7 has a value but no time"):
        to.Trajectories(pd.Series(X, index))
    signal = signal_of(pd.Series(X, index).where(index.notna()))
    assert signal.breaks == (7,)
    assert in_callers_order(signal, np.arange(N - 1)).tolist() == [*range(7), -1, *range(7, N - 1)]


def test_a_list_is_joined_and_weights_follow_their_rows():
    first, second = pd.Series(X, HOURS).iloc[SHUFFLED], pd.Series(X, HOURS).iloc[::-1]
    data = dataset_of(to.Trajectories([first, second], weights=[first.abs(), 2.0]))
    assert list(data.lengths) == [150, N] and data.signal.given_lengths == (150, N)
    assert sum("Time is from" in note for note in data.signal.notes) == 1
    assert step_of(data.signal) == (1, "hour")
    assert_array_equal(in_callers_order(data.signal, data.signal.values), np.r_[first, second])
    assert_array_equal(data.recordings[0].weights, np.r_[np.abs(X[KEPT]), np.full(N, 2)])
    with pytest.raises(to.InputError, match="one weight for each sample"):
        to.Trajectories(first, weights=np.ones(149))
    assert step_of(signal_of([second, X, second[:0]])) == (None, None)


def test_different_steps_are_reported_once():
    daily = pd.Series(X, pd.date_range("2000", periods=N))
    with pytest.warns(TransferOpsWarning, match="different steps") as caught:
        data = to.Trajectories([pd.Series(X, HOURS), daily])
    assert len(caught) == 1 and data.n_pairs == 2 * (N - 1)
    assert step_of(dataset_of(data).signal) == (None, None)


def test_xarray_in_either_order_and_lazily():
    coords = {"site": ["a", "b"], "t": ("t", 0.5 * np.arange(N), {"units": "picoseconds"})}
    array = xr.DataArray(np.stack([X, X**2]), coords, ("site", "t")).isel(t=SHUFFLED)
    for x in array, array.T, array.expand_dims("level"):
        signal = signal_of(x)
        assert_array_equal(signal.values, np.c_[X, X**2][KEPT])
        assert signal.names == ("a", "b") and step_of(signal) == (0.5, "ps")
    assert to.Trajectories(array, domain=to.Interval(-9, 20)).n_pairs == 2 * PAIRS

    def refuse(*_, **__):
        raise AssertionError("computed")

    lazy = array.chunk(t=40)
    with dask.config.set(scheduler=refuse):
        as_trajectories(lazy, None)
    for x in lazy, lazy.sel(site="a").drop_vars("t"):
        data = dataset_of(to.Trajectories(x))
        labels = data.labels(lambda each: each.states.reshape(len(each.states), -1)[:, 0] > 0)
        assert isinstance(labels, da.Array)
        assert_array_equal(labels.compute(), X[SHUFFLED] > 0)


def test_log_likelihood_follows_the_index():
    kernel = to.examples.triple_peak().kernel
    x = np.random.default_rng(3).uniform(size=N)
    expected = kernel.log_likelihood(np.where(np.isin(np.arange(N), KEPT), x, np.nan))
    assert kernel.log_likelihood(pd.Series(x, HOURS).iloc[SHUFFLED]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (HOURS, (1, "hour")),
        (list(HOURS), (1, "hour")),
        (list(HOURS.astype(str)), (1, "hour")),
        (HOURS - HOURS[0], (1, "hour")),
        (list(range(3 * N, 0, -3)), (3, None)),
        (np.cumsum(np.exp(2 * X)), (None, None)),
    ],
)
def test_a_signal_made_by_hand(times, step):
    signal = signal_of(to.Signal(X, ("x",), times))
    assert type(signal.times) is np.ndarray and signal.times.dtype.kind in "Mf"
    assert step_of(signal) == step
    assert_array_equal(signal.values, X)


def test_a_signal_made_by_hand_has_the_step_that_an_index_gives():
    times, values = np.array([0.0, 0, 2, 2, 4]), X[:5]
    with pytest.warns(TransferOpsWarning, match="2 repeated"):
        indexed = signal_of(pd.Series(values, pd.Index(times, name="time")))
    assert step_of(signal_of(to.Signal(values, ("x",), times))) == step_of(indexed) == (2, None)


@pytest.mark.parametrize(("unit", "size"), [("week", 1), ("day", 7), ("hour", 168)])
def test_durations_keep_the_unit_of_the_step(unit, size):
    weeks = np.arange(N) * np.timedelta64(7, "D")
    signal = to.Signal(X, ("x",), weeks, time_step=size, time_unit=unit)
    assert step_of(signal) == (size, unit) and signal.times[1] == size


@pytest.mark.filterwarnings("error")
def test_a_bare_year_among_dates():
    signal = to.Signal(X[:3], ("x",), np.array(["2023-07-01", 2024, np.nan], object))
    assert_array_equal(signal.times, np.array(["2023-07-01", "2024-01-01", "NaT"], "M8[D]"))


def test_steps_and_units():
    for dt, expected in [
        (2, (2, None)),
        ("1e-3", (0.001, None)),
        ("2ms", (2, "ms")),
        ("10 µs", (10, "us")),
        ("3 days", (3, "day")),
        ("2 frames", (2, "frames")),
        ((0.5, "ps"), (0.5, "ps")),
        (datetime.timedelta(minutes=90), (90, "minute")),
        (np.timedelta64(1, "M"), (1, "month")),
        (np.timedelta64(2, "ps"), (2, "ps")),
        (pd.Timedelta(5, "ns"), (5, "ns")),
    ]:
        assert parse_step(dt) == expected
    for dt in 0, -1, np.nan, np.inf, True, "ms", "-2ms", (1, 2), pd.NaT, np.timedelta64("NaT"):
        with pytest.raises(to.InputError, match="positive step"):
            parse_step(dt)
    written = [with_unit("169", "ms"), with_unit(12.5, "day"), with_unit("1", "day")]
    assert written == ["169 ms", "12.5 days", "1 day"]
    names = ["Time (ps)", "t_s", r"Time (\xm\f{}s)", "Age (yr BP)", "time (10 ms)", "time"]
    assert list(map(unit_in, names)) == ["ps", "s", "us", "year", None, None]


@pytest.mark.parametrize("order", ["stacked", "interleaved", "shuffled"])
def test_groups_of_a_long_table(tmp_path, order):
    frame = pd.DataFrame(
        {"site": np.repeat([7, 3, 5, 1], 50), "time (ms)": np.tile(range(0, 100, 2), 4), "x": X}
    )
    frame = frame.drop(index=60)
    rows = {
        "stacked": frame,
        "interleaved": frame.sort_values("time (ms)", kind="stable"),
        "shuffled": frame.sample(frac=1, random_state=0),
    }[order]
    rows.to_csv(file := tmp_path / "long.csv", index=False)
    signal = to.read_signal(file, group="site")
    assert [int(name) for name, _ in signal.groups] == list(rows.site.unique())
    parts = np.split(signal.values, [start for _, start in signal.groups[1:]])
    for (name, _), part in zip(signal.groups, parts):
        assert_array_equal(part, frame.x[frame.site == int(name)])
    assert len(signal.breaks) == 4 and step_of(signal) == (2, "ms") and len(signal.notes) == 5
    backwards = to.read_signal(file, group=1, reverse=True)
    assert_array_equal(backwards.values, np.concatenate([part[::-1] for part in parts]))
    assert sorted(map(len, backwards.segments)) == sorted(map(len, signal.segments))
    with pytest.raises(to.InputError, match="names the groups"):
        to.read_signal(file, "site", group="site")
    if order == "interleaved":
        with pytest.raises(FormatError, match="--group site"):
            to.read_signal(file, "x")


def test_files_in_different_units(tmp_path):
    for unit in "ms", "s":
        (tmp_path / unit).write_text(f"time ({unit}),x\n0,1.5\n1,2.5\n2,0.5\n")
    with pytest.warns(TransferOpsWarning, match="different steps"):
        signal = to.read_signal([tmp_path / "ms", tmp_path / "s"])
    assert step_of(signal_of(signal)) == (None, None)


@pytest.mark.parametrize(
    ("name", "step"), [("fret_measured_1ms.csv", (1, "ms")), ("fret_simulated.csv", (0.2, "s"))]
)
def test_fret_traces(data_dir, name, step):
    signal, frame = to.read_signal(data_dir / name, group="trace"), pd.read_csv(data_dir / name)
    assert signal.names == ("efficiency",) and step_of(signal) == step
    assert len(signal.groups) == frame.trace.nunique() and len(signal.notes) < 8
    np.testing.assert_allclose(signal.values, frame.efficiency)


def noisy_states(length, frequency):
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.random(length) < 0.02) % 2 + rng.normal(size=length)
    index = pd.date_range("1700", periods=length, freq=frequency, unit="s")
    return pd.Series(x, index), rng.random(length) > 0.1


@pytest.mark.parametrize("frequency", ["h", "MS"])
def test_absent_rows_hide_no_more_than_missing_values(frequency):
    series, is_kept = noisy_states(20_000, frequency)
    is_kept[[0, -1]] = True
    with_missing, with_holes = series.where(is_kept), series[is_kept]
    expected, found = to.analyze(with_missing), to.analyze(with_holes)
    assert found.clustering.n_clusters == 2
    assert found.timescales[1] == pytest.approx(expected.timescales[1], rel=0.01)
    assert np.mean(found.clustering.labels == expected.clustering.labels[is_kept]) > 0.999
    assert np.array_equal(found.clustering.decode(with_holes), found.clustering.labels)
    assert found.score(with_holes) == pytest.approx(found.score(with_missing), abs=1e-12)


def test_only_short_holes_within_a_trajectory_are_filled():
    times = np.array([*range(60), *range(63, 120), *range(500, 560)])
    series = pd.Series(times * 1.0, pd.Index(times, name="time"))
    later = pd.Series([7.0, 8.0], pd.Index([562, 563], name="time"))
    filled, places = dataset_of(to.Trajectories([series, later])).recordings[0].filled()
    assert np.flatnonzero(np.isnan(filled.states)).tolist() == [60, 61, 62]
    assert filled.breaks.tolist() == [120, 180]
    assert filled.states[places].tolist() == [*times, 7, 8]


@pytest.mark.parametrize(
    ("frequency", "zone", "is_noted"),
    [("h", "Europe/Berlin", True), ("D", "Europe/Berlin", False), ("h", "UTC", False)],
)
def test_the_conversion_to_utc_is_noted(frequency, zone, is_noted):
    index = pd.date_range("2020", periods=50, freq=frequency, tz=zone)
    notes = dataset_of(to.Trajectories(pd.Series(np.arange(50.0), index))).signal.notes
    assert ("Times were converted to UTC." in notes) == is_noted
