"""Atomic writing: several files are all replaced, or after an error or a Ctrl-C none is."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

from ..errors import TransferOpsError

Writer = Callable[[BinaryIO], object]


class WriteError(TransferOpsError, OSError):
    """A file could not be written. Any existing file at that path is unchanged."""


def write_files(writers: Mapping[str | os.PathLike[str], Writer]) -> None:
    """Let each writer fill a temporary file, in order. Then these replace all paths, or none."""
    targets = [Path(os.path.realpath(path)) for path in writers]
    new, old = (list(map(_beside, targets)) for _ in range(2))
    try:
        for (path, write), temporary in zip(writers.items(), new):
            try:
                _fill(temporary, write)
            except OSError as error:
                raise WriteError(
                    f"Cannot write {path}: {error.strerror or error}. Any existing file is "
                    "unchanged. Choose a folder that exists, on a disk with enough room."
                ) from error
        try:
            for i, (path, target) in enumerate(zip(writers, targets)):
                try:
                    _exchange(new[i], target, old[i] if i + 1 < len(targets) else None)
                except OSError as error:
                    raise WriteError(
                        f"Cannot write {path}: {error.strerror or error}. Any existing file is "
                        "unchanged. If it is open in another program, close it. Or choose another "
                        "path."
                    ) from error
        except BaseException:
            _roll_back(new, targets, old)
            raise
    finally:
        for temporary in filter(os.path.lexists, (*new, *old)):
            temporary.unlink()


def _fill(path: Path, write: Writer) -> None:
    with path.open("xb") as file:
        write(file)
        file.flush()
        os.fsync(file.fileno())


def _exchange(new: Path, target: Path, old: Path | None) -> None:
    """Put a new file in the place of the target, which is kept as `old` if that is given."""
    if target.is_file():
        shutil.copymode(target, new)
        if old is not None:
            try:
                os.link(target, old)
            except OSError:  # not every file system has links
                shutil.copy2(target, old)
    os.replace(new, target)


def _roll_back(new: list[Path], targets: list[Path], old: list[Path]) -> None:
    """Undo the exchanges, unless all were made.

    An interruption can come between any two statements, so only the files tell how far they got.
    """
    if not new[-1].exists():
        return
    for temporary, target, kept in zip(new, targets, old):
        if temporary.exists():
            return
        if kept.exists():
            os.replace(kept, target)
        else:
            target.unlink()


def _beside(target: Path) -> Path:
    return target.parent / f".transferops-{secrets.token_hex(6)}.part"
