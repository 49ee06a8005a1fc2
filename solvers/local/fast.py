"""The ``fast`` allocator."""

import functools
import math
from dataclasses import replace

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import note_on_zero_gain, report_infeasible
from noma_opt.model.goal import MINIMUM
from noma_opt.model.network import build_network
from noma_opt.model.system import System, system_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import check_count, check_number

from ..orders import solve_in_orders
from .expansion import Answer, expand, prices_of, reduce_point
from .local_search import climb, first_point
from .max_min import ROUND_OFF, solve_max_min
from .reduction import reduce_network

_INFEASIBLE, _CLOSED_FORM, _SETTLED, _BY_NEWTON, _CUT_SHORT = range(5)
_COLD = np.empty(0)
_MAX_MIN_GAP = 1e-3


class Fast(PowerAllocator):
    """Water-filling where dominance makes it the global optimum; else interference pricing.

    Parameters
    ----------
    max_iterations : int
        The most pricing and Newton steps in one SIC order, over all the moves that are tried.
    tolerance : float
        Stop once a step gains no more than this, in bit/s/Hz.
    """

    handled_objectives = OBJECTIVES

    def __init__(self, max_iterations: int = 10_000, tolerance: float = 1e-9) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)

    def allocate(self, problem: Problem) -> Allocation:
        system = system_of(problem)
        if system.goal.pooling == MINIMUM:
            return solve_max_min(problem, _MAX_MIN_GAP, math.inf)
        solve = functools.partial(self._in_order, problem)
        # A fixed order needs no loop, and its one kernel tests feasibility too.
        found = solve_in_orders(problem, solve) if system.adaptive else solve(system, None)
        if found.power is not None and (note := note_on_zero_gain(problem)):
            return replace(found, message=f"{found.message} {note}".strip())
        return found

    def _in_order(self, problem: Problem, system: System, start: FloatArray | None) -> Allocation:
        """Solve a system in its own SIC order."""
        start, tolerance = _COLD if start is None else start, self.tolerance * math.log(2)
        ending, (power, value, repair, prices), trail = _solve(
            system, start, self.max_iterations, tolerance
        )
        if ending == _INFEASIBLE:
            return report_infeasible(problem)
        status, message, bound = Status.CONVERGED, "", None
        if ending == _CLOSED_FORM:
            status, message = Status.OPTIMAL, "Closed form."
            bound = value + round_off(problem, value)
        elif ending == _BY_NEWTON:
            message = "Fell back on Newton's method after pricing."
        elif ending == _CUT_SHORT:
            status = Status.ITERATION_LIMIT
        price, mu = prices_of(prices)
        history = (*trail.tolist(), value)
        return Allocation(power, status, message, len(history), history, price, mu, bound, repair)


def round_off(problem: Problem, value: float) -> float:
    """Return what round-off can add to this value of the objective."""
    if problem.objective.relative_gap:
        return ROUND_OFF * problem.users * value
    return ROUND_OFF * sum(system_of(problem).goal.weight.tolist())


@kernel
def _solve(
    system: System, start: FloatArray, steps: int, tolerance: float
) -> tuple[int, Answer, FloatArray]:
    # One call from the problem's arrays to the answer: passing the stages through Python would
    # take longer than all of them.
    network = build_network(system)
    if not network.feasible:
        return _INFEASIBLE, (start, 0.0, 0.0, start), start
    reduced = reduce_network(network, np.empty(0, np.bool_), False)
    x, closed = first_point(reduced)
    if closed:
        return _CLOSED_FORM, expand(network, reduced, x, system.noise), x[:0]
    if len(start):
        x = reduce_point(network, reduced, start)
    trail = np.empty(steps)
    found = climb(reduced, x, tolerance, trail, True)
    answer, best = expand(network, reduced, found.x, system.noise), -math.inf
    for step in range(found.steps):
        best = max(best, trail[step])
        trail[step] = min(reduced.worth.scale * (reduced.worth.base + best), answer[1])
    ending = _CUT_SHORT if not found.converged else _BY_NEWTON if found.by_newton else _SETTLED
    return ending, answer, trail[: found.steps - 1].copy()
