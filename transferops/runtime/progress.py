"""The progress bar of long work."""

from __future__ import annotations

import sys
import time
from threading import Lock
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

_DELAY = 1.0  # seconds of work before a bar is shown


class Progress:
    """A bar on standard error, if that is a terminal and the work lasts more than a second."""

    def __init__(self, label: str, total: int | None) -> None:
        self._label, self._total, self._done = label, total, 0
        self._began, self._lock = time.monotonic(), Lock()
        self._bar: rich.progress.Progress | None = None

    def advance(self, amount: int) -> None:
        """Report that so much more is done. Several threads may call this at once."""
        with self._lock:
            self.show(self._done + amount)

    def show(self, done: int) -> None:
        """Report the amount of work that is done."""
        self._done = done
        if self._bar is None:
            waited = time.monotonic() - self._began
            if waited < _DELAY or not (sys.stderr and sys.stderr.isatty()):
                return
            from rich.console import Console
            from rich.progress import Progress as Bar

            # To redirect a stream, rich replaces it for every thread of the process.
            self._bar = Bar(
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task(self._label, total=self._total)
            self._bar.start()
        self._bar.update(self._task, completed=done)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()
