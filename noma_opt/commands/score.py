"""Rank powers that were computed elsewhere against the certified optima."""

import argparse

from noma_opt.commands.options import add_group, add_settings, given_settings
from noma_opt.study.settings import POWERS
from noma_opt.support.choices import TABLE_FORMATS
from noma_opt.support.terminal import Terminal, chatter_to_stderr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument
    add("problems", metavar="SET", help="a file that noma-opt export wrote, or gain matrices")
    add(
        "powers",
        nargs="+",
        metavar="POWERS",
        help="a file for each method, with a row for each problem and a column for each user, "
        "from MATLAB, "
        "Octave, NumPy, HDF5 or text; FILE:NAME picks one of its arrays",
    )
    add_settings(parser, "variable", "repair", "time_limit", "jobs")
    add(
        "--allocators",
        nargs="+",
        action="extend",
        metavar="SPEC",
        help="also race these: names or FILE.py:CLASS",
    )
    add("--format", choices=TABLE_FORMATS, default="table", help="how to print the summary")
    add("--out", metavar="DIR", help="save the rows and a report in this folder")
    add("--no-report", action="store_true", help="write results.csv, but no page or plots")
    add_group(parser, POWERS)

    hint = "K by K power gains, a row for each receiver, or a stack of them. Limits are linear."
    gains = parser.add_argument_group("gain matrices, in place of a set", hint)
    add_settings(gains, "noise", "budget", "amplitudes", "decibels", "linear")
    gains.add_argument("--power-cap", type=float, metavar="X", help="the most power for one link")
    gains.add_argument("--min-rate", type=float, metavar="X", help="in bit/s/Hz (default 0)")
    gains.add_argument(
        "--axes", metavar="ORDER", help="such as receivers,transmitters,draws or draws,users"
    )

    hint = "The set's own by default. With others, the optima are computed again."
    rules = parser.add_argument_group("the rules", hint)
    add_settings(rules, "objective", "weights", "sic", "sic_residual")


def run(arguments: argparse.Namespace) -> int:
    """Score the powers and print the summary."""
    from noma_opt.report.folder import write_report
    from noma_opt.report.results import render
    from noma_opt.study.sets.score import score
    from noma_opt.study.settings import make_settings

    terminal = Terminal()
    with chatter_to_stderr():
        results = score(make_settings(given_settings(arguments)), arguments.powers, terminal)
    print(render(results, arguments.format), end="", flush=True)
    if arguments.out is not None:
        terminal.say(f"Wrote {write_report(arguments.out, page=not arguments.no_report)}.")
    return 0
