"""Atomic writing: if writing a file fails, the old file is left intact."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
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
    temporary = target.with_name(f".transferops-{secrets.token_hex(6)}.part")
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
