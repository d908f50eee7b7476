"""The entry point of the command, and its subcommands."""

from __future__ import annotations

import json
import operator
import os
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from signal import SIG_DFL, SIGTERM, getsignal
from signal import signal as set_handler
from typing import Any, NoReturn

from .. import examples, plot
from ..bases.dictionaries import Dictionary
from ..bases.standard import Gaussians
from ..data.trajectories import Trajectories
from ..errors import (
    FormatError,
    InputError,
    TransferOpsError,
    TransferOpsWarning,
    as_generator,
    whole_number,
)
from ..evolution.operator import SpatioTemporal, SpatioTemporalDecomposition
from ..evolution.result import TrackedClustering
from ..io.atomic import write_files
from ..io.labels import text_cell
from ..io.readers.graphs import read_graph
from ..io.readers.reading import read_signal
from ..io.store.saving import load
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..networks.graph import Graph
from ..networks.pipeline import analyze_graph
from ..networks.result import GraphAnalysis
from ..operators.transfer import Koopman
from ..plot.report import check_destination, report, report_files
from ..presentation import Result, presentation_of
from ..recordings.signal import Signal
from ..signals.forecasts.forecasting import simulate_in_pieces
from ..signals.pipeline import analyze
from ..signals.result import Analysis, findings_of
from ..spaces.domains import Categories, Circle, Domain, product
from ..spectral.decompositions import Decomposition
from ..tables import Table
from .arguments import BASES, DEFAULT_SIZE, parser

# A walk is printed in chunks of this many rows, so that its text is never in memory all at once.
_CHUNK_ROWS = 10_000

