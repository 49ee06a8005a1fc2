"""Shrink a node's box by interval arithmetic, at one pass over the gains a step.

The optimum is a stationary point: each leader's x is where its own marginal rate equals the price
of power plus the harm that it does to others. Ranges of the interference plus noise, ξ, bound
that harm, so they bound x, and ranges of x bound ξ in turn.
Where interference is weak, this closes in on a point.
"""

import math

from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import leaf_kernel
from noma_opt.support.linear import dot, raise_to

from ..local.reduced import Reduced, term
from .node import Node, Polytope
from .scratch import OUTWARD, Scratch
from .stationary import powers_from_prices

_PASSES = 30
_PROGRESS = 0.9  # go on while a pass leaves less than this share of the box's width


@leaf_kernel
def _count_rivals(reduced: Reduced, node: Node, scratch: Scratch) -> int:
    """Drop variables whose ranges are empty. Return the contested groups, or -1 for no point."""
    groups = reduced.groups
    contested = 0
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
            lowest = math.inf
            highest = 0.0
            for j in range(reduced.groups[group], reduced.groups[group + 1]):
                if node.allowed[j] > 0.0:
                    lowest = min(lowest, row[j] * node.least[j])
                    highest = max(highest, row[j] * node.most[j])
            least = least + lowest
            most = most + highest
    return sure, least, most


@leaf_kernel
def _interference_from_powers(
    reduced: Reduced, node: Node, scratch: Scratch, contested: int
) -> None:
    """Bound each ξ by the ranges of x, and each x by what the ranges of ξ leave for it."""
    size = len(reduced.gain)
    up = scratch.up
    down = scratch.down
    room = 1.0
    for j in range(size):
        up[j] = down[j] = 0.0
        room -= scratch.sure[j]
    for m in range(len(scratch.spare)):
        limit = reduced.rows[reduced.exposed + m]
        scratch.spare[m] = max(1.0 - dot(limit, scratch.sure), 0.0) + OUTWARD
        raise_to(up, 1.0 / scratch.spare[m], limit)
    for i in range(size):
        if reduced.row[i] < 0 or node.allowed[i] == 0.0:
            continue
        row = reduced.rows[reduced.row[i]]
        sure, least, most = _row_range(reduced, row, node, scratch, contested)
        most = min(most, sure + max(room, 0.0) * reduced.steepest[i])
        if len(scratch.spare):
            most = min(most, sure + dot(scratch.rise[i], scratch.spare))
        low = (1.0 + least) * (1.0 - OUTWARD)
        high = (1.0 + most) * (1.0 + OUTWARD)
        if node.high[i] < high:
            raise_to(up, 1.0 / max(node.high[i] * (1.0 + OUTWARD) - 1.0 - sure, 1e-100), row)
        if node.low[i] > low and scratch.able[i] > 0.0:
            reach = _row_range(reduced, row, node, scratch, contested)[2]
            raise_to(down, 1.0 / max((1.0 + reach) * (1.0 + OUTWARD) - node.low[i], 1e-100), row)
        node.low[i] = max(node.low[i], low)
        node.high[i] = min(node.high[i], high)
    for j in range(size):
        if up[j] > 0.0:
            node.most[j] = min(node.most[j], scratch.sure[j] + 1.0 / up[j])
        if down[j] > 0.0:
            node.least[j] = max(node.least[j], scratch.able[j] - 1.0 / down[j])


@leaf_kernel
def box_bound(reduced: Reduced, node: Node, price: float) -> float:
    """Bound the objective at this price of power, with each user at its lowest ξ."""
    goal = reduced.goal
    bound = 0.0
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
    for i in range(len(scratch.nu_low)):
        scratch.nu_low[i] = 0.0
        scratch.nu_high[i] = math.inf
    for _ in range(_PASSES):
        contested = _count_rivals(reduced, node, scratch)
        if contested < 0:
            return False
        _interference_from_powers(reduced, node, scratch, contested)
        if _count_rivals(reduced, node, scratch) < 0:
            return False
        before = width
        width = 0.0
        for j in range(len(reduced.gain)):
            if node.allowed[j] > 0.0 and node.most[j] > 0.0:
                width += math.sqrt(math.sqrt(node.high[j] / node.low[j])) - 1.0
        if not width < _PROGRESS * before:
            return True
        if not powers_from_prices(reduced, polytope, node, scratch, values):
            return False
    return _count_rivals(reduced, node, scratch) >= 0
