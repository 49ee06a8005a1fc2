"""Turn a point of the reduced problem back into powers and multipliers, in the caller's units."""

from typing import NamedTuple

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.model.network import Network
from noma_opt.model.points import level_of, settle
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import inner_kernel, kernel
from noma_opt.support.linear import add_scaled

from .reduction import Reduced, per_excess


class Answer(NamedTuple):
    """A feasible point. ``multipliers`` holds λ and every μ, or nothing."""

    power: FloatArray
    multipliers: FloatArray
    rate: float
    repair: float

    def allocation(
        self,
        status: Status,
        message: str,
        iterations: int,
        earlier: list[float],
        bound: float | None,
    ) -> Allocation:
        """Return the point, given the sum rates that came before it."""
        prices = self.multipliers
        price, mu = (prices.item(0), prices[1:]) if len(prices) else (None, None)
        history = (*earlier, self.rate)
        return Allocation(
            self.power, status, message, iterations, history, price, mu, bound, self.repair
        )


@kernel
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
    rate, repair = settle(network, power)
    multipliers = _stationary_multipliers(network, reduced, power)
    for k in range(len(multipliers)):
        multipliers[k] /= noise[k - 1] if k else network.unit
    for k in range(len(power)):
        power[k] *= network.unit
    return Answer(power, multipliers, rate, repair)


@inner_kernel
def _stationary_multipliers(network: Network, reduced: Reduced, power: FloatArray) -> FloatArray:
    """Return λ and every μ at a stationary point, or nothing if a cap binds and shares the price.

    There the subproblem's gradient is the sum rate's, so these are the multipliers of eq48.
    """
    users, gain, eta = len(power), network.gain, network.eta
    gradient, value, excess = np.zeros(users), np.empty(users), np.empty(users)
    total = 0.0
    for k in range(users):
        if power[k] > network.cap[k] * (1.0 - 1e-6) and network.cap[k] < 1.0:
            return np.empty(0)
        level, signal = level_of(network.coupling, network.row[k], power), gain[k] * power[k]
        gradient[k] += gain[k] / (level + signal)
        if network.row[k] >= 0:
            add_scaled(
                gradient, -signal / (level * (level + signal)), network.coupling[network.row[k]]
            )
        above = signal > (eta[k] + 1e-7 * min(eta[k], 1.0)) * level
        excess[k] = power[k] - eta[k] * level / gain[k] if above else 0.0
        total += power[k]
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
