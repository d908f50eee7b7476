"""The lines of a large text, kept in blocks of bytes and decoded only when they are asked for."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import overload

import numpy as np
from numpy.typing import NDArray

from ....runtime.pool import in_threads
from ..files import decoding


def places_of(byte: int, data: NDArray[np.uint8]) -> NDArray[np.intp]:
    """Return the places at which a byte occurs."""
    is_it = data == byte
    # A search of groups of eight takes half the time, but finds only one place in each group.
    groups = np.packbits(is_it, bitorder="little")
    found = np.flatnonzero(groups != 0)
    if len(found) < np.count_nonzero(is_it):
        return np.flatnonzero(is_it)
    return 8 * found + np.bitwise_count(groups.take(found) - 1)


def _count_before(
    byte: int, data: NDArray[np.uint8], places: NDArray[np.intp]
) -> NDArray[np.uint8]:
    """Return how often a byte occurs before each of some places, modulo 256."""
    groups, own = np.packbits(data == byte, bitorder="little"), places >> 3
    later = np.bitwise_count(groups.take(own) >> (places & 7).astype(np.uint8))
    return np.bitwise_count(groups).cumsum(dtype=np.uint8).take(own) - later


@dataclass
class Block:
    """Lines in UTF-8, each with its newline. Line k is ``data[offsets[k] : offsets[k + 1]]``."""

    data: bytes
    offsets: NDArray[np.int32]
    begins_with_digits: bool  # whether every line does, which rules out most irregular ones
    unpaired: list[int] = field(default_factory=list)  # lines with an odd number of quotation marks
    replaced: dict[int, str] = field(default_factory=dict)  # lines that no longer read as in `data`

    @staticmethod
    def of(data: bytes) -> Block:
        """Find the lines of a text that ends with a newline."""
        codes = np.frombuffer(data, np.uint8)
        ends = places_of(ord("\n"), codes)
        offsets = np.zeros(len(ends) + 1, np.int32)
        np.add(ends, 1, out=offsets[1:], casting="unsafe")
        block = Block(data, offsets, bool((codes.take(offsets[:-1]) - ord("0")).max() < 10))
        if b'"' in data:
            quotes = np.diff(_count_before(ord('"'), codes, ends), prepend=np.uint8(0))
            block.unpaired = np.flatnonzero(quotes & 1).tolist()
        return block

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def line(self, k: int) -> str:
        """Return line k, without its newline."""
        if k in self.replaced:
            return self.replaced[k]
        return self.data[self.offsets[k] : self.offsets[k + 1] - 1].decode()


class Lines(Sequence[str]):
    """The lines that `split_lines` would give for a text, which arrives in pieces of whole lines.

    Block k holds the lines from ``starts[k]`` to ``starts[k + 1]``.
    """

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self.blocks = dict(enumerate(in_threads(Block.of, _block_data(pieces))))
        self.starts = [0, *accumulate(map(len, self.blocks.values()))]
        unpaired = [self.starts[k] + i for k, b in self.blocks.items() for i in b.unpaired]
        for i, line in decoding.joined_cells(self, unpaired).items():
            self[i] = line

    def __len__(self) -> int:
        return self.starts[-1]

    def _find(self, i: int) -> tuple[Block, int]:
        i = range(len(self))[i]
        k = bisect_right(self.starts, i) - 1
        return self.blocks[k], i - self.starts[k]

    @overload
    def __getitem__(self, i: int) -> str: ...
    @overload
    def __getitem__(self, i: slice) -> list[str]: ...
    def __getitem__(self, i: int | slice) -> str | list[str]:
        if not isinstance(i, slice):
            return Block.line(*self._find(i))
        span = range(len(self))[i]
        if span and span.step == 1:
            block, k = self._find(span.start)
            if k + len(span) <= len(block) and not block.replaced:  # then they are decoded at once
                start, end = block.offsets[[k, k + len(span)]]
                return block.data[start : end - 1].decode().split("\n")
        return [self[k] for k in span]

    def __setitem__(self, i: int, line: str) -> None:
        block, k = self._find(i)
        block.replaced[k] = line


def _block_data(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Yield texts of about the size of a block, in which each line ends with a newline."""
    last = b""
    for piece in pieces:
        yield from _cut(last)
        last = piece
    yield from _cut(last.rstrip(decoding.END_MARKS.encode()) + b"\n")


def _cut(text: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + 2 * decoding.BLOCK_BYTES) + 1 or len(text)
        yield text[start:end]
        start = end
