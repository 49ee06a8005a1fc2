"""Timing and reporting for the benchmark scripts. Targets are ratios measured in one run."""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from noma_opt import Problem, build_problem
from noma_opt.radio import draw_channels
from noma_opt.study.store.manifest import describe_environment
from noma_opt.support.compiled import require_compiled

require_compiled()


def print_machine() -> None:
    """Say where the figures come from."""
    found = describe_environment()
    versions = ", ".join(f"{name} {version}" for name, version in found["versions"].items())
    print(f"{found['cpu']}, {found['cores']} cores; {versions}\n")


def paper_problems(draws: int, precoder: str = "strongest", users: int = 32) -> list[Problem]:
    """Return the feasible ones of the first draws at 20 dB, a floor of 1 and the paper's rule."""
    problems = (
        build_problem(
            draw_channels(8 * users, users, draw=draw),
            snr_db=20,
            min_rate=1,
            precoder=precoder,
            sic="assumed",
        )
        for draw in range(draws)
    )
    return [problem for problem in problems if problem.is_feasible()]


def timed(solve: Callable[[Problem], Any], problems: Sequence[Problem]) -> tuple[Any, list[Any]]:
    """Return the seconds that each call takes on a fresh `Problem`, and its answers."""
    solve(problems[0])
    seconds, answers = [], []
    with threadpool_limits(1):
        for problem in [dataclasses.replace(problem) for problem in problems]:
            start = time.perf_counter()
            answers.append(solve(problem))
            seconds.append(time.perf_counter() - start)
    return np.array(seconds), answers


def race(
    solvers: Mapping[str, Callable[[Problem], Any]], problems: Sequence[Problem], rounds: int = 5
) -> tuple[dict[str, float], dict[str, list[Any]]]:
    """Return each solver's median time and answers. Turns alternate, so that drift hits all."""
    seconds: dict[str, list[Any]] = {name: [] for name in solvers}
    answers = {}
    for _ in range(rounds):
        for name, solve in solvers.items():
            taken, answers[name] = timed(solve, problems)
            seconds[name].append(taken)
    medians = {name: float(np.median(taken)) for name, taken in seconds.items()}
    for name, median in medians.items():
        print(f"  {name}: median {median * 1e3:.3f} ms")
    return medians, answers


def command(*words: object, python: str = sys.executable) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of ``noma-opt``, run in an empty folder."""
    line = [python, "-m", "noma_opt", *map(str, words)]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen(line, cwd=folder, **quiet).pid, 0)
        if status:
            raise RuntimeError(f"{line} failed")
        unit = 1 if sys.platform == "darwin" else 1024  # ru_maxrss counts bytes or kibibytes
        return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6


class Scorecard:
    """Prints each figure against its target, and remembers any miss."""

    def __init__(self) -> None:
        self.missed = False

    def at_least(self, label: str, value: float, target: float) -> None:
        """Record a figure that should reach its target."""
        self._line(label, value, f">= {target:g}", value >= target)

    def at_most(self, label: str, value: float, target: float) -> None:
        """Record a figure that should stay under its target."""
        self._line(label, value, f"<= {target:g}", value <= target)

    def _line(self, label: str, value: float, target: str, met: bool) -> None:
        self.missed |= not met
        print(f"{'met   ' if met else 'MISSED'} {label}: {value:.4g} (target {target})", flush=True)
