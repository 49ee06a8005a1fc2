"""A node's Lagrangian bound (see `..relaxation`), by a few subgradient steps from its last prices.

With a price y on each ξ, a link earns its rate and ``y (ξ - 1)``, and pays ``Eᵀy`` a unit of x. On
a true point these payments cancel, so the most that all can earn is a bound, at any prices.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import Matrices, Matrix, Vector
from noma_opt.support.compiled import leaf_kernel

from ...local.links import Links
from ..node import Node

LOW, HIGH = range(2)  # the ends of a range
_PRESENT, _BEST = range(2)  # the prices
_STEPS = 3  # more would save few nodes: a child goes on from its parent's prices
_OVERSHOOT = 1.2  # of Polyak's step, which aims at the cutoff


class Dual(NamedTuple):
    """One entry a link. Those with a first axis have it for each end of the link's ξ."""

    corner: Matrices  # the rate at each end of x, too
    best_x: Matrices  # this and the next two: at the present prices, then at the best ones
    earned: Matrices
    price: Matrix  # of each x
    y: Vector
    y_range: Matrix  # past which a price changes no link's choice of ξ
    step: Vector
    x: Vector  # the answer to the present prices
    xi: Vector  # the end of its range that goes with it
    mean_x: Vector  # over the steps


def empty_dual(width: int) -> Dual:
    """Return the arrays that `dual_bound` works in."""
    return Dual(
        corner=np.zeros((2, 2, width)),
        best_x=np.zeros((2, 2, width)),
        earned=np.zeros((2, 2, width)),
        price=np.zeros((2, width)),
        y=np.zeros(width),
        y_range=np.zeros((2, width)),
        step=np.zeros(width),
        x=np.zeros(width),
        xi=np.zeros(width),
        mean_x=np.zeros(width),
    )


@leaf_kernel
def rate(weight: float, sinr: float) -> float:
    """Return ``weight log(1 + sinr)``. Where it is as accurate, log takes less time than log1p."""
    if sinr > 0.01:
        return weight * math.log(1.0 + sinr)
    return weight * math.log1p(sinr) if sinr else 0.0


@leaf_kernel
def fill_corners(links: Links, node: Node, dual: Dual) -> float:
    """Find the rates at the box's corners, and return the sum of the best, which is a bound."""
    corner = dual.corner
    bound = 0.0
    for k in range(len(links.gain)):
        weight = links.weight[k]
        width = node.high[k] - node.low[k]
        for end in range(2):
            signal = links.gain[k] * (node.most[k] if end else node.least[k])
            corner[LOW, end, k] = rate(weight, signal / node.low[k])
            corner[HIGH, end, k] = rate(weight, signal / node.high[k])
            fall = corner[LOW, end, k] - corner[HIGH, end, k]
            dual.y_range[end, k] = fall / width if width > 0.0 else 0.0
        dual.y[k] = min(max(node.prices[k], dual.y_range[LOW, k]), dual.y_range[HIGH, k])
        bound += corner[LOW, HIGH, k]
    return bound * (1.0 + 1e-13)


@leaf_kernel
def _answer(links: Links, node: Node, dual: Dual, share: float) -> float:
    """Let each link answer the prices, move the mean by this share, and return the bound."""
    price = dual.price[_PRESENT]
    bound = 0.0
    size = 0.0
    for j in range(len(price)):
        price[j] = 0.0
    for k in range(len(links.gain)):
        row = links.coupling[k]
        y = dual.y[k]
        if y > 0.0:
            for j in range(len(price)):
                price[j] += y * row[j]
    for k in range(len(links.gain)):
        best = best_x = best_xi = 0.0
        water = links.weight[k] / price[k]
        for end in range(2 if node.most[k] > 0.0 else 0):
            xi = node.high[k] if end else node.low[k]
            x = water - xi / links.gain[k]
            if x >= node.most[k]:
                x = node.most[k]
                own = dual.corner[end, HIGH, k]
            elif x > node.least[k]:
                own = rate(links.weight[k], links.gain[k] * x / xi)
            else:
                x = node.least[k]
                own = dual.corner[end, LOW, k]
            paid = price[k] * x
            rent = dual.y[k] * (xi - 1.0)
            dual.best_x[_PRESENT, end, k] = x
            dual.earned[_PRESENT, end, k] = own - paid + rent
            size += own + paid + rent
            if end == 0 or own - paid + rent > best:
                best = own - paid + rent
                best_x = x
                best_xi = xi
        bound += best
        dual.x[k] = best_x
        dual.xi[k] = best_xi
        dual.mean_x[k] = (1.0 - share) * dual.mean_x[k] + share * best_x
    return bound + 1e-13 * size  # rounded up


