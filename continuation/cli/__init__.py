"""The command line. It imports the numerics only once a command needs them."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
from collections.abc import Sequence

from continuation.console import parse_arguments, run_command

_BACKEND = "MPLBACKEND"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="continuation",
        description="Continuation and bifurcation analysis of maps.",
        epilog="Exit status: 0 done; 1 a computation failed (all else is written); 2 bad input.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    parser.add_argument("--debug", action="store_true", help="show tracebacks")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary)
        subparser.add_argument(
            "--debug", action="store_true", default=argparse.SUPPRESS, help="show tracebacks"
        )
        return subparser

    run = command("run", "carry out a run file")
    check = command("check", "validate a run file, and test its map's own Jacobian")
    for subparser in (run, check):
        subparser.add_argument("file", metavar="FILE")
        subparser.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="override a parameter, a map option or NAME.KEY; may be repeated",
        )
    run.add_argument("--out", metavar="DIR", help="output folder (default: out/<FILE's stem>)")
    run.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to use")
    run.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    run.add_argument(
        "--resume", action="store_true", help="compute only what is missing or changed"
    )

    new = command("new", "list the shipped run files, or copy one into this folder")
    new.add_argument("name", nargs="?", metavar="NAME")
    command("maps", "list the installed maps, with their options and parameters")

    plot = command("plot", "redraw the figures from a stored result")
    show = command("show", "explore a stored result in a window")
    for subparser in (plot, show):
        subparser.add_argument("folder", metavar="DIR")
        subparser.add_argument("--x", "-x", metavar="COLUMN", help="the horizontal axis")
        subparser.add_argument("--y", "-y", metavar="COLUMN", help="the vertical axis")
    plot.add_argument("--branches", nargs="+", metavar="NAME", help="draw only these")
    plot.add_argument("--file", metavar="NAME", help="its name in DIR: .png, .svg, .pdf or .eps")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parse_arguments(parser, argv)
    if arguments.version:
        from importlib.metadata import version

        print(f"relaymaps {version('relaymaps')}")
        return 0
    if arguments.command is None:
        parser.error("choose a command; `continuation new` lists run files to start from")

    def command() -> int:
        from continuation.cli import commands

        status: int = getattr(commands, arguments.command)(arguments)
        return status

    # matplotlib cannot even be imported with a backend that it does not know, as a notebook's may
    # be. Files need none. A window gets the inherited one later, if that works.
    arguments.backend = os.environ.pop(_BACKEND, "")
    if arguments.backend and arguments.command != "show":
        os.environ[_BACKEND] = "Agg"
    # Imports and results make many objects and little garbage, so searching often only costs.
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # nor need they be searched once more as the process ends
    try:
        return run_command(command, arguments.debug)
    finally:
        gc.set_threshold(*thresholds)
        if arguments.backend:
            os.environ[_BACKEND] = arguments.backend
