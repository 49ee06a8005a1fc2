"""Shrink a node's box by interval arithmetic, at one pass over the gains a step.

The optimum is a stationary point: each leader's x is where its own marginal rate equals the price
of power plus the harm that it does to others. Ranges of the interference plus noise, ξ, bound
that harm, so they bound x, and ranges of x bound ξ in turn.
Where interference is weak, this closes in on a point.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.linear import add_scaled, raise_to

from ..local.reduced import Reduced, power_price, term
from .node import Node, Polytope

_PASSES = 30
_PROGRESS = 0.9  # go on while a pass leaves less than this share of the box's width
_OUTWARD = 1e-11  # every end is rounded outward by this share


class Scratch(NamedTuple):
    """One entry a variable, except in ``rivals``, which counts each group's allowed variables."""

    rivals: IntVector
    sure: Vector  # the least x of a group's only allowed variable, and 0 for the others
    able: Vector  # likewise the most
    harm_low: Vector
    harm_high: Vector
    up: Vector
    down: Vector


@kernel
def make_scratch(reduced: Reduced) -> Scratch:
    """Return working arrays for `contract`."""
    work, rivals = np.empty((6, len(reduced.gain))), np.empty(len(reduced.groups) - 1, np.int64)
    return Scratch(rivals, work[0], work[1], work[2], work[3], work[4], work[5])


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
    surplus, half = weight * gain / price - 1.0, self_interference + 0.5 * gain
    if surplus == math.inf:
        return math.inf
    return surplus / (
        half
        + math.sqrt(
            max(0.0, half * half + self_interference * (self_interference + gain) * surplus)
        )
    )


@leaf_kernel
def _count_rivals(reduced: Reduced, node: Node, scratch: Scratch) -> int:
    """Drop variables whose ranges are empty. Return the contested groups, or -1 for no point."""
    groups, contested = reduced.groups, 0
    for group in range(len(scratch.rivals)):
        rivals = 0
        for j in range(groups[group], groups[group + 1]):
            if node.least[j] > node.most[j] or node.low[j] > node.high[j]:
                node.allowed[j] = 0.0
            rivals += node.allowed[j] > 0.0
        if rivals == 0:
            return -1
        for j in range(groups[group], groups[group + 1]):
            alone = node.allowed[j] > 0.0 and rivals == 1
            scratch.sure[j] = node.least[j] if alone else 0.0
            scratch.able[j] = node.most[j] if alone else 0.0
        scratch.rivals[group] = rivals
        contested += rivals > 1
    return contested


@leaf_kernel
def _row_range(
    reduced: Reduced, row: Vector, node: Node, scratch: Scratch, contested: int
) -> tuple[float, float, float]:
    """Return the least of ``row @ x`` from uncontested groups, its least, and its most; row ≥ 0."""
    sure = most = 0.0
    for j in range(len(row)):
        sure += row[j] * scratch.sure[j]
        most += row[j] * scratch.able[j]
    least = sure
    for group in range(len(scratch.rivals) if contested else 0):
        if scratch.rivals[group] > 1:
            lowest, highest = math.inf, 0.0
            for j in range(reduced.groups[group], reduced.groups[group + 1]):
                if node.allowed[j] > 0.0:
                    lowest = min(lowest, row[j] * node.least[j])
                    highest = max(highest, row[j] * node.most[j])
            least, most = least + lowest, most + highest
    return sure, least, most


@leaf_kernel
def _interference_from_powers(
    reduced: Reduced, node: Node, scratch: Scratch, contested: int
) -> None:
    """Bound each ξ by the ranges of x, and each x by what the ranges of ξ leave for it."""
    size, up, down, room = len(reduced.gain), scratch.up, scratch.down, 1.0
    for j in range(size):
        up[j] = down[j] = 0.0
        room -= scratch.sure[j]
    for i in range(size):
        if reduced.row[i] < 0 or node.allowed[i] == 0.0:
            continue
        row = reduced.rows[reduced.row[i]]
        sure, least, most = _row_range(reduced, row, node, scratch, contested)
        most = min(most, sure + max(room, 0.0) * reduced.steepest[i])
        low, high = (1.0 + least) * (1.0 - _OUTWARD), (1.0 + most) * (1.0 + _OUTWARD)
        if node.high[i] < high:
            raise_to(up, 1.0 / max(node.high[i] * (1.0 + _OUTWARD) - 1.0 - sure, 1e-100), row)
        if node.low[i] > low and scratch.able[i] > 0.0:
            reach = _row_range(reduced, row, node, scratch, contested)[2]
            raise_to(down, 1.0 / max((1.0 + reach) * (1.0 + _OUTWARD) - node.low[i], 1e-100), row)
        node.low[i], node.high[i] = max(node.low[i], low), min(node.high[i], high)
    for j in range(size):
        if up[j] > 0.0:
            node.most[j] = min(node.most[j], scratch.sure[j] + 1.0 / up[j])
        if down[j] > 0.0:
            node.least[j] = max(node.least[j], scratch.able[j] - 1.0 / down[j])


