"""Narrow a node's box by its prices, round its relaxation to a point, and choose a split."""

import math

from noma_opt.model.points import interference_plus_noise
from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import leaf_kernel
from noma_opt.support.linear import dot

from ..local.reduced import Reduced, shrink_to_fit, term
from .node import Node, has_many_limits
from .relaxation import Relaxation, dual_bound, option_value, rate_at

_CONTESTED = 0.1  # rivals that hold this share of a group's mixture are split off first
_BROKEN = 1.0 + 1e-9  # times the load of the limits that have a price, or of a full one
_FIRST_PRICE = 1e-300  # only marks a row; the search raises it


@leaf_kernel
def narrow(dual: Relaxation, node: Node, excess: float, cutoff: float) -> float:
    """Cut away what cannot beat ``cutoff``; the bound at the present prices is ``excess`` above it.

    Returns the share of the box's looseness that remains, or -1 if nothing does.
    """
    options = dual.options
    low = node.low
    high = node.high
    before = after = 1e-300
    for i, j in enumerate(dual.owner):
        before += math.log(high[j] / low[j]) ** 2
        # objective + t E x ≤ bound(t) limits E x for any t; a quadratic model picks one.
        spread = 0.0
        reach = math.inf
        for o in range(len(options.x)):
            entry = dual.rows[i, options.column[o]]
            spread += entry**2 * options.share[o] * options.curvature[o]
            if entry > 0.0 and options.x[o] < options.most[o]:
                reach = min(reach, dual.price[options.column[o]] / entry)
        shift = math.sqrt(2.0 * excess / spread) if spread > 0.0 else math.inf
        up = min(shift, 0.8 * reach)
        if 0.0 < up < math.inf:
            high[j] = min(high[j], 1.0 + (dual_bound(dual, i, up) - cutoff) / up)
        if 0.0 < shift < math.inf:
            low[j] = max(low[j], 1.0 + (cutoff - dual_bound(dual, i, -shift)) / shift)
        after += math.log(max(high[j] / low[j], 1.0)) ** 2

    for group in range(len(dual.groups) - 1):
        first = dual.groups[group]
        last = dual.groups[group + 1]
        if options.column[first] != options.column[last - 1]:
            best = -math.inf
            for o in range(first, last):
                node.allowed[dual.variable[options.column[o]]] = 0.0
                options.earned[o] = option_value(dual, o, dual.price[options.column[o]])
                best = max(best, options.earned[o])
            for o in range(first, last):
                if options.earned[o] >= best - excess:
                    node.allowed[dual.variable[options.column[o]]] = 1.0
    return after / before


@leaf_kernel
def price_broken_limit(reduced: Reduced, dual: Relaxation, node: Node, x: Vector) -> bool:
    """Bring in the limit without a price that the relaxation breaks most; return if there is one.

    ``x`` is scratch.
    """
    if not has_many_limits(reduced):
        return False
    options = dual.options
    for j in range(len(x)):
        x[j] = 0.0
    for o in range(len(options.x)):
        x[dual.variable[options.column[o]]] += options.share[o] * options.x[o]
    worst = -1
    heaviest = 0.0
    allowed = 1.0
    for i in range(reduced.exposed, len(reduced.rows)):
        load = dot(reduced.rows[i], x)
        if node.prices[i] > 0.0:
            allowed = max(allowed, load)
        elif load > heaviest:
            worst = i
            heaviest = load
    if heaviest <= allowed * _BROKEN:
        return False
    node.prices[worst] = _FIRST_PRICE
    return True


@leaf_kernel
def round_to_leaders(reduced: Reduced, dual: Relaxation, x: Vector) -> None:
    """Write a feasible point: each group's power goes to the user of its heaviest option."""
    options = dual.options
    for j in range(len(x)):
        x[j] = 0.0
    for group in range(len(dual.groups) - 1):
        heaviest = dual.groups[group]
        total = 0.0
        for o in range(dual.groups[group], dual.groups[group + 1]):
            total += options.share[o] * options.x[o]
            if options.share[o] > options.share[heaviest]:
                heaviest = o
        leader = dual.variable[options.column[heaviest]]
        x[leader] = min(total, reduced.top[leader])
    shrink_to_fit(reduced, x)


@leaf_kernel
def choose_split(reduced: Reduced, dual: Relaxation, node: Node, x: Vector) -> tuple[int, bool]:
    """Find the group whose bound is furthest above its true rate at ``x``.

    Returns its leader, and whether to decide if that user leads, or else to halve its ξ's
    range. The leader is -1 if nothing can be split.
    """
    options = dual.options
    widest = -math.inf
    choice = -1
    decide = False
    for group in range(len(dual.groups) - 1):
        first = dual.groups[group]
        last = dual.groups[group + 1]
        if last - first == 1:
            continue
        leader = -1
        heaviest = -math.inf
        claimed = 0.0
        power = 0.0
        for o in range(first, last):
            j = dual.variable[options.column[o]]
            claimed += options.share[o] * rate_at(options, o, options.x[o])
            power += options.share[o] * options.x[o]
            if node.allowed[j] > 0.0 and (leader < 0 or options.share[o] > heaviest):
                leader = j
                heaviest = options.share[o]
        if leader < 0:
            continue
        rivals = False
        contested = 0.0
        width = 0.0
        for o in range(first, last):
            j = dual.variable[options.column[o]]
            if j != leader and node.allowed[j] > 0.0:
                rivals = True
                contested = contested + options.share[o]
            if j == leader and options.own_row[o] >= 0:
                width = math.log(max(node.high[j] / node.low[j], 1.0))
        xi = interference_plus_noise(reduced.rows, reduced.row[leader], x)
        xi = (
            min(max(xi, node.low[leader]), node.high[leader])
            + reduced.self_interference[leader] * power
        )
        goal = reduced.goal
        sinr = reduced.gain[leader] * power / xi
        weight = goal.weight[leader]
        relaxation_gap = claimed - term(goal.fair, weight, goal.floor[leader], sinr)
        # Halving a range of this width can gain no more than a chord's gap under the logarithm.
        chord = weight * width**2 / 8
        by_leader = rivals and (contested > _CONTESTED or not relaxation_gap < chord)
        if not by_leader and not relaxation_gap < chord:
            relaxation_gap = chord
        relaxation_gap = (relaxation_gap if relaxation_gap > 0.0 else 0.0) + 1e-12 * width
        if (by_leader or width > 1e-9) and relaxation_gap > widest:
            widest = relaxation_gap
            choice = leader
            decide = by_leader
    return choice, decide
