"""``global`` and ``fast`` on hard problems: interference channels, dense cells and caps.

``--mmp`` takes a folder of programs ``mmp8``, ``mmp12`` and so on. Each reads a gain matrix from
standard input, and prints its optimum and its own time.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import Scorecard, print_machine, timed

from noma_opt import Problem, Status, build_problem, get_allocator
from noma_opt.radio import draw_channels
from noma_opt.support.arrays import FloatArray

SPEED_OVER_MMP = {8: 2, 12: 3, 16: 3, 20: 5}


def mmp(folder: Path, gains: FloatArray, patience: float) -> tuple[float, float]:
    """Return the peer's optimum and its own time; NaN and ``patience`` if it takes longer."""
    text, program = " ".join(map(repr, gains.ravel().tolist())), folder / f"mmp{len(gains)}"
    try:
        said = subprocess.check_output([program], input=text, text=True, timeout=patience)
    except subprocess.TimeoutExpired:
        return math.nan, patience
    value, seconds = map(float, said.split()[-2:])
    return value, seconds


def against_mmp(card: Scorecard, folder: Path, users: int, draws: int, patience: float) -> None:
    print(f"\n{draws} interference channels of {users} users, gap 0.01")
    channels = np.random.default_rng([2026, users]).exponential(size=(draws, users, users))
    problems = [Problem(gains, noise=0.01, budget=users, power_cap=1) for gains in channels]
    ours, results = timed(get_allocator("global", gap=0.01, time_limit=600).allocate, problems)
    values, theirs = np.transpose([mmp(folder, gains, patience) for gains in channels])
    print(f"  medians: global {np.median(ours) * 1e3:.3g} ms, MMP {np.median(theirs) * 1e3:.4g} ms")
    # Counting a stopped run at the time it was stopped can only favour the peer.
    print(f"  global's slowest {ours.max():.3g} s; MMP stopped on {np.isnan(values).sum()}")
    ratio = np.median(theirs) / np.median(ours)
    card.at_least("global's speed over MMP", ratio, SPEED_OVER_MMP[users])
    wrong = sum(
        r.status is not Status.OPTIMAL or r.upper_bound < low - 1e-4 or r.history[-1] > low + 0.0101
        for r, low in zip(results, values, strict=True)
    )
    card.at_most("brackets that are open, or contradict MMP's", wrong, 0)


def cell(draws: int, antennas: int, users: int, **options: object) -> list[Problem]:
    channels = (draw_channels(antennas, users, draw=draw) for draw in range(draws))
    problems = (
        build_problem(h, snr_db=20, min_rate=0.25, sic="assumed", **options) for h in channels
    )
    return [problem for problem in problems if problem.is_feasible()]


def certified(problems: list[Problem], seconds: float) -> float:
    taken, results = timed(get_allocator("global", time_limit=seconds).allocate, problems)
    proven = np.array([result.status is Status.OPTIMAL for result in results])
    left = max(result.upper_bound - result.history[-1] for result in results)
    print(
        f"  {len(problems)} feasible: median {np.median(taken) * 1e3:.3g} ms, widest gap {left:.2g}"
    )
    return 100 * np.mean(proven & (taken <= seconds))


def dense(card: Scorecard, draws: int) -> None:
    print("\nN = K = 64, SVD precoding, floor 0.25")
    share = certified(cell(draws, 64, 64, precoder="svd"), 1.0)
    card.at_least("global certifies within 1 s, %", share, 80)


def capped(card: Scorecard, draws: int, seconds: float) -> None:
    print("\nN = 64, K = 32, floor 0.25, cap 1.1")
    problems = cell(draws, 64, 32, power_cap=1.1)
    taken, local = timed(get_allocator("fast").allocate, problems)
    proven = timed(get_allocator("global", time_limit=seconds).allocate, problems)[1]
    found = np.array([result.history[-1] for result in local])
    short = np.array([result.history[-1] for result in proven]) - found
    bounded = np.array([result.upper_bound for result in proven]) - found
    closed = sum(result.status is Status.OPTIMAL for result in proven)
    print(f"  {len(problems)} feasible; fast's median {np.median(taken) * 1e3:.3g} ms")
    print(f"  global closed {closed} in {seconds:g} s each")
    print(f"  fast is at most {bounded.max():.3g} under a bound")
    card.at_most("fast's worst shortfall from global's best point", short.max(), 0.1)


def small_capped(draws: int) -> None:
    print("\nN = 8, K = 12, floor 0.25, cap 3")
    print(f"  global certifies {certified(cell(draws, 8, 12, power_cap=3), 0.5):.1f}% within 0.5 s")


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mmp", type=Path, help="folder of the programs mmp8, mmp12, ...")
    parser.add_argument("--sizes", type=int, nargs="+", default=list(SPEED_OVER_MMP))
    parser.add_argument("--channels", type=int, default=31, help="of each size")
    parser.add_argument("--patience", type=float, default=10, help="seconds for MMP on one")
    parser.add_argument("--dense", type=int, default=100, help="draws; 0 skips")
    parser.add_argument("--capped", type=int, default=400, help="draws; 0 skips")
    parser.add_argument("--seconds", type=float, default=5, help="for a capped draw")
    arguments = parser.parse_args()
    print_machine()
    card = Scorecard()
    for users in arguments.sizes if arguments.mmp else ():
        against_mmp(card, arguments.mmp, users, arguments.channels, arguments.patience)
    if arguments.dense:
        dense(card, arguments.dense)
    if arguments.capped:
        capped(card, arguments.capped, arguments.seconds)
        small_capped(arguments.capped)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
