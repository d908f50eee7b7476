"""Two decompositions side by side."""

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import close, cosine

TRIPLE = to.examples.triple_peak()
K = to.Koopman(TRIPLE)


def test_one_walk_seen_through_two_operators():
    found = to.compare(K.eig(3), to.PerronFrobenius(TRIPLE).eig(4))
    close([*found.value_errors, *found.angles, found.distance], 0)
    g = to.examples.quadruple_peak()
    found = to.compare(to.Koopman(g).svd(4), to.Reweighted(g).svd(4))
    close([*found.value_errors, *found.angles, found.distance], 0)


def test_value_errors_and_distance_in_closed_form():
    found = to.compare(to.Koopman(cosine(0.8)).eig(3), to.Koopman(cosine(0.5)).eig(3))
    close(found.values, [[1, 1], [0.4, 0.25], [0.4, 0.25]])
    close(found.value_errors, [0, 0.15, 0.15])
    close(found.angles[[0, 2]], 0)
    close(found.distance, 0.3 / np.pi, 1e-5)


def test_an_angle_in_closed_form():
    K = to.Koopman(to.TransitionKernel(lambda x, y: 1 + (2 * x - 1) * (2 * y - 1)))
    found = to.compare(K.eig(2), K.galerkin(to.Indicators(2)).eig(2))
    close(found.angles, [0, np.pi / 6], 1e-6)  # a step and a line have correlation sqrt(3) / 2


def test_more_data_comes_closer():
    def against(steps):
        data = to.Trajectories(TRIPLE.kernel.walk(steps, rng=0), domain=(0, 1), reversible=True)
        return to.compare(K.eig(3), to.Koopman(data).galerkin(to.Gaussians(30)).eig(3))

    few, many = against(2000), against(200_000)
    assert many.distance < few.distance / 3 and many.angles[-1] < few.angles[-1] / 2
    assert many.value_errors.max() < 0.01
    assert "total variation" in repr(many) and "subspace angle" in repr(many)


def test_operators_with_no_transition_density_have_no_distance():
    W = to.Adjacency(TRIPLE)
    assert to.compare(W.eig(2), W.eig(2)).distance is None


def test_what_does_not_compare():
    with pytest.raises(to.InputError, match="two results of eig, or two of svd"):
        to.compare(K.eig(2), K.svd(2))
    with pytest.raises(to.SpaceError, match="do not overlap"):
        to.compare(K.eig(1), to.Koopman(to.Graphon(1, (2, 3))).eig(1))
