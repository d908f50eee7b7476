"""One interface for all processes, and processes that users define, against closed forms."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import close, lazy
from transferops.bases.dictionaries import bind
from transferops.operators.process import as_process
from transferops.spaces.partitions import Cells
from transferops.spectral.galerkin import GalerkinProblem

TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()
X = np.linspace(0.05, 0.95, 7)
BLOCKS = to.Graphon.blocks([[3, 1], [1, 1]])
# Pairs in exactly the proportions of that graphon's stationary walk.
PAIRS = to.Trajectories.from_pairs(
    [0.2, 0.2, 0.7, 0.7], [0.2, 0.7, 0.2, 0.7], (0, 1), reversible=True, weights=[3, 1, 1, 1]
)


@pytest.mark.parametrize("given", [BLOCKS, BLOCKS.kernel, PAIRS])
def test_every_process_delivers_the_same(given):
    process = as_process(given)
    assert isinstance(process, to.Process) and process == as_process(given)
    assert (process.reversible, process.lag, process.nodes) == (True, 1, None)
    assert process.start_space == process.end_space
    moments = process.moments(bind(to.Indicators(2), BLOCKS.domain))
    close(moments.xy, np.array([[3, 1], [1, 1]]) / 6)
    close([moments.xx, moments.yy], [np.diag([4, 2]) / 6] * 2)
    close(GalerkinProblem(moments).slow_spectrum(reversible=True).values, [1, 0.25])
    flows = process.flows(Cells.regular(BLOCKS.domain, 2))
    close(flows / flows.sum(), moments.xy)


def test_a_graph_is_a_process_like_its_step_graphon():
    process = as_process(to.Graph([[3, 1], [1, 1]]))
    assert isinstance(process, to.Process) and process.nodes == (0, 1) and process.reversible
    close(process.moments(bind(to.Indicators(2), BLOCKS.domain)).xy, np.array([[3, 1], [1, 1]]) / 6)
    close(process.flows(Cells.regular(BLOCKS.domain, 2)), np.array([[3, 1], [1, 1]]) / 6)


class Given(to.Process):
    def __init__(self, matrix, atom=lambda x: 0, **options):
        super().__init__(**options)
        self.transition_matrix, self.atom = matrix, atom


def staying(chance):
    """A walk that stays at x with the probability chance(x), and otherwise jumps to anywhere."""
    return Given(lambda x, w: np.diag(chance(x)) + np.outer(1 - chance(x), w), chance)


def test_a_bound_process_gives_its_matrix_and_takes_another_reference():
    process = to.Koopman(BLOCKS).process
    matrix = process.transition_matrix(np.array([0.25, 0.75]), np.full(2, 0.5))
    close(matrix, [[0.75, 0.25], [0.5, 0.5]])
    assert to.Koopman(process, reference=1) == to.Koopman(BLOCKS, reference=1)


@pytest.mark.parametrize("graphon", [TRIPLE, QUADRUPLE])
def test_a_lazy_walk_is_the_mean_of_the_identity_and_the_walk(graphon):
    K, plain = to.Koopman(lazy(graphon.kernel, 0.5)), to.Koopman(graphon)
    assert K.is_self_adjoint == plain.is_self_adjoint
    close(K.mu(X), plain.mu(X), 1e-8)
    close(K(np.cos)(X), (np.cos(X) + plain(np.cos)(X)) / 2, 1e-9)
    close(K.eig(2).values, (1 + plain.eig(2).values) / 2, 1e-9)
    close(K.svd(2).values, ((1 + plain) / 2).svd(2).values, 1e-9)
    close((1 - K).norm(), (1 - plain).norm() / 2, 1e-9)
    close(K.inverse(K(np.cos))(X), np.cos(X), 1e-8)
    close((K - 0.5).trace(), plain.trace() / 2, 1e-9)
    with pytest.raises(to.UnavailableError, match="not compact"):
        K.trace()


def test_the_clusters_of_a_lazy_walk_are_left_half_as_often():
    found = to.Koopman(lazy(TRIPLE.kernel, 0.5)).eig().cluster()
    plain = to.Koopman(TRIPLE).eig(3).cluster(3)
    close(found.boundaries, plain.boundaries, 1e-6)
    close(found.dwell_times, 2 * plain.dwell_times, 1e-3)


def test_an_atom_that_varies_gives_the_density_and_the_norm():
    K = to.Koopman(staying(lambda x: x / 2))
    close(K.mu(X), 1 / (2 - X) / np.log(2), 1e-9)  # the time spent at x is 1 / (1 - atom)
    close((K - to.RankOne(lambda x: 1 - x / 2, 1 / K.mu, K.source)).norm(), 0.5, 1e-9)
    with pytest.raises(to.UnavailableError, match="no bounded inverse"):
        K.inverse  # noqa: B018


def test_the_atom_counts_with_the_weights_of_both_spaces():
    K = to.Koopman(staying(lambda x: np.full(len(x), 0.5)), reference=lambda x: 0.5 + x)
    close(K.nu(X), 0.75 + X / 2, 1e-9)
    staying_part = K - to.RankOne(0.5, 1 / K.nu, K.source, K.target)
    for A in staying_part, staying_part.adjoint, staying_part.dual:
        close(A.norm(), 0.5 * np.sqrt(1.5 / 1.25), 1e-9)  # the largest atom * sqrt(mu / nu)


def test_a_process_may_have_breakpoints_and_two_dimensions():
    blocks = to.Graphon.blocks([[9, 1], [1, 9]], [0.3, 0.7]).kernel
    process = Given(lambda x, w: blocks(x[:, None], x) * w, breakpoints=[0.3])
    close(to.Koopman(process).eig(2).values, to.Koopman(blocks).eig(2).values, 1e-12)
    square = to.Box(to.Interval(0, 1), to.Interval(0, 1))
    process = Given(lambda x, w: (np.eye(len(w)) + 3 * w) / 4, lambda x: 0.25, domain=square)
    close(to.Koopman(process).eig(2).values, [1, 0.25], 1e-12)


def test_an_evolution_takes_any_process():
    own = Given(lambda x, w: QUADRUPLE.kernel(x[:, None], x) * w)
    known = to.Evolution([QUADRUPLE, TRIPLE])
    expected = to.SpatioTemporal(known).eig(2).values
    for steps in [own, TRIPLE], known.processes:
        close(to.SpatioTemporal(to.Evolution(steps)).eig(2).values, expected, 1e-8)
    resting = to.Evolution([lazy(TRIPLE.kernel, 0.5)], reference=1)
    close(resting.densities[1](X), (1 + to.Koopman(TRIPLE, 1).nu(X)) / 2, 1e-8)
    for given in PAIRS, to.Graph([[3, 1], [1, 1]]):
        evolution = to.Evolution([given] * 2)
        assert repr(to.Evolution(evolution.processes)) == repr(evolution)


def test_operators_of_one_process_are_related_and_can_be_pickled():
    process = lazy(QUADRUPLE.kernel, 0.5)
    K = to.Koopman(process)
    assert K.adjoint == to.Reweighted(process) and to.Koopman(lazy(QUADRUPLE.kernel, 0.5)) != K
    assert repr(K) == "Koopman(<Lazy on Interval(0, 1)>)"
    close(pickle.loads(pickle.dumps(K)).eig(2).values, K.eig(2).values, 1e-12)


class Unfinished(to.Process):
    def __init__(self):
        pass


@pytest.mark.parametrize(
    ("process", "remedy"),
    [
        (Given(lambda x, w: (np.eye(len(x)) + w) / 2), r"Give the class a method atom\(x\)"),
        (Given(lambda x, w: np.tile(w, (len(x), 1)), lambda x: 0.5), "differs from its atom"),
        (Given(lambda x, w: np.tile(w, (len(x), 1)) / 2), "sums to 0.5, not to 1"),
        (Given(lambda x, w: (1 + 3 * np.cos(2 * np.pi * (x[:, None] - x))) * w), "negative"),
        (Given(lambda x, w: w), "square array"),
        (Given(lambda x, w: np.nan * np.eye(len(x))), "not finite"),
        (Given(lambda x, w: np.eye(len(x)), lambda x: 2), "from 0 to 1"),
        (to.Process(), "Give the class a method transition_matrix"),
        (Unfinished(), r"super\(\).__init__"),
    ],
)
def test_a_wrong_process_is_refused(process, remedy):
    with pytest.raises(to.InputError, match=remedy):
        to.Koopman(process)


def test_an_atom_has_no_transition_density(tmp_path):
    found = to.Koopman(lazy(TRIPLE.kernel, 0.5)).eig(3)
    to.save(found, tmp_path / "lazy.npz")
    for spectrum in found, to.load(tmp_path / "lazy.npz"):
        with pytest.raises(to.UnavailableError, match="atom"):
            spectrum.kernel()


def test_values_under_the_noise_of_a_process_are_no_clusters(tmp_path):
    process = Given(lambda x, w: TRIPLE.kernel(x[:, None], x) * w)
    assert to.Koopman(process).eig(4).cluster().n_clusters == 3
    process.noise_level = lambda dimension: 0.8  # above the third value, 0.706
    found = to.Koopman(process).eig(4)
    to.save(found, tmp_path / "noisy.npz")
    for spectrum in found, to.load(tmp_path / "noisy.npz"):
        assert spectrum.cluster().n_clusters == 2


def test_resting_makes_no_clusters():
    assert to.Koopman(staying(lambda x: np.full(len(x), 0.9))).eig().cluster().n_clusters == 1


def test_a_data_class_may_have_its_domain_as_a_field():
    @dataclass(frozen=True)
    class Uniform(to.Process):
        domain: to.Domain

        def transition_matrix(self, points, weights):
            return np.tile(weights / weights.sum(), (len(points), 1))

    close(to.Koopman(Uniform(to.Interval(0, 4))).mu(1), 0.25)