# The length of the walk, as in the paper.
_STEPS = 20_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, or 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a column's name must not crash a plain terminal
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TransferOpsWarning)
            # The browser's fonts supply the letters of a page that Matplotlib's lack.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            options = parser().parse_args(argv)
            run = {"analyze": _analyze, "graph": _graph, "simulate": _simulate, "demo": _demo}
            result = run[options.command](options)
            shown = () if result is None else _show(result, options, caught)
            sys.stdout.flush()
    except BrokenPipeError:  # as after "| head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (TransferOpsError, OSError) as error:
        print("transferops: error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if message not in shown:
            print("transferops: warning:", message, file=sys.stderr)
    return 0


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Turn SIGTERM into an exit, so that files that are half written are removed.

    At other times there is nothing to remove, and the signal ends the process at once.
    """

    def stop(number: int, frame: object) -> NoReturn:
        sys.exit(128 + number)

    if threading.current_thread() is not threading.main_thread() or getsignal(SIGTERM) != SIG_DFL:
        yield  # the program that runs the command decides what the signal does
        return
    set_handler(SIGTERM, stop)
    try:
        yield
    finally:
        set_handler(SIGTERM, SIG_DFL)


def _analyze(options: Namespace) -> Analysis:
    if options.out is not None:
        check_destination(options.out, options.files)
    signal = _read(options)
    return analyze(
        signal,
        clusters=options.clusters,
        rank=options.rank,
        basis=_basis(options, len(signal.names)),
        lag=options.lag,
        reversible=options.reversible,
        domain=_domain(options.periodic, signal),
        memory=options.memory,
        discrete=options.discrete,
        dt=options.dt,
    )


def _graph(options: Namespace) -> GraphAnalysis | TrackedClustering:
    if options.out is not None:
        check_destination(options.out, [options.file])
    graph = read_graph(
        options.file,
        source=options.source,
        target=options.target,
        weight=options.weight,
        directed=options.directed,
        header=options.header,
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
        window=options.window,
        time=options.time,
    )
    if isinstance(graph, Graph):
        return analyze_graph(graph, options.clusters)
    return SpatioTemporal(graph).cluster(options.clusters)


def _demo(options: Namespace) -> None:
    with _orderly_termination():
        demo(Path(options.out))


def _show(
    result: Result,
    options: Namespace,
    caught: Sequence[warnings.WarningMessage],
) -> tuple[str, ...]:
    """Write and print a result. Return the notes and warnings that its summary has shown."""
    if options.out is not None:
        with _orderly_termination():
            report(result, options.out)
    if options.json:
        found = result.to_dict()
        issued = [str(w.message) for w in caught if w.category is TransferOpsWarning]
        found["warnings"] = list(dict.fromkeys([*found["warnings"], *issued]))  # the reader's too
        print(json.dumps(found, allow_nan=False))
        return ()
    print(result)
    if options.out is not None:
        files = report_files(options.out)
        others = " and the labels" if files.overview is None else ", the labels and a figure"
        print(f"\nWrote {files.page}, and beside it the model{others}.")
    shown = presentation_of(result)
    return (*shown.notes, *shown.warnings)


def _read(options: Namespace) -> Signal:
    read = partial(
        read_signal,
        options.files,
        options.column,
        missing=options.missing,
        reverse=options.reverse,
        time=options.time,
        date_order=options.date_order,
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
        group=options.group,
    )
    try:
        return read()
    except FormatError:
        if not options.discrete or "-" in options.files:  # standard input can be read only once
            raise
    return read(codes=True)


def _basis(options: Namespace, dimension: int) -> Dictionary | None:
    if (options.basis, options.size, options.bandwidth) == (None, None, None):
        return None
    kind = BASES[options.basis or "gaussians"]
    size = DEFAULT_SIZE if options.size is None else options.size
    if options.bandwidth is not None and kind is not Gaussians:
        raise InputError(f"--bandwidth applies only to --basis gaussians, not {options.basis}.")
    one = Gaussians(size, options.bandwidth) if kind is Gaussians else kind(size)
    return reduce(operator.mul, [one] * dimension)


def _domain(periodic: list[list[Any]] | None, signal: Signal) -> Domain | None:
    if periodic is None:
        return None
    d = len(signal.names)
    if len(periodic) not in (1, d):
        raise InputError(f"Give --periodic once, or once for each of the {d} columns.")
    ranges = periodic * (d // len(periodic))
    spans = Trajectories(signal).domain.factors if ["-", "-"] in ranges else ()
    circles = {i: Circle(*ends) for i, ends in enumerate(ranges) if ends != ["-", "-"]}
    return product([circles.get(i) or spans[i] for i in range(d)])


def _simulate(options: Namespace) -> None:
    path = Path(options.model)
    model = load(path / "model.npz" if path.is_dir() else path)
    if isinstance(model, GraphAnalysis):
        raise InputError(
            f"{path} holds a network, not a signal. To draw new graphs from it, use "
            "transferops.load(path).graphon.sample_graph(n) in Python."
        )
    if isinstance(model, Graph):
        raise InputError(
            f"{path} holds a network, not a signal. To analyse it, use "
            "transferops.analyze_graph(transferops.load(path)) in Python."
        )
    if isinstance(model, (TrackedClustering, SpatioTemporalDecomposition)):
        raise InputError(
            f"{path} holds the results of an evolution, which cannot be simulated. Pass the result "
            "of analyze."
        )
    kernel = model.kernel if isinstance(model, (Analysis, Graphon)) else model
    kernel = model.kernel() if isinstance(model, Decomposition) else kernel
    if not isinstance(kernel, TransitionKernel):
        raise InputError(
            f"{path} holds only clusters, which cannot be simulated. Save the whole result."
        )
    start = options.start and _start(options.start, kernel.domain)
    history = findings_of(model).history if isinstance(model, Analysis) else None
    steps, rng = whole_number(options.steps, "--steps", least=0), as_generator(options.seed)
    for piece in simulate_in_pieces(kernel, history, steps, start, rng):
        cell = text_cell if piece.dtype.kind == "U" else repr
        for first in range(0, len(piece), _CHUNK_ROWS):
            rows = piece.reshape(len(piece), -1)[first : first + _CHUNK_ROWS].tolist()
            sys.stdout.write("".join(",".join(map(cell, row)) + "\n" for row in rows))


def _start(words: list[str], domain: Domain) -> list[str] | list[float]:
    try:
        return words if isinstance(domain, Categories) else list(map(float, words))
    except ValueError:
        raise InputError(f"--start takes numbers, not {' '.join(words)!r}.") from None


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
