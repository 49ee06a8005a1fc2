"""A local optimum of the reduced problem: pricing, and a search over leaders."""

import math

import numpy as np

from noma_opt.model.points import interference_plus_noise
from noma_opt.support.arrays import IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel

from .levels import empty_vessels, water_fill
from .pricing import ascend
from .reduced import Reduced, objective, power_price, shrink_to_fit

# A move that loses more nats than this at once is not worth climbing from.
_WORTH_TRYING = 1.0
# Where one user alone gets this share of the objective, interference makes many local optima.
_ALONE = 0.4
_TRIAL_TOLERANCE = 1e-5  # enough to tell whether a move gains
_TAKE_OVER, _START_ALONE, _SWITCH_OFF, _SWITCH_ON, _MOVES = range(5)


@kernel
def first_point(reduced: Reduced, x: Vector) -> bool:
    """Water-fill as if nobody interfered; return whether that is the global optimum."""
    goal = reduced.goal
    size = len(reduced.gain)
    vessels = empty_vessels(reduced)
    plain = True
    for j in range(size):
        vessels.weight[j] = goal.weight[j]
        vessels.top[j] = reduced.top[j]
        vessels.inverse_gain[j] = 0.0 if goal.fair else 1.0 / reduced.gain[j]
        vessels.price[j] = power_price(goal, 0.0)
        plain &= reduced.self_interference[j] == 0.0
    exact = water_fill(reduced, vessels, x) and plain and not goal.fair and goal.power_growth == 0.0
    for i in range(int(reduced.budgeted), len(vessels.level)):
        exact &= vessels.level[i] == math.inf
    return size == 0 or (exact and reduced.exposed == 0 and len(reduced.groups) > size)


@leaf_kernel
def _gather(reduced: Reduced, start: Vector, leaders: IntVector, x: Vector) -> None:
    """Give each group's power to the user that hears best."""
    groups = reduced.groups
    for group in range(len(leaders)):
        total = 0.0
        best = -math.inf
        leaders[group] = groups[group]
        for j in range(groups[group], groups[group + 1]):
            total += start[j]
            quality = reduced.gain[j] / interference_plus_noise(reduced.rows, reduced.row[j], start)
            if start[j] == 0.0:
                quality = -1.0 / quality  # behind every user that has power already
            if quality > best:
                best = quality
                leaders[group] = j
        x[leaders[group]] = min(total, reduced.top[leaders[group]])
    shrink_to_fit(reduced, x)


@leaf_kernel
def _move(
    reduced: Reduced, move: int, j: int, leader: int, x: Vector, value: float, trial: Vector
) -> bool:
    """Write the point that a move of variable j leads to; return whether to climb from it."""
    top = reduced.top[j]
    shares_beam = reduced.shares_beam[j] > 0
    if move == _TAKE_OVER:
        power = 0.0
        for i in range(len(x) if shares_beam or j != leader else 0):
            power += x[i] * (reduced.beam[i] == reduced.beam[j])
        wanted = j != leader or x[j] < 0.5 * min(power, top)
        power = min(power, top)
    elif move == _START_ALONE:
        alone = math.log1p(reduced.gain[j] * top / (1.0 + reduced.self_interference[j] * top))
        wanted = reduced.goal.weight[j] * alone >= _ALONE * value
        power = top
    elif move == _SWITCH_OFF:
        wanted = shares_beam and x[j] > 0.0
        power = 0.0
    else:
        power = min(top, 1.0 / len(x))
        wanted = shares_beam and x[j] < 0.5 * power
    if not wanted:
        return False
    for i in range(len(x)):
        ousted = move == _TAKE_OVER and reduced.beam[i] == reduced.beam[j]
        trial[i] = 0.0 if move == _START_ALONE or ousted else x[i]
    trial[j] = power
    shrink_to_fit(reduced, trial)
    return move != _TAKE_OVER or objective(reduced, trial) >= value - _WORTH_TRYING


@kernel
def climb(
    reduced: Reduced,
    point: Vector,
    leaders: IntVector,
    tolerance: float,
    trail: Vector,
    explore: bool,
) -> tuple[int, bool]:
    """Move a point up to a local optimum; return the steps, and whether pricing has settled.

    The point may start with several positive variables a group, and ends with ``leaders`` alone.
    With ``explore``, also climb from each move that may lead to another local optimum. ``trail``
    gets the value after each step, and its length limits them.
    """
    groups = reduced.groups
    size = len(point)
    x = np.zeros(size)
    trial = np.empty(size)
    _gather(reduced, point, leaders, x)
    value, steps, settled = ascend(reduced, leaders, x, tolerance, trail)

    rough = max(tolerance, _TRIAL_TOLERANCE)
    moved = False
    one_peak = reduced.goal.fair or (reduced.exposed == 0 and len(leaders) == size)
    group = 0
    quiet = 0 if explore and not one_peak else len(leaders)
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
    for j in range(size):
        point[j] = x[j]
    return steps, settled
