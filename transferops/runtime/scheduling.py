"""Threads, Ctrl-C and the progress bar."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import lru_cache
from threading import Event, Lock
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import rich.progress
    import threadpoolctl

T = TypeVar("T")
Advance = Callable[[int], None]

_PROGRESS_DELAY = 1.0  # seconds of work before a bar is shown
_POLL_SECONDS = 0.1  # how often the main thread updates the bar and can notice Ctrl-C


def thread_count() -> int:
    """Return the number of usable processors, or fewer if an environment variable says so."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    settings = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    asked = [int(first) for text in settings if (first := text.split(",")[0].strip()).isdecimal()]
    return max(1, min([usable or 1, *asked]))


def is_compiling() -> bool:
    """Say whether numba compiles. If not, the loops that are written as LLVM vectors cannot run."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() in ("", "0")


@lru_cache(maxsize=1)
def _loaded_libraries(n_modules: int) -> threadpoolctl.ThreadpoolController:
    """Search for libraries with threads. That is slow, and only an import adds any."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


class _SingleBlasThread:
    """A context in which BLAS starts no threads, since they would compete with ours.

    The setting belongs to the whole process, so it is restored only when the last user leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limit = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                libraries = _loaded_libraries(len(sys.modules))
                self._limit.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


single_blas_thread = _SingleBlasThread()


class Progress:
    """A bar on standard error, if that is a terminal and the work lasts more than a second."""

    def __init__(self, label: str, total: int | None) -> None:
        self._label, self._total = label, total
        self._began = time.monotonic()
        self._bar: rich.progress.Progress | None = None

    def show(self, done: int) -> None:
        """Report the amount of work that is done."""
        if self._bar is None:
            waited = time.monotonic() - self._began
            if waited < _PROGRESS_DELAY or not (sys.stderr and sys.stderr.isatty()):
                return
            from rich.console import Console
            from rich.progress import Progress as Bar

            self._bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task(self._label, total=self._total)
            self._bar.start()
        self._bar.update(self._task, completed=done)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()


def run(jobs: Sequence[Callable[[Advance], T]], threads: int, label: str, total: int) -> list[T]:
    """Run jobs and return their results in order.

    A job calls its argument after each small step, with the amount done. That moves the bar, and
    ends the job if the user pressed Ctrl-C or another job failed.
    """
    stop, done = Event(), [0] * len(jobs)

    def work(i: int) -> T:
        def advance(amount: int) -> None:
            if stop.is_set():
                raise CancelledError
            done[i] += amount
            if threads == 1:
                progress.show(sum(done))

        advance(0)  # a job that was still waiting need not begin
        return jobs[i](advance)

    with Progress(label, total) as progress:
        if threads == 1:
            return [work(i) for i in range(len(jobs))]
        with single_blas_thread, ThreadPoolExecutor(threads) as pool:
            try:
                futures = [pool.submit(work, i) for i in range(len(jobs))]
                while (state := wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)).not_done:
                    for future in state.done:
                        future.result()
                    progress.show(sum(done))
                return [future.result() for future in futures]
            finally:
                stop.set()
