"""Where each x can be stationary, given ranges of the harm that it does and of the rows' prices."""

import math

from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import leaf_kernel
from noma_opt.support.linear import add_scaled, raise_to

from ..local.reduced import Reduced, power_price
from .node import Node, Polytope
from .scratch import OUTWARD, Scratch

_BISECTIONS = 7  # of a price's range, in each pass


@leaf_kernel
def best_power(gain: float, self_interference: float, weight: float, price: float) -> float:
    """Return where the slope of ``weight log(1 + gain x / (1 + s x))`` is ``price``.

    Here s is the self-interference. The result may be negative, and is inf unless the price is
    positive.
    """
    if not price > 0.0:
        return math.inf
    if self_interference == 0.0:
        return weight / price - 1.0 / gain
    surplus = weight * gain / price - 1.0
    half = self_interference + 0.5 * gain
    if surplus == math.inf:
        return math.inf
    return surplus / (
        half
        + math.sqrt(
            max(0.0, half * half + self_interference * (self_interference + gain) * surplus)
        )
    )


@leaf_kernel
def _bound_harm(reduced: Reduced, node: Node, scratch: Scratch) -> tuple[float, float]:
    """Bound the rate that a unit of each x takes from others; return the budget's price range.

    Summing x times each stationarity condition gives that price: ``Σ weight share / heard``, less
    what the other constraints earn. ``share`` is the signal's share of all that a user receives.
    """
    size = len(reduced.gain)
    groups = reduced.groups
    rows = reduced.rows
    for j in range(size):
        scratch.harm_low[j] = scratch.harm_high[j] = 0.0
    cheapest = dearest = 0.0
    for group in range(len(scratch.rivals)):
        contested = scratch.rivals[group] > 1
        lowest = math.inf
        highest = 0.0
        for j in range(size if contested else 0):
            scratch.down[j] = -math.inf
            scratch.up[j] = 0.0
        for i in range(groups[group], groups[group + 1]):
            if node.allowed[i] == 0.0:
                continue
            weight = reduced.goal.weight[i]
            self_interference = reduced.self_interference[i]
            loud = reduced.gain[i]
            least = node.least[i]
            most = node.most[i]
            share_low = weight * loud * least / (node.high[i] + (loud + self_interference) * least)
            share_high = weight * loud * most / (node.low[i] + (loud + self_interference) * most)
            low = share_low / (node.high[i] + self_interference * most)
            high = share_high / (node.low[i] + self_interference * least)
            at_top = most >= reduced.top[i] and reduced.top[i] < 1.0
            lowest = min(lowest, low - share_high * at_top)
            highest = max(highest, high)
            row = reduced.row[i]
            if contested:
                raise_to(scratch.down, -low * (row >= 0), rows[max(row, 0)])
                raise_to(scratch.up, high * (row >= 0), rows[max(row, 0)])
            elif row >= 0:
                add_scaled(scratch.harm_low, low, rows[row])
                add_scaled(scratch.harm_high, high, rows[row])
        if contested:
            add_scaled(scratch.harm_low, -1.0, scratch.down)
            add_scaled(scratch.harm_high, 1.0, scratch.up)
        cheapest = cheapest + lowest
        dearest = dearest + highest
    return cheapest, dearest


@leaf_kernel
def row_reach(reduced: Reduced, row: Vector, node: Node) -> tuple[float, float]:
    """Return the least and the most of ``row @ x`` on the node, for a row of either sign."""
    least = most = 0.0
    for group in range(len(reduced.groups) - 1):
        lowest = math.inf
        highest = -math.inf
        for j in range(reduced.groups[group], reduced.groups[group + 1]):
            if node.allowed[j] > 0.0:
                ends = row[j] * node.least[j], row[j] * node.most[j]
                lowest = min(lowest, min(ends))
                highest = max(highest, max(ends))
        least = least + lowest
        most = most + highest
    return least, most


@leaf_kernel
def _most_at(reduced: Reduced, node: Node, j: int, price: float) -> float:
    """Return the most x at which variable j can be stationary, if its price is at least this."""
    low = node.low[j]
    weight = reduced.goal.weight[j]
    self_interference = reduced.self_interference[j]
    price *= 1.0 - 100.0 * OUTWARD
    most = best_power(reduced.gain[j] / low, self_interference / low, weight, price)
    if self_interference > 0.0 and 0.0 < most < math.inf:  # a higher ξ can then call for more
        most = min(most * node.high[j] / low, weight / price)
    return min(node.most[j], max(most, 0.0))


