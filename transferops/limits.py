"""Limits on size. Each is checked before anything is allocated."""

from __future__ import annotations

from .errors import LimitError

DICTIONARY_SIZE = 5_000
QUADRATURE_NODES = 12_000
UNPACKED_BYTES = 2**31
WALK_STATES = 2**31


def check(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse `count` of `what` if that is past `limit`."""
    if count > limit:
        raise LimitError(f"{count:,} {what} are past the limit of {limit:,}. {remedy}")


def check_dictionary(size: int) -> None:
    """Refuse a dictionary whose matrices would not fit."""
    check(size, DICTIONARY_SIZE, "dictionary functions", "Use a smaller dictionary.")


def check_nodes(count: int) -> None:
    """Refuse a quadrature whose kernel matrix would not fit."""
    check(count, QUADRATURE_NODES, "quadrature nodes", "Use fewer nodes, panels or blocks.")
