"""Quadrature rules, quadpy's schemes, and graphons in two dimensions."""

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import close, cosine

TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()
GAUSSIANS, PROJECTED = to.Gaussians(20, 0.05), [0.999987131319, 0.946390113363, 0.705688153001]
VALUES = {
    "triple": (TRIPLE, [1, 0.946489895794, 0.706000774642]),
    "quadruple": (QUADRUPLE, [1, 0.936107137031]),
    "cosine": (cosine(0.8), [1, 0.4, 0.4]),
}


@pytest.fixture(scope="module")
def quadpy():
    return pytest.importorskip("quadpy")


def times(a, b):
    return to.Graphon(
        lambda x, y: a(x[..., 0], y[..., 0]) * b(x[..., 1], y[..., 1]), a.domain * b.domain
    )


@pytest.mark.parametrize("nodes", [1, 5, 120])
def test_gauss_legendre_has_its_degree(nodes):
    rule = to.Quadrature.gauss_legendre(nodes, panels=1)
    close(rule.integrate(lambda x: 2 * nodes * x ** (2 * nodes - 1), (0, 1)), 1, 1e-12)


def test_composite_rules_have_their_order():
    coarse, fine = (
        to.Quadrature.gauss_legendre(2, panels).integrate(np.exp, (0, 1)) - (np.e - 1)
        for panels in (4, 8)
    )
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.01)


def test_panels_follow_the_graphon_and_the_dictionary():
    K = to.Koopman(to.Graphon.blocks([[3, 1], [1, 2]], [0.37, 0.63]))
    rule = to.Quadrature.gauss_legendre(1, panels=1)
    close(K.galerkin(to.Indicators(3), rule).matrix, K.galerkin(to.Indicators(3)).matrix, 1e-14)
    rule = to.Quadrature.gauss_legendre(4, panels=1)
    close(K.galerkin(to.BSplines(6), rule).matrix, K.galerkin(to.BSplines(6)).matrix, 1e-12)


@pytest.mark.parametrize(
    ("name", "size", "panels"),
    [("gauss_legendre", 200, 1), ("clenshaw_curtis", 33, 8), ("gauss_patterson", 4, 8)],
)
def test_quadpy_schemes(quadpy, name, size, panels):
    rule = to.Quadrature.from_quadpy(getattr(quadpy.c1, name)(size), panels)
    close(to.Koopman(TRIPLE).galerkin(GAUSSIANS, rule).eig(3).values, PROJECTED)


def test_nodes_on_a_panels_edge_see_their_own_block(quadpy):
    rule = to.Quadrature.from_quadpy(quadpy.c1.clenshaw_curtis(5))
    K = to.Koopman(to.Graphon.blocks([[3, 1], [1, 1]]))
    close(K.galerkin(to.Indicators(2), rule).matrix, [[0.75, 0.25], [0.5, 0.5]], 1e-14)


def test_a_quadpy_scheme_for_the_square(quadpy):
    rule = to.Quadrature.from_quadpy(quadpy.c2.product(quadpy.c1.gauss_legendre(10)), panels=2)
    K = to.Koopman(times(cosine(0.8), cosine(0.6)))
    expected = np.sort(np.outer([1, 0.4, 0.4], [1, 0.3, 0.3]).ravel())[::-1]
    close(K.galerkin(to.Fourier(3) * to.Fourier(3), rule).eig().values, expected, 1e-8)
    with pytest.raises(to.InputError, match="two dimensions"):
        to.Koopman(TRIPLE).galerkin(GAUSSIANS, rule)


def test_unsuitable_schemes(quadpy):
    for scheme, words in [
        (quadpy.c1.newton_cotes_closed(10), "not positive"),
        (quadpy.t2.get_good_scheme(3), "line segment or a square"),
        ("gauss", "takes a scheme"),
    ]:
        with pytest.raises(to.InputError, match=words):
            to.Quadrature.from_quadpy(scheme)
    with pytest.raises(to.InputError, match="from_quadpy"):
        to.Koopman(TRIPLE).galerkin(GAUSSIANS, quadpy.c1.gauss_legendre(5))


