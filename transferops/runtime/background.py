"""Running short stages of a job beside each other."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from threading import Lock
from typing import TypeVar

from .scheduling import thread_count

T = TypeVar("T")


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

    def start(self, work: Callable[[], T], waits: bool = False) -> Callable[[], T]:
        """Return a function that gives the result.

        Work that has not begun when that function is called is done by its caller. So is all work
        that `waits`.
        """
        result: Future[T] = Future()
        claim = Lock()

        def attempt() -> None:
            if claim.acquire(blocking=False):
                try:
                    result.set_result(work())
                except BaseException as error:
                    result.set_exception(error)

        def finish() -> T:
            attempt()
            return result.result()

        if self._pool is not None and not waits:
            self._pool.submit(copy_context().run, attempt)
        return finish
