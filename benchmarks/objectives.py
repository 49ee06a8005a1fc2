"""``fast`` against SLSQP for each objective, and against the geometric program for max-min.

K = 32, 256 antennas, 20 dB, floor 1. Weights are drawn from 0.5 to 2, and energy efficiency is
eq54's. At 32 mW full power is the most efficient, so that is also run at a budget of 10 W.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np
from harness import Scorecard, paper_problems, print_machine, race

from noma_opt import Allocation, Problem, get_allocator
from noma_opt.objectives import EnergyEfficiency, MaxMin, ProportionalFair, SumRate
from noma_opt.radio.energy import MILLIWATT, fixed_power


def variants(problem: Problem, rng: np.random.Generator) -> dict[str, Problem]:
    energy = EnergyEfficiency(fixed_power(problem.gains.shape[1]), MILLIWATT)
    return {
        "sum rate": problem,
        "weighted sum rate": replace(problem, objective=SumRate(rng.uniform(0.5, 2, 32))),
        "max-min": replace(problem, objective=MaxMin()),
        "proportional-fair": replace(problem, objective=ProportionalFair()),
        "energy efficiency": replace(problem, objective=energy),
        "energy efficiency, 10 W": replace(problem, objective=energy, budget=1e4),
    }


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--sic", default="assumed")
    parser.add_argument("--precoder", default="strongest")
    arguments = parser.parse_args()
    print_machine()
    card, rng = Scorecard(), np.random.default_rng(0)
    drawn = paper_problems(arguments.draws, arguments.precoder)
    posed = [variants(replace(problem, sic=arguments.sic), rng) for problem in drawn]
    for objective in posed[0]:
        print(f"\n{objective}, {len(posed)} feasible draws of {arguments.draws}")
        problems = [each[objective] for each in posed]
        targets = {"slsqp": 10} | ({"cvxpy-gp": 100} if objective == "max-min" else {})
        solvers = {name: get_allocator(name).allocate for name in ("fast", *targets)}
        seconds, answers = race(solvers, problems, arguments.rounds)
        values = {name: list(map(reached, problems, answers[name])) for name in solvers}
        for peer, target in targets.items():
            card.at_least(f"fast's speed over {peer}", seconds[peer] / seconds["fast"], target)
            ratio = np.divide(values[peer], values["fast"])
            print(f"  {peer}'s value over fast's: {ratio.min():.6f} to {ratio.max():.6f}")
    return card.missed


def reached(problem: Problem, answer: Allocation) -> float:
    return 0.0 if answer.power is None else problem.value(answer.power)


if __name__ == "__main__":
    sys.exit(main())
