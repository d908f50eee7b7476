"""The lines of a large text, kept in blocks of bytes and decoded only when they are asked for."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import overload

import numpy as np
from numpy.typing import NDArray

from ...runtime.scheduling import in_threads
from . import decoding


@dataclass
class Block:
    """Lines in UTF-8, each with its newline. Line k is ``data[offsets[k] : offsets[k + 1]]``."""

    data: bytes
    offsets: NDArray[np.int32]
    unpaired: list[int] = field(default_factory=list)  # lines with an odd number of quotation marks
    replaced: dict[int, str] = field(default_factory=dict)  # lines that no longer read as in `data`

    @staticmethod
    def of(data: bytes) -> Block:
        """Find the lines of a text that ends with a newline."""
        codes = np.frombuffer(data, np.uint8)
        offsets = np.append(0, np.flatnonzero(codes == ord("\n")) + 1)
        block = Block(data, offsets.astype(np.int32))
        if b'"' in data:
            is_odd = np.logical_xor.reduceat(codes == ord('"'), offsets[:-1])
            block.unpaired = np.flatnonzero(is_odd).tolist()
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

    def __init__(self, pieces: Iterable[str]) -> None:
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


def _block_data(pieces: Iterable[str]) -> Iterator[bytes]:
    """Yield texts of about the size of a block, in which each line ends with a newline."""
    last = ""
    for piece in pieces:
        yield from _cut(last)
        last = decoding.unify_line_ends(piece)
    yield from _cut(last.rstrip(decoding.END_MARKS) + "\n")


def _cut(text: str) -> Iterator[bytes]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2 * decoding.BLOCK_BYTES) + 1 or len(text)
        yield text[start:end].encode(errors="replace")
        start = end