@leaf_kernel
def _least_at(reduced: Reduced, node: Node, j: int, price: float) -> float:
    """Return the least x at which variable j can be stationary, if its price is at most this."""
    low = node.low[j]
    high = node.high[j]
    gain = reduced.gain[j]
    weight = reduced.goal.weight[j]
    self_interference = reduced.self_interference[j]
    price *= 1.0 + 100.0 * OUTWARD
    least = best_power(gain / high, self_interference / high, weight, price)
    if self_interference > 0.0:
        least = min(least, best_power(gain / low, self_interference / low, weight, price))
    return max(node.least[j], min(least, reduced.top[j]))


@leaf_kernel
def _load_at(
    reduced: Reduced, node: Node, row: Vector, others: Vector, nu: float, most: bool
) -> float:
    """Return the most or the least of ``row @ x``, if the row has the price ν beside ``others``."""
    load = 0.0
    for group in range(len(reduced.groups) - 1):
        extreme = 0.0 if most else math.inf
        for j in range(reduced.groups[group], reduced.groups[group + 1]):
            if node.allowed[j] > 0.0:
                price = others[j] + nu * row[j]
                if most:
                    extreme = max(extreme, row[j] * _most_at(reduced, node, j, price))
                else:
                    extreme = min(extreme, row[j] * _least_at(reduced, node, j, price))
        load += extreme
    return load


@leaf_kernel
def _price_limits(reduced: Reduced, node: Node, scratch: Scratch, dearest: float) -> None:
    """Narrow the range of each row's price ν, and add the rows' prices to the ranges of harm.

    A row with a price is full, so ν is too high if the row cannot be filled at it. And ν is too low
    if the row then overflows. The prices add up to at most ``dearest``.
    """
    rows = reduced.rows[reduced.exposed :]
    nu_low = scratch.nu_low
    nu_high = scratch.nu_high
    for i in range(len(rows)):
        nu_high[i] = min(nu_high[i], dearest)
    for most in (True, False):
        held = nu_low if most else nu_high
        harm = scratch.harm_low if most else scratch.harm_high
        others = scratch.others
        for i in range(len(rows)):
            if nu_high[i] == 0.0:
                continue
            for j in range(len(others)):
                others[j] = harm[j]
            for other in range(len(rows)):
                add_scaled(others, held[other] * (other != i), rows[other])
            low = nu_low[i]
            high = nu_high[i]
            for step in range(_BISECTIONS):
                nu = 0.5 * (low + high) if step or low > 0.0 else 0.0
                load = _load_at(reduced, node, rows[i], others, nu, most)
                if load > 1.0 + (-OUTWARD if most else OUTWARD):
                    low = nu
                else:
                    high = nu
                if high == 0.0:
                    break
            if most:
                nu_high[i] = high
            else:
                nu_low[i] = low
    for i in range(len(rows)):
        add_scaled(scratch.harm_low, nu_low[i], rows[i])
        add_scaled(scratch.harm_high, nu_high[i], rows[i])


@leaf_kernel
def powers_from_prices(
    reduced: Reduced, polytope: Polytope, node: Node, scratch: Scratch, values: tuple[float, float]
) -> bool:
    """Hold each x to where it can be stationary. Return False if a constraint cannot be met."""
    cheapest, dearest = _bound_harm(reduced, node, scratch)
    each_row = len(scratch.nu_low) > 0
    spends_all = False
    for i in range(reduced.exposed, len(polytope.rows)):
        row = polytope.rows[i]
        limit = polytope.limit[i]
        least, most = row_reach(reduced, row, node)
        slack = OUTWARD * (abs(limit) + abs(least))
        if least > limit + slack:
            return False
        if most < limit - slack or (each_row and i < len(reduced.rows)):
            continue
        if i == reduced.exposed and reduced.budgeted:
            spends_all = True
            continue
        # A row that may be tight has an unknown price, of which only the sign is certain.
        cheapest = 0.0
        dearest = dearest if limit >= 0.0 else math.inf
        for j in range(len(row)):
            if row[j] > 0.0:
                scratch.harm_high[j] = math.inf
            elif row[j] < 0.0:
                scratch.harm_low[j] = -math.inf
    if reduced.goal.fair or (each_row and dearest == math.inf):
        return True  # the harm was bounded for a sum of rates, and the prices by their sum
    lowest = max(cheapest * spends_all, power_price(reduced.goal, values[0]))
    highest = max(dearest if spends_all else 0.0, power_price(reduced.goal, values[1]))
    for j in range(len(reduced.gain)):
        scratch.harm_low[j] += lowest
        scratch.harm_high[j] += highest
    if each_row:
        _price_limits(reduced, node, scratch, dearest)
    for j in range(len(reduced.gain)):
        if node.allowed[j] > 0.0:
            node.most[j] = _most_at(reduced, node, j, scratch.harm_low[j])
            node.least[j] = _least_at(reduced, node, j, scratch.harm_high[j])
    return True
