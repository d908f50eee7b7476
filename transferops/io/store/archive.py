"""The container of a saved result: a zip file of one JSON document and some NumPy arrays."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from typing import Any, BinaryIO

import numpy as np

from ... import limits
from ..._version import __version__
from ...errors import FormatError, TransferOpsError
from ...spaces.domains import Array

Manifest = dict[str, Any]

FORMAT = "transferops"
_MANIFEST = "manifest.json"
_MANIFEST_BYTES = 2**26  # far above any real manifest; parsing more could exhaust the memory
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, RuntimeError, OSError)


def write(file: BinaryIO, version: int, content: Manifest, arrays: list[Array]) -> None:
    """Write the JSON document and the arrays to an open file."""
    manifest = {"format": FORMAT, "version": version, "written_by": __version__, **content}
    text = json.dumps(manifest, allow_nan=False)
    size = len(text) + sum(array.nbytes + 128 for array in arrays)
    limits.check(size, limits.UNPACKED_BYTES, "bytes to save", "Save a smaller result.")
    with zipfile.ZipFile(file, "w") as archive:

        def member(name: str) -> zipfile.ZipInfo:
            info = zipfile.ZipInfo(name)  # undated, so that equal results make equal files
            info.compress_type = zipfile.ZIP_DEFLATED
            return info

        archive.writestr(member(_MANIFEST), text)
        for number, array in enumerate(arrays):
            with archive.open(member(f"{number}.npy"), "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)


def read(path: str | os.PathLike[str], newest: int) -> tuple[Manifest, list[Array]]:
    """Return the JSON document and the arrays of a file whose version is at most `newest`."""
    foreign = FormatError(f"{path} is not a transferops file. Pass one that save or --out wrote.")
    try:
        with open(path, "rb") as file:
            zipped = file.read(2) == b"PK"
    except OSError as error:
        raise FormatError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not zipped:
        raise foreign
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(info.file_size for info in archive.infolist())
            remedy = f"{path} is too large to open; save a smaller result."
            limits.check(size, limits.UNPACKED_BYTES, "unpacked bytes", remedy)
            if _MANIFEST not in archive.namelist():
                raise foreign
            limits.check(
                archive.getinfo(_MANIFEST).file_size, _MANIFEST_BYTES, "JSON bytes", remedy
            )
            manifest = json.loads(archive.read(_MANIFEST))
            if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
                raise foreign
            version = manifest["version"]
            if type(version) is not int or version < 1:
                raise ValueError(f"its format version is {version!r}")
            if version > newest:
                raise FormatError(
                    f"{path} has format version {version}, from a newer release; "
                    f"this one reads up to version {newest}. Upgrade transferops to open it."
                )
            count = len(archive.namelist()) - 1
            return manifest, [_array(archive.read(f"{number}.npy")) for number in range(count)]
    except TransferOpsError:
        raise
    except _DAMAGE as error:
        raise damaged(path, error) from error


def damaged(path: str | os.PathLike[str], cause: Exception) -> FormatError:
    """Return the error for a file that looks like a saved result but cannot be read."""
    return FormatError(f"{path} is truncated or damaged ({cause}). Copy or save it again.")


def _array(content: bytes) -> Array:
    """Read an npy file, never trusting its header for more than the bytes that are there."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biufcMm":
        raise ValueError(f"an array holds {dtype}, not numbers")
    values = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if fortran else "C").copy(order="K")
