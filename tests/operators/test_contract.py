"""What every operator promises, on a formula and on data."""

from functools import cache

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import (
    NODES,
    X,
    close,
    integral,
    lazy,
    random_density,
    random_function,
    random_weight,
)
from transferops.bases.dictionaries import bind
from transferops.spaces.l2 import lifted

f, h = random_function(1), random_function(2)
BASIS = to.Legendre(4)
TRANSFER = [to.Koopman, to.Reweighted, to.PerronFrobenius, to.ForwardBackward, to.BackwardForward]


def wave(x):
    return np.exp(2j * x)


@cache
def graphon():
    return to.Graphon(random_weight(4, symmetric=False))


@cache
def data(pairs):
    walk = graphon().kernel.walk(2000, rng=0)
    if not pairs:
        return to.Trajectories(walk, domain=graphon().domain)
    start = np.random.default_rng(0).beta(1, 2, 2000)
    end = graphon().kernel.walk(1, start, rng=1, walkers=2000)[:, 1]
    return to.Trajectories.from_pairs(start, end, graphon().domain)


class Averaging(to.Operator):
    """A user's operator on unweighted L2: f -> wave * (integral of h f) + f(1 - x)."""

    def apply(self, u):
        return to.Function(wave) * (u * h).integral() + to.Function(lambda x: u(1 - x))

    def apply_adjoint(self, u):
        weight = (u * np.conj(to.Function(wave))).integral()
        return to.Function(h) * weight + to.Function(lambda x: u(1 - x))


def known():
    g, mu = graphon(), random_density(0)
    K, S = to.Koopman(g, mu), to.Koopman(g)
    jumping = to.Graphon(lambda x, y: g(x, y) * (1 + (x < y)) + np.abs(x - y))
    G = to.KoopmanGenerator(to.Diffusion(lambda x: np.sin(3 * x), lambda x: 1 + x / 2, (0, 1)))
    return {
        "Koopman with a curve": to.Koopman(jumping, mu),
        "IntegralOperator with a curve": to.IntegralOperator(lambda x, y: wave(x) * (y < x)),
        "exponential of a generator": (0.1 * G).exp(),
        "resolvent of a generator": G.resolvent(2),
        "Galerkin of a generator": G.galerkin(BASIS),
        **{kind.__name__: kind(g, mu) for kind in TRANSFER},
        **{f"{kind.__name__} with an atom": kind(lazy(g.kernel, 0.5), mu) for kind in TRANSFER},
        "Laplacian with an atom": to.Laplacian(lazy(g.kernel, 0.5)),
        "inverse with an atom": to.Koopman(lazy(g.kernel, 0.7)).inverse,
        "Laplacian": to.Laplacian(g),
        "Adjacency": to.Adjacency(g),
        "Identity": to.Identity(K.source),
        "Multiplication": to.Multiplication(f, K.source),
        "complex Multiplication": to.Multiplication(wave, K.source),
        "RankOne": to.RankOne(f, h, K.source, K.target),
        "complex RankOne": to.RankOne(wave, h, K.source, K.target.dual),
        "Galerkin": K.galerkin(BASIS),
        "Galerkin of densities": K.dual.galerkin(BASIS),
        "complex Galerkin": (K @ to.Multiplication(wave, K.source)).galerkin(BASIS),
        "LowRank of svd": to.LowRank(K.svd(3)),
        "LowRank of eig": to.LowRank(to.Koopman(to.examples.quadruple_peak()).eig(4)),
        "LowRank of densities": to.LowRank(K.dual.svd(2)),
        "a user's operator": Averaging(to.L2(1), symbol="S"),
        "a user's operator in a sum": to.Adjacency(g) @ Averaging(to.L2(1)) - to.Adjacency(g),
        "Sum": 2 * S - (1 + 2j) * S.adjoint + S**0,
        "Product": K @ to.Multiplication(f, K.source) @ K.adjoint,
        "Power": (S + S.adjoint @ S) ** 3,
        "IntegralOperator": to.IntegralOperator(lambda x, y: wave(x * y) - x, K.source, K.target),
        "resolvent": S.resolvent(1 + 1j),
        "exponential": (S - S.adjoint @ S).exp(),
        "real power": (1 + K @ K.adjoint) ** -0.5,
        "complex function": (S + S.adjoint).map(wave),
        "inverse of a projection": K.galerkin(to.Legendre(2)).inverse,
    }


