"""Rebuild a run folder's report, plots, LaTeX table and results.csv."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "folder",
        metavar="DIR",
        help="the folder that compare wrote with --out; the study need not have finished",
    )


def run(arguments: argparse.Namespace) -> int:
    """Write the files and print the report's path."""
    from noma_opt.report.folder import write_report

    print(write_report(arguments.folder))
    return 0
