"""Redraw the paper's figures 2 to 8, test its claims, and compare NOMA fairly with its rivals."""

import argparse
from pathlib import Path

from noma_opt.commands.options import add_group, add_settings, given_settings
from noma_opt.study.settings import OWN_CHANNELS
from noma_opt.support.choices import POWER_POLICIES
from noma_opt.support.errors import InputError
from noma_opt.support.terminal import Terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = "example: noma-opt reproduce --out runs/paper --draws 200 --jobs 2"
    add = parser.add_argument
    add(
        "--out",
        metavar="DIR",
        type=Path,
        required=True,
        help="folder for figures and claims.md; the same command resumes",
    )
    add("--draws", type=int, metavar="D", help="channel draws to average (default: 100)")
    add_settings(parser, "seed", "jobs", "scheduler", "channel_model")
    add(
        "--power-policy",
        choices=POWER_POLICIES,
        default="common-scale",
        help="how NOMA's rivals share their power in the paper's figures (default: common-scale)",
    )
    add("--antennas", type=int, metavar="N", help="one array size for all figures, such as 128")
    add = add_group(parser, OWN_CHANNELS).add_argument
    add("--planar", metavar="line", help="take the antennas for a line, whatever their phases")


def run(arguments: argparse.Namespace) -> int:
    """Run the studies, write the folder and print the claims."""
    from noma_opt.paper.deployment import make_deployment
    from noma_opt.paper.simulation import gather
    from noma_opt.paper.studies import run_studies
    from noma_opt.report.reproduction import write_reproduction
    from noma_opt.study.run.backends import shared_processes
    from noma_opt.support.atomic import make_folder

    if arguments.planar not in (None, "line"):
        raise InputError(
            "reproduce has only the paper's line array. Give --planar line to take the antennas "
            "for a line, or study the planar array with compare."
        )
    terminal = Terminal()
    policy = arguments.power_policy
    deployment = make_deployment(given_settings(arguments))
    make_folder(arguments.out)
    with shared_processes():
        studies = run_studies(deployment, policy, arguments.out / "studies", terminal)
    print(
        write_reproduction(gather(studies, deployment, policy), arguments.out), end="", flush=True
    )
    terminal.say(f"Wrote fig2 to fig8, the fair-* figures and claims.md to {arguments.out}.")
    return 0
