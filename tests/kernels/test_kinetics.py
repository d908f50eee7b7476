"""Committors, passage times, dwell times and soft clusters."""

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import X, close

TRIPLE = to.examples.triple_peak()
A, B = to.Interval(0, 0.3), to.Interval(0.7, 1)


@pytest.mark.parametrize("sets", [(A, B), (lambda x: x <= 0.3, lambda x: x >= 0.7)])
def test_the_triple_peak(sets):
    close(TRIPLE.kernel.committor(*sets)([0.1, 0.5, 0.9]), [0, 0.418145875, 1])
    close(TRIPLE.kernel.mean_first_passage_time(sets[1])([0.2, 0.8]), [45.0787051, 0], 1e-7)


def test_the_equations_hold_on_a_directed_graphon():
    g, free = to.examples.quadruple_peak(), np.array([0.31, 0.5, 0.69])
    q, t, K = g.kernel.committor(A, B), g.kernel.mean_first_passage_time(B), to.Koopman(g)
    close(K(q)(free), q(free))
    close(1 + K(t)(free), t(free), 1e-7)
    close(g.kernel.committor(B, A)(X), 1 - q(X))


def test_the_gamblers_ruin():
    n = 11
    kernel = to.Graphon.from_graph(np.eye(n, k=1) + np.eye(n, k=-1)).kernel
    i, ends = np.arange(n), [to.Interval(0, 1 / n), to.Interval(1 - 1 / n, 1)]
    close(kernel.committor(*ends)((i + 0.5) / n), i / 10)
    close(kernel.mean_first_passage_time(ends)((i + 0.5) / n), i * (10 - i))


@pytest.mark.parametrize("coupling", [1e-6, 1e-14])
def test_rare_passages(coupling):
    kernel = to.Graphon.blocks([[1, 1, coupling], [1, 1, coupling], [1, 1, 1]]).kernel
    time = kernel.mean_first_passage_time(to.Interval(2 / 3, 1))(0.2)
    assert time == pytest.approx(1 + 2 / coupling, rel=1e-12)


def test_a_set_across_the_seam():
    kernel = to.Graphon(1, to.Circle(0, 360)).kernel
    close(kernel.mean_first_passage_time(to.Interval(350, 370))([5, 100, 355]), [0, 18, 0])


def test_sets_in_a_box():
    unit = to.Interval(0, 1)
    kernel = to.Graphon(lambda x, y: y[..., 0], unit * unit).kernel
    close(kernel.mean_first_passage_time(B * A)([0.1, 0.9]), 1 / (0.51 * 0.3))


def test_a_learned_kernel():
    data = to.Trajectories(TRIPLE.kernel.walk(100_000, rng=0), domain=(0, 1), reversible=True)
    kernel = to.Koopman(data).galerkin(to.Gaussians(20, 0.05)).eig(3).kernel()
    close(kernel.committor(A, B)(0.5), 0.418, 0.03)
    assert kernel.mean_first_passage_time(B)(0.2) == pytest.approx(45.08, rel=0.1)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: TRIPLE.kernel.committor(A, to.Interval(0.2, 1)), "overlap"),
        (lambda: TRIPLE.kernel.committor(A, to.Interval(2, 3)), "empty"),
        (lambda: TRIPLE.kernel.committor(A, 0.7), "A set is"),
        (lambda: TRIPLE.kernel.committor(A, B * B), "dimension"),
        (lambda: to.Graphon.blocks(np.eye(2)).kernel.mean_first_passage_time(B), "never reaches"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(to.InputError, match=words):
        attempt()


def test_dwell_times_and_representatives():
    clustering = to.Koopman(to.Graphon.blocks([[9, 1], [1, 4]])).eig(2).cluster(2)
    close(clustering.dwell_times, [10, 5])
    close(clustering.representatives, [0.25, 0.75])
    close(to.Koopman(TRIPLE).eig(3).cluster().representatives, [0.2, 0.5, 0.8], 0.02)


def test_memberships_show_the_states_in_between():
    clustering = to.Koopman(TRIPLE).eig(3).cluster()
    shares = clustering.memberships(np.linspace(0, 1, 201))
    close(shares.sum(axis=1), 1)
    assert shares.min() >= 0
    assert np.diag(clustering.memberships([0.2, 0.5, 0.8])).min() > 0.9
    assert clustering.memberships(clustering.boundaries).max() < 0.7


@pytest.mark.filterwarnings("ignore:Casting complex values:RuntimeWarning:deeptime")
@pytest.mark.parametrize(("wells", "tolerance"), [(2, 1e-6), (3, 0.01), (4, 0.01)])
def test_memberships_agree_with_deeptime(wells, tolerance):
    markov = pytest.importorskip("deeptime.markov")
    x = (np.arange(60) + 0.5) / 60
    height = np.exp(-1.5 * np.cos(2 * np.pi * wells * x) - 0.3 * x)
    weights = np.outer(height, height) * np.exp(-((x[:, None] - x) ** 2) / 0.01)
    theirs = markov.pcca(weights / weights.sum(axis=1, keepdims=True), wells).memberships
    found = to.Koopman(to.Graphon.from_graph(weights)).eig(wells, "largest")
    close(
        found.cluster(wells).memberships(x),
        theirs[:, np.argsort(x @ theirs / theirs.sum(axis=0))],
        tolerance,
    )
