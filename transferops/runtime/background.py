"""Running short pieces of a job beside each other."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial
from threading import Lock
from typing import Generic, TypeVar

from .scheduling import thread_count

T = TypeVar("T")

_WAITING_PER_THREAD = 2  # calls of `in_threads`: enough to keep each thread busy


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
