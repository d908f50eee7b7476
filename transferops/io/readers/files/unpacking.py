"""From a path to bytes: standard input, compressed files and the members of zip archives."""

from __future__ import annotations

import importlib
import io
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .... import limits
from ....errors import FormatError, InputError
from ....runtime.pool import in_threads
from ..failures import NoTableError, parsing
from . import decoding

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY|\x17rE)": "bz2", rb"\xfd7zXZ": "lzma"}
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")  # the second begins an empty archive
# If a file grows by more than this factor, the rest is measured before it is kept in memory.
_USUAL_RATIO = 30
# The work on one block needs at most the memory of this many.
_KEPT_BLOCKS = 8
# A tar archive has this mark at this place.
_TAR_MARK, _TAR_OFFSET = b"ustar", 257
# The zip methods that Python unpacks: none, deflate, bzip2 and LZMA.
_ZIP_METHODS = (0, 8, 12, 14)
# What macOS adds to an archive, and other hidden files.
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./])")


def read_blocks(path: str) -> list[bytes]:
    """Return the unpacked content of a file, or for "-" of standard input, in blocks of lines."""
    try:
        if path == "-":
            stream = getattr(sys.stdin, "buffer", None)
            return _unpacked(list(_blocks(stream or io.BytesIO(sys.stdin.read().encode()))))
        if (file := Path(path).expanduser()).is_dir():
            raise InputError("this is a folder. Name a file in it.")
        with file.open("rb") as stream:
            is_large = file.is_file() and file.stat().st_size > decoding.BLOCK_BYTES
            return _unpacked(_file_blocks(file, stream) if is_large else list(_blocks(stream)))
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}.") from error


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield blocks that end with a line, unless that line is past the limit."""
    return iter(
        lambda: stream.read(decoding.BLOCK_BYTES) + stream.readline(limits.LINE_BYTES + 1), b""
    )


def _file_blocks(file: Path, stream: IO[bytes]) -> list[bytes]:
    """Return the same blocks as `_blocks`, but read them in threads."""
    size, ends = file.stat().st_size, [0]
    while ends[-1] < size:
        start = stream.seek(ends[-1] + decoding.BLOCK_BYTES)
        ends.append(min(start + len(stream.readline(limits.LINE_BYTES + 1)), size))

    def read(start: int, end: int) -> bytes:
        with file.open("rb") as own:
            own.seek(start)
            return own.read(end - start)

    # After it has freed this much at once, glibc keeps freed blocks for the next ones. Otherwise
    # it asks the system for new memory each time, which takes as long as cutting them into cells.
    bytes(_KEPT_BLOCKS * decoding.BLOCK_BYTES)
    return list(in_threads(read, ends, ends[1:]))


def _unpacked(blocks: list[bytes]) -> list[bytes]:
    """Undo any gzip, bzip2 or xz compression."""
    blocks = blocks or [b""]
    if module := next((m for mark, m in _COMPRESSIONS.items() if re.match(mark, blocks[0])), None):
        with parsing("compressed file"):
            blocks = _decompressed(b"".join(blocks), module) or [b""]
    if blocks[0].startswith(_TAR_MARK, _TAR_OFFSET) and b"\0" in blocks[0][:_TAR_OFFSET]:
        raise FormatError("this is a tar archive. Unpack it, and name a file in it.")
    return blocks


def _decompressed(packed: bytes, module: str) -> list[bytes]:
    blocks, size = [], 0
    with importlib.import_module(module).open(io.BytesIO(packed)) as stream:
        for block in _blocks(stream):
            blocks.append(block)
            check_unpacked(size := size + len(block))
            if size > _USUAL_RATIO * len(packed):
                break
        else:
            return blocks
        while part := stream.read(decoding.BLOCK_BYTES):
            check_unpacked(size := size + len(part))
        stream.seek(sum(map(len, blocks)))
        return [*blocks, *_blocks(stream)]


def check_unpacked(size: int) -> None:
    """Raise `LimitError` if this many bytes may not be unpacked."""
    remedy = "Unpack the file first, or save only the part that you need."
    limits.check(size, limits.UNPACKED_BYTES, "or more unpacked bytes", remedy)


class Archive:
    """A zip archive. Workbooks and npz files are such archives too."""

    def __init__(self, raw: bytes) -> None:
        import zipfile

        with parsing("zip archive or workbook"):
            self._file = zipfile.ZipFile(io.BytesIO(raw))
        found = self._file.infolist()
        self._members = {
            m.filename: m for m in found if not m.is_dir() and not _HIDDEN.search(m.filename)
        }
        if not self._members:
            raise NoTableError("the zip archive is empty.")
        # Digits are compared as numbers, so that run2 comes before run10.
        self.names = sorted(
            self._members, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name)
        )

    @property
    def is_workbook(self) -> bool:
        """Whether this is an xlsx, xlsb or ods file."""
        return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(self.names)

    @property
    def is_npz(self) -> bool:
        """Whether all members are npy files."""
        return all(name.endswith(".npy") for name in self.names)

    def check(self, names: list[str]) -> None:
        """Refuse members that are too large together. None unpacks to more than it declares."""
        check_unpacked(sum(self._members[name].file_size for name in names))

    def open(self, name: str) -> IO[bytes]:
        """Return the stream of a member."""
        member = self._members[name]
        if member.flag_bits & 1 or member.compress_type not in _ZIP_METHODS:
            raise FormatError(
                f"{name!r} is encrypted, or packed by an unusual method. Unpack the archive first."
            )
        return self._file.open(member)

    def blocks(self, name: str) -> list[bytes]:
        """Return the unpacked content of a member, as `read_blocks` does for a file."""
        with parsing("zip archive"), self.open(name) as stream:
            return _unpacked(list(_blocks(stream)))
