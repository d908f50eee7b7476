"""Public classes show users only the names that the manual documents."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import transferops as to
from tests.interface import is_documented, members

GRAPHON = to.Graphon(lambda x, y: 1 + x * y)
FUNCTION = "domain integral"
SPACE = "density domain dual inner name norm predual"
KERNEL = (
    "committor domain forecast invariant_density is_cheap is_reversible lag log_likelihood "
    "mean_first_passage_time nodes reversed walk"
)
WEIGHT = (
    "Z blocks degree domain from_graph in_degree is_cheap is_connected is_symmetric kernel nodes "
    "out_degree sample_graph tensor"
)
AXIS = "a b contains difference dimension factors length periodic volume wrap"


def decomposition():
    return to.Koopman(GRAPHON).eig(2)


def signal(*shape):
    noise = np.random.default_rng(0).normal(size=shape)
    return noise[1:] + noise[:-1]


CASES = {
    "function": (lambda: to.Function(np.sin), FUNCTION),
    "sum": (lambda: to.Function(np.sin) + 1, FUNCTION),
    "eigenfunction": (lambda: decomposition().functions[1], FUNCTION),
    "forecast": (lambda: GRAPHON.kernel.forecast(0.5), f"{FUNCTION} mean quantile std"),
    "eigenfunctions": (lambda: decomposition().functions, "domain"),
    "densities": (lambda: decomposition().densities[:1], "domain"),
    "singular functions": (lambda: to.Koopman(GRAPHON).svd(2).left, "domain"),
    "views": (lambda: to.SpatioTemporal(to.Evolution([GRAPHON] * 2)).eig(1).functions[0], "domain"),
    "splines": (lambda: to.BSplines(5).on(GRAPHON.domain), "domain"),
    "series": (lambda: decomposition().transition_density(), "domain"),
    "space": (lambda: to.Koopman(GRAPHON).source, SPACE),
    "space of a sample": (lambda: to.Koopman(to.Trajectories(signal(300))).source, SPACE),
    "graphon": (lambda: GRAPHON, WEIGHT),
    "kernel": (lambda: GRAPHON.kernel**2, KERNEL),
    "learned kernel": (lambda: to.analyze(signal(1000, 4)).kernel, KERNEL),
    "kernel of a diffusion": (
        lambda: to.Diffusion(lambda x: -x, 1, (-3, 3)).kernel(1),
        f"{KERNEL} diffusion time",
    ),
    "rule": (to.Quadrature.gauss_legendre, "from_quadpy gauss_legendre integrate panels"),
    "categories": (lambda: to.Trajectories(list("abbaab") * 20).domain, f"{AXIS} names"),
}


@pytest.mark.filterwarnings("ignore::transferops.errors.TransferOpsWarning")
@pytest.mark.parametrize("case", CASES)
def test_only_public_names_show(case):
    make, names = CASES[case]
    for value in (made := make()), pickle.loads(pickle.dumps(made)):
        assert {name for name in dir(value) if name[0] != "_"} == set(names.split())


def network():
    return to.Graph(np.kron([[1, 0.01], [0.01, 1]], np.ones((10, 10))))


def analysis():
    return to.analyze(to.examples.triple_peak().kernel.walk(2000, rng=0))


def through_time():
    return to.SpatioTemporal(to.Evolution([network()] * 2))


OBJECTS = [
    lambda: [to.Koopman(GRAPHON), to.Adjacency(GRAPHON), to.Laplacian(GRAPHON), to.Process()],
    lambda: [to.IntegralOperator(GRAPHON), to.RankOne(1, 1), to.Multiplication(1, to.L2(1))],
    lambda: [to.Koopman(GRAPHON).galerkin(to.Legendre(2)), to.LowRank(decomposition())],
    lambda: [d := decomposition(), d.cluster(2), to.compare(d, d), to.Koopman(GRAPHON).svd(2)],
    lambda: [d := to.Diffusion(lambda x: -x, 1, (-3, 3)), to.KoopmanGenerator(d)],
    lambda: [to.Trajectories(signal(300)), to.Signal(signal(300), ("x",)), to.Gaussians(3)],
    lambda: [r := analysis(), r.clustering, r.confidence_intervals(), r.implied_timescales()],
    lambda: [g := network(), to.analyze_graph(g)],
    lambda: [c := through_time(), c.evolution, c.eig(1), c.cluster()],
]


@pytest.mark.filterwarnings("ignore::transferops.errors.TransferOpsWarning")
@pytest.mark.parametrize("make", OBJECTS)
def test_an_object_has_only_the_names_that_its_class_documents(make):
    for value in make():
        repr(value)  # which fills caches
        cls = next(each for each in type(value).__mro__ if each.__name__ in to.__all__)
        extra = {name for name in dir(value) if name[0] != "_"} - set(members(cls))
        assert [name for name in extra if not is_documented(name, cls)] == [], cls


def test_no_member_is_hidden_from_the_manual():
    files = Path(to.__file__).parent.rglob("*.py")
    assert [path.name for path in files if ":meta private:" in path.read_text("utf-8")] == []
