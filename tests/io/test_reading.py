"""The reader on text tables. The layouts are publishers'; the numbers are made up."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from transferops.errors import FormatError, InputError, TransferOpsWarning
from transferops.io.readers.reading import read_signal

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, *args, saved_as="utf-8", **options):
        path = tmp_path / "signal.csv"
        path.write_bytes(text.encode(saved_as))
        return read_signal(path, *args, **options)

    return read


# Each holds the signal 1.5, -2.25, 3, 0.5.
LAYOUTS = {
    "bare": ("1.5\n-2.25\n3\n0.5", None),
    "one row": ("1.5,-2.25,3,0.5\n", None),
    "title with a comma": ("Run 7, second try\nExtension (nm)\n1.5\n-2.25\n3\n0.5\n", "extension"),
    "double-spaced": ("x\n\n1.5\n\n-2.25\n\n3\n\n0.5\n\n", "x"),
    "one column, decimal commas": ("x\n1,5\n-2,25\n3\n0,5\n", None),
    "savetxt": ("# a b\n7 1.5e0\n2 -2.25e0\n9 3e0\n1 5e-1\n", "b"),
    "Fortran": ("  1  0.15D+01\n  2 -0.225D+01\n  3  0.3D+01\n  4  0.5D+00\n", None),
    "pandas index": (",x\n0,1.5\n1,-2.25\n2,3.0\n3,0.5\n", None),
    "pandas series": (",0\n0,1.5\n1,-2.25\n2,3.0\n3,0.5\n", None),
    "pandas array": ("0,1,2\n.1,1.5,.1\n.7,-2.25,.1\n.2,3.0,.1\n.3,0.5,.1\n", 2),
    "R row names": ('"x" "y"\n"1" 8 1.5\n"2" 3 -2.25\n"3" 9 3\n"4" 1 0.5\n', "y"),
    "Markdown": (
        "```\n| t | x |\n|---|---|\n| 0 | 1.5 |\n| 1 | -2.25 |\n| 2 | 3 |\n| 3 | 0.5 |\n```\n",
        None,
    ),
    "Excel separator": ("sep=;\nt;x;\n0;1,5;\n1;-2,25;\n2;3;\n3;0,5;\n;;\n;;\n", None),
    "units and groups": (",Probe\nt,x\ns,mm\n0,1.5\n1,-2.25\n2,3\n3,0.5\n", "x"),
    "header on two lines": ('t,"Mean\nlevel"\n0,1.5\n1,-2.25\n2,3\n3,0.5\n', "mean level"),
    "remark on two lines": ('x,note\n1.5,"a\nb"\n-2.25,\n3,5" nail\n0.5,\n', "x"),
    "no units": ("a,x\n-,-\n4,1.5\n1,-2.25\n7,3\n2,0.5\n", "x"),
    "durations": (
        "t,x\n0 days 12:00:00,1.5\n1 days 00:00:00,-2.25\n1 days 12:00:00,3\n2 days 00:00:00,0.5\n",
        None,
    ),
    "years, newest first": ("2020 0.5\n2019 3\n2018 -2.25\n2017 1.5\n", None),
    "numeric metadata": ("Rate,100\nGain,2\n\na,x\n4,1.5\n1,-2.25\n7,3\n2,0.5\n", "x"),
    "metadata table": ("lat,lon\n52.5,13.4\n\na,x\n4,1.5\n1,-2.25\n7,3\n2,0.5\n", "x"),
    "aligned by tabs": ("a\tx\n4\t\t1.5\n1\t-2.25\n7\t\t3\n2\t\t0.5\n", "x"),
    "spaces in cells": ("site\tx\nPier 1\t1.5\nPier 1\t-2.25\nPier 1\t3\nPier 1\t0.5\n", "x"),
    "spaces in dates": (
        "1 May 2000\t1.5\n2 May 2000\t-2.25\n3 May 2000\t3\n4 May 2000\t0.5\nFrom our survey, 2020",
        None,
    ),
    "units after names": ("time (s) x (m)\n0 1.5\n1 -2.25\n2 3 # odd\n3 0.5\n", "x"),
    "typography": ("x\n１.５\n−2.25\n+3\n.5\n", None),
    "accounts": ("x\n$1.50\n($2.25)\n$3\n$0.50\n", None),
    "KNMI": (
        "BRON: KNMI\n# STN   LON(east)\n# 260   5.180\nTG = Etmaalgemiddelde, in 0.1 graden\n\n"
        "# STN,YYYYMMDD,   TG\n\n  260,20200101,  1.5\n  260,20200102,-2.25\n"
        "  260,20200103,    3\n  260,20200104,  0.5\n",
        None,
    ),
    "Stooq": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\nX,D,20200102,000000,1.5\nX,D,20200103,000000,-2.25\n"
        "X,D,20200106,000000,3\nX,D,20200107,000000,0.5\n",
        None,
    ),
    "ECB": (
        '"DATE","TIME PERIOD","Rate (EXR.M)"\n"2020-04-30","2020Apr","0.5"\n'
        '"2020-03-31","2020Mar","3"\n"2020-02-29","2020Feb","-2.25"\n"2020-01-31","2020Jan","1.5"\n',
        None,
    ),
    "Met Office": (
        "Oxford\nLocation: 450900E 207200N, Lat 51.761 Lon -1.262, 63 metres amsl\n"
        "Estimated data is marked with a * after the value.\n"
        "   yyyy  mm   tmax    tmin      af\n              degC    degC    days\n"
        "   1853  11    8.4     1.5     ---\n   1853  12    3.2   -2.25*     19\n"
        "   1854   1    7.7     3.0#     20  Provisional\n"
        "   1854   2    7.9     0.5       2  Provisional\nSite closed\n",
        "tmin",
    ),
    "NDBC": (
        "#YY  MM DD hh mm WDIR ATMP\n#yr  mo dy hr mn degT degC\n2020 01 02 01 50  MM   0.5\n"
        "2020 01 02 00 50 120   3.0\n2020 01 01 23 50 130 -2.25\n2020 01 01 22 50 110   1.5\n",
        "ATMP",
    ),
    "NOAA without a header": ("1950 11 1.5\n1950 12 -2.25\n1951 1 3\n1951 2 0.5\n", None),
    "NOAA decimal date": (
        "# CO2\nyear,month,decimal date,average\n1958,11,1958.874,1.5\n1958,12,1958.956,-2.25\n"
        "1959,1,1959.041,3\n1959,2,1959.126,0.5\n",
        None,
    ),
    "USGS": (
        "# rdb\nagency\tsite\tdatetime\tflow\tcd\n5s\t15s\t20d\t14n\t10s\n"
        "USGS\t01\t2020-01-01\t1.5\tA\nUSGS\t01\t2020-01-02\t-2.25\tA\n"
        "USGS\t01\t2020-01-03\t3\tA\nUSGS\t01\t2020-01-04\t0.5\tP\n",
        None,
    ),
    "logger": (
        "stamp level\n2020-01-01 10:00 1.5\n2020-01-01 10:10 -2.25\n2020-01-01 10:20 3\n"
        "2020-01-01 10:30 0.5\n",
        "level",
    ),
    "names in angle brackets": ("<OPEN>,<CLOSE>\n4,1.5\n1,-2.25\n7,3\n2,0.5\n", "close"),
    "HOBO": (
        '"Plot Title: 1"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 1, SEN S/N: 1)"\n'
        "1,06/01/21 10:00:00 PM,1.5\n2,06/01/21 11:00:00 PM,-2.25\n"
        "3,06/02/21 12:00:00 AM,3\n4,06/02/21 01:00:00 AM,0.5\n",
        "temp",
    ),
    "record numbers": ("x,RECORD\n1.5,7\n-2.25,8\n3,9\n0.5,10\n", None),
    "xvg": (
        '# gmx\n@ xaxis  label "Time (ps)"\n@ yaxis  label "(nm)"\n@ s0 legend "Rg"\n'
        '@ s1 legend "RgX"\n0.0 7 1.5\n0.2 8 -2.25\n0.4 6 3\n0.6 7 0.5\n&\n',
        "RgX",
    ),
    "a dash for a unit": ("x\n-\n1.5\n-2.25\n3\n0.5\n", "x"),
    "a unit under one name": ("x\nm/s\n1.5\n-2.25\n3\n0.5\n", "x"),
    "wrapped names over some columns": (
        "# Site 4\n#         daily    days\n#          mean    used\n 2001  1    1.5      31\n"
        " 2001  2  -2.25      28\n 2001  3      3      30\n 2001  4    0.5      30\n",
        "daily mean",
    ),
    "vectors": (
        "# step v x\n0 ( 1 , 2 ) 1.5\n1 ( 4 , 1 ) -2.25\n2 ( 2 , 2 ) 3\n3 ( 7 , 0 ) 0.5\n",
        "x",
    ),
    "part of a vector": (
        "# step v\n0 ( 1 , 1.5 )\n1 ( 4 , -2.25 )\n2 ( 2 , 3 )\n3 ( 7 , 0.5 )\n",
        "v[2]",
    ),
    "touching cells": ("a x b\n7.1 1.5-1.0\n2.1-2.25-1.5\n9.1 3.0 2.0\n1.1 0.5-3.0\n", "x"),
    "touching exponents": ("a x\n.7E+01 .15E+01\n.2E-01-.225E+01\n.9E+01 3.\n.1E+01 .5\n", "x"),
    "ranges": ("bin x\n0.5-1.5 1.5\n1.5-2.5 -2.25\n2.5-3.5 3\n3.5-4.5 0.5\n", "x"),
    "hours without minutes": (
        "date,x\n2021-03-01 11-AM,1.5\n2021-03-01 12-PM,-2.25\n2021-03-01 1 pm,3\n"
        "2021-03-01 14:00:00,0.5\n",
        None,
    ),
    "WRF": (
        "Times,x\n2021-03-01_03:00:00,0.5\n2021-03-01_02:00:00,3\n2021-03-01_01:00:00,-2.25\n"
        "2021-03-01_00:00:00,1.5\n",
        None,
    ),
    "Campbell": (
        '"TOA5","CR1000","1234","Table1"\n"TIMESTAMP","RECORD","x"\n"TS","RN","m"\n"","","Avg"\n'
        '"2020-01-01 00:00:00",0,1.5\n"2020-01-01 01:00:00",1,-2.25\n'
        '"2020-01-01 02:00:00",2,3\n"2020-01-01 03:00:00",3,0.5\n',
        None,
    ),
    "psql": (" t | x \n---+---\n 0 | 1.5\n 1 | -2.25\n 2 | 3\n 3 | 0.5\n(4 rows)\n", None),
    "Unix times in two units": (
        "unix,x\n1614556800.0,1.5\n1614560400.0,-2.25\n1614564000000,3\n1614567600000,0.5\n",
        None,
    ),
    "COLVAR": ("#! FIELDS time phi\n#! SET min_phi -pi\n 0 1.5\n 1 -2.25\n 2 3\n 3 0.5\n", None),
}


@pytest.mark.parametrize(("text", "column"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(read, text, column):
    signal = read(text, column)
    assert_array_equal(signal.values, [1.5, -2.25, 3, 0.5])
    assert signal.breaks == ()


DATED = "2020-01-01,1.5\n2020-01-02,-2.25\n2020-01-03,3\n2020-01-04,0.5\n"
# These hold the same signal, and a row of numbers on this line, which is left out.
LOSSES = {
    "totals": ("a,x\n4,1.5\n1,-2.25\n7,3\n2,0.5\nTotal,2.75\nSource: us\n", "x", 6),
    "totals between spaces": ("a b x\n4 1 1.5\n1 1 -2.25\n7 1 3\n2 1 0.5\nEnd\nSum 2.75\n", "x", 7),
    "totals without a time": (f"date,x\n{DATED},2.75\n", None, 6),
    "another statistic": (f"date,x\n{DATED}\nStd dev,2.2\n", None, 7),
    "cut short": ("t a x\n0 1 1.5\n1 5 -2.25\n2 2 3\n3 7 0.5\n4 1", "x", 6),
    "cut short in a date": (f"date,x\n{DATED}2020-0", None, 6),
    "cut short, with a newline": ("t a x\n0 1 1.5\n1 5 -2.25\n2 2 3\n3 7 0.5\n4\n", "x", 6),
    "a damaged last date": (f"date,x\n{DATED}2020-01-O5,7\n", None, 6),
    "a first line without its start": ("1 7.5\n0 1 1.5\n1 5 -2.25\n2 2 3\n3 7 0.5\n", 3, 1),
    "a first date without its start": (f"date,x\n019-12-31,7\n{DATED}", None, 2),
    "settings without names": (f"Probe 7\n100,2,0.5\n\ndate,x\n{DATED}", None, 2),
}


@pytest.mark.parametrize(("text", "column", "line"), LOSSES.values(), ids=LOSSES)
def test_a_dropped_row_of_numbers_gives_one_warning(read, text, column, line):
    with pytest.warns(TransferOpsWarning, match=rf"dropped.* from line {line}\b") as caught:
        signal = read(text, column)
    assert (signal.values.tolist(), signal.breaks, len(caught)) == ([1.5, -2.25, 3, 0.5], (), 1)


def test_years_by_months_unfold(read):
    rows = [f"{2000 + y}," + ",".join(str(12 * y + m) for m in range(12)) + ",9" for y in range(3)]
    text = "Title\nYear,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,J-D\n" + "\n".join(rows)
    assert_array_equal(read(text).values, np.arange(36))
    assert read(text).times[13] == np.datetime64("2001-02-01")
    assert_array_equal(read(text, "Feb").values, [1, 13, 25])


def test_blank_cells_between_spaces_are_refused(read):
    text = "  t     a     b\n  0   1.5   7.0\n  1         8.0\n  2   2.5   9.5\n  3   0.5   6.0\n"
    with pytest.raises(FormatError, match=r"line 3: .* Put NA in any blank cell"):
        read(text, "a")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "Température (°C)"),
        ("utf-16", "Température (°C)"),
        ("utf-16-be", "Température (°C)"),
        ("utf-32", "Température (°C)"),
        ("cp1252", "Größe (°C)"),
        ("cp1251", "Средняя температура воздуха"),
        ("cp932", "東京の平均気温(℃)"),
        ("gb18030", "北京市日平均气温"),
        ("cp949", "서울 평균기온"),
    ],
)
def test_encodings(read, encoding, name):
    text = f"t,{name}\r\n0,4\r\n1,2\r\n2,7\r\n"
    assert read(text, name, saved_as=encoding).names == (name,)
    assert read(text, saved_as=encoding, encoding=encoding).names == (name,)
    assert_array_equal(read(text, saved_as=encoding).values, [4, 2, 7])


def test_a_stray_byte_spoils_only_its_cell(tmp_path):
    (tmp_path / "a").write_bytes("\ufeffsite,x (°C)\n".encode() + b"Gen\xe8ve,4\nBern,2\n" * 30)
    assert_array_equal(read_signal(tmp_path / "a", "x (°C)").values, [4, 2] * 30)


def test_several_header_rows_tell_columns_apart(read):
    text = (
        "ダウンロードした時刻：2024/01/05 10:00:00\n\n,東京,東京,東京\n"
        "年月日,平均気温(℃),平均気温(℃),平均気温(℃)\n,,,\n,,品質情報,均質番号\n"
        "2020/1/1,5.5,8,1\n2020/1/2,6.2,5,1\n2020/1/4,6.1,8,1\n2020/1/5,7.2,8,1\n"
    )
    signal = read(text, "平均気温", saved_as="cp932")
    assert_array_equal(signal.values, [5.5, 6.2, 6.1, 7.2])
    assert signal.breaks == (2,)
    assert read(text, 3, saved_as="cp932").names == ("平均気温(℃) 品質情報",)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('a,x\nu,"1,234.5"\nv,987\n', {}, [1234.5, 987]),
        ('a,x\nu,"1,234"\nv,"2,345"\n', {}, [1234, 2345]),
        ("a;x\nu;1.234,5\nv;987\n", {}, [1234.5, 987]),
        ("a;x\n0,5;1.234\n0,7;987\n", {}, [1234, 987]),
        ("a;x\nu;1 234,5\nv;1'000\n", {}, [1234.5, 1000]),
        ("a;x\nu;1,234\nv;2,345\n", {"decimal": ","}, [1.234, 2.345]),
        ("a;x\nu;1,234\nv;2,345\n", {"decimal": "."}, [1234, 2345]),
        ("a,x\nu,1.5%\nv,2-\n", {}, [1.5, -2]),
    ],
)
def test_number_spellings(read, text, options, expected):
    assert_array_equal(read(text, "x", **options).values, expected)


@pytest.mark.parametrize(
    "cell",
    ["", '""', "NA", "null", ".", "-", "n/a", "#N/A", "#DIV/0!", "NaN", "inf", "-999", "-9999.0"],
)
def test_placeholders(read, cell):
    assert_array_equal(read(f"x\n1\n{cell}\n3\n4\n").values, [1, NAN, 3, 4])
    assert_array_equal(read(f"t,x\n0,{cell}\n1,2\n2,3\n3,{cell}\n").values, [NAN, 2, 3, NAN])


def test_further_placeholders(read):
    signal = read("x\ntrace\n1\n-1.0\n3\nTRACE\n", missing=["Trace", -1])
    assert_array_equal(signal.values, [NAN, 1, NAN, 3, NAN])
    assert_array_equal(read("x\n1\n-1\n3\n", missing="-1").values, [1, NAN, 3])


@pytest.mark.parametrize(
    ("values", "missing"),
    [
        ([315.7, -99.99, 317.4, 316.1], 1),
        ([12.5, -99.9, -3.1, -99.9, 28.4], 2),
        ([10, 2950, -999, 180], 1),
        ([600, -999, -999, -550, -999, 20], 3),
        ([-998, -999, -1001, -997], 0),
        ([97.5, 99.9, 98.2, 96], 0),
        ([990, 999, 1013, 1020], 0),
    ],
)
def test_a_sentinel_must_stand_apart(read, values, missing):
    signal = read("\n".join(map(str, values)))
    assert np.isnan(signal.values).sum() == missing
    assert any("Taken as missing" in note for note in signal.notes) == bool(missing)


@pytest.mark.parametrize(
    ("code", "others"),
    [
        (-99, [61.2, 55.9, 70.3, 48.8]),
        (-99.9, [61.2, 55.9, 70.3, 48.8]),
        (999, [10, 350, 249, 180]),
        (-999, [-640, 350, 720, -80]),
        (-9.99, [0.4, -1.2, 0.7, 2.1]),
        (-1, [0, 35, 180, 92]),
    ],
)
def test_a_plausible_value_is_kept_with_a_warning(read, code, others):
    text = "\n".join(map(str, [*others, code]))
    with pytest.warns(TransferOpsWarning, match=f"--missing={code}"):
        assert_array_equal(read(text).values, [*others, code])
    assert_array_equal(read(text, missing=code).values, [*others, NAN])


def test_choosing_columns(read):
    text = "t, Max Temp ,min_temp,2020\n0,1,5,9\n1,4,2,7\n2,3,3,8\n"
    assert read(text, "MAX TEMP").names == read(text, "2").names == ("Max Temp",)
    assert_array_equal(read(text, ["Min Temp", "2020"]).values, [[5, 9], [2, 7], [3, 8]])
    assert read(text, [np.int64(3)]).values.shape == (3,)


def test_a_repeated_header_is_a_break(read):
    assert read("a,x\n5,1\n2,2\na,x\n9,3\n1,4\n", "x").breaks == (2,)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("", None, "is empty"),
        ("date,x\n", None, "no rows of numbers"),
        ("<!DOCTYPE html>\n<p>404</p>\n", None, "web page"),
        ("\x00\x01\x02\x03\x04\x05", None, "not a text table"),
        ("a,b\n5,1\n2,7\n4,3\n", None, "1 'a', 2 'b'. Choose one with --column"),
        ("level,b\n5,1\n2,7\n", "levle", "Did you mean 'level'"),
        ("a,a\n5,1\n2,7\n", "a", "fits several columns"),
        ("a,b\n5,1\n2,7\n", 0, "the columns are 1 to 2"),
        ("a,b\n5,1\n2,7\n", 1.5, "a name or a number"),
        ("date,x\n2020-01-01,\n2020-01-02,NA\n", None, "all 2 rows are missing"),
        ("date\n2020-01-01\n2020-01-02\n", None, "no column of values"),
        ("x\n1\n<31\n3\n", None, "line 3: .* --missing '<31'"),
        ("a,b\n1,3\nT,T\n7,4\n1,4\n3,3\n", "b", "line 3"),
        ("date,x\n1989 Q3,4\n1989 Q4,5\n1989 JAN,4\n", "x", "line 4: .* mix quarters"),
        ("t,x\n0,on\n1,off\n2,on\n3,on\n", None, "as codes, name it with --column"),
        ("x\n1\n1_0\n3\n", None, "line 3"),
        ("a,b\nca. 5,1\n2,7\n4,3\n", "a", "line 2"),
        ("a;x\nu;1,234\nv;2,345\n", "x", "--decimal"),
        ("a;x\nu;1,5\nv;2.5\n", "x", "--decimal"),
        ("12,5\n13,75\n11,25\n", 1, "one number or two"),
        ("date,x\n2020-01-01,1,5\n2020-01-02,2,5\n", 2, "decimal mark"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "b", "line 3: .* 3 fields"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n1 2 3\n", "b", "line 3: .* 2 fields"),
        ("#! FIELDS time a b\n0 1 2\n#! FIELDS time b a\n1 2 1\n", "a", "FIELDS change"),
        ("-60 140 ALA-2\n70 20 GLY-3\n-65 150 ALA-2\n75 25 GLY-3\n", 1, "2 series"),
    ],
)
def test_refusals_name_the_cause_on_one_line(read, text, column, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text, column)
    assert "signal.csv" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_bad_options(read, tmp_path):
    for option in ("decimal", "date_order", "encoding", "sheet"):
        with pytest.raises(InputError, match="--" + option.replace("_", "-")):
            read("1\n2\n", **{option: "nonsense"})
    with pytest.raises(FormatError, match="--encoding"):
        read("é\n1\n2\n", saved_as="cp1252", encoding="utf-8")
    for path, message in [(tmp_path / "no", "cannot read"), (tmp_path, "folder"), ([], "path")]:
        with pytest.raises(InputError, match=message):
            read_signal(path)


def test_standard_input_without_heavy_imports():
    script = (
        "import sys; from transferops.io.readers.reading import read_signal\n"
        "heavy = {'pandas', 'charset_normalizer', 'python_calamine', 'pyarrow'}\n"
        "print(read_signal('-').values.tolist(), heavy & set(sys.modules))"
    )
    text = "date,x\n14/01/2020,2\n13/01/2020,1\n"
    run = subprocess.run([sys.executable, "-c", script], input=text, text=True, capture_output=True)
    assert run.stdout == "[1.0, 2.0] set()\n", run.stderr


def test_the_header_of_an_unnamed_series_is_no_value(tmp_path):
    values, file = np.arange(9) + 670.5, tmp_path / "series.csv"
    file.write_text("0\n" + "\n".join(map(str, values)))
    signal = read_signal(file)
    assert signal.values.tolist() == values.tolist()
    assert any("pandas's header" in note for note in signal.notes)
