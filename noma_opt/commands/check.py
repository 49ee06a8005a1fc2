"""Check that an allocator keeps the contract."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("allocator", metavar="SPEC", help="NAME or FILE.py:CLASS, with any options")
    parser.add_argument(
        "--time-limit", type=float, default=30.0, metavar="SECONDS", help="for one call (30)"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print each check; return 1 if any failed."""
    from noma_opt.study.plugins.contract import run_checks

    failed = False
    for check, fault in run_checks(arguments.allocator, arguments.time_limit):
        print(f"FAIL  {check}: {fault}" if fault else f"ok    {check}", flush=True)
        failed |= bool(fault)
    return int(failed)
