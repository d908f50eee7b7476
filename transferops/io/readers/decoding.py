"""From the bytes of a file to its lines."""

from __future__ import annotations

import codecs
import importlib
import re
from contextlib import suppress
from itertools import pairwise

from ...data.text import count
from ...errors import FormatError, InputError
from .table import Options

_CODE_PAGES = ["cp1252", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1250", "cp1251"]
_CODE_PAGES += ["cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}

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


def unpack(raw: bytes) -> bytes:
    """Undo gzip, bzip2 or xz compression, if there is any."""
    module = next((name for magic, name in _COMPRESSIONS.items() if raw.startswith(magic)), None)
    try:
        return importlib.import_module(module).decompress(raw) if module else raw
    except Exception as error:  # each of the three modules raises its own exceptions
        raise FormatError("the compressed file is damaged or cut short.") from error


def decode(raw: bytes, options: Options) -> tuple[str, list[str]]:
    """Return the text of a file, and a note of any guess."""
    head = raw[:_HEAD_BYTES]
    encoding, notes = options.encoding or _wide_encoding(head), []
    if encoding is None:
        controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", head))
        if controls > len(head) / _BYTES_PER_CONTROL_CHARACTER:
            raise FormatError(
                "this is not a text table, xlsx, npy or Parquet file. Save it as CSV."
            )
        with suppress(UnicodeDecodeError):
            return raw.decode(), []
        text = raw.decode(errors="replace")
        damaged = text.count("\ufffd")
        valid = len(text) - len(text.encode("ascii", "ignore")) - damaged
        if raw.startswith(codecs.BOM_UTF8) or valid > _VALID_PER_INVALID * damaged:
            return text, [f"Replaced {count(damaged, 'stray byte')} in UTF-8 text."]
        encoding = _code_page(raw, [str(name) for name in options.columns])
        notes = [f"The encoding was guessed to be {encoding}; --encoding names another."]
    try:
        return raw.decode(encoding), notes
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        raise FormatError(f"the file is not valid {encoding}. Pass --encoding.") from error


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


def _code_page(raw: bytes, names: list[str]) -> str:
    from charset_normalizer import from_bytes

    # ASCII lines say nothing about the code page, and would outweigh the few lines that do.
    words = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:_CODE_PAGE_LINES])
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
    """Cut text at any line ending, except inside a quoted cell."""
    # Byte order marks occur in the middle of joined files, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if '"' in text:
        odd = [i for i, line in enumerate(lines) if line.count('"') % 2]
        for i, j in pairwise(odd):
            opens = re.search(r'(^|[,;\t])"([^"]|"")*$', lines[i])
            if opens and j - i < _MAX_CELL_LINES and re.match(r'([^"]|"")*"($|[,;\t])', lines[j]):
                # Empty comments keep the numbers of the lines below.
                lines[i : j + 1] = [" ".join(lines[i : j + 1])] + ["#"] * (j - i)
    return lines
