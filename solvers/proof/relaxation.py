"""Bound the reduced problem on a box of interference levels, through its Lagrangian dual.

Give each row of the reduced problem a price y ≥ 0. The users then part: each one's rate less its
charges is convex in its level ξ, so it peaks at an end of ξ's range, and the best x there is
water-filling. A group's term is thus the best of a few *options*: a user and an end. The sum is an
upper bound for *any* y, so a poor search can cost time but never cut off the optimum.

The search is Newton's method on a smoothed dual: logarithmic barriers, of weight ``tau``, on y, on
each x and on the weights that mix a group's options.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, leaf_kernel
from noma_opt.support.linear import add_outer, cholesky, cholesky_solve

from ..local.reduction import Reduced

_STEPS = 80


class Relaxation(NamedTuple):
    """One node's dual problem, with the rows and options that are still in play."""

    rows: FloatArray  # one column an option
    limit: FloatArray  # the rows' right-hand sides
    source: IntArray  # each row's place in the reduced problem
    groups: IntArray  # where each group's options start
    variable: IntArray
    gain: FloatArray  # at the option's level
    own_row: IntArray
    spare: FloatArray  # how far the option's level is under the top of its range
    price: FloatArray  # this and the rest are written by `_respond`
    x: FloatArray
    weight: FloatArray
    curvature: FloatArray


@inner_kernel
def relax(reduced: Reduced, low: FloatArray, high: FloatArray, allowed: FloatArray) -> Relaxation:
    """List the rows and options of a node."""
    size = len(reduced.gain)
    source, limit = np.empty(len(reduced.rows), np.int64), np.empty(len(reduced.rows))
    groups = np.zeros(len(reduced.groups), np.int64)
    variable, own_row = np.empty(2 * size, np.int64), np.zeros(2 * size, np.int64)
    gain, spare = np.empty(2 * size), np.zeros(2 * size)
    count = options = 0
    for group in range(len(groups) - 1):
        for j in range(reduced.groups[group], reduced.groups[group + 1]):
            row = reduced.row[j]
            if not allowed[j]:
                continue
            variable[options], gain[options] = j, reduced.gain[j]
            options += 1
            if row >= 0:
                top = high[row] * (1.0 + 1e-12)  # leaves the row an interior
                source[count], limit[count] = row, top - 1.0
                gain[options - 1] /= top
                variable[options], gain[options] = j, reduced.gain[j] / low[row]
                own_row[options], spare[options] = count, top - low[row]
                count += 1
                options += 1
        groups[group + 1] = options
    for row in range(reduced.exposed, len(reduced.rows)):
        source[count], limit[count] = row, 1.0
        count += 1
    rows = np.empty((count, options))
    for i in range(count):
        for o in range(options):
            rows[i, o] = reduced.rows[source[i], variable[o]]
    work = np.empty((4, options))
    return Relaxation(
        rows,
        limit,
        source,
        groups,
        variable,
        gain,
        own_row,
        spare,
        work[0],
        work[1],
        work[2],
        work[3],
    )


@leaf_kernel
def option_value(node: Relaxation, y: FloatArray, option: int, price: float) -> float:
    """Return the most that an option can earn at this price."""
    ratio = price / node.gain[option]
    earned = ratio - 1.0 - math.log(ratio) if ratio < 1.0 else 0.0
    return earned - y[node.own_row[option]] * node.spare[option]


@leaf_kernel
def dual_bound(node: Relaxation, y: FloatArray, row: int, shift: float) -> float:
    """Bound ``objective + shift (rows[row] x)``, given the prices of ``y`` in ``node.price``."""
    bound = size = 0.0
    for i in range(len(y)):
        size += y[i] * node.limit[i]
    for group in range(len(node.groups) - 1):
        best = -math.inf
        for o in range(node.groups[group], node.groups[group + 1]):
            price = node.price[o] - shift * node.rows[row, o]
            if not price > 0.0:
                return math.inf
            best = max(best, option_value(node, y, o, price))
        bound += best
    return bound + size + 1e-13 * (size + abs(bound))  # rounded up


@leaf_kernel
def _respond(node: Relaxation, y: FloatArray, tau: float, gradient: FloatArray) -> None:
    """Write each option's smoothed answer to the prices, and the smoothed dual's gradient."""
    rows, price, x, weight = node.rows, node.price, node.x, node.weight
    for o in range(len(x)):
        price[o] = 0.0
    for i in range(len(y)):
        gradient[i] = node.limit[i] - tau / y[i]
        for o in range(len(x)):
            price[o] += y[i] * rows[i, o]
    for o in range(len(x)):
        # The root of 1 / (floor + x) + tau / x = price, in the form that does not cancel.
        floor = 1.0 / node.gain[o]
        half = 0.5 * (1.0 + tau - price[o] * floor)
        root = math.sqrt(half * half + price[o] * floor * tau)
        x[o] = (half + root) / price[o] if half > 0.0 else tau * floor / (root - half)
        node.curvature[o] = x[o] * (floor + x[o]) / (2.0 * root)
        weight[o] = 1.0
    for group in range(len(node.groups) - 1):
        first, last = node.groups[group], node.groups[group + 1]
        if last - first == 1:
            continue
        best = -math.inf
        for o in range(first, last):
            earned = math.log1p(node.gain[o] * x[o]) + tau * math.log(x[o]) - price[o] * x[o]
            weight[o] = (earned - y[node.own_row[o]] * node.spare[o]) / tau
            best = max(best, weight[o])
        lift = total = 1.0  # find the lift at which the weights 1 / (lift + lag) sum to 1
        for _ in range(30):
            total = squares = 0.0
            for o in range(first, last):
                share = 1.0 / (lift + (best - weight[o]))
                total += share
                squares += share * share
            if total < 1.0 + 1e-7:
                break
            lift += total * (total - 1.0) / squares
        for o in range(first, last):
            weight[o] = 1.0 / (total * (lift + (best - weight[o])))
            gradient[node.own_row[o]] -= weight[o] * node.spare[o]
    for i in range(len(y)):
        used = 0.0
        for o in range(len(x)):
            used += rows[i, o] * weight[o] * x[o]
        gradient[i] -= used


