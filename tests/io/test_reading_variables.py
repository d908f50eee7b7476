"""Files of named arrays: npz, MATLAB, NetCDF and HDF5."""

import gzip
import struct
import sys

import h5py
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import transferops as to
from transferops import limits, read_signal
from transferops.errors import FormatError, InputError, LimitError

X = np.random.default_rng(0).normal(size=(12, 3))
T = np.delete(np.arange(13.0), 4) / 2


def test_npz(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, x=X[:, 0], t=T, dt=0.5, rates=[1, 2], options=np.array({}, object))
    for column in None, "x", "X":
        signal = read_signal(path, column)
        assert_array_equal(signal.values, X[:, 0])
        assert (signal.breaks, signal.time_step) == ((4,), 0.5)
    for column, message in ("options", "never unpickled"), ("dt", "not a series"), ("y", "'x'"):
        with pytest.raises(FormatError, match=message):
            read_signal(path, column)


@pytest.mark.parametrize("stored", [X, X.T, X[None, :, None]], ids=["rows", "columns", "padded"])
def test_a_matrix_is_a_signal_of_several_dimensions(tmp_path, stored):
    np.savez(path := tmp_path / "a.npz", path=stored, time=T)
    assert_array_equal(read_signal(path, "path").values, X)
    assert_array_equal(read_signal(path, ["path[3]", "path[1]"]).values, X[:, [2, 0]])
    assert read_signal(path, "path[2]").breaks == (4,)
    with pytest.raises(InputError, match=r"several columns.*'path\[1\]'"):
        read_signal(path)
    with pytest.raises(InputError, match=r"no series path\[4\].*'path\[3\]'"):
        read_signal(path, "path[4]")


def test_variables_of_different_lengths(tmp_path):
    np.savez(path := tmp_path / "a.npz", x=X[:, 0], y=X[:8, 1], site=["a", "b"] * 6)
    for column in None, ["x", "y"]:
        with pytest.raises(InputError, match=r"'x' \(12\), 'y' \(8\) have no axis in common"):
            read_signal(path, column)
    assert_array_equal(read_signal(path, "y").values, X[:8, 1])
    assert_array_equal(read_signal(path, "x", group="site").segments, [X[::2, 0], X[1::2, 0]])


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab(tmp_path, compressed):
    records = np.array([(x, "ok") for x in X[:, 2]], [("z", object), ("flag", object)])
    content = {"run": {"t": 737791 + T, "x": X[:, 0], "title": "A run"}, "y": X[:7, 1:2]}
    savemat(path := tmp_path / "a", content | {"log": records}, do_compression=compressed)
    signal = read_signal(path, "x")
    assert_array_equal(signal.values, X[:, 0])
    assert (signal.times[0], signal.time_step) == (np.datetime64("2020-01-01"), 12)
    assert_array_equal(read_signal(path, "run.x").values, X[:, 0])
    assert_array_equal(read_signal(path, "y").values, X[:7, 1])
    assert_array_equal(read_signal(path, "log/z").values, X[:, 2])


def append_matlab_table(path, name):
    """Append what MATLAB's version 7 stores under the name of a table: a reference to an object."""

    def element(kind, data):
        return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<2I", kind, 0)) + b"".join(parts))

    numbers = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    reference = matrix(13, element(5, struct.pack("<2i", 6, 1)), element(1, b""), numbers)
    with path.open("ab") as file:
        file.write(matrix(17, *(element(1, s) for s in (name, b"MCOS", b"table")), reference))


def test_a_matlab_table_is_refused_with_its_remedy(tmp_path):
    savemat(path := tmp_path / "a.mat", {})
    append_matlab_table(path, b"T")
    for column in None, "T", "level":
        with pytest.raises(FormatError, match=r"'T' is MATLAB .* writetable"):
            read_signal(path, column)


