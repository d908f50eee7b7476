"""How well `analyze` finds states and timescales with no options, beside its peers.

Run: python benchmarks/states.py [ROW ...] [--seeds 10] [--first-seed 1000] [--only ours|peers]

A ROW is a name from signals.py or recordings.py, or a whole study: synthetic, real or kernels.
By default all three run. The tables are Markdown, and timescales are in samples.
"""

import argparse
import os
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from answers import Answer, attempt
from peers import PEERS
from recordings import RECORDINGS
from scipy.stats import multivariate_normal
from signals import ROWS, Row, Sample

import transferops as to

# Where a row sets no floor, a timescale is wrong beyond this error, the floor of most noisy rows.
DEFAULT_ERROR = 0.2
# The least gain over a VAR(1), in nats, on each signal of the kernel study that has a floor.
KERNEL_FLOORS = {"hidden8": 0.7, "hidden30": 0.7, "hidden100": 0.7, "sqrt": None, "swissroll": None}
DASH = "-"


def ours(x: np.ndarray | to.Signal, **options) -> Answer:
    result = to.analyze(x, **options)
    return Answer(
        states=result.clustering.n_clusters,
        labels=np.asarray(result.clustering.labels),
        timescale=float(result.timescales[1]),
        interval=tuple(result.confidence_intervals().timescales[1]),
        is_markov=result.is_markov,
        warnings=result.warnings,
        summary=str(result),
    )


# Markdown


def number(value: float, form: str) -> str:
    return DASH if np.isnan(value) else format(value, form)


def count(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}" if flags else DASH


def verdict(met: bool | None) -> str:
    return DASH if met is None else "yes" if met else "no"


def print_row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(title: str, columns: list[str]) -> None:
    print(f"\n## {title}\n")
    print_row(columns)
    print_row(["---"] * len(columns))


def print_list(title: str, items: list[str]) -> None:
    print(f"\n{title}:" + ("\n" if items else " none."))
    for item in items:
        print("-", item)


# Synthetic signals


@dataclass(frozen=True)
class Trial:
    """An answer for one seed, scored against the truth. A figure that does not apply is NaN."""

    name: str
    seed: int
    answer: Answer
    ari: float
    exact: float

    @classmethod
    def score(cls, name: str, seed: int, sample: Sample, answer: Answer) -> "Trial":
        exact = sample.timescales[0] if sample.timescales else np.nan
        return cls(name, seed, answer, answer.ari(sample.labels), exact)

    @property
    def row(self) -> Row:
        return ROWS[self.name]

    @property
    def has_timescale(self) -> bool:
        return not np.isnan(self.exact)

    @property
    def error(self) -> float:
        return self.answer.error(self.exact)

    @property
    def covers(self) -> bool:
        low, high = self.answer.interval
        return bool(low <= self.exact <= high)

    @property
    def is_wrong(self) -> bool:
        """Whether the number of states or the timescale is wrong."""
        close = abs(self.error) <= (self.row.error or DEFAULT_ERROR)
        return self.answer.states != self.row.states or (self.has_timescale and not close)

    @property
    def meets_floors(self) -> bool:
        row, text = self.row, " ".join(self.answer.warnings).lower()
        return bool(
            self.answer.states == row.states
            and (row.ari is None or self.ari >= row.ari)
            and (row.error is None or abs(self.error) <= row.error)
            and (not row.words or any(word in text for word in row.words))
        )

    def __str__(self) -> str:
        found = (
            f"states {self.answer.states} (true {self.row.states}), "
            f"ARI {number(self.ari, '.3f')}, timescale error {number(self.error, '+.0%')}"
        )
        return f"{self.name}, seed {self.seed}: {self.answer.note or found}"


