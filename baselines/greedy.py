"""The ``greedy`` allocator."""

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.goal import value_of
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.model.sinr import reception
from noma_opt.power_limits import fitted, most_power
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
        full = np.minimum(most_power(problem.power_limits, problem.beam, arrays.cap), arrays.budget)
        on = np.zeros(problem.users)
        history = [0.0]
        times = []
        while (value := _switch_on_best(arrays, full, on, history[-1])) > history[-1]:
            history.append(value)
            times.append(solver_clock() - started)
        power = on * (problem.budget / max(problem.budget, on.sum()))
        return Allocation(
            fitted(problem.power_limits, problem.beam, power),
            Status.HEURISTIC,
            iterations=len(times),
            history=tuple(history[1:]),
            history_s=tuple(times),
        )


@long_kernel
def _switch_on_best(arrays: ProblemArrays, full: Vector, on: Vector, value: float) -> float:
    """Add a user to ``on``, the powers before they are fitted to the budget, if that beats
    ``value``. Return the value that then holds."""
    users = len(on)
    total = 0.0
    best = -1
    power = np.empty(users)
    used = np.zeros(len(arrays.limits))
    for k in range(users):
        total += on[k]
        for i in range(len(used)):
            used[i] += arrays.limits[i, arrays.beam[k]] * on[k]
    for new in range(users):
        if on[new] > 0.0:
            continue
        scale = min(1.0, arrays.budget / (total + full[new]))
        for i in range(len(arrays.limits)):
            load = used[i] + arrays.limits[i, arrays.beam[new]] * full[new]
            scale = min(scale, 1.0 / max(load, 1.0))
        for k in range(users):
            power[k] = scale * (full[k] if k == new else on[k])
        reached = value_of(arrays.goal, reception(arrays, power)[0], scale * (total + full[new]))
        if reached > value * _RISE:
            best = new
            value = reached
    if best >= 0:
        on[best] = full[best]
    return value
