"""Dictionaries against their formulas, and projections on awkward ones."""

import math
import pickle
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.special import eval_legendre

import transferops as to
from tests.known_graphons import X, close, cosine
from transferops.bases.basis_functions import SplineBasis
from transferops.bases.dictionaries import bind
from transferops.data import moments, stream_source

LINE, CIRCLE = to.Interval(-40, 10), to.Circle(-180, 180)
POINTS, T = -40 + 50 * X, X[:, None]
K = to.Koopman(to.examples.triple_peak())
EXACT = [1, 0.946489895794, 0.706000774642]


@pytest.mark.parametrize(
    ("basis", "expected"),
    [
        (to.Indicators(4), np.floor(4 * T) == np.arange(4)),
        (to.Gaussians(5, 0.1), np.exp(-((T - np.linspace(0, 1, 5)) ** 2) / 0.02)),
        (to.Legendre(6), eval_legendre(np.arange(6), 2 * T - 1)),
        (to.Monomials(4), (2 * T - 1) ** np.arange(4)),
        (to.Fourier(4), np.cos(2 * np.pi * (T * [0, 1, 1, 2] - [0, 0, 0.25, 0]))),
        (to.BSplines(6), BSpline.design_matrix(X, np.arange(-3, 7).clip(0, 3) / 3, 3).toarray()),
    ],
)
def test_formulas(basis, expected):
    close(basis.on(LINE)(POINTS), expected, 1e-12)
    assert len(basis) == expected.shape[1] and eval(repr(basis), vars(to)) == basis


@pytest.mark.parametrize("basis", [to.Gaussians(6, 0.3), to.Fourier(5), to.BSplines(7)])
def test_on_a_circle_there_is_no_seam(basis):
    functions = basis.on(CIRCLE)
    close(functions(180 - 1e-9), functions(-180), 1e-9)


@pytest.mark.parametrize("domain", [LINE, CIRCLE])
@pytest.mark.parametrize("basis", [to.Indicators(7), to.BSplines(7, 0), to.BSplines(7, 2)])
def test_partitions_of_unity(basis, domain):
    values = basis.on(domain)(np.linspace(domain.a, domain.b, 57))
    close(values.sum(axis=1), 1)
    assert values.min() >= 0


@pytest.mark.parametrize(
    "functions",
    [
        lambda x: np.column_stack([np.ones_like(x), np.sin(x)]),
        lambda x: [1, np.sin(x)],
        lambda x: [1, math.sin(x)],
        [lambda x: 1, math.sin],
    ],
)
def test_a_users_functions(functions):
    close(to.Dictionary(functions).on(LINE)(POINTS), np.column_stack([X**0, np.sin(POINTS)]))


def test_joins_and_tensor_products():
    a, b = to.Legendre(3), to.Fourier(2)
    close((a + b).on(LINE)(POINTS), np.hstack([a.on(LINE)(POINTS), b.on(LINE)(POINTS)]))
    for a, b in [(to.Legendre(3), to.Fourier(2)), (to.Indicators(2), to.Indicators(3))]:
        close((a * b).on(LINE * CIRCLE)([3, 100]), np.kron(a.on(LINE)(3), b.on(CIRCLE)(100)))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: to.Legendre(0), "at least 1"),
        (lambda: to.Fourier(2.5), "whole number"),
        (lambda: to.Gaussians(5, -1), "bandwidth"),
        (lambda: to.BSplines(3), "n > 3"),
        (lambda: to.Dictionary(3), "callable"),
        (lambda: to.Legendre(3).on(LINE * LINE), "each axis"),
        (lambda: (to.Legendre(3) * to.Legendre(3)).on(LINE), "each axis"),
        (lambda: K.galerkin(np.sin), "dictionary such as"),
        (lambda: K.galerkin(to.Dictionary(lambda x: 0 * x)), "zero"),
        (lambda: K.galerkin(to.Legendre(3)).eig(4), "only 3"),
    ],
)
def test_misuse_is_explained(attempt, words):
    with pytest.raises(to.InputError, match=words):
        attempt()


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: to.Gaussians(10**12),
        lambda: to.Legendre(100) * to.Legendre(100),
        lambda: (to.Indicators(3000) + to.Indicators(3000)).on(LINE),
    ],
)
def test_the_limit_on_size(attempt):
    with pytest.raises(to.LimitError, match="dictionary functions"):
        attempt()


