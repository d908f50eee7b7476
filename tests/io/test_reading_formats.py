"""Workbooks, npy, Parquet, JSON, archives, compressed files, and several files at once."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from numpy.testing import assert_array_equal
from pyarrow import parquet

from transferops import limits, read_graph
from transferops.errors import FormatError, InputError, LimitError, TransferOpsWarning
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
    with pytest.warns(TransferOpsWarning, match="from line 10: 'Total"):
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


DAYS = [datetime.datetime(2020, 1, day) for day in (1, 2, 3, 5, 6)]
LEVELS = [1.5, 1.234, 3, -2, 0.5]


def test_xls(tmp_path):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="D-MMM-YY")
    page = book.add_sheet("Data")
    page.write(0, 0, "Date"), page.write(0, 1, "Level")
    for row, (day, level) in enumerate(zip(DAYS, LEVELS), 1):
        page.write(row, 0, day, style), page.write(row, 1, level)
    book.save(tmp_path / "a.xls")
    signal = read_signal(tmp_path / "a.xls")
    assert (signal.values.tolist(), signal.breaks) == (LEVELS, (3,))


def binary_workbook(path, cells):
    """Write an xlsb file. `cells` maps a row and a column to text, a day or a float."""

    def record(kind, data=b""):
        code = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*code, len(data)]) + data

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    rows, columns = zip(*cells)
    sheet = record(129) + record(148, struct.pack("<4I", 0, max(rows), 0, max(columns)))
    sheet += record(145)
    for (row, column), value in sorted(cells.items()):
        is_day = isinstance(value, datetime.date)
        place = struct.pack("<2I", column, is_day)  # the second number is the style
        value = (value - datetime.date(1899, 12, 30)).days if is_day else value
        sheet += record(0, struct.pack("<I21x", row))
        if isinstance(value, str):
            sheet += record(6, place + text(value))
        else:
            sheet += record(5, place + struct.pack("<d", value))
    styles = b"".join(record(47, struct.pack("<2H12x", 0, form)) for form in (0, 14))
    entry = record(156, struct.pack("<2I", 0, 1) + text("rId1") + text("Daily"))
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(
            "xl/workbook.bin", record(131) + record(143) + entry + record(144) + record(132)
        )
        file.writestr(
            "xl/_rels/workbook.bin.rels",
            '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin" Type="http://'
            'schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/>'
            "</Relationships>",
        )
        file.writestr("xl/styles.bin", record(617, struct.pack("<I", 2)) + styles + record(618))
        file.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
    return path


def test_xlsb(tmp_path):
    cells = {(0, 0): "Date", (0, 1): "Höhe"}
    for row, (day, value) in enumerate({1: 1.5, 2: -2.25, 3: 3.0, 5: 0.5}.items(), 1):
        cells |= {(row, 0): datetime.date(2020, 1, day), (row, 1): value}
    signal = read_signal(binary_workbook(tmp_path / "a", cells))
    assert (signal.names, signal.values.tolist()) == (("Höhe",), [1.5, -2.25, 3, 0.5])
    assert (signal.times[0], signal.breaks) == (np.datetime64("2020-01-01"), (3,))
    with pytest.raises(LimitError, match="stray cell"):
        read_signal(binary_workbook(tmp_path / "b", cells | {(10**6, 30): "stray"}))


def test_ods(tmp_path):
    pd.DataFrame({"Date": DAYS, "Level": LEVELS}).to_excel(tmp_path / "a.ods", index=False)
    signal = read_signal(tmp_path / "a.ods")
    assert (signal.values.tolist(), signal.breaks) == (LEVELS, (3,))


def test_repeated_cells_of_an_ods_file_are_limited(tmp_path):
    content = (
        '<table:table table:name="A"><table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell office:value-type="float" table:number-columns-repeated="90"/>'
    )
    with pytest.raises(LimitError, match="90,000,000 or more cells"):
        read_signal(archive(tmp_path / "a.ods", {"content.xml": content}))


@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("minutes", [1, 60])
def test_elapsed_time_in_a_workbook(tmp_path, style, minutes):
    book, values = openpyxl.Workbook(), np.random.default_rng(0).normal(size=2000).round(3)
    book.active.append(["elapsed", "x"])
    for k, value in enumerate(values):
        book.active.append([k * minutes / 1440, value])
        book.active.cell(k + 2, 1).number_format = style
    book.save(tmp_path / "a.xlsx")
    signal = read_signal(tmp_path / "a.xlsx")
    assert_array_equal(signal.values, values)
    assert_array_equal(signal.times, 60 * minutes * np.arange(2000))


def test_hours_beyond_two_digits(tmp_path):
    (tmp_path / "a").write_text("t,x\n99:00:00,4\n100:00:00,1\n101:00:00,7\n102:00:00,2\n")
    assert_array_equal(read_signal(tmp_path / "a").times, 3600 * np.arange(99, 103))


def test_a_stray_cell_does_not_fill_the_memory(tmp_path):
    book = openpyxl.Workbook()
    for row in ["x"], [3], [1], [2]:
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "styled.xlsx")
    assert_array_equal(read_signal(tmp_path / "styled.xlsx").values, [3, 1, 2])
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(LimitError, match="stray cell"):
        read_signal(tmp_path / "stray.xlsx")


def test_parquet_with_nested_and_binary_columns(tmp_path):
    columns = {
        "tags": [[1], [], [2, 3]],
        "map": pa.array([[("a", 1)]] * 3, pa.map_(pa.string(), pa.int8())),
        "blob": [b"\xff", b"\xfe", None],
        "probe": [{"x": 3.0}, {"x": 1.0}, {"x": 2.0}],
    }
    parquet.write_table(pa.table(columns), tmp_path / "p")
    signal = read_signal(tmp_path / "p")
    assert (signal.names, signal.values.tolist()) == (("probe.x",), [3, 1, 2])
    assert "'tags', 'map', 'blob'" in repr(signal)
    with pytest.raises(FormatError, match="'tags' holds lists"):
        read_signal(tmp_path / "p", "tags")


@pytest.mark.parametrize("level", [1, 6])
def test_bzip2_at_any_level(tmp_path, level):
    (tmp_path / "z").write_bytes(bz2.compress(b"x\n3\n1\n2\n", level))
    assert_array_equal(read_signal(tmp_path / "z").values, [3, 1, 2])


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def test_any_format_in_an_archive(tmp_path):
    np.savez(npz := io.BytesIO(), x=[3, 1, 2])
    contents = [
        "x\n3\n1\n2\n",
        gzip.compress(b"x\n3\n1\n2\n"),
        '{"x": [3, 1, 2]}',
        npz.getvalue(),
        workbook(io.BytesIO(), A=[["x"], [3], [1], [2]]).getvalue(),
        pd.DataFrame({"x": [3, 1, 2]}).to_parquet(),
    ]
    for content in contents:
        members = {"README": "1\n2\n", "d/data": content, "__MACOSX/d/._data": "7", "note": "Hi"}
        signal = read_signal(archive(tmp_path / "a.zip", members))
        assert signal.values.tolist() == [3, 1, 2]
        assert "from a.zip/d/data" in signal.notes[0]


def test_files_of_an_archive_are_chosen_by_the_column_and_joined(tmp_path):
    stations = "id;height\n" + "".join(f"{k};{k * k}\n" for k in range(9))
    members = {"run10.csv": "x\n5\n4\n", "run2.csv": "x\n3\n1\n2\n9\n0\n", "sites": stations}
    path = archive(tmp_path / "a.zip", members)
    signal = read_signal(path, "x")
    assert [part.tolist() for part in signal.segments] == [[3, 1, 2, 9, 0], [5, 4]]
    assert "Other files are not used: 'sites'." in signal.notes
    assert read_signal(path, sheet="run10.csv").values.tolist() == [5, 4]
    with pytest.raises(InputError, match=r"different columns.*--sheet"):
        read_signal(path)
    with pytest.raises(InputError, match="none of the files"):
        read_signal(path, sheet="run3.csv")


def test_a_broken_file_in_an_archive_is_reported(tmp_path):
    members = {"a": "t,x\n0,3\n1,1\n", "b": "t,x\n0,1\n1,2,3\n2,7\n3,1\n4,4\n"}
    with pytest.warns(TransferOpsWarning, match="Could not read the file 'b': line 3"):
        assert read_signal(archive(tmp_path / "a.zip", members), "x").values.tolist() == [3, 1]


def test_a_graph_in_an_archive(tmp_path):
    members = {"README.txt": "A graph", "edges": "a b\nb c\n"}
    assert read_graph(archive(tmp_path / "a.zip", members)).n_edges == 2
    path = archive(tmp_path / "b.zip", members | {"more": "1 2\n"})
    assert read_graph(path, sheet="more").n_edges == 1
    with pytest.raises(InputError, match=r"'edges', 'more'\. Choose one with --sheet"):
        read_graph(path)


STAMPS = [f"{day:%Y-%m-%d}" for day in DAYS]
RECORDS = [{"date": d, "tags": ["a"] * k, "x": x} for k, (d, x) in enumerate(zip(STAMPS, LEVELS))]
FRAME = pd.DataFrame({"x": LEVELS, "y": LEVELS[::-1]}, pd.DatetimeIndex(DAYS))
ORDINALS = np.array(DAYS, "datetime64[D]").astype(int)
JSON = {
    "records": json.dumps(RECORDS, indent=1),
    "lines": "\r\n".join(map(json.dumps, RECORDS[::-1])),
    "after a comment": f"// saved today\n```json\n{json.dumps(RECORDS)}\n```\n",
    "under a key": json.dumps({"count": 5, "units": ["m", "s"], "data": {"rows": RECORDS}}),
    "after a summary": json.dumps([{"page": 1}, RECORDS]),
    "numbers as text": json.dumps([{"date": r["date"], "x": str(r["x"])} for r in RECORDS]),
    "nested records": json.dumps([{"at": r["date"], "main": {"x": r["x"]}} for r in RECORDS]),
    "the name also further in": json.dumps([r | {"unit": {"x": "m"}} for r in RECORDS]),
    "pandas without an index": pd.DataFrame({"date": STAMPS, "x": LEVELS}).to_json(),
    "columns": json.dumps({"units": {"x": "m"}, "daily": {"time": STAMPS, "x": LEVELS}}),
    "rows under a header": json.dumps([["date", "x"], *zip(STAMPS, LEVELS)]),
    "pairs": json.dumps({"x": [[1577836800 + 86400 * d.day, x] for d, x in zip(DAYS, LEVELS)]}),
    "deep columns": json.dumps({"result": [{"timestamp": STAMPS, "quote": [{"x": LEVELS}]}]}),
    "Unix times as keys": json.dumps(
        {"x": dict(zip(86_400_000 * ORDINALS.astype(object), LEVELS))}
    ),
    **{
        f"pandas {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("text", JSON.values(), ids=JSON)
def test_json(tmp_path, text):
    (tmp_path / "a").write_text(text, "utf-8-sig")
    signal = read_signal(tmp_path / "a", "x")
    assert (signal.values.tolist(), signal.breaks) == (LEVELS, (3,))


def test_json_without_names_and_with_gaps(tmp_path):
    (path := tmp_path / "a").write_text("[3, null, 1.5, NaN, 2]")
    assert_array_equal(read_signal(path).values, [3, np.nan, 1.5, np.nan, 2])
    path.write_text('{"x": 3}\n{"y": "a"}\n{"x": 1}\n{"x"')
    with pytest.warns(TransferOpsWarning, match="last record is cut short"):
        assert_array_equal(read_signal(path, "x").values, [3, np.nan, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"x": 1},\n{"x": 2}', "line 2: the JSON is damaged"),
        ('{"error": "not found"}', "no series of values"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=["cut", "no data", "deep"],
)
def test_json_that_is_no_table(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(FormatError, match=message):
        read_signal(tmp_path / "a")


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n" * 501))
    archive(tmp_path / "a.zip", {"a": "1\n" * 300, "b": "2\n" * 300})
    workbook(tmp_path / "a.xlsx", A=[[1], [2]])
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(200))
    for path in tmp_path.iterdir():
        with pytest.raises(LimitError, match="unpacked bytes are past the limit of 1,000"):
            read_signal(path)


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def read(*_):
        raise MemoryError

    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n2\n"))
    monkeypatch.setattr(gzip.GzipFile, "read", read)
    for reader in read_signal, read_graph:
        with pytest.raises(LimitError, match=r"a\.gz: there is not enough memory"):
            reader(tmp_path / "a.gz")
