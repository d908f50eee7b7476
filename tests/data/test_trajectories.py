"""Which pairs a signal gives, and what is refused."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from transferops.bases.dictionaries import bind
from transferops.data.trajectories import dataset_of
from transferops.spectral.decompositions import system_of

UNIT = to.Interval(0, 1)
BASIS = to.Legendre(3)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def listed_pairs(paths, lag, weights=None):
    """Rows of x, y and weight, found one by one."""
    weights = weights or [np.ones(len(path)) for path in paths]
    rows = [
        (path[t], path[t + lag], w[t])
        for path, w in zip(paths, weights)
        for t in range(len(path) - lag)
        if not np.isnan(path[t : t + lag + 1]).any()
    ]
    return np.reshape(rows, (-1, 3))


def covariances(rows):
    x, y = (np.polynomial.legendre.legvander(2 * column - 1, 2) for column in rows.T[:2])
    w = rows[:, 2] / rows[:, 2].sum()
    return (x.T * w) @ x, (x.T * w) @ y, (y.T * w) @ y


def assert_has_pairs(data, rows):
    assert data.n_pairs == len(rows)
    xx, xy, yy = covariances(rows)
    assert_allclose(to.Koopman(data).galerkin(BASIS).matrix, np.linalg.solve(xx, xy), atol=1e-10)
    backwards = to.Reweighted(data).galerkin(BASIS).matrix
    assert_allclose(backwards, np.linalg.solve(yy, xy.T), atol=1e-10)


@given(
    st.lists(st.integers(0, 40), max_size=6),
    st.integers(1, 7),
    st.sampled_from([0, 0.03, 0.2]),
    st.sampled_from([None, "sample", "pair", "trajectory"]),
)
def test_pairs_span_neither_a_join_nor_a_missing_value(lengths, lag, share, weighing):
    paths = [np.where(noise(n, seed=n) < share, np.nan, noise(n, seed=n + 50)) for n in lengths]
    paths.insert(len(paths) // 2, noise(40))
    each = [0.1 + noise(len(path), seed=99) for path in paths]
    if weighing == "trajectory":
        each = [np.full(len(path), i + 1.0) for i, path in enumerate(paths)]
    weights = {
        None: None,
        "sample": each,
        "pair": [w[: max(0, len(w) - lag)] for w in each],
        "trajectory": list(range(1, len(paths) + 1)),
    }[weighing]
    data = to.Trajectories(paths, lag, UNIT, weights=weights)
    assert_has_pairs(data, listed_pairs(paths, lag, weighing and each))
    assert data.n_samples == sum(np.isfinite(path).sum() for path in paths)


def test_long_and_short_trajectories_mix(monkeypatch):
    monkeypatch.setattr("transferops.recordings.inputs._COPIED", 10)
    monkeypatch.setattr("transferops.recordings.inputs.SHORT", 50)
    monkeypatch.setattr("transferops.recordings.pairs.SHORT", 50)
    monkeypatch.setattr("transferops.recordings.map_reduce.CHUNK", 37)
    paths = [noise(n, seed=n) for n in (20, 3, 200, 100, 0, 30, 40, 90, 2)]
    weights = [noise(len(path)) for path in paths]
    data = to.Trajectories(paths, 4, UNIT, weights=weights)
    assert_has_pairs(data, listed_pairs(paths, 4, weights))
    clustering = system_of(to.Reweighted(data).galerkin(BASIS).svd(2)).clustering(2)
    for path, labels in zip(paths, clustering.labels, strict=True):
        assert_array_equal(labels, clustering.predict(path))
    assert_array_equal(dataset_of(data).source.trace(70)[1], np.concatenate(paths)[::-7][::-1])


@pytest.mark.parametrize("copies", [1, 2])
def test_a_signal_is_cut_at_its_breaks(copies):
    x, w = noise(90), noise(90, seed=1)
    signal = to.Signal(x, ("x",), breaks=(30, 32))
    given, weights = (signal, w) if copies == 1 else ([signal] * 2, [w[:-3], w])
    data = to.Trajectories(given, 3, UNIT, weights=weights)
    rows = listed_pairs(np.split(x, [30, 32]) * copies, 3, np.split(w, [30, 32]) * copies)
    assert_has_pairs(data, rows)
    labels = system_of(to.Reweighted(data).galerkin(BASIS).svd(2)).clustering(2).labels
    assert np.shape(labels) == ((90,) if copies == 1 else (2, 90))


def test_separate_pairs():
    x, y, w = noise(3, 200)
    x[5] = y[9] = np.nan
    rows = np.delete(np.column_stack([x, y, w]), [5, 9], axis=0)
    assert_has_pairs(to.Trajectories.from_pairs(x, y, UNIT, weights=w), rows)


def test_reversible_counts_each_pair_both_ways():
    x = noise(300)
    rows = listed_pairs([x], 2)
    xx, xy, _ = covariances(np.vstack([rows, rows[:, [1, 0, 2]]]))
    data = to.Trajectories(x, 2, UNIT, reversible=True)
    assert data.n_pairs == 298
    assert_allclose(to.Koopman(data).galerkin(BASIS).matrix, np.linalg.solve(xx, xy), atol=1e-12)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_weights_is_immaterial(scale):
    x, w = noise(2, 500)
    plain, scaled = (to.Trajectories(x, domain=UNIT, weights=c * w) for c in (1, scale))
    assert_has_pairs(scaled, listed_pairs([x], 1, [w]))
    assert_allclose(scaled.mu(x), plain.mu(x), rtol=1e-6)


def test_a_few_weighted_pairs_among_many_show_their_density():
    x, w = noise(400_000), np.zeros(400_000)
    w[np.flatnonzero(x < 0.5)[:400]] = 1
    mu = to.Trajectories(x, domain=UNIT, weights=w).mu
    assert mu(0.25) == pytest.approx(2, abs=0.5)
    assert mu(0.8) < 0.01


def at_lag(data, lag):
    return to.Trajectories._from_dataset(dataset_of(data).at_lag(lag))


def test_another_lag_of_the_same_samples():
    paths = [noise(60), noise(5, seed=1), noise(50, seed=2)]
    data = to.Trajectories(paths, 6, UNIT)
    assert_has_pairs(at_lag(data, 2), listed_pairs(paths, 2))
    weighted = to.Trajectories(paths, 3, UNIT, weights=[np.ones(len(p) - 3) for p in paths])
    assert_has_pairs(at_lag(weighted, 4), listed_pairs(paths, 4))
    with pytest.raises(to.InputError, match="one weight for each sample"):
        at_lag(weighted, 1)


@pytest.mark.parametrize("basis", [BASIS, to.Indicators(4)], ids=repr)
def test_blocks_of_time_add_up_even_if_some_are_empty(basis):
    x = noise(2000)
    x[300:1200] = np.nan
    data, functions = to.Trajectories([x, x[:100]], 2, UNIT), bind(basis, UNIT)
    blocks, source = dataset_of(data).block_moments(functions), dataset_of(data).source
    expected = np.histogram(source.subsample.positions, source.bounds)[0]
    assert_array_equal(blocks.weight, expected)
    assert_allclose(blocks.total().means().xy, dataset_of(data).moments(functions).xy, atol=1e-14)


def test_later_edits_of_the_input_change_nothing():
    x, w = noise(2, 100)
    rows = listed_pairs([x], 1, [w])
    path = to.Trajectories(x, domain=UNIT, weights=w)
    pairs = to.Trajectories.from_pairs(x[:-1], x[1:], UNIT, weights=w[:-1])
    x[:], w[:] = 0.5, 1
    assert_has_pairs(path, rows)
    assert_has_pairs(pairs, rows)


def test_pickling():
    x = noise(100)
    data = pickle.loads(pickle.dumps(to.Trajectories(x, 2, UNIT)))
    assert_has_pairs(data, listed_pairs([x], 2))


def test_the_default_domain_holds_every_whole_sample():
    x = np.array([[0, 5], [1, 7], [9, np.nan], [-2, 6], [0, 6]])
    data = to.Trajectories([x, np.empty(0), x[:2]])
    assert data.domain == to.Interval(-2, 1) * to.Interval(5, 7)
    assert (data.n_samples, data.n_pairs) == (6, 3)


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        ([], {}, "empty"),
        ([[], []], {}, "empty"),
        (np.empty((0, 2)), {}, "empty"),
        ([np.nan] * 5, {}, "all its 5 values are missing"),
        ([3.0] * 9, {}, "constant"),
        (np.column_stack([noise(9), np.ones(9)]), {}, "Column 2 .* constant"),
        ([1, np.nan, np.inf, 3], {}, "infinite at sample 2"),
        ([1, 2, 3, -np.inf], {"domain": to.Circle(0, 5)}, "infinite at sample 3"),
        ([1.0], {}, "too short"),
        ([1, 2, 3], {"lag": 3}, "too short"),
        ([1, np.nan, 2], {"lag": 2}, "too short"),
        ([0.1, 0.5, 1.2], {"domain": UNIT}, "outside the domain"),
        (noise(4, 3, 2), {}, r"shape \(4, 3, 2\)"),
        (noise(3, 50), {}, "more columns than samples"),
        (noise(50, 2), {"domain": UNIT}, "dimension 1"),
        (noise(50), {"domain": UNIT * UNIT}, "dimension 2"),
        ([noise(9), noise(9, 2)], {}, "differ in shape"),
        ([noise(9, 3), noise(9, 2)], {}, "differ in shape"),
        ([0.5, [1, 2]], {}, "ragged"),
        (3.0, {}, "shape"),
        (None, {}, "shape"),
        ("signal.csv", {}, "read_signal"),
        (["a", "b"], {}, "text"),
        (iter([1, 2]), {}, "from_chunks"),
        (noise(9) * 1j, {}, "real numbers"),
        (np.arange(5).astype("datetime64[D]"), {}, "real numbers"),
        (noise(9), {"lag": 0}, "lag"),
        (noise(9), {"lag": 1.5}, "lag"),
        (noise(9), {"reversible": "no"}, "True or False"),
        (noise(9), {"weights": np.ones(5)}, "each sample or for each pair"),
        (noise(9), {"weights": -np.ones(9)}, "not negative"),
        (noise(9), {"weights": np.full(9, np.nan)}, "finite"),
        (noise(9), {"weights": np.zeros(9)}, "zero"),
        ([noise(9), noise(9)], {"weights": [1]}, "each of the 2 trajectories"),
    ],
)
def test_bad_input_is_refused_with_its_cause(x, options, cause):
    with pytest.raises(to.InputError, match=cause):
        to.Trajectories(x, **options)


def test_separate_pairs_must_match():
    with pytest.raises(to.InputError, match="same shape"):
        to.Trajectories.from_pairs(noise(5), noise(6))
