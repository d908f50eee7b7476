"""The paper's lemmas and propositions, on random graphons. Integrals here are NumPy's own."""

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import (
    NODES,
    WEIGHTS,
    Dense,
    close,
    integral,
    random_density,
    random_function,
    random_weight,
)

f, h, rho = random_function(1), random_function(2), random_density(3)


def inner(a, b, weight=1.0):
    return integral(a(NODES) * b(NODES) * weight)


@pytest.fixture(scope="module", params=[0, 1, 2])
def symmetric(request):
    w = random_weight(request.param, symmetric=True)
    return to.Graphon(w), Dense(w)


@pytest.fixture(scope="module", params=[3, 4, 5])
def directed(request):
    w, mu = random_weight(request.param, symmetric=False), random_density(request.param)
    return to.Graphon(w), mu, Dense(w, mu)


def test_definitions(directed):
    g, mu, dense = directed
    close(g.out_degree(NODES), dense.W.sum(axis=1))
    close(g.in_degree(NODES), WEIGHTS @ dense.W / WEIGHTS)
    close(g.kernel(NODES[:, None], NODES), dense.p)
    close(to.Koopman(g, mu).nu(NODES), dense.nu)
    close(to.Adjacency(g)(f)(NODES), dense.W @ f(NODES))
    for kind, matrix in [
        (to.Koopman, dense.K),
        (to.PerronFrobenius, dense.P),
        (to.Reweighted, dense.T),
        (to.ForwardBackward, dense.K @ dense.T),
        (to.BackwardForward, dense.T @ dense.K),
    ]:
        close(kind(g, mu)(f)(NODES), matrix @ f(NODES))


def test_the_normalised_degree_is_invariant(symmetric):
    g, dense = symmetric
    pi = g.kernel.invariant_density
    close(pi(NODES), dense.mu)
    close(g.degree(NODES) / g.Z, dense.mu)
    close(to.PerronFrobenius(g)(pi)(NODES), dense.mu)


def test_a_directed_graphon_has_an_invariant_density(directed):
    g = directed[0]
    close(g.kernel.invariant_density(NODES), Dense(g).mu)
    assert g.is_connected and not g.is_symmetric and not g.kernel.is_reversible


def test_adjoints_and_constants(directed):
    g, mu, dense = directed
    K, T, P = to.Koopman(g, mu), to.Reweighted(g, mu), to.PerronFrobenius(g, mu)
    close(inner(P(rho), f), inner(rho, K(f)))
    close(inner(T(h), f, dense.nu), inner(h, K(f), dense.mu))
    close([K(1)(NODES), T(1)(NODES)], 1)
    assert abs(inner(T(h), f) - inner(h, K(f))) > 1e-3  # the weights matter


def test_perron_frobenius_is_a_markov_operator(directed):
    P = to.PerronFrobenius(*directed[:2])
    assert P(rho)(NODES).min() > 0
    close(P(rho).integral(), 1)
    signed = to.Function(lambda x: np.cos(7 * x))
    assert abs(P(signed)).integral() < abs(signed).integral()


def test_spectra_lie_in_the_unit_disk_and_tend_to_zero(directed):
    g, mu, dense = directed
    expected = np.sort(np.abs(np.linalg.eigvals(dense.K)))[::-1][:6]
    for operator in (to.Koopman(g), to.PerronFrobenius(g), to.Koopman(g, mu)):
        moduli = np.abs(operator.eig(6).values)
        close(moduli, expected)
        assert moduli.max() <= 1 and moduli[-1] < 1e-9


def test_a_symmetric_graphon_is_reversible(symmetric):
    g, dense = symmetric
    flow = g.kernel.invariant_density(NODES)[:, None] * g.kernel(NODES[:, None], NODES)
    close(flow, flow.T)
    K, P = to.Koopman(g), to.PerronFrobenius(g)
    close(inner(K(f), h, dense.mu), inner(f, K(h), dense.mu))
    close(inner(P(f), h, 1 / dense.mu), inner(f, P(h), 1 / dense.mu))
    close(to.Reweighted(g)(f)(NODES), K(f)(NODES))
    assert g.kernel.is_reversible and K.is_self_adjoint and P.is_self_adjoint


def test_eigenfunctions_and_the_series_for_p_and_w(symmetric):
    g, dense = symmetric
    found = to.Koopman(g).eig(7)
    values, phi, hat = found.values, found.functions(NODES), found.densities(NODES)
    close(dense.K @ phi, phi * values)
    close(hat, dense.mu[:, None] * phi)
    close(dense.P @ hat, hat * values)
    close(phi.T * WEIGHTS @ hat, np.eye(7), 1e-8)
    close(phi * values @ hat.T, dense.p)
    close(g.Z * hat * values @ hat.T, dense.W / WEIGHTS)


