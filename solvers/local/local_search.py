"""A local optimum of the reduced problem: pricing, a search over leaders, and Newton if needed."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.points import level_of
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, leaf_kernel

from .interior import polish
from .pricing import ascend
from .reduced import Reduced, objective, power_price, shrink_to_fit
from .water import empty_vessels, water_fill

# A move that loses more nats than this at once is not worth climbing from.
_WORTH_TRYING = 1.0
# Where one user alone gets this share of the objective, interference makes many local optima.
_ALONE = 0.4
_TRIAL_TOLERANCE = 1e-5  # enough to tell whether a move gains
_TAKE_OVER, _START_ALONE, _SWITCH_OFF, _SWITCH_ON, _MOVES = range(5)


class LocalOptimum(NamedTuple):
    """A point of the reduced problem, and how it was reached."""

    x: FloatArray
    value: float
    steps: int  # counting those of moves that failed
    converged: bool
    by_newton: bool


@inner_kernel
def first_point(reduced: Reduced) -> tuple[FloatArray, bool]:
    """Water-fill as if nobody interfered; return the point and whether it is the global optimum."""
    worth, size = reduced.worth, len(reduced.gain)
    vessels, x, plain = empty_vessels(reduced), np.empty(size), True
    for j in range(size):
        vessels.weight[j], vessels.top[j] = worth.weight[j], reduced.top[j]
        vessels.floor[j] = 0.0 if worth.fair else 1.0 / reduced.gain[j]
        vessels.price[j] = power_price(worth, 0.0)
        plain &= reduced.echo[j] == 0.0
    exact = water_fill(reduced, vessels, x) and plain and not worth.fair and worth.drain == 0.0
    for i in range(int(reduced.budgeted), len(vessels.level)):
        exact &= vessels.level[i] == math.inf
    return x, size == 0 or (exact and reduced.exposed == 0 and len(reduced.groups) > size)


@leaf_kernel
def _gather(reduced: Reduced, start: FloatArray, leaders: IntArray, x: FloatArray) -> None:
    """Give each group's power to the user that hears best."""
    groups = reduced.groups
    for group in range(len(leaders)):
        total, best = 0.0, -math.inf
        leaders[group] = groups[group]
        for j in range(groups[group], groups[group + 1]):
            total += start[j]
            quality = reduced.gain[j] / level_of(reduced.rows, reduced.row[j], start)
            if start[j] == 0.0:
                quality = -1.0 / quality  # behind every user that has power already
            if quality > best:
                best, leaders[group] = quality, j
        x[leaders[group]] = min(total, reduced.top[leaders[group]])
    shrink_to_fit(reduced, x)


@leaf_kernel
def _move(
    reduced: Reduced, move: int, j: int, leader: int, x: FloatArray, value: float, trial: FloatArray
) -> bool:
    """Write the point that a move of variable j leads to; return whether to climb from it."""
    top, tangled = reduced.top[j], reduced.tangled[j]
    if move == _TAKE_OVER:
        power = 0.0
        for i in range(len(x) if tangled or j != leader else 0):
            power += x[i] * (reduced.beam[i] == reduced.beam[j])
        wanted, power = j != leader or x[j] < 0.5 * min(power, top), min(power, top)
    elif move == _START_ALONE:
        alone = math.log1p(reduced.gain[j] * top / (1.0 + reduced.echo[j] * top))
        wanted, power = reduced.worth.weight[j] * alone >= _ALONE * value, top
    elif move == _SWITCH_OFF:
        wanted, power = tangled and x[j] > 0.0, 0.0
    else:
        power = min(top, 1.0 / len(x))
        wanted = tangled and x[j] < 0.5 * power
    if not wanted:
        return False
    for i in range(len(x)):
        ousted = move == _TAKE_OVER and reduced.beam[i] == reduced.beam[j]
        trial[i] = 0.0 if move == _START_ALONE or ousted else x[i]
    trial[j] = power
    shrink_to_fit(reduced, trial)
    return move != _TAKE_OVER or objective(reduced, trial) >= value - _WORTH_TRYING


@inner_kernel
def climb(
    reduced: Reduced, start: FloatArray, tolerance: float, trail: FloatArray, explore: bool
) -> LocalOptimum:
    """Climb from a point, which may have several positive variables a group.

    With ``explore``, also climb from each move that may lead to another local optimum. ``trail``
    gets the value after each step, and its length limits them.
    """
    groups, size = reduced.groups, len(start)
    leaders, x, trial = np.empty(len(groups) - 1, np.int64), np.zeros(size), np.empty(size)
    _gather(reduced, start, leaders, x)
    value, steps, settled = ascend(reduced, leaders, x, tolerance, trail)

    rough, moved = max(tolerance, _TRIAL_TOLERANCE), False
    one_peak = reduced.worth.fair or (reduced.exposed == 0 and len(leaders) == size)
    group, quiet = 0, 0 if explore and not one_peak else len(leaders)
    while quiet < len(leaders):  # until every group in turn has failed to gain
        quiet += 1
        for j in range(groups[group], groups[group + 1]):
            for move in range(_MOVES):
                leader = leaders[group]
                if steps == len(trail) or not _move(reduced, move, j, leader, x, value, trial):
                    continue
                leaders[group] = j
                reached, more, _ = ascend(reduced, leaders, trial, rough, trail[steps:])
                steps += more
                if reached > value + rough * min(abs(value), 1.0):
                    x, trial, value, moved, quiet = trial, x, reached, True, 0
                else:
                    leaders[group] = leader
        group = (group + 1) % len(leaders)
    if moved:
        value, more, settled = ascend(reduced, leaders, x, tolerance, trail[steps:])
        steps += more
    if settled or steps == len(trail):
        return LocalOptimum(x, value, steps, steps < len(trail), False)
    x, value, more, converged = polish(reduced, leaders, x, tolerance, trail[steps:])
    return LocalOptimum(x, value, steps + more, converged, True)
