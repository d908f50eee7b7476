"""From the bytes of a file to its lines."""

from __future__ import annotations

import codecs
import importlib
import re
from contextlib import suppress
from itertools import pairwise

from ...errors import FormatError, InputError
from .table import Options, count

_CODE_PAGES = ["cp1252", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1250", "cp1251"]
_CODE_PAGES += ["cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_PACKED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}


def unpack(raw: bytes) -> bytes:
    """Undo gzip, bzip2 or xz compression, if there is any."""
    module = next((name for magic, name in _PACKED.items() if raw.startswith(magic)), None)
    try:
        return importlib.import_module(module).decompress(raw) if module else raw
    except Exception as error:  # each of the three has its own kinds
        raise FormatError("the compressed file is damaged or cut short.") from error


def decode(raw: bytes, options: Options) -> tuple[str, list[str]]:
    """Return the text of a file, and a note of any guess."""
    encoding, notes = options.encoding or _wide(raw[:4096]), []
    if encoding is None:
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", raw[:4096])) > min(len(raw), 4096) / 50:
            raise FormatError("this is not a text table, xlsx, npy or Parquet file. Export it.")
        with suppress(UnicodeDecodeError):
            return raw.decode(), []
        text = raw.decode(errors="replace")
        damaged = text.count("\ufffd")
        sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
        if raw.startswith(codecs.BOM_UTF8) or sound > 3 * damaged:
            return text, [f"Replaced {count(damaged, 'stray byte')} in UTF-8 text."]
        encoding = _code_page(raw, [str(name) for name in options.columns])
        notes = [f"The encoding was guessed to be {encoding}; --encoding names another."]
    try:
        return raw.decode(encoding), notes
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        raise FormatError(f"the file is not valid {encoding}. Pass --encoding.") from error


def _wide(head: bytes) -> str | None:
    # UTF-32 comes first because its mark begins with that of UTF-16.
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows by the zero in every other byte of its digits.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(raw: bytes, names: list[str]) -> str:
    from charset_normalizer import from_bytes

    # The digits say nothing about the code page, and would drown the few words that do.
    words = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    pages = []
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = words.decode(page).casefold()
            if any(not name.isascii() and name.casefold() in text for name in names):
                return page
            pages.append(page)
    # Lone accents and degree signs are Western, and too little for statistics to work on.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", words):
        return "cp1252"
    best = from_bytes(words, cp_isolation=pages).best() if pages else None
    return best.encoding if best else next(iter(pages), "latin-1")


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
