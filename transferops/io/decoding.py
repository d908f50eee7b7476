"""From the bytes of a file to its lines."""

from __future__ import annotations

import codecs
import importlib
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from transferops.errors import FormatError, InputError
from transferops.io.table import count

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *("cp1252", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1250", "cp1251"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
]
_PACKED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}


def unpack(raw: bytes) -> bytes:
    """Undo gzip, bzip2 or xz compression, if there is any."""
    for magic, module in _PACKED.items():
        if raw.startswith(magic):
            try:
                return bytes(importlib.import_module(module).decompress(raw))
            except Exception as error:  # each of the three has its own kinds
                raise FormatError("the compressed file is damaged or cut short.") from error
    return raw


def decode(raw: bytes, encoding: str | None, names: Sequence[str], notes: list[str]) -> str:
    """Return the text of a file. `names` are expected in it, which helps to tell its code page."""
    encoding = encoding or _declared(raw)
    if encoding is None:
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", raw[:4096])) > min(len(raw), 4096) / 50:
            raise FormatError(
                "this is not a text table, xlsx, npy or Parquet file. Export it as one of these."
            )
        with suppress(UnicodeDecodeError):
            return raw.decode()
        text = raw.decode(errors="replace")
        damaged = text.count("\ufffd")
        sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
        if raw.startswith(codecs.BOM_UTF8) or sound > 3 * damaged:
            notes.append(f"Replaced {count(damaged, 'stray byte')} in UTF-8 text.")
            return text
        encoding = _code_page(raw, names)
        notes.append(f"The encoding was guessed to be {encoding}; --encoding names another.")
    try:
        return raw.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        raise FormatError(
            f"the file is not valid {encoding}. Name its encoding with --encoding."
        ) from error


def _declared(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of its digits.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(raw: bytes, names: Sequence[str]) -> str:
    # The digits say nothing about the code page, and would drown the few words that do.
    words = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    readings = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = words.decode(page)
    for page, text in readings.items():
        if any(not name.isascii() and name.casefold() in text.casefold() for name in names):
            return page
    # Lone accents and degree signs are Western, and too little for statistics to work on.
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", words):
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=list(readings)).best() if readings else None
    return best.encoding if best else next(iter(readings), "latin-1")


def split_lines(text: str) -> list[str]:
    """Cut text at any line ending, except inside a quoted cell."""
    # Marks turn up in the middle of joined files, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if '"' in text:
        odd = [i for i, line in enumerate(lines) if line.count('"') % 2]
        for i, j in pairwise(odd):
            opens = re.search(r'(^|[,;\t])"([^"]|"")*$', lines[i])
            if opens and j - i < 30 and re.match(r'([^"]|"")*"($|[,;\t])', lines[j]):
                # Empty comments keep the numbers of the lines below.
                lines[i : j + 1] = [" ".join(lines[i : j + 1])] + ["#"] * (j - i)
    return lines
