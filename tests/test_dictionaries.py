"""Dictionaries against their formulas, and projections on awkward ones."""

import math

import numpy as np
import pytest
from graphons import X, close, cosine
from scipy.interpolate import BSpline
from scipy.special import eval_legendre

import transferops as to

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
