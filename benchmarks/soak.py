"""Hunt for wrong answers, under both SIC rules and all objectives.

The objectives of one draw share its constraints, so every feasible answer to any of them, from any
allocator, is held against every bound. `--kind` chooses the problems: the suites' families, the
same with power limits and self-interference, or the small problems of edges.py.
"""

import argparse
import itertools
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from edges import edge_problem, with_limits_for_caps
from harness import Scorecard, print_machine
from joblib import Parallel, delayed

from noma_opt import Allocation, PowerAllocator, Problem, Status, audit_power, get_allocator
from noma_opt.model.goal import value_of
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.objectives import EnergyEfficiency, MaxMin, ProportionalFair, SumRate
from noma_opt.registry import handles
from noma_opt.study.sources.suite_families import LEARNING, LIMITS, STANDARD, device_pairs
from noma_opt.support.choices import SIC_RULES
from noma_opt.support.compiled import require_compiled
from noma_opt.support.limits import LARGEST_REPAIR

# Few device pairs are among them because only a tight bound can be caught under an answer.
FAMILIES = (*STANDARD, *LEARNING, device_pairs(8, seed=206))
SMALL = (replace(STANDARD[1], users=8, antennas=8), replace(STANDARD[5], users=6, antennas=4))
LIMITED = (*LIMITS, *STANDARD, *SMALL, FAMILIES[-1])
WIDTHS = {"suites": len(FAMILIES), "limits": len(LIMITED), "edges": 1}  # cases with one number
BATCH = 250  # cases of each SIC rule in one task
OBJECTIVES = 5
QUICK = ("fast", "kkt-newton", "wmmse", "scaled-floor", "greedy")
SLOW = ("kkt-bisection", "slsqp", "cvxpy-clarabel", "cvxpy-ecos", "cvxpy-scs")
SLOW += ("cvxpy-sca", "cvxpy-gp")
SAME = 2e-3  # bit/s/Hz, or a share of a larger value: twice the gap of `global`
ROUND_OFF = 1 + 1e-13
FAULTS = (
    "fails the audit",
    "bound under an answer",
    "wrongly infeasible",
    "gives no answer",
    "repair moves more than round-off",
    "converges short of a convex optimum",
    "a cap and the same limit differ",
)


class Case(NamedTuple):
    """The constraints of one draw, and any powers that are known to meet them."""

    name: str
    base: Problem
    witness: np.ndarray | None = None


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


def cases(kind: str, number: int, sic: str) -> Iterator[Case]:
    """Yield the cases with this number. In a family, one draw in four has a residual."""
    if kind == "edges":
        yield Case(f"edges {number}, {sic}", *edge_problem(number, sic))
        return
    for family in LIMITED if kind == "limits" else FAMILIES:
        base = family.problem(number, sic=sic, sic_residual=0.01 * (number % 4 == 3))
        name = f"{family.label} {number}, {sic}"
        yield Case(name, limited(base, number) if kind == "limits" else base)


def answer_faults(problem: Problem, answer: Allocation, feasible: bool) -> Iterator[str]:
    """Yield what is wrong with one answer, taken alone."""
    if answer.status is Status.INFEASIBLE:
        yield from ["wrongly infeasible"] * feasible
    elif answer.power is None:
        yield "gives no answer"
    elif not audit_power(problem, answer.power).feasible:
        yield "fails the audit"
    elif answer.repair > LARGEST_REPAIR:
        yield "repair moves more than round-off"


def stops_short(problem: Problem, answer: Allocation, best: float) -> bool:
    """Return whether a method says converged under an optimum that it cannot miss.

    In one SIC order, a fair objective has no local optimum but the global one.
    """
    is_fair = isinstance(problem.objective, MaxMin | ProportionalFair)
    has_one_order = problem.sic == "assumed" or not problem.sic_position.any()
    if not (is_fair and has_one_order and answer.status is Status.CONVERGED):
        return False
    return problem.value(answer.power) < 0.99 * best


def loosened_bound(problem: Problem, allocator: PowerAllocator) -> float:
    """Return the bound once every constraint is looser by an answer's round-off.

    Where the minimum rates fill a limit, that round-off can be all the power that some user has.
    """
    looser = {"min_rate": problem.min_rate / ROUND_OFF, "budget": problem.budget * ROUND_OFF}
    if problem.power_cap is not None:
        looser["power_cap"] = problem.power_cap * ROUND_OFF
    if problem.power_limits is not None:
        looser["power_limits"] = problem.power_limits.matrix, problem.power_limits.bound * ROUND_OFF
    return allocator.allocate(replace(problem, **looser)).upper_bound or 0.0


