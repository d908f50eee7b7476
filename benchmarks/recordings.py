"""Published signals in the folder TRANSFEROPS_DATA, and what is known of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from answers import Answer

import transferops as to

DEGREES = to.Circle(-180, 180)


@dataclass(frozen=True)
class Recording:
    """A file, how to analyse it, and the floor that the answer must meet.

    Attributes
    ----------
    file, column, group, reverse
        As for `read_signal`.
    states : int
        The published number of states, which the peers are told.
    floor, meets_floor
        The floor in words, and as a test of an answer and its adjusted Rand index. The test gives
        None if it does not apply to the method.
    truth : str or int, optional
        The column of the true or published labels.
    options : dict
        For `analyze`.
    codes, angles : bool
        Whether the values are codes in no order, or angles in degrees. Only the peers are told.
    """

    file: str
    column: str | int | list[int] | None
    states: int
    floor: str
    meets_floor: Callable[[Answer, float], bool | None]
    group: str | None = None
    reverse: bool = False
    truth: str | int | None = None
    options: dict[str, object] = field(default_factory=dict)
    codes: bool = False
    angles: bool = False

    def signal(self, folder: Path) -> to.Signal:
        return to.read_signal(
            folder / self.file, self.column, reverse=self.reverse, group=self.group
        )

    def labels(self, folder: Path) -> np.ndarray | None:
        if self.truth is None:
            return None
        return to.read_signal(folder / self.file, self.truth).values.astype(int)

    def trajectories(self, folder: Path) -> list[np.ndarray]:
        """The signal for the peers: one array for each trace, and angles as cosines and sines.

        Missing values are dropped. That shortens timescales by their share, at most 1.3%, whereas
        cutting the traces at each of them would leave no room for long lags.
        """
        path = folder / self.file
        if self.group:
            traces = [x.to_numpy() for _, x in pd.read_csv(path).groupby(self.group)[self.column]]
        else:
            traces = [to.read_signal(path, self.column, reverse=self.reverse).values]
        if self.angles:
            traces = [np.hstack([np.cos(x), np.sin(x)]) for x in map(np.radians, traces)]
        return [pd.DataFrame(x).dropna().to_numpy() for x in traces]


def reports_alternation(answer: Answer, ari: float) -> bool | None:
    """Whether the summary names an alternation. The peers write no summary."""
    return "alternat" in answer.summary.lower() if answer.summary else None


RECORDINGS = {
    "fret_measured": Recording(
        "fret_measured_1ms.csv",
        "efficiency",
        states=2,
        floor="2 states, within 20% of 169",
        meets_floor=lambda answer, ari: answer.states == 2 and abs(answer.error(169)) <= 0.2,
        group="trace",
    ),
    "fret_simulated": Recording(
        "fret_simulated.csv",
        "efficiency",
        states=2,
        floor="2 states, within 10% of 13.5",
        meets_floor=lambda answer, ari: answer.states == 2 and abs(answer.error(13.5)) <= 0.1,
        group="trace",
    ),
    "ala2": Recording(
        "ala2_rama.xvg",
        [1, 2],
        states=2,
        floor="2 states",
        meets_floor=lambda answer, ari: answer.states == 2,
        options={"domain": to.Box(DEGREES, DEGREES)},
        angles=True,
    ),
    "ngrip": Recording(
        "NGRIP_10yr.csv",
        "d18O",
        states=2,
        floor="given 2 states, neither under 30%",
        meets_floor=lambda answer, ari: answer.states == 2 and answer.shares.min() >= 0.3,
        reverse=True,
        options={"clusters": 2},
    ),
    "riboswitch": Recording(
        "riboswitch_Mol3_8_Ext_14.txt",
        None,
        states=5,
        floor="several states, over 100",
        meets_floor=lambda answer, ari: answer.states > 1 and answer.timescale > 100,
    ),
    "hp35": Recording(
        "hp35_states.csv",
        "microstate",
        states=12,
        floor="several states, over 500",
        meets_floor=lambda answer, ari: answer.states > 1 and answer.timescale > 500,
        truth="macrostate",
        codes=True,
    ),
    "ion_channels": Recording(
        "ion_channels_3.csv",
        2,
        states=4,
        floor="4 states, ARI 0.93",
        meets_floor=lambda answer, ari: answer.states == 4 and ari >= 0.93,
        truth=3,
    ),
    "geyser": Recording(
        "geyser.csv",
        "waiting",
        states=2,
        floor="the alternation is reported",
        meets_floor=reports_alternation,
    ),
}
