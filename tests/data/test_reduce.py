"""Several statistics in one pass, and one set of trajectories in several threads."""

import gc
import pickle
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from transferops.bases.dictionaries import bind
from transferops.data.moments import CountsOf, MomentsOf
from transferops.recordings import map_reduce
from transferops.recordings.map_reduce import Pairing, Stretch, reduce
from transferops.recordings.pairs import Pairs, Recording
from transferops.recordings.statistics import (
    PairCount,
    RangeOfSamples,
    SamplesAt,
    Subsample,
    WeightedSum,
)
from transferops.runtime import pool

UNIT = to.Interval(0, 1)


@pytest.mark.parametrize("lag", [1, 7, 70])
@pytest.mark.parametrize("way", ["one thread", "three threads", "dask"])
def test_every_sample_and_every_pair_counts_once(way, lag, monkeypatch):
    monkeypatch.setattr(map_reduce, "CHUNK", 37)
    monkeypatch.setattr(map_reduce, "_THREADED", 0)
    monkeypatch.setattr(pool, "thread_count", lambda: 3 if way == "three threads" else 1)
    samples = np.random.default_rng(0).random(600)
    samples[[2, 150]] = np.nan
    paths = np.split(samples, [1, 300, 300, 305, 599])
    slots = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(p, lag + 1) for p in paths if len(p) > lag]
    )
    valid = np.flatnonzero(~np.isnan(slots).any(axis=1))
    x, y = slots[valid, 0], slots[valid, -1]
    if way == "dask":
        paths = [pytest.importorskip("dask.array").from_array(path, 50) for path in paths]
    recordings, functions = list(map(Recording, paths)), bind(to.Legendre(3), UNIT)
    pairing = Pairing.of(recordings, lag, UNIT, n_blocks=5)
    statistics = [
        RangeOfSamples(),
        SamplesAt((range(600),)),
        Subsample(1),
        PairCount(by_blocks=True),
        WeightedSum(np.multiply),
        CountsOf(bind(to.Indicators(4), UNIT).partition),
        MomentsOf(functions, by_blocks=True),
    ]
    extent, rows, pairs, sizes, sums, counts, moments = reduce(statistics, recordings, pairing)
    assert (extent.valid, extent.missing, extent.high) == (598, 2, np.nanmax(samples))
    assert_array_equal(np.concatenate(rows), samples)
    assert_array_equal(Pairs.join(pairs).positions, valid)
    assert_array_equal(sizes, np.histogram(valid, pairing.bounds(5))[0])
    assert_allclose(sums, [x @ y, len(x)])
    assert_array_equal(counts, np.histogram2d(x, y, 4, [[0, 1]] * 2)[0])
    assert_array_equal(moments.weight, sizes)
    assert_allclose(moments.total().xy, functions(x).T @ functions(y), atol=1e-12)


@pytest.fixture
def eager_switching():
    """Let threads take turns so often that a race shows."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


def test_threads_share_one_set_of_trajectories(eager_switching):
    x = np.random.default_rng(0).random(300)
    shared, bases = to.Trajectories(x), [to.Legendre(2 + k % 40) for k in range(160)]

    def projected(basis, data=shared):
        return to.Koopman(data).galerkin(basis)

    with ThreadPoolExecutor(8) as users:
        found = list(users.map(projected, bases))
    assert all(each.source is found[0].source for each in found)
    for each, basis in zip(found[::20], bases[::20]):
        assert_array_equal(each.matrix, projected(basis, to.Trajectories(x)).matrix)
    copy = pickle.loads(pickle.dumps(shared))
    assert_array_equal(projected(bases[0], copy).matrix, found[0].matrix)


def test_a_stretch_is_freed_without_the_garbage_collector():
    recording = Recording(np.linspace(0, 1, 100))
    pairing = Pairing.of([recording], 1, to.Interval(0, 1))
    stretch = Stretch(pairing, recording, range(100))
    alive = weakref.ref(stretch)
    gc.disable()
    try:
        MomentsOf(bind(to.Legendre(3), pairing.domain)).over(stretch)
        del stretch
        assert alive() is None
    finally:
        gc.enable()
