"""Streams that are read once, against the same samples in memory."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from transferops.bases.dictionaries import bind
from transferops.data import stream_source
from transferops.data.trajectories import dataset_of

UNIT = to.Interval(0, 1)
GAUSSIANS = to.Gaussians(20, bandwidth=0.05)


@pytest.fixture
def long(monkeypatch):
    """Make a few thousand samples a long stream."""
    monkeypatch.setattr(stream_source, "_KEPT", 100)
    monkeypatch.setattr(stream_source, "_WINDOW", 2000)
    monkeypatch.setattr(stream_source, "BLOCKS", 4)
    monkeypatch.setattr(stream_source, "SUBSAMPLE", 2000)


@pytest.fixture(params=["short", "long"])
def either(request):
    if request.param == "long":
        request.getfixturevalue("long")


@pytest.fixture(scope="module")
def walk():
    return to.examples.triple_peak().kernel.walk(20_000, rng=0)


def pieces(x, size):
    """Yield chunks in one reused buffer."""
    buffer = np.empty((size, *x.shape[1:]))
    for start in range(0, len(x), size):
        part = x[start : start + size]
        buffer[: len(part)] = part
        yield buffer[: len(part)]
        yield buffer[:0]
        buffer[:] = -1


def values(data, basis=GAUSSIANS):
    return to.Reweighted(data).galerkin(basis).svd(4).values


def assert_same(streamed, held, basis=GAUSSIANS):
    assert (streamed.n_pairs, streamed.n_samples) == (held.n_pairs, held.n_samples)
    assert_allclose(values(streamed, basis), values(held, basis), rtol=0, atol=1e-10)


@pytest.mark.parametrize(("size", "lag"), [(777, 1), (3, 7), (30_000, 2), (500, 2500)])
@pytest.mark.parametrize("holes", [[], [0, 1999, 2000, 7777, 20_000]], ids=["whole", "holes"])
def test_pairs_across_borders_count_once(walk, either, size, lag, holes):
    x = walk.copy()
    x[holes] = np.nan
    streamed = to.Trajectories.from_chunks(pieces(x, size), UNIT, lag)
    assert_same(streamed, to.Trajectories(x, lag, UNIT))


@pytest.mark.parametrize("slots", [1999, 2000, 2001, 8000, 8001, 16_000, 16_001])
def test_blocks_are_halved_as_the_stream_grows(walk, long, slots):
    x, functions = walk[: slots + 3], bind(to.Legendre(4), UNIT)
    data = to.Trajectories.from_chunks(pieces(x, 900), UNIT, lag=3)
    bounds, blocks = dataset_of(data).source.bounds, dataset_of(data).block_moments(functions)
    assert bounds[0] == 0 and bounds[-1] == slots and len(bounds) <= 5
    assert_array_equal(blocks.weight, np.diff(bounds))
    for start, stop, xy in zip(bounds, bounds[1:], blocks.xy):
        expected = functions(x[start:stop]).T @ functions(x[start + 3 : stop + 3])
        assert_allclose(xy, expected, atol=1e-8)
    for n in (10, 300):
        counts = dataset_of(data).block_counts(bind(to.Indicators(n), UNIT).partition).toarray()
        assert_allclose(counts.sum(axis=(1, 2)), np.diff(bounds), atol=5)


@pytest.mark.parametrize(
    "basis", [to.Indicators(20), to.Legendre(8), to.Fourier(9), to.BSplines(13)], ids=repr
)
def test_one_pass_serves_many_dictionaries(walk, long, basis):
    streamed = to.Trajectories.from_chunks(pieces(walk, 999), UNIT, reversible=True)
    assert_same(streamed, to.Trajectories(walk, domain=UNIT, reversible=True), basis)


@pytest.mark.parametrize("basis", [to.Indicators(7), to.Gaussians(150, 0.001)], ids=repr)
def test_a_dictionary_that_the_cells_cannot_follow_must_be_named(walk, long, basis):
    with pytest.raises(to.UnavailableError, match="basis="):
        values(to.Trajectories.from_chunks([walk], UNIT), basis)
    named = to.Trajectories.from_chunks([walk], UNIT, basis=basis)
    assert_same(named, to.Trajectories(walk, domain=UNIT), basis)
    assert_same(pickle.loads(pickle.dumps(named)), named, basis)
    assert (
        len(dataset_of(named).block_moments(bind(basis, UNIT)).xx)
        == len(dataset_of(named).source.bounds) - 1
    )


def test_a_dictionary_that_the_cells_follow_roughly_warns(walk, long):
    with pytest.warns(to.TransferOpsWarning, match="only to"):
        found = values(to.Trajectories.from_chunks([walk], UNIT), to.BSplines(12, degree=1))
    expected = values(to.Trajectories(walk, domain=UNIT), to.BSplines(12, degree=1))
    assert_allclose(found, expected, atol=1e-4)


def test_angles_are_wrapped(walk, either):
    circle, x = to.Circle(-180, 180), 700 * walk
    streamed = to.Trajectories.from_chunks(pieces(x, 999), circle)
    assert_same(streamed, to.Trajectories(x, domain=circle))


def test_two_dimensions(walk, either):
    x, basis = walk[:20_000].reshape(2, -1).T, to.Legendre(4) * to.Indicators(3)
    chunks = [x[:5000], np.nan, x[5000], x[5001:]]
    streamed = to.Trajectories.from_chunks(chunks, UNIT * UNIT, 2, basis=basis)
    assert_same(streamed, to.Trajectories([x[:5000], x[5000:]], 2, UNIT * UNIT), basis)


def test_two_dimensions_need_their_dictionary(walk, long):
    x = walk[:20_000].reshape(-1, 2)
    with pytest.raises(to.InputError, match="basis="):
        to.Trajectories.from_chunks([x], UNIT * UNIT)
    data = to.Trajectories.from_chunks([x], UNIT * UNIT, basis=to.Legendre(2) * to.Legendre(2))
    with pytest.raises(to.UnavailableError, match="another dictionary"):
        values(data, to.Legendre(3) * to.Legendre(3))


def test_numbers_lists_and_signals_are_chunks(walk, either):
    x = walk[:400]
    chunks = [*x[:150], np.nan, x[150:200].tolist(), to.Signal(x[200:], ("x",), breaks=(100,))]
    held = to.Trajectories(np.split(x, [150, 300]), domain=UNIT)
    assert_same(to.Trajectories.from_chunks(chunks, UNIT), held, to.Legendre(5))


def test_a_long_stream_is_clustered_and_reconstructed(walk, long):
    streamed, held = (
        to.Koopman(data).galerkin(GAUSSIANS).eig(3)
        for data in (
            to.Trajectories.from_chunks(pieces(walk, 999), UNIT, reversible=True),
            to.Trajectories(walk, domain=UNIT, reversible=True),
        )
    )
    clustering, x = streamed.cluster(), np.linspace(0.1, 0.9, 17)
    assert_allclose(clustering.boundaries, held.cluster().boundaries, atol=0.005)
    assert_allclose(clustering.transition_matrix, held.cluster().transition_matrix, atol=0.005)
    assert_allclose(streamed.kernel()(0.5, x), held.kernel()(0.5, x), atol=0.3)
    with pytest.raises(to.UnavailableError, match="predict"):
        _ = clustering.labels


def test_the_subsample_is_small_and_misses_no_phase_of_a_cycle(long):
    x = np.tile([0.1, 0.4, 0.6, 0.9], 20_000)
    pairs = dataset_of(to.Trajectories.from_chunks([x], UNIT)).source.subsample
    assert 2000 <= len(pairs) <= 8000
    assert_array_equal(pairs.x, x[pairs.positions])
    assert_allclose(np.bincount(pairs.positions % 4) / len(pairs), 0.25, atol=0.02)


def test_memory_does_not_grow_with_the_stream(walk, long, monkeypatch):
    monkeypatch.setattr(stream_source, "_CELLS", 10)

    def peak(count):
        tracemalloc.start()
        to.Trajectories.from_chunks((walk.copy() for _ in range(count)), UNIT)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(1)
    assert peak(40) < 1.2 * peak(4)


@pytest.mark.parametrize(
    ("chunks", "cause"),
    [
        ([], "empty"),
        ([[np.nan] * 500], "missing"),
        ([[0.5] * 500], "constant"),
        ([[0.1, np.nan, 0.2, np.nan] * 100], "too short"),
        ([[0.1, 0.2] * 2000, [0.3, np.inf]], "infinite at sample 4001"),
        ([[0.1, 0.2] * 2000, [1.5]], "outside the domain"),
        ([np.ones((200, 2))], "shape"),
        ("signal.csv", "text"),
        (5, "iterable"),
    ],
)
def test_bad_streams_are_refused_with_their_cause(either, chunks, cause):
    with pytest.raises(to.InputError, match=cause):
        to.Trajectories.from_chunks(chunks, UNIT)


@pytest.mark.parametrize("option", [{"lag": 0}, {"reversible": None}, {"basis": 20}], ids=str)
def test_a_bad_argument_leaves_the_stream_unread(walk, option):
    chunks = iter([walk])
    with pytest.raises(to.InputError, match=next(iter(option))):
        to.Trajectories.from_chunks(chunks, UNIT, **option)
    assert next(chunks) is walk