@leaf_kernel
def _move_prices(links: Links, node: Node, dual: Dual, excess: float) -> bool:
    """Take Polyak's step, scaled to each price's range; say False if none can move."""
    y = dual.y
    lowest = dual.y_range[LOW]
    highest = dual.y_range[HIGH]
    norm = 0.0
    for k in range(len(links.gain)):
        dual.step[k] = 0.0
        if highest[k] > lowest[k]:
            row = links.coupling[k]
            slope = dual.xi[k] - 1.0
            for j in range(len(row)):
                slope -= row[j] * dual.x[j]
            can_move = y[k] > lowest[k] if slope > 0.0 else y[k] < highest[k]
            if can_move:
                dual.step[k] = slope * (highest[k] - lowest[k]) / (node.high[k] - node.low[k])
                norm += slope * dual.step[k]
    if not norm > 1e-200:
        return False
    length = _OVERSHOOT * excess / norm
    for k in range(len(links.gain)):
        y[k] = min(max(y[k] - length * dual.step[k], lowest[k]), highest[k])
    return True


@leaf_kernel
def dual_bound(links: Links, node: Node, dual: Dual, cutoff: float) -> float:
    """Return the lowest bound that is found, and leave its prices in the node."""
    lowest = math.inf
    for step in range(_STEPS):
        bound = _answer(links, node, dual, 1.0 / (1 + step))
        if bound <= cutoff:
            return bound
        if bound < lowest:
            lowest = bound
            for k in range(len(links.gain)):
                node.prices[k] = dual.y[k]
                dual.price[_BEST, k] = dual.price[_PRESENT, k]
                for end in range(2):
                    dual.best_x[_BEST, end, k] = dual.best_x[_PRESENT, end, k]
                    dual.earned[_BEST, end, k] = dual.earned[_PRESENT, end, k]
        if step == _STEPS - 1 or not _move_prices(links, node, dual, bound - cutoff):
            break
    return lowest


@leaf_kernel
def narrow(links: Links, node: Node, dual: Dual, excess: float) -> float:
    """Cut away where a link earns over ``excess`` less than its most, which cannot beat the cutoff.

    Returns how much that took, in all, from the relative ranges of x.
    """
    earned = dual.earned[_BEST]
    progress = 0.0
    for k in range(len(links.gain)):
        least = node.least[k]
        most = node.most[k]
        low = node.low[k]
        high = node.high[k]
        if most == 0.0:
            continue
        enough = max(earned[LOW, k], earned[HIGH, k]) - excess
        weight = links.weight[k]
        price = dual.price[_BEST, k]
        first = most
        last = least
        for end in range(2):
            if earned[end, k] < enough:
                continue
            # Earnings are concave in x, so they lie under the tangents at its ends.
            xi = high if end else low
            peak = dual.best_x[_BEST, end, k]
            rent = node.prices[k] * (xi - 1.0)
            inverse_gain = xi / links.gain[k]
            lack = enough - (dual.corner[end, LOW, k] - price * least + rent)
            slope = weight / (inverse_gain + least) - price
            first = min(first, peak, least + lack / slope if min(lack, slope) > 0.0 else least)
            lack = enough - (dual.corner[end, HIGH, k] - price * most + rent)
            slope = price - weight / (inverse_gain + most)
            last = max(last, peak, most - lack / slope if min(lack, slope) > 0.0 else most)
        node.least[k] = first
        node.most[k] = last
        progress += (most - last + first - least) / most
        # They are convex in ξ, so they lie under the chord.
        rise = earned[HIGH, k] - earned[LOW, k]
        if rise < -excess:
            node.high[k] = min(high, (low + (high - low) * excess / -rise) * (1.0 + 1e-14))
        elif rise > excess:
            node.low[k] = max(low, high * (1.0 - 1e-14) - (high - low) * excess / rise)
    return progress
