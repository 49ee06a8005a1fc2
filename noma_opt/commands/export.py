"""Write problems with their certified optima to a file, for MATLAB or for training."""

import argparse
from pathlib import Path

from noma_opt.commands import compare
from noma_opt.commands.options import add_overwrite, given_settings
from noma_opt.support.terminal import Terminal, chatter_to_stderr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ``compare``, with other meanings for a few."""
    parser.conflict_handler = "resolve"
    compare.add_arguments(parser)
    add = parser.add_argument_group("the set").add_argument
    add("--out", required=True, metavar="SET", help="a .npz or .mat file")
    add_overwrite(add)
    add(
        "--allocators",
        nargs="+",
        metavar="SPEC",
        help="options for the solver, as in global:gap=0.01",
    )
    # There is nothing for these to do here.
    for flag in ("--no-report", "--repair", "--retry-failed", "--subproblems"):
        add(flag, action="store_true", default=None, help=argparse.SUPPRESS)
    add("--format", help=argparse.SUPPRESS)
    for flag in ("--iteration", "--solver-tolerances"):
        add(flag, nargs="+", type=float, help=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    """Write the set."""
    from noma_opt.study.config import gather_settings
    from noma_opt.study.sets.export import export

    settings = gather_settings(arguments.config, given_settings(arguments))
    with chatter_to_stderr():
        export(settings, Path(arguments.out), Terminal(), arguments.overwrite)
    return 0
