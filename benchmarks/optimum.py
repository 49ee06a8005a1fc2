"""``fast`` against SLSQP, and ``global`` against the clock and SCIP: K = 32, 20 dB, floor 1.

``--published`` takes JSON with ``gains`` (ten 20 by 20 matrices) and ``optimum`` (ten values for
each number of users).
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from harness import Scorecard, paper_problems, print_machine, race, timed
from peers import scip, slsqp_on

from noma_opt import Problem, Status, get_allocator, run_study

SCIP_CAP = 10.0  # seconds


def paper_size(card: Scorecard, precoder: str, speed: float, certified: float) -> None:
    problems = paper_problems(1000, precoder)
    print(f"\n{precoder} precoder, {len(problems)} feasible draws of 1000")
    solvers = {name: get_allocator(name).allocate for name in ("fast", "global", "slsqp")}
    seconds, answers = race({**solvers, "plain SLSQP": slsqp_on}, problems, rounds=3)
    card.at_least("fast's speed over plain SLSQP", seconds["plain SLSQP"] / seconds["fast"], speed)
    bounds = np.array(
        [r.upper_bound for r in timed(get_allocator("global", gap=1e-5).allocate, problems)[1]]
    )
    rates = np.array(
        [p.rates(r.power).sum() for p, r in zip(problems, answers["fast"], strict=True)]
    )
    card.at_least("fast within 1e-3 of the bound, %", 100 * np.mean(bounds - rates <= 1e-3), 99)
    taken, results = timed(solvers["global"], problems)
    proven = np.array([result.status is Status.OPTIMAL for result in results])
    card.at_least("global certifies within 1 s, %", 100 * np.mean(proven & (taken <= 1)), certified)
    closed_form = np.mean([result.status is Status.OPTIMAL for result in answers["fast"]])
    print(f"  closed form on {closed_form:.1%}; global's slowest draw {taken.max() * 1e3:.1f} ms")


def against_scip(card: Scorecard, precoder: str, draws: int) -> None:
    problems = paper_problems(draws, precoder)
    ours, results = timed(get_allocator("global").allocate, problems)
    theirs, brackets = timed(lambda problem: scip(problem, 1e-3, SCIP_CAP), problems)
    closed = sum(done for done, _, _ in brackets)
    print(f"\nSCIP, {precoder} precoder: closed {closed} of {len(problems)} in {SCIP_CAP:g} s each")
    print(f"  medians: SCIP {np.median(theirs):.2f} s, global {np.median(ours) * 1e3:.3f} ms")
    ratio = np.median(np.minimum(theirs, SCIP_CAP)) / np.median(ours)
    card.at_least("global's speed over SCIP", ratio, 100)
    above = max(low - r.upper_bound for (_, low, _), r in zip(brackets, results, strict=True))
    card.at_most("SCIP's best point over our bound (its tolerance is 1e-6 a row)", above, 1e-4)


def factory(card: Scorecard, channels: Path) -> None:
    for precoder in ("strongest", "svd"):
        rows = run_study(
            channels=channels,
            min_rate=0.5,
            draws=300,
            sic="assumed",
            precoder=precoder,
            allocators=["global", "fast"],
        ).query("problem_feasible")
        ours, fast = (rows[rows["allocator"] == name] for name in ("global", "fast"))
        share = 100 * ((ours["status"] == "optimal") & (ours["runtime_s"] <= 1)).mean()
        short = ours["sum_rate"].to_numpy() - fast["sum_rate"].to_numpy()
        print(
            f"\nfactory, {precoder} precoder, {len(ours)} feasible draws of 300: global's median "
            f"{ours['runtime_s'].median() * 1e3:.2f} ms, slowest {ours['runtime_s'].max():.3f} s; "
            f"fast within 1e-3 of it on {np.mean(short <= 1e-3):.1%}"
        )
        card.at_least("global certifies within 1 s, %", share, 90)


def interference_channels(card: Scorecard, path: Path) -> None:
    data = json.loads(path.read_text())
    allocator, wrong = get_allocator("global", gap=0.01, time_limit=10), 0
    print("\ninterference channels, gap 0.01, 10 s")
    for size, optima in data["optimum"].items():
        users = int(size)
        problems = [
            Problem(np.array(gains)[:users, :users], noise=0.01, budget=users, power_cap=1)
            for gains in data["gains"]
        ]
        taken, results = timed(allocator.allocate, problems)
        closed = sum(result.status is Status.OPTIMAL for result in results)
        local = [get_allocator("fast").allocate(problem).history[-1] for problem in problems]
        found = sum(rate >= low - 0.01 for rate, low in zip(local, optima, strict=True))
        print(
            f"  K = {users}: closed {closed} of 10, slowest {taken.max():.3f} s; fast found {found}"
        )
        for result, low in zip(results, optima, strict=True):
            wrong += result.upper_bound < low - 1e-5 or result.history[-1] > low + 0.01 + 1e-5
    card.at_most("brackets that contradict a published one", wrong, 0)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--factory", type=Path, help="channels of the ray-traced factory")
    parser.add_argument("--published", type=Path, help="JSON of published optima")
    parser.add_argument("--scip-draws", type=int, default=6, help="for each precoder; 0 skips")
    arguments = parser.parse_args()
    print_machine()
    card = Scorecard()
    paper_size(card, "strongest", 20, 99)
    paper_size(card, "svd", 5, 95)
    if arguments.factory:
        factory(card, arguments.factory)
    if arguments.published:
        interference_channels(card, arguments.published)
    for precoder in ("strongest", "svd") if arguments.scip_draws else ():
        against_scip(card, precoder, arguments.scip_draws)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
