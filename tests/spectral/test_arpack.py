"""The one wrapper of ARPACK: its answers, its failure, and its use from several threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import transferops as to
from transferops.spectral.arpack import arpack_pairs


def random_matrix(seed, hermitian, dtype=float):
    parts = np.random.default_rng(seed).standard_normal((2, 120, 120))
    matrix = parts[0] + 1j * parts[1] if dtype is complex else parts[0]
    return matrix + matrix.conj().T if hermitian else matrix


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("which", ["modulus", "largest", "smallest"])
def test_hermitian_values_are_real_and_those_of_numpy(which, dtype):
    matrix = random_matrix(0, True, dtype)
    values, vectors = arpack_pairs(aslinearoperator(matrix), 3, which, hermitian=True)
    key = {"modulus": lambda v: -abs(v), "largest": lambda v: -v, "smallest": lambda v: v}[which]
    assert np.isrealobj(values)
    assert np.allclose(sorted(values, key=key), sorted(np.linalg.eigvalsh(matrix), key=key)[:3])
    assert np.allclose(matrix @ vectors, vectors * values)


def test_the_zero_operator_has_zero_values():
    values, vectors = arpack_pairs(aslinearoperator(np.zeros((50, 50))), 3, hermitian=True)
    assert not values.any() and np.allclose(vectors.T @ vectors, np.eye(3))


def test_a_failure_to_converge_names_a_remedy():
    cycle = aslinearoperator(csr_array(np.roll(np.eye(500), 1, axis=0)))
    with pytest.raises(to.UnavailableError, match="Use svd"):
        arpack_pairs(cycle, 3, hermitian=False, restarts=2)


def test_threads_get_the_answers_of_single_calls():
    def values(seed):
        hermitian = seed % 2 == 0
        A = aslinearoperator(random_matrix(seed, hermitian))
        return arpack_pairs(A, 4, hermitian=hermitian)[0]

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(values, range(16)))
    assert np.allclose(together, [values(seed) for seed in range(16)], rtol=1e-12)
