"""The commands that run the paper's test cases."""

from __future__ import annotations

import argparse
from typing import Any


def add_commands(commands: Any) -> None:
    """Add `demo` and `paper`."""
    for name, run, summary in (
        ("demo", _demo, "solve and reduce a transport and a flow problem, and draw the results"),
        ("paper", _paper, "recompute the figures and the table of the paper, as an HTML report"),
    ):
        parser = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        parser.add_argument(
            "--out",
            metavar="DIR",
            default=f"himod-{name}",
            help="the folder for the results (default: %(default)s)",
        )
        parser.set_defaults(run=run)


def _demo(arguments: argparse.Namespace) -> None:
    from himod_rbnics.cases.demo import run_demo

    run_demo(arguments.out)


def _paper(arguments: argparse.Namespace) -> None:
    from himod_rbnics.cases.paper import run_paper

    run_paper(arguments.out)
