"""The one pool of threads that all work shares, and the settings that bound it.

Work is given to a `TaskGroup`, or to `in_threads`, which is `map` on one. A thread that needs the
result of a task runs it itself, unless another has begun it. So nothing ever waits for a free
thread, and tasks may start tasks of their own.
"""

from __future__ import annotations

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    import threadpoolctl

T = TypeVar("T")

_WAITING_PER_THREAD = 2  # calls of `in_threads`: enough to keep each thread busy
_ROOT = Path("/")

# The group of the running task, and those of the tasks that started it.
_groups: ContextVar[tuple[TaskGroup, ...]] = ContextVar("groups", default=())


def thread_count() -> int:
    """Return the number of usable processors, or fewer if a quota or the environment says so."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    settings = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    asked = [int(first) for text in settings if (first := text.split(",")[0].strip()).isdecimal()]
    return max(1, min([usable or 1, *asked, *_cpu_quotas(_ROOT)]))


@cache
def _cpu_quotas(root: Path) -> list[int]:
    """Return the processors that Linux grants to our control group and to those that contain it."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return []
    found = []
    for _, controllers, path in (line.split(":", 2) for line in lines if line.count(":") > 1):
        if not controllers:  # cgroup v2
            mount, names = "sys/fs/cgroup", ["cpu.max"]
        elif "cpu" in controllers.split(","):  # cgroup v1
            mount, names = "sys/fs/cgroup/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group at the top, whatever its path is on the host.
        group = Path(path.lstrip("/"))
        for folder in (root / mount / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no such folder, or the quota "max"
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    found.append(math.ceil(quota / period))
    return found


def is_compiling() -> bool:
    """Say whether numba compiles. If not, the loops that are written as LLVM vectors cannot run.

    This loads numba, so ask only just before a compiled loop.
    """
    from numba.core import config

    return not vars(config)["DISABLE_JIT"]  # from the environment or from .numba_config.yaml


@lru_cache(maxsize=1)
def _loaded_libraries(n_modules: int) -> threadpoolctl.ThreadpoolController:
    """Search for libraries with threads. That is slow, and only an import adds any."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


class _SingleBlasThread(threading.local):
    """A context in which BLAS starts no threads, since they would compete with ours.

    The limit belongs to the whole process, and only the thread that set it can lift it. So the
    first thread to enter sets it and lifts it. Those that enter meanwhile change nothing.
    """

    _is_set = threading.Lock()

    def __init__(self) -> None:
        self._entered: list[ExitStack] = []

    def __enter__(self) -> None:
        with ExitStack() as stack:
            if self._is_set.acquire(blocking=False):
                stack.callback(self._is_set.release)
                libraries = _loaded_libraries(len(sys.modules)).select(user_api="blas")
                stack.enter_context(libraries.limit(limits=1))
            self._entered.append(stack.pop_all())

    def __exit__(self, *exception: object) -> None:
        self._entered.pop().close()


single_blas_thread = _SingleBlasThread()


class _Pool:
    """Threads that take queued tasks in order. They end once there is none, so none lies idle."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Begin with no thread and no task, as the child of a fork must."""
        # The garbage collector may close a group while its thread holds the lock.
        self._lock = threading.RLock()
        self._queue: dict[Task[Any], None] = {}
        self._busy = 0  # our threads, less all the threads that sleep until a task is done

    def add(self, task: Task[Any]) -> None:
        with self._lock:
            self._queue[task] = None
        self._start_thread()

    def discard(self, task: Task[Any]) -> None:
        with self._lock:
            self._queue.pop(task, None)

    @contextmanager
    def sleeping(self) -> Iterator[None]:
        """Let another thread use the caller's processor meanwhile."""
        self._count(-1)
        try:
            self._start_thread()
            yield
        finally:
            self._count(1)

    def _count(self, change: int) -> None:
        with self._lock:
            self._busy += change

    def _start_thread(self) -> None:
        # The system may refuse a thread. The callers then do the work.
        if self._queue and self._has_room():
            with suppress(RuntimeError):
                threading.Thread(target=self._serve, name="transferops", daemon=True).start()

    def _has_room(self) -> bool:
        return self._busy < thread_count() - 1  # one processor is left to the caller

    def _serve(self) -> None:
        while True:
            with self._lock:
                if not (self._queue and self._has_room()):
                    return
                del self._queue[task := next(iter(self._queue))]
                self._busy += 1
            try:
                self._start_thread()
                with suppress(KeyboardInterrupt):  # the task keeps it for its caller
                    task.attempt()
            finally:
                self._count(-1)


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)


