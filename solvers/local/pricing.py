"""Water-filling, and interference pricing on the reduced problem."""

import math

import numpy as np

from noma_opt.model.points import level_of
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, leaf_kernel
from noma_opt.support.linear import add_scaled

from .reduction import Reduced

_STEPS = 60


@leaf_kernel
def objective(reduced: Reduced, x: FloatArray) -> float:
    """Return the sum rate above the floors, in nats."""
    nats = 0.0
    for j in range(len(x)):
        if x[j] > 0.0:
            nats += math.log1p(reduced.gain[j] * x[j] / level_of(reduced.rows, reduced.row[j], x))
    return nats


@leaf_kernel
def shrink_to_fit(reduced: Reduced, x: FloatArray) -> float:
    """Scale ``x`` down until it meets the budget and the caps; return the divisor."""
    load = 1.0
    for i in range(reduced.exposed, len(reduced.rows)):
        load = max(load, level_of(reduced.rows, i, x) - 1.0)
    for j in range(len(x)):
        x[j] /= load
    return load


@leaf_kernel
def water_fill(
    floor: FloatArray, price: FloatArray, top: FloatArray, level: float, x: FloatArray
) -> float:
    """Maximise ``Σ log(floor + x) - price x`` over ``0 ≤ x ≤ top`` and ``Σ x ≤ 1``.

    Starts from the water level ``level``, which is 1/λ, and returns the one that it finds.
    """
    total, lowest = 0.0, math.inf
    for j in range(len(x)):
        x[j] = max(0.0, min(1.0 / price[j] - floor[j], top[j]))
        total += x[j]
        lowest = min(lowest, floor[j])
    if total <= 1.0:
        return level
    low, high = 0.5 * lowest, math.inf
    level = max(level, lowest * (1.0 + 1e-15))
    for step in range(201):
        total = slope = 0.0
        for j in range(len(x)):
            discount = 1.0 / (1.0 + price[j] * level)
            depth = level * discount - floor[j]
            x[j] = max(0.0, min(depth, top[j]))
            total += x[j]
            slope += discount * discount if 0.0 <= depth < top[j] else 0.0
        if abs(total - 1.0) < 1e-13 or level == low:
            break
        if total > 1.0:
            high = level
        else:
            low = level
        trial = level + (1.0 - total) / slope
        if not low < trial < high or step > 50:
            trial = math.sqrt(low) * math.sqrt(high) if high < math.inf else 16.0 * level
        # Out of digits: end on the side that keeps the budget.
        level = trial if low < trial < high and step < 199 else low
    return level


@inner_kernel
def ascend(
    reduced: Reduced, leaders: IntArray, x: FloatArray, tolerance: float, trail: FloatArray
) -> tuple[float, int, bool]:
    """Climb from ``x`` with one leader a group; return the value, the steps and if it settled.

    Each step charges every user for the rate that it takes from the others, and water-fills. That
    keeps the gradient, so a short enough step always gains. Caps count only through ``top``.
    ``trail`` gets the value after each step, and its length limits them.
    """
    size, gain, rows = len(x), reduced.gain, reduced.rows
    floor, top = np.empty(size), np.zeros(size)
    price, trial = np.empty(size), np.empty(size)
    for j in leaders:
        top[j] = reduced.top[j]
    value, level = objective(reduced, x), 0.0
    most = min(_STEPS, len(trail))
    for step in range(most):
        for j in range(size):
            price[j], floor[j] = 0.0, 1.0 / gain[j]
        for j in leaders:
            row = reduced.row[j]
            if row >= 0:
                heard, signal = level_of(rows, row, x), gain[j] * x[j]
                floor[j] *= heard
                add_scaled(price, signal / (heard * (heard + signal)), rows[row])
        level = water_fill(floor, price, top, level, trial)
        reached = objective(reduced, trial)
        for _ in range(30):
            if reached >= value * (1.0 - 1e-14):
                break
            for j in range(size):
                trial[j] = 0.5 * (trial[j] + x[j])
            reached = objective(reduced, trial)
        trail[step] = reached if reached >= value else value
        if not reached >= value:
            return value, step + 1, True
        for j in range(size):
            x[j] = trial[j]
        value, gained = reached, reached - value
        if gained <= tolerance * min(value, 1.0):
            return value, step + 1, True
    return value, most, False
