"""The ways in which reading fails, as errors that name the cause and the remedy."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from ...errors import FormatError, InputError, LimitError, UnavailableError

_NO_MEMORY = (
    "there is not enough memory to read this file. Split it into several files, or save the "
    "column as an npy file, which is read without being loaded."
)


class NoTableError(FormatError):
    """A file, or a part of one, holds no table at all. Beside other parts, that is no fault."""


def title_of(path: str) -> str:
    """Return what messages call a file, on one line."""
    return "standard input" if path == "-" else " ".join(path.splitlines())


@contextmanager
def reading_from(source: str) -> Iterator[None]:
    """Put the name of a file before each error, and explain a lack of memory."""
    try:
        yield
    except InputError as error:
        kind = FormatError if isinstance(error, NoTableError) else type(error)
        raise kind(f"{source}: {error}") from error.__cause__
    except (MemoryError, RuntimeError) as error:
        # Under a cap on memory, a new thread may find no room for its stack.
        if isinstance(error, RuntimeError) and "can't start new thread" not in str(error):
            raise
        raise LimitError(f"{source}: {_NO_MEMORY}") from None


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report the failure of a library's parser as damage. Their exceptions share no base."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a parser that is written in Rust may raise no `Exception`
        raise FormatError(
            f"the {what} is damaged or cut short. Download it or save it again."
        ) from error


def require(module: str, kind: str, extra: str) -> ModuleType:
    """Import the optional module that reads a kind of file."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise UnavailableError(
            f"{kind} is read with {module}, which is not installed. In the folder that you "
            f'installed transferops from, run: pip install ".[{extra}]"'
        ) from None
