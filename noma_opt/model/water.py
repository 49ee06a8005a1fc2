"""Water-filling: maximise ``Σ weight log(inverse_gain + x) - price x`` under one limit."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import FloatArray, Vector
from noma_opt.support.compiled import leaf_kernel


class Vessels(NamedTuple):
    """One vessel a variable, which holds from 0 to ``top``, and one water level a row."""

    weight: Vector
    inverse_gain: Vector
    price: Vector
    top: Vector
    level: Vector  # the inverse of each constraint's multiplier


def even_level(depths: FloatArray, amount: float) -> float:
    """Return the level at which ``Σ max(level − depth, 0)`` is this amount, in closed form."""
    return float(((amount + np.sort(depths).cumsum()) / np.arange(1, len(depths) + 1)).min())


@leaf_kernel
def _pour(vessels: Vessels, row: Vector, level: float, x: Vector) -> tuple[float, float]:
    """Fill to ``level``; return ``row @ x`` and its slope in the level."""
    total = slope = 0.0
    for j in range(len(x)):
        share = 1.0 / (row[j] + vessels.price[j] * level)
        depth = vessels.weight[j] * level * share - vessels.inverse_gain[j]
        x[j] = max(0.0, min(depth, vessels.top[j]))
        total += row[j] * x[j]
        if 0.0 <= depth < vessels.top[j] and row[j] > 0.0:
            slope += vessels.weight[j] * (row[j] * share) ** 2
    return total, slope


@leaf_kernel
def find_level(vessels: Vessels, row: Vector, level: float, x: Vector) -> float:
    """Fill under ``row @ x ≤ 1`` alone, starting at ``level``. Return inf if it does not bind."""
    total = weights = offsets = 0.0
    lowest = math.inf
    for j in range(len(x)):
        depth = vessels.weight[j] / max(vessels.price[j], 1e-300) - vessels.inverse_gain[j]
        x[j] = max(0.0, min(depth, vessels.top[j]))
        total += row[j] * x[j]
        if vessels.top[j] > 0.0 and row[j] > 0.0:
            weights += vessels.weight[j]
            offsets += row[j] * min(vessels.inverse_gain[j], 0.0)
            lowest = min(lowest, row[j] * vessels.inverse_gain[j] / vessels.weight[j])
    if total <= 1.0:
        return math.inf
    low = max(0.5 * lowest, 0.5 * (1.0 + offsets) / weights, 1e-300)
    high = math.inf
    level = max(level if level < math.inf else 0.0, 2.0 * low * (1.0 + 1e-15))
    for step in range(201):
        total, slope = _pour(vessels, row, level, x)
        if abs(total - 1.0) < 1e-13 or level == low:
            break
        if total > 1.0:
            high = level
        else:
            low = level
        trial = level + (1.0 - total) / slope if slope > 0.0 else high
        if not low < trial < high or step > 50:
            trial = math.sqrt(low) * math.sqrt(high) if high < math.inf else 16.0 * level
        # Out of digits: end on the side that keeps the constraint.
        level = trial if low < trial < high and step < 199 else low
    return level


@leaf_kernel
def fill_freely(vessels: Vessels, x: Vector) -> None:
    """Fill each vessel as far as its price allows."""
    for j in range(len(x)):
        depth = vessels.weight[j] / max(vessels.price[j], 1e-300) - vessels.inverse_gain[j]
        x[j] = max(0.0, min(depth, vessels.top[j]))
