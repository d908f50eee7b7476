"""The command's arguments."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from .._version import __version__
from ..bases.standard import BSplines, Fourier, Gaussians, Indicators, Legendre, Monomials
from ..errors import InputError

BASES = {
    kind.__name__.lower(): kind
    for kind in (Gaussians, Indicators, BSplines, Fourier, Legendre, Monomials)
}
# The number of functions along each axis if --size is not given, as in the paper.
DEFAULT_SIZE = 20


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous with tomorrow's flags.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # -1e3 and -99,9 are values too

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    main = _Parser(
        prog="transferops",
        description="The spectrum, clusters and graphon of a noisy signal or of a network.",
    )
    main.add_argument("--version", action="version", version=f"transferops {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    analyze = commands.add_parser(
        "analyze",
        help="analyse a signal in a file",
        description="Analyse a signal. Settings that are not given are chosen from the data.",
    )
    analyze.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a table or a file of arrays, or - for standard input; several files are "
        "separate trajectories",
    )
    _add_reading_options(analyze)
    _add_model_options(analyze)
    _add_output_options(analyze)

    graph = commands.add_parser(
        "graph",
        help="find the communities and the graphon of a network in a file",
        description="Analyse a network. Settings that are not given are chosen from the data.",
    )
    graph.add_argument(
        "file",
        metavar="FILE",
        help="an edge list, an adjacency matrix, Matrix Market, GML, GraphML or GEXF; "
        "or - for standard input",
    )
    graph.add_argument("--clusters", type=int, metavar="N", help="the number of communities")
    graph.add_argument(
        "--window",
        metavar="SPAN",
        help="cut timed edges into windows of this length, such as 3600, 1h or 1month, and follow "
        "the communities through them",
    )
    _add_graph_reading_options(graph)
    _add_output_options(graph)

    add = commands.add_parser("simulate", help="print a walk of a saved model, as CSV").add_argument
    add("model", metavar="MODEL", help="a saved result, or the folder of --out")
    add("--steps", type=int, required=True, metavar="N", help="the walk has N + 1 states")
    add("--seed", type=int, metavar="S", help="makes the walk repeatable")
    add("--start", nargs="+", metavar="X", help="the first state (default: random)")

    add = commands.add_parser("demo", help="learn the triple-peak graphon from a walk").add_argument
    add(
        "--out",
        metavar="DIR",
        default=".",
        help="the folder for the figure (default: the current folder)",
    )
    return main


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add(
        "--column",
        action="append",
        metavar="NAME|NUMBER",
        help="the signal's column or variable, by name or by number from 1; repeat for several "
        "dimensions",
    )
    add(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="another value that marks missing data",
    )
    add("--reverse", action="store_true", help="reverse the order of time, as for a column of ages")
    add("--time", action="append", metavar="NAME|NUMBER", help="the time column, or none")
    add("--group", metavar="NAME|NUMBER", help="a column that names each row's trace or station")
    add("--dt", metavar="STEP[UNIT]", help="the time between samples, such as 0.5ms or 1day")
    add(
        "--date-order",
        choices=["dmy", "mdy", "ymd"],
        help="the order of day, month and year, if the dates are ambiguous",
    )
    _add_file_options(add)


def _add_graph_reading_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add("--source", metavar="NAME|NUMBER", help="the column where edges start, counted from 1")
    add("--target", metavar="NAME|NUMBER", help="the column where edges end")
    add("--weight", metavar="NAME|NUMBER", help="the column or attribute of the weights, or none")
    add("--time", metavar="NAME|NUMBER", help="the column of the times")
    add(
        "--directed",
        action=argparse.BooleanOptionalAction,
        help="whether edges have a direction (default: decided from the file)",
    )
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns (default: decided from the file)",
    )
    _add_file_options(add)


def _add_file_options(add: Callable[..., object]) -> None:
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252")
    add("--sheet", metavar="NAME|NUMBER", help="a sheet, a file in a zip archive, or a table")


def _add_output_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add("--out", metavar="DIR", help="a folder for the report, model, labels and figure")


def _add_model_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the model").add_argument
    add("--lag", type=int, default=1, metavar="L", help="samples in one step (default: 1)")
    add("--clusters", type=int, metavar="N", help="the number of clusters")
    add("--rank", type=int, metavar="R", help="the number of terms of the transition density")
    add(
        "--reversible",
        action=argparse.BooleanOptionalAction,
        help="whether the process is reversible (default: decided by a test)",
    )
    add(
        "--memory",
        action=argparse.BooleanOptionalAction,
        help="whether to look for hidden states behind noise (default: decided by a test)",
    )
    add(
        "--discrete",
        action=argparse.BooleanOptionalAction,
        help="whether the values are codes or counts (default: decided from the data)",
    )
    add(
        "--periodic",
        action="append",
        nargs=2,
        metavar=("LO", "HI"),
        help="the range of a periodic signal; give it once for all columns, or once for each, "
        "with - - for a column that is not periodic",
    )
    add("--basis", type=str.lower, choices=BASES, help="the kind of dictionary")
    add("--size", type=int, metavar="N", help=f"functions per axis (default: {DEFAULT_SIZE})")
    add(
        "--bandwidth",
        type=float,
        metavar="S",
        help="the width of the Gaussians, as a fraction of the domain",
    )
