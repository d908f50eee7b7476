"""How a result gives its summary, its JSON, its labels and its report.

A subject describes its result in a `Presentation`, as plain data. This module renders the summary
from it, `io.labels` writes the labels, and `plot` draws the figures and builds the report.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

from numpy.typing import NDArray

from .tables import Table

# The sizes of figures, in inches, that fill half a row of a page or a whole one.
HALF, WIDE = (5.1, 3.9), (10.4, 3.1)


@dataclass(frozen=True)
class Sentences:
    """A title, and sentences that each get a line. If it is `wide`, it fills a row of a page."""

    title: str
    lines: Sequence[str]
    wide: bool = False

    def __str__(self) -> str:
        return "\n  ".join([self.title, *self.lines])

    def html(self) -> str:
        """Return the sentences as HTML, with all text escaped."""
        items = "".join(f"<li>{escape(line)}</li>" for line in self.lines)
        return f"<h3>{escape(self.title)}</h3><ul>{items}</ul>"


@dataclass(frozen=True)
class Plot:
    """A figure of the result, which ``plot.NAME(result, **options)`` draws."""

    name: str
    caption: str = ""
    size: tuple[float, float] = HALF
    options: Mapping[str, object] = field(default_factory=dict)


# A string is a remark on the page. A summary shows only the sentences and the tables.
Block = Sentences | Table | Plot | str


@dataclass(frozen=True)
class Cover:
    """What a report says of itself: its title, the main numbers, and what its labels hold."""

    title: str
    facts: Mapping[str, object]
    about_labels: str


@dataclass(frozen=True)
class Overview:
    """The rows of panels in the one figure of a whole result, and its size in inches."""

    rows: Sequence[Sequence[Plot]]
    size: tuple[float, float]


Column = NDArray[Any] | list[str]


@dataclass(frozen=True)
class Labels:
    """A table that may be too long for memory, and so comes in chunks of columns.

    `words` are all the texts in the columns, since they decide how a file begins.
    """

    headings: Sequence[str]
    chunks: Iterable[Sequence[Column]]
    words: Iterable[str]


class Presentation(ABC):
    """All that a result shows. Each part is computed only when it is asked for."""

    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @abstractmethod
    def finding(self) -> tuple[str, ...]:
        """Return the main result in a few sentences."""

    @abstractmethod
    def sections(self, for_page: bool) -> Mapping[str, Iterable[Block]]:
        """Return what follows the finding and the warnings, under the headings of the page.

        The summary shows the same in the same order, without the headings. What is too long or too
        slow for a summary is given only `for_page`.
        """

    @abstractmethod
    def document(self) -> dict[str, Any]:
        """Return the main results as values that JSON can hold."""

    @abstractmethod
    def labels(self) -> Labels:
        """Return the cluster of everything that was clustered."""

    @abstractmethod
    def cover(self) -> Cover:
        """Return what the report says of itself."""

    @abstractmethod
    def overview(self) -> Overview:
        """Return the panels of the overview."""


class Result:
    """A base class for results that have a summary, JSON, labels and a report."""

    def _presentation(self) -> Presentation:
        """Return what this result shows. A subclass defines this."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the main results as plain Python values, without those for each sample or node.

        Returns
        -------
        dict
            The document that the command prints with ``--json``. An infinite time is None.
        """
        return self._presentation().document()

    def __repr__(self) -> str:
        return "\n\n".join(map(str, _summary(self._presentation())))

    def _repr_html_(self) -> str:
        return "".join(part.html() for part in _summary(self._presentation()))


def presentation_of(result: Result) -> Presentation:
    """Return what a result shows."""
    return result._presentation()


def is_empty(block: Block) -> bool:
    """Say whether a block is a title with nothing under it, which is never shown."""
    return isinstance(block, Sentences) and not block.lines


def _summary(shown: Presentation) -> Iterator[Sentences | Table]:
    first = Sentences("Finding", shown.finding()), Sentences("Warnings", shown.warnings)
    for blocks in (first, *shown.sections(for_page=False).values()):
        for block in blocks:
            if isinstance(block, (Sentences, Table)) and not is_empty(block):
                yield block


def plain(sentences: Iterable[str]) -> list[str]:
    """Return sentences for JSON, without their kinds."""
    return list(map(str, sentences))