def test_dependent_functions_are_dropped():
    twice = K.galerkin(to.Legendre(6) + to.Monomials(6))
    assert twice.rank == 6 and "6 of 12" in repr(twice)
    close(twice.eig().values, K.galerkin(to.Legendre(6)).eig().values)
    with pytest.warns(to.TransferOpsWarning, match="Only 6"):
        twice.eig(8)
    wide = K.galerkin(to.Gaussians(60, 0.2))
    assert wide.rank < 30 and np.all(wide.eig(3).values <= np.add(EXACT, 1e-6))


def test_the_scale_of_a_users_functions_does_not_matter():
    scaled = to.Dictionary(lambda x: [1e-9, x, 1e9 * x**2])
    close(K.galerkin(scaled).eig().values, K.galerkin(to.Legendre(3)).eig().values)


def test_an_invariant_subspace_is_exact():
    close(to.Koopman(cosine(0.6)).galerkin(to.Fourier(5)).matrix, np.diag([1, 0.3, 0.3, 0, 0]))


@pytest.mark.parametrize(("degree", "order"), [(0, 2), (1, 4)])
def test_eigenvalues_converge_from_below_at_twice_the_order(degree, order):
    coarse, fine = (
        EXACT[2] - K.galerkin(to.BSplines(n + degree, degree)).eig(3).values[2] for n in (100, 200)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("basis", [to.Legendre(80), to.BSplines(200), to.Gaussians(400)])
def test_rich_dictionaries_converge(basis):
    close(K.galerkin(basis).eig(3).values, EXACT, 1e-6)


def hats(x, knots):
    return np.column_stack([np.interp(x, knots, row) for row in np.eye(len(knots))])


class Hats(to.Dictionary):
    def __init__(self, n):
        self.n = n

    def evaluate(self, x, domain):
        return hats(x, self.breakpoints(domain))

    def breakpoints(self, domain):
        return np.linspace(domain.a, domain.b, self.n)


@dataclass
class PlainHats(Hats):
    n: int


@dataclass(frozen=True)
class FrozenHats(Hats):
    n: int


@dataclass(frozen=True)
class KnotHats(to.Dictionary):
    knots: np.ndarray

    @cached_property
    def rows(self):
        return np.eye(len(self.knots))

    def evaluate(self, x, domain):
        return np.column_stack([np.interp(x, self.knots, row) for row in self.rows])

    def breakpoints(self, domain):
        return self.knots


def eight_hats(x):
    return hats(x, KNOTS)


UNIT, KNOTS, SPLINES = to.Interval(0, 1), np.linspace(0, 1, 8), to.BSplines(8, degree=1)
OWN = [Hats(8), PlainHats(8), FrozenHats(8), KnotHats(KNOTS), to.Dictionary(eight_hats, KNOTS)]
own = pytest.mark.parametrize("basis", OWN, ids=lambda basis: type(basis).__name__)


@pytest.fixture(scope="module")
def walk():
    return to.examples.triple_peak().kernel.walk(5000, rng=0)


def matrix(process, basis):
    return to.Koopman(process).galerkin(basis).matrix


def subclass(**members):
    return type("Mine", (to.Dictionary,), members)()


@own
def test_hats_are_linear_splines(basis, walk):
    close(K.galerkin(basis).matrix, K.galerkin(SPLINES).matrix, 1e-9)
    data = to.Trajectories(walk, domain=UNIT)
    close(matrix(data, basis), matrix(data, SPLINES), 1e-10)


def test_the_gram_matrix_of_hats_is_exact_on_two_nodes_per_panel():
    # The constant graphon maps each hat to its mean, and the hats sum to 1.
    flat, rule = to.Koopman(to.Graphon(1)), to.Quadrature.gauss_legendre(2, panels=1)
    means = np.array([0.15, 0.5, 0.35])
    for basis in KnotHats([0, 0.3, 1]), to.Dictionary(lambda x: hats(x, [0, 0.3, 1]), [0.3]):
        close(flat.galerkin(basis, rule).matrix, np.tile(means, (3, 1)), 1e-13)


@own
def test_the_fast_path_follows_breakpoints(basis, walk, monkeypatch):
    expected = matrix(to.Trajectories(walk, domain=UNIT), SPLINES)
    monkeypatch.setattr(moments, "_COMPILED_VALUES", 0)
    monkeypatch.setattr(moments, "DenseEvaluation", None)
    close(matrix(to.Trajectories(walk, domain=UNIT), basis), expected, 1e-9)


@own
def test_own_dictionaries_join_and_multiply(basis):
    other, points = to.Fourier(3), np.column_stack([X, POINTS])
    close(K.galerkin(basis + other).eig(3).values, K.galerkin(SPLINES + other).eig(3).values, 1e-9)
    close((basis * other).on(UNIT * LINE)(points), (SPLINES * other).on(UNIT * LINE)(points))
    first, second = (basis * other).breakpoints(UNIT * LINE)
    close(first, KNOTS[1:-1])
    assert len(second) == 0


@own
def test_own_dictionaries_are_analysed_saved_and_pickled(basis, walk, tmp_path):
    result, expected = (to.analyze(walk, domain=UNIT, basis=each) for each in (basis, SPLINES))
    close(result.decomposition.values, expected.decomposition.values, 1e-9)
    to.save(result, tmp_path / "result.npz")
    close(to.load(tmp_path / "result.npz").kernel(T, X), expected.kernel(T, X), 1e-7)
    for each in basis, basis + to.Fourier(2):
        close(pickle.loads(pickle.dumps(each)).on(UNIT)(X), each.on(UNIT)(X))
    close(pickle.loads(pickle.dumps(basis.on(UNIT)))(X), hats(X, KNOTS))


def test_own_dictionaries_have_a_repr():
    assert (
        repr(Hats(3) + FrozenHats(4) * to.Fourier(2)) == "Hats(n=3) + FrozenHats(n=4) * Fourier(2)"
    )
    assert repr(K.galerkin(Hats(3))).endswith(".galerkin(Hats(n=3))")


@pytest.mark.parametrize("kind", [Hats, PlainHats])
def test_a_change_affects_later_results_only(kind, walk):
    basis, data = kind(4), to.Trajectories(walk, domain=UNIT)
    joined, before = basis + to.Fourier(2), basis.on(UNIT)
    assert basis.on(UNIT) is before and len(joined.on(UNIT)) == 6 and len(matrix(data, basis)) == 4
    basis.n = 8
    close(matrix(data, basis), matrix(data, SPLINES), 1e-10)
    assert len(joined.on(UNIT)) == 10
    close(before(X), hats(X, np.linspace(0, 1, 4)))


def test_changes_in_place_and_outside_the_instance_are_noticed():
    basis = KnotHats(np.array([0, 0.5, 1]))
    basis.on(UNIT)
    basis.knots[1] = 0.25
    close(basis.on(UNIT)(X), hats(X, [0, 0.25, 1]))
    powers = subclass(n=2, evaluate=lambda self, x, domain: x[:, None] ** np.arange(self.n))
    assert len(powers.on(UNIT)) == 2
    type(powers).n = 3
    assert len(powers.on(UNIT)) == 3


def test_an_instance_that_cannot_be_copied_deeply():
    basis = Hats(4)
    basis.lock = threading.Lock()
    assert len(basis.on(UNIT)) == 4
    basis.n = 8
    close(basis.on(UNIT)(X), hats(X, KNOTS))


def test_a_stream_knows_the_dictionary_that_it_was_read_for(walk, monkeypatch):
    monkeypatch.setattr(stream_source, "_KEPT", 100)
    basis = KnotHats(KNOTS.copy())
    stream = to.Trajectories.from_chunks([walk], UNIT, basis=basis)
    expected = matrix(to.Trajectories(walk, domain=UNIT), SPLINES)
    for each in stream, pickle.loads(pickle.dumps(stream)):
        close(matrix(each, basis), expected, 1e-10)
    basis.knots[:] = [0, 0.1, 0.2, 0.4, 0.5, 0.7, 0.9, 1]
    close(matrix(stream, basis), matrix(to.Trajectories(walk, domain=UNIT), basis), 1e-8)


def test_hooks_may_call_super_and_change_their_points():
    class Squared(to.BSplines):
        def evaluate(self, x, domain):
            values = super().evaluate(x, domain) ** 2
            x[:] = 0
            return values

    points = X.copy()
    close(Squared(8, 1).on(UNIT)(points), hats(X, KNOTS) ** 2)
    close(Squared(8, 1).breakpoints(UNIT), KNOTS[1:-1])
    assert np.array_equal(points, X)


def test_a_subclass_on_a_box():
    basis = subclass(evaluate=lambda self, x, domain: x)
    close(basis.on(UNIT * LINE)([0.5, 3]), [0.5, 3])
    assert [len(cuts) for cuts in basis.breakpoints(UNIT * LINE)] == [0, 0]


@pytest.mark.parametrize(
    ("basis", "cuts"),
    [
        (to.Indicators(2), [-15]),
        (to.BSplines(5), [-15]),
        (to.Gaussians(3), []),
        (to.Legendre(3), []),
        (to.Monomials(3), []),
        (to.Fourier(3) + to.Indicators(2), [-15]),
        (to.Dictionary([np.abs], breakpoints=[0]), [0]),
    ],
)
def test_built_in_dictionaries_answer_the_hooks(basis, cuts):
    close(basis.evaluate(POINTS, LINE), basis.on(LINE)(POINTS))
    assert list(basis.breakpoints(LINE)) == cuts


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({}, r"Mine defines no functions.*evaluate\(self, x, domain\)"),
        ({"breakpoints": lambda self, domain: [0.5]}, "defines no functions"),
        ({"evaluate": lambda self, x: x}, r"must be a method evaluate\(self, x, domain\)"),
        ({"evaluate": lambda self, x, domain: x}, r"Mine.evaluate must return shape \(m, n\)"),
        ({"evaluate": lambda self, x, domain: [x, x]}, r"gave shape \(2, "),
        ({"evaluate": lambda self, x, domain: np.outer(x, x)}, "the same n"),
        ({"evaluate": lambda self, x, domain: None}, "NoneType"),
        ({"evaluate": lambda self, x, domain: 1j * x[:, None]}, "must be real"),
        ({"evaluate": lambda self, x, domain: x[:, None], "breakpoints": [0.5]}, "be a method"),
    ],
)
def test_a_faulty_subclass_is_explained(members, words):
    with pytest.raises(to.InputError, match=words):
        K.galerkin(subclass(**members))


