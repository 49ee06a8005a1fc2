"""Compare allocators or schemes on the same channels, and check their answers."""

import argparse
import textwrap
from importlib.metadata import entry_points
from typing import Any

from noma_opt.commands.options import add_group, add_system, given_settings
from noma_opt.study.settings import RACE, READY_MADE, RUNNING, SLOTS, SUBPROBLEMS
from noma_opt.support.choices import TABLE_FORMATS
from noma_opt.support.terminal import Terminal, chatter_to_stderr

_EXAMPLES = """examples:
  noma-opt compare --users 16 --allocators global fast equal
  noma-opt compare --snr-db 10 15 20 --allocators global fixed --out runs/snr
  noma-opt compare --channels H.mat --allocators global mine.py:Mine"""
_COMMON = (
    *("allocators", "schemes", "draws", "antennas", "users", "snr_db", "min_rate", "sic"),
    *("objective", "channels", "gains", "out", "jobs"),
)


class _ShortHelp(argparse.Action):
    """Prints examples, allocators and schemes, explains common flags and names the others."""

    def __call__(self, parser: argparse.ArgumentParser, *unused: Any, **more: Any) -> None:
        def wrapped(text: str, start: str = "  ") -> str:
            indents: Any = {"initial_indent": start, "subsequent_indent": " " * len(start)}
            return textwrap.fill(text, 79, break_on_hyphens=False, **indents)

        # The registry has these too, but importing it would take a second.
        allocators = sorted(entry_points(group="noma_opt.allocators").names)
        schemes = sorted(entry_points(group="noma_opt.schemes").names)
        flags = {action.dest: action for action in parser._actions if "help" not in action.dest}
        common = [flags.pop(name) for name in _COMMON]
        lines = [
            *(parser.format_usage().rstrip(), parser.description, "", _EXAMPLES, ""),
            *("allocators (global proves the optimum):", wrapped(", ".join(allocators))),
            *("schemes:", wrapped(", ".join(schemes)), ""),
            "common flags (give several values to sweep any from --antennas to --sic):",
            *(wrapped(str(flag.help), f"  {flag.option_strings[0]:<14}") for flag in common),
            "",
            "other flags, which --help-all explains:",
            wrapped(" ".join(flag.option_strings[0] for flag in flags.values())),
        ]
        print(*lines, sep="\n")
        parser.exit()


def add_help(parser: argparse.ArgumentParser) -> None:
    """Add a short help, and argparse's own under another flag."""
    parser.add_argument("-h", "--help", action=_ShortHelp, nargs=0, help="show the short help")
    parser.add_argument("--help-all", action="help", help="show this")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.usage = "%(prog)s [options]"
    add = add_group(parser, RACE).add_argument
    add("--config", metavar="FILE", help="read settings from a TOML file; flags override it")
    add("--format", choices=TABLE_FORMATS, default="table", help="how to print the summary")
    add_group(parser, SLOTS)
    add_group(parser, SUBPROBLEMS)
    add_group(parser, READY_MADE)
    add = add_group(parser, RUNNING).add_argument
    add("--no-report", action="store_true", help="write results.csv, but no page or plots")
    add_system(parser, sweep=True)


def run(arguments: argparse.Namespace) -> int:
    """Run the study and print its summary."""
    from noma_opt.report.folder import write_report
    from noma_opt.report.results import render
    from noma_opt.study.config import gather_settings
    from noma_opt.study.run.study import results_of

    settings = gather_settings(arguments.config, given_settings(arguments))
    terminal = Terminal()
    arguments.out = settings.out  # an interruption's message depends on it
    with chatter_to_stderr():
        results = results_of(settings, terminal)
    print(render(results, arguments.format), end="", flush=True)
    if settings.out is not None:
        terminal.say(f"Wrote {write_report(settings.out, page=not arguments.no_report)}.")
    return 0
