"""What a method says about a signal, in one form for transferops and its peers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from sklearn.metrics import adjusted_rand_score


@dataclass(frozen=True)
class Answer:
    """The states of a signal and its slowest timescale, in samples.

    A method that failed has no states and no labels, and `note` gives the reason.
    """

    states: int = 0
    labels: np.ndarray | None = None
    timescale: float = np.nan
    interval: tuple[float, float] = (np.nan, np.nan)
    is_markov: bool | None = None
    warnings: tuple[str, ...] = ()
    summary: str = ""
    note: str = ""
    seconds: float = np.nan

    @property
    def failed(self) -> bool:
        return self.labels is None

    @property
    def shares(self) -> np.ndarray:
        """The share of the labelled samples in each state, largest first."""
        counts = np.bincount(self.labels[self.labels >= 0], minlength=self.states)
        return np.sort(counts)[::-1] / counts.sum()

    def ari(self, truth: np.ndarray | None) -> float:
        """The adjusted Rand index of the labels, or NaN if there is nothing to compare."""
        return np.nan if truth is None or self.failed else adjusted_rand_score(truth, self.labels)

    def error(self, timescale: float) -> float:
        """The signed relative error of the timescale."""
        return self.timescale / timescale - 1


def attempt(method: Callable[..., Answer], *arguments, **options) -> Answer:
    """Run and time a method. An exception becomes a failed answer, so that the study goes on."""
    began = time.perf_counter()
    try:
        answer = method(*arguments, **options)
    except Exception as error:
        return Answer(note=" ".join(f"{type(error).__name__}: {error}".split()))
    return replace(answer, seconds=time.perf_counter() - began)
