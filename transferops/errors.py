"""Errors, warnings, and the checks of arguments that raise them."""

from __future__ import annotations

import numbers
import os
import sys
import warnings

import numpy as np


class TransferOpsError(Exception):
    """The base class of every error that this library raises."""


class InputError(TransferOpsError, ValueError):
    """Data or an argument that cannot be used. The message names the cause and the remedy."""


class SpaceError(InputError):
    """Operators or functions were combined across spaces that do not match."""


class LimitError(InputError):
    """A request exceeds one of the stated limits on size."""


class FormatError(InputError):
    """A file is ambiguous, damaged, of an unknown format or from a newer release."""


class UnavailableError(InputError):
    """The requested quantity cannot be computed from this process or result."""


class TransferOpsWarning(UserWarning):
    """A result was returned, but something was truncated, was guessed or did not converge."""


def warn(message: str) -> None:
    """Issue a `TransferOpsWarning` that points at the first calling line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(package) or frame.f_code.co_name == "__get__"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TransferOpsWarning, stacklevel=level)


def whole_number(value: object, name: str, least: int = 1) -> int:
    """Return `value` as an int, or raise `InputError` unless it is an integer >= `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_generator(rng: int | np.random.Generator | None) -> np.random.Generator:
    """Accept a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None
