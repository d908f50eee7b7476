"""Reading is safe in several threads, and leaves the settings of the process as they were."""

import csv
import gc
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import transferops as to

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).normal(size=50).round(6)
DAYS = np.datetime64("2000-01-01") + np.arange(len(X))
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="l" for="node" attr.name="label"/>
<key id="n" for="node" attr.name="a > b" attr.type="int"/>
<graph edgedefault="undirected">
<node id="n0"><data key="l">Ada</data><port name="north"><port name="inner"/></port></node>
<node id="n1"><data key="l">Bo</data></node>
<edge source="n0" target="n1" sourceport="north"/>
</graph></graphml>"""


def write_netcdf(path, format="NETCDF3_CLASSIC", units="days since 2000-01-01", first=0):
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.createDimension("time", len(X))
        time = file.createVariable("time", "f8", "time")
        time.units, time[:] = units, first + np.arange(len(X))
        file.createVariable("x", "f8", "time")[:] = X


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["x"], file["time"] = X, np.arange(len(X))
        file["time"].attrs["units"] = "days since 2000-01-01"


WRITERS = {
    "a.mat": lambda path: savemat(path, {"x": X, "time": 730486.0 + np.arange(len(X))}),
    "classic.nc": write_netcdf,
    "new.nc": lambda path: write_netcdf(path, "NETCDF4"),
    "julian days.nc": lambda path: write_netcdf(path, units="days since -4713-1-1", first=2451545),
    "a.h5": write_hdf5,
    "a.npz": lambda path: np.savez(path, x=X, time=DAYS),
    "a.csv": lambda path: pd.DataFrame({"date": DAYS, "x": X}).to_csv(path, index=False),
}


def settings():
    arrow = pa.default_memory_pool().backend_name, pa.cpu_count(), pa.io_thread_count()
    python = list(warnings.filters), gc.isenabled(), dict(os.environ), csv.field_size_limit()
    return arrow, python, np.geterr()


def in_threads(read, path):
    """Read a file many times at once, and check that this changes no setting even for a moment."""
    read(path)  # a library may add warning filters when it is imported
    before, entered = settings(), []
    enter = warnings.catch_warnings.__enter__
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(4) as pool:
        patch.setattr(warnings.catch_warnings, "__enter__", lambda c: entered.append(c) or enter(c))
        found = list(pool.map(read, [path] * 16))
    assert not entered
    assert settings() == before
    return found


@pytest.mark.parametrize("name", WRITERS)
def test_signals(tmp_path, name):
    with warnings.catch_warnings(action="ignore"):
        WRITERS[name](tmp_path / name)
    for signal in in_threads(to.read_signal, tmp_path / name):
        assert_array_equal(signal.values, X)
        assert_array_equal(signal.times, DAYS)


def test_parquet(tmp_path):
    pd.DataFrame({"date": DAYS, "x": X, "site": "a"}).to_parquet(path := tmp_path / "a.parquet")
    to.read_signal(path)
    before = settings()
    with ThreadPoolExecutor(4) as pool:
        for signal in pool.map(to.read_signal, [path] * 16):
            assert_array_equal(signal.values, X)
    assert settings() == before


def test_a_large_text(tmp_path):
    (path := tmp_path / "a.csv").write_text("x\n" + "1.25\n-2.5\n" * 120_000)
    for signal in in_threads(to.read_signal, path):
        assert_array_equal(signal.values, [1.25, -2.5] * 120_000)


def test_graphml_with_ports_and_a_key_without_a_type(tmp_path):
    (path := tmp_path / "a.graphml").write_text(GRAPHML)
    for graph in in_threads(to.read_graph, path):
        assert (graph.nodes, graph.n_edges) == (("Ada", "Bo"), 1)


def test_a_time_without_any_value_and_a_file_cut_short_give_only_errors(tmp_path):
    savemat(tmp_path / "a.mat", {"x": X, "time": np.nan * X})
    with pytest.raises(to.InputError):
        to.read_signal(tmp_path / "a.mat", "x", time="time")
    write_netcdf(path := tmp_path / "a.nc")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(to.InputError, match="cut short"):
        to.read_signal(path)
    gc.collect()
