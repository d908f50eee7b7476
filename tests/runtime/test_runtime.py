"""Imports, threads, Ctrl-C, the progress bar, the compiler's cache, and memory."""

import io
import os
import signal
import subprocess
import sys
import textwrap
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import transferops as to
from transferops.kernels import sampling
from transferops.recordings import map_reduce
from transferops.recordings.pairs import Recording
from transferops.runtime import pool, progress

GAUSSIANS = to.Gaussians(20, bandwidth=0.05)
SETTINGS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def walk():
    return to.examples.triple_peak().kernel.walk(600_000, rng=0)


def values(x):
    return to.Reweighted(to.Trajectories(x)).galerkin(GAUSSIANS).svd(4).values


def test_importing_is_light_and_small_inputs_need_no_compiler():
    imported, used = python("""
        import sys
        import transferops as to
        print(*sys.modules)
        x = to.examples.triple_peak().kernel.walk(20_000, rng=0)
        spectrum = to.Koopman(to.Trajectories(x)).galerkin(to.Gaussians(20)).eig(3)
        spectrum.cluster().transition_matrix, spectrum.kernel().walk(100)
        to.Koopman(to.Trajectories.from_chunks([x], (0, 1))).galerkin(to.Indicators(100)).eig(3)
        print(*sys.modules)
    """).splitlines()
    heavy = {"numba", "pandas", "sklearn", "matplotlib", "dask", "rich"}
    assert not heavy & set(imported.split())
    assert not {"numba", "dask", "rich"} & set(used.split())


@pytest.fixture
def processors(monkeypatch):
    """Pretend to have three processors, and no setting."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1, 2}, raising=False)
    monkeypatch.setattr(pool, "_cpu_quotas", lambda root: [])
    for name in SETTINGS:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize(("text", "count"), [("1", 1), ("2,1", 2), ("64", 3), ("", 3), ("x", 3)])
def test_thread_settings(processors, monkeypatch, name, text, count):
    monkeypatch.setenv(name, text)
    assert pool.thread_count() == count


def test_results_do_not_depend_on_the_threads(walk, processors, monkeypatch):
    threaded, used = values(walk), set()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(threading.Thread, "start", lambda thread: used.add(thread))
    assert_allclose(values(walk), threaded, rtol=0, atol=1e-12)
    assert not used


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_has_one_thread_while_ours_run(walk, processors):
    seen = set()

    def noting(x):
        if len(x) > 10_000 and not seen:
            seen.update(blas_threads())
        return np.column_stack([x, x**2])

    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        to.Koopman(to.Trajectories(walk)).galerkin(to.Dictionary(noting))
        assert seen == {1}
        with pool.single_blas_thread:
            with pytest.raises(to.InputError, match="infinite"):
                to.Trajectories(np.append(walk, np.inf))
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_blas_is_restored_if_the_first_of_two_threads_leaves_first():
    script = """
        import threading, numpy
        from threadpoolctl import threadpool_info
        from transferops.runtime.pool import single_blas_thread
        before, entered, left = threadpool_info(), threading.Event(), threading.Event()

        def second():
            with single_blas_thread:
                entered.set()
                left.wait()

        with single_blas_thread:
            (thread := threading.Thread(target=second)).start()
            entered.wait()
        left.set()
        thread.join()
        assert threadpool_info() == before
    """
    python(script, OPENBLAS_NUM_THREADS="2")


@pytest.fixture
def interruptible():
    """A process that was started in the background ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("threads", ["1", "3"])
