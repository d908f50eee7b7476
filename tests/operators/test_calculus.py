"""Functions, traces and norms of operators, against closed forms and dense matrices."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import transferops as to
from tests.known_graphons import (
    NODES,
    WEIGHTS,
    Dense,
    X,
    close,
    random_density,
    random_function,
    random_weight,
)

f, EYE = random_function(1), np.eye(len(NODES))
TRIPLE = to.examples.triple_peak()
K, L = to.Koopman(TRIPLE), to.Laplacian(TRIPLE)
I = K**0
SWAP = to.Koopman(to.Graphon.blocks([[1, 9], [9, 1]]))  # the values 1, -0.8 and 0
STAY = to.Koopman(to.Graphon.blocks([[9, 1], [1, 9]]))  # the values 1, 0.8 and 0
WALK = TRIPLE.kernel.walk(20_000, rng=0)
DATA = to.Trajectories(WALK, domain=(0, 1), reversible=True)


def times(m):
    return to.Multiplication(m, to.L2(1))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([2, -1.5, 0.3 + 1j]))
def test_random_directed_graphons_against_dense_matrices(seed, z):
    w = random_weight(seed, symmetric=False)
    A, dense = to.Koopman(to.Graphon(w)), Dense(w)
    roots = np.sqrt(dense.mu * WEIGHTS)
    values, vectors = np.linalg.eigh(roots[:, None] * (EYE + dense.K @ dense.T) / roots)
    root = (vectors * np.sqrt(values)) @ vectors.T * roots / roots[:, None]
    for B, matrix in [
        (A.resolvent(z), np.linalg.inv(z * EYE - dense.K)),
        ((z * A).exp(), expm(z * dense.K)),
        ((2 + A) ** -2, np.linalg.matrix_power(2 * EYE + dense.K, -2)),
        ((1 + A @ A.adjoint) ** 0.5, root),
    ]:
        close((B @ f)(NODES), matrix @ f(NODES), 1e-8)
        close(B.dual(f)(NODES), matrix.T @ (WEIGHTS * f(NODES)) / WEIGHTS, 1e-8)
        close(B.norm(), np.linalg.norm(roots[:, None] * matrix / roots, 2), 1e-8)
    close((A.exp() - 1).trace(), np.trace(expm(dense.K) - EYE))
    close(A.norm("hilbert-schmidt"), np.linalg.norm(roots[:, None] * dense.K / roots))


def test_rules():
    A, F = 1 - 0.5 * K, to.ForwardBackward(to.examples.quadruple_peak())
    assert A.inverse @ A == I == A @ A**-1 and A.inverse.inverse == A
    assert (2 * A).inverse == A.inverse / 2 and K.resolvent(2j) @ (K - 2j) == -I
    assert (L**0.5) ** 2 == L and (F ** (1 / 3)) ** 3 == F and (K**2) ** 0.5 != K
    assert K.exp() @ (-K).exp() == I and (0 * K).exp() == I
    assert (0.1 * L).exp() @ (0.2 * L).exp() == (0.3 * L).exp() != (0.4 * L).exp()
    assert K.map(np.cos).is_self_adjoint and not (1j * K).exp().is_self_adjoint
    assert str(((-L).exp() ** 2).simplify()) == "exp(-2 L)" and str(A**-2) == "(I - 0.5 K)^-2"


def test_the_essential_spectrum_counts_where_the_grid_hides_it():
    close([(1 - STAY).norm(), (1 - SWAP).norm(), (2 - STAY).inverse.norm()], [1, 1.8, 1])
    close(SWAP.map(np.cos)(lambda x: np.sin(4 * np.pi * x))(X), np.sin(4 * np.pi * X))
    close((STAY**0.5).trace(), 1 + 0.8**0.5)
    close(
        [times(np.sin).norm(), times(lambda x: 1 + (x - 0.3) ** 2).inverse.norm()], [np.sin(1), 1]
    )


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: STAY.inverse, "compact"),
        (lambda: to.Koopman(DATA).inverse, "compact"),
        (lambda: L.inverse, "solve"),
        (lambda: to.Laplacian(to.Graphon(1)).inverse, "singular"),
        (lambda: L.galerkin(to.Legendre(1)).inverse, "singular"),
        (lambda: times(lambda x: (x - 0.3) ** 2).inverse, "close to 0"),
        (lambda: STAY.resolvent(0), "in the spectrum"),
        (lambda: K.resolvent(K.eig(2).values[1]), "in the spectrum"),
        (lambda: I.trace(), "diverges"),
        (lambda: STAY.exp().norm("hilbert-schmidt"), "diverges"),
        (lambda: to.Koopman(to.examples.quadruple_peak()).map(abs), "self-adjoint"),
        (lambda: SWAP**0.5, "negative"),
        (lambda: STAY.map(math.log), "not finite"),
        (lambda: L.map(np.log), "not finite"),
        (lambda: L**-0.5, "unbounded"),
        (lambda: np.asarray(K), "Project"),
    ],
)
def test_what_does_not_exist_is_refused(attempt, words):
    with pytest.raises(to.UnavailableError, match=words):
        attempt()


@pytest.mark.parametrize("process", [TRIPLE, DATA, to.Trajectories(WALK)])
def test_the_calculus_of_a_projection_is_that_of_its_matrix(process):
    A, basis = to.Koopman(process), to.Indicators(3)
    V, eye = A.galerkin(basis), np.eye(3)
    M = np.asarray(V)
    close((np.float64(1) - V).matrix, eye - M)
    close(V.inverse.matrix, np.linalg.inv(M))
    close(V.resolvent(2j).matrix, np.linalg.inv(2j * eye - M))
    close((-2 * (1 - V)).exp().matrix, expm(2 * (M - eye)))
    close(A.exp().galerkin(basis).eig(1).values, [np.e])
    close((1 - V).eig(2, "smallest").timescales[1], V.eig(2).timescales[1])
    close((V @ V).trace(), np.trace(M @ M))
    close(V.as_linear_operator().rmatvec([1, 2, 3]), M.T @ [1, 2, 3])
    assert V.inverse.inverse == V and V.inverse @ V @ V == V != V.exp()
    if V.is_self_adjoint:
        close(np.asarray((V**0.5) ** 2), M)


def test_integral_operators():
    def k(x, y):
        return np.exp(2j * x * y) - x

    mu = random_density(0)
    A, matrix = to.IntegralOperator(k, to.L2(mu), to.Interval(0, 1)), k(NODES[:, None], NODES)
    close(A(f)(NODES), matrix @ (WEIGHTS * f(NODES)))
    close(A.norm("hilbert-schmidt") ** 2, WEIGHTS @ np.abs(matrix) ** 2 @ (WEIGHTS / mu(NODES)))
    assert to.IntegralOperator(lambda x, y: np.exp(1j * (x - y))).is_self_adjoint
    assert not to.IntegralOperator(lambda x, y: 1j * x * y).is_self_adjoint
    assert not to.IntegralOperator(np.multiply, to.L2(mu)).is_self_adjoint
    close(to.IntegralOperator(K.eig(3).transition_density(), K.source)(f)(X), K(f)(X))


def test_powers_and_exponentials_know_their_time():
    steps = np.array([[0.9, 0.1], [0.1, 0.9]])
    for A, expected, timescale in [
        (STAY**3, steps @ steps @ steps, -1 / np.log(0.8)),
        ((STAY @ STAY).dual, steps @ steps, -1 / np.log(0.8)),
        ((2.5 * (STAY - 1)).exp(), expm(2.5 * (steps - np.eye(2))), 5),
    ]:
        close(A.eig(2).timescales[1], timescale)
        close(A.eig(2).cluster(2).transition_matrix, expected)
    V = to.Koopman(DATA).galerkin(to.Gaussians(15))
    close((V**10).eig(3).timescales[1:], V.eig(3).timescales[1:], 1e-4)
    found, exact = ((A**10).eig(3).cluster(3).transition_matrix for A in (V, K))
    close(found, exact, 0.05)


def test_consecutive_pairs_compose():
    rng, basis = np.random.default_rng(0), to.Monomials(2)
    x0 = rng.normal(size=500)
    x1 = 0.8 * x0 + rng.normal(size=500)
    x2 = 0.5 * x1 + rng.normal(size=500)
    a, b = to.Trajectories.from_pairs(x0, x1), to.Trajectories.from_pairs(x1, x2)
    expected = [1, np.corrcoef(x0, x1)[0, 1] * np.corrcoef(x1, x2)[0, 1]]
    for A in (to.Koopman(a) @ to.Koopman(b), to.Reweighted(b) @ to.Reweighted(a)):
        close(A.galerkin(basis).svd(2).values, expected)
    with pytest.raises(to.SpaceError, match="start at the points"):
        to.Koopman(b) @ to.Koopman(a)


def test_the_distance_of_a_learned_operator_falls_with_the_sample():
    def distance(m):
        V = to.Koopman(to.Trajectories(TRIPLE.kernel.walk(m, rng=0))).galerkin(to.BSplines(25))
        assert to.compare(V, K) == to.compare(K, V)
        return to.compare(V, K).distance

    assert distance(200_000) < distance(2000) / 5
    close(to.compare(STAY, SWAP).distance, 1.6)


def test_numbers():
    sympy = pytest.importorskip("sympy")
    half = sympy.Rational(1, 2)
    assert half * K == K * half == K / sympy.Integer(2) == np.float64(0.5) * K
    assert L**half == L**0.5 and sympy.Integer(1) - K == L and sympy.sqrt(2) * K == 2**0.5 * K


def test_numbers_are_written_with_enough_digits():
    assert str(1.0000001 * K - K) == "1.0000001 K - K"
    assert (1e-7 * K)._repr_latex_() == r"$10^{-7} \mathcal{K}$"


def test_a_timescale_that_is_lost_to_rounding_gets_a_warning():
    K = to.Koopman(to.Graphon.blocks([[9, 1], [1, 9]]))
    assert (K**100).eig(2).timescales[1] == pytest.approx(-1 / np.log(0.8), rel=1e-6)
    with pytest.warns(to.TransferOpsWarning, match="only upper bounds"):
        assert (K**200).eig(2).timescales[1] > -1 / np.log(0.8)


def test_a_root_does_not_borrow_the_transitions_of_a_whole_step():
    clustering = (STAY**0.5).eig(2).cluster(2)
    close(clustering.boundaries, [0.5])
    with pytest.raises(to.UnavailableError, match="no transition matrix"):
        clustering.dwell_times  # noqa: B018


def test_functions_of_numpy_name_their_counterparts():
    V = STAY.galerkin(to.Indicators(2))
    for call in (lambda: np.exp(K), lambda: np.sqrt(V), lambda: np.ones(2) * V):
        with pytest.raises(TypeError, match=r"A\.exp\(\).*A\.map\(f\).*np\.asarray"):
            call()
    two = np.int64(2)
    assert (two * K, two + K, two - K) == (2 * K, 2 + K, 2 - K)
    assert two != K and np.ones(2) != K
    with pytest.raises(TypeError, match="inverse"):
        two / K