def differs_with_limits(problem: Problem, allocator: PowerAllocator, answer: Allocation) -> bool:
    """Return whether the answer changes once the caps are written as power limits."""
    twin = with_limits_for_caps(problem)
    if twin is None or answer.status in (Status.TIME_LIMIT, Status.HEURISTIC):
        return False
    other = allocator.allocate(twin)
    if answer.power is None or other.power is None:
        return other.status is not answer.status
    values = problem.value(answer.power), twin.value(other.power)
    return other.status is not Status.TIME_LIMIT and np.ptp(values) > SAME * max(1.0, *values)


def examine(case: Case, number: int, allocators: dict[str, PowerAllocator]) -> Counter[str]:
    problems = variants(case.base, number)
    feasible = case.witness is not None or case.base.is_feasible()
    count = Counter(problems=len(problems))
    powers = [] if case.witness is None else [case.witness]
    answers = []

    def record(fault: str, name: str, problem: Problem) -> None:
        count[fault] += 1
        print(f"{fault}: {name}, {case.name}, {problem.objective.label}")

    for problem, (name, allocator) in itertools.product(problems, allocators.items()):
        ignores_min_rates = name == "greedy" and problem.min_rate.any()
        if ignores_min_rates or not handles(allocator, problem.objective):
            continue
        answer = allocator.allocate(problem)
        count[f"{name} {answer.status}"] += 1
        faults = list(answer_faults(problem, answer, feasible))
        if answer.power is not None:
            count["answers"] += 1
            answers.append((name, problem, answer))
            powers += [answer.power] * ("fails the audit" not in faults)
        if case.name.startswith("edges") and differs_with_limits(problem, allocator, answer):
            faults.append("a cap and the same limit differ")
        for fault in faults:
            record(fault, name, problem)

    points = [(audit_power(case.base, power).rates, power.sum()) for power in powers]
    best = {
        problem: max((value_of(arrays_of(problem).goal, *point) for point in points), default=0.0)
        for problem in problems
    }
    for name, problem, answer in answers:
        if answer.upper_bound is not None:
            count["bounds"] += 1
            if answer.upper_bound >= best[problem]:
                continue
            # The witness meets the constraints exactly, and an answer only to round-off.
            exact = 0.0 if case.witness is None else problem.value(case.witness)
            loose = loosened_bound(problem, allocators[name])
            if answer.upper_bound >= exact and loose >= best[problem]:
                count["bounds under an answer only through its round-off"] += 1
                count["of those, by over 1e-6"] += best[problem] > answer.upper_bound + 1e-6
            else:
                record("bound under an answer", name, problem)
        if stops_short(problem, answer, best[problem]):
            record("converges short of a convex optimum", name, problem)
    return count


def batch(numbers: range, arguments: argparse.Namespace) -> Counter[str]:
    require_compiled()
    quick = {"global": get_allocator("global", time_limit=arguments.seconds)}
    quick |= {name: get_allocator(name) for name in QUICK}
    every = quick | {name: get_allocator(name) for name in SLOW}
    count: Counter[str] = Counter()
    for number, sic in itertools.product(numbers, SIC_RULES):
        for case in cases(arguments.kind, number, sic):
            count += examine(case, number, quick if number % arguments.sample else every)
    return count


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", choices=WIDTHS, default="edges")
    parser.add_argument("--problems", type=int, default=200_000)
    parser.add_argument("--first", type=int, default=0, help="the first draw")
    parser.add_argument("--sample", type=int, default=41, help="one draw in so many gets them all")
    parser.add_argument("--seconds", type=float, default=0.002, help="global's time limit")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    print_machine()
    width = WIDTHS[arguments.kind]
    draws = -(-arguments.problems // (width * len(SIC_RULES) * OBJECTIVES))
    numbers = range(arguments.first, arguments.first + draws)
    size = BATCH // width
    tasks = (delayed(batch)(numbers[n : n + size], arguments) for n in range(0, draws, size))
    start = time.perf_counter()
    count: Counter[str] = Counter()
    for part in Parallel(arguments.jobs, return_as="generator_unordered")(tasks):
        count += part
        print(
            f"{count['problems']} problems in {time.perf_counter() - start:.0f} s", file=sys.stderr
        )
    for name, total in sorted(count.items()):
        print(f"  {name}: {total}")
    card = Scorecard()
    for fault in FAULTS:
        card.at_most(fault, count[fault], 0)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