def test_ctrl_c_stops_a_sweep(interruptible, processors, monkeypatch, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    tracks, seen = [Recording(np.broadcast_to(0.0, 10**11))], []

    class Interrupted(map_reduce.Statistic):
        def zero(self):
            return 0

        def add(self, total, stretch):
            seen.append(stretch.start)
            if stretch.start == 50 * map_reduce.CHUNK:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            threading.Event().wait(0.001)
            return total

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        pairing = map_reduce.Pairing.of(tracks, 1, n_blocks=40)
        map_reduce.reduce([Interrupted(by_blocks=True)], tracks, pairing)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert len(seen) < 10**11 / map_reduce.CHUNK / 40


def test_ctrl_c_stops_a_walk(interruptible, monkeypatch):
    steps, run = [], sampling.BoxSampler._compiled

    def interrupted(self, starts, uniform):
        steps.append(uniform.size)
        if len(steps) == 2:
            signal.raise_signal(signal.SIGINT)
        return run(self, starts, uniform)

    monkeypatch.setattr(sampling.BoxSampler, "_compiled", interrupted)
    with pytest.raises(KeyboardInterrupt):
        to.examples.triple_peak().kernel.walk(10**7, rng=0)
    assert sum(steps) < 10**6


@pytest.fixture
def slow(monkeypatch):
    """Make all work seem to last long."""
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress(walk, slow, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    screen, device = os.openpty()
    with open(device, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        to.Trajectories(walk)
        print("END", file=terminal, flush=True)
        shown = b""
        while b"END" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert b"Reading the signal" in shown
    assert b"\x1b[?25h" in shown  # the cursor is back


def test_anything_else_shows_none(walk, slow, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    values(walk)
    to.examples.triple_peak().kernel.walk(100)
    assert not log.getvalue()


def test_a_generic_processor_and_no_writable_cache(walk, tmp_path):
    # No folder can be made under a file, not even by the superuser.
    (tmp_path / "file").touch()
    printed = python(
        """
        import transferops as to
        x = to.examples.triple_peak().kernel.walk(600_000, rng=0)
        basis = to.Gaussians(20, bandwidth=0.05)
        print(*to.Reweighted(to.Trajectories(x)).galerkin(basis).svd(4).values)
        from transferops.runtime.compiled import add_cell_moments
        assert add_cell_moments.signatures and add_cell_moments.stats.cache_path is None
        """,
        NUMBA_CPU_NAME="generic",
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
    )
    assert_allclose(np.array(printed.split(), float), values(walk), rtol=0, atol=1e-12)


@pytest.mark.parametrize("split", [False, True], ids=["one", "list"])
def test_memory_does_not_grow_with_a_memory_map(walk, tmp_path, monkeypatch, split):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def peak(copies):
        path = tmp_path / f"{copies}.npy"
        np.save(path, np.tile(np.append(walk, np.nan).astype(np.float32), copies))
        x = np.load(path, mmap_mode="r")
        tracemalloc.start()
        data = to.Trajectories(np.split(x, copies) if split else x)
        spectrum = to.Reweighted(data).galerkin(GAUSSIANS).svd(3)
        assert spectrum.cluster(3).transition_matrix.shape == (3, 3)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    values(walk)
    assert peak(16) < 1.2 * peak(3)


def test_the_configuration_file_of_numba_can_stop_it_from_compiling(tmp_path):
    pytest.importorskip("yaml")
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1\n")
    printed = python(f"""
        import os, numpy as np, transferops as to
        os.chdir({str(tmp_path)!r})
        data = to.Trajectories(np.random.default_rng(0).random(600_000))
        print(to.Koopman(data).galerkin(to.BSplines(20)).eig(1).values[0].real)
    """)
    assert float(printed) == pytest.approx(1)


def test_everything_falls_back_if_numba_does_not_compile():
    script = """
import numpy as np, transferops as to
rng, unit = np.random.default_rng(0), to.Interval(0, 1)
x = to.examples.triple_peak().kernel.walk(299, rng=rng, walkers=1000).ravel()
stream = to.Trajectories.from_chunks([x] * 4, unit)
for data in to.Trajectories([x] * 2, domain=unit), stream:
    print(to.Koopman(data).galerkin(to.Gaussians(20)).eig(2).values[1].real)
states = np.cumsum(rng.random(1500) < 0.02) % 2
result = to.analyze(states[:, None] + 0.7 * rng.normal(size=(1500, 2)))
print(result.timescales[1], result.score(result.simulate(20, rng=0)))
"""
    plain, compiled = (python(script, NUMBA_DISABLE_JIT=flag).split() for flag in "10")
    np.testing.assert_allclose(np.array(plain, float), np.array(compiled, float), rtol=1e-5)
