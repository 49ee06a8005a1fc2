"""The ``greedy`` allocator."""

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.goal import value_of
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.model.sinr import reception
from noma_opt.problem import Problem
from noma_opt.registry import require_objective
from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import long_kernel, solver_clock

_RISE = 1 + 1e-12  # anything less is a tie, which round-off must not decide


class Greedy(PowerAllocator):
    """Switch on the user who raises the objective most, for as long as one does.

    Those who are on get what ``full-power`` would give them alone. Minimum rates are ignored.
    """

    # A fair objective stays at 0 until every user is on, so no first step would raise it.
    handled_objectives = ("sum-rate", "energy-efficiency")

    def allocate(self, problem: Problem) -> Allocation:
        require_objective(self, problem.objective)
        if not problem.is_feasible():
            return report_infeasible(problem)
        started = solver_clock()
        arrays = arrays_of(problem)
        on = np.zeros(problem.users)
        history = [0.0]
        times = []
        while (value := _switch_on_best(arrays, on, history[-1])) > history[-1]:
            history.append(value)
            times.append(solver_clock() - started)
        return Allocation(
            on * (problem.budget / max(problem.budget, on.sum())),
            Status.HEURISTIC,
            iterations=len(times),
            history=tuple(history[1:]),
            history_s=tuple(times),
        )


@long_kernel
def _switch_on_best(arrays: ProblemArrays, on: Vector, value: float) -> float:
    """Add a user to ``on``, the powers before they are fitted to the budget, if that beats
    ``value``. Return the value that then holds."""
    users, total, best = len(on), 0.0, -1
    power = np.empty(users)
    for k in range(users):
        total += on[k]
    for new in range(users):
        if on[new] > 0.0:
            continue
        full = min(arrays.cap[new], arrays.budget)
        scale = min(1.0, arrays.budget / (total + full))
        for k in range(users):
            power[k] = scale * (full if k == new else on[k])
        reached = value_of(arrays.goal, reception(arrays, power)[0], scale * (total + full))
        if reached > value * _RISE:
            best, value = new, reached
    if best >= 0:
        on[best] = min(arrays.cap[best], arrays.budget)
    return value
