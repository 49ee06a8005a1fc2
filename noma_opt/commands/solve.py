"""Solve one matrix of channels or gains: each user's beam, power, rate and multiplier."""

import argparse
from pathlib import Path

from noma_opt.commands.options import add_overwrite, add_system, given_settings
from noma_opt.support.errors import InputError
from noma_opt.support.terminal import Terminal, chatter_to_stderr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.usage = "%(prog)s [FILE] [options]"
    parser.epilog = "example: noma-opt solve H.mat --min-rate 0.5 --out solution.mat"
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help="your channels; without a file, one draw of the channel model",
    )
    add(
        "--allocator",
        dest="allocators",
        default="global",
        metavar="SPEC",
        help="a name or FILE.py:CLASS, with any options (default global)",
    )
    add(
        "--draw",
        type=int,
        metavar="D",
        help="which draw of the model or file, counted from 0",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="save the solution and its precoder as .mat, .npz or .csv",
    )
    add_overwrite(add)
    add_system(parser, sweep=False)


def run(arguments: argparse.Namespace) -> int:
    """Print the solution; return 1 if there is none."""
    from noma_opt.files.solution import SUFFIXES, require_solution_file, write_solution
    from noma_opt.report.solution import render_solution
    from noma_opt.study.run.single import solve_one
    from noma_opt.study.settings import make_settings
    from noma_opt.support.atomic import check_output_file

    if arguments.file and arguments.channels:
        raise InputError("Give the channel file once.")
    arguments.channels = arguments.file or arguments.channels
    terminal = Terminal(bar=False)
    settings = make_settings(given_settings(arguments))
    if arguments.out:
        check_output_file(arguments.out, SUFFIXES, settings.given("channels", "gains", "weights"))
        if not arguments.overwrite:
            require_solution_file(arguments.out)
    with chatter_to_stderr():
        fields = solve_one(settings, arguments.draw, terminal)
    print(render_solution(fields), end="", flush=True)
    if "power" not in fields:
        return 1
    if arguments.out:
        write_solution(arguments.out, fields, arguments.overwrite)
        terminal.say(f"Wrote {arguments.out}.")
    return 0
