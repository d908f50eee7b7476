"""Dask arrays, in threads and on a cluster of two processes, against the same data in memory."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from transferops.bases.dictionaries import bind
from transferops.data import moments
from transferops.data.trajectories import dataset_of
from transferops.recordings import map_reduce

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

UNIT = to.Interval(0, 1)
GAUSSIANS = to.Gaussians(20, bandwidth=0.05)
UNEVEN = ((0, 700, 2, 1, 0, 0, 3, 1290, 4, 0),)


@pytest.fixture(scope="module")
def walk():
    return to.examples.triple_peak().kernel.walk(1999, rng=0)


def assert_same(lazy, held, basis=GAUSSIANS, make=to.Trajectories, weights=(None, None), **options):
    lazy, held = (make(x, weights=w, **options) for x, w in zip((lazy, held), weights))
    assert (lazy.n_pairs, lazy.n_samples, lazy.domain) == (
        held.n_pairs,
        held.n_samples,
        held.domain,
    )
    found, expected = (to.Reweighted(data).galerkin(basis).svd(4) for data in (lazy, held))
    assert_allclose(found.values, expected.values, rtol=0, atol=1e-10)
    return lazy, held


@pytest.mark.parametrize("lag", [1, 5, 705, 1500])
@pytest.mark.parametrize("chunks", [2000, 300, UNEVEN], ids=["one", "even", "uneven"])
def test_pairs_across_chunks_count_once(walk, chunks, lag, monkeypatch):
    monkeypatch.setattr(map_reduce, "CHUNK", 233)
    x = walk.copy()
    x[[0, 1996]] = np.nan
    assert_same(da.from_array(x, chunks), x, to.Legendre(6), lag=lag)


def test_every_sum_is_that_of_the_array(walk):
    x = np.ma.array(walk, mask=np.isin(np.arange(2000), [701, 1000]))
    lazy, held = assert_same(da.from_array(x, UNEVEN), x, lag=4, domain=UNIT)
    for basis in (GAUSSIANS, to.Indicators(5)):
        found, expected = (
            dataset_of(data).block_moments(bind(basis, UNIT)) for data in (lazy, held)
        )
        assert_allclose(found.xy, expected.xy, atol=1e-12)
    assert_array_equal(
        dataset_of(lazy).source.subsample.positions, dataset_of(held).source.subsample.positions
    )
    assert_array_equal(dataset_of(lazy).source.trace(300), dataset_of(held).source.trace(300))
    found, expected = (to.Koopman(d).galerkin(GAUSSIANS).eig(3).cluster(2) for d in (lazy, held))
    assert_allclose(found.transition_matrix, expected.transition_matrix, atol=1e-12)
    assert isinstance(found.labels, da.Array)
    assert_array_equal(found.labels.compute(), expected.labels)


@pytest.mark.parametrize("count", [2000, 1995], ids=["samples", "pairs"])
@pytest.mark.parametrize("chunks", [None, 450])
def test_weights(walk, count, chunks):
    w = np.random.default_rng(0).random(count)
    given = da.from_array(w, chunks) if chunks else w
    assert_same(da.from_array(walk, UNEVEN), walk, weights=(given, w), lag=5)


def test_separate_pairs(walk):
    x, y = walk, np.roll(walk, -1)
    lazy = da.from_array(x, 300), da.from_array(y, UNEVEN)
    assert_same(lazy, (x, y), make=lambda xy, weights: to.Trajectories.from_pairs(*xy))


def test_a_list_of_lazy_and_plain_trajectories(walk):
    held = np.split(walk, [900, 902, 1200, 1500])
    mixed = [da.from_array(held[0], 400), da.from_array(held[1]), *held[2:]]
    lazy, _ = assert_same(mixed, held, weights=([1, 2, 3, 4, 5],) * 2, lag=3)
    clustering = to.Koopman(lazy).galerkin(GAUSSIANS).eig(3).cluster(2)
    for labels, x in zip(clustering.labels, held, strict=True):
        assert_array_equal(labels, clustering.predict(x))


def test_two_dimensions(walk):
    x = np.column_stack([walk, walk[::-1]])
    x[701, 1] = np.nan
    basis = to.Legendre(4) * to.Legendre(4)
    lazy, _ = assert_same(da.from_array(x, (UNEVEN[0], 1)), x, basis, lag=4)
    clustering = to.Reweighted(lazy).galerkin(basis).svd(4).cluster(2)
    assert_array_equal(clustering.labels.compute(), clustering.predict(x))


def test_chunks_of_unknown_length(walk):
    lazy = da.from_array(walk, 300)
    assert_same(lazy[lazy < 0.9], walk[walk < 0.9])


def test_nullable_columns(walk):
    column = pd.Series((1000 * walk).astype(int), dtype="Int64").mask(np.arange(2000) == 77)
    assert_same(dd.from_pandas(column, npartitions=3), column)


@pytest.mark.parametrize(
    ("x", "cause"), [([0.0, 1, 2, np.inf], "infinite at sample 3"), ([1.0] * 4, "constant")]
)
def test_bad_input_is_refused(x, cause):
    with pytest.raises(to.InputError, match=cause):
        to.Trajectories(da.from_array(np.array(x), 2))


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # An idle worker may steal a task, and its chunk with it. That would hide where we place them.
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def from_npy(x, folder):
    da.to_npy_stack(folder, da.from_array(x, 600))
    return da.from_npy_stack(folder)


def from_zarr(x, folder):
    pytest.importorskip("zarr").create_array(folder, data=x, chunks=(600,))
    return da.from_zarr(folder)


def from_parquet(x, folder):
    pytest.importorskip("pyarrow")
    for i, part in enumerate(np.split(x, [600, 602, 1500])):
        pd.DataFrame({"x": part}).to_parquet(folder / f"part.{i}.parquet")
    return dd.read_parquet(folder)["x"]


@pytest.mark.parametrize("load", [from_npy, from_zarr, from_parquet])
def test_files_on_a_cluster(walk, client, tmp_path, load):
    assert_same(load(walk, tmp_path), walk, lag=3)


def test_the_compiled_tally_runs_where_the_chunks_lie(client):
    x = to.examples.triple_peak().kernel.walk(4 * 10**6 - 1, rng=0)
    parts = client.scatter(np.split(x, 8))  # with under five, Dask ignores where they lie
    lazy = da.concatenate([da.from_delayed(part, (len(x) // 8,), float) for part in parts])

    def sent():
        logs = client.run(lambda dask_worker: list(dask_worker.transfer_outgoing_log))
        return sum(entry["total"] for log in logs.values() for entry in log)

    before = sent()
    assert len(x) * len(GAUSSIANS) > moments._COMPILED_VALUES
    assert len(set(map(tuple, client.who_has(parts).values()))) == 2
    assert_same(lazy, x, lag=3)
    assert 0 < sent() - before < x.nbytes / 100


def test_a_worker_dies_midway(walk, client, tmp_path):
    armed, here = tmp_path / "armed", os.getpid()

    def fragile(chunk, block_id=None):
        if block_id == (5,) and os.getpid() != here and armed.exists():
            armed.unlink()
            os._exit(1)
        return chunk

    lazy = da.from_array(walk, 200).map_blocks(fragile, meta=walk[:0])
    data = to.Trajectories(lazy, lag=3)
    armed.touch()
    found = to.Reweighted(data).galerkin(GAUSSIANS).svd(4).values
    expected = to.Reweighted(to.Trajectories(walk, lag=3)).galerkin(GAUSSIANS).svd(4).values
    assert not armed.exists()
    assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_lists_of_zarr_arrays_and_the_blocks_of_a_dask_array():
    zarr, x = pytest.importorskip("zarr"), np.random.default_rng(0).random((400, 2))
    assert to.Trajectories([zarr.array(x[:200, 0]), zarr.array(x[200:, 0])]).n_pairs == 398
    square = to.Interval(0, 1) * to.Interval(0, 1)
    assert to.Trajectories.from_chunks(da.from_array(x, (90, 1)).blocks, square).n_pairs == 399
