"""Workbooks, npy, Parquet, compressed files, and several files at once."""

import bz2
import datetime
import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from transferops.errors import FormatError, InputError
from transferops.io.readers import formats
from transferops.io.readers.reading import read_signal


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_cover_sheet(tmp_path):
    cells = {9: 1.234, 8: None, 7: "#N/A", 6: 4, 4: 2.125, 3: 1e-7}
    rows = [[None, datetime.datetime(2020, 1, day), cell] for day, cell in cells.items()]
    path = workbook(
        tmp_path / "book.xlsx",
        About=[["Created", datetime.date(2024, 1, 5)]],
        Daily=[["Levels"], [], [None, "Date", "Level\n(m)"], *rows, [None, "Total", 7.359]],
    )
    signal = read_signal(path)
    assert_array_equal(signal.values, [1e-7, 2.125, 4, np.nan, np.nan, 1.234])
    assert (signal.names, signal.breaks) == (("Level (m)",), (2,))


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "b.xlsx", A=[["x"], [1], [None], [2]], B=[["y"], [3], [5], [4]])
    with pytest.raises(InputError, match=r"\['A', 'B'\].*--sheet"):
        read_signal(path)
    with pytest.raises(InputError, match="no sheet 'C'"):
        read_signal(path, sheet="C")
    assert_array_equal(read_signal(path, "x").values, [1, np.nan, 2])
    for sheet in ("b", 2, "2"):
        assert_array_equal(read_signal(path, sheet=sheet).values, [3, 5, 4])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_parquet(tmp_path, zone):
    days = pd.bdate_range("2020-01-06", periods=8, tz=zone)
    level = pd.array([4, 1, None, 7, -9999, 2, 8, 3], dtype="Int64")
    pd.DataFrame({"site": "a", "level": level}, days)[::-1].to_parquet(tmp_path / "p")
    signal = read_signal(tmp_path / "p")
    assert_array_equal(signal.values, [4, 1, np.nan, 7, np.nan, 2, 8, 3])
    assert_array_equal(signal.times, days.tz_localize(None).to_numpy())
    assert signal.breaks == ()


@pytest.mark.parametrize("shape", [(4,), (4, 1), (1, 4)])
@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2"])
def test_npy(tmp_path, shape, dtype):
    np.save(tmp_path / "a.npy", np.array([3, 1, -999, 2], dtype).reshape(shape))
    assert_array_equal(read_signal(tmp_path / "a.npy").values, [3, 1, np.nan, 2])


def test_npy_with_fields(tmp_path):
    rows = [(0, 5), (1, 2), (2, 7), (4, 1)]
    np.save(tmp_path / "a.npy", np.array(rows, [("time", "f8"), ("x", "f4")]))
    signal = read_signal(tmp_path / "a.npy")
    assert (signal.names, signal.breaks) == (("x",), (3,))


def test_a_large_npy_is_mapped(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_MAP_FROM_BYTES", 1000)
    path, array = tmp_path / "a.npy", np.random.default_rng(0).normal(size=(500, 3)).astype("f4")
    np.save(path, array)
    for column, expected in [(2, array[:, 1]), ([1, 3], array[:, ::2]), ([2, 1], array[:, 1::-1])]:
        values = read_signal(path, column, reverse=True).values
        assert isinstance(values, np.memmap)
        assert not values.flags.writeable
        assert_array_equal(values, expected[::-1])
    assert_array_equal(read_signal(path, [1, 3, 2]).values, array[:, [0, 2, 1]])

    array[7] = -9999
    np.save(tmp_path / "b.npy", array)
    assert np.isnan(read_signal(tmp_path / "b.npy", 1).values[7])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1], dtype=object), "never unpickled"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros(0), "shape"),
        (np.array([1j, 2]), "not real numbers"),
    ],
)
def test_arrays_that_are_no_signal(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(FormatError, match=message):
        read_signal(tmp_path / "a.npy", 1)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_text(tmp_path, module):
    (tmp_path / "z").write_bytes(module.compress(b"x\n3\n1\n2\n"))
    assert_array_equal(read_signal(tmp_path / "z").values, [3, 1, 2])


def test_truncated_files(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(100.0))
    workbook(tmp_path / "a.xlsx", A=[[1], [2]])
    pd.DataFrame({"x": [1.0, 2.0]}).to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n2\n3\n"))
    for path in list(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[:-12])
        with pytest.raises(FormatError, match=r"damaged|not a readable"):
            read_signal(path)


def test_several_files_are_several_trajectories(tmp_path):
    (tmp_path / "a").write_text("time,x\n0,5\n1,2\n2,7\n")
    (tmp_path / "b").write_text("X;time\n1;3\n8;4\n4;5\n6;9\n")
    signal = read_signal([tmp_path / "a", str(tmp_path / "b")], "x")
    assert [list(part) for part in signal.segments] == [[5, 2, 7], [1, 8, 4], [6]]
    assert_array_equal(signal.times, [0, 1, 2, 3, 4, 5, 9])
