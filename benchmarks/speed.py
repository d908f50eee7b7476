"""Us beside deeptime, in one run. Run: python benchmarks/speed.py [STUDY ...]

Every figure counts from the raw array to the decomposition, after a warm-up, and is the median of
runs that alternate between the contestants.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from deeptime.decomposition import VAMP
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MarkovStateModel
from scipy.interpolate import BSpline

import transferops as to

GRAPHON = to.examples.triple_peak()
MILLION, LONG = 1_000_000, 10_000_000


@cache
def signal():
    return GRAPHON.kernel.walk(LONG, rng=0)


def race(*contestants, runs=5):
    """Return each one's median seconds, and its answer."""
    answers, seconds = [run() for run in contestants], []
    for _ in range(runs):
        seconds.append([])
        for run in contestants:
            time.sleep(0.2)  # lets the threads of the one before fall asleep
            began = time.perf_counter()
            run()
            seconds[-1].append(time.perf_counter() - began)
    return np.median(seconds, axis=0), answers


def row(work, ours, theirs, floor, note=""):
    print(f"| {work} | {ours:.3g} s | {theirs:.3g} s | {theirs / ours:.3g} | {floor} | {note} |")


def gaussians(x, n, bandwidth, ends):
    centers = np.linspace(*ends, n)
    return np.exp((x[:, None] - centers) ** 2 * (-0.5 / (bandwidth * np.ptp(ends)) ** 2))


def ours(x, basis):
    return to.Reweighted(to.Trajectories(x)).galerkin(basis).svd(4).values


def deeptime_vamp(x, n, bandwidth):
    features = gaussians(x, n, bandwidth, (x.min(), x.max()))
    return VAMP(lagtime=1, dim=3, epsilon=1e-12).fit(features).fetch_model().singular_values


def chunked_numpy(x, n, bandwidth):
    """Direct evaluation, as a careful user would write it."""
    ends, (xx, xy, yy) = (x.min(), x.max()), np.zeros((3, n, n))
    for start in range(0, len(x) - 1, 4096):
        values = gaussians(x[start : start + 4097], n, bandwidth, ends)
        before, after = values[:-1], values[1:]
        xx, xy, yy = xx + before.T @ before, xy + before.T @ after, yy + after.T @ after
    left, right = (np.linalg.inv(np.linalg.cholesky(gram)) for gram in (xx, yy))
    return np.linalg.svd(left @ xy @ right.T, compute_uv=False)[:4]


def gaussians_20():
    x, basis = signal(), to.Gaussians(20, 0.05)
    (us, peer, plain, reading), answers = race(
        lambda: ours(x, basis),
        lambda: deeptime_vamp(x, 20, 0.05),
        lambda: chunked_numpy(x, 20, 0.05),
        x.sum,
    )
    error = np.abs(answers[0] - answers[2]).max()
    note = (
        f"chunked NumPy {plain:.3g} s; reading the array {reading:.2g} s; values off by {error:.0e}"
    )
    row("10 million samples, 20 Gaussians", us, peer, 60, note)

    part, basis = x[:20_000], to.Gaussians(20, 0.05)
    seconds, _ = race(lambda: ours(part, basis), lambda: deeptime_vamp(part, 20, 0.05), runs=21)
    row("20,000 samples, 20 Gaussians", *seconds, 1)


