"""Several threads use the library at once, and leave the settings of the process as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_info

import transferops as to


def test_threads_get_the_answers_of_a_single_one():
    cyclic = to.examples.quadruple_peak()
    walk, graph = cyclic.kernel.walk(3000, rng=0), cyclic.sample_graph(300, rng=0)

    def jobs():
        K, data = to.Koopman(to.examples.quadruple_peak()), to.Trajectories(walk)
        return [
            lambda: (K @ K.adjoint).eig(3).values,
            lambda: K.galerkin(to.Legendre(8)).adjoint.svd(3).values,
            lambda: to.analyze(data).timescales[1:],
            lambda: to.analyze_graph(graph).memberships,
        ]

    expected = [job() for job in jobs()]
    filters, blas = list(warnings.filters), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda job: job(), jobs() * 2))
    for values, reference in zip(found, expected * 2):
        np.testing.assert_allclose(values, reference, atol=1e-9)
    assert (warnings.filters, threadpool_info()) == (filters, blas)


def test_properties_that_need_each_other_do_not_deadlock():
    """One thread is in `adjoint` and needs `is_self_adjoint`; the other is the other way round."""
    both_inside, found = threading.Barrier(2, timeout=60), []

    class Meeting(to.Operator):
        def apply(self, f):
            return f

        @property
        def source(self):
            if getattr(threading.current_thread(), "meets", False):
                threading.current_thread().meets = False
                both_inside.wait()
            return super().source

    first, second = Meeting(to.L2(1)), Meeting(to.L2(1))
    projected = first.galerkin(to.Legendre(2))
    asks = lambda: projected.adjoint, lambda: second.is_self_adjoint
    threads = [threading.Thread(target=lambda f=f: found.append(f()), daemon=True) for f in asks]
    for thread in threads:
        thread.meets = True
        thread.start()
    for thread in threads:
        thread.join(60)
    assert len(found) == 2