@leaf_kernel
def _fill_hessian(
    node: Relaxation, y: FloatArray, tau: float, hessian: FloatArray, work: FloatArray
) -> None:
    rows, weight, count = node.rows, node.weight, len(y)
    for i in range(count):
        for m in range(i + 1):
            total = 0.0
            for o in range(len(weight)):
                total += rows[i, o] * rows[m, o] * weight[o] * node.curvature[o]
            hessian[i, m] = total
        hessian[i, i] += tau / y[i] ** 2
    # A group's weights move with the prices, by the spread of its options' gradients.
    for group in range(len(node.groups) - 1):
        first, last = node.groups[group], node.groups[group + 1]
        if last - first == 1:
            continue
        mass = 0.0
        for o in range(first, last):
            # Pool the options one at a time: each adds its distance from the mean so far.
            for i in range(count):
                work[1, i] = rows[i, o] * node.x[o] - (work[0, i] if mass else 0.0)
            work[1, node.own_row[o]] += node.spare[o]
            share = weight[o] ** 2 / (mass + weight[o] ** 2)
            add_outer(hessian, share * mass / tau, work[1])
            for i in range(count):
                work[0, i] = (work[0, i] if mass else 0.0) + share * work[1, i]
            mass += weight[o] ** 2
    for i in range(count):
        hessian[i, i] *= 1.0 + 1e-14


@inner_kernel
def solve_node(
    reduced: Reduced,
    low: FloatArray,
    high: FloatArray,
    allowed: FloatArray,
    prices: FloatArray,
    bound: float,
    cutoff: float,
    gap: float,
) -> tuple[Relaxation, FloatArray, float, float]:
    """Lower a node's bound until it is under ``cutoff``, or clearly cannot get there.

    Starts from ``prices`` and updates them. Returns the relaxation at its last prices, those
    prices, their bound, and the best bound.
    """
    node = relax(reduced, low, high, allowed)
    count = len(node.rows)
    y, origin, step = np.empty(count), np.empty(count), np.empty(count)
    gradient, hessian, work = np.empty(count), np.empty((count, count)), np.empty((2, count))
    terms = count + len(node.x)
    haste = 0.0  # with no range left to split, the node must be solved to the end
    for i in range(count):
        if node.source[i] < len(low) and high[node.source[i]] > low[node.source[i]] * (1.0 + 1e-8):
            haste = 0.5
    tau = max(bound - cutoff, gap) / terms
    for i in range(count):
        y[i] = max(prices[node.source[i]], tau / node.limit[i])
    _respond(node, y, tau, gradient)
    any_row = count - 1  # with no shift, the row does not matter
    current, fresh = dual_bound(node, y, any_row, 0.0), True
    for _ in range(_STEPS):
        if current <= cutoff:
            break
        if fresh:
            _fill_hessian(node, y, tau, hessian, work)
            if not cholesky(hessian, count):
                break
        for i in range(count):
            origin[i], step[i] = y[i], -gradient[i]
        cholesky_solve(hessian, count, step)
        decrement, length = 0.0, 1.0
        for i in range(count):
            decrement -= gradient[i] * step[i]
            if step[i] < 0.0:
                length = min(length, -0.98 * y[i] / step[i])
        if fresh and decrement < 0.5 * tau:
            reachable = 0.0  # the relaxation's own value at this central point
            for o in range(len(node.x)):
                reachable += node.weight[o] * math.log1p(node.gain[o] * node.x[o])
            for i in range(count):
                reachable += min(0.0, y[i] * gradient[i] + tau)  # less what it overdraws
            if current - reachable < max(haste * (reachable - cutoff), 0.05 * gap):
                break
            # With the old Hessian, the next step follows the tangent of the central path.
            tau *= 0.15
            _respond(node, y, tau, gradient)
            fresh = False
            continue
        for _ in range(20):
            for i in range(count):
                y[i] = origin[i] + length * step[i]
            _respond(node, y, tau, gradient)
            slope = 0.0
            for i in range(count):
                slope += gradient[i] * step[i]
            if slope < 0.4 * decrement:
                break
            length *= min(0.7, max(0.3, decrement / (decrement + slope)))
        current, fresh = dual_bound(node, y, any_row, 0.0), True
        if current < bound:
            bound = current
    for i in range(count):
        if y[i] < math.inf:
            prices[node.source[i]] = y[i]
    return node, y, current, current if current < bound else bound
