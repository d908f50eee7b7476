"""Objects and results can be sent to other processes, also if they hold formulas."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import call

import numpy as np
import pytest

import transferops as to

TRIPLE, X = to.examples.triple_peak(), np.array([0.2, 0.55])
KINKED = to.Graphon(lambda x, y: np.minimum(x, y))
CASES = {
    "graphon": (lambda: TRIPLE, lambda g: g(X, 0.3)),
    "curves": (lambda: KINKED, lambda g: to.Koopman(g).eig(3).values),
    "operator": (lambda: to.Koopman(KINKED), lambda K: (K @ K.adjoint).eig(3).values),
    "eig": (lambda: to.Koopman(TRIPLE).eig(3), lambda d: d.cluster().transition_matrix),
    "functions": (lambda: to.Koopman(KINKED).eig(2).densities, lambda f: f(X)),
    "svd": (lambda: to.Reweighted(TRIPLE, lambda x: 1 + x).svd(3), lambda d: d.kernel()(X, 0.2)),
    "forecast": (lambda: TRIPLE.kernel.forecast(0.2, 2), lambda f: [f.mean, f.quantile(0.9)]),
    "density": (lambda: TRIPLE.kernel.invariant_density, lambda f: [*f(X), f.integral()]),
    "analysis": (lambda: to.analyze(TRIPLE.kernel.walk(2000, rng=0)), lambda r: r.forecast(0.2)(X)),
    "evolution": (
        lambda: to.SpatioTemporal(to.Evolution([TRIPLE, KINKED], lambda x: 1 + x)),
        lambda C: C.galerkin(to.Legendre(6)).eig(2).values,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_pickled_object_gives_the_same_numbers(name):
    make, use = CASES[name]
    original = make()
    before = pickle.loads(pickle.dumps(original))
    expected = use(original)  # this fills its caches, which must be pickled or left out
    for other in before, pickle.loads(pickle.dumps(original)), copy.copy(original):
        np.testing.assert_allclose(use(other), expected, rtol=1e-10)


def test_a_formula_works_in_a_new_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        values = pool.submit(call, to.Koopman(KINKED).eig, 3).result().values
    np.testing.assert_allclose(values, [1, 1 / 6, 1 / 15])
