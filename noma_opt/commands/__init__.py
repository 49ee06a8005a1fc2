"""The ``noma-opt`` command. Each subcommand imports what it needs only once it runs."""

import argparse
import atexit
import gc
from collections.abc import Sequence

from noma_opt import __version__
from noma_opt.commands import check, compare, export, report, reproduce, score, solve
from noma_opt.commands.running import run_command


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="noma-opt", description="Compare power allocation solvers for beamspace MIMO-NOMA."
    )
    parser.add_argument("--version", action="version", version=f"noma_opt {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for module in (compare, solve, export, score, reproduce, report, check):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    atexit.register(gc.freeze)  # the last collection would walk Numba's and pandas' objects in vain
    return run_command(parser.parse_args(argv))
