"""The ``noma-opt`` command. Each subcommand imports what it needs only once it runs."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from noma_opt import __version__
from noma_opt.commands.running import run_command

_COMMANDS = {
    "compare": "noma_opt.compare",
    "solve": "noma_opt.commands.solve",
    "reproduce": "noma_opt.reproduce",
    "report": "noma_opt.commands.report",
    "check": "noma_opt.commands.check",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="noma-opt", description="Compare power allocation solvers for beamspace MIMO-NOMA."
    )
    parser.add_argument("--version", action="version", version=f"noma_opt {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    modules = {name: import_module(module) for name, module in _COMMANDS.items()}
    for name, module in modules.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        )
    arguments = parser.parse_args(sys.argv[1:] if argv is None else argv)
    return run_command(modules[arguments.command].run, arguments)
