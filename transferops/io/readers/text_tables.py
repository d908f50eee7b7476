"""From lines of text to a table."""

from __future__ import annotations

from contextlib import suppress

from ...errors import FormatError, InputError
from .layout import find_body
from .lines import Lines
from .table import Options, Table
from .words import holds_words, is_one_column, read_words


def text_table(lines: list[str] | Lines, options: Options, separator: str | None) -> Table:
    """Read a table of text. Its numbers show its layout, but a table of codes may have none."""
    if options.sheet is not None:
        raise InputError("--sheet does not apply to this kind of file. Leave it out.")
    if options.codes and is_one_column(lines):
        return read_words(lines, options)
    try:
        body = find_body(lines, options, separator)
    except FormatError:
        if options.codes or len(options.columns) == 1:
            with suppress(InputError):
                table = read_words(lines, options)
                every = range(len(table.columns))
                if all(holds_words(table, j) for j in every):
                    return table
        raise
    if not isinstance(lines, Lines):
        return body.read()
    from .arrow_body import read_large

    return read_large(body, lines)
