"""The adaptive SIC rule: its time in the paper's cell, and its answers on a file's channels."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import Scorecard, paper_problems, print_machine, race, timed

from noma_opt import (
    Allocation,
    Problem,
    Status,
    audit_power,
    build_problem,
    get_allocator,
    read_channels,
)
from noma_opt.registry import default_allocators

RULES = ("equal", "fixed", "fractional")  # which promise nothing about the floors


def feasible_problems(path: Path, draws: int, precoder: str) -> list[Problem]:
    channels = read_channels(path).channels
    channels = channels / np.sqrt(np.mean(np.linalg.norm(channels, axis=0) ** 2))
    rng = np.random.default_rng(0)
    drawn = (rng.choice(channels, 32, replace=False, axis=1) for _ in range(draws))
    options = {"snr_db": 20, "min_rate": 0.5, "sic": "adaptive", "precoder": precoder}
    return [p for matrix in drawn if (p := build_problem(matrix, **options)).is_feasible()]


def misses(problems: list[Problem], answers: list[Allocation]) -> int:
    """Count the answers that have no powers, break a constraint, or decode under a floor."""
    pairs = zip(problems, answers, strict=True)
    audits = [audit_power(p, answer.power) for p, answer in pairs if answer.power is not None]
    return len(problems) - sum(audit.feasible and audit.decodes_floors for audit in audits)


def time_over_assumed(card: Scorecard) -> None:
    """Time the same draws of the paper's cell under both rules, in alternating turns."""
    assumed = paper_problems(300)
    adaptive = [replace(problem, sic="adaptive") for problem in assumed]
    for name in ("fast", "global", "kkt-newton"):
        solve = get_allocator(name).allocate
        timed(solve, adaptive)  # loads the kernels of the rare draws
        rounds = [[timed(solve, each)[0] for each in (adaptive, assumed)] for _ in range(7)]
        ours, papers = np.swapaxes(rounds, 0, 1)
        print(f"  {name}: the mean is {ours.mean() / papers.mean():.2f} times that under assumed")
        card.at_most(f"{name}'s median over assumed", np.median(ours) / np.median(papers), 1.5)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", type=Path, nargs="?", help="such as the ray-traced factory's")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--precoder", default="strongest")
    others = [name for name in default_allocators() if name not in (*RULES, "global")]
    parser.add_argument("--allocators", nargs="*", default=others, help="to audit, beside global")
    arguments = parser.parse_args()
    print_machine()
    card = Scorecard()
    time_over_assumed(card)
    if arguments.channels is None:
        return card.missed
    problems = feasible_problems(arguments.channels, arguments.draws, arguments.precoder)
    print(f"{len(problems)} feasible draws of {arguments.draws}")

    proof = get_allocator("global", time_limit=1).allocate
    assumed = [p for problem in problems if (p := replace(problem, sic="assumed")).is_feasible()]
    failing = misses(assumed, list(map(proof, assumed)))
    print(f"  the paper's rule: its optimum decodes under a floor in {failing} of {len(assumed)}")
    taken, proofs = timed(proof, problems)
    proven = np.array([result.status is Status.OPTIMAL for result in proofs]) & (taken <= 1)
    print(f"  global: median {np.median(taken) * 1e3:.2f} ms, slowest {taken.max():.3f} s")
    card.at_least("global certifies within 1 s, %", 100 * proven.mean(), 95)
    card.at_most("draws in which global misses a floor", misses(problems, proofs), 0)

    solvers = {name: get_allocator(name).allocate for name in ("fast", "slsqp")}
    seconds, _ = race(solvers, problems, rounds=2)
    card.at_least("fast's speed over slsqp", seconds["slsqp"] / seconds["fast"], 10)

    for name in arguments.allocators:
        answers = list(map(get_allocator(name).allocate, problems))
        card.at_most(f"draws in which {name} misses a floor", misses(problems, answers), 0)
        pairs = zip(proofs, problems, answers, strict=True)
        gaps = [b.upper_bound - p.value(a.power) for b, p, a in pairs if a.power is not None]
        print(f"  mean distance from the bound: {np.mean(gaps):.4f} bit/s/Hz")
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
