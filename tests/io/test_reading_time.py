"""Dates, order, holes and repeats."""

import datetime
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from transferops.errors import FormatError, InputError, TransferOpsWarning
from transferops.io.readers.reading import read_signal


@pytest.fixture
def read(tmp_path):
    def read(times, name="date", **options):
        """Read a file whose values are the squares of the row numbers."""
        rows = [f"{time}\t{i * i}" for i, time in enumerate(times)]
        (tmp_path / "t.tsv").write_text("\n".join([f"{name}\tx", *rows]), encoding="utf-8")
        return read_signal(tmp_path / "t.tsv", **options)

    return read


@pytest.mark.parametrize(
    ("step", "spelling", "name"),
    [
        *[("D", s, "date") for s in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y")],
        *[("D", s, "date") for s in ("%Y%m%d", "%d-%b-%y", "%b %d, %Y", "%A, %d %B %Y")],
        *[("D", s, "date") for s in ("%y%m%d", "%d%m%Y", "%Y%j")],
        ("W-MON", "%G%V", "week"),
        ("h", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59", "MTU"),
        ("D", "%Y年%m月%d日", "日付"),
        ("D", "%Y. %m. %d.", "date"),
        ("D", "%Y\t%m\t%d", "Year\tMonth\tDay"),
        ("D", "%d\t%b\t%Y", "Tag\tMonat\tJahr"),
        ("D", "%Y\t%j", "YEAR\tDOY"),
        ("D", "%Y\t%m\t%d", "a\tb\tc"),
        *[("MS", s, "month") for s in ("%Y-%m", "%YM%m", "%b %Y", "%m/%Y", "%Y%m", "%Y.%m")],
        ("MS", "%d/%m/%Y", "date"),
        ("MS", "%m/%d/%Y", "date"),
        *[("h", s, "date") for s in ("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%Y%m%d%H")],
        ("h", "%d.%m.%Y\t%H:%M", "Datum\tZeit"),
        ("h", "%d/%m/%Y\t%H.%M.%S", "Day\tTime"),
        ("h", "%Y%m%dT%H%M", "stamp"),
        ("h", "%Y%m%d\t%H", "YYYYMMDD\tHH"),
        ("h", "%Y%m%d\t%H%M%S", "<DATE>\t<TIME>"),
        ("10min", "%Y\t%m\t%d\t%H\t%M", "YY\tMM\tDD\thh\tmm"),
        ("100ms", "%Y/%m/%d %H:%M:%S.%f", "time"),
    ],
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_spellings_order_and_a_hole(read, step, spelling, name, newest_first):
    times = pd.date_range("1999-12-01", periods=400, freq=step).delete(20)
    signal = read((times[::-1] if newest_first else times).strftime(spelling), name)
    assert_array_equal(signal.times, times.to_numpy())
    assert_array_equal(signal.values, (np.arange(399) ** 2)[:: -1 if newest_first else 1])
    assert signal.breaks == (20,)


@pytest.mark.parametrize(
    ("times", "name", "breaks"),
    [
        (["2020-Q3", "2020-Q4", "2021-Q1", "2021-Q3", "2021-Q4"], "period", (3,)),
        (["2020-W52", "2020-W53", "2021-W01", "2021-W03", "2021-W04"], "week", (3,)),
        (["2020-01-31", "2020-02-28", "2020-03-31", "2020-04-30"], "date", ()),
        (["1659-01-01", "1659-01-02", "1659-01-04", "1659-01-05"], "date", (2,)),
        (["2020-01-01 23:00", "2020-01-01 24:00", "2020-01-02 01:00"], "date", ()),
        (["2020-03-29 00:00+01:00", "2020-03-29 01:00+01:00", "2020-03-29 03:00+02:00"], "t", ()),
        (["23:58", "23:59", "00:00", "00:02", "00:03"], "clock", (3,)),
        ([1990, 1991, 1992, 1994, 1995], "Year", (3,)),
        ([2000.042, 2000.125, 2000.208, 2000.375, 2000.458], "time", (3,)),
        ([43832, 43833, 43836, 43837, 43838], "Date", ()),
        ([1600000000, 1600000060, 1600000120, 1600000300], "timestamp", (3,)),
        ([0, 1.02, 1.98, 3.01, 5.0, 6.03], "time", (4,)),
        ([0, 1, 2, 3, 5, 6], "", (4,)),
        ([0, 0.3, 2.9, 4, 11, 11.6, 30], "time", ()),
    ],
)
def test_holes(read, times, name, breaks):
    signal = read(times, name)
    assert signal.breaks == breaks
    assert len(signal.times) == len(times)


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y-%m-%d 00:00:00+09:00"])
def test_trading_days(read, week, spelling):
    days = pd.bdate_range("2021-01-04", periods=200, freq="C", weekmask=week)
    days = days.delete([7, *range(30, 36), *range(100, 130)])
    assert read(days.strftime(spelling)).breaks == (93,)


def test_serial_dates_show_by_their_weekends(read):
    days = pd.bdate_range("2021-01-04", periods=40)
    signal = read((days - pd.Timestamp("1899-12-30")).days, "Price")
    assert_array_equal(signal.times, days.to_numpy())
    assert signal.breaks == ()


def test_a_weekend_missing_from_a_daily_series_is_a_hole(read):
    days = pd.date_range("2021-01-04", periods=30).delete([5, 6])
    assert read(days.strftime("%Y-%m-%d")).breaks == (5,)


def test_two_digit_years_run_through_the_century(read):
    times = pd.date_range("1950-01-01", "2020-01-01", freq="MS")
    assert_array_equal(read(times.strftime("%b-%y")).times, times.to_numpy())


def test_day_or_month(read):
    times = ["01/02/2020", "02/02/2020", "03/02/2020"]
    with pytest.raises(FormatError, match="--date-order dmy or --date-order mdy"):
        read(times)
    with pytest.raises(FormatError, match="--date-order"):
        read([f"{day} {hour}:00" for day in times for hour in (10, 11, 12)])
    assert read(times, date_order="dmy").times[0] == np.datetime64("2020-02-01")
    assert read(times, date_order="mdy").times[0] == np.datetime64("2020-01-02")


@pytest.mark.parametrize("cell", ["2020-02-30", "soon", ""])
def test_a_bad_date_is_refused_unless_time_is_ignored(read, cell):
    times = ["2020-02-27", cell, "2020-02-29", "2020-03-01"]
    with pytest.raises(FormatError, match=r"line 3.*--time none"):
        read(times)
    assert_array_equal(read(times, time="none").values, [0, 1, 4, 9])


@pytest.mark.parametrize("spelling", ["%d-%b", "%b %d", "%Y-%m-%d_%H-%M"])
def test_dates_that_cannot_be_read_are_not_passed_over(read, spelling):
    times = pd.date_range("2021-01-01", periods=50)[::-1].strftime(spelling)
    with pytest.raises(FormatError, match=r"line 2.*--time none"):
        read(times, "when")


def test_shuffled_dates_are_sorted(read):
    signal = read(["2020-01-03", "2020-01-01", "2020-01-04", "2020-01-02"])
    assert_array_equal(signal.values, [1, 9, 0, 4])


def test_repeats_are_reported_and_pair_nothing(read):
    with pytest.warns(TransferOpsWarning, match="1 repeated timestamp, the first at 2020-01-02"):
        signal = read(["2020-01-01", "2020-01-02", "2020-01-02", "2020-01-03"])
    assert signal.breaks == (2,)


def test_a_coarse_clock_breaks_nothing(read):
    with pytest.warns(TransferOpsWarning, match="repeated timestamps"):
        assert read(np.arange(30) // 3, "time").breaks == ()


def test_a_restart_is_a_break_and_is_not_sorted(read):
    with pytest.warns(TransferOpsWarning, match="jumps back 1 time, first on line 7"):
        signal = read([0, 1, 2, 3, 4, 3, 4, 5, 6], "time")
    assert_array_equal(signal.values, np.arange(9) ** 2)
    assert signal.breaks == (5,)


def test_interleaved_series_are_refused(read):
    rows = [f"2020-01-{day}\t{site}" for day in range(10, 20) for site in ("north", "south")]
    with pytest.raises(FormatError, match="2 series, told apart by 'site'"):
        read(rows, "date\tsite")


def test_series_that_take_uneven_turns_are_refused(read):
    kinds = ["TMAX", "TMIN", "PRCP", "SNOW"]
    rows = [f"2020-01-{day}\t{kind}" for day in range(10, 30) for kind in kinds[: 2 + day % 3]]
    with pytest.raises(FormatError, match="4 series, told apart by 'element'"):
        read(rows, "date\telement")


def test_reverse(read):
    signal = read([10, 20, 30, 50], "Age (yr BP)", reverse=True)
    assert_array_equal(signal.values, [9, 4, 1, 0])
    assert signal.breaks == (1,)
    for reverse in (False, True):
        assert_array_equal(read([50, 30, 20, 10], "age", reverse=reverse).times, [50, 30, 20, 10])
    assert_array_equal(read("abc", "label", reverse=True).values, [4, 1, 0])


def test_a_signal_named_like_a_time_is_not_one(read):
    with pytest.raises(InputError, match="several columns"):
        read([3.1, 2.2, 5.9, 1.4, 4.8, 0.3], "reaction time")


def test_naming_the_time(read):
    assert_array_equal(read([9, 8, 7, 5], "depth", time="depth").values, [9, 4, 1, 0])


@given(
    cents=st.lists(st.none() | st.integers(-9000, 9000), min_size=40, max_size=60).filter(any),
    start=st.dates(datetime.date(1900, 1, 1), datetime.date(2060, 1, 1)),
    hole=st.integers(1, 38),
    spelling=st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y"]
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    placeholder=st.sampled_from(["", "NA", ".", "null", "-9999"]),
    above=st.sampled_from([[], ["Station 12", ""], ["# made 2020-01-01"], ["Height{}10"]]),
    below=st.sampled_from([[], ["", ""], ["Total{}12"], ["Source: a survey, 2020"]]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp932"]),
    switches=st.tuples(*[st.booleans()] * 4),
)
def test_any_way_of_saving_gives_the_same_signal(
    tmp_path_factory,
    cents,
    start,
    hole,
    spelling,
    marks,
    placeholder,
    above,
    below,
    ending,
    encoding,
    switches,
):
    (separator, decimal), (header, quoted, newest_first, swapped) = marks, switches
    days = [start + datetime.timedelta(i + (i >= hole)) for i in range(len(cents))]
    values = [np.nan if c is None else c / 1000 + 0.0005 for c in cents]
    cells = [placeholder if np.isnan(v) else f"{v:.4f}".replace(".", decimal) for v in values]
    rows = list(zip([day.strftime(spelling) for day in days], cells))[:: -1 if newest_first else 1]
    rows = [("Date", "Temp (°C)")] * header + rows
    form = '"{}"' if quoted or separator == decimal else "{}"
    lines = [separator.join(map(form.format, row[:: -1 if swapped else 1])) for row in rows]
    text = ending.join(line.format(separator) for line in [*above, *lines, *below])
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(text.encode(encoding))

    with pytest.warns(TransferOpsWarning, match="Total") if "Total" in text else nullcontext():
        signal = read_signal(path)
    assert_array_equal(signal.values, np.round(values, 4))
    assert_array_equal(signal.times, np.array(days, dtype="datetime64[D]"))
    assert signal.breaks == (hole,)
