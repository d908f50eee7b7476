"""The labels of a result as a CSV file, which a spreadsheet opens safely."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable
from functools import cache
from typing import BinaryIO

import numpy as np

from ..presentation import Column, Result, presentation_of
from ..spaces.values import to_float


def write_labels(result: Result, file: BinaryIO) -> None:
    """Write the cluster of every sample, node or other item of a result."""
    labels, header = presentation_of(result).labels(), io.StringIO()
    csv.writer(header).writerow(map(_inert, labels.headings))
    text = header.getvalue().removesuffix("\r\n") + "\n"
    # Without a byte order mark, spreadsheets read other letters in the system's code page.
    is_ascii = text.isascii() and all(map(str.isascii, labels.words))
    file.write(text.encode("utf-8" if is_ascii else "utf-8-sig", "replace"))
    word = cache(text_cell)  # most words come many times
    for chunk in labels.chunks:
        lines = map(",".join, zip(*(_cells(column, word) for column in chunk)))
        file.write("\n".join([*lines, ""]).encode(errors="replace"))


def _cells(column: Column, word: Callable[[str], str]) -> list[str]:
    if isinstance(column, list):
        return list(map(word, column))
    if column.dtype.kind == "U":
        return list(map(word, column.tolist()))
    if column.dtype.kind == "M":
        cells = column.astype(str).tolist()
    else:
        cells = list(map(repr, column.tolist()))  # the shortest text that reads back exactly
    for i in np.flatnonzero(np.isnan(column)):
        cells[i] = ""
    return cells


def _inert(text: str) -> str:
    """Keep text from being run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" * risky + text


def text_cell(text: str) -> str:
    """Write the name of a code, a group or a node as a cell of a CSV file."""
    text = text if to_float(text) is not None else _inert(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text
