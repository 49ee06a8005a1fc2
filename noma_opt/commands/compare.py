"""Race power allocators on the same channels, and audit their answers."""

import argparse

from noma_opt.commands.options import add_group, add_system, given_settings
from noma_opt.study.plan.settings import RACE, READY_MADE, RUNNING
from noma_opt.support.choices import TABLE_FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.usage = "%(prog)s [options]"
    parser.epilog = "example: noma-opt compare --users 16 --allocators global fast equal"
    add = add_group(parser, RACE).add_argument
    add("--config", metavar="FILE", help="read settings from a TOML file; flags override it")
    add("--format", choices=TABLE_FORMATS, default="table", help="how to print the summary")
    add_group(parser, READY_MADE)
    add = add_group(parser, RUNNING).add_argument
    add("--no-report", action="store_true", help="write results.csv, but no page or plots")
    add_system(parser, sweep=True)


def run(arguments: argparse.Namespace) -> int:
    """Run the study and print its summary."""
    from noma_opt.report.folder import write_report
    from noma_opt.report.tables import render
    from noma_opt.study.plan.config import gather_settings
    from noma_opt.study.run.study import results_of
    from noma_opt.support.terminal import Terminal

    settings, terminal = gather_settings(arguments.config, given_settings(arguments)), Terminal()
    arguments.out = settings.out  # an interruption's message depends on it
    print(render(results_of(settings, terminal), arguments.format), end="", flush=True)
    if settings.out is not None:
        terminal.say(f"Wrote {write_report(settings.out, page=not arguments.no_report)}.")
    return 0