def summarize(trials: list[Trial]) -> dict[str, str]:
    """Our cells of one row. A failed run misses the floors and the interval, and has no figures."""
    finished = [trial for trial in trials if not trial.answer.failed]
    states = Counter(DASH if t.answer.failed else t.answer.states for t in trials).most_common()

    def median(values: list[float]) -> float:
        return np.median(values) if values else np.nan

    errors = [trial.error for trial in finished]
    worst = errors[np.argmax(np.abs(errors))] if errors else np.nan
    return {
        "Floors met": count([t.meets_floors for t in trials if t.row.has_floors]),
        "States found": ", ".join(f"{found} in {times}" for found, times in states),
        "Median ARI": number(median([t.ari for t in finished]), ".3f"),
        "Median error": number(median(errors), "+.0%"),
        "Worst error": number(worst, "+.0%"),
        "Interval holds": count([t.covers for t in trials if t.has_timescale]),
        "Markov": count([bool(t.answer.is_markov) for t in finished]),
        "Warned": count([bool(t.answer.warnings) for t in finished]),
        "Seconds": number(median([t.answer.seconds for t in finished]), ".1f"),
    }


def peer_cell(trial: Trial) -> str:
    if trial.answer.failed:
        return DASH
    return f"{number(trial.ari, '.3f')}, {number(trial.error, '+.0%')}, {trial.answer.seconds:.1f}"


def print_verdict(trials: list[Trial]) -> None:
    for title, has_floors in ("with floors", True), ("without floors", False):
        hits = [t.covers for t in trials if t.has_timescale and t.row.has_floors == has_floors]
        if hits:
            print(
                f"\nOn the rows {title}, the 95% interval holds the slowest timescale in "
                f"{count(hits)} runs ({np.mean(hits):.1%})."
            )
    finished = [trial for trial in trials if not trial.answer.failed]
    silent = [str(t) for t in finished if t.is_wrong and not t.answer.warnings]
    print_list("Wrong counts or timescales that came with no warning", silent)
    missed = [str(t) for t in finished if t.row.has_floors and not t.meets_floors]
    print_list("Runs that missed a floor", missed)
    print_list("Runs that failed", [str(t) for t in trials if t.answer.failed])


def synthetic(names: list[str], seeds: range, run_ours: bool, run_peers: bool) -> None:
    """Our answers on every seed, and those of the peers on the first."""
    trials, notes = [], []
    for name in names:
        row = ROWS[name]
        cells = {"Signal (states)": f"{name} ({row.states})"}
        if run_ours:
            for seed in seeds:
                sample = row.sample(seed)
                trials.append(Trial.score(name, seed, sample, attempt(ours, sample.x)))
            cells |= summarize(trials[-len(seeds) :])
        if run_peers:
            sample = row.sample(seeds[0])
            for peer, method in PEERS.items():
                answer = attempt(method, [sample.x], row.states, row.codes)
                trial = Trial.score(name, seeds[0], sample, answer)
                cells[f"{peer}: ARI, error, seconds"] = peer_cell(trial)
                if answer.note:
                    notes.append(f"{name}, {peer}: {answer.note}")
        if name == names[0]:
            print_head("Synthetic signals", list(cells))
        print_row(cells.values())
    print("\nThe error is that of the slowest timescale.")
    if run_ours:
        print(f"transferops ran on the seeds {seeds[0]} to {seeds[-1]}.")
        print_verdict(trials)
    if run_peers:
        print_list(f"Notes on the peers, which had seed {seeds[0]} and the number of states", notes)


# Real signals


def real_cells(answer: Answer, ari: float, met: bool | None) -> list[object]:
    low, high = answer.interval
    interval = "" if np.isnan(low) else f" ({low:.4g} to {high:.4g})"
    return [
        answer.states,
        number(answer.timescale, ".4g") + interval,
        " / ".join(f"{100 * share:.0f}" for share in answer.shares),
        number(ari, ".3f"),
        verdict(met),
        f"{answer.seconds:.1f}",
    ]


