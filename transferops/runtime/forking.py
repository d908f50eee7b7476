"""Work in a copy of the process, for Python code that threads cannot speed up, such as drawing."""

from __future__ import annotations

import gc
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, NoReturn, TypeVar

from .pool import single_blas_thread, thread_count

T = TypeVar("T")


@contextmanager
def forked(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Begin some work that has no side effects, and give a function that returns its result.

    If the copy cannot be made, or fails or warns, that function does the work itself. So errors and
    warnings always reach the caller as usual.
    """
    # Other threads may hold locks that would never be released in the copy. On macOS the system's
    # own libraries do.
    if sys.platform != "linux" or threading.active_count() > 1 or thread_count() == 1:
        yield work
        return
    reading, writing = os.pipe()
    with single_blas_thread, _without_collection(), open(reading, "rb") as source:
        with open(writing, "wb") as sink:
            if (child := _fork()) == 0:
                _serve(work, sink)

        def result() -> T:
            with suppress(EOFError, pickle.UnpicklingError):
                return pickle.load(source)
            return work()

        try:
            yield result
        finally:
            if child:
                with suppress(ProcessLookupError, ChildProcessError):  # SIGCHLD may be ignored
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector. It visits every object, so all shared memory would be copied."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _fork() -> int | None:
    # Python also warns of the idle threads of BLAS and Arrow, which the copy does not use.
    with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return os.fork()
    return None


def _serve(work: Callable[[], object], sink: IO[bytes]) -> NoReturn:
    try:
        with warnings.catch_warnings(record=True) as caught:
            result = work()
        if not caught:
            pickle.dump(result, sink)
            sink.flush()
    finally:
        os._exit(0)  # the copy must never return into the caller's program
