"""The recordings behind whatever a user passes as a signal, for every layer that takes one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..spaces.domains import Domain
from .codes import domain_of_codes
from .inputs import SignalLike, as_recordings, as_signal
from .pairs import Recording
from .signal import Signal, join, with_time_step


class PairedSamples:
    """Samples that bring their own lag. This is how the layers below `Trajectories` know them."""

    def _recordings(self) -> tuple[list[Recording], int]:
        raise NotImplementedError


def recordings_of(samples: PairedSamples) -> tuple[list[Recording], int]:
    """Return the recordings and the lag."""
    return samples._recordings()


def _signals_in(x: object) -> list[Signal]:
    """Return the signals in a result of `as_signal`."""
    if isinstance(x, Signal):
        return [x]
    return x if isinstance(x, list) and x and isinstance(x[0], Signal) else []


def _joined(signals: list[Signal]) -> Signal | None:
    """Return one signal for a list of them, unless that would only load memory maps."""
    mapped = any(isinstance(signal.values, np.memmap) for signal in signals)
    if not signals or (mapped and all(signal.rows is None for signal in signals)):
        return None
    titles = [str(k) for k in range(len(signals))]
    return join(list(map(with_time_step, signals)), titles, "trajectories")


def read_input(
    x: SignalLike, weights: ArrayLike | None, lag: int, domain: Domain | None
) -> tuple[list[Recording], list[int], Signal | None, Domain | None]:
    """Return the recordings, the lengths of a list, the times and names, and any categories."""
    x = as_signal(x, domain)
    domain = domain or domain_of_codes(_signals_in(x))
    recordings, lengths = as_recordings(x, weights, lag, domain)
    signal = with_time_step(x) if isinstance(x, Signal) else _joined(_signals_in(x))
    return recordings, lengths, signal, domain
