"""Expressions: their rules, their notation, their sizes, and their values against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transferops as to
from tests.known_graphons import (
    NODES,
    WEIGHTS,
    Dense,
    X,
    close,
    cosine,
    random_density,
    random_function,
    random_weight,
)

w, f, mu = random_weight(4, symmetric=False), random_function(1), random_density(0)
G, DENSE = to.Graphon(w), Dense(w)
K, T = to.Koopman(G), to.Reweighted(G)
I = to.Identity(K.source)
EYE, MASSES = np.eye(len(NODES)), DENSE.mu * WEIGHTS
ATOMS = [
    (K, DENSE.K),
    (T, DENSE.T),
    (I, EYE),
    (to.ForwardBackward(G), DENSE.K @ DENSE.T),
    (to.BackwardForward(G), DENSE.T @ DENSE.K),
    (to.Laplacian(G), EYE - DENSE.K),
    (to.Multiplication(np.cos, K.source), np.diag(np.cos(NODES))),
    (to.RankOne(np.exp, np.sin, K.source), np.outer(np.exp(NODES), np.sin(NODES) * MASSES)),
]


def grown(parts):
    pairs, numbers = st.tuples(parts, parts), st.sampled_from([-1, 0, 0.5, 2, 1j, 1 - 2j])
    return st.one_of(
        pairs.map(lambda p: (p[0][0] @ p[1][0], p[0][1] @ p[1][1])),
        pairs.map(lambda p: (p[0][0] + p[1][0], p[0][1] + p[1][1])),
        pairs.map(lambda p: (p[0][0] - p[1][0], p[0][1] - p[1][1])),
        st.builds(lambda c, a: (c * a[0], c * a[1]), numbers, parts),
        st.builds(
            lambda a, n: (a[0] ** n, np.linalg.matrix_power(a[1], n)), parts, st.integers(0, 3)
        ),
        parts.map(lambda a: (a[0].adjoint, a[1].conj().T * MASSES / MASSES[:, None])),
    )


EXPRESSIONS = st.recursive(
    st.sampled_from(range(len(ATOMS))).map(ATOMS.__getitem__), grown, max_leaves=8
)


@given(EXPRESSIONS)
def test_random_expressions_act_as_their_matrices(expression):
    A, matrix = expression
    values, tolerance = f(NODES), 1e-8 * max(1, np.abs(matrix).sum(axis=1).max())
    close(A(f)(NODES), matrix @ values, tolerance)
    close(A.simplify()(f)(NODES), matrix @ values, tolerance)
    close(A.dual(f)(NODES), matrix.T @ (WEIGHTS * values) / WEIGHTS, tolerance)
    assert A.simplify() == A and A.adjoint.adjoint == A
    balanced = np.sqrt(MASSES)[:, None] * matrix / np.sqrt(MASSES)
    if A.is_self_adjoint:
        close(balanced, balanced.conj().T, tolerance)
    if A.is_positive:
        assert np.linalg.eigvalsh(balanced).min() > -tolerance


@given(EXPRESSIONS, EXPRESSIONS)
def test_equality_is_sound_and_knows_the_laws(first, second):
    (A, a), (B, b) = first, second
    assert (A @ B).adjoint == B.adjoint @ A.adjoint and A + B == B + A
    if A == B:
        close(a, b, 1e-8 * max(1, np.abs(a).max()))


def test_rules_for_any_reference():
    K, T, P = to.Koopman(G, mu), to.Reweighted(G, mu), to.PerronFrobenius(G, mu)
    assert K.adjoint == T and T.adjoint == K and K.dual == P and P.dual == K
    assert to.ForwardBackward(G, mu) == K @ T and to.BackwardForward(G, mu) == T @ K
    assert K != T and to.Koopman(G) != K and K @ T != T @ K
    assert to.Koopman(G, lambda x: 7 * mu(x)) == K


def test_rules_at_equilibrium():
    g = to.examples.triple_peak()
    R = to.Koopman(g)
    assert to.Reweighted(g) == R and to.ForwardBackward(g) == R**2 and (R**2).is_positive
    assert to.Koopman(g, g.degree) == R and to.Koopman(g, 1) != to.Reweighted(g, 1)
    assert not R.is_positive and not K.is_self_adjoint and K**2 != K @ T
    assert to.Laplacian(G) == I - K and (I - K) @ (I + K) == I - K**2


@pytest.mark.parametrize(
    ("operator", "text"),
    [
        (K @ T - 2 * K**3, "K T - 2 K^3"),
        ((K + T) @ K, "(K + T) K"),
        ((K @ T).simplify(), "F"),
        ((T @ K @ T @ K).simplify(), "B^2"),
        ((I - K).simplify(), "L"),
        ((K + T + K - T).simplify(), "2 K"),
        ((K - K).simplify(), "0"),
    ],
)
def test_notation(operator, text):
    assert str(operator) == text


def test_latex():
    assert (K @ T**2)._repr_latex_() == r"$\mathcal{K} \, {\mathcal{T}}^{2}$"


def test_wrong_spaces_are_named():
    K = to.Koopman(G, mu)
    for attempt in (
        lambda: K @ K,
        lambda: K + K.adjoint,
        lambda: K**2,
        lambda: to.Laplacian(G, mu),
    ):
        with pytest.raises(to.SpaceError, match=r"L2\(ν\).*L2\(μ\)"):
            attempt()
    with pytest.raises(to.SpaceError, match=r"Interval\(0, 1\).*Circle\(0, 1\)"):
        K @ to.Koopman(cosine(1))


@pytest.mark.parametrize(
    ("attempt", "error", "words"),
    [
        (lambda: K * T, TypeError, "@"),
        (lambda: K + "1", TypeError, "unsupported"),
        (lambda: K**-1, to.InputError, "solve"),
        (lambda: K**0.5, to.InputError, "self-adjoint"),
        (lambda: np.nan * K, to.InputError, "finite"),
        (lambda: K.eig(0), to.InputError, "at least 1"),
        (lambda: K.eig(2, "biggest"), to.InputError, "modulus"),
        (lambda: to.Koopman(w), to.InputError, "Graphon"),
        (lambda: to.Koopman(G, lambda x: x - 0.5), to.InputError, "positive"),
        (lambda: to.LowRank(K), to.InputError, "eig or svd"),
    ],
)
def test_misuse_is_explained(attempt, error, words):
    with pytest.raises(error, match=words):
        attempt()


def test_two_graphons_in_a_row():
    v = random_weight(5, symmetric=False)
    first = to.Reweighted(G, mu)
    second = to.Reweighted(to.Graphon(v), first.nu)
    a = Dense(w, mu)
    b = Dense(v, lambda x: a.nu)
    matrix = np.sqrt(WEIGHTS * b.nu)[:, None] * (b.T @ a.T) / np.sqrt(WEIGHTS * a.mu)
    found = (second @ first).svd(4)
    close(found.values, np.linalg.svd(matrix, compute_uv=False)[:4])
    close(found.transition_density()(NODES[:, None], NODES), a.K @ b.p)
    assert str(second @ first) == "T₁ T₂"
    with pytest.raises(to.SpaceError, match="reference"):
        to.Reweighted(to.Graphon(v)) @ first


def test_coherent_sets_of_a_process_that_changes():
    stay, swap = np.array([[9, 1], [1, 9]]), np.array([[1, 4], [4, 1]])
    first = to.Reweighted(to.Graphon.blocks(stay), reference=1)
    clustering = (to.Reweighted(to.Graphon.blocks(swap), first.nu) @ first).svd(2).cluster(2)
    close(clustering.boundaries, [0.5])
    close(clustering.transition_matrix, stay @ swap / 50)


def test_solve():
    close((I - 0.9 * K).solve(f)(NODES), np.linalg.solve(EYE - 0.9 * DENSE.K, f(NODES)))
    L, mean = to.Laplacian(G), MASSES @ f(NODES)
    with pytest.raises(to.InputError, match="no solution"):
        L.solve(f)
    with pytest.warns(to.TransferOpsWarning, match="least norm"):
        u = L.solve(L(f))
    close(u(NODES), f(NODES) - mean, 1e-8)
    V = (I - 0.9 * K).galerkin(to.Legendre(4))
    close(V.solve(V(lambda x: x**3))(X), X**3)


def test_a_decomposition_turns_back_into_its_operator():
    for found in (K.eig(4), K.svd(4)):
        close(to.LowRank(found)(f)(NODES), DENSE.K @ f(NODES))
    close((K - to.LowRank(K.svd(4), rank=2)).svd(2).values, K.svd(4).values[2:])


@pytest.mark.parametrize("n", [1000, 10**15])
def test_high_powers(n):
    close((K**n)(f)(X), MASSES @ f(NODES))
    close((K**n).eig(2).values, [1, 0])
    assert str((K**n @ K).simplify()) == f"K^{n + 1}"


def test_a_thousand_terms():
    R = to.Koopman(to.Graphon.blocks([[999, 1], [1, 999]]))
    total = sum(R**n for n in range(1000))
    close(total.eig(2).values, [1000, (1 - 0.998**1000) / 0.002], 1e-8)
    assert total.adjoint == total and str(total).count("+") == 999
    assert str(sum(K for _ in range(1000)).simplify()) == "1000 K"


def test_horner_loops_and_long_products():
    R = to.Koopman(to.Graphon.blocks([[99, 1], [1, 99]]))
    total = product = R**0
    for _ in range(400):
        total, product = R @ total + R**0, R @ product
    close(total.eig(2).values, [401, (1 - 0.98**401) / 0.02])
    assert total == sum(R**n for n in range(401)) and product == R**400


@pytest.mark.parametrize("scale", [1e-20, 1e12])
def test_convergence_is_judged_on_the_operators_own_scale(scale):
    A = scale * to.Koopman(cosine(1))
    close(A(lambda x: np.cos(4 * np.pi * x))(X) / scale, 0)
    found = A.eig(3)
    close(found.values / scale, [1, 0.5, 0.5])
    assert found.error < 1e-10 * scale
    close((A - A.adjoint).svd(1).values / scale, 0)
    close((scale * K)(lambda x: np.sin(150 * x))(X) / scale, K(lambda x: np.sin(150 * x))(X))


def test_functions_that_differ_on_a_short_stretch_are_told_apart():
    A, B = (to.Multiplication(lambda x, c=c: abs(x - c) < 1e-3, K.source) for c in (0.3, 0.6))
    assert A != B and to.Multiplication(lambda x: abs(x - 0.3) < 1e-3, K.source) == A


def test_a_reference_that_misses_part_of_the_walk_warns_in_eig():
    A = to.Koopman(G, lambda x: x < 0.5)
    close(A.svd(1).values, [1])
    with pytest.warns(to.TransferOpsWarning, match="zero where the walk goes"):
        A.eig(2)