class Task(Generic[T]):
    """Work that is done once, by the first thread that comes to it. A call gives the result."""

    _result: T

    def __init__(self, work: Callable[[], T], group: TaskGroup) -> None:
        self._work: Callable[[], T] | None = work
        self._group, self._context, self._running = group, copy_context(), threading.RLock()
        self._context.run(_groups.set, (*_groups.get(), group))
        self._error: BaseException | None = None
        self.is_done = False

    def attempt(self) -> None:
        """Do the work, unless it has been begun or cancelled."""
        if not self._running.acquire(blocking=False):
            return
        try:
            work, self._work = self._work, None
            if work is not None:
                _pool.discard(self)
                self._result = self._context.run(work)
        except BaseException as error:
            self._error = error
            self._group.failure = self._group.failure or error
            if isinstance(error, KeyboardInterrupt):  # it must not wait for its turn
                raise
        finally:
            self.is_done = True
            self._group.unfinished.discard(self)
            self._running.release()

    def cancel(self) -> None:
        """Drop the work if it has not begun, and otherwise wait until it ends."""
        with self._running:
            if self._work is not None:
                self._work, self._error = None, CancelledError()

    def __call__(self) -> T:
        self.attempt()
        if not self.is_done:
            with _pool.sleeping(), self._running:
                self.attempt()
        if self._error is not None:
            raise self._error
        return self._result


class TaskGroup:
    """A context for tasks, which run in the pool if that is `wanted` and there are processors.

    A task may use the results of earlier ones. Leaving the context drops those that have not begun
    and waits for the others, so a task that takes over a second or so should call `checkpoint`.
    """

    def __init__(self, wanted: bool = True) -> None:
        self._uses_pool = wanted and thread_count() > 1
        self.unfinished: set[Task[Any]] = set()
        self.failure: BaseException | None = None

    def start(self, work: Callable[[], T], waits: bool = False) -> Task[T]:
        """Give some work to the pool. If it `waits`, it is left to whoever needs its result."""
        task = Task(work, self)
        self.unfinished.add(task)
        if self._uses_pool and not waits:
            _pool.add(task)
        return task

    def __enter__(self) -> TaskGroup:
        return self

    def __exit__(self, *exception: object) -> None:
        if sys.is_finalizing():  # the pool's threads are frozen, and would never finish
            return
        self.failure, tasks = self.failure or CancelledError(), self.unfinished.copy()
        for task in tasks:
            _pool.discard(task)
        for task in tasks:
            task.cancel()
        self.unfinished.clear()


def checkpoint() -> None:
    """End the running task if another of its group has failed, or the group was left."""
    for group in _groups.get():
        if group.failure is not None:
            raise group.failure


def in_threads(function: Callable[..., T], *arguments: Iterable[object]) -> Iterator[T]:
    """Like `map`, for calls that mostly run outside Python. Few results wait at once."""
    most = _WAITING_PER_THREAD * thread_count()
    waiting: deque[Task[T]] = deque()

    def oldest() -> T:
        # The caller works instead of sleeping, since waking a thread can take as long as a call.
        for task in waiting:
            if not waiting[0].is_done:
                task.attempt()
        return waiting.popleft()()

    with TaskGroup() as group:
        for each in zip(*arguments):
            checkpoint()
            waiting.append(group.start(partial(function, *each)))
            if len(waiting) > most:
                yield oldest()
        while waiting:
            yield oldest()
