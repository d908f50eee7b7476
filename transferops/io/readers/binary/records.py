"""The variables in nested objects and lists, as JSON and MATLAB's structures have them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .... import limits
from ....errors import FormatError
from ..columns.dates import is_date
from ..columns.table import Options, Table
from .variables import Variable, variable_table

_JSON = re.compile(r'(\{\s*["}]|\[\s*([\[{"\]]|null|NaN|[-+.\deE]+\s*(,|\]\s*$)))')
# Space, comment lines and the fences of Markdown may stand between values.
_PADDING = re.compile(r"(?:[\s\ufeff]+|(?://|#|```).*)*+")
# An object whose keys are times is a series. This many of its keys are checked.
_CHECKED_KEYS = 20


def is_json(start: str) -> bool:
    """Say whether a text that begins in this way is JSON or JSON Lines."""
    return bool(_JSON.match(start, _after_padding(start, 0)))


def _after_padding(text: str, at: int) -> int:
    return found.end() if (found := _PADDING.match(text, at)) else at


def json_table(text: str, options: Options) -> Table:
    """Return the table in one JSON value, or in several that follow each other."""
    values, decoder, at, alert = [], json.JSONDecoder(), 0, ""
    try:
        while (at := _after_padding(text, at)) < len(text):
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except json.JSONDecodeError as error:
        # A file of JSON Lines that is still being written stops in mid-line.
        if len(values) < 2 or "\n" in text[at:].rstrip():
            raise FormatError(
                f"line {error.lineno}: the JSON is damaged or cut short. {error.msg} at "
                f"character {error.colno}."
            ) from None
        alert = "The last record is cut short or damaged, and was dropped."
    except (RecursionError, ValueError):
        raise FormatError("the JSON is nested too deeply, or has a huge integer.") from None
    try:
        found = list(variables_in(values[0] if len(values) == 1 else values, ""))
    except RecursionError:
        raise FormatError("the JSON is nested too deeply to be a table.") from None
    table = variable_table(found, options)
    if alert:
        table.alert(alert)
    return table


def variables_in(value: Any, path: str) -> Iterator[Variable]:
    """Yield the arrays in a value, and a column for each field of its records."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        yield Variable.of(path, value)
    elif isinstance(value, dict):
        yield from _in_object(value, path)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim):
        yield from _in_list(list(value), path)


def _inside(path: str, key: object) -> str:
    return f"{path}/{key}" if path else str(key)


def _is_nested(value: object) -> bool:
    return isinstance(value, dict | list) or np.ndim(value) > 0  # type: ignore[arg-type]


def _in_object(value: dict[str, Any], path: str) -> Iterator[Variable]:
    keys = list(value)[:_CHECKED_KEYS]
    if len(keys) > 1 and all(re.fullmatch(r"-?[\d.]+", key) or is_date(key) for key in keys):
        # pandas and many services write a series as an object, with the times as its keys.
        rows = list(value.values())
        if not any(isinstance(row, list) for row in rows):
            if list(value) != list(map(str, range(len(value)))):
                yield Variable.of(_inside(path, "time"), _array(list(value)))
            yield from _in_list(rows, path)
            return
    names, rows = value.get("columns", value.get("column_names")), value.get("data")  # type: ignore[assignment]
    if isinstance(names, list) and isinstance(rows, list) and _widths(rows) == {len(names)}:
        yield from _named_columns(names, rows, path)
        value = {key: each for key, each in value.items() if each is not names and each is not rows}
    for key, each in value.items():
        yield from variables_in(each, _inside(path, key))


def _widths(rows: Sequence[Any]) -> set[int | None]:
    return {len(row) if isinstance(row, list) else None for row in rows}


def _named_columns(names: Sequence[Any], rows: Sequence[Any], path: str) -> Iterator[Variable]:
    limits.check_columns(len(names))
    for name, column in zip(names, zip(*rows)):
        yield from _in_list(list(column), _inside(path, name))


def _in_list(items: list[Any], path: str) -> Iterator[Variable]:
    kinds = set(map(type, items)) - {type(None)}
    if not any(issubclass(kind, dict | list | np.ndarray) for kind in kinds):
        yield Variable.of(path or "value", _array(items))
    elif len(items) == 1:
        yield from variables_in(items[0], path)
    elif kinds == {dict} and not _hold_series(items):
        keys = dict.fromkeys(key for record in items for key in record or ())
        limits.check_columns(len(keys))
        for key in keys:
            column = [record.get(key) if record else None for record in items]
            if not any(isinstance(cell, list | np.ndarray) for cell in column) or _is_matrix(
                column
            ):
                yield from _in_list(column, _inside(path, key))
    elif not _is_matrix(items):
        for k, item in enumerate(items, 1):
            yield from variables_in(item, _inside(path, f"item{k}"))
    elif {type(cell) for cell in items[0]} == {str} and not any(map(_is_value, items[0])):
        yield from _named_columns(items[0], items[1:], path)
    else:
        cells = _array([cell for row in items for cell in row])
        yield Variable.of(path or "value", cells.reshape(len(items), -1))


def _is_value(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.eE]*", cell)) or is_date(cell)


def _hold_series(records: Sequence[Any]) -> bool:
    """Say whether some objects are no rows, because the first holds a longer list than theirs."""
    lists = (each for each in (records[0] or {}).values() if isinstance(each, list | np.ndarray))
    return any(np.ndim(each[:0]) and len(each) > len(records) for each in lists if _is_nested(each))


def _is_matrix(rows: Sequence[Any]) -> bool:
    """Say whether all rows are lists of single values, of one length."""
    widths = _widths(rows)
    return (
        len(widths) == 1
        and widths.isdisjoint({None, 0})
        and not any(isinstance(cell, dict | list | np.ndarray) for row in rows for cell in row)
    )


def _array(cells: list[Any]) -> NDArray[Any]:
    """Return numbers as floats. If any cell is text, all are, and follow the rules for text."""
    if not any(isinstance(cell, str) for cell in cells):
        try:
            return np.array(cells, float)
        except (OverflowError, TypeError, ValueError):
            pass
    return np.array(["" if cell is None else str(cell) for cell in cells], object)