@leaf_kernel
def _bound_harm(reduced: Reduced, node: Node, scratch: Scratch) -> tuple[float, float]:
    """Bound the rate that a unit of each x takes from others; return the budget's price range.

    Summing x times each stationarity condition gives that price: ``Σ weight share / heard``, less
    what the other constraints earn. ``share`` is the signal's share of all that a user receives.
    """
    size, groups, rows = len(reduced.gain), reduced.groups, reduced.rows
    for j in range(size):
        scratch.harm_low[j] = scratch.harm_high[j] = 0.0
    cheapest = dearest = 0.0
    for group in range(len(scratch.rivals)):
        contested, lowest, highest = scratch.rivals[group] > 1, math.inf, 0.0
        for j in range(size if contested else 0):
            scratch.down[j], scratch.up[j] = -math.inf, 0.0
        for i in range(groups[group], groups[group + 1]):
            if node.allowed[i] == 0.0:
                continue
            weight, self_interference, loud = (
                reduced.goal.weight[i],
                reduced.self_interference[i],
                reduced.gain[i],
            )
            least, most = node.least[i], node.most[i]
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
        cheapest, dearest = cheapest + lowest, dearest + highest
    return cheapest, dearest


@leaf_kernel
def row_reach(reduced: Reduced, row: Vector, node: Node) -> tuple[float, float]:
    """Return the least and the most of ``row @ x`` on the node, for a row of either sign."""
    least = most = 0.0
    for group in range(len(reduced.groups) - 1):
        lowest, highest = math.inf, -math.inf
        for j in range(reduced.groups[group], reduced.groups[group + 1]):
            if node.allowed[j] > 0.0:
                ends = row[j] * node.least[j], row[j] * node.most[j]
                lowest, highest = min(lowest, min(ends)), max(highest, max(ends))
        least, most = least + lowest, most + highest
    return least, most


@leaf_kernel
def _powers_from_prices(
    reduced: Reduced, polytope: Polytope, node: Node, scratch: Scratch, values: tuple[float, float]
) -> bool:
    """Hold each x to where it can be stationary. Return False if a constraint cannot be met."""
    cheapest, dearest = _bound_harm(reduced, node, scratch)
    spends_all = False
    for i in range(reduced.exposed, len(polytope.rows)):
        row, limit = polytope.rows[i], polytope.limit[i]
        least, most = row_reach(reduced, row, node)
        slack = _OUTWARD * (abs(limit) + abs(least))
        if least > limit + slack:
            return False
        if most < limit - slack:
            continue
        if i == reduced.exposed and reduced.budgeted:
            spends_all = True
            continue
        # A row that may be tight has an unknown price, of which only the sign is certain.
        cheapest, dearest = 0.0, dearest if limit >= 0.0 else math.inf
        for j in range(len(row)):
            if row[j] > 0.0:
                scratch.harm_high[j] = math.inf
            elif row[j] < 0.0:
                scratch.harm_low[j] = -math.inf
    if reduced.goal.fair:
        return True  # the harm was bounded for a sum of rates
    cheapest = max(cheapest * spends_all, power_price(reduced.goal, values[0]))
    dearest = max(dearest if spends_all else 0.0, power_price(reduced.goal, values[1]))
    for j in range(len(reduced.gain)):
        if node.allowed[j] == 0.0:
            continue
        gain, self_interference, weight = (
            reduced.gain[j],
            reduced.self_interference[j],
            reduced.goal.weight[j],
        )
        low, high, top = node.low[j], node.high[j], reduced.top[j]
        price = (cheapest + scratch.harm_low[j]) * (1.0 - 100.0 * _OUTWARD)
        most = best_power(gain / low, self_interference / low, weight, price)
        if self_interference > 0.0 and 0.0 < most < math.inf:  # a higher ξ can then call for more
            most = min(most * high / low, weight / price)
        price = (dearest + scratch.harm_high[j]) * (1.0 + 100.0 * _OUTWARD)
        least = best_power(gain / high, self_interference / high, weight, price)
        if self_interference > 0.0:
            least = min(least, best_power(gain / low, self_interference / low, weight, price))
        node.most[j] = min(node.most[j], max(most, 0.0))
        node.least[j] = max(node.least[j], min(least, top))
    return True


@leaf_kernel
def box_bound(reduced: Reduced, node: Node, price: float) -> float:
    """Bound the objective at this price of power, with each user at its lowest ξ."""
    goal, bound = reduced.goal, 0.0
    for group in range(len(reduced.groups) - 1):
        best = -math.inf
        for j in range(reduced.groups[group], reduced.groups[group + 1]):
            if node.allowed[j] > 0.0:
                most = node.most[j]
                sinr = reduced.gain[j] * most / (node.low[j] + reduced.self_interference[j] * most)
                earned = term(goal.fair, goal.weight[j], goal.floor[j], sinr)
                best = max(best, earned - price * node.least[j])
        bound += best
    return bound + 1e-13 * abs(bound)


@leaf_kernel
def contract(
    reduced: Reduced, polytope: Polytope, node: Node, scratch: Scratch, values: tuple[float, float]
) -> bool:
    """Shrink the box around any optimum whose value lies in ``values``; False if none is left."""
    width = math.inf
    for _ in range(_PASSES):
        contested = _count_rivals(reduced, node, scratch)
        if contested < 0:
            return False
        _interference_from_powers(reduced, node, scratch, contested)
        if _count_rivals(reduced, node, scratch) < 0:
            return False
        before, width = width, 0.0
        for j in range(len(reduced.gain)):
            if node.allowed[j] > 0.0 and node.most[j] > 0.0:
                width += math.sqrt(math.sqrt(node.high[j] / node.low[j])) - 1.0
        if not width < _PROGRESS * before:
            return True
        if not _powers_from_prices(reduced, polytope, node, scratch, values):
            return False
    return _count_rivals(reduced, node, scratch) >= 0
