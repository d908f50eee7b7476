"""Signals of text or of categories, whose values are the numbers of their names."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array, Categories, Domain, codes_of
from ..spaces.values import distinct_values, is_absent, to_float
from .signal import Signal, names_of

# Text with more distinct numbers than this, and fewer words, is damaged numbers and not codes.
_MAX_NUMBERED_CODES = 20
# The categorical types of pandas and polars, and those of them that put their names in an order.
_CATEGORICAL = ("CategoricalDtype", "Enum", "Categorical")
_ORDERED = ("CategoricalDtype", "Enum")


def may_hold_codes(x: Any) -> bool:
    """Say quickly whether the type of `x` allows for text or categories."""
    if isinstance(x, (list, tuple)):
        return isinstance(next((value for value in x if not is_absent(value)), None), str)
    if hasattr(x, "__dask_graph__") or not hasattr(x, "shape"):
        return False
    if len(x.shape) not in (1, 2) or tuple(x.shape[1:]) not in ((), (1,)):
        return False
    dtype = _column(x).dtype
    if hasattr(dtype, "kind"):
        return dtype.kind in "OSUT"
    return type(dtype).__name__ in ("String", "Categorical", "Enum")  # the types of polars


def as_codes(trajectories: Sequence[Any]) -> list[Any]:
    """Replace the trajectories that hold codes by signals, and leave the others as they are."""
    chosen = [i for i, x in enumerate(trajectories) if may_hold_codes(x)]
    columns = [_column(trajectories[i]) for i in chosen]
    found = [distinct_values(column) for column in columns]
    declared = any(_type_name(x) in _CATEGORICAL for x in columns)
    values = {value for distinct, _ in found for value in distinct if not is_absent(value)}
    result = list(trajectories)
    if declared or _are_codes(values, all(map(_is_object_array, columns))):
        for i, column, (distinct, index) in zip(chosen, columns, found):
            order = (
                list(map(str, column.dtype.categories)) if _type_name(column) in _ORDERED else []
            )
            result[i] = coded(distinct, index, names_of(trajectories[i], 1), order)
    return result


def _type_name(column: object) -> str:
    return type(getattr(column, "dtype", None)).__name__


def _column(x: Any) -> Any:
    if len(getattr(x, "shape", ())) != 2:
        return x
    return x.iloc[:, 0] if hasattr(x, "iloc") else x[:, 0]


def _is_object_array(x: Any) -> bool:
    return not isinstance(x, (list, tuple)) and np.asarray(x[:1]).dtype.kind == "O"


def _are_codes(values: Collection[object], numbers_stay: bool) -> bool:
    """Tell codes from numbers that were written as text, of which some may be damaged."""
    if not values or not all(isinstance(value, str) for value in values):
        return False
    numbers = [number for number in map(to_float, values) if number is not None]
    whole = all(number.is_integer() for number in numbers)
    if len(numbers) == len(values):
        return whole and not numbers_stay
    return 2 * len(numbers) <= len(values) or (whole and len(numbers) <= _MAX_NUMBERED_CODES)


def coded(
    distinct: Sequence[object], index: Array, names: tuple[str, ...], order: Sequence[str] = ()
) -> Signal:
    """Return the signal ``distinct[index]``. Its categories are in this order, or else sorted."""
    words = [str(value) for value in distinct]
    categories = tuple(order) or _sorted(w for w, v in zip(words, distinct) if not is_absent(v))
    blank = sorted(
        repr(value)
        for value in distinct
        if isinstance(value, str) and value.strip() and value not in order and is_absent(value)
    )
    notes = (f"Taken as missing in {names[0]}: {', '.join(blank)}.",) if blank else ()
    return Signal(_numbers(words, categories)[index], names, notes=notes, categories=categories)


def _sorted(names: Iterable[str]) -> tuple[str, ...]:
    """Sort names, of which those that are numbers come first and by their value."""
    keys = {name: to_float(name) for name in names}
    return tuple(sorted(keys, key=lambda name: (keys[name] is None, keys[name] or 0, name)))


def _numbers(words: Sequence[str], categories: Sequence[str]) -> Array:
    places = {name: float(k) for k, name in enumerate(categories)}
    return np.array([places.get(word, np.nan) for word in words])


def _recoded(signal: Signal, numbers: Array, categories: tuple[str, ...] | None) -> Signal:
    """Replace each code k by ``numbers[k]``."""
    codes = np.nan_to_num(signal.values, nan=-1).astype(np.intp)
    return replace(signal, values=np.append(numbers, np.nan)[codes], categories=categories)


def share_categories(signals: Sequence[Signal]) -> list[Signal]:
    """Give signals the same categories, namely those that occur in any of them."""
    orders = {signal.categories for signal in signals if signal.categories}
    if not orders:
        return list(signals)
    occurring: set[str] = set()
    for signal in signals:
        codes = np.unique(signal.values[~np.isnan(signal.values)]).astype(int)
        if len(codes) and not signal.categories:
            raise InputError(
                "Some trajectories hold codes and others hold numbers. Give all the same type."
            )
        occurring.update((signal.categories or ())[code] for code in codes)
    longest = max(sorted(orders), key=len)
    order = longest if occurring <= set(longest) else _sorted(occurring)
    names = tuple(name for name in order if name in occurring)
    return [
        s if s.categories == names else _recoded(s, _numbers(s.categories or (), names), names)
        for s in signals
    ]


def on_domain(signal: Signal, domain: Domain | None) -> Signal:
    """Return a signal whose values are points of a domain, if either has categories."""
    own = signal.categories
    if isinstance(domain, Categories) and own != domain.names:
        if not own:
            return replace(signal, values=codes_of(domain, signal.values), categories=domain.names)
        return _recoded(signal, codes_of(domain, own), domain.names)
    if not own or domain is None or isinstance(domain, Categories):
        return signal
    if None in (numbers := list(map(to_float, own))):
        raise InputError(
            f"The signal is text, such as {own[numbers.index(None)]!r}, but {domain!r} holds "
            "numbers. Pass numbers, or give no domain for a signal of codes."
        )
    return _recoded(signal, np.array(numbers), None)


def domain_of_codes(signals: Sequence[Signal]) -> Categories | None:
    """Return the domain of signals that share their categories, or None if they have none."""
    if not signals or not (names := signals[0].categories):
        return None
    if len(names) == 1:
        raise InputError(
            f"The signal is constant, always {names[0]!r}, so it has no dynamics. "
            "Pass a signal that varies."
        )
    if sum(np.count_nonzero(~np.isnan(signal.values)) for signal in signals) <= len(names):
        raise InputError(
            "The signal is text in which no value occurs twice, so it is not a series of codes. "
            "To read files, use read_signal."
        )
    return Categories(names)
