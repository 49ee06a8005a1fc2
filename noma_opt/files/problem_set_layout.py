"""What the reader and the writer of a problem set agree on."""

import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

FORMAT_VERSION = 1
PER_USER = ("beam", "noise", "min_rate", "power_cap", "weights", "power")
# Energy efficiency's constants, and what stands for them under another objective.
ENERGY = {"fixed_power": math.nan, "power_factor": 1.0}


class Answer(NamedTuple):
    """The best powers that were found for a problem, NaN if none, and a bound on any others."""

    power: FloatArray
    upper_bound: float
    certified: bool


def problem_arrays(problem: Problem) -> dict[str, Any]:
    """Return a problem's entry in each array of a set, but for ``gains``."""
    objective = problem.objective
    return {
        "beam": problem.beam,
        "noise": problem.noise,
        "min_rate": problem.min_rate,
        "power_cap": np.full(problem.users, math.inf)
        if problem.power_cap is None
        else problem.power_cap,
        "weights": objective.goal(problem.users).weight,
        "budget": problem.budget,
        "sic_residual": problem.sic_residual,
        **{name: getattr(objective, name, default) for name, default in ENERGY.items()},
    }


def checksum(problem: Problem, answer: Answer) -> int:
    """Return a number that changes with a problem or its answer, but not with the file's format.

    Each problem has its own, so that a set may be cut or shuffled.
    """
    gains = problem.gains[:, : problem.beam.max() + 1].ravel()
    *vectors, budget, residual, fixed, factor = problem_arrays(problem).values()
    numbers = np.concatenate(
        [gains, *vectors, answer.power, (budget, residual, fixed, factor, *answer[1:])]
    )
    numbers[np.isnan(numbers)] = -1.0  # NaN has many bit patterns, and zero has two
    rules = zlib.crc32(f"{problem.sic} {problem.objective.name}".encode())
    return zlib.crc32((numbers + 0.0).astype("<f8", copy=False).data, rules)
