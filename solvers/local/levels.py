"""Water-filling under several limits at once, each with a level of its own."""

import math

import numpy as np

from noma_opt.model.water import Vessels, fill_freely, find_level
from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.linear import add_outer, add_scaled, dot, step_without_negatives

from .reduced import Reduced, shrink_to_fit

_SWEEPS = 6  # over the rows, in one filling; the next one starts from their levels
_MISS = 3e-13  # by which a limit may be exceeded, or one that has a price be slack
_HALVINGS = 60


@kernel
def empty_vessels(reduced: Reduced) -> Vessels:
    """Return vessels with no room, and constraints with no price."""
    size = len(reduced.gain)
    level = np.empty(len(reduced.rows) - reduced.exposed)
    for i in range(len(level)):
        level[i] = math.inf
    return Vessels(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), level)


@leaf_kernel
def water_fill(reduced: Reduced, vessels: Vessels, x: Vector) -> bool:
    """Write a feasible filling, from the levels of the last one. Return whether it is the best."""
    rows = reduced.rows[reduced.exposed :]
    fill_freely(vessels, x)
    exact = _by_newton(rows, vessels, x) if reduced.limited else _by_sweeps(rows, vessels, x)
    return shrink_to_fit(reduced, x) < 1.0 + 1e-12 and exact


@leaf_kernel
def _set_level(rows: Matrix, i: int, vessels: Vessels, x: Vector) -> None:
    """Find one row's level while the others stay. The prices include every row's."""
    before = vessels.level[i]
    if before < math.inf:
        for j in range(len(x)):
            vessels.price[j] = max(0.0, vessels.price[j] - rows[i, j] / before)
    vessels.level[i] = find_level(vessels, rows[i], before, x)
    add_scaled(vessels.price, 1.0 / vessels.level[i], rows[i])


@leaf_kernel
def _by_sweeps(rows: Matrix, vessels: Vessels, x: Vector) -> bool:
    """Set each row's level in turn, which settles quickly if the rows hardly overlap."""
    levels = vessels.level
    for i in range(len(rows)):
        add_scaled(vessels.price, 1.0 / levels[i], rows[i])
    for _ in range(_SWEEPS):
        exact = True
        for i in range(len(rows)):
            before = levels[i]
            _set_level(rows, i, vessels, x)
            exact &= i == 0 or levels[i] == before or abs(levels[i] / before - 1.0) < 1e-10
        if exact:
            return True
    return False


@kernel
def _by_newton(rows: Matrix, vessels: Vessels, x: Vector) -> bool:
    """Give the most exceeded row a price, and settle the priced rows by Newton's method."""
    base = vessels.price.copy()
    priced = np.empty(len(rows), np.int64)
    for _ in range(100 + 10 * len(x)):
        size = 0
        for j in range(len(x)):
            vessels.price[j] = base[j]
        for i in range(len(rows)):
            if vessels.level[i] < math.inf:
                add_scaled(vessels.price, 1.0 / vessels.level[i], rows[i])
                priced[size] = i
                size += 1
        fill_freely(vessels, x)
        worst = -1
        largest = _MISS
        for i in range(len(rows)):
            excess = dot(rows[i], x) - 1.0
            missed = abs(excess) if vessels.level[i] < math.inf else excess
            if missed > largest:
                worst = i
                largest = missed
        if worst < 0:
            return True
        if vessels.level[worst] == math.inf or not _newton_step(rows, priced[:size], vessels, x):
            before = vessels.level[worst]
            _set_level(rows, worst, vessels, x)
            if vessels.level[worst] == before:  # out of digits
                return largest < 1e-9
    return False


@kernel
def _newton_step(rows: Matrix, priced: IntVector, vessels: Vessels, x: Vector) -> bool:
    """Move the priced rows' levels together; or return False, and leave them."""
    size = len(priced)
    hessian = np.zeros((size, size))
    line = np.empty(size)
    for j in range(len(x)):
        if 0.0 < x[j] < vessels.top[j]:
            for m in range(size):
                line[m] = rows[priced[m], j]
            add_outer(hessian, (vessels.inverse_gain[j] + x[j]) ** 2 / vessels.weight[j], line)
    gradient = line
    for m in range(size):
        gradient[m] = dot(rows[priced[m]], x) - 1.0
        # A row whose vessels are all full or empty gets a step of about its own price.
        hessian[m, m] += 1e-12 * hessian[m, m] + abs(gradient[m]) * vessels.level[priced[m]] * 1e-3
    step = np.empty(size)
    step_without_negatives(hessian, size, gradient, np.ones(size), step, np.empty((size, size)))
    first_slope = dot(gradient, step)
    if not 0.0 < first_slope < math.inf:
        return False

    length = 1.0
    leaving = -1
    rise = np.zeros(len(x))  # of each price, along the step
    paid = 0.0
    for m in range(size):
        add_scaled(rise, step[m], rows[priced[m]])
        paid += step[m]
        if -step[m] * length * vessels.level[priced[m]] >= 1.0:
            length = -1.0 / (step[m] * vessels.level[priced[m]])
            leaving = m
    origin = vessels.price.copy()
    for _ in range(_HALVINGS):
        for j in range(len(x)):
            vessels.price[j] = origin[j] + length * rise[j]
        fill_freely(vessels, x)
        if dot(rise, x) - paid > -0.3 * first_slope:  # the dual's slope
            for m in range(size):
                price = 1.0 / vessels.level[priced[m]] + length * step[m]
                vessels.level[priced[m]] = 1.0 / price if price > 0.0 and m != leaving else math.inf
            return True
        length *= 0.5
        leaving = -1
    for j in range(len(x)):
        vessels.price[j] = origin[j]
    return False
