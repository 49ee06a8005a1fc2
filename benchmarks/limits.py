"""Power limits and self-interference: `fast` and `global`, each beside its rival.

`--data` names a file of massive MIMO problems, for the rows that use them. `--mmp` names a
program that reads g and then C from standard input, for noise and caps of 1. It prints the best sum
rate and its own time.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
from harness import Scorecard, print_machine, race, timed
from scipy.optimize import minimize

from noma_opt import Problem, Status, build_problem, get_allocator
from noma_opt.objectives import SumRate, make_objective
from noma_opt.radio import draw_channels
from noma_opt.study.sources.suite_cells import cells_problem

FAST = get_allocator("fast").allocate


def plain_slsqp(problem: Problem) -> np.ndarray:
    """Solve as a user would: SciPy's SLSQP on the matrix form, with exact gradients."""
    unit = problem.budget / problem.users
    g = problem.own_gain * unit / problem.noise
    C = problem.coupling() * unit / problem.noise[:, None]
    eta = 2**problem.min_rate - 1
    A, b = problem.power_limits
    limits = np.vstack(
        [np.full(problem.users, 1 / problem.budget), A[:, problem.beam] / b[:, None]]
    )
    rows = np.vstack([np.eye(problem.users) - (eta / g)[:, None] * C, -unit * limits])
    least = np.append(eta / g, -np.ones(len(limits)))

    def loss(p):
        xi = C @ p + 1
        total = xi + g * p
        return -np.log(total / xi).sum(), (1 / xi - 1 / total) @ C - g / total

    kept = {"type": "ineq", "fun": lambda p: rows @ p - least, "jac": lambda p: rows}
    bounds = [(0, None)] * problem.users
    start = np.full(problem.users, 1 / max(1, unit * limits.sum(axis=1).max()))
    return unit * minimize(loss, start, jac=True, bounds=bounds, constraints=kept).x


def subcarriers(draw: int, carriers: int = 20, each: int = 10) -> Problem:
    rng = np.random.default_rng(draw)
    beam = np.repeat(np.arange(carriers), each)
    near = np.tile(10 ** rng.uniform(-2, 0, each), carriers)
    gains = np.zeros((len(beam), carriers))
    gains[np.arange(len(beam)), beam] = near * rng.exponential(size=len(beam))
    weights = np.tile(rng.uniform(0.2, 1, each), carriers)
    return Problem(gains, beam, noise=0.01, budget=carriers, objective=SumRate(weights))


def in_the_rates(problem: Problem) -> float:
    """Solve subcarriers as one convex program in the rates, and return the optimum."""
    order = np.lexsort((problem.sic_position, problem.beam)).reshape(problem.gains.shape[1], -1)
    ratio = (problem.noise / problem.own_gain)[order]
    weights = np.array(problem.objective.weights)[order]
    tails = cp.Variable(order.shape, nonneg=True)  # each rate, and those behind it
    power = cp.sum(cp.multiply(np.diff(ratio, prepend=0), cp.exp(tails))) - ratio[:, -1].sum()
    value = cp.sum(cp.multiply(np.diff(weights, prepend=0), tails))
    constraints = [power <= problem.budget, tails[:, 1:] <= tails[:, :-1]]
    try:
        return cp.Problem(cp.Maximize(value), constraints).solve("CLARABEL") / np.log(2)
    except cp.SolverError:
        return np.nan


def proofs(problems: list[Problem], seconds: float) -> tuple[float, list[float]]:
    """Return the share that `global` closes in this time, and the relative gaps."""
    taken, answers = timed(get_allocator("global", time_limit=seconds).allocate, problems)
    print(f"  global: median {np.median(taken) * 1e3:.3g} ms, most {taken.max() * 1e3:.3g} ms")
    closed = np.mean([answer.status is Status.OPTIMAL for answer in answers])
    return closed, [answer.upper_bound / answer.history[-1] - 1 for answer in answers]


def paper_size(card: Scorecard, draws: int) -> None:
    for limit in ({"antenna_limit": 1.0}, {"beam_limit": 1.1}):
        print(f"The paper's size, with {limit}")
        channels = (draw_channels(256, 32, draw=draw) for draw in range(draws))
        problems = [
            build_problem(h, snr_db=20, min_rate=1, sic="assumed", **limit) for h in channels
        ]
        problems = [problem for problem in problems if problem.is_feasible()]
        times, answers = race({"fast": FAST, "SLSQP": plain_slsqp}, problems, rounds=2)
        card.at_least("SLSQP's time over fast's", times["SLSQP"] / times["fast"], 10)
        taken, best = timed(get_allocator("global", time_limit=1).allocate, problems)
        print(f"  global: median {np.median(taken) * 1e3:.3g} ms, most {taken.max() * 1e3:.3g} ms")
        pairs = zip(answers["fast"], best, strict=True)
        near = [ours.history[-1] > top.history[-1] - 1e-3 for ours, top in pairs]
        card.at_least("fast within 0.001 of global", np.mean(near), 0.99)
        card.at_least("closed in 1 s", np.mean([x.status is Status.OPTIMAL for x in best]), 0.95)


