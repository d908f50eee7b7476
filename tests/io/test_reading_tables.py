"""Text with several tables, rows that are no steps, and tables that are very wide."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from transferops import limits, read_signal
from transferops.errors import FormatError, InputError, LimitError, TransferOpsWarning
from transferops.io.readers.files import decoding


@pytest.fixture(params=[decoding.BLOCK_BYTES, 64], ids=["small", "large"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", request.param)

    def read(text, *args, **options):
        (tmp_path / "a").write_text(text)
        return read_signal(tmp_path / "a", *args, **options)

    return read


def table(header, times, values, separator=","):
    """The last column holds the values, and any between hold other numbers."""
    others = [0.125] * (len(header.split(separator)) - 2)
    rows = (separator.join(map(str, [t, *others, x])) for t, x in zip(times, values))
    return "\n".join([header, *rows, ""])


A, B = [1.5, -2.25, 3.5, 0.5, 7.25, 2.5], [4.5, 9.25, 6.5, 8.5]
MONTHS = [200101 + k for k in range(6)]
SETUP = (
    "".join(f"variable v{k} equal {k}\n" for k in range(300)) + "  2 by 1 by 1 MPI grid of cores\n"
)
END = "Loop time of 0.5 on 1 procs for 50 steps with 64 atoms\n\n"


@pytest.mark.parametrize("times", [[2001, 2002, 2003, 2004], MONTHS], ids=["yearly", "same dates"])
@pytest.mark.parametrize("header", [",Lo 30,x", "date,x"])
def test_a_table_that_does_not_continue_is_left_out(read, header, times):
    text = f"Title\n\n{table(header, MONTHS, A)}\n Other\n{table(header, times, B)}"
    for column in "x", len(header.split(",")):
        with pytest.warns(TransferOpsWarning, match=r"left out: 2 \(line 12\).*--sheet"):
            signal = read(text, column)
        assert (signal.values.tolist(), signal.breaks) == (A, ())
    assert read(text, "x", sheet=2).values.tolist() == B
    with pytest.raises(InputError, match="The file has 2 tables"):
        read(text, "x", sheet=3)


def test_tables_that_continue_are_joined_in_time_order(read):
    later = table("month,y,x", [200107, 200108, 200109, 200110], B)
    signal = read(f"{later}\nEarlier\n{table('month,x', MONTHS, A)}", "x")
    assert (signal.values.tolist(), signal.breaks) == (A + B, ())


def test_the_same_dates_are_joined_with_groups(read):
    sites = [table("date,site,x", MONTHS, A).replace("0.125", name) for name in "ab"]
    assert_array_equal(read("\n".join(sites), "x", group="site").segments, [A, A])


def test_the_column_chooses_the_table(read):
    text = f"{table('t,x', range(6), A)}\n{table('t;p;y', range(4), B, ';')}"
    with pytest.warns(TransferOpsWarning, match=r"left out: 1 \(line 1\)"):
        assert read(text, "y").values.tolist() == B
    with pytest.raises(InputError, match=r"none of the 2 tables.*'t', 'x', 'p', 'y'"):
        read(text, "z")


def test_columns_that_change_places_are_followed(read):
    second = "".join(f"{6 + k} {x} 0.125\n" for k, x in enumerate(B))
    text = f"# {table('step y x', range(6), A, ' ')}# step x y\n{second}"
    assert read(text, "x").values.tolist() == A + B


def test_one_run_in_a_long_log(read):
    run = table("Step E P Temp", range(0, 60, 10), A, " ")
    message = "WARNING: Bond 12 broke\n"  # as many words as the table has columns
    signal = read(SETUP + run.replace("\n30", f"\n{message}30") + END, "Temp")
    assert (signal.values.tolist(), signal.breaks) == (A, ())


@pytest.mark.parametrize(("start", "message"), [(50, "repeated timestamp"), (0, "jumps back")])
def test_runs_are_joined_with_a_break(read, start, message):
    first = table("Step E Temp", range(0, 60, 10), A, " ")
    second = table("Step P V Temp", range(start, 100, 10), B, " ")
    with pytest.warns(TransferOpsWarning, match=message):
        signal = read(f"{SETUP}{first}{END}run 30\n{second}{END}", "Temp")
    assert [part.tolist() for part in signal.segments] == [A, B]


def test_a_run_with_another_step_is_left_out(read):
    runs = [table("Step Temp", range(0, 600, step), x, " ") for step, x in ((1, B), (100, A))]
    with pytest.warns(TransferOpsWarning, match="left out: 1 "):
        assert read(END.join(runs), "Temp").values.tolist() == A


def test_settings_above_the_data_are_only_noted(read):
    signal = read(f"Key,Value\nRate,100\nGain,2\n\n{table('t,x', range(6), A)}")
    assert signal.values.tolist() == A
    assert "Skipped 1 table of settings above the data." in signal.notes


def test_a_series_above_the_data_is_not_taken_as_settings(read):
    with pytest.warns(TransferOpsWarning, match=r"left out: 1 \(line 1\)"):
        signal = read(f"site,y\nPier,1\nPier,2\nQuay,4\n\n{table('t,x', range(6), A)}", "x")
    assert signal.values.tolist() == A


@pytest.mark.parametrize(
    ("above", "below", "message"),
    [
        ("", "7 1\n8 2\n", "below the table.*line 8: '7 1'"),
        ("7 1\n8 2\n", "", "above the table.*line 1: '7 1'"),
    ],
)
def test_rows_of_numbers_are_not_dropped_silently(read, above, below, message):
    with pytest.warns(TransferOpsWarning, match=message):
        assert read(above + table("t y x", range(6), A, " ") + below, "x").values.tolist() == A


@pytest.mark.parametrize(
    "form", ["2021,{},{}", "2021-{:02}-{:02}", "{1}.{0}.2021", "2021{:02}{:02}"]
)
def test_days_that_do_not_exist_must_be_empty(read, form):
    days = [(2, 26), (2, 27), (2, 28), (2, 29), (2, 30), (2, 31), (3, 1), (3, 2), (3, 3)]
    header = "year,month,day,x" if "," in form else "date,x"
    rows = zip(days, [*A[:3], "", "NA", -999, *A[3:]])
    text = "\n".join([header, *(f"{form.format(*day)},{x}" for day, x in rows)])
    signal = read(text, "x")
    assert (signal.values.tolist(), signal.breaks) == (A, ())
    with pytest.raises(FormatError, match=r"line 6: .* is not a valid date"):
        read(text.replace("NA", "4"), "x")


def test_a_column_that_is_measured_less_often(read):
    values = np.full(24, np.nan)
    values[[1, 4, 7, 13, 16, 19]] = A
    text = table("time (min),x", range(0, 240, 10), values)
    signal = read(text, "x")
    assert (signal.values.tolist(), signal.breaks, signal.time_step) == (A, (3,), 30)
    assert_array_equal(read(text, "x", time="none").values, [*A[:3], np.nan, *A[3:]])


def test_values_that_are_missing_at_random_keep_their_step(read):
    values = np.where(np.random.default_rng(0).random(300) < 0.3, np.arange(300) % 7, np.nan)
    assert_array_equal(read(table("t,x", range(300), values), "x").values, values)


def test_years_by_months_without_names(read):
    values = np.append(np.arange(34) % 5 - 2.5, [-9.9, -9.9]).reshape(3, 12)
    rows = "".join(f"{1990 + k} {' '.join(map(str, row))}\n" for k, row in enumerate(values))
    signal = read(f"1990 1992\n{rows} -9.90\nAn index\n")
    assert_array_equal(signal.values, [*values.flat[:34], np.nan, np.nan])
    assert (signal.time_step, signal.time_unit) == (1, "month")


@pytest.mark.parametrize("separator", [",", ", ", " ", "\t", ";"])
def test_one_long_row(read, separator):
    values = np.random.default_rng(0).normal(size=limits.COLUMNS + 1)
    assert_array_equal(read(f"# x\n{separator.join(map(str, values))}\n").values, values)


def test_columns_and_lines_are_limited(read, monkeypatch):
    with pytest.raises(LimitError, match="20,001 columns are past the limit of 20,000"):
        read(("1," * limits.COLUMNS + "2\n") * 3, 1)
    monkeypatch.setattr(limits, "LINE_BYTES", 100)
    with pytest.raises(LimitError, match="bytes in one line"):
        read("1," * 200)
    assert len(read("1.5\r2\r" * 200)) == 400
    assert len(read(f"[{'1,' * 200}2]")) == 201


@pytest.mark.parametrize("gap", ["\n", "Annual\n", "month,x\n"])
def test_years_below_months_without_a_header_of_their_own(read, gap):
    years = table("year,x", range(2001, 2005), B).partition("\n")[2]
    with pytest.warns(TransferOpsWarning, match="left out, from line 9: '2001'"):
        assert read(table("month,x", MONTHS, A) + gap + years, "x").values.tolist() == A


def test_the_same_years_again_are_another_quantity(read):
    tables = [table("year,x", range(2001, 2007), x) for x in (A, B)]
    with pytest.warns(TransferOpsWarning, match="left out: 2 "):
        assert read("\nStandardised\n".join(tables)).values.tolist() == A
