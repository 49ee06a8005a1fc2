"""Turn a point of the reduced problem back into powers and multipliers."""

import math

import numpy as np

from noma_opt.model.goal import GEOMETRIC_MEAN
from noma_opt.model.points import interference_plus_noise, restore_feasibility
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import kernel
from noma_opt.support.linear import add_scaled

from .reduced import Reduced
from .reduction import per_excess


@kernel
def reduce_point(scaled: ScaledProblem, reduced: Reduced, power: Vector, x: Vector) -> None:
    """Write the variables at feasible powers, given in the caller's unit."""
    share = np.zeros(len(power))
    add_scaled(share, 1.0 / scaled.unit, power)
    for j, k in enumerate(reduced.user):
        excess = share[k]
        if scaled.eta[k] > 0.0:
            xi = interference_plus_noise(scaled.coupling, scaled.row[k], share)
            excess -= scaled.eta[k] * xi / scaled.gain[k]
        x[j] = min(max(excess * reduced.cost[k] / reduced.room, 0.0), reduced.top[j])


@kernel
def expand(
    scaled: ScaledProblem, reduced: Reduced, x: Vector, power: Vector
) -> tuple[float, float]:
    """Add the scaled powers of a reduced point to zeros; return their value and the repair."""
    for j in range(len(x)):
        k = reduced.user[j]
        excess = x[j] * reduced.room / reduced.cost[k]
        if scaled.row[k] < 0:
            power[k] += excess
        for i in range(len(scaled.exposed)):
            power[scaled.exposed[i]] += reduced.response[i, k] * excess
    add_scaled(power, 1.0, scaled.least)
    return restore_feasibility(scaled, power)


@kernel
def fill_multipliers(
    scaled: ScaledProblem, reduced: Reduced, power: Vector, reached: float, multipliers: Vector
) -> bool:
    """Write λ and every μ at a stationary point, over zeros; say False if a cap shares the price.

    They price the objective, with rates in nats. For the sum rate they are those of eq48.
    """
    users, gain, eta, goal = len(power), scaled.gain, scaled.eta, scaled.goal
    if goal.pooling == GEOMETRIC_MEAN and not reached > 0.0:
        return False
    gradient, value, excess = np.zeros(users), np.empty(users), np.empty(users)
    total, nats = 0.0, reached * math.log(2.0)
    for k in range(users):
        total += power[k]
    drawn = goal.fixed_power + goal.power_factor * total
    for k in range(users):
        if power[k] > scaled.cap[k] * (1.0 - 1e-6) and scaled.cap[k] < 1.0:
            return False
        xi, signal = (
            interference_plus_noise(scaled.coupling, scaled.row[k], power),
            gain[k] * power[k],
        )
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
    earned = spent = best = 0.0
    for k in range(users):
        earned += value[k] * excess[k]
        spent += reduced.cost[k] * excess[k]
        best = max(best, value[k] / reduced.cost[k])
    if total > 1.0 - 1e-6:
        multipliers[0] = max(0.0, earned / spent) if spent > 0.0 else best
    for k in range(users):
        if eta[k] > 0.0 and excess[k] == 0.0:
            multipliers[1 + k] = max(0.0, multipliers[0] * reduced.cost[k] - value[k]) / gain[k]
    return True