def test_eigenfunctions_are_bounded_and_continuous(symmetric):
    g, dense = symmetric
    found, x = to.Koopman(g).eig(3), np.linspace(0, 1, 401)
    phi, p = found.functions(x) * found.values, g.kernel(x[:, None], NODES)
    # Cauchy and Schwarz, applied to phi = K phi / lambda.
    assert np.all(np.abs(phi) <= np.sqrt(p**2 / dense.mu @ WEIGHTS)[:, None] + 1e-9)
    bound = np.sqrt(np.diff(p, axis=0) ** 2 / dense.mu @ WEIGHTS)[:, None]
    assert np.all(np.abs(np.diff(phi, axis=0)) <= bound + 1e-9)


def test_the_laplacian_shares_the_eigenfunctions(symmetric):
    K, L = to.Koopman(symmetric[0]).eig(2, "largest"), to.Laplacian(symmetric[0]).eig(2, "smallest")
    close(L.values, 1 - K.values)
    close(L.functions(NODES), K.functions(NODES), 1e-7)


def test_forward_backward_operators(directed):
    g, mu, dense = directed
    F, B = to.ForwardBackward(g, mu), to.BackwardForward(g, mu)
    close(inner(F(f), h, dense.mu), inner(f, F(h), dense.mu))
    close(inner(B(f), h, dense.nu), inner(f, B(h), dense.nu))
    values = F.eig(6).values
    assert values.min() >= 0 and values.max() <= 1
    close(B.eig(6).values, values)


def test_the_svd_follows_from_the_eigenfunctions_of_f(directed):
    g, mu, dense = directed
    found, squares = to.Reweighted(g, mu).svd(4), to.ForwardBackward(g, mu).eig(3)
    sigma, u, v = found.values, found.left(NODES), found.right(NODES)
    close(sigma[:3] ** 2, squares.values)
    close(v[:, :3], squares.functions(NODES), 1e-7)
    close(dense.T @ v, u * sigma)
    close(v.T * WEIGHTS * dense.mu @ v, np.eye(4))
    close(u.T * WEIGHTS * dense.nu @ u, np.eye(4))
    close(v * sigma @ u.T * dense.nu, dense.p)
    close(found.transition_density()(NODES[:, None], NODES), dense.p)


def test_rank_one_operator(directed):
    g, mu, dense = directed
    K = to.Koopman(g, mu)
    A = to.RankOne(f, h, K.source, K.target)
    close(A(rho)(NODES), inner(h, rho, dense.nu) * f(NODES))
    close(A.svd(2).values, [np.sqrt(inner(f, f, dense.mu) * inner(h, h, dense.nu)), 0])


def test_galerkin_matrices(directed):
    g, mu, dense = directed
    V = np.polynomial.legendre.legvander(2 * NODES - 1, 4)
    xx, yy = (V.T * WEIGHTS * density @ V for density in (dense.mu, dense.nu))
    xy = V.T * WEIGHTS * dense.mu @ dense.K @ V
    K = to.Koopman(g, mu).galerkin(to.Legendre(5))
    close(K.matrix, np.linalg.solve(xx, xy))
    close(K.adjoint.matrix, np.linalg.solve(yy, xy.T))
    close(to.Reweighted(g, mu).galerkin(to.Legendre(5)).matrix, np.linalg.solve(yy, xy.T))


def test_projecting_a_product_is_not_multiplying_projections():
    w, mu, basis = to.examples.quadruple_peak(), random_density(0), to.Legendre(3)
    K, T, dense = to.Koopman(w, mu), to.Reweighted(w, mu), Dense(w, mu)
    V = np.polynomial.legendre.legvander(2 * NODES - 1, 2)
    tested = V.T * WEIGHTS * dense.mu
    whole, parts = (K @ T).galerkin(basis), K.galerkin(basis) @ T.galerkin(basis)
    close(whole.matrix, np.linalg.solve(tested @ V, tested @ dense.K @ dense.T @ V), 1e-7)
    close(parts.galerkin(basis).matrix, K.galerkin(basis).matrix @ T.galerkin(basis).matrix)
    assert np.all(whole.eig(3).values[1:] > parts.eig(3).values[1:] + 0.01) and whole != parts


def test_data_converges_to_quadrature_at_the_monte_carlo_rate():
    g, basis = to.examples.quadruple_peak(), to.Legendre(4)
    exact, sizes = to.Koopman(g).galerkin(basis).matrix, [250, 2000, 16_000]

    def error(m):
        walks = g.kernel.walk(m, rng=m, walkers=16)
        learned = [to.Koopman(to.Trajectories(x, domain=g.domain)).galerkin(basis) for x in walks]
        return np.median([np.linalg.norm(K.matrix - exact) for K in learned])

    slope = np.polyfit(np.log(sizes), np.log([error(m) for m in sizes]), 1)[0]
    assert slope == pytest.approx(-0.5, abs=0.1)
