"""Atomic writing: if writing a file fails, the old file is left intact."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import TransferOpsError


class WriteError(TransferOpsError, OSError):
    """A file could not be written. Any existing file at that path is unchanged."""


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` once it has been written completely."""
    target = Path(os.path.realpath(path))
    temporary = _beside(target)
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. Any existing file is unchanged. "
            "Choose a folder that exists, on a disk with enough room."
        ) from error
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


@contextmanager
def replacing_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Give a temporary path for each file. Once all are written, they replace all or none."""
    targets = [Path(os.path.realpath(path)) for path in paths]
    new, old = (list(map(_beside, targets)) for _ in range(2))
    try:
        yield new
        for done, (path, target) in enumerate(zip(paths, targets)):
            try:
                _exchange(new[done], target, old[done])
            except OSError as error:
                for kept, replaced in zip(old, targets[:done]):
                    if kept.exists():
                        os.replace(kept, replaced)
                    else:
                        replaced.unlink()
                raise WriteError(
                    f"Cannot replace {path}: {error.strerror or error}. All files are unchanged. "
                    "If it is open in another program, close it. Or choose another folder."
                ) from error
    finally:
        for temporary in (*new, *old):
            temporary.unlink(missing_ok=True)


def _exchange(new: Path, target: Path, old: Path) -> None:
    """Put a new file in the place of the target, which is kept under the name `old`."""
    if target.is_file():
        shutil.copymode(target, new)
        try:
            os.link(target, old)
        except OSError:  # not every file system has links
            shutil.copy2(target, old)
    os.replace(new, target)


def _beside(target: Path) -> Path:
    return target.with_name(f".transferops-{secrets.token_hex(6)}.part")
