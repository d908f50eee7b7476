"""The spatio-temporal operator against dense NumPy, closed forms and the reference values."""

import pickle
from functools import reduce
from itertools import pairwise
from operator import matmul

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import transferops as to
from transferops.spectral.tridiagonal import Tridiagonal

X = np.linspace(0.02, 0.98, 13)
REFERENCE = [0.9368908, 0.8047628, 0.6621426]


def matrix_of_blocks(b):
    return np.array([[0.8, b, 0.02], [b, 0.8, 0.02], [0.02, 0.02, 0.8]])


BLOCKS = [to.Graphon.blocks(matrix_of_blocks(b)) for b in (0.8, 0.8, 0.02, 0.02)]


def smooth(shift):
    return lambda x, y: 0.02 + np.exp(-((y - 0.3 * np.sin(5 * x + shift) - 0.5) ** 2) / 0.03)


def dense_values(weights, masses):
    """Build C as it is defined, and remove the values of the functions that are constant."""
    steps, masses = [w / w.sum(axis=1, keepdims=True) for w in weights], [masses / masses.sum()]
    M, n = len(steps) + 1, len(masses[0])
    C = np.zeros((M, n, M, n))
    for t, K in enumerate(steps):
        masses.append(masses[t] @ K)
        C[t, :, t + 1], C[t + 1, :, t] = K, K.T * masses[t] / masses[t + 1][:, None]
    C[1:-1] /= 2
    values = list(np.linalg.eigvals(C.reshape(M * n, M * n)).real)
    for temporal in np.cos(np.pi * np.arange(M) / (M - 1)):
        values.pop(np.abs(np.array(values) - temporal).argmin())
    return np.sort(values)[::-1]


def walkers(graphons, count, seed=0):
    rng = np.random.default_rng(seed)
    snapshots = [rng.random(count)]
    for graphon in graphons:
        snapshots.append(graphon.kernel.walk(1, snapshots[-1], rng, walkers=count)[:, 1])
    return np.array(snapshots)


def eig(steps, k, **options):
    return to.SpatioTemporal(to.Evolution(steps, **options)).eig(k)


def test_the_reference_values_are_met_in_every_way():
    C = to.SpatioTemporal(to.Evolution(BLOCKS))
    graphs = [np.kron(matrix_of_blocks(b), np.ones((5, 5))) for b in (0.8, 0.8, 0.02, 0.02)]
    for found in C.eig(3), C.galerkin(to.Indicators(6)).eig(3), eig(graphs, 3):
        assert_allclose(found.values, REFERENCE, atol=1e-7)
    second = np.array([functions([0.1, 0.5])[:, 1] for functions in C.eig(3).functions])
    assert_allclose(second[:2], 0, atol=1e-9)  # it carries the split, so it starts with it
    assert (second[2:, 0] > 0.5).all() and np.allclose(second[2:, 0], -second[2:, 1])


def test_two_views_give_the_singular_values_and_functions():
    graphon = to.examples.quadruple_peak()
    found, singular = eig([graphon], 3), to.Reweighted(graphon, reference=1).svd(4)
    assert_allclose(found.values, [0.930976660283, 0.692368259460, 0.559160156917], atol=1e-10)
    assert_allclose(abs(found.functions[0](X)), abs(singular.right(X)[:, 1:]), atol=1e-6)
    assert_allclose(abs(found.functions[1](X)), abs(singular.left(X)[:, 1:]), atol=1e-6)


def test_two_views_of_data_and_of_a_graph_give_the_singular_values():
    data = to.Trajectories.from_pairs(*walkers([to.examples.quadruple_peak()], 3000))
    found = to.SpatioTemporal(to.Evolution([data])).galerkin(to.BSplines(12)).eig(4)
    assert_allclose(found.values, to.Reweighted(data).galerkin(to.BSplines(12)).svd(5).values[1:])
    club = nx.karate_club_graph()
    expected = to.Reweighted(to.Graph(club), reference=1).svd(5).values[1:]
    assert_allclose(eig([club], 4).values, expected, atol=1e-10)


