"""Forwards to the package `time`."""

from .time.units import TimeStep


class Clock(TimeStep):
    """A `TimeStep`."""

    @property
    def step(self) -> float | None:
        """The size."""
        return self.size
