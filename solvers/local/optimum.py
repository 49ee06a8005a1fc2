"""A local optimum in one SIC order: scale, reduce, climb, and go back to powers."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import scale_problem
from noma_opt.problem import Problem
from noma_opt.support.arrays import BoolArray, BoolVector, FloatArray, IntVector, Vector
from noma_opt.support.compiled import long_kernel

from ..optimiser import UNPRICED, Multipliers, limit_multipliers
from .expansion import expand, reduce_point
from .interior import polish
from .local_search import climb, first_point
from .multipliers import fill_multipliers
from .reduced import objective
from .reduction import reduce_problem

# Where a climb starts: from water-filling, from powers, or from a reduced point. Or there is none.
FROM_WATER_FILLING, FROM_POWERS, FROM_POINT, AT_POINT = range(4)
# How it ends.
NO_POINT, CLOSED_FORM, SETTLED, BY_NEWTON, CUT_SHORT = range(5)
NONE_RISING: BoolArray = np.empty(0, bool)


class Climb(NamedTuple):
    """What to do. `choose_variables` explains the last two fields, and `climb` the two before."""

    origin: int
    start: Vector  # the powers or the point
    tolerance: float  # in nats
    explore: bool
    rising: BoolVector = NONE_RISING
    idle: bool = False


class LocalOptimum(NamedTuple):
    """An answer in the caller's units."""

    ending: int
    power: FloatArray
    value: float
    unrepaired: float  # the value before the repair. That of a closed form is a bound
    repair: float
    prices: FloatArray | None  # λ, each ν times its bound, and then each μ
    x: FloatArray  # its first entries are the reduced point
    trail: FloatArray  # the best value after each step, counting those of moves that failed

    def multipliers(self, problem: Problem) -> Multipliers:
        """Return λ, μ and ν in the problem's units."""
        if self.prices is None:
            return UNPRICED
        mu = self.prices[-len(self.power) :]
        return self.prices.item(0), mu, limit_multipliers(problem, self.prices)


def local_optimum(arrays: ProblemArrays, task: Climb, most_steps: int) -> LocalOptimum:
    """Climb by pricing, and by Newton's method where that does not settle."""
    users = len(arrays.beam)
    power = np.zeros(users)
    prices = np.zeros(1 + len(arrays.limits) + users)
    x = np.empty(users)
    leaders = np.empty(users, np.int64)
    trail = np.empty(most_steps)
    ending, steps, *values, priced = _solve(arrays, task, x, leaders, trail, power, prices)
    if ending == BY_NEWTON:
        reduced = reduce_problem(scale_problem(arrays), task.rising, task.idle)
        point = x[: len(reduced.gain)]
        leaders = leaders[: len(reduced.groups) - 1]
        more, converged = polish(reduced, leaders, point, task.tolerance, trail[steps:])
        ending = ending if converged else CUT_SHORT
        task = task._replace(origin=AT_POINT, start=x)
        trail = trail[: steps + more]
        _, steps, *values, priced = _solve(arrays, task, x, leaders, trail, power, prices)
    value, unrepaired, repair = values
    known = prices if priced else None
    return LocalOptimum(ending, power, value, unrepaired, repair, known, x, trail[:steps])


@long_kernel
def _solve(
    arrays: ProblemArrays,
    task: Climb,
    point: Vector,
    leaders: IntVector,
    trail: Vector,
    power: Vector,
    prices: Vector,
) -> tuple[int, int, float, float, float, bool]:
    """Return the ending, the steps, the three numbers of the answer, and whether ``prices`` hold.

    It is one kernel because a closed form takes less time than passing its stages through Python.
    Where Newton's method must finish, it stops with only the point, its leaders and its trail.
    """
    scaled = scale_problem(arrays)
    if not scaled.feasible:
        return NO_POINT, 0, 0.0, 0.0, 0.0, False
    reduced = reduce_problem(scaled, task.rising, task.idle)
    x = point[: len(reduced.gain)]
    ending = SETTLED
    steps = len(trail)
    if task.origin == FROM_POINT or task.origin == AT_POINT:
        for j in range(len(x)):
            x[j] = task.start[j]
    elif first_point(reduced, x):
        ending = CLOSED_FORM
        steps = 0
    elif task.origin == FROM_POWERS:
        reduce_point(scaled, reduced, task.start, x)
    if ending == SETTLED and task.origin != AT_POINT:
        chosen = leaders[: len(reduced.groups) - 1]
        steps, settled = climb(reduced, x, chosen, task.tolerance, trail, task.explore)
        if steps == len(trail):
            ending = CUT_SHORT
        elif not settled:
            return BY_NEWTON, steps, 0.0, 0.0, 0.0, False

    unrepaired = reduced.goal.scale * (reduced.goal.base + objective(reduced, x))
    value, repair = expand(scaled, reduced, x, power)
    mu = prices[len(scaled.limits) :]
    priced = fill_multipliers(scaled, reduced, power, value, prices, mu)
    prices[0] /= scaled.unit
    for k in range(len(power)):
        power[k] *= scaled.unit
        mu[k] /= arrays.noise[k]
    best = -math.inf
    for step in range(steps):
        best = max(best, trail[step])
        trail[step] = min(reduced.goal.scale * (reduced.goal.base + best), value)
    return ending, steps, value, unrepaired, repair, priced
