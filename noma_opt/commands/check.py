"""Check that an allocator or a scheme keeps the contract."""

import argparse

from noma_opt.support.choices import DEFAULT_SIC, FRONT_ENDS, LENS, OBJECTIVES, SIC_RULES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("allocator", metavar="SPEC", help="NAME or FILE.py:CLASS, with any options")
    parser.add_argument(
        "--time-limit",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="the most time for one call (default 30)",
    )
    parser.add_argument(
        "--objective",
        choices=OBJECTIVES,
        default="sum-rate",
        help="the objective to try (default sum-rate)",
    )
    parser.add_argument(
        "--sic",
        choices=SIC_RULES,
        default=DEFAULT_SIC,
        help=f"the SIC rule (default {DEFAULT_SIC})",
    )
    parser.add_argument(
        "--front-end",
        choices=FRONT_ENDS,
        default=LENS,
        help="the front end to try a scheme on (default lens)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Print each check; return 1 if any failed."""
    from noma_opt.study.methods.contract import outage_note, run_checks

    findings = []
    for found in run_checks(
        arguments.allocator,
        arguments.time_limit,
        arguments.objective,
        arguments.sic,
        arguments.front_end,
    ):
        mark = "FAIL" if found.fault else "warn" if found.warning else "ok"
        print(f"{mark:<6}{found.check}: {found.fault or found.warning}".rstrip(": "), flush=True)
        findings.append(found)
    note = outage_note(findings)
    if note:
        print(note)
    return int(any(found.fault for found in findings))
