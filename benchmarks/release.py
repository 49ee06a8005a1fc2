"""Allocators and a study's draw, over their times in an earlier release.

Both run in processes of their own, and take turns, so that a drift in speed hits both alike.
"""

import argparse
import subprocess
import sys
from contextlib import ExitStack
from typing import Any

import numpy as np
from harness import Scorecard, print_machine

# It uses public names alone, so that any release can run it. It answers a name with seconds.
TIMER = """
import dataclasses, sys, time
import numpy as np
from threadpoolctl import threadpool_limits
from noma_opt import build_problem, get_allocator, run_study
from noma_opt.radio import draw_channels

def study(draws):
    start = time.process_time()
    run_study(allocators=["fast"], draws=draws, verbose=False)
    return time.process_time() - start

def call(allocator, problem):
    fresh = dataclasses.replace(problem)
    start = time.perf_counter()
    allocator.allocate(fresh)
    return time.perf_counter() - start

run_study(draws=2, verbose=False)  # compiles
drawn = (build_problem(draw_channels(256, 32, draw=n), snr_db=20, min_rate=1) for n in range(200))
problems = [problem for problem in drawn if problem.is_feasible()]
threadpool_limits(1)
for line in sys.stdin:
    name = line.strip()
    if name == "draw":
        print((study(1100) - study(100)) / 1000, flush=True)
    else:
        allocator = get_allocator(name)
        chosen = problems[:5] if name.startswith("cvxpy") else problems
        print(np.median([call(allocator, problem) for problem in chosen]), flush=True)
"""
# The most that each may take, as a multiple of its time in release 1.2.0.
TARGETS = {
    "draw": 1.25,
    "kkt-newton": 1.15,
    "kkt-bisection": 1.15,
    "fast": 1.15,
    "cvxpy-ecos": 1.0,
    "cvxpy-clarabel": 1.0,
    "cvxpy-scs": 1.0,
    "cvxpy-sca": 1.0,
    "cvxpy-gp": 1.0,
}


def seconds(timer: Any, name: str) -> float:
    print(name, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", metavar="PYTHON", help="an interpreter that has release 1.2.0")
    parser.add_argument("--only", nargs="+", default=list(TARGETS), choices=list(TARGETS))
    parser.add_argument("--rounds", type=int, default=25)
    asked = parser.parse_args()
    print_machine()
    card = Scorecard()
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        timers = []
        for python in (sys.executable, asked.release):
            timers.append(stack.enter_context(subprocess.Popen([python, "-Pc", TIMER], **pipes)))
            seconds(timers[-1], "fast")  # waits until it has compiled
        for name in asked.only:
            rounds = [[seconds(timer, name) for timer in timers] for _ in range(asked.rounds)]
            now, before = np.array(rounds).T
            print(f"  {name}: {np.median(now) * 1e3:.3g} ms, and {np.median(before) * 1e3:.3g} ms")
            card.at_most(f"{name} over the release", np.median(now / before), TARGETS[name])
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
