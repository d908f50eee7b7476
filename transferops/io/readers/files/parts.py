"""The choice among the parts of a file: the sheets of a workbook, or the files of an archive."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ....errors import InputError, LimitError, UnavailableError
from ..columns.table import Table, listed
from ..failures import NoTableError

# A part with fewer rows than this is taken as a cover or as metadata, unless no part is longer.
MIN_ROWS = 5


def named_parts(titles: Sequence[str], key: str | int | None) -> list[str]:
    """Return the parts that have this title, with or without its folder, or this number."""
    wanted = str(key).strip().casefold()
    forms = {title: title.strip().casefold() for title in titles}
    found = [title for title in titles if wanted in (forms[title], forms[title].split("/")[-1])]
    return found or [title for k, title in enumerate(titles, 1) if str(k) == wanted]


def read_parts(titles: Sequence[str], read: Callable[[str], Table], kind: str) -> dict[str, Table]:
    """Return the tables that may hold the signal. The first has notes of the other parts."""
    tables: dict[str, Table] = {}
    errors: dict[str, InputError] = {}
    for title in titles:
        try:
            tables[title] = read(title)
        except InputError as error:
            errors[title] = type(error)(f"{kind} {title!r}: {error}") if titles[1:] else error
            if isinstance(error, (LimitError, UnavailableError)):
                raise errors[title] from None
    faults = [error for error in errors.values() if not isinstance(error, NoTableError)]
    holders = {t: table for t, table in tables.items() if table.holds(table.options.columns)}
    if not tables or (faults and not holders):
        raise next(iter(faults or errors.values()))
    tables = holders or tables
    least = min(MIN_ROWS, max(len(table.lines) for table in tables.values()))
    alike = [table.headers for table in tables.values() if len(table.lines) >= least]
    tables = {
        title: table
        for title, table in tables.items()
        if len(table.lines) >= least or (any(table.headers) and table.headers in alike)
    }
    first = next(iter(tables.values()))
    if others := [title for title in titles if title not in tables]:
        first.notes.insert(0, f"Other {kind}s are not used: {listed(others)}.")
    for fault in faults:
        first.alert(f"Could not read the {fault}")
    return tables