def test_arrays_are_read_beside_matlab_tables(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": X[:, 0]})
    append_matlab_table(path, b"T")
    append_matlab_table(path, b"U")
    signal = read_signal(path)
    assert_array_equal(signal.values, X[:, 0])
    assert "Other variables are not used: 'T', 'U'." in signal.notes


def test_a_table_of_matlab_7_3_is_refused_with_its_remedy(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["T"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")
        file["T"].attrs["MATLAB_class"] = np.bytes_("table")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(FormatError, match=r"'T' is MATLAB .* writetable"):
        read_signal(path)


def test_cdf_5_is_refused_with_its_remedy(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format="NETCDF3_64BIT_DATA") as file:
        file.createDimension("time", len(X))
        file.createVariable("x", "f8", ("time",))[:] = X[:, 0]
    with pytest.raises(FormatError, match=r"CDF-5 .* nccopy -k nc4"):
        read_signal(path)


def test_matlab_7_3(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, kind, value in ("s/x", "double", X.T), ("title", "char", np.ones((40, 1), "u2")):
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
        file["#refs#/a"] = X
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_array_equal(read_signal(path, "x").values, X)
    assert_array_equal(read_signal(path, 2).values, X[:, 1])


@pytest.fixture(params=["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
def netcdf(request, tmp_path):
    def write(values, times=None, units="days since 2000-02-26", calendar=None, **attributes):
        values = np.asarray(values)
        with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=request.param) as file:
            axes = ("time", "lat", "lon")[: values.ndim]
            for axis, size in zip((*axes, "ends"), (None, *values.shape[1:], 2)):
                file.createDimension(axis, size)
            time = file.createVariable("time", "f8", "time")
            time.setncatts({"units": units, "bounds": "spans", "calendar": calendar or "standard"})
            time[:] = np.arange(len(values)) if times is None else times
            file.createVariable("spans", "f8", ("time", "ends"))
            fill = attributes.pop("fill", None)
            sst = file.createVariable("sst", values.dtype, axes, fill_value=fill)
            sst.set_auto_maskandscale(False)
            sst.setncatts(attributes)
            sst[:] = values
        return path

    return write


@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("i2", {"fill": 7, "scale_factor": 0.5, "add_offset": 10.0}),
        ("f4", {"missing_value": np.float32([7, 3])}),
        ("i2", {"valid_range": np.int16([2, 7]), "scale_factor": 2.0}),
        ("f8", {"valid_min": 2.0}),
        ("i1", {"_Unsigned": "true", "fill": -2}),
    ],
)
def test_values_are_those_of_the_netcdf_library(netcdf, dtype, attributes):
    path = netcdf(np.array([3, 7, 1, -2, 8, -5], dtype).reshape(6, 1, 1), **attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["sst"][:, 0, 0].astype(float).filled(np.nan)
    signal = read_signal(path)
    assert np.isnan(expected).any()
    assert_allclose(signal.values, expected)
    assert signal.times[4] == np.datetime64("2000-03-01")


def test_values_that_were_never_written_are_missing(netcdf):
    path = netcdf(np.int16([3, 1, 2]), times=range(4))
    assert_array_equal(read_signal(path, "sst").values, [3, 1, 2, np.nan])
    packed = path.with_suffix(".gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read_signal(packed, "sst").values, [3, 1, 2, np.nan])


MIDDLES = np.cumsum([0, 31, 28, 31, 30, 31]) + 15


@pytest.mark.parametrize(
    ("units", "calendar", "times", "first", "step"),
    [
        ("hours since 1-1-1 00:00:0.0", None, 17067072 + 6 * np.arange(6), "1948", (6, "hour")),
        ("days since 1950-1-1", None, 20000 + np.arange(6) / 24, "2004-10-04", (1, "hour")),
        ("seconds since 2020-01-01 02:00 +02:00", None, np.arange(6) / 4, "2020", (250, "ms")),
        ("months since 1960-01-01", "360", np.arange(6) + 12.5, "1961", (1, "month")),
        ("days since 1850-01-01", "noleap", 365 * 150 + MIDDLES, "2000-01-16", (1, "month")),
        ("days since 2000-02-26", "noleap", np.arange(6), None, (1, "day")),
        ("days since 2000-02-26", "360_day", np.arange(6), None, (1, "day")),
        ("ms", None, 2 * np.arange(6), None, (2, "ms")),
    ],
)
def test_units_of_time(netcdf, units, calendar, times, first, step):
    signal = read_signal(netcdf(X[:6, 0], times, units, calendar))
    assert signal.times[0] == (np.datetime64(first) if first else 0)
    assert (signal.time_step, signal.time_unit, signal.breaks) == (*step, ())


def test_a_field_needs_a_place(netcdf):
    field = np.random.default_rng(1).normal(size=(6, 8, 3))
    path = netcdf(field)
    for column in None, "sst":
        with pytest.raises(InputError, match=r"time 6, lat 8, lon 3.*'sst\[1,1\]' to 'sst\[8,3\]'"):
            read_signal(path, column)
    assert_array_equal(read_signal(path, "sst[7, 2]").values, field[:, 6, 1])


def test_a_netcdf_variable_keeps_its_mask(netcdf):
    with netCDF4.Dataset(netcdf(np.array([3.0, 1, 7, 2, 4]), fill=7)) as file:
        assert to.Trajectories(file["sst"]).n_pairs == 2
        assert to.Trajectories([file["sst"], file["sst"]]).n_pairs == 4


def test_hdf5_groups_and_compound_types(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["a/x"], file["a/time"] = X[:, 0], T
        file["b/x"], file["b/time"] = X[:, 1], np.arange(12)
        stamps = np.datetime64("2020-01-01") + np.arange(8)
        file["log"] = np.rec.fromarrays([stamps.astype("S"), X[:8, 2]], names="day,level")
    with pytest.raises(InputError, match=r"'a/x' \(12\), 'b/x' \(12\)"):
        read_signal(path, "x")
    assert (read_signal(path, "/a/x").breaks, read_signal(path, "b/x").breaks) == ((4,), ())
    assert_array_equal(read_signal(path, ["b/x", "a/x"]).values, X[:, [1, 0]])
    assert_array_equal(read_signal(path, "level").times, stamps)


def test_hdf5_never_reads_another_file(tmp_path):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["x"] = X[:, 0]
    X.tofile(tmp_path / "raw")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(other, "x")
        file.create_dataset("raw", (12,), "f8", external=[(tmp_path / "raw", 0, 96)])
        layout = h5py.VirtualLayout((12,), "f8")
        layout[:] = h5py.VirtualSource(other, "x", (12,))
        file.create_virtual_dataset("virtual", layout)
    for column in "linked", "raw", "virtual", None:
        with pytest.raises(FormatError, match="another file, which is never opened"):
            read_signal(path, column)


def test_only_the_chosen_dataset_is_read_and_limited(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"] = X[:, 0]
        file.create_dataset("huge", (limits.UNPACKED_BYTES,), "f8", compression="gzip")
    assert_array_equal(read_signal(path, "x").values, X[:, 0])
    with pytest.raises(LimitError, match="unpacked bytes"):
        read_signal(path, "huge")


def test_files_that_are_cut_short(tmp_path, netcdf):
    savemat(tmp_path / "a.mat", {"x": X})
    np.savez(tmp_path / "a.npz", x=X)
    netcdf(X[:, 0])
    for path in list(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[:-60])
        with pytest.raises(FormatError, match="damaged or cut short"):
            read_signal(path)


def test_the_missing_extra_is_named(netcdf, monkeypatch):
    path = netcdf(X[:, 0])
    for module in "h5py", "cftime":
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(to.UnavailableError, match=r'pip install "\.\[netcdf\]"'):
        read_signal(path)
