"""From lines of text to one table: that which holds the column, with those that continue it."""

from __future__ import annotations

from contextlib import suppress

from ....errors import FormatError, InputError
from ....recordings.text import count
from ..columns.table import Options, Table, listed
from ..failures import NoTableError
from ..series.unfolding import one_row
from ..series.words import holds_words
from .body import Body
from .dialect import DECLARED_SEPARATOR, SPACES, Dialect, is_content
from .joining import continuing, joined, without_other_periods
from .layout import find_body
from .lines import Lines
from .sections import Section, find_sections
from .word_tables import is_one_column, read_words

# A single row is read without a search for its layout if it has more characters than this.
_LONG_ROW = 10_000
# In a wider table, a block has too few rows for Arrow to gain anything.
_MAX_ARROW_COLUMNS = 1000


def text_table(lines: list[str] | Lines, options: Options, separator: str | None) -> Table:
    """Read a table of text. Its numbers show its layout, but a table of codes may have none."""
    if declared := DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator, lines[0] = declared[1], ""
    if options.sheet is None and (table := _long_row(lines, options)):
        return table
    if options.codes and is_one_column(lines):
        return read_words(lines, options)
    sections = find_sections(lines, options.missing)
    if options.sheet is not None:
        if str(options.sheet).strip() not in map(str, range(1, len(sections) + 1)):
            tables = count(len(sections), "table")
            raise InputError(f"--sheet takes the number of a table here. The file has {tables}.")
        sections = [sections[int(options.sheet) - 1]]
    if sections[1:]:
        return _chosen_tables(lines, sections, options, separator)
    try:
        body = _body(lines, sections[0], options, separator)
    except FormatError:
        if options.codes or len(options.columns) == 1:
            with suppress(InputError):
                table = read_words(lines, options)
                every = range(len(table.columns))
                if all(holds_words(table, j) for j in every):
                    return table
        raise
    return without_other_periods(_read(body, lines))


def _long_row(lines: list[str] | Lines, options: Options) -> Table | None:
    """Return a text whose only content is one long row as a table of one column."""
    rows = (i for i, line in enumerate(lines) if is_content(line))
    if (i := next(rows, None)) is None or len(lines[i]) < _LONG_ROW or next(rows, None):
        return None
    line = lines[i].strip()
    spaced = options.decimal == "," or (" " in line and ", " not in line)
    separator = next((mark for mark in "\t;|" + "," * (not spaced) if mark in line), SPACES)
    cells = Dialect(separator, options.missing).split(line.replace('"', "").removesuffix(separator))
    return one_row(Table(options, [], [], [], separator), cells, i + 1)


def _names_columns(section: Section, options: Options) -> bool:
    """Say whether columns were asked for by name, and a section's head has them."""
    names = [[name] for name in section.head.names] if section.head else []
    by_name = any(not str(key).strip().isdecimal() for key in options.columns)
    return by_name and Table(options, names, [], []).holds(options.columns)


def _body(
    lines: list[str] | Lines, section: Section, options: Options, separator: str | None
) -> Body:
    """Find the table in a section. Its head decides only if other text has hidden the table."""
    if not _names_columns(section, options):
        return find_body(lines, section.span, options, separator)
    with suppress(FormatError):
        body = find_body(lines, section.span, options, separator)
        if body.table.holds(options.columns):
            return body
    return find_body(lines, section.span, options, separator, section.head)


def _read(body: Body, lines: list[str] | Lines) -> Table:
    if not isinstance(lines, Lines) or body.width > _MAX_ARROW_COLUMNS:
        return body.read()
    from .arrow_body import read_large

    return read_large(body, lines)


def _chosen_tables(
    lines: list[str] | Lines, sections: list[Section], options: Options, separator: str | None
) -> Table:
    """Read the largest table that holds the columns, and join those that continue it."""
    bodies: dict[int, Body] = {}
    errors = []
    for k, section in enumerate(sections):
        try:
            bodies[k] = _body(lines, section, options, separator)
        except FormatError as error:
            if _names_columns(section, options):
                raise
            errors.append(error)
    if not bodies:
        raise errors[0]
    holders = [k for k, body in bodies.items() if body.table.holds(options.columns)]
    if not holders:
        names = dict.fromkeys(name for body in bodies.values() for name in body.table.names)
        wanted = listed(list(map(str, options.columns)))
        raise NoTableError(
            f"none of the {len(sections)} tables in the file has {wanted}. "
            f"Their columns are {listed(list(names))}."
        )
    by_name = options.columns and not any(str(key).strip().isdecimal() for key in options.columns)

    def size(k: int) -> int:
        body = bodies[k]  # without names, a long list of settings must not win
        return len(body.span) * (1 if by_name else len(body.dialect.typed(body.dialect.kinds)))

    main = bodies[max(holders, key=size)].table
    holders = [k for k in holders if by_name or bodies[k].table.names == main.names]
    settings = [k for k, body in bodies.items() if k not in holders and body.lists_settings]
    tables = continuing([_read(bodies[k], lines) for k in holders], main)
    table = joined(tables, main) if tables[1:] else main
    used = [k for k in holders if any(bodies[k].table is each for each in tables)]
    settings = [k for k in settings if k < used[0]]
    if settings:
        table.notes.append(f"Skipped {count(len(settings), 'table')} of settings above the data.")
    if others := sorted(set(range(len(sections))) - {*used, *settings}):
        places = [f"{k + 1} (line {head.line + 1})" for k in others if (head := sections[k].head)]
        table.alert(
            f"The file has {len(sections)} tables. Those that lack the column, or do not continue "
            f"table {used[0] + 1}, were left out: {listed(places, str)}. In a text file, "
            "--sheet reads a table by its number."
        )
    return table