def learned():
    found = {}
    for name, process in [("a trajectory", data(False)), ("pairs", data(True))]:
        K = to.Koopman(process)
        V, M = K.galerkin(BASIS), to.Multiplication(f, K.source)
        kinds = {
            **{kind.__name__: kind(process).galerkin(BASIS) for kind in TRANSFER},
            "Multiplication": (K @ M).galerkin(BASIS),
            "RankOne": to.RankOne(f, h, K.source, K.target),
            "LowRank": to.LowRank(V.svd(3)),
            "resolvent": (V @ V.adjoint).resolvent(2j),
            "exponential": (V @ V.adjoint - to.Identity(K.target)).exp(),
            "Sum": V @ V.adjoint - 2 * to.Identity(K.target),
        }
        found |= {f"{kind} on {name}": operator for kind, operator in kinds.items()}
    found["Laplacian on a trajectory"] = to.Laplacian(data(False)).galerkin(BASIS)
    both_ways = to.Trajectories(graphon().kernel.walk(2000, rng=0), reversible=True, domain=(0, 1))
    found["Power on a reversible trajectory"] = to.Koopman(both_ways).galerkin(BASIS) ** 3
    return found


KNOWN, LEARNED = known(), learned()
VIEWS = {"": lambda A: A, ", adjoint": lambda A: A.adjoint, ", dual": lambda A: A.dual}
CASES = {
    name + tag: (A, view) for name, A in (KNOWN | LEARNED).items() for tag, view in VIEWS.items()
}


@pytest.fixture(params=list(CASES))
def A(request):
    operator, view = CASES[request.param]
    return view(operator)


@pytest.fixture(params=[name for name in CASES if " on " not in name])
def known_operator(request):
    operator, view = CASES[request.param]
    return view(operator)


def same(found, expected, tolerance=1e-8):
    close(found, expected, tolerance * max(1, np.abs(expected).max()))


def test_linearity(A):
    same(A(lambda x: 2 * f(x) - 3 * h(x))(X), 2 * A(f)(X) - 3 * A(h)(X))


def test_adjoint_identity(A):
    assert A.adjoint.source == A.target and A.adjoint.target == A.source
    same(A.source.inner(A.adjoint(h), f), A.target.inner(h, A(f)))


def test_involutions_and_simplify_keep_the_action(A):
    image = A(f)(X)
    for B in (A.adjoint.adjoint, A.dual.dual, (3 * A - A - A).simplify()):
        same(B(f)(X), image)
    assert A.adjoint.adjoint == A and A.simplify() == A and 2 * A != A


def test_squares_are_positive(A):
    assert (A.adjoint @ A).is_positive and (A @ A.adjoint).is_self_adjoint


def test_it_can_be_written(A):
    assert str(A) and " at 0x" not in repr(A)
    latex = A._repr_latex_()
    assert latex[0] == latex[-1] == "$" and latex.count("{") == latex.count("}")


def test_dual_identity(known_operator):
    A = known_operator
    assert A.dual.source == A.target.dual and A.dual.target == A.source.dual
    same(integral(A.dual(h)(NODES) * f(NODES)), integral(h(NODES) * A(f)(NODES)))


@pytest.mark.parametrize("name", list(KNOWN))
def test_the_residual_of_a_projection_is_orthogonal_to_the_dictionary(name):
    A = KNOWN[name]
    V = A.galerkin(BASIS)
    trial, test = (lifted(space, bind(BASIS, A.domain)) for space in (A.source, A.target))
    image = A(trial[2])(NODES)
    residual = (image - test(NODES) @ V.matrix[:, 2]) * A.target.density(NODES)
    close(integral(test(NODES) * residual[:, None]), 0, 1e-8 * np.abs(image).max())


@pytest.mark.parametrize("pairs", [False, True])
def test_what_data_cannot_give_is_refused(pairs):
    K = to.Koopman(data(pairs))
    for attempt in (lambda: K(f), lambda: K.eig(2), lambda: K.svd(2), lambda: K.solve(f)):
        with pytest.raises(to.UnavailableError, match="Project first"):
            attempt()
    with pytest.raises(to.UnavailableError, match="needs a Graphon"):
        to.Adjacency(data(pairs))
    with pytest.raises(to.UnavailableError, match="sample's own"):
        to.Koopman(data(pairs), reference=1)
    with pytest.raises(to.UnavailableError, match="quadrature"):
        K.galerkin(BASIS, to.Quadrature.gauss_legendre())


def test_on_data_a_product_is_the_product_of_projections():
    K, T = to.Koopman(data(True)), to.Reweighted(data(True))
    close((K @ T).galerkin(BASIS).matrix, K.galerkin(BASIS).matrix @ T.galerkin(BASIS).matrix)
    with pytest.raises(to.SpaceError, match="power"):
        K**2


@pytest.mark.parametrize("m", [1000, 100_000])
def test_along_a_trajectory_mu_and_nu_differ_only_by_its_ends(m):
    walk = graphon().kernel.walk(m, rng=0)
    A = to.Koopman(to.Trajectories(walk, domain=(0, 1))).galerkin(BASIS) ** 3
    close(A.source.inner(A.adjoint(h), f), A.target.inner(h, A(f)), 2 / m)
