"""From cells to numbers: decimal marks, placeholders and sentinels."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transferops.errors import FormatError
from transferops.io.table import Table, count, quote

# "M" and "NA" keep their case, since "m" is a unit and "Na" an element.
_PLACEHOLDER = re.compile(
    r"|M|MM|NA|na|ND|[-‐–—−.?*/#_:…×]+|\\N|(?i:[-+]?nan(\(ind\))?|nat|n/a|n\.[ad]\.?|n/d|null|none"
    r"|nil|missing|no ?data|<na>|#(n/a.*|nv|na|div/0!|(value|ref|num|null|wert|zahl)!|name\?))"
)
_UNIT = r"(?:[$€£¥₹₩%‰]|°[CF]?|℃)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?)\s*{_UNIT}?\s*(?P<inner>-?)"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d{1,3}(?:,\d\d)*(?:,\d{3})+(?:\.\d*)?"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD](?P<power>[-+]?\d+))?"
    rf"(?P<after>-?)\s*{_UNIT}?(?(open)\))\s*(?P<flag>[*#†]*)"
)
_DASHES = str.maketrans("−–‐", "---")
# A mark is surely decimal unless it could also group thousands, as in 1,234.
_SURELY_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:\d\d?|\d{{4,}})(?![\d.,])"
        rf"|(?:(?<![\d.,])0|\d{{4}}|[{other} '’]\d{{3}})[{mark}]\d"
        rf"|[{mark}]\d+[eE]|\d[{other}]\d{{3}}[{other}]\d"
    )
    for mark, other in (".,", ",.")
}
_MISPLACED_GROUP = re.compile(r"\.\d*,|,(?:(?<=\d{4},)|(?<=\b0,))")
_SENTINELS = [-999, -999.9, -999.99, -999.999, -999.25, -9999, -9999.9, -9999.99, -99999, -999999]
_SENTINELS += [-32768, 1e20, -1e20, 1e30, -1e30, 1e36, -1e34, 9.96921e36, -9.96921e36]
# These are also plausible measurements, so they must lie far from the rest.
_SUSPECTS = [-9.99, -99, -99.9, -99.99, 99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999]


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_DASHES)


def is_missing(cell: str, missing: Collection[str] = ()) -> bool:
    """Say whether a cell stands for no value. `missing` holds more spellings, in lower case."""
    return bool(_PLACEHOLDER.fullmatch(cell)) or cell.casefold() in missing


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, under either decimal mark."""
    return bool(_NUMBER.fullmatch(_plain(cell))) or cell.lstrip("+-").lower() in ("inf", "infinity")


def to_numbers(
    table: Table, j: int, decimal: str | None, missing: Collection[str], notes: list[str]
) -> NDArray[np.float64]:
    """Convert column `j`, with NaN for placeholders. Any other text is an error."""
    text, name = table.columns[j], table.name(j)
    if not isinstance(text, str):
        if text.dtype.kind not in "biuf":
            raise FormatError(f"{name!r} holds {text.dtype}, not real numbers.")
        return np.array(text, dtype=np.float64)
    mark = decimal or _decimal_mark(table, j, notes)
    # Most cells can be put in a form for float(), all at once. It must not take 1_000.
    plain = text.replace("_", "?")
    if mark == ",":
        plain = plain.translate(str.maketrans(",.", ".,"))
    if "," in plain and not _MISPLACED_GROUP.search(plain):
        plain = re.sub(r",(?<=\d,)(?=\d{3}(?!\d))", "", plain)
    spelled = plain.split("\n")
    with suppress(ValueError):
        return np.fromiter(map(float, spelled), np.float64, len(spelled))

    values: list[float] = []
    placeholders: Counter[str] = Counter()
    flagged = 0
    for cell, plain in zip(table.cells(j), spelled):
        try:
            values.append(float(plain))
        except ValueError:
            if cell in placeholders or is_missing(cell, missing):
                placeholders[cell] += 1
                values.append(math.nan)
            elif (value := _decorated(cell, mark)) is not None:
                flagged += cell[-1] in "*#†"
                values.append(value)
            else:
                remedy = (
                    f"with {mark!r} as the decimal mark. Set the mark with --decimal."
                    if is_number(cell)
                    else f"in {name!r}. If it means no value, pass --missing {quote(cell)}."
                )
                line = table.lines[len(values)]
                raise FormatError(f"line {line}: {quote(cell)} is not a number {remedy}") from None
    if words := [f"{quote(cell)} ({n})" for cell, n in placeholders.most_common(6) if cell]:
        notes.append(f"Taken as missing in {name}: {', '.join(words)}.")
    if flagged:
        notes.append(f"Kept {count(flagged, 'value')} of {name} with a footnote mark.")
    if "%" in text:
        notes.append(f"{name} is in per cent.")
    return np.array(values)


