"""What the reader and the writer of a problem set agree on."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

# A set has version 2 only if it holds `optional_terms`, which release 1.2.0 would not honour.
FORMAT_VERSIONS = (1, 2)
# Each optional array, and what fills it out to the size of the set's largest.
PADDING = {"limit_matrix": 0.0, "limit_bound": math.inf, "self_interference": 0.0}
# Energy efficiency's constants, and what stands for them under another objective.
ENERGY = {"fixed_power": math.nan, "power_factor": 1.0}
USER_TERMS = ("beam", "noise", "min_rate", "power_cap", "weights")
PROBLEM_TERMS = ("budget", "sic_residual", *ENERGY)
PER_USER = (*USER_TERMS, "power")


class Answer(NamedTuple):
    """The best powers that were found for a problem, NaN if none, and a bound on any others."""

    power: FloatArray
    upper_bound: float
    certified: bool


class Packed(NamedTuple):
    """A problem as a set holds it, which is quick to send and to store."""

    gains: FloatArray
    terms: FloatArray  # its entries of `USER_TERMS` and then of `PROBLEM_TERMS`, end to end
    sic: str
    objective: str
    optional: dict[str, FloatArray]


def optional_terms(problem: Problem) -> dict[str, FloatArray]:
    """Return the problem's power limits and self-interference, where it has them."""
    terms = {}
    if problem.power_limits is not None:
        terms["limit_matrix"] = problem.power_limits.matrix
        terms["limit_bound"] = problem.power_limits.bound
    if problem.self_interference is not None and problem.self_interference.any():
        terms["self_interference"] = problem.self_interference
    return terms


def pack(problem: Problem) -> Packed:
    """Return what a set keeps of a problem."""
    objective = problem.objective
    users = problem.users
    caps = np.full(users, math.inf) if problem.power_cap is None else problem.power_cap
    per_user = (problem.beam, problem.noise, problem.min_rate, caps, objective.goal(users).weight)
    energy = (getattr(objective, name, default) for name, default in ENERGY.items())
    terms = np.concatenate(
        [*per_user, (problem.budget, problem.sic_residual, *energy)], dtype=float
    )
    return Packed(problem.gains, terms, problem.sic, objective.name, optional_terms(problem))


def is_same_problem(first: Packed, second: Packed) -> bool:
    """Return whether two problems differ by no more than another machine's round-off."""
    if first.sic != second.sic or first.objective != second.objective:
        return False
    if list(first.optional) != list(second.optional):
        return False
    pairs = [(first.terms, second.terms), (first.gains, second.gains)]
    pairs += zip(first.optional.values(), second.optional.values(), strict=True)
    for one, other in pairs:
        if one.ndim == 2:  # a set pads its matrices with beams of zeros
            one, other = (matrix[:, matrix.any(axis=0)] for matrix in (one, other))
        noise = 1e-12 * one.max(initial=0.0) if one.ndim == 2 else 0.0
        if one.shape != other.shape or not np.allclose(one, other, 1e-9, noise, equal_nan=True):
            return False
    return True


def checksum(problem: Packed, answer: Answer) -> int:
    """Return a number that changes with a problem or its answer, but not with the file's format.

    Each problem has its own, so that a set may be cut or shuffled.
    """
    used = int(problem.terms[: len(problem.gains)].max()) + 1  # beams; padding does not count
    gains = problem.gains[:, :used].ravel()
    optional = [problem.optional[name] for name in PADDING if name in problem.optional]
    optional = [array[:, :used].ravel() if array.ndim == 2 else array for array in optional]
    numbers = np.concatenate([gains, problem.terms, answer.power, answer[1:], *optional])
    numbers[np.isnan(numbers)] = -1.0  # NaN has many bit patterns, and zero has two
    numbers += 0.0
    rules = zlib.crc32(f"{problem.sic} {problem.objective}".encode())
    return zlib.crc32(numbers.astype("<f8", copy=False).data, rules)
