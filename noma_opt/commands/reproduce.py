"""Redraw the paper's figures 2 to 8, and test its claims."""

import argparse
from pathlib import Path

from noma_opt.support.choices import CHANNEL_MODELS, POWER_POLICIES
from noma_opt.support.errors import check_count
from noma_opt.support.limits import MAX_JOBS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="for the figures and claims.md")
    add("--draws", type=int, metavar="D", default=100, help="channel draws (100)")
    add("--seed", type=int, metavar="S", default=0, help="(0)")
    add("--jobs", type=int, metavar="J", default=1, help="local processes (1)")
    add("--channel-model", choices=CHANNEL_MODELS, default="paper", help="(paper)")
    add(
        "--power-policy",
        choices=POWER_POLICIES,
        default="common-scale",
        help="of the reference schemes (common-scale)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Simulate, write the folder and print the claims."""
    draws = check_count("draws", arguments.draws, high=100_000)
    seed = check_count("seed", arguments.seed, low=0)
    jobs = check_count("jobs", arguments.jobs, high=MAX_JOBS)

    from noma_opt.files.atomic import make_folder
    from noma_opt.paper.simulation import simulate
    from noma_opt.report.reproduction import write_reproduction
    from noma_opt.support.compiled import announce_compilation
    from noma_opt.support.terminal import Terminal

    make_folder(arguments.out)
    terminal, model, policy = Terminal(), arguments.channel_model, arguments.power_policy
    with announce_compilation(terminal.say), terminal.progress("Draws", draws) as advance:
        simulation = simulate(draws, seed, model, policy, jobs, advance)
    print(write_reproduction(simulation, arguments.out), end="", flush=True)
    terminal.say(f"Wrote fig2 to fig8 and claims.md to {arguments.out}.")
    return 0
