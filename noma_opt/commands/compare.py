"""Race power allocators on the same channels, and audit their answers."""

import argparse

from noma_opt.commands.options import add_system
from noma_opt.support.choices import TABLE_FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument
    add("--config", metavar="FILE", help="a study in TOML; flags override it")
    add("--draws", type=int, metavar="D", help="channel draws a setting (50)")
    add(
        "--allocators",
        nargs="+",
        action="extend",
        metavar="SPEC",
        help="NAME[:key=value,...] or FILE.py:CLASS[:key=value,...] (all)",
    )
    add("--time-limit", type=float, metavar="SECONDS", help="for one call (60 for your own)")
    add("--format", choices=TABLE_FORMATS, default="table", help="of the summary (table)")
    add("--out", metavar="DIR", help="a run folder, to save, resume or extend the study")
    add("--no-report", action="store_true", help="write results.csv but not report.html")
    add("--jobs", type=int, metavar="J", help="local processes (1)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    add_system(parser, sweep=True)


def run(arguments: argparse.Namespace) -> int:
    """Run the study and print its summary."""
    from noma_opt.report.folder import write_report
    from noma_opt.report.tables import render
    from noma_opt.study.plan.settings import SETTING_NAMES
    from noma_opt.study.run.execute import execute, gather_settings
    from noma_opt.support.terminal import Terminal

    flags = {name: getattr(arguments, name) for name in SETTING_NAMES}
    settings, terminal = gather_settings(arguments.config, flags), Terminal()
    arguments.out = settings.out  # an interruption's message depends on it
    print(render(execute(settings, terminal), arguments.format), end="", flush=True)
    if settings.out is not None:
        terminal.say(f"Wrote {write_report(settings.out, page=not arguments.no_report)}.")
    return 0
