"""Writing a file so that a failure leaves the old one whole."""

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
    """A file could not be written. What stood at its place is unchanged."""


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` once it is complete."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".transferops-{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. Nothing there was changed; "
            "choose a file in a folder that exists and has room."
        ) from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()
