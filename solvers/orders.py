"""Extend a method for one fixed SIC order to the adaptive rule: solve, sort, split again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.capped_split import STOPPED_SHORT, last_that_fits
from noma_opt.model.feasibility import feasible_power
from noma_opt.model.orders import split_again
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.model.scaling import scale_problem
from noma_opt.model.sinr import reception
from noma_opt.problem import Problem
from noma_opt.support.arrays import (
    FloatArray,
)

from .start import NO_START

# Solves a feasible problem in its own order, in the caller's units, perhaps from feasible powers.
FixedOrder = Callable[[Problem, ProblemArrays, FloatArray], Allocation]

_ROUNDS = 50
_ROUND_OFF = 1e-12


def solve_in_orders(problem: Problem, solve: FixedOrder) -> Allocation:
    """Return the answer of ``solve``, for a problem of the adaptive rule, once the order stays.

    The first order is the paper's, if that is feasible. Without caps no round loses anything, so
    the answer is at least the paper's.
    """
    arrays = arrays_of(problem)
    best = feasible_power(arrays)
    if best is None:
        return report_infeasible(problem)

    own = reception(arrays, best)[1]  # the order that receivers use at the best point so far
    value, rounds, held = problem.value(best), list[Allocation](), False
    order, start = arrays.order if scale_problem(arrays).feasible else own, NO_START
    history = list[float]()
    while True:
        fixed = arrays._replace(order=order)
        found = solve(problem, fixed, start)
        if found.power is None:
            return found
        rounds.append(found)
        power, sorted_order, fits = split_again(fixed, found.power)
        stays, from_best = np.array_equal(sorted_order, order), np.array_equal(own, order)
        if held := not fits and from_best:
            power = last_that_fits(fixed, best, found.power)
            sorted_order = reception(arrays, power)[1]
        gained = (fits or held) and (reached := problem.value(power)) >= value * (1 - _ROUND_OFF)
        if gained:
            best, value, own = power, reached, sorted_order
        # A round's own values are those of its order, and count only as far as they were kept.
        floor = history[-1] if history else -np.inf
        history += [max(floor, min(step, value)) for step in found.history]
        if (stays and gained) or len(rounds) == _ROUNDS or np.array_equal(own, order):
            break
        order, start = own, best
    return _joined(rounds, best, (*history[:-1], value), settled=stays and gained, held=held)


def _joined(
    rounds: list[Allocation],
    power: FloatArray,
    history: tuple[float, ...],
    settled: bool,
    held: bool,
) -> Allocation:
    last = rounds[-1]
    notes = list(dict.fromkeys(found.message for found in rounds if found.message))
    if len(rounds) > 1:
        notes.append(f"Solved {len(rounds)} SIC orders in turn.")
    if held:
        notes.append(STOPPED_SHORT)
    status = Status.CONVERGED if last.status is Status.OPTIMAL else last.status
    return replace(
        last,
        power=power,
        status=Status.ITERATION_LIMIT if len(rounds) == _ROUNDS else status,
        message=" ".join(notes),
        iterations=sum(found.iterations for found in rounds),
        history=history,
        budget_multiplier=last.budget_multiplier if settled else None,
        rate_multipliers=last.rate_multipliers if settled else None,
        upper_bound=None,  # one order's bound says nothing of the others
        repair=max(found.repair for found in rounds),
        trace=tuple(step for found in rounds for step in found.trace),
    )
