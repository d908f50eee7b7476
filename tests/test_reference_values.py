"""Values computed apart from the library by dense quadrature, and closed forms."""

import numpy as np
import pytest

import transferops as to
from tests.known_graphons import close, cosine

TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()
GAUSSIANS = to.Gaussians(20, bandwidth=0.05)
GRID = np.linspace(0, 1, 41)


def test_triple_peak_spectrum():
    found = to.Koopman(TRIPLE).eig(4)
    close(found.values, [1, 0.946489895794, 0.706000774642, 0], 1e-11)
    assert found.values.dtype == float and found.error < 1e-10
    assert found.dimension <= 300  # the default stays cheap
    close(TRIPLE.Z, 0.032922977926, 1e-12)
    close(to.Adjacency(TRIPLE).eig(3).values, [0.045763768, 0.035743252, 0.017170964])


@pytest.mark.parametrize(
    ("basis", "expected"),
    [
        (GAUSSIANS, [0.999987131319, 0.946390113363, 0.705688153001]),
        (to.Indicators(100), [1, 0.946377756, 0.705504227]),
    ],
)
def test_triple_peak_projections(basis, expected):
    close(to.Koopman(TRIPLE).galerkin(basis).eig(3).values, expected)


def test_triple_peak_clusters():
    clustering = to.Koopman(TRIPLE).eig(3).cluster()
    close(clustering.boundaries, [0.367, 0.633], 0.003)
    percent = [[91.0, 8.6, 0.4], [17.2, 71.1, 11.7], [0.4, 4.6, 95.0]]
    close(100 * clustering.transition_matrix, percent, 0.1)


def test_rank_three_returns_the_triple_peak():
    found, x = to.Koopman(TRIPLE).eig(3), GRID[:, None]
    close(found.transition_density()(x, GRID), TRIPLE.kernel(x, GRID), 1e-8)
    close(found.kernel()(x, GRID), TRIPLE.kernel(x, GRID), 1e-8)
    learned, true = found.graphon()(x, GRID), TRIPLE(x, GRID)
    close(learned / learned.max(), true / true.max(), 1e-8)
    assert 0.99 < learned.max() <= 1 + 1e-12


def test_quadruple_peak_spectrum():
    pair = -0.317897066246 + 0.529399383064j
    for operator in (to.Koopman, to.Reweighted, to.PerronFrobenius):
        close(operator(QUADRUPLE).eig(4).values, [1, 0.936107137031, pair, pair.conjugate()])


def test_quadruple_peak_singular_values():
    T = to.Reweighted(QUADRUPLE)
    close(T.svd(5).values, [1, 0.938550525709, 0.698714743219, 0.544329770349, 0])
    uniform = to.Reweighted(QUADRUPLE, reference=1).svd(4).values
    close(uniform, [1, 0.930976660283, 0.692368259460, 0.559160156917])
    projected = T.galerkin(GAUSSIANS).svd(4).values
    close(projected, [0.999991997002, 0.938478077299, 0.698656250901, 0.544252633760])


def test_quadruple_peak_taken_as_reversible_loses_its_cycle():
    K = to.Koopman(QUADRUPLE)
    close(((K + K.adjoint) / 2).eig(4).values, [1, 0.9366, -0.3955, -0.2408], 1e-4)


def test_quadruple_peak_clusters():
    clustering = to.Reweighted(QUADRUPLE).svd(4).cluster(4)
    close(clustering.boundaries, [0.221, 0.378, 0.568], 0.003)
    percent = [
        [9.3, 71.7, 18.7, 0.3],
        [11.9, 21.2, 64.6, 2.3],
        [71.8, 12.5, 9.2, 6.5],
        [1.4, 0.2, 3.4, 94.9],
    ]
    close(100 * clustering.transition_matrix, percent, 0.3)  # the boundaries are known to 0.003


@pytest.mark.parametrize(("inside", "value"), [(0.95, 0.9), (0.05, -0.9)])
def test_two_blocks(inside, value):
    graphon = to.Graphon.blocks([[inside, 1 - inside], [1 - inside, inside]])
    close(to.Koopman(graphon).eig(2).values, [1, value], 1e-14)


@pytest.mark.parametrize("a", [0.3, 1, -0.8])
def test_cosine(a):
    close(to.Koopman(cosine(a)).eig(4).values, [1, a / 2, a / 2, 0], 1e-12)
