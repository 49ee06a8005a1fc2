"""Turn a point of the reduced problem back into powers and multipliers, in the caller's units."""

import math

import numpy as np

from noma_opt.model.goal import GEOMETRIC_MEAN
from noma_opt.model.network import Network
from noma_opt.model.points import level_of, settle
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import inner_kernel
from noma_opt.support.linear import add_scaled

from .reduced import Reduced
from .reduction import per_excess

# The powers, their value, the repair, and λ with every μ, or an empty array.
Answer = tuple[FloatArray, float, float, FloatArray]


def prices_of(multipliers: FloatArray) -> tuple[float | None, FloatArray | None]:
    """Return an answer's λ and μ, as `Allocation` holds them."""
    return (multipliers.item(0), multipliers[1:]) if len(multipliers) else (None, None)


@inner_kernel
def reduce_point(network: Network, reduced: Reduced, power: FloatArray) -> FloatArray:
    """Return the variables at feasible powers, given in the caller's unit."""
    scaled, x = np.zeros(len(power)), np.empty(len(reduced.user))
    add_scaled(scaled, 1.0 / network.unit, power)
    for j, k in enumerate(reduced.user):
        excess = scaled[k]
        if network.eta[k] > 0.0:
            level = level_of(network.coupling, network.row[k], scaled)
            excess -= network.eta[k] * level / network.gain[k]
        x[j] = min(max(excess * reduced.cost[k] / reduced.room, 0.0), reduced.top[j])
    return x


@inner_kernel
def expand(network: Network, reduced: Reduced, x: FloatArray, noise: FloatArray) -> Answer:
    """Return the answer that a stationary reduced point stands for."""
    power = np.zeros(len(network.gain))
    for j in range(len(x)):
        k = reduced.user[j]
        excess = x[j] * reduced.room / reduced.cost[k]
        if network.row[k] < 0:
            power[k] += excess
        for i in range(len(network.exposed)):
            power[network.exposed[i]] += reduced.response[i, k] * excess
    add_scaled(power, 1.0, network.least)
    value, repair = settle(network, power)
    multipliers = _stationary_multipliers(network, reduced, power, value)
    for k in range(len(multipliers)):
        multipliers[k] /= noise[k - 1] if k else network.unit
    for k in range(len(power)):
        power[k] *= network.unit
    return power, value, repair, multipliers


@inner_kernel
def _stationary_multipliers(
    network: Network, reduced: Reduced, power: FloatArray, reached: float
) -> FloatArray:
    """Return λ and every μ at a stationary point, or nothing if a cap binds and shares the price.

    They price the objective, with rates in nats. For the sum rate they are those of eq48.
    """
    users, gain, eta, goal = len(power), network.gain, network.eta, network.goal
    if goal.pooling == GEOMETRIC_MEAN and not reached > 0.0:
        return np.empty(0)
    gradient, value, excess = np.zeros(users), np.empty(users), np.empty(users)
    total, nats = 0.0, reached * math.log(2.0)
    for k in range(users):
        total += power[k]
    drawn = goal.fixed_power + goal.power_factor * total
    for k in range(users):
        if power[k] > network.cap[k] * (1.0 - 1e-6) and network.cap[k] < 1.0:
            return np.empty(0)
        level, signal = level_of(network.coupling, network.row[k], power), gain[k] * power[k]
        worth = goal.weight[k] / drawn
        if goal.pooling == GEOMETRIC_MEAN:
            worth = nats / (users * math.log1p(signal / level))
        gradient[k] += worth * gain[k] / (level + signal) - nats * goal.power_factor / drawn
        if network.row[k] >= 0:
            harm = worth * signal / (level * (level + signal))
            add_scaled(gradient, -harm, network.coupling[network.row[k]])
        above = signal > (eta[k] + 1e-7 * min(eta[k], 1.0)) * level
        excess[k] = power[k] - eta[k] * level / gain[k] if above else 0.0
    per_excess(network, reduced.response, gradient, value)
    earned = spent = best = 0.0
    for k in range(users):
        earned += value[k] * excess[k]
        spent += reduced.cost[k] * excess[k]
        best = max(best, value[k] / reduced.cost[k])
    multipliers = np.zeros(1 + users)
    if total > 1.0 - 1e-6:
        multipliers[0] = max(0.0, earned / spent) if spent > 0.0 else best
    for k in range(users):
        if eta[k] > 0.0 and excess[k] == 0.0:
            multipliers[1 + k] = max(0.0, multipliers[0] * reduced.cost[k] - value[k]) / gain[k]
    return multipliers
