"""Expressions that a loop has built, whose parts are shared. As trees they would never finish."""

import networkx
import numpy as np
import pytest

import transferops as to
from tests.known_graphons import close

TRIPLE = to.examples.triple_peak()
OPERATORS = {
    "quadrature": lambda: to.Koopman(TRIPLE),
    "projection": lambda: to.Koopman(TRIPLE).galerkin(to.Legendre(6)),
    "large graph": lambda: to.Koopman(to.Graph(networkx.ring_of_cliques(3, 350))),
    "diffusion": lambda: to.Koopman(to.Diffusion(lambda x: -x, 1, (-4, 4)).kernel(1)),
}


def averaged(K, times):
    A = K
    for _ in range(times):
        A = 0.5 * (A + A @ K)
    return A


@pytest.mark.parametrize("name", OPERATORS)
def test_repeated_averaging(name):
    K = OPERATORS[name]()
    A, plain = averaged(K, 16), K.eig(2, "largest")
    expected = plain.values * ((1 + plain.values) / 2) ** 16
    close(A.eig(2, "largest").values, expected, 1e-7)
    f = plain.functions[1]
    close(A(f)([0.2, 0.9]), expected[1] * f([0.2, 0.9]), 1e-7)
    close(A.norm(), expected[0], 1e-7)


def test_the_work_grows_slowly_with_the_depth():
    calls = []

    class Counted(to.Process):
        def transition_matrix(self, points, weights):
            return 0.5 * (np.eye(len(points)) + weights)

        def atom(self, x):
            calls.append(1)
            return 0.5

    A = averaged(to.Koopman(Counted()), 16)
    close(A.inverse.norm(), 1 / (0.5 * 0.75**16), 1e-6)
    assert len(calls) < 2**13


def test_the_iteration_of_newton_and_schulz_finds_the_inverse():
    A = 2 - to.Koopman(TRIPLE)
    X = 0.5 * A**0
    for _ in range(9):
        X = 2 * X - X @ A @ X
    close(X(np.cos)([0.2, 0.9]), A.solve(np.cos)([0.2, 0.9]), 1e-9)


def test_an_expression_that_is_too_long_to_write_is_abridged():
    A = averaged(to.Koopman(TRIPLE), 19)
    assert str(A) == repr(A) == "(an expression of 1,048,575 operators; see its simplify())"
    assert str(A.simplify()).endswith("K^20") and len(A._repr_latex_()) < 100
    with pytest.raises(to.UnavailableError, match="is compact"):
        A.inverse  # noqa: B018
