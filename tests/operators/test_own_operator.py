"""Operators that users define through the public hooks alone."""

from dataclasses import dataclass

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import X, close, cosine

CIRCLE = to.Circle(0, 1)
ON_CIRCLE, UNWEIGHTED = to.L2(CIRCLE), to.L2(1)


class Scale(to.Operator):
    def __init__(self, c, space=UNWEIGHTED):
        super().__init__(space, space, symbol="S")
        self.c = c

    def apply(self, f):
        return self.c * f


@dataclass(frozen=True)
class Shift(to.Operator):
    by: float

    def __post_init__(self):
        super().__init__(ON_CIRCLE, symbol="U")

    def apply(self, f):
        return lambda x: f(x + self.by)

    def apply_adjoint(self, f):
        return lambda x: f(x - self.by)


class Mean(to.Operator):
    """The kernel 1 + x y, whose two eigenvalues are (4 ± √13) / 6."""

    def apply(self, f):
        x = to.Function(lambda x: x)
        return f.integral() + x * (x * f).integral()


def test_equality_is_identity():
    two, three = Scale(2), Scale(3)
    assert two == two and two != three and two != Scale(2)
    assert str((two - three).simplify()) == "S₁ - S₂" and str((two - two).simplify()) == "0"
    close((two - three).simplify()(np.exp)(X), -np.exp(X))
    assert two + three == three + two and two @ three != three @ two


def test_a_subclass_may_define_equality():
    assert Shift(0.1) == Shift(0.1) != Shift(0.2)
    assert str((Shift(0.1) + Shift(0.1) + Shift(0.2)).simplify()) == "2 U₁ + U₂"
    assert (Shift(0.1).adjoint @ Shift(0.1)).is_positive


def test_an_equality_that_defers_to_the_base_class():
    class Deferring(Scale):
        def __eq__(self, other):
            return (isinstance(other, Deferring) and self.c == other.c) or super().__eq__(other)

    assert Deferring(2) != Deferring(3) and Deferring(2) == 2 * Deferring(2) - Deferring(2)


def test_a_shift_rotates_the_fourier_functions():
    values = Shift(0.1).galerkin(to.Fourier(3)).eig().values
    close(np.sort_complex(values), np.sort_complex(np.exp(0.2j * np.pi * np.arange(-1, 2))))
    values = (Shift(0.1) @ to.Adjacency(cosine(1))).eig(3).values
    close(values, [0.5, np.exp(0.2j * np.pi) / 4, np.exp(-0.2j * np.pi) / 4])


def test_panels_follow_the_jumps_that_an_operator_moves():
    matrix = Shift(0.1).galerkin(to.Indicators(2)).matrix
    close(matrix, [[0.8, 0.2], [0.2, 0.8]])
    close((Shift(0.1) ** 2)(lambda x: x < 0.5)([0.29, 0.31, 0.79, 0.81]), [1, 0, 0, 1])


def test_spectrum_and_equations_need_no_adjoint():
    A, exact = Mean(UNWEIGHTED), (4 + np.sqrt(13) * np.array([1, -1])) / 6
    close(A.eig(2).values, exact)
    close(A.svd(2).values, exact)
    B = A + to.Identity(UNWEIGHTED)
    close(B.solve(B(np.exp))(X), np.exp(X))
    assert not A.is_self_adjoint
    with pytest.raises(to.UnavailableError, match="apply_adjoint"):
        A.adjoint(np.exp)


def test_a_subclass_may_declare_itself_self_adjoint():
    class Symmetric(Mean):
        @property
        def adjoint(self):
            return self

    A = Symmetric(UNWEIGHTED)
    assert A.is_self_adjoint and (A**2).is_positive
    close(A.dual(np.exp)(X), A(np.exp)(X))


def test_on_data():
    K = to.Koopman(to.Trajectories(to.examples.triple_peak().kernel.walk(2000, rng=0)))
    S, basis = Scale(3, K.source), to.Legendre(4)
    close((K @ S).galerkin(basis).matrix, 3 * K.galerkin(basis).matrix)
    close((K.galerkin(basis) @ S)(np.exp)(X), 3 * K.galerkin(basis)(np.exp)(X))
    with pytest.raises(to.UnavailableError, match="Project first"):
        S.eig(2)


def test_results_can_be_saved(tmp_path):
    found = Shift(0.1).galerkin(to.Fourier(3)).svd(2)
    to.save(found, tmp_path / "shift.npz")
    close(to.load(tmp_path / "shift.npz").left(X), found.left(X))


def test_a_symbol_stays_text():
    assert Mean(UNWEIGHTED, symbol=r"a_$\b")._repr_latex_() == r"$\text{a\_\$ b}$"


def test_mistakes_are_explained():
    class Silent(to.Operator):
        pass

    class Forgetful(Mean):
        def __init__(self):
            pass

    class Numbers(to.Operator):
        def apply(self, f):
            return f(X)

    for attempt, words in [
        (lambda: Silent(UNWEIGHTED)(1), r"method\s+apply"),
        (lambda: Silent(UNWEIGHTED).eig(1), r"method\s+apply"),
        (lambda: Forgetful()(1), r"super\(\).__init__"),
        (lambda: Numbers(UNWEIGHTED)(1), "must return a Function"),
        (lambda: Mean(CIRCLE), "must be an L2"),
        (lambda: Mean(UNWEIGHTED, ON_CIRCLE), "domains differ"),
    ]:
        with pytest.raises(to.InputError, match=words):
            attempt()
