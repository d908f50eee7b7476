"""Forwards to the package `time`."""

from typing import Any

from .time import units
from .time.axis import TimeAxis, as_times
from .time.units import StepLike, plural

__all__ = ["StepLike", "as_times", "parse_step", "plural", "without_durations"]


def parse_step(dt: StepLike) -> tuple[float, str | None]:
    """Return the size and the unit of a `TimeStep`."""
    step = units.parse_step(dt)
    return step.scale, step.unit


def without_durations(times: Any, unit: str | None) -> tuple[Any, str | None]:
    """Return the times and the unit of a `TimeAxis`."""
    axis = TimeAxis.of(times, unit)
    return axis.times, axis.unit
