"""sympy expressions as formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import transferops as to

sympy = pytest.importorskip("sympy")
x, y, t, x1, x2, y1, y2 = sympy.symbols("x y t x1 x2 y1 y2")
X, SQUARE = np.linspace(0.05, 0.95, 8), to.Interval(0, 1) * to.Interval(0, 1)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (x, X),
        (t**2, X**2),
        (sympy.pi / 2, np.pi / 2),
        (sympy.exp, np.exp(X)),
        (sympy.Lambda(t, 2), 2),
        (sympy.exp(sympy.I * x), np.exp(1j * X)),
        (sympy.Piecewise((sympy.sqrt(x - 0.5), x > 0.5), (0, True)), np.maximum(X - 0.5, 0) ** 0.5),
        (sympy.Min(x, 0.5) + sympy.Max(x, 0.5), X + 0.5),
        (sympy.Abs(x - 0.5) * sympy.Heaviside(x - 0.5), np.maximum(X - 0.5, 0)),
        ((x > 0.2) & (x < 0.7), (X > 0.2) & (X < 0.7)),
        (sympy.besselj(0, x) + sympy.erf(x), special.j0(X) + special.erf(X)),
        (sympy.LambertW(x), special.lambertw(X).real),
        (sympy.polylog(2, x), special.spence(1 - X)),
        (sympy.Derivative(x**3, x) + sympy.Integral(t, (t, 0, x)), 3.5 * X**2),
        (lambda s: sympy.sin(s) / 2, np.sin(X) / 2),
    ],
)
def test_functions(formula, expected):
    values = to.Function(formula)(X)
    assert_allclose(values, expected * np.ones(len(X)), atol=1e-14)
    assert np.iscomplexobj(values) == np.iscomplexobj(expected)


def test_graphons():
    for w in y + 2, sympy.Lambda((y, x), x + 2), lambda a, b: sympy.Abs(b) + 2:
        g = to.Graphon(w)
        assert_allclose(g(X[:, None], X), np.broadcast_to(X + 2, (8, 8)))
        assert_allclose(to.Adjacency(g).eig(1).values, 2.5)
    assert_allclose(to.Adjacency(to.Graphon(x * y)).eig(1).values, 1 / 3)
    assert_allclose(to.Graphon(sympy.Rational(1, 2)).degree(0.3), 0.5)


def test_every_place_that_takes_a_formula():
    p = to.TransitionKernel(2 * y)
    K = to.Koopman(p, reference=1 + x)
    assert_allclose(K(x**2)(0.3), 0.5)
    assert_allclose(to.L2(2 * x).inner(x, sympy.Integer(1)), 2 / 3)
    assert_allclose(to.Multiplication(x + 1, K.source)(x)(X), X * (X + 1))
    assert_allclose((to.Function(x) * x + sympy.Rational(1, 3)).integral(), 2 / 3)
    assert_allclose(p.forecast(2 * x).mean, 2 / 3)
    assert_allclose(p.committor(x < 0.25, x > 0.75)(0.5), 7 / 8)
    for formulas in [1, x**2], sympy.Matrix([1, x**2]), sympy.Lambda(t, (1, t**2)):
        assert_allclose(to.Dictionary(formulas).on(p.domain)(0.5), [1, 0.25])


def test_boxes():
    for f in (
        x1 * x2**2,
        x * y**2,
        sympy.Lambda((t, x), t * x**2),
        lambda p: sympy.Abs(p[0]) * p[1] ** 2,
    ):
        assert_allclose(to.Function(f, SQUARE)([0.5, 0.2]), 0.02)
    for w in 1 + x1 * y2, sympy.Lambda(((x1, x2), (y1, y2)), 1 + x1 * y2):
        assert_allclose(to.Graphon(w, SQUARE)([0.5, 0.2], [0.3, 0.4]), 1.2)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (x * t, "unknown symbols t"),
        (sympy.Lambda(x, x), "needs 2 variables"),
        (sympy.Function("f")(x), "cannot be evaluated"),
        (x + sympy.Symbol("x", real=True), "two symbols of one name"),
        (lambda a, b: sympy.exp(a) if a < b else 1, "Piecewise"),
    ],
)
def test_unclear_formulas_are_refused(formula, words):
    with pytest.raises(to.InputError, match=words):
        to.Graphon(formula)
