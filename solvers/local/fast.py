"""The ``fast`` allocator."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import note_on_zero_gain, report_infeasible
from noma_opt.model.goal import MINIMUM, SUM, Goal
from noma_opt.model.network import build_network
from noma_opt.model.system import System, system_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import check_count, check_number
from noma_opt.support.records import filled

from ..orders import solve_in_orders
from ..start import NO_START
from .expansion import expand, prices_of, reduce_point
from .local_search import climb, first_point
from .max_min import ROUND_OFF, solve_max_min
from .reduction import reduce_network

_INFEASIBLE, _CLOSED_FORM, _SETTLED, _BY_NEWTON, _CUT_SHORT = range(5)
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
        if system.adaptive:
            found = solve_in_orders(problem, functools.partial(self._in_order, problem))
        else:  # one kernel does it all, and tests feasibility too
            found = self._in_order(problem, system, None)
        fair = system.goal.pooling != SUM
        if fair and found.power is not None and (note := note_on_zero_gain(problem)):
            return replace(found, message=f"{found.message} {note}".strip())
        return found

    def _in_order(self, problem: Problem, system: System, start: FloatArray | None) -> Allocation:
        """Solve a system in its own SIC order."""
        start, tolerance = NO_START if start is None else start, self.tolerance * math.log(2)
        users = len(system.beam)
        power, prices, trail = np.empty(users), np.empty(1 + users), np.empty(self.max_iterations)
        ending, value, repair, priced, steps = _solve(
            system[:-1], system.goal[:], start, tolerance, (power, prices, trail)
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
        price, mu = prices_of(prices) if priced else (None, None)
        history = (*trail[: steps - 1].tolist(), value) if steps > 1 else (value,)
        return filled(
            Allocation,
            power=power,
            status=status,
            message=message,
            iterations=len(history),
            history=history,
            budget_multiplier=price,
            rate_multipliers=mu,
            upper_bound=bound,
            repair=repair,
            trace=(),
        )


def round_off(problem: Problem, value: float) -> float:
    """Return what round-off can add to this value of the objective."""
    if problem.objective.relative_gap:
        return ROUND_OFF * problem.users * value
    weights = getattr(problem.objective, "weights", None)
    return ROUND_OFF * (sum(weights) if weights else problem.users)


@kernel
def _solve(
    fields: tuple[Any, ...],
    goal: tuple[Any, ...],
    start: FloatArray,
    tolerance: float,
    out: tuple[FloatArray, FloatArray, FloatArray],
) -> tuple[int, float, float, bool, int]:
    """Write the powers, the multipliers and the value after each step into ``out``.

    Returns the ending, the value, the repair, whether there are multipliers, and the steps. Passing
    a `System` in and arrays out would take as long as all of a closed form's work.
    """
    arrays, (power, prices, trail) = fields + (Goal(*goal),), out  # noqa: RUF005
    system = System(*arrays)
    network = build_network(system)
    if not network.feasible:
        return _INFEASIBLE, 0.0, 0.0, False, 0
    reduced = reduce_network(network, np.empty(0, np.bool_), False)
    x, closed = first_point(reduced)
    ending, steps = _CLOSED_FORM, 0
    if not closed:
        if len(start):
            x = reduce_point(network, reduced, start)
        found = climb(reduced, x, tolerance, trail, True)
        x, steps = found.x, found.steps
        ending = _CUT_SHORT if not found.converged else _BY_NEWTON if found.by_newton else _SETTLED
    final, value, repair, multipliers = expand(network, reduced, x, system.noise)
    best = -math.inf
    for step in range(steps):
        best = max(best, trail[step])
        trail[step] = min(reduced.worth.scale * (reduced.worth.base + best), value)
    for k in range(len(final)):
        power[k] = final[k]
    for k in range(len(multipliers)):
        prices[k] = multipliers[k]
    return ending, value, repair, len(multipliers) > 0, steps