def _decorated(cell: str, mark: str) -> float | None:
    match = _NUMBER.fullmatch(_plain(cell))
    if not match:
        return None
    group = "," if mark == "." else "."
    whole, _, fraction = match["digits"].partition(mark)
    grouped = whole[-4:-3] == group and whole[0] != "0" and whole.index(group) <= 3
    if not (fraction or "0").isdecimal() or (group in whole and not grouped):
        return None
    whole = whole.replace(group, "").replace(" ", "").replace("'", "").replace("’", "")
    value = float(f"{whole}.{fraction}e{match['power'] or 0}")
    negative = match["open"] or match["sign"] == "-" or match["inner"] or match["after"]
    return -value if negative else value


def _decimal_mark(table: Table, j: int, notes: list[str]) -> str:
    text, name = str(table.columns[j]), table.name(j)
    commas = "," in text
    if not commas and (table.separator not in (";", "\t") or "." not in text):
        return "."
    others = "\n".join(cell for sample in table.samples for cell in sample if is_number(cell))
    for evidence in (text[: text.find("\n", 20_000) + 1], text, others):
        if marks := [m for m in ".," if _SURELY_DECIMAL[m].search(evidence)]:
            break
    if marks == [","]:
        notes.append(f"The decimal mark in {name} is the comma.")
        return ","
    if not commas or marks == ["."]:
        return "."
    if not marks and table.separator == ",":
        notes.append(f"Commas in {name} were taken to group thousands; if not, pass --decimal ','.")
        return "."
    row, cell = next((i, cell) for i, cell in enumerate(table.cells(j)) if "," in cell)
    if not is_number(cell):
        return "."
    raise FormatError(
        f"line {table.lines[row]}: the comma in {quote(cell)} may be a decimal mark or group "
        "thousands. Pass --decimal ',' or --decimal '.'."
    )


def sentinels(values: NDArray[Any], missing: Collection[str], notes: list[str]) -> list[float]:
    """Return the numbers among `values` that stand for no value."""
    stated = [_decorated(w, ".") for w in missing] + [
        _decorated(w, ",") for w in missing if "," in w
    ]
    distinct = np.unique(values[~np.isnan(values)])

    def among(codes: list[Any]) -> NDArray[np.bool_]:
        exact = np.array([code for code in codes if code is not None], dtype=float)
        with np.errstate(over="ignore"):
            # Binary files often hold the code rounded to single precision.
            return np.isin(distinct, np.r_[exact, exact.astype(np.float32)])

    sure = among(stated) | np.isinf(distinct)
    likely, suspect = among(_SENTINELS) & ~sure, among(_SUSPECTS) & ~sure
    rest = distinct[~(sure | likely | suspect)]
    found = distinct[sure].tolist()
    for code in distinct[likely].tolist():
        # A signal that wanders through -999 keeps it.
        if not len(rest) or np.abs(rest - code).min() > 0.1 * abs(code):
            found.append(code)
        elif code < rest[0]:
            notes.append(f"{code:g} was kept as a value; if it is none, pass --missing={code:g}.")
    for code in distinct[suspect].tolist() if len(rest) > 2 else []:
        outside = max(rest[0] - code, code - rest[-1])
        if outside > max((0.5 if code < 0 else 2) * (rest[-1] - rest[0]), 0.3 * abs(code)) or (
            code >= 999 and outside > 0.5 * code
        ):
            found.append(code)
        elif outside > 0 and np.count_nonzero(values == code) > 1:
            notes.append(f"{code:g} was kept as a value; if it is none, pass --missing={code:g}.")
    return found


def blank_sentinels(
    values: NDArray[np.float64], name: str, missing: Collection[str], notes: list[str]
) -> None:
    """Put NaN in place of sentinels and infinities."""
    for code in sentinels(values, missing, notes):
        rows = values == code
        values[rows] = np.nan
        notes.append(f"Taken as missing in {name}: {code:g} ({rows.sum()}).")
