"""Solve the subproblem's KKT conditions by bisection on λ around a fixed point for μ."""

import math

import numpy as np

from noma_opt.model.points import interference_plus_noise
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import kernel
from noma_opt.support.linear import add_scaled

from .subproblem import fill_prices, kkt_residual, stationary_power

_ROUNDS = 3000


@kernel
def _fixed_point(
    scaled: ScaledProblem, b: Vector, d: Vector, duals: Vector, power: Vector
) -> float:
    """Find the powers and μ for this λ. Return the total power, or NaN if they do not settle.

    Each user takes the larger of its power at μ = 0 and its floor; μ follows from stationarity.
    """
    gain, eta, exposed, coupling = scaled.gain, scaled.eta, scaled.exposed, scaled.coupling
    price, drift = np.empty(len(b)), np.zeros(len(exposed))
    floored = np.zeros(len(exposed), np.int64)
    damping, last_size = 1.0, math.inf
    for _ in range(_ROUNDS):
        fill_prices(scaled, d, duals, price)
        total = change = 0.0
        for k in range(len(b)):
            if scaled.row[k] < 0:
                power[k] = stationary_power(b[k], price[k], scaled.least[k], scaled.cap[k])
                total += power[k]
        for i, k in enumerate(exposed):
            free = stationary_power(b[k], price[k], 0.0, scaled.cap[k])
            floor = (
                eta[k] * interference_plus_noise(coupling, i, power) / gain[k]
                if eta[k] > 0.0
                else 0.0
            )
            floored[i] = floor > free
            new = max(free, floor)
            if new > 1e-30:
                change = max(change, abs(new - power[k]) / new)
            power[k] = new
            total += new
        # Weakest first, so that a price passes up a whole beam in one round.
        size = swing = 0.0
        for i in range(len(exposed) - 1, -1, -1):
            k = exposed[i]
            target = max(0.0, price[k] - b[k] / math.sqrt(power[k])) if floored[i] else 0.0
            move = target / gain[k] - duals[1 + i]
            if move != 0.0:
                relative = move * gain[k] / price[k]
                size, swing = max(size, abs(relative)), swing + relative * drift[i]
                drift[i] = relative
                move *= damping
                duals[1 + i] += move
                if not floored[i] and abs(relative) < 1e-13:
                    duals[1 + i] = 0.0
                add_scaled(price, eta[k] * move, coupling[i])
        if max(change, size) < 1e-13:
            return total
        # A higher μ lowers the interferers' power and so the μ that is needed: it can oscillate.
        if swing < 0.0 and size > 0.5 * last_size:
            damping *= 0.5
        elif swing > 0.0:
            damping = min(1.0, 1.2 * damping)
        last_size = size
    return math.nan


@kernel
def solve_by_bisection(
    scaled: ScaledProblem, b: Vector, d: Vector, duals: Vector, power: Vector
) -> float:
    """Start from ``duals`` and ``power``; overwrite both, and return the KKT residual."""
    guess = 0.0
    for k in range(len(b)):
        guess += b[k] ** 2
    guess = duals[0] if duals[0] > 0.0 else max(math.sqrt(guess), 1e-300)
    low, high = 0.0, math.inf
    duals[0] = 0.0
    total = _fixed_point(scaled, b, d, duals, power)
    if total > 1.0:
        for _ in range(300):
            duals[0] = 0.5 * (low + high) if high < math.inf else max(guess, 4.0 * low)
            total = _fixed_point(scaled, b, d, duals, power)
            if not abs(total - 1.0) > 1e-12 or not low < duals[0] < high:
                break
            if total > 1.0:
                low = duals[0]
            else:
                high = duals[0]
    residual = kkt_residual(scaled, power, duals, np.empty(len(duals)))
    for k in scaled.exposed:
        # The fixed point lets a floor win over a cap; it has no multiplier for both at once.
        residual = max(residual, power[k] / scaled.cap[k] - 1.0)
    return math.inf if math.isnan(total) else residual
