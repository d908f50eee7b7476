"""The one clusterer, on points whose best division is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import transferops as to
from transferops.spectral.clusterer import cluster_points, pivoted_start

LINE = np.array([[10.0], [0], [1], [11], [20], [22]])


def test_centers_are_weighted_means_in_the_order_asked_for():
    weights = np.array([1, 3, 1, 1, 1, 1.0])
    found = cluster_points(LINE, 3, weights).ordered_by(LINE[:, 0])
    assert_allclose(found.centers[:, 0], [0.25, 10.5, 21])
    assert_array_equal(found.labels, [1, 0, 0, 1, 2, 2])
    assert_array_equal(found.ordered_by(np.arange(6)).labels, [0, 1, 1, 0, 2, 2])
    assert (found.inertia, found.within_variance) == pytest.approx((3.25, 3.25 / 8))


def test_restarts_replace_a_start_that_ends_in_a_local_minimum():
    start = np.array([[0.0], [1], [15]])
    assert cluster_points(LINE, 3, start=start, restarts=0).inertia > 100
    assert cluster_points(LINE, 3, start=start).inertia == pytest.approx(3)


def test_a_center_without_points_is_dropped():
    found = cluster_points(LINE, 3, start=np.array([[-100.0], [0], [15]]), restarts=0)
    assert_array_equal(found.labels, [1, 0, 0, 1, 1, 1])


def test_pivoting_finds_each_of_many_clear_clusters():
    rng = np.random.default_rng(0)
    points = np.eye(60).repeat(5, axis=0) + 0.02 * rng.normal(size=(300, 60))
    found = cluster_points(points, 60, start=pivoted_start(points, 60), restarts=0)
    assert_array_equal(found.ordered_by(np.arange(300)).labels, np.arange(60).repeat(5))


def test_too_few_different_points_are_refused():
    with pytest.raises(to.InputError, match="only 2 kinds of state"):
        cluster_points(np.array([[0.0], [1], [1]]), 3)