@pytest.mark.parametrize("reference", [None, lambda x: 1 + 3 * x**2])
def test_smooth_graphons_agree_with_a_dense_computation(reference):
    nodes, weights = np.polynomial.legendre.leggauss(90)
    x, weights, formulas = (nodes + 1) / 2, weights / 2, [smooth(s) for s in (0, 0.4, 1, 1.3, 2)]
    masses = weights * (reference(x) if reference else 1)
    expected = dense_values([w(x[:, None], x) * weights for w in formulas], masses)[:8]
    C = to.SpatioTemporal(to.Evolution(map(to.Graphon, formulas), reference))
    found = C.eig(8)
    assert_allclose(found.values, expected, atol=1e-10)
    assert found.error < 1e-9 and found.residuals.max() < 1e-8
    assert_allclose(C.galerkin(to.Legendre(50)).eig(8).values, expected, atol=1e-8)


def test_the_functions_are_orthonormal_eigenfunctions_without_constants():
    evolution = to.Evolution([to.Graphon(smooth(s)) for s in (0, 0.5, 1)])
    C = to.SpatioTemporal(evolution)
    found, spaces = C.eig(2), [to.L2(density) for density in evolution.densities]
    first, second = ([functions[i] for functions in found.functions] for i in range(2))
    for image, f, space in zip(C(second), second, spaces):
        assert_allclose(image(X), found.values[1] * f(X), atol=1e-7)
        assert abs(space.inner(f, 1)) < 1e-8
    for other, expected in (first, 1), (second, 0):
        products = [space.inner(f, g) for space, f, g in zip(spaces, first, other)]
        assert np.average(products, weights=[1, 2, 2, 1]) == pytest.approx(expected, abs=1e-7)
    assert_allclose([f(0.3) for f in C([1, 2, 5, 9])], [2, 3, 5.5, 5])


@pytest.mark.parametrize("steps", [1, 7, 150])
def test_a_walk_that_does_not_change_has_its_values_times_cosines(steps):
    ring = to.Graphon(lambda x, y: 1 + 0.8 * np.cos(2 * np.pi * (x - y)), to.Circle(0, 1))
    expected = np.maximum(0.4 * np.cos(np.pi * np.repeat([0, 1, 2], 2) / steps), 0) * (steps > 1)
    expected[:2] = 0.4
    assert_allclose(eig([ring] * steps, 6).values, expected, atol=1e-11)


def test_kernels_with_a_jump_along_a_curve_and_on_a_box():
    ring = to.Graphon(lambda x, y: 1.0 * (abs((x - y + 0.5) % 1 - 0.5) < 0.1), to.Circle(0, 1))
    assert_allclose(eig([ring] * 3, 2).values, np.sinc(0.2), atol=1e-9)
    cylinder = to.Interval(0, 1) * to.Circle(0, 1)
    turning = to.Graphon(lambda x, y: 1 + np.cos(2 * np.pi * (x[..., 1] - y[..., 1])), cylinder)
    assert_allclose(eig([turning] * 2, 2).values, 0.5, atol=1e-8)


def test_functions_are_right_where_the_density_is_tiny():
    # The first function of an autoregression is linear in every view.
    kernel = to.Graphon(lambda x, y: np.exp(-((y - 0.6 * x) ** 2) / 1.28), to.Interval(-9, 9))
    found = eig([kernel] * 3, 1, reference=lambda x: np.exp(-(x**2) / 2))
    assert_allclose(found.values, 0.6, atol=1e-9)
    assert_allclose(found.functions[2]([-7, 0.5, 7])[:, 0], [7, -0.5, -7], atol=1e-3)


@settings(max_examples=25)
@given(st.lists(st.integers(1, 40), min_size=2, max_size=30), st.integers(1, 8), st.integers(0, 99))
def test_the_solver_agrees_with_a_dense_one(sizes, k, seed):
    rng = np.random.default_rng(seed)
    matrix = Tridiagonal([rng.normal(size=shape) / 12 for shape in pairwise(sizes)])
    dense = np.vstack(matrix.multiply(np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])))
    k = min(k, matrix.count)
    assert_allclose(matrix.leading(k).values, np.linalg.eigvalsh(dense)[::-1][:k], atol=1e-10)
    view, start = len(sizes) // 2, sum(sizes[: len(sizes) // 2])
    past, future = (each[view] for each in matrix.schur_complements())
    block = slice(start, start + sizes[view])
    if np.abs(np.linalg.eigvalsh(dense)).max() < 0.95:
        count = matrix.neighbors[view]
        resolvent = count * np.linalg.inv(count * np.eye(len(past)) - past - future)
        assert_allclose(
            resolvent, np.linalg.inv(np.eye(len(dense)) - dense)[block, block], atol=1e-3
        )


