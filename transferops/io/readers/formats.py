"""From a file of any supported format to tables. The content decides, never the suffix."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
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
    contents, options = unpack(path, options)
    if "" in contents:
        return {"": _table(contents[""](), options)}
    tables = read_parts(list(contents), lambda name: _table(contents[name](), options), "file")
    if len({tuple(map(tuple, table.headers)) for table in tables.values()}) > 1:
        raise InputError(
            f"several files in the archive hold data, with different columns: "
            f"{listed(list(tables))}. Choose one with --sheet."
        )
    return tables


def unpack(path: str, options: Options) -> tuple[dict[str, Callable[[], list[bytes]]], Options]:
    """Return readers of the files in an archive that may hold data, and the options for them.

    Any other file, a workbook and an npz file included, has one reader under an empty name.
    """
    blocks = read_blocks(path)
    archive = Archive(b"".join(blocks)) if blocks[0].startswith(ZIP_MARKS) else None
    if archive is None or archive.is_workbook or archive.is_npz:
        return {"": lambda: blocks}, options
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
    return {name: partial(archive.blocks, name) for name in names}, options


def format_of(blocks: list[bytes], options: Options) -> str:
    """Return the name of the format of a file that is no plain archive."""
    head = blocks[0][:HEAD_BYTES]
    archive = Archive(b"".join(blocks)) if head.startswith(ZIP_MARKS) else None
    if head.startswith(XLS_MARK) or (archive and archive.is_workbook):
        return "workbook"
    if archive and not archive.is_npz:
        raise FormatError("this is a zip archive within a zip archive. Unpack the outer one.")
    if archive:
        kind = "npz"
    elif of_variables := array_format(head):
        kind = of_variables
    elif head.startswith(NPY_MARK):
        kind = "npy"
    elif head.startswith(PARQUET_MARK) and (blocks[-1].endswith(PARQUET_MARK) or b"\0" in head):
        kind = "Parquet"  # though perhaps cut short
    elif is_json(decoding.start_of(blocks)):
        kind = "JSON"
    else:
        return "text"
    if options.sheet is not None:
        raise no_sheets()
    return kind


def _table(blocks: list[bytes], options: Options) -> Table:
    if (kind := format_of(blocks, options)) == "text":
        return _text(blocks, options)
    if kind == "JSON":
        text, notes = decoding.decode(blocks, options)
        table = json_table(text, options)
        table.notes[:0] = notes
        return table
    raw = b"".join(blocks)
    if kind == "workbook":
        return workbook_table(raw, options, _sheet)
    if kind == "npz":
        return npz_table(Archive(raw), options)
    if kind == "npy":
        return npy_table(io.BytesIO(raw), options)
    if kind == "Parquet":
        return parquet_table(raw, options)
    return array_table(io.BytesIO(raw), kind, options)


def _text(blocks: list[bytes], options: Options) -> Table:
    decoding.check_line_lengths(blocks)
    # Half a block is read line by line faster than Arrow is imported.
    is_large = 2 * sum(map(len, blocks)) > decoding.BLOCK_BYTES
    pieces, notes = decoding.as_utf8(blocks, options)
    lines = Lines(pieces) if is_large else decoding.split_lines(b"".join(pieces).decode())
    check_text("\n".join(islice(filter(str.strip, lines), 2)))
    table = text_table(lines, options, None)
    table.notes[:0] = notes
    return table


def _sheet(lines: list[str], options: Options, separator: str | None) -> Table:
    return text_table(lines, replace(options, sheet=None), separator)


def no_sheets() -> InputError:
    """Return the error for --sheet with a file that has no parts."""
    return InputError("--sheet does not apply to this kind of file. Leave it out.")


def check_text(text: str) -> None:
    """Refuse text that cannot be a table."""
    if not re.search(r"[^ \t\n]", text):
        raise NoTableError("the file is empty.")
    if re.match(r"\s*(<[!?]|<html|<table)", text[:200], re.IGNORECASE):
        raise NoTableError("this is a web page or XML, not a table. Download it as CSV.")
