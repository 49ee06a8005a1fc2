"""Race power allocators on the same channels, and audit their answers."""

import argparse

from noma_opt.commands.options import add_system, given_settings
from noma_opt.support.choices import TABLE_FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.usage = "%(prog)s [options]"
    parser.epilog = "example: noma-opt compare --users 16 --allocators global fast equal"
    add = parser.add_argument
    add(
        "--allocators",
        nargs="+",
        action="extend",
        metavar="SPEC",
        help="who races: a name or FILE.py:CLASS, each with any options, as in --allocators "
        "global fixed:ratio=2 mine.py:Mine (default: all that handle the objective)",
    )
    add(
        "--draws",
        type=int,
        metavar="D",
        help="random channels for each setting, as in --draws 1000 (default 50, or a whole set)",
    )
    add(
        "--config",
        metavar="FILE",
        help="read these settings from a TOML file, as in --config study.toml; flags override it",
    )
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="stop an allocator after this long on one problem, as in --time-limit 5 (default: 60 "
        "for your own, none for the built-in ones)",
    )
    add(
        "--repair",
        action="store_true",
        default=None,
        help="move powers that break a constraint to the nearest feasible point, and score that",
    )
    add(
        "--format",
        choices=TABLE_FORMATS,
        default="table",
        help="how to print the summary, as in --format latex (default table)",
    )

    add = parser.add_argument_group("ready-made problems, in place of the system").add_argument
    add(
        "--problems",
        metavar="SET",
        help="race on a file that noma-opt export wrote, as in --problems set.npz",
    )
    add(
        "--suite",
        metavar="NAME",
        help="race on named families of hard problems, as in --suite standard",
    )

    add = parser.add_argument_group("saving and running").add_argument
    add(
        "--out",
        metavar="DIR",
        help="save the rows and a report in this folder, as in --out runs/first; the same command "
        "resumes there, and more draws or allocators extend it",
    )
    add("--no-report", action="store_true", help="write results.csv, but no page or plots")
    add(
        "--retry-failed",
        action="store_true",
        default=None,
        help="run the failed rows that are saved in --out again",
    )
    add("--jobs", type=int, metavar="J", help="processes to run in, as in --jobs 4 (default 1)")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="run on a Dask cluster, as in --scheduler tcp://127.0.0.1:8786",
    )
    add_system(parser, sweep=True)


def run(arguments: argparse.Namespace) -> int:
    """Run the study and print its summary."""
    from noma_opt.report.folder import write_report
    from noma_opt.report.tables import render
    from noma_opt.study.run.study import gather_settings, results_of
    from noma_opt.support.terminal import Terminal

    settings, terminal = gather_settings(arguments.config, given_settings(arguments)), Terminal()
    arguments.out = settings.out  # an interruption's message depends on it
    print(render(results_of(settings, terminal), arguments.format), end="", flush=True)
    if settings.out is not None:
        terminal.say(f"Wrote {write_report(settings.out, page=not arguments.no_report)}.")
    return 0
