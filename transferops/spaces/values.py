"""The values that users give: which are missing, which are distinct, and their numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

# What stands for a missing value among codes: these types, NaN, and the text that they print as.
_ABSENT_TYPES = ("NoneType", "NAType", "NaTType")
_ABSENT_TEXT = ("", "nan", "NaN", "NA", "<NA>", "N/A", "n/a", "#N/A")


def is_absent(value: object) -> bool:
    """Say whether a single value stands for a missing one."""
    if isinstance(value, str):
        return value.strip() in _ABSENT_TEXT
    if isinstance(value, (float, np.floating)):
        return math.isnan(value)
    return type(value).__name__ in _ABSENT_TYPES


def to_float(value: Any) -> float | None:
    """Return the number that a value is or spells, or None."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def distinct_values(x: Any) -> tuple[list[Any], NDArray[np.intp]]:
    """Return the distinct values in an array, and for each entry the index of its value.

    Those of a list are in the order in which they first appear.
    """
    if isinstance(x, np.ma.MaskedArray):
        x = np.where(np.ma.getmaskarray(x), np.array(None), x.data.astype(object))
    elif hasattr(x, "isna"):
        x = x.astype(object)  # pandas would turn integers into floats if one is missing
    values = np.asarray(x, dtype=object if isinstance(x, (list, tuple)) else None)
    if values.dtype.kind != "O":
        values = values.astype(str) if values.dtype.kind == "S" else values
        distinct, inverse = np.unique(values, return_inverse=True)
        return distinct.tolist(), inverse.reshape(values.shape)
    places: dict[object, int] = {}
    try:
        index = [places.setdefault(value, len(places)) for value in values.ravel().tolist()]
    except TypeError:
        raise InputError("The values have a ragged shape: their rows differ in length.") from None
    return list(places), np.array(index, np.intp).reshape(values.shape)


def as_floats(x: Any) -> NDArray[np.float64]:
    """Convert to floats, with NaN for masked values, None and the NA of pandas."""
    if isinstance(x, np.ma.MaskedArray):
        return np.ma.filled(x.astype(float), np.nan)
    try:
        return np.asarray(x, dtype=float)
    except TypeError:
        values = np.asarray(x, dtype=object)
        listed = [np.nan if type(v).__name__ in _ABSENT_TYPES else float(v) for v in values.ravel()]
        return np.reshape(listed, values.shape)
