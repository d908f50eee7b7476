"""A signal with its times and its provenance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..spaces.domains import Array


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """A signal with its column names and times, as `read_signal` returns it.

    It can be passed directly to `analyze` or `Trajectories`. Each parameter is also an attribute.

    Parameters
    ----------
    values : ndarray
        One entry per row, oldest first, of shape ``(n,)`` or ``(n, d)``. NaN marks a missing value.
    names : tuple of str
        The name of each column.
    times : ndarray or None
        The time of each row, as ``datetime64`` or as numbers, if the file has one.
    breaks : tuple of int
        The rows that do not follow their predecessor: after a gap in time, or first in a file.
    notes : tuple of str
        What was read and how, in plain words.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...]
    times: Array | None = None
    breaks: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def segments(self) -> list[NDArray[np.float64]]:
        """The values, cut at the breaks."""
        return np.split(self.values, self.breaks)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[np.generic]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return "\n".join([f"Signal of {len(self)} rows: {', '.join(self.names)}", *self.notes])
