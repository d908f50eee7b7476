"""The pool of threads: order, errors, nesting, the user's threads, forks, exits and quotas."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from transferops.runtime import pool
from transferops.runtime.pool import TaskGroup, checkpoint, in_threads


@pytest.fixture(params=[1, 2, 5])
def threads(request, monkeypatch):
    monkeypatch.setattr(pool, "thread_count", lambda: request.param)
    return request.param


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(pool, "thread_count", lambda: 3)


def test_calls_in_threads_come_in_order_and_pass_on_errors(threads):
    calls = []
    results = in_threads(lambda k: calls.append(k) or 1 / (50 - k), range(1000))
    assert [next(results) for _ in range(50)] == [1 / (50 - k) for k in range(50)]
    with pytest.raises(ZeroDivisionError):
        next(results)
    assert len(calls) == len(set(calls)) < 70


def leaves(depth):
    return sum(in_threads(leaves, [depth - 1] * 4)) if depth else 1


def test_tasks_start_tasks_from_several_threads_of_the_user(threads):
    with ThreadPoolExecutor(4) as users:
        assert list(users.map(leaves, [4] * 8)) == [256] * 8


def test_as_many_calls_run_at_once_as_there_are_processors(threads):
    together = threading.Barrier(threads, timeout=60)
    assert sorted(in_threads(lambda _: together.wait(), range(threads))) == list(range(threads))


def test_a_thread_that_waits_leaves_its_processor_to_another(monkeypatch):
    monkeypatch.setattr(pool, "thread_count", lambda: 2)
    begun, together = threading.Event(), threading.Barrier(2, timeout=60)

    def nested():
        begun.set()
        return sorted(in_threads(lambda _: together.wait(), range(2)))

    with TaskGroup() as group:
        task = group.start(nested)
        begun.wait()
        assert task() == [0, 1]


def endless():
    while True:
        checkpoint()
        threading.Event().wait(0.001)


def test_an_error_ends_the_other_tasks_and_those_that_they_started(three_threads):
    jobs = [lambda: list(in_threads(lambda _: endless(), range(2))), lambda: 1 / 0]
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda job: job(), jobs))


def test_leaving_a_group_ends_its_tasks_and_the_threads(three_threads):
    calls = []
    with TaskGroup() as group:
        group.start(endless)
        group.start(lambda: calls.append(1), waits=True)
    for thread in threading.enumerate():
        if thread.name == "transferops":
            thread.join()
    assert not calls


BUSY = """
import multiprocessing, threading
from transferops.runtime import pool
pool.thread_count, begun = lambda: 2, threading.Event()
pool.TaskGroup().start(lambda: (begun.set(), threading.Event().wait()))
begun.wait()
"""


def test_a_busy_thread_does_not_keep_the_interpreter_from_exiting():
    subprocess.run([sys.executable, "-c", BUSY], check=True, timeout=300)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_child_of_a_fork_has_its_own_threads():
    child = """
def both():
    together = threading.Barrier(2, timeout=60)
    assert sorted(pool.in_threads(lambda _: together.wait(), range(2))) == [0, 1]
(process := multiprocessing.get_context("fork").Process(target=both)).start()
process.join()
assert process.exitcode == 0
"""
    subprocess.run([sys.executable, "-c", BUSY + child], check=True, timeout=300)


V1 = {"cpu/cpu.cfs_period_us": "100000\n"}
QUOTAS = {
    "v2": ("0::/", {"cpu.max": "150000 100000\n"}, 2),
    "v2 without a limit": ("0::/", {"cpu.max": "max 100000\n"}, 8),
    "v2 of a parent": ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
    "v1": ("3:cpuset:/\n2:cpu,cpuacct:/docker/x", V1 | {"cpu/cpu.cfs_quota_us": "50000\n"}, 1),
    "v1 without a limit": ("2:cpu:/", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, 8),
    "no groups": (None, {}, 8),
}


@pytest.mark.parametrize("case", QUOTAS)
def test_the_quota_of_a_container_limits_the_threads(case, tmp_path, monkeypatch):
    groups, limits, expected = QUOTAS[case]
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | {"proc/self/cgroup": groups} if groups else {}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(pool, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    for name in "NUMBA_NUM_THREADS", "OMP_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    assert pool.thread_count() == expected
