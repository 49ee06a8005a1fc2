"""Interference pricing on the reduced problem."""

import numpy as np

from noma_opt.model.points import interference_plus_noise
from noma_opt.model.water import Vessels
from noma_opt.support.arrays import IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.linear import add_scaled

from .levels import empty_vessels, water_fill
from .reduced import Reduced, objective, power_price, rate_worth

_STEPS = 60
_HALVINGS = 30


@leaf_kernel
def _shape_vessels(
    reduced: Reduced, leaders: IntVector, x: Vector, value: float, vessels: Vessels
) -> None:
    """Charge each user for what it takes from the others, and fit a logarithm to its own gain.

    The fit has the slope and the curvature of the truth; for a sum of rates, it is the truth.
    """
    for j in range(len(x)):
        vessels.price[j] = power_price(reduced.goal, value)
    for j in leaders:
        row = reduced.row[j]
        gain = reduced.gain[j]
        self_interference = reduced.self_interference[j]
        xi = interference_plus_noise(reduced.rows, row, x)
        heard = xi + self_interference * x[j]
        signal = gain * x[j]
        slope, bend = rate_worth(reduced, j, signal / heard, value)
        vessels.weight[j] = slope
        vessels.inverse_gain[j] = xi / gain
        if self_interference > 0.0 or bend > 0.0:
            rise = gain * xi / (heard * (heard + signal))
            span = 1.0 / (rise * (1.0 + bend) + 2.0 * self_interference / heard)
            vessels.weight[j] = slope * rise * span
            vessels.inverse_gain[j] = span - x[j]
        if row >= 0:
            harm = slope * signal / (heard * (heard + signal))
            add_scaled(vessels.price, harm, reduced.rows[row])


@kernel
def ascend(
    reduced: Reduced, leaders: IntVector, x: Vector, tolerance: float, trail: Vector
) -> tuple[float, int, bool]:
    """Climb from ``x`` with one leader a group; return the value, the steps and if it settled.

    Each step prices and water-fills. That keeps the gradient, so a short enough step always gains.
    ``trail`` gets the value after each step, and its length limits them.
    """
    size = len(x)
    vessels = empty_vessels(reduced)
    trial = np.empty(size)
    for j in leaders:
        vessels.top[j] = reduced.top[j]
    value = objective(reduced, x)
    most = min(_STEPS, len(trail))
    for step in range(most):
        _shape_vessels(reduced, leaders, x, value, vessels)
        exact = water_fill(reduced, vessels, trial)
        reached = objective(reduced, trial)
        for _ in range(_HALVINGS if exact else 2):
            if reached >= value - 1e-14 * abs(value):
                break
            for j in range(size):
                trial[j] = 0.5 * (trial[j] + x[j])
            reached = objective(reduced, trial)
        gained = reached - value
        if gained >= 0.0:
            value = reached
            for j in range(size):
                x[j] = trial[j]
        trail[step] = value
        if exact and not gained > tolerance * min(abs(value), 1.0):
            return value, step + 1, True
    return value, most, False
