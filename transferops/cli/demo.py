"""The demonstration: learn a known graphon from one of its walks."""

from __future__ import annotations

from pathlib import Path

from .. import examples, plot
from ..io.atomic import write_files
from ..operators.transfer import Koopman
from ..signals.pipeline import analyze
from ..tables import Table

# The length of the walk, as in the paper.
_STEPS = 20_000


def demo(folder: Path) -> None:
    """Print the learned values beside the true ones, and write a figure of both."""
    from matplotlib.figure import Figure

    graphon = examples.triple_peak()
    result = analyze(graphon.kernel.walk(_STEPS, rng=0), domain=graphon.domain)
    exact, intervals = Koopman(graphon).eig(3), result.confidence_intervals()
    learned, true = result.clustering, exact.cluster()
    rows: list[list[object]] = [
        ["reversible", result.reversible, "", graphon.kernel.is_reversible],
        ["clusters", learned.n_clusters, "", true.n_clusters],
    ]
    stays = (learned.transition_matrix, intervals.transition_matrix, true.transition_matrix)
    for name, first, (estimates, ends, truths) in [
        ("eigenvalue", 1, (result.decomposition.values, intervals.values, exact.values)),
        ("boundary", 1, (learned.boundaries, intervals.boundaries, true.boundaries)),
        ("stay in cluster", 0, (each.diagonal().T for each in stays)),
    ]:
        for i, (estimate, (low, high), truth) in enumerate(zip(estimates, ends, truths), first):
            rows.append(
                [f"{name} {i}", f"{estimate:.4f}", f"{low:.4f} to {high:.4f}", f"{truth:.4f}"]
            )
    title = f"The triple-peak graphon, learned from a walk of {_STEPS:,} steps"
    print(Table(title, ["", "learned", "95% interval", "true"], rows))

    figure = Figure(figsize=(12, 6.6), layout="constrained")
    axes = figure.subplot_mosaic("AAB;CDE")
    plot.signal(result, ax=axes["A"]).set_title("The walk, coloured by cluster")
    plot.spectrum(result, ax=axes["B"])
    plot.comparison(exact, result, ax=axes["C"])
    plot.graphon(result, ax=axes["D"]).set_title("Learned graphon")
    plot.graphon(exact, ax=axes["E"]).set_title("True graphon, scaled to 1")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "transferops-demo.png"
    write_files({path: lambda file: figure.savefig(file, format="png", dpi=110)})
    print(f"\nWrote {path}")
