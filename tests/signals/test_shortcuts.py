"""The shortcuts that make `analyze` quick, each against the plain computation that it replaces."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

import transferops as to
from transferops.bases.basis_functions import SplineBasis
from transferops.bases.dictionaries import bind
from transferops.data import adaptive
from transferops.data.trajectories import dataset_of
from transferops.kernels.random_walk import walk_of
from transferops.recordings import sequences
from transferops.recordings.pairs import Pairs
from transferops.recordings.sequences import Sequences
from transferops.signals import preparation
from transferops.signals.forecasts.expert_fitting import LinearSums
from transferops.signals.result import findings_of
from transferops.signals.states import hidden, hidden_chain
from transferops.signals.steps import bootstrap, box_kernel, candidates
from transferops.signals.steps.bootstrap import Replicates
from transferops.signals.timescales import correlations, memory_check
from transferops.signals.timescales.correlations import WindowSums, levels
from transferops.spaces.l2 import whiten
from transferops.spectral.clusterer import lloyd, memberships, nearest
from transferops.spectral.galerkin import GalerkinProblem


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def corners(rng, length, noise=0.25):
    """Two bits that flip at the rates 0.02 and 0.05, under noise."""
    bits = np.cumsum(rng.random((length, 2)) < [0.02, 0.05], axis=0) % 2
    return 2 * bits + noise * rng.normal(size=bits.shape)


def test_a_tree_finds_each_point_in_its_box_and_holds_the_smaller_trees(rng):
    x = corners(rng, 3000)
    domain = to.Trajectories(x).domain
    boxes = adaptive.tree(domain, x, 60, trims=20)
    lower, upper = (corner[boxes.locate(x)] for corner in boxes.corners)
    assert len(boxes) > 60 and np.all((lower <= x) & (x <= upper))
    assert_allclose(boxes.pruned(9).positions, adaptive.tree(domain, x, 9).positions)
    assert not boxes.pruned(1).locate(x).any()


@pytest.mark.parametrize("degree", [0, 1, 3, 5])
def test_splines_are_scipys(rng, degree):
    knots = np.array([0, 0.1, 0.15, 0.6, 1])
    x = np.append(knots, rng.random(50))
    expected = BSpline.design_matrix(x, np.pad(knots, degree, "edge"), degree).toarray()
    assert_allclose(SplineBasis(to.Interval(0, 1), knots, degree).evaluate(x), expected, atol=1e-14)


@pytest.mark.parametrize(("weakest", "kept"), [(1e-3, 4), (1e-9, 4), (1e-11, 3), (0, 3)])
def test_whitening_drops_only_negligible_directions(rng, weakest, kept):
    turn = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    gram = turn * [1, 0.5, 0.1, weakest] @ turn.T
    basis = whiten(gram)
    assert_allclose(basis.T @ gram @ basis, np.eye(kept), atol=1e-6)


def test_many_runs_of_kmeans_at_once(rng):
    points, weights, starts = corners(rng, 2500), rng.random(2500), rng.normal(size=(6, 3, 2))
    for start, centers in zip(starts, lloyd(points, weights, starts)):
        assert_allclose(centers, lloyd(points, weights, start))
        labels = np.linalg.norm(points[:, None] - centers, axis=2).argmin(axis=1)
        assert_array_equal(nearest(points, centers), labels)
        for i in np.unique(labels):
            own = labels == i
            assert_allclose(centers[i], np.average(points[own], axis=0, weights=weights[own]))
    assert_array_equal(memberships(points, np.ones((2, 2))).sum(axis=1), [2500, 0])


@pytest.mark.parametrize(("run_length", "doublings"), [(3, 1), (101, 1), (5000, 1), (101, 3)])
def test_covariances_of_windows_stay_within_runs(rng, run_length, doublings):
    values, runs = rng.normal(size=(1500, 2)), np.arange(1500) // run_length
    windows = WindowSums.of(Sequences(values, runs), values).joined(doublings)
    total, weight = np.zeros((2, 2)), 0
    for run in np.unique(runs):
        own = np.column_stack([values[runs == run], np.ones(np.sum(runs == run))])
        sums = np.add.reduceat(own, np.arange(0, len(own), 2**doublings))
        total, weight = total + sums[:-1, :2].T @ sums[1:, :2], weight + sums[:-1, 2] @ sums[1:, 2]
    assert_allclose(windows.covariance(1).mean, total / weight, atol=1e-12)
    assert_allclose(windows.mean_covariance(1), total / weight, atol=1e-12)


@pytest.mark.parametrize("threaded_values", [0, np.inf])
def test_each_level_holds_the_covariances_of_its_windows(rng, monkeypatch, threaded_values):
    monkeypatch.setattr(correlations, "_THREADED_VALUES", threaded_values)
    values = corners(rng, 1024) - 1
    views = [Sequences(values, np.zeros(len(values), int))]
    found = levels(views, [values], with_second=True)
    assert [level.lag for level in found] == [1, 2, 4, 8, 16, 32]
    for level, short in zip(found, levels(views, [values]), strict=True):
        means, shift = values.reshape(-1, level.width, 2).mean(axis=1), level.lag // level.width
        for k, covariance in (shift, level.first), (2 * shift, level.second), (shift, short.first):
            assert_allclose(covariance.mean, means[:-k].T @ means[k:] / (len(means) - k))
        assert short.second is None


@pytest.mark.parametrize(("length", "lag", "shift"), [(50, 3, 3), (50, 3, 0), (5, 9, 9), (0, 1, 0)])
def test_a_function_at_both_ends_of_pairs(rng, length, lag, shift):
    x = rng.normal(size=(length + lag, 2))
    starts, ends = Pairs(x[:-lag], x[lag:], None, range(length), shift).mapped(np.sin)
    assert_array_equal(starts, np.sin(x[:-lag]))
    assert_array_equal(ends, np.sin(x[lag:]))


def test_sums_by_boxes(rng):
    values, weights, box = rng.normal(size=(4, 3, 50)), rng.random(50), rng.integers(6, size=50)
    expected = values * weights @ np.eye(8)[box]
    assert_allclose(bootstrap._box_sums(values, weights, box, 8), expected)


def test_decaying_means_weigh_the_present_samples_of_a_run(rng):
    values, runs = rng.normal(size=(60, 2)), np.sort(rng.integers(4, size=60))
    values[rng.random(60) < 0.2] = np.nan
    samples, decays = Sequences(values, runs), np.array([0.9, 0.3])
    known = np.nan_to_num(values)
    distances = abs(np.subtract.outer(np.arange(60), np.arange(60)))
    found = samples.decaying_means(known, decays)
    for j, decay in enumerate(decays):
        weights = decay**distances * np.equal.outer(runs, runs) * samples.valid
        assert_allclose(found[:, j], weights @ known[:, j] / weights.sum(axis=1), atol=1e-13)


def test_sparse_counts_by_blocks_are_the_dense_ones(rng):
    data = dataset_of(to.Trajectories(corners(rng, 3000), weights=rng.random(3000)))
    sparse, pairs = data.block_counts(data.boxes), data.source.subsample
    dense = np.zeros((len(sparse), len(data.boxes), len(data.boxes)))
    blocks = data.source.bounds.searchsorted(pairs.positions, "right") - 1
    np.add.at(dense, (blocks, *pairs.mapped(data.boxes.locate)), pairs.weights)
    weights, values = rng.random(len(dense)), rng.normal(size=(len(data.boxes), 3))
    assert_array_equal(sparse.toarray(), dense)
    assert_allclose(sparse.total(), dense.sum(axis=0))
    assert_allclose(sparse.total(weights), np.tensordot(weights, dense, 1))
    assert_allclose(sparse @ values, dense @ values, atol=1e-12)
    assert_allclose(sparse @ values[:, 0], dense @ values[:, 0], atol=1e-12)


@pytest.mark.parametrize("shape", [(140_000, 6), (30_000, 38)])  # both too large to be copied
def test_the_table_in_slow_coordinates_waits_and_needs_no_samples(rng, monkeypatch, shape):
    x = np.hstack([corners(rng, shape[0]), rng.normal(size=shape)])
    expected = walk_of(to.analyze(x).kernel).weight
    with monkeypatch.context() as patch:
        patch.setattr(box_kernel, "AveragedSeries", None)
        result = to.analyze(x)
        assert "in the slow coordinates" in str(result)
    points = x[:50].copy()
    x[:] = 0
    for kernel in pickle.loads(pickle.dumps(result.kernel)), result.kernel:
        assert_allclose(
            walk_of(kernel).weight.table(points, points), expected.table(points, points)
        )


def test_linear_models_from_sums(rng):
    previous, weights = rng.normal(size=(5000, 2)), rng.random(5000)
    following = previous @ [[0.5, 1], [0.2, 0]] + [0.3, 0] * rng.normal(size=(5000, 2))
    sums = LinearSums.of(previous, following, weights, np.arange(5000))
    slopes, factor = sums.fit(np.arange(3), np.arange(3, 5), 1e-10 * np.eye(2))
    roots = np.sqrt(weights)[:, None]
    design = roots * np.column_stack([np.ones(5000), previous])
    assert_allclose(slopes, np.linalg.lstsq(design, roots * following)[0], atol=1e-8)
    assert_allclose(factor, [[0.3, 0], [0, 0]], atol=0.01)


@pytest.mark.parametrize("reversible", [True, False])
def test_replicates_are_those_of_solving_each_in_full(rng, reversible):
    graphon = to.examples.triple_peak() if reversible else to.examples.quadruple_peak()
    data = dataset_of(to.Trajectories(graphon.kernel.walk(20_000, rng=0), reversible=reversible))
    functions = bind(to.BSplines(24), data.domain)
    blocks, draws = data.block_moments(functions), rng.multinomial(40, np.full(40, 1 / 40), 50)
    found = Replicates(blocks, functions.scales, reversible, draws, count=3)
    exact = [
        GalerkinProblem(blocks.weighted_sum(m).means()).slow_spectrum(reversible) for m in draws
    ]
    values = np.array([each.values for each in exact])
    assert_allclose(found.values[:, 1:3].std(axis=0), values[:, 1:3].std(axis=0), rtol=0.01)
    first_order = found.perturbed(np.arange(12, 16)).std(axis=0)
    assert np.all(first_order > values[:, 12:16].std(axis=0))  # it errs on the safe side

    def deviations(coefficients):
        table = functions.evaluate(data.points[::20]) @ np.array(coefficients)[:, :, 1:3]
        return table * np.sign((table * table[0]).sum(axis=1, keepdims=True))

    ours, theirs = deviations(found.functions(3)), deviations([each.left for each in exact])
    assert_allclose(ours.std(axis=0).mean(axis=0), theirs.std(axis=0).mean(axis=0), rtol=0.05)


@pytest.mark.parametrize("reversible", [True, False])
def test_a_long_signal_loses_little_to_its_condensed_dictionary(rng, monkeypatch, reversible):
    monkeypatch.setattr(sequences, "MOST_ROWS", 20_000)
    x = corners(rng, 40_000)
    found = to.analyze(x, reversible=reversible)
    assert any("leading combinations of" in choice for choice in found.choices)
    monkeypatch.setattr(candidates, "_LEAST_SAVING", np.inf)
    full = to.analyze(x, reversible=reversible)
    assert not any("leading combinations of" in choice for choice in full.choices)
    differences = full.decomposition.values[1:4] - found.decomposition.values[1:4]
    assert np.all(np.abs(differences) < 0.1 * findings_of(full).standard_errors.values[1:4])
    assert_allclose(
        findings_of(found).standard_errors.values[1:4],
        findings_of(full).standard_errors.values[1:4],
        rtol=0.05,
    )
    assert_array_equal(found.clustering.labels, full.clustering.labels)


def test_a_condensed_dictionary_holds_every_term_of_the_series(rng, monkeypatch):
    monkeypatch.setattr(sequences, "MOST_ROWS", 20_000)
    result = to.analyze(corners(rng, 40_000), rank=45)
    assert any("leading combinations of" in choice for choice in result.choices)
    assert result.rank == 45 <= len(result.decomposition)
    assert result.decomposition.kernel(result.rank).domain == result.domain


def test_runs_in_threads_give_the_posterior_of_one_pass(rng, monkeypatch):
    samples = Sequences(np.zeros(1000), np.sort(rng.integers(12, size=1000)))
    chain = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.75, 0.25])
    arguments = rng.random((1000, 2)), samples, *chain
    whole = hidden_chain.Posterior.of_likelihoods(*arguments)
    monkeypatch.setattr(hidden_chain, "_THREADED_SAMPLES", 150)
    assert len(samples.whole_runs(150)) > 3
    parts = hidden_chain.Posterior.of_likelihoods(*arguments)
    assert_array_equal(parts.probabilities, whole.probabilities)
    assert_array_equal(parts.log_evidence, whole.log_evidence)
    assert_allclose(parts.steps, whole.steps)


@pytest.mark.parametrize("distance", [3, 20, 28, 35, 45, 1000])
@pytest.mark.parametrize("count", [1, 15])
def test_the_screening_for_outliers_misses_none(rng, distance, count):
    x = rng.normal(size=(10_000, 2))
    x[rng.choice(len(x), count), 1] = distance
    data = dataset_of(to.Trajectories(x))
    has_outliers = preparation._fences(data)[1][1] < distance
    assert has_outliers == (distance > 32)
    assert preparation._has_room_for_outliers(data) >= has_outliers
    assert preparation._has_room_for_outliers(data) == (distance > 3)


def test_threads_change_nothing(rng, monkeypatch):
    x, found = corners(rng, 4000), []
    for threads in 1, 2:
        monkeypatch.setattr("transferops.runtime.pool.thread_count", lambda n=threads: n)
        found.append(to.analyze(x).to_dict())
    assert found[0] == found[1]


def test_the_law_of_the_next_sample_is_fitted_once_and_only_if_used(rng, monkeypatch):
    fits, fit = [], hidden.fit_expert_steps
    monkeypatch.setattr(hidden, "fit_expert_steps", lambda *given: fits.append(1) or fit(*given))
    x = corners(rng, 5000, noise=1.5)[:, 0]
    result = to.analyze(x)
    assert "whole past" in str(result) and not fits
    assert result.score(x) == result.score(x) > result.log_likelihood
    assert len(fits) == 1


def test_a_run_that_is_too_short_for_memory_is_named(rng):
    with pytest.raises(to.UnavailableError, match="60 steps or more"):
        to.analyze(rng.normal(size=50), memory=True)


@pytest.mark.parametrize(("log_error", "replaces"), [(0.1, True), (2.5, False)])
def test_a_timescale_that_is_noise_corrects_nothing(monkeypatch, log_error, replaces):
    split = SimpleNamespace(processes=[SimpleNamespace(timescale=1e5, log_error=log_error)])
    monkeypatch.setattr(memory_check, "split_of_clusters", lambda *_: split)
    result = to.analyze(to.examples.triple_peak().kernel.walk(20_000, rng=0))
    assert result.timescales[1] == pytest.approx(1e5 if replaces else 18.2, rel=0.1)
