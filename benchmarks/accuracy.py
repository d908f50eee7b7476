"""How right `analyze` is with no options. Run: python benchmarks/accuracy.py [STUDY ...]"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import transferops as to

STEPS = 20_000
TRIPLE, QUADRUPLE = to.examples.triple_peak(), to.examples.quadruple_peak()


def total_variation(learned, graphon):
    """The distance between the true and the learned p(x, .), averaged over x by pi."""
    x = (np.arange(1000) + 0.5) / 1000
    # The learned domain is [min, max]. A start beyond it gets the nearest row.
    starts = np.clip(x, learned.domain.a, learned.domain.b)
    rows = np.abs(learned(starts[:, None], x) - graphon.kernel(x[:, None], x)).mean(axis=1) / 2
    return np.average(rows, weights=graphon.kernel.invariant_density(x))


def examples(walks=20):
    """Cluster count, reversibility and total variation on the paper's examples."""
    for name, graphon, clusters in ("triple", TRIPLE, 3), ("quadruple", QUADRUPLE, 4):
        began = time.perf_counter()
        results = [to.analyze(graphon.kernel.walk(STEPS, rng=seed)) for seed in range(walks)]
        seconds = (time.perf_counter() - began) / walks
        wanted = (clusters, graphon.is_symmetric)
        right = sum((r.clustering.n_clusters, r.reversible) == wanted for r in results)
        distances = [total_variation(r.kernel, graphon) for r in results]
        print(
            f"{name} peak: {right} of {walks} right; total variation {np.mean(distances):.4f} "
            f"(worst {max(distances):.4f}); {seconds:.2f} s each"
        )
    right = 0
    for seed in range(walks):
        x, y = to.examples.lemon_slice(STEPS, rng=seed).T
        result = to.analyze(np.arctan2(y, x), domain=to.Circle(-np.pi, np.pi))
        right += result.clustering.n_clusters == 5
    print(f"lemon slice: {right} of {walks} right")


def nulls(walks=20):
    """Signals with no clusters."""
    from scipy.signal import lfilter

    for slope in 0, 0.5, 0.9, 0.99:
        noises = (np.random.default_rng(seed).standard_normal(STEPS) for seed in range(walks))
        results = [to.analyze(lfilter([1], [1, -slope], noise)) for noise in noises]
        one, reversible = np.sum([(r.clustering.n_clusters == 1, r.reversible) for r in results], 0)
        print(
            f"AR(1) of slope {slope}: one cluster in {one}, reversible in {reversible} of {walks}"
        )


def forecasts():
    """The mean log-density of the last quarter of each real signal, given the first three."""
    if "TRANSFEROPS_DATA" not in os.environ:
        return print("forecasts: skipped, since TRANSFEROPS_DATA is unset")
    folder = Path(os.environ["TRANSFEROPS_DATA"])
    for name, column, reverse in [
        ("eureka_merged.csv", "mean_temp_c", False),
        ("geyser.csv", "waiting", False),
        ("riboswitch_Mol3_8_Ext_14.txt", None, False),
        ("NGRIP_10yr.csv", "d18O", True),
    ]:
        x = to.read_signal(folder / name, column, reverse=reverse).values
        past, future = np.split(x, [len(x) * 3 // 4])
        result = to.analyze(past, domain=to.Interval(np.nanmin(x), np.nanmax(x)))
        valid = ~np.isnan(past[:-1] + past[1:])
        line = np.polyfit(past[:-1][valid], past[1:][valid], 1)
        variance = np.nanvar(past[1:] - np.polyval(line, past[:-1]))
        squares = np.nanmean((future[1:] - np.polyval(line, future[:-1])) ** 2)
        ar1 = -(squares / variance + np.log(2 * np.pi * variance)) / 2
        own = f"score {result.score(future):.3f}, kernel {result.kernel.log_likelihood(future):.3f}"
        print(f"{name}: {own}, AR(1) {ar1:.3f} nats")


def coverage(walks=200):
    """How often the 95% intervals hold the triple peak's true values."""
    exact = to.Koopman(TRIPLE).eig(3)
    truths = (
        exact.values[1:],
        exact.cluster().boundaries,
        np.diag(exact.cluster().transition_matrix),
    )
    hits, reversible = [], 0
    for seed in range(1000, 1000 + walks):
        result = to.analyze(TRIPLE.kernel.walk(STEPS, rng=seed))
        found, reversible = result.confidence_intervals(), reversible + result.reversible
        ends = found.values[1:3], found.boundaries, np.diagonal(found.transition_matrix).T
        # A wrong number of clusters or of boundaries counts as a miss.
        hits.append(
            np.concatenate(
                [
                    (e[:, 0] <= t) & (t <= e[:, 1]) if len(e) == len(t) else np.zeros(len(t), bool)
                    for e, t in zip(ends, truths)
                ]
            )
        )
    values, boundaries, stays = np.split(np.round(100 * np.mean(hits, axis=0), 1), [2, 4])
    print(
        f"coverage in per cent of {walks} walks: values 2 and 3 {values}, boundaries {boundaries}, "
        f"chances of staying {stays}; {reversible} taken as reversible"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", to.TransferOpsWarning)
    studies = {study.__name__: study for study in (examples, nulls, forecasts, coverage)}
    for name in sys.argv[1:] or studies:
        studies[name]()
