"""Arrow arrays of text as NumPy arrays of bytes, and back.

Arrow's own conversions import pandas, which takes longer than reading a million rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from ....spaces.domains import Array

# Unlike Arrow's own allocator, this one can use the memory of the blocks that were freed.
_MEMORY = pa.system_memory_pool()


def byte_table(members: bytes) -> NDArray[np.bool_]:
    """Return for each of the 256 bytes whether it is one of these."""
    return np.isin(np.arange(256), list(members))


IS_NUMERIC = byte_table(b"-+.0123456789")


class Text(NamedTuple):
    """Strings in UTF-8. String k is ``data[offsets[k] : offsets[k + 1]]``."""

    data: NDArray[np.uint8]
    offsets: NDArray[np.int32]

    @staticmethod
    def of(cells: pa.Array) -> Text:
        """Return a view of an Arrow array."""
        offsets = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)
        data = np.frombuffer(cells.buffers()[2], np.uint8, offsets[-1])
        if offsets[0]:  # the array is a slice of another
            data, offsets = data[offsets[0] :], offsets - offsets[0]
        return Text(data if len(data) else np.zeros(1, np.uint8), offsets)

    @staticmethod
    def of_strings(cells: Sequence[str]) -> Text:
        """Encode Python's strings."""
        encoded = [cell.encode() for cell in cells]
        offsets = np.array([0, *accumulate(map(len, encoded))], np.int32)
        return Text(np.frombuffer(b"".join(encoded), np.uint8), offsets)

    @property
    def lengths(self) -> NDArray[np.int32]:
        """The number of bytes in each string."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def matrix(self) -> NDArray[np.uint8] | None:
        """A row of bytes for each string, if all have the same length and are not empty."""
        rows, length = len(self.offsets) - 1, self.offsets[1] - self.offsets[0]
        if not length or rows * int(length) != len(self.data) or (self.lengths != length).any():
            return None
        return self.data.reshape(rows, length)

    @property
    def first_bytes(self) -> NDArray[np.uint8]:
        """The first byte of each string. That of an empty string means nothing."""
        return self.data.take(self.offsets[:-1], mode="clip")

    @property
    def last_bytes(self) -> NDArray[np.uint8]:
        """The last byte of each string. That of an empty string means nothing."""
        return self.data.take(self.offsets[1:] - 1, mode="clip")

    def holds(self, part: bytes) -> bool:
        """Say whether some bytes occur, perhaps across the border of two strings."""
        return bool((self.data == part[0]).any()) and part in self.data.tobytes()

    def between(self, bounds: NDArray[np.int32]) -> Text:
        """Return the strings that start and end at these places, which have the shape (n, 2)."""
        starts, lengths = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
        if (length := int(lengths[0])) and (lengths == length).all():
            windows = np.ndarray(len(self.data) - length + 1, f"V{length}", self.data, strides=(1,))
            offsets = np.arange(0, length * len(starts) + 1, length, dtype=np.int32)
            return Text(windows[starts.astype(np.intp)].view(np.uint8), offsets)
        # What lies between two of the strings is a string too, which is not taken.
        every = Text(self.data, bounds.ravel()).to_arrow()
        # Arrow's result has room to spare, which a copy gives back.
        return Text.of(take(every, np.arange(0, len(every), 2))).copy()

    def copy(self) -> Text:
        """Return a copy in NumPy's memory."""
        return Text(self.data.copy(), self.offsets.copy())

    def to_arrow(self, valid: NDArray[np.bool_] | None = None) -> pa.Array:
        """Return a view as an Arrow array, in which the strings that are not `valid` are null."""
        bits = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
        buffers = [bits, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.string(), len(self.offsets) - 1, buffers)


def as_numpy(array: pa.Array, dtype: DTypeLike) -> Array:
    """Return a read-only view of numbers or times. The entries for nulls mean nothing."""
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def cast(array: pa.Array, kind: pa.DataType, dtype: DTypeLike) -> Array:
    """Convert an array to another of Arrow's types, which NumPy calls `dtype`."""
    return as_numpy(array.cast(kind, memory_pool=_MEMORY), dtype)


def as_mask(array: pa.Array) -> NDArray[np.bool_]:
    """Return Arrow's truth values as NumPy's."""
    return cast(array, pa.uint8(), np.bool_)


def take(array: pa.Array, rows: Array) -> pa.Array:
    """Return the entries of an Arrow array in these rows."""
    buffer = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    index = pa.Array.from_buffers(pa.int64(), len(rows), [None, buffer])
    return pc.take(array, index, memory_pool=_MEMORY)
