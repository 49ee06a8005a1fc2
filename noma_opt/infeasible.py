"""The answer to an infeasible problem: what it needs, and what it could reach."""

import math

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.model.common_rate import common_rate
from noma_opt.model.goal import SUM
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.power_limits import loads
from noma_opt.problem import Problem


def report_infeasible(problem: Problem) -> Allocation:
    """Return the ``infeasible`` answer, with its cause and the highest common rate."""
    rate = f"{_round_down(_highest_common_rate(problem)):.4g}"
    message = f"{_cause(problem)}; the highest common rate is {rate} bit/s/Hz."
    return Allocation(None, Status.INFEASIBLE, message)


def _cause(problem: Problem) -> str:
    least = problem.minimum_power()
    if least is None:
        deaf = np.flatnonzero((problem.own_gain == 0) & (problem.min_rate > 0))
        reason = f"user {deaf[0]} has zero gain" if deaf.size else "interference is too strong"
        return f"No power is enough for the minimum rates, because {reason}"
    need = f"The minimum rates need a total power of {least.sum():.6g}"
    used = loads(problem.power_limits, problem.beam, least)
    if problem.power_limits is not None and used.max() > 1:
        row = int(used.argmax())
        bound = problem.power_limits.bound[row]
        return (
            f"The minimum rates need {used[row] * bound:.6g} under power limit {row} (counted "
            f"from 0), whose bound is {bound:.6g}"
        )
    if least.sum() > problem.budget or problem.power_cap is None:
        return f"{need} but the budget is {problem.budget:.6g}"
    user = int(np.argmax(least / problem.power_cap))
    cap = problem.power_cap[user]
    return f"{need}, {least[user]:.6g} of it for user {user}, whose cap is {cap:.6g}"


def _highest_common_rate(problem: Problem) -> float:
    if not problem.own_gain.all():
        return 0.0
    nothing = np.zeros(problem.users)
    width = 1e-4 * float(problem.min_rate.max())
    with np.errstate(all="ignore"):
        unfloored = arrays_of(problem)._replace(min_rate=nothing)
        rate = float(common_rate(unfloored, nothing, width, compiled=False).low)
    return rate * (1 - 1e-9)  # so that a rate of exactly four digits is not at the very edge


def _round_down(rate: float) -> float:
    """Keep four digits, so that the rate as printed is still feasible."""
    if rate < 1e-300:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(rate)) - 3)
    return math.floor(rate / step) * step


def note_on_zero_gain(problem: Problem) -> str:
    """Say why the value is 0, if one user's zero gain makes it so; else return nothing."""
    if arrays_of(problem).goal.pooling == SUM or problem.own_gain.all():
        return ""
    user = problem.own_gain.argmin()
    label = problem.objective.label
    return f"User {user} has zero gain, so the {label} is 0; the powers serve the other users."
