"""Redraw the paper's figures 2 to 8, test its claims, and compare NOMA fairly with its rivals."""

import argparse
import functools
from pathlib import Path
from typing import TYPE_CHECKING

from noma_opt.commands.options import add_group, given_settings
from noma_opt.study.plan.settings import OWN_CHANNELS
from noma_opt.support.choices import CHANNEL_MODELS, POWER_POLICIES
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_JOBS

if TYPE_CHECKING:
    from noma_opt.paper.deployment import Deployment
    from noma_opt.study.plan.channels import Pool
    from noma_opt.support.arrays import ComplexArray

_DRAWS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = "example: noma-opt reproduce --out runs/paper --draws 200 --jobs 2"
    add = parser.add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="folder for figures and claims.md")
    add("--draws", type=int, metavar="D", help=f"channel draws to average (default: {_DRAWS})")
    add("--seed", type=int, metavar="S", default=0, help="seed of the draws (default: 0)")
    add("--jobs", type=int, metavar="J", default=1, help="processes to run at once (default: 1)")
    add("--channel-model", choices=CHANNEL_MODELS, help="how channels are drawn (default: paper)")
    add(
        "--power-policy",
        choices=POWER_POLICIES,
        default="common-scale",
        help="how NOMA's rivals share their power in the paper's figures (default: common-scale)",
    )
    add("--antennas", type=int, metavar="N", help="one array size for all figures, such as 128")
    add_group(parser, OWN_CHANNELS)


def run(arguments: argparse.Namespace) -> int:
    """Simulate, write the folder and print the claims."""
    seed = check_count("seed", arguments.seed, low=0)
    jobs = check_count("jobs", arguments.jobs, high=MAX_JOBS)

    from noma_opt.files.atomic import make_folder
    from noma_opt.paper.simulation import simulate
    from noma_opt.report.reproduction import write_reproduction
    from noma_opt.support.terminal import Terminal

    terminal = Terminal()
    deployment, draws = _deployment(arguments)
    make_folder(arguments.out)
    for note in deployment.notes:
        terminal.say(note)
    with terminal.progress("Draws", draws) as advance:
        simulation = simulate(deployment, draws, seed, arguments.power_policy, jobs, advance)
    print(write_reproduction(simulation, arguments.out), end="", flush=True)
    terminal.say(f"Wrote fig2 to fig8, the fair-* figures and claims.md to {arguments.out}.")
    return 0


def _deployment(arguments: argparse.Namespace) -> tuple["Deployment", int]:
    """Return where the channels come from, and how many draws to take."""
    from noma_opt.paper.deployment import Deployment, model_deployment
    from noma_opt.study.plan.radio import RadioGrid
    from noma_opt.study.plan.settings import make_settings

    source = RadioGrid(make_settings(given_settings(arguments) | {"draws": 1}))
    limit, reason = source.held_draws, f"the channels hold {source.held_draws} draws"
    antennas = source.points[0]["antennas"]
    if (pool := source.pools.get(antennas)) is None:
        model = arguments.channel_model or "paper"
        deployment = model_deployment(model, arguments.seed, arguments.antennas)
    else:
        deployment = Deployment(
            functools.partial(_sample, pool),
            f"the channels of `{Path(arguments.channels).name}`",
            antennas,
            antennas,
            pool.users,
            source.notes,
        )
        if limit is None and deployment.users == pool.users:
            limit, reason = 1, f"every draw of all {deployment.users} users is the same matrix"
    draws = min(_DRAWS, limit or _DRAWS) if arguments.draws is None else arguments.draws
    if check_count("draws", draws, high=100_000) > (limit or draws):
        raise InputError(f"--draws is {draws}, but {reason}.")
    return deployment, draws


def _sample(pool: "Pool", antennas: int, users: int, draw: int) -> "ComplexArray":
    return pool.matrix(users, draw)
