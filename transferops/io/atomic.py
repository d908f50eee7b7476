"""Atomic writing: if writing one of several files fails, all the old files are left intact."""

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
        for done, (path, target) in enumerate(zip(writers, targets)):
            try:
                _exchange(new[done], target, old[done] if done + 1 < len(targets) else None)
            except OSError as error:
                for kept, replaced in zip(old, targets[:done]):
                    if kept.exists():
                        os.replace(kept, replaced)
                    else:
                        replaced.unlink()
                raise WriteError(
                    f"Cannot write {path}: {error.strerror or error}. Any existing file is "
                    "unchanged. If it is open in another program, close it. Or choose another path."
                ) from error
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


def _beside(target: Path) -> Path:
    return target.parent / f".transferops-{secrets.token_hex(6)}.part"
