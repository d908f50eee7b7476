"""Small tables that can be shown as text or as HTML."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape


def cell(value: object, digits: int = 6) -> str:
    """Format a number to `digits` significant digits, and anything else with `str`."""
    if isinstance(value, complex):
        imaginary = f"{value.imag:+.{digits}g}i" if value.imag else ""
        return f"{value.real:.{digits}g}{imaginary}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def enumerated(items: Iterable[object]) -> str:
    """Write items as in a sentence: "a, b and c"."""
    *first, last = [*map(str, items)] or [""]
    return f"{', '.join(first)} and {last}" if first else last


@dataclass(frozen=True)
class Table:
    """A title, and rows under headings. If it is `wide`, it fills a row of a page."""

    title: str
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    wide: bool = False

    def __str__(self) -> str:
        lines = [list(map(cell, row)) for row in (self.headings, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*lines)]
        body = ["  " + "  ".join(map(str.rjust, line, widths)) for line in lines]
        return "\n".join([self.title, *body])

    def html(self) -> str:
        """Return the table as HTML, with all text escaped."""

        def row(tag: str, values: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell(v))}</{tag}>" for v in values) + "</tr>"

        head, body = row("th", self.headings), "".join(row("td", each) for each in self.rows)
        caption = f"<caption>{escape(self.title)}</caption>"
        return f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"


class Tabular:
    """A base class for results that are displayed as a table."""

    def _table(self) -> Table:
        """Return the table that displays this result. A subclass defines this."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()


def counted(count: int, noun: str) -> str:
    """Write a number with its noun, as in "1 edge" or "1,200 edges"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table_of(result: Tabular) -> Table:
    """Return the table that displays a result."""
    return result._table()
