"""The sentences of a result that other code has to recognise, which it does by their kind.

Notes, choices and warnings are plain text, whose wording may change at any time. A sentence that
matters to other code is a `Note`, which is text with a kind.
"""

from __future__ import annotations

from enum import StrEnum
from typing import Self


class NoteKind(StrEnum):
    """What a note is about. Saved files hold the values, so these never change."""

    ALTERNATION = "alternation"  # a negative eigenvalue
    CUT_SHORT = "cut_short"  # lines that a restart of the writer left incomplete
    DECIMAL_MARK = "decimal_mark"  # which mark a column has
    DIFFERENT_STEPS = "different_steps"  # trajectories that are not sampled alike
    MISSING_VALUES = "missing_values"  # which cells were taken as missing


class Note(str):
    """A sentence with a kind. It compares and prints as its text."""

    _kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind) -> Self:
        note = super().__new__(cls, text)
        note._kind = kind
        return note

    def __reduce__(self) -> tuple[type[Note], tuple[str, NoteKind]]:
        return Note, (str(self), self._kind)


def note_kind(sentence: str) -> NoteKind | None:
    """Return the kind of a note, and None for plain text."""
    return sentence._kind if isinstance(sentence, Note) else None
