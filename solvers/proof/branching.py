"""Narrow a node's box, round its relaxation to a feasible point, and choose where to split it."""

import math

from noma_opt.model.points import level_of
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import leaf_kernel

from ..local.pricing import shrink_to_fit
from ..local.reduction import Reduced
from .relaxation import Relaxation, dual_bound, option_value


@leaf_kernel
def clip_levels(reduced: Reduced, allowed: FloatArray, high: FloatArray) -> None:
    """Lower each range's top to the most interference that the allowed users can cause."""
    for i in range(reduced.exposed):
        steepest = total = 0.0
        for j in range(len(allowed)):
            steepest = max(steepest, allowed[j] * reduced.rows[i, j])
            total += allowed[j] * reduced.rows[i, j] * reduced.top[j]
        high[i] = min(high[i], 1.0 + min(steepest, total))


@leaf_kernel
def narrow(
    node: Relaxation,
    y: FloatArray,
    excess: float,
    cutoff: float,
    low: FloatArray,
    high: FloatArray,
    allowed: FloatArray,
) -> float:
    """Cut away what cannot beat ``cutoff``; the bound at ``y`` is ``excess`` above it.

    Returns the share of the box's looseness that remains, or -1 if nothing does.
    """
    before = after = 1e-300
    for i in range(len(y)):
        row = node.source[i]
        if row >= len(low):
            break
        before += math.log(high[row] / low[row]) ** 2
        # objective + t E x ≤ bound(t) limits E x for any t; a quadratic model picks one.
        spread, reach = 0.0, math.inf
        for o in range(len(node.x)):
            spread += node.rows[i, o] ** 2 * node.weight[o] * node.curvature[o]
            reach = min(reach, node.price[o] / node.rows[i, o])
        shift = math.sqrt(2.0 * excess / spread)
        up = min(shift, 0.8 * reach)
        if 0.0 < shift < math.inf:
            high[row] = min(high[row], 1.0 + (dual_bound(node, y, i, up) - cutoff) / up)
            low[row] = max(low[row], 1.0 + (cutoff - dual_bound(node, y, i, -shift)) / shift)
        if low[row] > high[row]:
            return -1.0
        after += math.log(high[row] / low[row]) ** 2

    for group in range(len(node.groups) - 1):
        first, last = node.groups[group], node.groups[group + 1]
        if node.variable[first] != node.variable[last - 1]:
            best = -math.inf
            for o in range(first, last):
                allowed[node.variable[o]] = 0.0
                best = max(best, option_value(node, y, o, node.price[o]))
            for o in range(first, last):
                if option_value(node, y, o, node.price[o]) >= best - excess:
                    allowed[node.variable[o]] = 1.0
    return after / before


@leaf_kernel
def round_to_leaders(reduced: Reduced, node: Relaxation, x: FloatArray) -> None:
    """Write a feasible point: each group's power goes to the user of its heaviest option."""
    for j in range(len(x)):
        x[j] = 0.0
    for group in range(len(node.groups) - 1):
        heaviest, total = node.groups[group], 0.0
        for o in range(node.groups[group], node.groups[group + 1]):
            total += node.weight[o] * node.x[o]
            if node.weight[o] > node.weight[heaviest]:
                heaviest = o
        leader = node.variable[heaviest]
        x[leader] = min(total, reduced.top[leader])
    shrink_to_fit(reduced, x)


@leaf_kernel
def choose_split(
    reduced: Reduced,
    node: Relaxation,
    x: FloatArray,
    low: FloatArray,
    high: FloatArray,
    allowed: FloatArray,
) -> tuple[int, int]:
    """Find the group that the relaxation flatters most at ``x``.

    Returns a variable and -1, to halve that user's range; or a variable and its group, to decide
    whether it leads; or -1 twice if nothing can be split.
    """
    widest, choice, decide = -math.inf, -1, -1
    for group in range(len(node.groups) - 1):
        first, last = node.groups[group], node.groups[group + 1]
        if last - first == 1:
            continue
        leader, heaviest, claimed, power = -1, -math.inf, 0.0, 0.0
        for o in range(first, last):
            claimed += node.weight[o] * math.log1p(node.gain[o] * node.x[o])
            power += node.weight[o] * node.x[o]
            if allowed[node.variable[o]] and (leader < 0 or node.weight[o] > heaviest):
                leader, heaviest = node.variable[o], node.weight[o]
        rivals, contested = False, 0.0
        for o in range(first, last):
            if node.variable[o] != leader and allowed[node.variable[o]]:
                rivals = True
                contested += node.weight[o]
        row, level, width = reduced.row[leader], 1.0, 0.0
        if row >= 0:
            level = min(max(level_of(reduced.rows, row, x), low[row]), high[row])
            width = math.log(high[row] / low[row])
        # Halving a range of this width can gain no more than a chord's gap under the logarithm.
        flattery = claimed - math.log1p(reduced.gain[leader] * power / level)
        by_leader = rivals and (contested > 0.1 or not flattery < width**2 / 8)
        if not by_leader and not flattery < width**2 / 8:
            flattery = width**2 / 8
        flattery = (flattery if flattery > 0.0 else 0.0) + 1e-12 * width
        if (by_leader or width > 1e-9) and flattery > widest:
            widest, choice, decide = flattery, leader, group if by_leader else -1
    return choice, decide