def many_limits(card: Scorecard, draws: int) -> None:
    print("One limit for each antenna, with 32 users")
    medians = {}
    for antennas in (256, 2560):
        channels = (draw_channels(antennas, 32, draw=draw) for draw in range(draws // 10))
        problems = [build_problem(h, snr_db=20, min_rate=1, antenna_limit=1) for h in channels]
        taken, _ = timed(get_allocator("global").allocate, problems)
        medians[antennas] = np.median(taken)
        print(f"  {antennas}: median {medians[antennas] * 1e3:.3g} ms")
    card.at_most("global's time with ten times the limits", medians[2560] / medians[256], 10)


def cells(antennas: int, each: int, draws: int) -> list[Problem]:
    demands = {"budget": 3.0 * each, "noise": 0.01, "min_rate": 0.25, "sic": "assumed"}
    problems = (cells_problem(3, antennas, 3 * each, 0, draw, **demands) for draw in range(draws))
    return [problem for problem in problems if problem.is_feasible()]


def small_cells(card: Scorecard, draws: int) -> None:
    for antennas in (8, 16):
        print(f"Three cells of 4 users and {antennas} antennas")
        card.at_least("closed in 1 s", proofs(cells(antennas, 4, draws), 1.0)[0], 1.0)


def large_cells(card: Scorecard, draws: int) -> None:
    print("Three cells of 16 users and 64 antennas")
    closed, gaps = proofs(cells(64, 16, draws // 10), 10.0)
    card.at_least("closed in 10 s", closed, 0.5)
    card.at_most("the widest gap, in per cent", 100 * max(gaps), 2)


def separate(card: Scorecard, draws: int) -> None:
    print("10 weighted users on each of 20 subcarriers")
    problems = [subcarriers(draw) for draw in range(draws // 5)]
    solvers = {"global": get_allocator("global").allocate, "CVXPY": in_the_rates}
    times, answers = race(solvers, problems, rounds=2)
    card.at_least("CVXPY's time over global's", times["CVXPY"] / times["global"], 1)
    card.at_least("proved", np.mean([x.status is Status.OPTIMAL for x in answers["global"]]), 1)
    values = np.array([answer.history[-1] for answer in answers["global"]])
    print(f"  CVXPY fails on {np.isnan(answers['CVXPY']).sum()} of {len(problems)}")
    card.at_most("the largest difference", np.nanmax(abs(values - answers["CVXPY"])), 1e-3)


def run_mmp(program: Path, uplink: Problem) -> tuple[float, float]:
    """Return the peer's optimum and its own time."""
    cap = uplink.power_limits.bound
    g = uplink.own_gain * cap / uplink.noise
    C = uplink.coupling() * cap / uplink.noise[:, None]
    text = " ".join(map(repr, np.append(g, C).tolist()))
    value, seconds = subprocess.check_output([program], input=text, text=True).split()[-2:]
    return float(value), float(seconds)


def massive_mimo(card: Scorecard, path: Path, mmp: Path | None) -> None:
    names = ("gains", "beam", "noise", "min_rate", "power_limits", "self_interference")
    problems = {
        record["name"]: Problem(
            **{name: record[name] for name in names}, objective=make_objective(record["objective"])
        )
        for record in json.loads(path.read_text())
    }
    print("Massive MIMO, max-min")
    solvers = {name: get_allocator(name).allocate for name in ("global", "cvxpy-gp")}
    times, _ = race(solvers, [problems[name] for name in problems if "max-min" in name])
    card.at_least("cvxpy-gp's time over global's", times["cvxpy-gp"] / times["global"], 100)
    print("The cell-free uplink's sum rate, to 0.01")
    uplinks = [problems[name] for name in problems if "uplink" in name and "sum-rate" in name]
    times, answers = race({"global": get_allocator("global", gap=0.01).allocate}, uplinks)
    if mmp:
        values, seconds = np.transpose([run_mmp(mmp, uplink) for uplink in uplinks])
        print(f"  MMP: {seconds.round(2)} s")
        card.at_least("MMP's time over global's", np.median(seconds) / times["global"], 50)
        ours = np.array([answer.history[-1] for answer in answers["global"]])
        card.at_most("the largest difference", abs(ours - values).max(), 0.01)


def main() -> bool:
    every = (paper_size, many_limits, small_cells, large_cells, separate)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--mmp", type=Path)
    arguments = parser.parse_args()
    print_machine()
    card = Scorecard()
    for name in arguments.only:
        parts[name](card, arguments.draws)
    if arguments.data:
        massive_mimo(card, arguments.data, arguments.mmp)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
