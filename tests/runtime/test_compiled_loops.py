"""The compiled loops for signals in several dimensions, each against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

import transferops as to
from transferops.bases.basis_functions import NormalizedGaussianBasis
from transferops.data import adaptive
from transferops.data.trajectories import dataset_of
from transferops.runtime.compiled_weights import softmax, softmax_sums, whole_batches
from transferops.spaces.coordinates import Coordinates, OnSlowCoordinates
from transferops.spaces.partitions import Tree

PLANE = to.Interval(0, 1) * to.Interval(0, 1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def narrow_gaussians(rng, count):
    centers = rng.random((count, 2))
    return NormalizedGaussianBasis(PLANE, centers[centers[:, 0].argsort()], np.full(2, 0.03))


def assert_moments(data, functions, x, y, weights):
    found = dataset_of(data).moments(functions)
    before, after = functions.evaluate(x), functions.evaluate(y)
    products = [(found.xx, before, before), (found.xy, before, after), (found.yy, after, after)]
    for sums, left, right in products:
        expected = left.T * weights @ right / weights.sum()
        assert_allclose(sums, expected, rtol=1e-11, atol=1e-16)


@pytest.mark.parametrize(("count", "points"), [(1, 5), (7, 0), (7, 129), (150, 1000)])
def test_weights(rng, count, points):
    forms, features = 30 * rng.normal(size=(count, 3)), rng.normal(size=(3, points))
    logs, mixing = forms @ features, rng.normal(size=(5, count))
    weights = np.exp(logs - logsumexp(logs, axis=0))
    found, sums = softmax(forms, features)
    assert_allclose(found, weights, rtol=1e-11, atol=1e-100)
    assert_allclose(sums, logsumexp(logs, axis=0), atol=1e-12)
    assert_allclose(softmax(forms, features, mixing)[0], mixing @ weights, atol=1e-12)


@pytest.mark.parametrize("compiles", [True, False])
@pytest.mark.parametrize(("count", "points", "columns"), [(1, 5, 1), (7, 129, 15), (33, 999, 150)])
def test_sums_with_weights(rng, monkeypatch, compiles, count, points, columns):
    monkeypatch.setattr("transferops.runtime.compiled_weights.is_compiling", lambda: compiles)
    forms, features = 30 * rng.normal(size=(count, 3)), rng.normal(size=(3, points))
    logs, rows = forms @ features, rng.normal(size=(points, columns))
    sums, totals = softmax_sums(forms, features, whole_batches(rows))
    assert_allclose(sums[:, :columns], np.exp(logs - logsumexp(logs, axis=0)) @ rows, atol=1e-11)
    assert_allclose(totals, logsumexp(logs, axis=0), atol=1e-12)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(("count", "lag"), [(64, 1), (75, 7), (130, 2500)])
def test_moments_of_gaussians_along_a_path(rng, count, lag, is_weighted):
    x, functions = rng.random((6000, 2)), narrow_gaussians(rng, count)
    weights = rng.random(len(x)) if is_weighted else np.ones(len(x))
    data = to.Trajectories(x, lag, PLANE, weights=weights if is_weighted else None)
    assert_moments(data, functions, x[:-lag], x[lag:], weights[:-lag])


def test_moments_of_gaussians_of_separate_pairs_in_slow_coordinates(rng):
    (x, y), space = rng.random((2, 3001, 3)), PLANE * to.Interval(0, 1)
    coordinates = Coordinates(space, np.zeros(3), np.zeros(3), np.eye(3)[::-1], 2)
    functions = OnSlowCoordinates(narrow_gaussians(rng, 99), coordinates)
    assert_moments(to.Trajectories.from_pairs(x, y, space), functions, x, y, np.ones(len(x)))


@pytest.mark.parametrize("n_slow", [1, 2, 3])
def test_slow_coordinates_far_from_zero_and_on_a_circle(rng, n_slow):
    domain = to.Interval(1e9, 1e9 + 1) * to.Circle(0, 1) * to.Interval(0, 1)
    mean, matrix = np.array([1e9 + 0.5, 0.8, 0.5]), rng.normal(size=(3, 3))
    x = np.asfortranarray(rng.random((500, 3)) + np.array([1e9, 0, 0]))
    x.flags.writeable = mean.flags.writeable = False
    found = Coordinates(domain, np.array([0, 0.3, 0]), mean, matrix, n_slow).slow(x)
    expected = (x + np.outer(x[:, 1] < 0.3, [0, 1, 0]) - mean) @ matrix[:, :n_slow]
    assert_allclose(found, expected.squeeze(), atol=1e-14)


def test_a_box_is_represented_by_its_weighted_mean_or_its_centre(rng):
    x, weights = rng.random((2000, 2)), 1 + rng.random(2000)
    boxes = adaptive.tree(PLANE, x, 20)
    kept = boxes.locate(x) != 3
    x, weights = x[kept], weights[kept]
    found = adaptive.representatives(boxes, x, weights)
    assert_array_equal(found[3], boxes.centers[3])
    for box in np.unique(boxes.locate(x)):
        inside = boxes.locate(x) == box
        assert_allclose(found[box], np.average(x[inside], axis=0, weights=weights[inside]))


def test_the_order_of_a_tree_follows_its_boxes_along_an_axis():
    parents, positions = np.array([0, 0, 1, 2, 1]), np.array([0.5, 0.2, 0.8, 0.3, 0.6])
    boxes = Tree(PLANE, parents, np.zeros(5, int), positions)
    assert_allclose(boxes.corners[0][boxes.order, 0], [0, 0.2, 0.3, 0.5, 0.6, 0.8])
