"""Problems and lists of allocators that several test files use."""

import dataclasses
import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import noma_opt
from noma_opt import Problem, build_problem
from noma_opt.radio import draw_channels

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("NOMA_OPT_TEST_DATA", ROOT.parent / "shared"))
needs_data = pytest.mark.skipif(
    not (DATA / "reference").is_dir(),
    reason="no reference data; NOMA_OPT_TEST_DATA names its folder",
)

KKT = ["kkt-newton", "kkt-bisection"]
CVXPY = ["cvxpy-clarabel", "cvxpy-scs"] + (["cvxpy-ecos"] if find_spec("ecos") else [])
ALGORITHM_1 = KKT + CVXPY
OPTIMISERS = [*ALGORITHM_1, "cvxpy-sca", "slsqp", "fast", "global"]
BASELINES = ["equal", "fixed", "fractional", "scaled-floor"]
LINK_RULES = ["full-power", "greedy"]


def crowded(draw=0, users=8, antennas=16, **options):
    """Return a small problem in which users share beams."""
    options = {"snr_db": 20, "min_rate": 1.0} | options
    return build_problem(draw_channels(antennas, users, seed=11, draw=draw), **options)


def near_the_edge(problem, share):
    """Return the problem with a budget of which its floors need ``share``."""
    return dataclasses.replace(problem, budget=problem.minimum_power().sum() / share)


def random_problem(seed, most_users=6):
    """Draw a feasible problem of the paper's rule, with crowded beams, unequal noise and caps."""
    rng = np.random.default_rng(seed)
    while True:
        users = rng.integers(1, most_users + 1)
        beams = rng.integers(1, users + 1)
        beam = rng.integers(0, beams, users)
        gains = rng.exponential(10 ** rng.uniform(-3, 0), (users, beams))
        gains[rng.random(users) < 0.3] = 0.0  # as for a zero-forcing target
        gains[np.arange(users), beam] = rng.exponential(1, users)
        noise = 10 ** rng.uniform(-3, 0, users if rng.random() < 0.6 else None)
        floors = rng.uniform(0, 1, users) * (rng.random(users) < 0.6)
        problem = Problem(gains, beam, noise=noise, budget=users, min_rate=floors, sic="assumed")
        if not problem.is_feasible():
            continue
        if rng.random() < 0.5:
            return problem
        least = problem.minimum_power()
        roomy = (least == 0) | (rng.random(users) < 0.7)
        caps = least * rng.uniform(1, 3, users) + rng.uniform(0, 2, users) * roomy
        return dataclasses.replace(problem, power_cap=caps)


def edited_package(folder, edits):
    """Copy the package into a folder, and put each edit's text before its place in its file."""
    package = shutil.copytree(Path(noma_opt.__file__).parent, folder / "noma_opt")
    for name in ("solvers", "baselines"):
        shutil.copytree(ROOT / name, package / name, dirs_exist_ok=True)
    for name, (place, added) in edits.items():
        text = (package / name).read_text("utf-8")
        assert text.count(place) == 1
        (package / name).write_text(text.replace(place, added + place), "utf-8")
    return package


def untimed(rows):
    """Return a study's rows without the times, which differ between runs."""
    return rows.drop(columns=[name for name in rows if name.endswith("_s")])
