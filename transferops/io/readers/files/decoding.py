"""From the bytes of a file to its lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from .... import limits
from ....errors import FormatError, InputError
from ....recordings.text import count
from ..columns.table import Options
from ..failures import NoTableError

_CODE_PAGES = ["cp1252", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1250", "cp1251"]
_CODE_PAGES += ["cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
END_MARKS = "\x1a\0"  # DOS ends a file with Ctrl-Z, and some loggers pad it with zeros
_RETURN, _NEWLINE = b"\r\n"

# Text is read in blocks of about this size. With smaller ones, threads often wait for each other.
BLOCK_BYTES = 2**21
# This many bytes at the start of a file are enough to recognise binary data and UTF-16.
_HEAD_BYTES = 4096
# A file is binary if more than one byte in this many is a control character.
_BYTES_PER_CONTROL_CHARACTER = 50
# Text is damaged UTF-8 if it has more valid non-ASCII characters than this for each invalid one.
_VALID_PER_INVALID = 3
# The code page is guessed from this many non-ASCII lines, which bounds the cost.
_CODE_PAGE_LINES = 200
# Quotation marks that are this many lines apart, or more, are not taken to enclose one cell.
_MAX_CELL_LINES = 30


def start_of(blocks: list[bytes]) -> str:
    """Return the first characters of a text, of which only the ASCII ones are certain."""
    head = b"".join(block[:_HEAD_BYTES] for block in blocks[:_HEAD_BYTES])[:_HEAD_BYTES]
    return head.decode(_wide_encoding(head) or "utf-8", "ignore")


def check_line_lengths(blocks: list[bytes]) -> None:
    """Refuse a line that is past the limit. Only the last line of a block can be so long."""
    for block in blocks:
        if len(block) > limits.LINE_BYTES:
            length = len(block) - 1 - max(block.rfind(end, 0, -2) for end in (b"\n", b"\r"))
            remedy = "Save the file with one row on each line."
            limits.check(length, limits.LINE_BYTES, "or more bytes in one line", remedy)


def decode(blocks: list[bytes], options: Options) -> tuple[str, list[str]]:
    """Return the text of a file, which uses up `blocks`, and a note of any guess."""
    pieces, notes = as_utf8(blocks, options)
    return b"".join(pieces).decode(), notes


def as_utf8(blocks: list[bytes], options: Options) -> tuple[Iterator[bytes], list[str]]:
    """Return the text in pieces of whole lines, which use up `blocks`, and a note of any guess.

    Each line ends with a plain newline, whatever ended it in the file.
    """
    head = blocks[0][:_HEAD_BYTES]
    if encoding := options.encoding or _wide_encoding(head):
        return _pieces(blocks, encoding), []
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) / _BYTES_PER_CONTROL_CHARACTER:
        raise NoTableError("this is not a text table, or another known format. Save it as CSV.")
    foreign, damaged, valid = [block for block in blocks if not block.isascii()], 0, 0
    for block in foreign:
        text = block.decode(errors="ignore")
        damaged += len(block.decode(errors="replace")) - len(text)
        valid += len(text) - len(text.encode("ascii", "ignore"))
    if not damaged:
        return _pieces(blocks, None), []
    if head.startswith(codecs.BOM_UTF8) or valid > _VALID_PER_INVALID * damaged:
        note = f"Replaced {count(damaged, 'stray byte')} in UTF-8 text."
        return _pieces(blocks, "utf-8", "replace"), [note]
    encoding = _code_page(foreign, [str(name) for name in options.columns])
    note = f"The encoding was guessed to be {encoding}; --encoding names another."
    return _pieces(blocks, encoding), [note]


def _pieces(blocks: list[bytes], encoding: str | None, errors: str = "strict") -> Iterator[bytes]:
    """Convert the blocks one by one. With no `encoding`, they are valid UTF-8 already."""
    try:
        # Blocks end in mid-line in UTF-16, and in a long text that has no newline.
        is_cut = any(not block.endswith(b"\n") for block in blocks[:-1])
        if is_cut or (encoding and b"\n".decode(encoding, "ignore") != "\n"):
            blocks[:] = [b"".join(blocks)]
        while blocks:
            block = blocks.pop(0)
            yield _with_newlines(
                block.decode(encoding, errors).encode(errors="replace") if encoding else block
            )
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        raise FormatError(f"the file is not valid {encoding}. Pass --encoding.") from error


def _with_newlines(text: bytes) -> bytes:
    """End each line with a newline. Remove byte order marks, which joined files have anywhere."""
    if codecs.BOM_UTF8[:1] in text:  # a single byte is found much faster than three
        text = text.replace(codecs.BOM_UTF8, b"")
    if b"\r" not in text:
        return text
    codes = np.frombuffer(text, np.uint8)
    if codes[-1] != _RETURN and not ((codes[:-1] == _RETURN) & (codes[1:] != _NEWLINE)).any():
        return text.replace(b"\r", b"")
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _wide_encoding(head: bytes) -> str | None:
    # UTF-32 comes first because its byte order mark begins with that of UTF-16.
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte order mark, UTF-16 is recognised by the zero in every other byte of its digits.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(blocks: list[bytes], names: list[str]) -> str:
    from charset_normalizer import from_bytes

    # ASCII lines say nothing about the code page, and would outweigh the few lines that do.
    foreign = (line for block in blocks for line in block.splitlines() if not line.isascii())
    words = b"\n".join(islice(foreign, _CODE_PAGE_LINES))
    pages = []
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = words.decode(page).casefold()
            if any(not name.isascii() and name.casefold() in text for name in names):
                return page
            pages.append(page)
    # Isolated accents and degree signs suggest Western text, and are too few for statistics.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", words):
        return "cp1252"
    best = from_bytes(words, cp_isolation=pages).best() if pages else None
    return best.encoding if best else next(iter(pages), "latin-1")


def split_lines(text: str) -> list[str]:
    """Cut text at each newline, except inside a quoted cell."""
    lines = text.rstrip(END_MARKS).split("\n")
    if '"' in text:
        unpaired = [i for i, line in enumerate(lines) if line.count('"') % 2]
        for i, line in joined_cells(lines, unpaired).items():
            lines[i] = line
    return lines


def joined_cells(lines: Sequence[str], unpaired: list[int]) -> dict[int, str]:
    """Return the lines that change if each quoted cell is put on one line.

    `unpaired` are the lines with an odd number of quotation marks.
    """
    changed: dict[int, str] = {}
    for i, j in pairwise(unpaired):
        opens = i not in changed and re.search(r'(^|[,;\t])"([^"]|"")*$', lines[i])
        if opens and j - i < _MAX_CELL_LINES and re.match(r'([^"]|"")*"($|[,;\t])', lines[j]):
            # Empty comments keep the numbers of the lines below.
            changed |= {i: " ".join(lines[i : j + 1])} | dict.fromkeys(range(i + 1, j + 1), "#")
    return changed