def real(names: list[str], run_ours: bool, run_peers: bool) -> None:
    """One line for each recording and method."""
    if not os.environ.get("TRANSFEROPS_DATA"):
        return print("\nReal signals: skipped, since TRANSFEROPS_DATA is unset.")
    folder = Path(os.environ["TRANSFEROPS_DATA"])
    figures = ["States", "Slowest timescale", "Shares, %", "ARI", "Floor met", "Seconds"]
    print_head("Real signals", ["Signal (floor)", "Method", *figures])
    notes = []
    for name in names:
        recording, answers = RECORDINGS[name], {}
        if not (folder / recording.file).exists():
            notes.append(f"{name}: skipped, since TRANSFEROPS_DATA has no {recording.file}")
            continue
        if run_ours:
            answers["transferops"] = attempt(ours, recording.signal(folder), **recording.options)
        if run_peers:
            trajectories = recording.trajectories(folder)
            for peer, method in PEERS.items():
                answers[peer] = attempt(method, trajectories, recording.states, recording.codes)
        truth, title = recording.labels(folder), f"{name} ({recording.floor})"
        for method, answer in answers.items():
            ari, cells = answer.ari(truth), [DASH] * len(figures)
            if not answer.failed:
                cells = real_cells(answer, ari, recording.meets_floor(answer, ari))
            print_row([title, method, *cells])
            notes += [f"{name}, {method}: {n}" for n in (answer.note, *answer.warnings) if n]
            title = ""
    if run_peers:
        print(
            "\nThe peers were told the number of states, and missing values were dropped for them."
        )
    print_list("Notes and warnings", notes)


# Kernels


def var1_log_likelihood(past: np.ndarray, future: np.ndarray) -> float:
    """The mean log-density of the steps of `future` under a Gaussian VAR(1) fitted to `past`."""

    def regressors(x: np.ndarray) -> np.ndarray:
        return np.column_stack([x[:-1], np.ones(len(x) - 1)])

    coefficients = np.linalg.lstsq(regressors(past), past[1:])[0]
    noise = multivariate_normal(cov=np.cov((past[1:] - regressors(past) @ coefficients).T))
    return noise.logpdf(future[1:] - regressors(future) @ coefficients).mean()


def kernels(seed: int, run_ours: bool) -> None:
    """The mean log-density of the last quarter of a signal, given the first three."""
    columns = ["Signal", "VAR(1)", "transferops, above VAR(1)", "Floor", "Floor met"]
    print_head(f"Held-out log-likelihood in nats, seed {seed}", columns)
    for name, floor in KERNEL_FLOORS.items():
        x = ROWS[name].sample(seed).x
        past, future = np.split(x, [len(x) * 3 // 4])
        baseline, gain, met = var1_log_likelihood(past, future), np.nan, None
        if run_ours:
            domain = to.Box(*map(to.Interval, x.min(axis=0), x.max(axis=0)))
            gain = to.analyze(past, domain=domain).kernel.log_likelihood(future) - baseline
            met = gain >= floor if floor else None
        print_row([name, f"{baseline:.3f}", number(gain, "+.3f"), floor or DASH, verdict(met)])


def main() -> None:
    studies = ["synthetic", "real", "kernels"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", default=studies)
    parser.add_argument("--seeds", type=int, default=10, help="how many seeds each row gets")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", choices=["ours", "peers"])
    arguments = parser.parse_args()
    wanted, known = arguments.rows, [*studies, *ROWS, *RECORDINGS]
    if unknown := [name for name in wanted if name not in known]:
        parser.error(f"there is no row {unknown[0]!r}. Choose from {', '.join(known)}.")
    if arguments.seeds < 1 or arguments.first_seed < 0:
        parser.error("--seeds must be at least 1, and --first-seed at least 0.")

    warnings.simplefilter("ignore", to.TransferOpsWarning)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    run_ours, run_peers = arguments.only != "peers", arguments.only != "ours"
    if names := [name for name in ROWS if name in wanted or "synthetic" in wanted]:
        synthetic(names, seeds, run_ours, run_peers)
    if names := [name for name in RECORDINGS if name in wanted or "real" in wanted]:
        real(names, run_ours, run_peers)
    if "kernels" in wanted:
        kernels(seeds[0], run_ours)


if __name__ == "__main__":
    main()
