"""Domains, functions and weighted spaces."""

import math

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import X, close

CYLINDER = to.Interval(0, 2) * to.Circle(0, 360)


def test_domains():
    assert isinstance(CYLINDER, to.Box) and CYLINDER.volume == 720
    assert (CYLINDER * to.Interval(0, 1)).dimension == 3
    assert CYLINDER.contains([[1, 725], [2.1, 5], [np.nan, 5]]).tolist() == [True, False, False]
    assert to.Interval(0, 1) != to.Circle(0, 1) and to.Interval(0, 1) == to.Interval(0.0, 1.0)
    with pytest.raises(to.InputError, match=r"\(\.\.\., 2\)"):
        CYLINDER.contains([1, 2, 3])


@pytest.mark.parametrize("ends", [(1, 1), (2, 1), (0, np.inf), (np.nan, 1), ("a", 1)])
def test_bad_ends(ends):
    with pytest.raises(to.InputError, match="a < b"):
        to.Interval(*ends)


def test_functions_broadcast_wrap_and_pass_on_missing_values():
    f = to.Function(lambda x: x, to.Circle(-180, 180))
    close(f([[190, -190], [180, np.nan]]), [[-170, 170], [-180, np.nan]])
    close(f(np.ma.masked_array([1, 2], [False, True])), [1, np.nan])
    assert np.ndim(f(3)) == 0 and f([]).shape == (0,)


@pytest.mark.parametrize(
    ("f", "ends", "exact"),
    [
        (3, (1, 3), 6),
        (math.sin, (0, math.pi), 2),
        (lambda x: 1 if x < 1 / math.e else 0, (0, 1), 1 / math.e),
        (lambda x: np.max([x, 0.3 + 0 * x]), (0, 1), 0.545),
        (lambda x: abs(x - 0.3), (0, 1), 0.29),
        (np.sqrt, (0, 1), 2 / 3),
        (np.log, (0, 1), -1),
        (lambda x: np.exp(-(x**2)), (-1000, 1000), math.sqrt(math.pi)),
        (lambda x: np.exp(1j * x), (0, math.pi), 2j),
        (lambda x: x - 1e6, (1e6, 1e6 + 1), 0.5),
    ],
)
def test_integrals(f, ends, exact):
    close(to.Function(f, to.Interval(*ends)).integral(), exact, 1e-10)


def test_breakpoints_reveal_what_is_too_short_to_find():
    f = to.Function(lambda x: abs(x - 0.3) < 1e-6, breakpoints=[0.3 - 1e-6, 0.3 + 1e-6])
    close(f.integral(), 2e-6, 1e-15)


def test_a_divergent_integral_warns():
    with pytest.warns(to.TransferOpsWarning, match="did not converge"):
        to.Function(lambda x: 1 / x).integral()


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x[..., 0] * np.cos(np.radians(x[..., 1])) ** 2,
        lambda x: x[:, 0] * np.cos(np.radians(x[:, 1])) ** 2,
        lambda x: x[0] * np.cos(np.radians(x[1])) ** 2,
        lambda x: x[0] * math.cos(math.radians(x[1])) ** 2,
    ],
)
def test_ways_to_write_a_function_on_a_box(f):
    close(to.Function(f, CYLINDER).integral(), 360, 1e-7)


def test_arithmetic():
    f, g = to.Function(lambda x: x + 1), to.Function(np.cos)
    found = (2 - f) * g / f**2 + np.exp(-g) - 2**f + 1 / f
    close(
        found(X),
        (1 - X) * np.cos(X) / (X + 1) ** 2 + np.exp(-np.cos(X)) - 2 ** (X + 1) + 1 / (X + 1),
    )
    close(abs(f - 1.3).integral(), 0.29)
    with pytest.raises(to.SpaceError, match="domains differ"):
        f + to.Function(1, to.Interval(0, 2))


def test_long_sums_and_shared_parts():
    x = to.Function(lambda x: x)
    close(sum(x**n / 2**n for n in range(1000)).integral(), 2 * math.log(2))
    mean = x
    for _ in range(100):
        mean = (mean + mean) / 2
    close(mean(X), X)


def test_bad_functions():
    with pytest.raises(to.InputError, match="one point"):
        to.Function(lambda x, y: x)
    with pytest.raises(to.InputError, match="function or a number"):
        to.Function("sin")
    with pytest.raises(to.InputError, match="nan at x"):
        to.Function(lambda x: np.where(x > 0.5, np.nan, 1)).integral()
    with pytest.raises(to.InputError, match="must lie in"):
        to.Function(np.sin, breakpoints=[2])


def test_inner_products():
    space = to.L2(lambda x: 2 * x)
    close([space.inner(lambda x: x, lambda x: x**2), space.norm(lambda x: x)], [0.4, 0.5**0.5])
    close(space.inner(1j, 1), -1j)
    close(space.dual.norm(space.density), 1)


def test_the_weight_counts_in_equality():
    space = to.L2(lambda x: 2 * x)
    assert space == to.L2(lambda x: x + x) == space.dual.dual
    assert space != to.L2(lambda x: x) and space != space.dual
    assert to.L2(1) == to.L2(to.Interval(0, 1)) != to.L2(to.Circle(0, 1))
    assert to.L2(1) != to.L2(lambda x: 1 + (abs(x - 0.3) < 1.1e-3))
    with pytest.raises(to.InputError, match="positive"):
        to.L2(lambda x: x - 0.5)


def test_a_plain_callable_joins_in_arithmetic():
    total = to.Function(np.sin) ** 2 + (lambda x: np.cos(x) ** 2)
    assert (total * np.exp).integral() == pytest.approx(np.e - 1, abs=1e-12)


def test_spaces_of_one_name_are_told_apart_in_the_error():
    first, second = to.Graphon.blocks([[3, 1], [1, 1]]), to.Graphon(1)
    with pytest.raises(to.SpaceError, match=r"weights (1.33333|0.666667) and 1 at x"):
        to.Koopman(first) @ to.Koopman(second)


@pytest.mark.parametrize("density", [-1, lambda x: x - 0.7, to.Function(lambda x: x - 0.7)])
def test_a_name_does_not_excuse_a_negative_density(density):
    with pytest.raises(to.InputError, match="must be positive"):
        to.L2(density, name="w")


def test_the_dual_follows_the_weight_and_not_its_name():
    close(to.L2(lambda x: 2 * x, name="1").dual.density(0.25), 2)
    close(to.L2(1.000001).dual.density(0.25), 1 / 1.000001)
    plain = to.L2(1)
    assert plain.dual is plain
