"""Times in the unit of the signal."""

from __future__ import annotations

from dataclasses import dataclass

from .timing import plural, with_unit


@dataclass(frozen=True)
class Clock:
    """The time from one sample to the next, and its unit, as far as they are known."""

    step: float | None = None
    unit: str | None = None

    @property
    def scale(self) -> float:
        """What a number of samples is multiplied by."""
        return self.step or 1.0

    @property
    def label(self) -> str:
        """The unit, for a heading or an axis."""
        if self.step is None:
            return "samples"
        return plural(self.unit) if self.unit else "time units"

    def number(self, samples: float, digits: int = 4) -> str:
        """Write a duration without its unit."""
        time = samples * self.scale
        return f"{time:,.0f}" if 10**digits <= time < 1e9 else f"{time:.{digits}g}"

    def text(self, samples: float, digits: int = 3) -> str:
        """Write a duration, such as "169 ms"."""
        number = self.number(samples, digits)
        return with_unit(number, self.unit) if self.unit else f"{number} {self.label}"