def test_the_limit_on_nodes():
    for attempt in (
        lambda: to.Quadrature.gauss_legendre(10**9),
        lambda: to.Quadrature.gauss_legendre().integrate(np.sin, TRIPLE.domain * TRIPLE.domain),
        lambda: to.Koopman(TRIPLE).galerkin(to.Indicators(1000), to.Quadrature.gauss_legendre()),
        lambda: TRIPLE.sample_graph(10**6),
    ):
        with pytest.raises(to.LimitError, match="past the limit"):
            attempt()


@pytest.mark.parametrize("other", list(VALUES))
def test_a_product_of_graphons_has_the_products_of_their_eigenvalues(other):
    graphon, values = VALUES[other]
    found = to.Koopman(times(TRIPLE, graphon)).eig(6)
    expected = np.sort(np.outer(VALUES["triple"][1], values).ravel())[::-1][:6]
    assert np.abs(found.values - expected).max() < found.error < 1e-8
    assert found.dimension <= 3600


def test_a_users_rule_on_a_smooth_box_keeps_its_size():
    sizes = []

    def constant(x):
        sizes.append(len(x))
        return np.ones((len(x), 1))

    K = to.Koopman(times(TRIPLE, cosine(0.8)))
    close(K.galerkin(to.Dictionary(constant), to.Quadrature.gauss_legendre(20, 1)).matrix, 1)
    assert sizes[-1] == 400


def test_tensor_projection_is_the_kronecker_product():
    a, b = cosine(0.8, shift=0.1), to.Graphon(lambda x, y: 1 + x * y**2)
    first, second = to.Fourier(3), to.Legendre(3)
    expected = np.kron(to.Koopman(a).galerkin(first).matrix, to.Koopman(b).galerkin(second).matrix)
    K = to.Koopman(times(a, b))
    for rule in (None, to.Quadrature.gauss_legendre(10, 2)):
        close(K.galerkin(first * second, rule).matrix, expected, 1e-8)


@pytest.mark.parametrize(
    "w",
    [
        lambda x, y: (1 + x[..., 0] * y[..., 1]) * np.where((x < 0.3)[..., 0], y[..., 0], 1),
        lambda x, y: (1 + x[:, 0] * y[:, 1]) * np.where(x[:, 0] < 0.3, y[:, 0], 1),
        lambda x, y: (1 + x[0] * y[1]) * np.where(x[0] < 0.3, y[0], 1),
    ],
)
def test_ways_to_write_a_graphon_on_a_box(w):
    g = to.Graphon(w, to.Interval(0, 1) * to.Interval(0, 2))
    close(g.out_degree([[0.2, 1], [0.5, 1]]), [1.2, 3])
    close(g.Z, 2 * (0.3 + 0.045 + 1.4 + 0.91))


def test_a_scheme_with_a_weight_function_is_refused(quadpy):
    c1 = quadpy.c1
    for scheme in c1.chebyshev_gauss_1(100), c1.chebyshev_gauss_2(9), c1.gauss_jacobi(100, 1, 0):
        with pytest.raises(to.InputError, match="weight function"):
            to.Quadrature.from_quadpy(scheme)
    for scheme in c1.midpoint(), c1.trapezoidal(), c1.gauss_radau(5), c1.fejer_1(4):
        close(to.Quadrature.from_quadpy(scheme).integrate(lambda x: x, TRIPLE.domain), 0.5)


def test_an_integrand_gives_one_number_for_each_point():
    rule = to.Quadrature.gauss_legendre(4)
    close([rule.integrate(f, (0, 3)) for f in (lambda x: x[:, None], lambda x: 1.5)], 4.5)
    with pytest.raises(to.InputError, match="one number for each point"):
        rule.integrate(lambda x: np.stack([x, x**2]), (0, 3))
