"""The function that the optimiser climbs: an augmented Lagrangian of one slot.

A *point* holds the vectors, and then the logarithms of the common stream's split.
"""

import math
from typing import NamedTuple

from noma_opt.schemes.optimised.decoding import Decoding, find_gradient, find_rates
from noma_opt.support.arrays import IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel

SOFTNESS = 0.1  # of the minimum over the logarithms of the users' rates


class Lagrangian(NamedTuple):
    """What is asked of the slot, and what `evaluate` last found. Arrays have one entry a user."""

    weights: Vector
    is_max_min: bool
    # With a price of power, the noise is 1. With 0, the vectors' total power stands for the noise,
    # so that the budget is spent whatever their scale.
    price: float
    unit: float  # a typical rate
    sharers: IntVector  # the users with a share of the common stream
    floor: Vector  # the minimum rate, less the slack that the audit allows
    target: Vector  # a little above the minimum rate
    penalty: Vector  # on the logarithm of a rate
    multiplier: Vector
    fairness: Vector  # the multipliers of max-min
    split: Vector
    exact: Vector
    smooth: Vector
    pressure: Vector  # the next multiplier
    blame: Vector  # the next fairness
    slope: Vector  # of the function by each stream's rate; the common stream is the last
    paid: Vector  # one number: the price of power at this point
    best_value: Vector  # one number: the highest true value so far
    best_point: Vector


@kernel
def evaluate(goal: Lagrangian, slot: Decoding, point: Vector, gradient: Vector) -> float:
    """Return the function, and fill its gradient. Keep the point if it is the best so far."""
    shape = (len(slot.columns), len(slot.exact))
    size = shape[0] * shape[1]
    power = 0.0
    for i in range(size):
        power += point[i] ** 2
    find_rates(slot, point[:size].reshape(shape), 1.0 if goal.price else power)
    _share_out(goal, slot, point[size:])
    _remember(goal, point)
    value = _max_min(goal) if goal.is_max_min else _weighted_sum(goal)
    value -= _penalise(goal) + goal.price * power
    loss = find_gradient(slot, goal.slope, gradient[:size].reshape(shape))
    goal.paid[0] = goal.price if goal.price else loss
    for i in range(size):
        gradient[i] -= 2.0 * goal.paid[0] * point[i]
    for i in range(len(goal.sharers)):
        k = goal.sharers[i]
        gradient[size + i] = goal.split[k] * slot.smooth[-1] * (goal.slope[k] - goal.slope[-1])
    return value


@leaf_kernel
def _share_out(goal: Lagrangian, slot: Decoding, logarithms: Vector) -> None:
    """Give each user the rate of its own stream, and its share of the common one."""
    peak = -math.inf
    for logarithm in logarithms:
        peak = max(peak, logarithm)
    total = 0.0
    for i in range(len(logarithms)):
        goal.split[goal.sharers[i]] = math.exp(logarithms[i] - peak)
        total += goal.split[goal.sharers[i]]
    for k in goal.sharers:
        goal.split[k] /= total
    for k in range(len(goal.split)):
        goal.exact[k] = slot.exact[k] + goal.split[k] * slot.exact[-1]
        smooth = slot.smooth[k] + goal.split[k] * slot.smooth[-1]
        goal.smooth[k] = max(smooth, 0.0) + 1e-12 * goal.unit


@leaf_kernel
def _remember(goal: Lagrangian, point: Vector) -> None:
    """Value the exact rates as `ScaledDownlink.value` does."""
    reached = 1.0  # the least share of a minimum rate
    lowest = math.inf
    total = 0.0
    for k in range(len(goal.exact)):
        if goal.exact[k] < goal.floor[k]:
            reached = min(reached, goal.exact[k] / goal.floor[k])
        lowest = min(lowest, goal.exact[k])
        total += goal.weights[k] * goal.exact[k]
    value = lowest if goal.is_max_min else total
    if reached < 1.0:
        value = reached - 1.0
    if value > goal.best_value[0]:
        goal.best_value[0] = value
        for i in range(len(point)):
            goal.best_point[i] = point[i]


@leaf_kernel
def _weighted_sum(goal: Lagrangian) -> float:
    total = 0.0
    for k in range(len(goal.weights)):
        goal.slope[k] = goal.weights[k]
        total += goal.weights[k] * goal.smooth[k]
    return total


@leaf_kernel
def _max_min(goal: Lagrangian) -> float:
    users = len(goal.blame)
    peak = -math.inf
    for k in range(users):
        goal.blame[k] = math.log(goal.fairness[k]) - math.log(goal.smooth[k]) / SOFTNESS
        peak = max(peak, goal.blame[k])
    total = 0.0
    for k in range(users):
        goal.blame[k] = math.exp(goal.blame[k] - peak)
        total += goal.blame[k]
    for k in range(users):
        goal.blame[k] /= total
        goal.slope[k] = goal.unit * users * goal.blame[k] / goal.smooth[k]
    return -goal.unit * users * SOFTNESS * (peak + math.log(total))


@leaf_kernel
def _penalise(goal: Lagrangian) -> float:
    """Return the penalty for the minimum rates, and add their pressure to the slopes."""
    total = 0.0
    goal.slope[-1] = 0.0
    for k in range(len(goal.target)):
        if goal.target[k] > 0.0:
            short = math.log(goal.target[k] / goal.smooth[k])
            goal.pressure[k] = max(goal.multiplier[k] + goal.penalty[k] * short, 0.0)
            total += 0.5 * goal.pressure[k] ** 2 / goal.penalty[k]
            goal.slope[k] += goal.pressure[k] / goal.smooth[k]
        goal.slope[-1] += goal.split[k] * goal.slope[k]
    return total
