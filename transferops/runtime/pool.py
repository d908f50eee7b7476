"""The threads that all work shares."""

from __future__ import annotations

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from contextvars import copy_context
from functools import lru_cache, partial
from threading import Event, Lock
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    import rich.progress
    import threadpoolctl

T = TypeVar("T")
Advance = Callable[[int], None]

_PROGRESS_DELAY = 1.0  # seconds of work before a bar is shown
_POLL_SECONDS = 0.1  # how often the main thread updates the bar and can notice Ctrl-C


_WAITING_PER_THREAD = 2  # calls of `in_threads`: enough to keep each thread busy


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


class Task(Generic[T]):
    """Work that is done once, by the first thread that comes to it. A call gives the result."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work, self._claim = work, Lock()
        self._result: Future[T] = Future()

    @property
    def is_done(self) -> bool:
        """Whether a call would return at once."""
        return self._result.done()

    def attempt(self) -> None:
        """Do the work, unless another thread has begun it."""
        if self._claim.acquire(blocking=False):
            try:
                self._result.set_result(self._work())
            except BaseException as error:
                self._result.set_exception(error)

    def __call__(self) -> T:
        self.attempt()
        return self._result.result()


class Background(ExitStack):
    """A context that runs work in threads, if that is `wanted` and there are processors for it.

    One processor is left to the caller. Work begins in the order in which it was given, and so may
    use the results of earlier work. Leaving the context waits for it, so each piece should take no
    more than a second or so.
    """

    def __init__(self, wanted: bool) -> None:
        super().__init__()
        self._pool = None
        if wanted and thread_count() > 1:
            self._pool = ThreadPoolExecutor(thread_count() - 1)
            self.callback(self._pool.shutdown, cancel_futures=True)

    def start(self, work: Callable[[], T], waits: bool = False) -> Task[T]:
        """Give some work to the threads. If it `waits`, it is left to whoever needs its result."""
        task = Task(work)
        if self._pool is not None and not waits:
            self._pool.submit(copy_context().run, task.attempt)
        return task


def in_threads(function: Callable[..., T], *arguments: Iterable[object]) -> Iterator[T]:
    """Like `map`, for many short calls that mostly run outside Python. Few results wait at once."""
    most = _WAITING_PER_THREAD * thread_count()
    waiting: deque[Task[T]] = deque()

    def oldest() -> T:
        # The caller works instead of sleeping, since waking a thread can take as long as a call.
        for task in waiting:
            if not waiting[0].is_done:
                task.attempt()
        return waiting.popleft()()

    with Background(True) as background:
        for each in zip(*arguments):
            waiting.append(background.start(partial(function, *each)))
            if len(waiting) > most:
                yield oldest()
        while waiting:
            yield oldest()
