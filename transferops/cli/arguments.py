"""The command's arguments."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from .._version import __version__
from ..bases.dictionaries import BSplines, Fourier, Gaussians, Indicators, Legendre, Monomials
from ..errors import InputError

BASES = {
    kind.__name__.lower(): kind
    for kind in (Gaussians, Indicators, BSplines, Fourier, Legendre, Monomials)
}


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
        description="The spectrum, clusters, transition density and graphon of a noisy signal.",
    )
    main.add_argument("--version", action="version", version=f"transferops {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    analyze = commands.add_parser(
        "analyze",
        help="analyse a signal in a file",
        description="Analyse a signal. Whatever is not given is chosen from the data.",
    )
    analyze.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a table, or - for standard input; several are separate trajectories",
    )
    _reading(analyze.add_argument_group("reading").add_argument)
    _modelling(analyze.add_argument_group("the model").add_argument)
    add = analyze.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add("--out", metavar="DIR", help="a folder for the report, model, labels and figure")

    add = commands.add_parser("simulate", help="print a walk of a saved model, as CSV").add_argument
    add("model", metavar="MODEL", help="a saved result, or the folder of --out")
    add("--steps", type=int, required=True, metavar="N", help="the walk has N + 1 states")
    add("--seed", type=int, metavar="S", help="makes the walk repeatable")
    add("--start", type=float, nargs="+", metavar="X", help="the first state (default: random)")

    add = commands.add_parser("demo", help="learn the triple-peak graphon from a walk").add_argument
    add("--out", metavar="DIR", default=".", help="where the figure goes (default: here)")
    return main


def _reading(add: Any) -> None:
    add("--column", action="append", metavar="NAME|NUMBER", help="from 1; repeat for dimensions")
    add("--missing", action="append", default=[], metavar="VALUE", help="a further placeholder")
    add("--reverse", action="store_true", help="run backwards, as for a column of ages")
    add("--time", action="append", metavar="NAME|NUMBER", help="the time column, or none")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="where the dates leave it open")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252")
    add("--sheet", metavar="NAME|NUMBER", help="the sheet of a workbook")


def _modelling(add: Any) -> None:
    add("--lag", type=int, default=1, metavar="L", help="samples in one step (default: 1)")
    add("--clusters", type=int, metavar="N", help="the number of clusters")
    add("--rank", type=int, metavar="R", help="the number of terms of the transition density")
    add("--reversible", action=argparse.BooleanOptionalAction, help="instead of testing it")
    add(
        "--periodic",
        action="append",
        nargs=2,
        metavar=("LO", "HI"),
        help="the signal is an angle; once for all columns, or once for each, with - - for none",
    )
    add("--basis", type=str.lower, choices=BASES, help="the kind of dictionary")
    add("--size", type=int, metavar="N", help="its functions along each axis (default: 20)")
    add("--bandwidth", type=float, metavar="S", help="of Gaussians, as a share of the domain")
