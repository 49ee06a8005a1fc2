"""The multipliers of a local optimum, from its conditions of stationarity."""

import math

import numpy as np

from noma_opt.model.goal import GEOMETRIC_MEAN
from noma_opt.model.points import interference_plus_noise
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.linear import add_outer, add_scaled, dot, step_without_negatives

from .reduced import Reduced
from .reduction import per_excess

_TIGHT_A_USER = 4  # with more limits tight, the prices are far from unique, and slow to fit


@kernel
def fill_multipliers(
    scaled: ScaledProblem,
    reduced: Reduced,
    power: Vector,
    reached: float,
    prices: Vector,
    mu: Vector,
) -> bool:
    """Write λ, every ν and every μ over zeros. Return False if they are not known.

    They price the objective, with rates in nats. For the sum rate they are those of eq48. They are
    not known where a cap shares the price.
    """
    users = len(power)
    gain = scaled.gain
    eta = scaled.eta
    goal = scaled.goal
    if goal.pooling == GEOMETRIC_MEAN and not reached > 0.0:
        return False
    gradient = np.zeros(users)
    value = np.empty(users)
    excess = np.empty(users)
    total = 0.0
    nats = reached * math.log(2.0)
    for k in range(users):
        total += power[k]
    drawn = goal.fixed_power + goal.power_factor * total
    for k in range(users):
        if power[k] > scaled.cap[k] * (1.0 - 1e-6) and scaled.cap[k] < 1.0:
            return False
        xi = interference_plus_noise(scaled.coupling, scaled.row[k], power)
        signal = gain[k] * power[k]
        worth = goal.weight[k] / drawn
        if goal.pooling == GEOMETRIC_MEAN:
            worth = nats / (users * math.log1p(signal / xi))
        gradient[k] += worth * gain[k] / (xi + signal) - nats * goal.power_factor / drawn
        if scaled.row[k] >= 0:
            harm = worth * signal / (xi * (xi + signal))
            add_scaled(gradient, -harm, scaled.coupling[scaled.row[k]])
        above = signal > (eta[k] + 1e-7 * min(eta[k], 1.0)) * xi
        excess[k] = power[k] - eta[k] * xi / gain[k] if above else 0.0
    per_excess(scaled, reduced.response, gradient, value)

    tight = np.empty(_TIGHT_A_USER * users, np.int64)
    count = _list_tight(scaled.limits, power, tight)
    if count < 0:
        return False
    costs = np.empty((count, users))  # what a unit of each excess takes from each tight limit
    for m in range(count):
        per_excess(scaled, reduced.response, scaled.limits[tight[m]], costs[m])
    for k in range(users):
        excess[k] /= reduced.cost[k]
    found = np.empty(count)
    _fit_prices(costs, value, excess, found)
    for m in range(count):
        prices[tight[m]] = found[m]
        add_scaled(value, -found[m], costs[m])
    for k in range(users):
        if eta[k] > 0.0 and excess[k] == 0.0:
            mu[k] = max(0.0, -value[k]) / gain[k]
    return True


@leaf_kernel
def _list_tight(limits: Matrix, power: Vector, tight: IntVector) -> int:
    """List the limits that these powers fill, less any repeats. Return their number, or -1."""
    count = 0
    for i in range(len(limits)):
        is_new = dot(limits[i], power) > 1.0 - 1e-6
        for m in range(count if is_new else 0):
            differs = False
            for k in range(len(power)):
                differs |= abs(limits[i, k] - limits[tight[m], k]) > 1e-9 * (1.0 + limits[i, k])
            is_new &= differs
        if is_new:
            if count == len(tight):
                return -1
            tight[count] = i
            count += 1
    return count


@kernel
def _fit_prices(costs: Matrix, value: Vector, weight: Vector, prices: Vector) -> None:
    """Write prices ≥ 0 for which ``prices @ costs`` is ``value`` wherever the weight is positive.

    At a stationary point that has a solution, which least squares finds.
    """
    size = len(costs)
    gram = np.zeros((size, size))
    target = np.zeros(size)
    line = np.empty(size)
    for k in range(len(value)):
        for i in range(size):
            line[i] = costs[i, k]
        add_outer(gram, weight[k], line)
        add_scaled(target, weight[k] * value[k], line)
    for i in range(size):
        if gram[i, i] == 0.0:  # the floors alone fill this limit: its price is the best offer
            gram[i, i] = 1.0
            for k in range(len(value)):
                if costs[i, k] > 0.0:
                    target[i] = max(target[i], value[k] / costs[i, k])
    step_without_negatives(gram, size, target, np.zeros(size), prices, np.empty((size, size)))
