"""Hunt for wrong answers over the suites' families, both SIC rules and all objectives.

The objectives of one draw share its constraints, so every feasible answer to any of them, from any
allocator, is held against every bound. One draw in four has a residual. With `--limits`,
every problem has power limits, self-interference or both.
"""

import argparse
import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
from harness import Scorecard, print_machine
from joblib import Parallel, delayed

from noma_opt import PowerAllocator, Problem, Status, audit_power, get_allocator
from noma_opt.model.goal import value_of
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.objectives import EnergyEfficiency, MaxMin, ProportionalFair, SumRate
from noma_opt.registry import handles
from noma_opt.study.plan.suite_families import LEARNING, LIMITS, STANDARD, Family, device_pairs
from noma_opt.support.choices import SIC_RULES
from noma_opt.support.compiled import require_compiled

# Few device pairs are among them because only a tight bound can be caught under an answer.
FAMILIES = (*STANDARD, *LEARNING, device_pairs(8, seed=206))
SMALL = (replace(STANDARD[1], users=8, antennas=8), replace(STANDARD[5], users=6, antennas=4))
LIMITED = (*LIMITS, *STANDARD, *SMALL, FAMILIES[-1])
BATCH = 25  # draws of each family in one task
OBJECTIVES = 5
SLOW_PEER_EVERY = 401  # draws; it takes longer than all the others together
PEERS = ("fast", "kkt-newton", "wmmse", "scaled-floor", "greedy", "slsqp")


def variants(base: Problem, number: int) -> list[Problem]:
    """Return the problem under each objective. The circuits draw from 1% to 100% of the budget."""
    rng = np.random.default_rng(number)
    weighted = SumRate(rng.uniform(0.5, 2, base.users))
    energy = EnergyEfficiency(base.budget * 10 ** rng.uniform(-2, 0))
    goals = (SumRate(), weighted, MaxMin(), ProportionalFair(), energy)
    return [replace(base, objective=goal) for goal in goals]


def limited(base: Problem, number: int) -> Problem:
    """Add limits on beams, on cells or on overlapping sets, and perhaps self-interference."""
    rng = np.random.default_rng([number, base.users])
    beams = base.gains.shape[1]
    kinds = (
        np.eye(beams),
        np.eye(3)[rng.integers(3, size=beams)].T,
        rng.dirichlet([1] * 12, beams).T,
    )
    rows = kinds[number % 3]
    limits = base.power_limits or (rows, rng.uniform(0.6, 2, len(rows)) * base.budget / len(rows))
    leak = base.own_gain * 10 ** rng.uniform(-4, -1.5, base.users) if number % 2 else None
    budget = None if number % 5 < 2 else base.budget
    return replace(base, power_limits=limits, self_interference=leak, budget=budget)


def examine(
    family: Family, number: int, sic: str, has_limits: bool, built: dict[str, PowerAllocator]
) -> Counter[str]:
    base = family.problem(number, sic=sic, sic_residual=0.01 * (number % 4 == 3))
    if has_limits:
        base = limited(base, number)
    problems, feasible = variants(base, number), base.is_feasible()
    skipped = {"greedy": base.min_rate.any(), "slsqp": number % SLOW_PEER_EVERY}
    allocators = {name: each for name, each in built.items() if not skipped.get(name)}
    count, points, bounds = Counter(problems=len(problems)), [], []

    def record(fault: str, name: str, problem: Problem) -> None:
        count[fault] += 1
        print(f"{fault}: {name}, {family.label} {number}, {sic}, {problem.objective.label}")

    for problem in problems:
        for name, allocator in allocators.items():
            if not handles(allocator, problem.objective):
                continue
            result = allocator.allocate(problem)
            count[f"{name} {result.status}"] += 1
            if result.power is None:
                if feasible and result.status is Status.INFEASIBLE:
                    record("wrongly infeasible", name, problem)
                continue
            count["answers"] += 1
            audit = audit_power(problem, result.power)
            if audit.feasible:
                points.append((audit.rates, result.power))
            else:
                record("fails the audit", name, problem)
            if result.upper_bound is not None:
                bounds.append((name, problem, result.upper_bound))
    for name, problem, bound in bounds:
        count["bounds"] += 1
        goal = arrays_of(problem).goal
        if not bound >= max(value_of(goal, rates, power.sum()) for rates, power in points):
            record("bound under an answer", name, problem)
    return count


def batch(numbers: range, seconds: float, has_limits: bool) -> Counter[str]:
    require_compiled()
    built = {"global": get_allocator("global", time_limit=seconds)}
    built |= {name: get_allocator(name) for name in PEERS}
    families = LIMITED if has_limits else FAMILIES
    cases = ((f, n, sic) for f in families for n in numbers for sic in SIC_RULES)
    return sum((examine(*case, has_limits, built) for case in cases), Counter())


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1_000_000)
    parser.add_argument("--first", type=int, default=0, help="the first draw")
    parser.add_argument("--seconds", type=float, default=0.002, help="global's time limit")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--limits", action="store_true", help="add the newer terms")
    arguments = parser.parse_args()
    print_machine()
    families = LIMITED if arguments.limits else FAMILIES
    draws = -(-arguments.problems // (len(families) * len(SIC_RULES) * OBJECTIVES))
    numbers, start = range(arguments.first, arguments.first + draws), time.perf_counter()
    tasks = (
        delayed(batch)(numbers[n : n + BATCH], arguments.seconds, arguments.limits)
        for n in range(0, draws, BATCH)
    )
    count: Counter[str] = Counter()
    for part in Parallel(arguments.jobs, return_as="generator_unordered")(tasks):
        count += part
        print(
            f"{count['problems']} problems in {time.perf_counter() - start:.0f} s", file=sys.stderr
        )
    for name, total in sorted(count.items()):
        print(f"  {name}: {total}")
    card = Scorecard()
    for fault in ("fails the audit", "bound under an answer", "wrongly infeasible"):
        card.at_most(fault, count[fault], 0)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
