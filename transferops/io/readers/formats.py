"""From a file of any supported format to tables. The content decides, never the suffix."""

from __future__ import annotations

import io
import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ...errors import FormatError, InputError
from .binary.array_files import HEAD_BYTES, array_format, array_table, npz_table
from .binary.records import is_json, json_table
from .binary.typed_tables import NPY_MARK, PARQUET_MARK, npy_table, parquet_table
from .binary.workbooks import XLS_MARK, workbook_table
from .columns.table import Options, Table, listed
from .failures import NoTableError
from .files import decoding
from .files.parts import named_parts, read_parts
from .files.unpacking import ZIP_MARKS, Archive, read_blocks
from .text.lines import Lines
from .text.tables import text_table

# An npy file of this size or more is mapped into memory. A smaller one is cheap to copy.
_MAP_FROM_BYTES = 32 * 2**20
# The files in an archive that describe the data.
_DOCUMENT = re.compile(r"(?i)(^|/)(read.?me|licen[cs]e|copying|citation)[^/]*$|\.(pdf|html?)$")


def load(path: str, options: Options) -> dict[str, Table]:
    """Return the table in a file under an empty name, or those in an archive under their names."""
    file, head = Path(path).expanduser(), b""
    # Arrays are not read as a whole. For any other file, `read_blocks` reports the cause.
    with suppress(OSError):
        if path != "-" and file.is_file() and options.sheet is None:
            with file.open("rb") as stream:
                head = stream.read(HEAD_BYTES)
    if head.startswith(NPY_MARK) and file.stat().st_size >= _MAP_FROM_BYTES:
        return {"": npy_table(file, options)}
    if kind := array_format(head):
        return {"": array_table(file, kind, options)}
    blocks = read_blocks(path)
    if (archive := plain_archive(blocks)) is None:
        return {"": _table(blocks, options)}

    names, options = members(archive, options)
    tables = read_parts(names, lambda name: _table(archive.blocks(name), options), "file")
    if len({tuple(map(tuple, table.headers)) for table in tables.values()}) > 1:
        raise InputError(
            f"several files in the archive hold data, with different columns: "
            f"{listed(list(tables))}. Choose one with --sheet."
        )
    return tables


def plain_archive(blocks: list[bytes]) -> Archive | None:
    """Return the zip archive that some bytes are, unless it is a workbook or an npz file."""
    if not blocks[0].startswith(ZIP_MARKS):
        return None
    archive = Archive(b"".join(blocks))
    return None if archive.is_workbook or archive.is_npz else archive


def members(archive: Archive, options: Options) -> tuple[list[str], Options]:
    """Return the files of an archive that may hold data, and the options for reading them."""
    names = [name for name in archive.names if not _DOCUMENT.search(name)] or archive.names
    if options.sheet is not None and names[1:]:  # with one file, it means a sheet in that file
        if not (chosen := named_parts(names, options.sheet)):
            raise InputError(
                f"--sheet {options.sheet!r} is none of the files in the archive: {listed(names)}."
            )
        names, options = chosen, replace(options, sheet=None)
    elif str(options.sheet) == names[0]:
        options = replace(options, sheet=None)
    archive.check(names)
    return names, options


def _table(blocks: list[bytes], options: Options) -> Table:
    head = blocks[0][:HEAD_BYTES]
    archive = Archive(b"".join(blocks)) if head.startswith(ZIP_MARKS) else None
    if head.startswith(XLS_MARK) or (archive and archive.is_workbook):
        return workbook_table(b"".join(blocks), archive, options, _sheet)
    if archive and not archive.is_npz:
        raise FormatError("this is a zip archive within a zip archive. Unpack the outer one.")
    if archive:
        table = npz_table(archive, options)
    elif kind := array_format(head):
        table = array_table(io.BytesIO(b"".join(blocks)), kind, options)
    elif head.startswith(NPY_MARK):
        table = npy_table(io.BytesIO(b"".join(blocks)), options)
    elif is_parquet(head, blocks[-1]):
        table = parquet_table(b"".join(blocks), options)
    elif is_json(decoding.start_of(blocks)):
        text, notes = decoding.decode(blocks, options)
        table = json_table(text, options)
        table.notes[:0] = notes
    else:
        return _text(blocks, options)
    if options.sheet is not None:
        raise no_sheets()
    return table


def _text(blocks: list[bytes], options: Options) -> Table:
    decoding.check_line_lengths(blocks)
    is_large = sum(map(len, blocks)) > decoding.BLOCK_BYTES
    pieces, notes = decoding.as_utf8(blocks, options)
    lines = Lines(pieces) if is_large else decoding.split_lines(b"".join(pieces).decode())
    check_text("\n".join(islice(filter(str.strip, lines), 2)))
    table = text_table(lines, options, None)
    table.notes[:0] = notes
    return table


def _sheet(lines: list[str], options: Options, separator: str | None) -> Table:
    return text_table(lines, replace(options, sheet=None), separator)


def is_parquet(start: bytes, end: bytes) -> bool:
    """Say whether a file with this start and this end is Parquet, though perhaps cut short."""
    return start.startswith(PARQUET_MARK) and (end.endswith(PARQUET_MARK) or b"\0" in start)


def no_sheets() -> InputError:
    """Return the error for --sheet with a file that has no parts."""
    return InputError("--sheet does not apply to this kind of file. Leave it out.")


def check_text(text: str) -> None:
    """Refuse text that cannot be a table."""
    if not re.search(r"[^\ufeff \t\r\n]", text):
        raise NoTableError("the file is empty.")
    if re.match(r"\ufeff?\s*(<[!?]|<html|<table)", text[:200], re.IGNORECASE):
        raise NoTableError("this is a web page or XML, not a table. Download it as CSV.")