def gaussians_100():
    x = signal()
    part, basis = x[: LONG // 20], to.Gaussians(100, 0.01)
    (us, peer), answers = race(lambda: ours(x, basis), lambda: deeptime_vamp(part, 100, 0.01))
    began = time.perf_counter()
    error = np.abs(answers[0] - chunked_numpy(x, 100, 0.01)).max()
    note = f"deeptime on a twentieth, times 20; chunked NumPy {time.perf_counter() - began:.3g} s"
    row(
        "10 million samples, 100 Gaussians",
        us,
        20 * peer,
        100,
        f"{note}; values off by {error:.0e}",
    )


def products():
    # Two walks that are mixed, so that the coordinates depend on each other.
    x = signal()[: 2 * MILLION + 2].reshape(2, -1).T @ np.array([[1, 0.3], [-0.3, 1]])

    def splines(values):
        knots = np.pad(np.linspace(values.min(), values.max(), 10), 3, mode="edge")
        return BSpline.design_matrix(values, knots, 3, extrapolate=True).toarray()

    def bells(values):
        return gaussians(values, 12, 1 / 12, (values.min(), values.max()))

    def peer(family):
        features = (family(x[:, 0])[:, :, None] * family(x[:, 1])[:, None]).reshape(len(x), -1)
        return VAMP(lagtime=1, dim=3, epsilon=1e-10).fit(features).fetch_model().singular_values

    for name, basis, family, floor in (
        ("B-splines", to.BSplines(12), splines, 10),
        ("Gaussians", to.Gaussians(12), bells, 3),
    ):
        seconds, answers = race(partial(ours, x, basis * basis), partial(peer, family), runs=3)
        note = f"values differ by {np.abs(answers[0][1:] - answers[1][:3]).max():.0e}"
        row(f"a million pairs in 2 dimensions, 12 x 12 {name}", *seconds, floor, note)


def indicators():
    x = signal()

    def peer():
        low, high = x.min(), x.max()
        boxes = np.minimum(((x - low) * (100 / (high - low))).astype(np.int32), 99)
        return TransitionCountEstimator(1, "sliding").fit(boxes).fetch_model().count_matrix

    seconds, _ = race(lambda: ours(x, to.Indicators(100)), peer)
    row("10 million samples, 100 indicators", *seconds, 3)


def walks():
    points, steps = (np.arange(1024) + 0.5) / 1024, LONG // 50
    weights = GRAPHON(points[:, None], points)
    chain = MarkovStateModel(weights / weights.sum(axis=1, keepdims=True))
    formula = to.examples.triple_peak.__wrapped__  # a new graphon, so that set-up counts each time
    (us, peer), _ = race(
        lambda: formula().kernel.walk(LONG), lambda: chain.simulate(steps, start=0)
    )
    row("a walk of 10 million steps", us, peer * 50, 40, "deeptime on a fiftieth, times 50")


def analysis():
    x = signal()
    seconds, _ = race(lambda: to.analyze(x), lambda: deeptime_vamp(x, 20, 0.05), runs=3)
    row("all of `analyze`, 10 million samples", *seconds, 1, "against one fit with 20 Gaussians")


def process(*arguments):
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def command():
    if "TRANSFEROPS_DATA" not in os.environ:
        return print("command: skipped, since TRANSFEROPS_DATA is unset")
    path = str(Path(os.environ["TRANSFEROPS_DATA"]) / "eureka_merged.csv")
    flags = "--column mean_temp_c --reversible --clusters 2 --basis gaussians --size 20"
    lines = (
        ["-m", "transferops", "analyze", path, *flags.split(), "--bandwidth", "0.05"],
        [str(Path(__file__).with_name("peer_script.py")), path],
        ["-m", "transferops", "analyze", path],
    )
    (us, peer, automatic), _ = race(*(process(*line) for line in lines))
    row("the command on the Eureka file", us, peer, 1, f"with no options {automatic:.3g} s")


def report():
    if "TRANSFEROPS_DATA" not in os.environ:
        return print("report: skipped, since TRANSFEROPS_DATA is unset")
    print("\n| File | Without `--out` | With it | Times as long |\n" + "| --- " * 4 + "|")
    files = {"eureka_merged.csv": [], "eureka_daily_2009_2017.csv": ["--column", "mean temp"]}
    for name, flags in files.items():
        line = ["-m", "transferops", "analyze", Path(os.environ["TRANSFEROPS_DATA"], name), *flags]
        with tempfile.TemporaryDirectory() as folder:
            (bare, full), _ = race(process(*line), process(*line, "--out", folder), runs=3)
        print(f"| {name} | {bare:.3g} s | {full:.3g} s | {full / bare:.2f} |")


def growth():
    print()
    for size in 10**4, 10**5, 10**6, LONG:
        bases = [to.Gaussians(n) for n in (10, 20, 50, 100)]
        seconds, _ = race(*(lambda b=b, m=size: ours(signal()[:m], b) for b in bases), runs=3)
        print(f"| {size:,} |", " | ".join(f"{1e3 * s:.3g} ms" for s in seconds), "|")
    for threads in "1", "2":
        os.environ["NUMBA_NUM_THREADS"] = threads
        print(f"{threads} threads: {race(lambda: ours(signal(), to.Gaussians(20)))[0][0]:.3g} s")
    del os.environ["NUMBA_NUM_THREADS"]


if __name__ == "__main__":
    rows = gaussians_20, gaussians_100, products, indicators, walks, analysis, command
    studies = {study.__name__: study for study in (*rows, report, growth)}
    print("| Work | transferops | deeptime | Ratio | Floor | Notes |\n" + "| --- " * 6 + "|")
    for name in sys.argv[1:] or studies:
        studies[name]()
