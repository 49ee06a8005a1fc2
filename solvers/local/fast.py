"""The ``fast`` allocator."""

import math

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.model.goal import MINIMUM
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import solver_clock
from noma_opt.support.errors import check_count, check_number

from ..optimiser import INFEASIBLE, FixedOrderOptimiser, spread_evenly
from .links import links_of
from .max_min import ROUND_OFF, solve_max_min
from .on_off import best_switches
from .optimum import (
    BY_NEWTON,
    CLOSED_FORM,
    CUT_SHORT,
    FROM_POINT,
    FROM_POWERS,
    FROM_WATER_FILLING,
    NO_POINT,
    SETTLED,
    Climb,
    LocalOptimum,
    local_optimum,
)

_MAX_MIN_GAP = 1e-3
_REPAIR_LOSS = 1e-11  # a closed form that loses a larger share of its value is not called optimal
_ENDINGS = {
    CLOSED_FORM: (Status.CONVERGED, "Closed form."),
    SETTLED: (Status.CONVERGED, ""),
    BY_NEWTON: (Status.CONVERGED, "Fell back on Newton's method after pricing."),
    CUT_SHORT: (Status.ITERATION_LIMIT, ""),
}


class Fast(FixedOrderOptimiser):
    """Water-filling where dominance makes it the global optimum; else interference pricing.

    Parameters
    ----------
    max_iterations : int
        The most pricing and Newton steps in one SIC order, over all the moves that are tried.
    tolerance : float
        Stop once a step gains no more than this, in bit/s/Hz.
    """

    def __init__(self, max_iterations: int = 10_000, tolerance: float = 1e-9) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)

    def allocate(self, problem: Problem) -> Allocation:
        if arrays_of(problem).goal.pooling == MINIMUM:
            return solve_max_min(problem, _MAX_MIN_GAP, math.inf)
        return super().allocate(problem)

    def solve_order(
        self, problem: Problem, arrays: ProblemArrays, earlier: FloatArray
    ) -> Allocation:
        started = solver_clock()
        origin = FROM_POWERS if len(earlier) else FROM_WATER_FILLING
        links = links_of(arrays)
        task = Climb(origin, earlier, self.tolerance * math.log(2), links is None)
        found = local_optimum(arrays, task, self.max_iterations)
        if found.ending == NO_POINT:
            return INFEASIBLE
        if links is not None and found.ending in (SETTLED, BY_NEWTON):
            task = task._replace(origin=FROM_POINT, start=best_switches(links) * links.top)
            steps = max(1, self.max_iterations - len(found.trail))
            found = _better(found, local_optimum(arrays, task, steps))
        seconds = solver_clock() - started
        bound = None
        status, message = _ENDINGS[found.ending]
        if found.ending == CLOSED_FORM and found.value >= found.unrepaired * (1 - _REPAIR_LOSS):
            status = Status.OPTIMAL
            bound = max(found.value, found.unrepaired) + round_off(problem, found.value)
        history = (*found.trail[:-1].tolist(), found.value)
        lam, mu, nu = found.multipliers(problem)
        return Allocation(
            found.power,
            status,
            message,
            iterations=len(history),
            history=history,
            budget_multiplier=lam,
            rate_multipliers=mu,
            limit_multipliers=nu,
            upper_bound=bound,
            repair=found.repair,
            solver_s=seconds,
            history_s=tuple(spread_evenly(len(history), 0.0, seconds)),
            fell_back=found.ending == BY_NEWTON,
        )


def _better(first: LocalOptimum, second: LocalOptimum) -> LocalOptimum:
    if not second.value > first.value * (1 + 1e-12):
        return first
    return second._replace(trail=np.append(first.trail, np.maximum(second.trail, first.value)))


def round_off(problem: Problem, value: float) -> float:
    """Return what round-off can add to this value of the objective."""
    if problem.objective.relative_gap:
        return ROUND_OFF * problem.users * value
    return ROUND_OFF * sum(arrays_of(problem).goal.weight.tolist())
