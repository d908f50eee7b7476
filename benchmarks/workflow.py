"""The whole job beside deeptime's, in one run. Run: python benchmarks/workflow.py [ROW ...]

Ours is `analyze` with no options, and its summary. The peer is told the number of states. Each row
has a Markov signal and one with memory. A figure is the median of runs that alternate between the
two, after a warm-up on another signal.
"""

import argparse
import logging
import time
import warnings
from collections.abc import Callable

import numpy as np
import signals
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import BayesianMSM, MaximumLikelihoodMSM
from numpy.random import Generator

import transferops as to

MOST_COLUMNS = 3  # with more, the peer finds slow coordinates first
CENTRES, POINTS_FOR_CENTRES = 100, 20_000
LAGS, BAYESIAN_SAMPLES = (1, 2, 4, 8), 100
FLOOR = 2
REST = 0.2  # seconds in which the threads of the contestant before fall asleep


def ours(x: np.ndarray, states: int) -> to.Analysis:
    result = to.analyze(x)
    str(result)
    return result


def peer(x: np.ndarray, states: int) -> None:
    """TICA, k-means, Markov models at four lags, PCCA+, the Chapman-Kolmogorov test, error bars."""
    points = x.reshape(len(x), -1)
    if points.shape[1] > MOST_COLUMNS:
        points = TICA(lagtime=1, dim=states - 1).fit_fetch(points).transform(points)
    few = np.ascontiguousarray(points[:: -(-len(points) // POINTS_FOR_CENTRES)])
    path = KMeans(CENTRES, fixed_seed=1).fit_fetch(few).transform(points)

    def counts(lag: int, mode: str):
        return TransitionCountEstimator(lag, mode).fit_fetch(path).submodel_largest()

    models = [MaximumLikelihoodMSM().fit_fetch(counts(lag, "sliding")) for lag in LAGS]
    models[0].pcca(states)
    models[0].ck_test(models, states)
    BayesianMSM(BAYESIAN_SAMPLES).fit_fetch(counts(1, "effective"))


def peaks(length: int, rng: Generator) -> np.ndarray:
    return to.examples.triple_peak().kernel.walk(length - 1, rng=rng)


def noisy_levels(length: int, rng: Generator) -> np.ndarray:
    return signals.hidden_chain(3, 0.01, signals.levels(1.5), length)(rng).x


def wells(dt: float, noise: float = 0.0) -> Callable[[int, Generator], np.ndarray]:
    """A double well on each of two axes, under white noise."""

    def draw(length: int, rng: Generator) -> np.ndarray:
        x = np.column_stack([signals.diffuse(a, dt, length, rng)[0] for a in signals.EVEN_WELLS])
        return x + noise * rng.standard_normal(x.shape)

    return draw


def hidden_wells(noise: float) -> Callable[[int, Generator], np.ndarray]:
    return lambda length, rng: signals.hidden_wells(30, rng, noise).x[:length]


IN_A_PLANE = {"four wells": (wells(10.0), 4), "four wells under noise": (wells(1.0, 0.7), 4)}
# The title, the length, and for each signal how it is drawn and its number of states.
ROWS = {
    "line": (
        "20,000 on a line",
        20_000,
        {"triple peak": (peaks, 3), "three levels under noise": (noisy_levels, 3)},
    ),
    "plane": ("50,000 in 2 dimensions", 50_000, IN_A_PLANE),
    "million": ("a million in 2 dimensions", 1_000_000, IN_A_PLANE),
    "many": (
        "50,000 in 30 dimensions",
        50_000,
        {"four wells": (hidden_wells(0.0), 4), "four wells under noise": (hidden_wells(0.7), 4)},
    ),
}


def seconds(contestant: Callable, x: np.ndarray, states: int) -> tuple[float, object]:
    time.sleep(REST)
    began = time.perf_counter()
    answer = contestant(x, states)
    return time.perf_counter() - began, answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--runs", type=int, default=3, help="each has a seed of its own")
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}. Choose from {', '.join(ROWS)}.")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for contestant in ours, peer:
        contestant(wells(1.0, 0.7)(50_000, np.random.default_rng(0)), 4)

    print("| Samples | Signal | Found | transferops | deeptime | Ratio | Floor |")
    print("| --- " * 7 + "|")
    for title, length, cases in map(ROWS.get, arguments.rows or ROWS):
        for name, (draw, states) in cases.items():
            times, found = [], set()
            for seed in range(arguments.first_seed, arguments.first_seed + arguments.runs):
                x = draw(length, np.random.default_rng(seed))
                (us, result), (them, _) = (seconds(each, x, states) for each in (ours, peer))
                times.append((us, them))
                kind = "Markov" if result.is_markov else "memory"
                found.add(f"{result.clustering.n_clusters} states, {kind}")
            us, them = np.median(times, axis=0)
            cells = f"{us:.2f} s | {them:.2f} s | {them / us:.1f} | {FLOOR}"
            print(f"| {title} | {name} | {'; '.join(sorted(found))} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
