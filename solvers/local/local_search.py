"""A local optimum of the reduced problem: pricing, a search over leaders, and Newton if needed."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.points import level_of
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import kernel

from .interior import polish
from .pricing import ascend, objective, shrink_to_fit
from .reduction import Reduced

# A change of leader that loses more nats than this at once is not worth climbing from.
_WORTH_TRYING = 1.0
# Where one user alone gets this share of the sum rate, interference makes many local optima.
_ALONE = 0.4


class LocalOptimum(NamedTuple):
    """A point of the reduced problem, and how it was reached."""

    x: FloatArray
    value: float
    trail: FloatArray  # the value after each step, counting those with other leaders
    converged: bool
    by_newton: bool


@kernel
def _search_leaders(
    reduced: Reduced, start: FloatArray, tolerance: float, trail: FloatArray
) -> tuple[FloatArray, float, IntArray, int, bool]:
    groups, size = reduced.groups, len(start)
    leaders = np.empty(len(groups) - 1, np.int64)
    x, trial = np.zeros(size), np.empty(size)
    for group in range(len(leaders)):
        total, best = 0.0, -math.inf
        for j in range(groups[group], groups[group + 1]):
            total += start[j]
            quality = reduced.gain[j] / level_of(reduced.rows, reduced.row[j], start)
            if start[j] == 0.0:
                quality = -1.0 / quality  # behind every user that has power already
            if quality > best:
                best, leaders[group] = quality, j
        x[leaders[group]] = min(total, reduced.top[leaders[group]])
    value, steps, settled = ascend(reduced, leaders, x, tolerance, trail)

    improved = True
    while improved:
        improved = False
        for group in range(len(leaders)):
            for move in range(2 * groups[group], 2 * groups[group + 1]):
                # Each user may take over its beam's power, or start alone with all that it can use.
                rival, alone, leader = move // 2, move % 2, leaders[group]
                if steps == len(trail) or (rival == leader and not alone):
                    continue
                if alone and math.log1p(reduced.gain[rival] * reduced.top[rival]) < _ALONE * value:
                    continue
                for j in range(size):
                    trial[j] = 0.0 if alone or j == leader else x[j]
                trial[rival] = min(1.0 if alone else x[leader], reduced.top[rival])
                if not alone and objective(reduced, trial) < value - _WORTH_TRYING:
                    continue
                leaders[group] = rival
                reached, more, calm = ascend(reduced, leaders, trial, tolerance, trail[steps:])
                steps += more
                if reached > value + 1e-7 * min(value, 1.0):
                    x, trial, value, settled, improved = trial, x, reached, calm, True
                else:
                    leaders[group] = leader
    if shrink_to_fit(reduced, x) > 1.0 + 1e-12:
        value, settled = objective(reduced, x), False
        for step in range(steps):
            trail[step] = min(trail[step], value)
    return x, value, leaders, steps, settled and steps < len(trail)


def climb(
    reduced: Reduced, start: FloatArray, max_steps: int = 10_000, tolerance: float = 1e-9
) -> LocalOptimum:
    """Climb from a point within the budget, which may have several positive variables a group."""
    trail = np.empty(max_steps)
    x, value, leaders, steps, converged = _search_leaders(reduced, start, tolerance, trail)
    by_newton = not converged and steps < max_steps
    if by_newton:
        x, value, more, converged = polish(reduced, leaders, x, tolerance, trail[steps:])
        steps += more
    return LocalOptimum(x, value, trail[:steps], converged, by_newton)
