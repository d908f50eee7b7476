"""Running short stages of a job beside each other."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from typing import TypeVar

from .scheduling import thread_count

T = TypeVar("T")


class Background(ExitStack):
    """A context that runs work in threads, if that is `wanted` and there are processors for it.

    Leaving it waits for the work, so each piece should take no more than a second or so.
    """

    def __init__(self, wanted: bool) -> None:
        super().__init__()
        self._pool = None
        if wanted and thread_count() > 1:
            self._pool = self.enter_context(ThreadPoolExecutor())

    def start(self, work: Callable[[], T], waits: bool = False) -> Callable[[], T]:
        """Return a function that gives the result, once.

        If the work `waits`, or there are no threads, it is done only when that function is called.
        """
        if waits or self._pool is None:
            return work
        return self._pool.submit(copy_context().run, work).result
