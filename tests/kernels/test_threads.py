"""Formulas and graphons that several threads use at once."""

import math
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import X, close

PATIENCE = 60  # seconds; only a test that fails waits so long


def test_a_trial_call_leaves_the_warning_filters_alone():
    before, seen = list(warnings.filters), []

    def f(x):
        seen.append(list(warnings.filters))  # what any other thread sees meanwhile
        return x

    to.Function(f)
    to.Dictionary(f).on(to.Interval(0, 1))
    assert seen and all(filters == before for filters in seen)


@pytest.mark.filterwarnings("error")
def test_a_trial_call_shows_no_warning_of_numpy():
    assert to.Function(lambda x: np.sqrt(x - 0.5))(0.75) == 0.5
    close(
        to.Function(lambda x: np.log(x[0] - 0.5), to.Interval(0, 1) * to.Circle(0, 1))([1, 0]),
        -math.log(2),
    )


def test_no_thread_waits_for_the_formula_of_another():
    """A lock that all functions share would break the barrier, and could also deadlock."""
    both = threading.Barrier(2, timeout=PATIENCE)

    def integral(power):
        pending = []

        def f(x):
            if pending:
                pending.pop().wait()
            return x**power

        function = to.Function(f)
        pending.append(both)
        return function.integral()

    with ThreadPoolExecutor(2) as pool:
        close(list(pool.map(integral, [1, 2])), [1 / 2, 1 / 3])


@pytest.mark.parametrize(
    "w", [lambda x, y: 2 + np.cos(3 * x - y), lambda x, y: 1 + np.minimum(x, y)]
)
def test_threads_share_a_graphon(w):
    def work(g, n):
        rule = to.Quadrature.gauss_legendre(4, panels=n)  # more grids than the caches hold
        projected = to.Koopman(g).galerkin(to.Legendre(3), rule)
        return np.append(projected.matrix, g.kernel.invariant_density(X))

    shared, alone, sizes = to.Graphon(w), to.Graphon(w), range(1, 13)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda n: (work(shared, n), shared.kernel.invariant_density), sizes))
    close([values for values, _ in found], [work(alone, n) for n in sizes])
    assert all(density is shared.kernel.invariant_density for _, density in found)