def test_the_work_for_each_view_does_not_grow_with_their_number(monkeypatch):
    rounds, projected = [], Tridiagonal.projected
    monkeypatch.setattr(Tridiagonal, "projected", lambda *a: rounds.append(0) or projected(*a))
    graph, counts = to.Graphon.blocks([[0.5, 0.05], [0.05, 0.5]]).sample_graph(80, 0), []
    for steps in (10, 100):
        rounds.clear()
        eig([graph] * steps, 2)
        counts.append(len(rounds))
    assert counts[1] < 1.5 * counts[0]


def test_directed_graphs_with_teleportation_agree_with_a_dense_computation():
    rng = np.random.default_rng(0)
    graphs = [(rng.random((30, 30)) < 0.1) * rng.random((30, 30)) + np.eye(30, k=1) for _ in "abc"]
    graphs[1][4] = 0  # no edge leaves this node
    jumps = [0.3 * A.sum() / A.any(axis=1).sum() / 30 for A in graphs]
    expected = dense_values([A + jump for A, jump in zip(graphs, jumps)], np.ones(30))
    found = eig(map(sparse.csr_array, graphs), 6, teleportation=0.3)
    assert_allclose(found.values, expected[:6], atol=1e-10)


def test_the_values_of_walkers_converge_at_the_square_root_rate():
    sizes, errors = np.array([500, 4000, 32_000]), []
    for m in sizes:
        evolutions = (
            to.Evolution.from_snapshots(walkers(BLOCKS, m, s), to.Interval(0, 1)) for s in range(12)
        )
        found = [to.SpatioTemporal(e).galerkin(to.Indicators(3)).eig(3).values for e in evolutions]
        errors.append(np.sqrt(np.mean((np.array(found) - REFERENCE) ** 2)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.1)


def test_pairs_snapshots_and_a_chosen_dictionary_agree():
    x = walkers([to.Graphon(smooth(s)) for s in (0, 0.5, 1)], 20_000)
    pairs = to.Evolution(to.Trajectories.from_pairs(*x[t : t + 2]) for t in range(3))
    snapshots = to.Evolution.from_snapshots(x)
    exact = eig([to.Graphon(smooth(s)) for s in (0, 0.5, 1)], 2).values
    a, b = (to.SpatioTemporal(e).galerkin(to.Gaussians(15)).eig(2) for e in (pairs, snapshots))
    chosen = to.SpatioTemporal(snapshots).eig(2)
    assert_allclose(a.values, b.values, atol=1e-9)
    assert_allclose([a.values, chosen.values], [exact, exact], atol=0.01)
    assert "B-splines" in repr(chosen)
    first = [functions[0] for functions in b.functions]
    C = to.SpatioTemporal(snapshots).galerkin(to.Gaussians(15))
    assert_allclose(C(first)[1](X[3:-3]), b.values[0] * first[1](X[3:-3]), atol=0.01)


def test_a_mere_shift_of_the_density_between_windows_gives_no_value():
    x = np.random.default_rng(0).normal(size=20_000) + np.repeat([0, 3, 6, 9], 5000)
    evolution = to.Evolution.from_signal(x, window=5000)
    assert to.SpatioTemporal(evolution).galerkin(to.Legendre(3)).eig(1).values[0] < 0.1


def test_steps_of_known_kernels_and_of_graphs_compose():
    matrices = [matrix_of_blocks(b) + np.eye(3, k=1) * b for b in (0.8, 0.3, 0.02)]
    product = reduce(matmul, [A / A.sum(axis=1, keepdims=True) for A in matrices])
    middles = np.array([1, 3, 5]) / 6
    for steps in map(to.Graphon.blocks, matrices), map(to.Graph, matrices):
        evolution = to.Evolution(steps)
        whole = reduce(matmul, evolution.steps)
        assert_allclose(whole(lambda y: y < 1 / 3)(middles), product[:, 0])
        assert_allclose(evolution.densities[-1](middles), product.sum(axis=0))
        first, second, _ = map(to.PerronFrobenius, evolution.processes)
        assert_allclose((second @ first)(1)(middles), evolution.densities[2](middles))
        assert whole.adjoint == reduce(matmul, map(to.Reweighted, evolution.processes[::-1]))
        assert whole.svd(2).values[0] == pytest.approx(1)
        with pytest.raises(to.SpaceError):
            evolution.steps[1] @ evolution.steps[0]


def test_steps_of_data_compose():
    x = walkers(BLOCKS, 30_000)
    x[2, :500] = np.nan
    signal = to.Graphon.blocks(matrix_of_blocks(0.02)).kernel.walk(60_000, rng=0)
    domain, slow = to.Interval(0, 1), (0.78 / 0.84) ** 2
    for evolution in (
        to.Evolution.from_snapshots(x[2:], domain),
        to.Evolution.from_signal(signal, window=30_000, domain=domain),
    ):
        both = (evolution.steps[0] @ evolution.steps[1]).galerkin(to.Indicators(3))
        assert_allclose(both.svd().values, [1, slow, slow], atol=0.015)


def test_windows_and_phases_hold_the_pairs_that_start_in_them():
    days = pd.date_range("2001-01-01", "2004-12-31")
    series = pd.Series(np.random.default_rng(0).random(len(days)), days)
    series.iloc[40] = np.nan

    def pairs(**options):
        evolution = to.Evolution.from_signal(series, **options)
        return evolution.times[:-1], [step.dataset.source.n_pairs for step in evolution.processes]

    times, counts = pairs(window="1 year")
    assert list(map(str, times)) == ["2001", "2002", "2003", "2004"]
    assert counts == [363, 365, 365, 365]
    times, counts = pairs(phase="month", lag=2)
    assert list(times[:2]) == ["Jan", "Feb"] and counts[:2] == [124, 110] and counts[-1] == 122
    assert pairs(phase=days.month)[1] == pairs(phase="month")[1]
    assert pairs(phase="weekday")[1] == pairs(phase=7)[1]  # the first day is a Monday
    assert pairs(window=600)[1] == [598, 860] and len(pairs(phase="season")[0]) == 4
    assert pairs(window="2 weeks")[1][:2] == pairs(window=pd.Timedelta(days=14))[1][:2] == [14, 14]


def test_samples_are_counted_within_each_trajectory_and_in_local_time():
    rng = np.random.default_rng(0)
    runs = [np.arange(n) % 4 + 0.1 * rng.random(n) for n in (101, 102, 103)]
    hours = pd.date_range("2020-01-01", periods=480, freq="h", tz="Asia/Tokyo")
    series = pd.Series(hours.hour + 0.1 * rng.random(480), hours)
    for x, phase in (runs, 4), (series, "hour"):
        for k, step in enumerate(to.Evolution.from_signal(x, phase=phase).steps):
            assert step.target.inner(1, lambda x: x) == pytest.approx(k + 0.05, abs=0.05)
    assert to.Evolution.from_signal(runs, window=50).n_views == 3


def test_timed_edges_are_cut_in_any_order_and_unit():
    edges, hours = [("a", "b"), ("c", "a"), ("b", "c"), ("a", "b")], np.array([5.5, 0.2, 0.7, 5])
    for times, window in [
        (hours, 1),
        (hours * 3600, "1h"),
        (pd.to_timedelta(hours, "h"), "60 min"),
        (pd.Timestamp("2020-03-01") + pd.to_timedelta(hours, "h"), "1 hour"),
    ]:
        evolution = to.Evolution.from_edges(edges, times, window, directed=False)
        first, second = (step.graph.adjacency.toarray() for step in evolution.processes)
        assert first.tolist() == [[0, 0, 1], [0, 0, 1], [1, 1, 0]] and second[0, 1] == 2
        assert any("4 empty windows" in note for note in evolution.notes)
    with pytest.warns(to.TransferOpsWarning, match="1 edge without a time"):
        assert to.Evolution.from_edges(edges, [0, 1, np.nan, 1], 1).n_views == 3


def test_an_evolution_of_data_can_be_pickled_through_its_clustering():
    clustering = to.SpatioTemporal(to.Evolution.from_snapshots(walkers(BLOCKS, 2000))).cluster()
    assert pickle.loads(pickle.dumps(clustering)).events == clustering.events


NOISE = np.random.default_rng(0).random(60)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: to.Evolution([]), "at least one step"),
        (lambda: to.Evolution(BLOCKS[0]), "list of steps"),
        (lambda: to.Evolution(np.eye(3)), "list of steps"),
        (lambda: to.Evolution(NOISE.reshape(3, 20)), "from_snapshots"),
        (lambda: to.Evolution([BLOCKS[0], np.ones((3, 3))]), "one kind"),
        (lambda: to.Evolution([BLOCKS[0], to.Graphon(1, to.Interval(0, 2))]), "domain"),
        (lambda: to.Evolution(BLOCKS, teleportation=0.1), "Only graphs"),
        (lambda: to.Evolution([np.ones((4, 4))], teleportation=-1), "at least 0"),
        (lambda: to.Evolution([np.ones((4, 4)), np.zeros((4, 4))]), "Graph 1 has no edges"),
        (lambda: to.Evolution(BLOCKS, times=[1, 2]), "each of the 5 views"),
        (lambda: to.Evolution(BLOCKS, lambda x: x - 0.5), "must be positive"),
        (lambda: to.Evolution([to.Trajectories(NOISE)], 1), "sample's own"),
        (lambda: to.Evolution([to.Graphon.blocks([[1, 0], [0, 0]])]), "out-degree is zero"),
        (lambda: to.Evolution.from_snapshots(NOISE), "at least two views"),
        (lambda: to.Evolution.from_snapshots([NOISE, NOISE[1:]]), "NaN where"),
        (lambda: to.Evolution.from_snapshots([NOISE, NOISE * np.nan]), "No walker"),
        (lambda: to.Evolution.from_signal(NOISE), "either window or phase"),
        (lambda: to.Evolution.from_signal(NOISE, "1 day"), "needs times"),
        (lambda: to.Evolution.from_signal(NOISE, 2.5), "whole number"),
        (lambda: to.Evolution.from_signal(NOISE, phase="month"), "needs dates"),
        (lambda: to.Evolution.from_signal(NOISE, phase="moon"), "'weekday'"),
        (lambda: to.Evolution.from_signal(NOISE, phase=[1, 2]), "for each sample"),
        (lambda: to.Evolution.from_edges([(1, 2)], [1, 2], 1), "one time for each edge"),
        (lambda: to.Evolution.from_edges([(1, 2)], [1], -1), "positive span"),
        (lambda: to.Evolution.from_edges([(1, 2)], ["2020-01-01"], 7), "needs a unit"),
        (lambda: to.Evolution.from_edges([(1, 2)] * 10_001, range(10_001), 1), "longer window"),
        (lambda: to.Evolution.from_edges([(1, 2, 7), (2, 3, 9)], [7, 9], 1), "holds the times"),
        (lambda: to.SpatioTemporal(BLOCKS), "takes an Evolution"),
        (lambda: to.SpatioTemporal(to.Evolution(BLOCKS)).eig(0), "whole number"),
        (lambda: to.SpatioTemporal(to.Evolution(BLOCKS)).galerkin(20), "dictionary"),
        (lambda: to.SpatioTemporal(to.Evolution(BLOCKS))([1, 2]), "5 functions"),
        (lambda: to.SpatioTemporal(to.Evolution(BLOCKS)).cluster().predict(0.5, 5), "0 to 4"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(to.InputError, match=message):
        make()


def test_too_many_values_give_a_warning():
    with pytest.warns(to.TransferOpsWarning, match="only 6 spatial values"):
        assert len(to.SpatioTemporal(to.Evolution(BLOCKS)).galerkin(to.Indicators(3)).eig(9)) == 6


def test_steps_with_different_codes_are_told_how_to_share_them():
    signals = np.tile(["a", "b"], 50), np.tile(["b", "c"], 50)
    with pytest.raises(to.InputError, match=r"Trajectories\(\[first, second, ...\]\).domain"):
        to.Evolution(map(to.Trajectories, signals))
    domain = to.Trajectories(list(signals)).domain
    evolution = to.Evolution([to.Trajectories(x, domain=domain) for x in signals])
    assert evolution.domain.names == ("a", "b", "c")
