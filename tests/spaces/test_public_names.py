"""Functions, spaces and kernels show users only the names that the manual documents."""

import pickle

import numpy as np
import pytest

import transferops as to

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