@pytest.mark.parametrize(("cuts", "words"), [([2], "must lie in"), ("a", "list of numbers")])
def test_faulty_breakpoints_are_explained(cuts, words):
    with pytest.raises(to.InputError, match=words):
        K.galerkin(to.Dictionary(np.sin, cuts))


@pytest.mark.parametrize(
    ("knots", "degree"),
    [([0, 1], 3), ([0, 0.3, 1], 3), ([0.1, 0.4, 0.5, 1.1], 2), ([0, 0.3, 1], 1)],
)
def test_periodic_splines_on_few_knots_are_sums_over_periods(knots, degree):
    n = len(knots) - 1
    line = np.add.outer(np.arange(-5, 6), knots[:-1]).ravel()
    expected = np.zeros((len(X), n))
    for i in range(degree, len(line) - 1):
        spline = BSpline.basis_element(line[i - degree : i + 2], extrapolate=False)
        expected[:, i % n] += np.nan_to_num(spline(X))
    close(SplineBasis(to.Circle(0, 1), np.array(knots, float), degree)(X), expected, 1e-13)


@pytest.mark.parametrize("domain", [LINE, CIRCLE])
def test_splines_at_missing_points_and_at_none(domain):
    splines = to.BSplines(6).on(domain)
    assert splines([]).shape == (0, 6) and np.isnan(splines([np.nan])).all()
    values = bind(to.BSplines(6), domain).evaluate(np.array([np.nan, 3.0]))
    assert np.isnan(values[0]).any()
    close(values[1], splines(3.0))


def test_boxes_that_are_too_rare_for_a_projection_are_reported():
    # A walk that steps down twice as often as up halves its mass from each block to the next.
    steps = np.eye(40, k=1) + 2 * np.eye(40, k=-1)
    chain = to.Graphon.blocks(steps + np.diag(4 - steps.sum(axis=1)))
    with pytest.warns(to.TransferOpsWarning, match="6 of the 40 boxes"):
        assert to.Koopman(chain).galerkin(to.Indicators(40)).rank == 34
    second = 1 / 4 + math.cos(math.pi / 40) / math.sqrt(2)
    close(to.Koopman(chain).eig(2).values, [1, second])
    uniform = to.Koopman(chain, reference=1).galerkin(to.Indicators(40))
    close(uniform.eig(2).values, [1, second])
