"""``global`` and ``fast`` on the learning suite's kinds of problem, beside an earlier release."""

import argparse
import json
import subprocess
import sys
import time
from typing import Any

import numpy as np
from harness import Scorecard, print_machine, race, timed

from noma_opt import Problem, Status, get_allocator
from noma_opt.study.sources.suite_families import LEARNING, Family, device_pairs

# It uses public names alone, so that any release can run it.
TIMER = """
import json, sys, time
from noma_opt import Problem, get_allocator, run_study
run_study(antennas=8, users=4, draws=1, allocators=["global"])  # compiles
for line in sys.stdin:
    gains, noise = json.loads(line)
    problem = Problem(gains, noise=noise, budget=len(gains), power_cap=1)
    get_allocator("global", time_limit=0.01).allocate(problem)
    start = time.perf_counter()
    get_allocator("global").allocate(problem)
    print(time.perf_counter() - start, flush=True)
"""


def problems_of(family: Family, count: int) -> list[Problem]:
    return [family.problem(number) for number in range(count)]


def beside_release(card: Scorecard, python: str, family: Family, count: int) -> None:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    prove, ours, theirs = get_allocator("global").allocate, [], []
    with subprocess.Popen([python, "-P", "-c", TIMER], **pipes) as other:
        for problem in problems_of(family, count):
            print(
                json.dumps([problem.gains.tolist(), problem.noise[0]]), file=other.stdin, flush=True
            )
            theirs.append(float(other.stdout.readline()))
            ours.append(timed(prove, [problem])[0][0])
    now, before = np.median(ours), np.median(theirs)
    print(f"  {family.name}: medians {now * 1e3:.3g} ms, and {before * 1e3:.4g} ms in the release")
    card.at_least(f"global's speed over the release's, {family.name}", before / now, 5)


def closed(card: Scorecard, family: Family, count: int) -> None:
    prove, seconds = get_allocator("global", time_limit=10).allocate, []
    get_allocator("global", time_limit=0.1).allocate(family.problem(0))
    for problem in problems_of(family, count):
        start = time.perf_counter()
        proved = prove(problem).status is Status.OPTIMAL
        seconds.append(time.perf_counter() - start if proved else np.inf)
    print(f"  {family.name}: {count} problems, median {np.median(seconds):.3g} s")
    card.at_least(f"closed in 10 s, {family.name}, %", 100 * np.isfinite(seconds).mean(), 50)


def plain_wmmse(problem: Problem) -> np.ndarray:
    """Up to 100 iterations from full power, until one gains under 1e-5 bit/s/Hz."""
    gains, noise = problem.gains, problem.noise
    own, amplitude, before = np.sqrt(gains.diagonal()), np.ones(problem.users), 0.0
    for _ in range(100):
        equaliser = own * amplitude / (gains @ amplitude**2 + noise)
        weight = 1 / (1 - equaliser * own * amplitude)
        amplitude = np.minimum(weight * equaliser * own / ((weight * equaliser**2) @ gains), 1)
        if (value := np.log2(weight).sum()) - before < 1e-5:
            break
        before = value
    return amplitude**2


def local(card: Scorecard, family: Family, count: int) -> None:
    problems = problems_of(family, count)
    rivals = {"fast": get_allocator("fast").allocate, "plain WMMSE": plain_wmmse}
    seconds, answers = race(rivals, problems)
    prove = get_allocator("global", gap=1e-4).allocate
    bound = sum(prove(problem).upper_bound for problem in problems)
    short = 100 * (1 - sum(result.history[-1] for result in answers["fast"]) / bound)
    card.at_most(f"fast's mean under the bound, {family.name}, %", short, 0.1)
    card.at_most("its time over plain WMMSE's", seconds["fast"] / seconds["plain WMMSE"], 1)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", metavar="PYTHON", help="an interpreter that has release 1.1.0")
    parser.add_argument("--hard", type=int, default=20, help="problems that may take seconds")
    parser.add_argument("--easy", type=int, default=100, help="problems for fast")
    asked, card = parser.parse_args(), Scorecard()
    print_machine()
    for family in LEARNING[:2] if asked.release else ():
        beside_release(card, asked.release, family, asked.hard)
    for family in LEARNING[:4] if asked.easy else ():
        local(card, family, asked.easy)
    for family in (LEARNING[2], device_pairs(20, seed=207)) if asked.hard else ():
        closed(card, family, asked.hard)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
