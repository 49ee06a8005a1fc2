"""The Lagrangian dual of the reduced problem on a node.

Give each row a price y ≥ 0. The users then part: each one's rate less its charges is convex in its
interference plus noise ξ, so it peaks at an end of ξ's range, and the best x there is
water-filling. A group's term is thus the best of a few *options*: a user and an end. The sum is an
upper bound for *any* y, so a poor search for y can cost time but never cut off the optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel

from ..local.reduced import Reduced, power_price, term
from .node import Node, Polytope, Target, has_many_limits
from .stationary import best_power, row_reach

# A range whose whole width is worth less than this share of the gap gets no row.
_NEGLIGIBLE = 1e-3
_FITS = 6  # of a logarithm, in the search for a fair option's peak


class Options(NamedTuple):
    """Each way for a group to answer the prices. A variable's two ends are adjacent, high first."""

    fair: bool
    column: IntVector
    weight: Vector
    floor: Vector
    gain: Vector  # this and the next are divided by the option's ξ
    self_interference: Vector
    least: Vector
    most: Vector
    own_row: IntVector  # -1 at the high end
    spare: Vector  # how far ξ is under the top of its range
    x: Vector  # this and the rest are written by the search for prices
    share: Vector  # in its group's mixture
    curvature: Vector
    earned: Vector


class Relaxation(NamedTuple):
    """One node's dual problem, with the rows, variables and options that are still in play."""

    rows: Matrix  # one column a variable
    limit: Vector
    source: IntVector  # each row's place in the polytope
    owner: IntVector  # the variable whose ξ a row is, for the rows that come first
    variable: IntVector  # each column's
    groups: IntVector  # where each group's options start
    options: Options
    base_price: float  # on every x, for energy efficiency
    y: Vector
    price: Vector  # of each column, at y


@kernel
def relax(reduced: Reduced, polytope: Polytope, node: Node, target: Target) -> Relaxation:
    """List the rows and options of a node."""
    goal = reduced.goal
    size = len(reduced.gain)
    height = len(polytope.rows)
    most_rows = size + height
    # Each array has room for the most that there can be: two options for each variable.
    source = np.empty(most_rows, np.int64)
    owner = np.empty(size, np.int64)
    limit = np.empty(most_rows)
    variable = np.empty(size, np.int64)
    groups = np.empty(len(reduced.groups), np.int64)
    column = np.empty(2 * size, np.int64)
    own_row = np.empty(2 * size, np.int64)
    weight = np.empty(2 * size)
    floor = np.empty(2 * size)
    gain = np.empty(2 * size)
    self_interference = np.empty(2 * size)
    least = np.empty(2 * size)
    most = np.empty(2 * size)
    spare = np.empty(2 * size)
    count = columns = listed = kept = 0
    groups[0] = 0
    for group in range(len(reduced.groups) - 1):
        silent = False
        for j in range(reduced.groups[group], reduced.groups[group + 1]):
            if node.allowed[j] == 0.0 or (node.most[j] == 0.0 and silent):
                continue
            silent |= node.most[j] == 0.0 and not goal.fair
            low = node.low[j]
            high = node.high[j]
            signal = reduced.gain[j] * node.most[j]
            stake = 1.0 if goal.fair else goal.weight[j] * signal / (high + signal)
            ranged = stake * (high - low) / low * size > _NEGLIGIBLE * target.gap
            for end in range(1 + ranged):
                xi = high if ranged and end == 0 else low
                column[listed] = columns
                weight[listed] = goal.weight[j]
                floor[listed] = goal.floor[j]
                gain[listed] = reduced.gain[j] / xi
                self_interference[listed] = reduced.self_interference[j] / xi
                least[listed] = node.least[j]
                most[listed] = node.most[j]
                own_row[listed] = count if end else -1
                spare[listed] = high - low
                listed += 1
            if ranged:
                source[count] = reduced.row[j]
                owner[count] = j
                limit[count] = high - 1.0
                count += 1
            variable[columns] = j
            columns += 1
        if silent and listed == groups[kept] + 1:
            listed, columns = listed - 1, columns - 1  # a group that is switched off
        else:
            kept += 1
            groups[kept] = listed
    ranges = count
    for i in range(reduced.exposed, height):
        # The search costs the cube of its rows. So one of many limits waits until it is broken.
        if node.prices[i] == 0.0 and i < len(reduced.rows) and has_many_limits(reduced):
            continue
        if row_reach(reduced, polytope.rows[i], node)[1] > polytope.limit[i]:
            source[count] = i
            limit[count] = polytope.limit[i]
            count += 1
    rows = np.empty((count, columns))
    for i in range(count):
        for c in range(columns):
            rows[i, c] = polytope.rows[source[i], variable[c]]
    options = Options(
        fair=goal.fair,
        column=column,
        weight=weight,
        floor=floor,
        gain=gain,
        self_interference=self_interference,
        least=least,
        most=most,
        own_row=own_row,
        spare=spare,
        x=np.empty(listed),
        share=np.empty(listed),
        curvature=np.empty(listed),
        earned=np.empty(listed),
    )
    return Relaxation(
        rows=rows,
        limit=limit,
        source=source,
        owner=owner[:ranges],
        variable=variable,
        groups=groups[: kept + 1],
        options=options,
        base_price=power_price(goal, target.cutoff),
        y=np.empty(count),
        price=np.empty(columns),
    )


@leaf_kernel
def rate_at(options: Options, o: int, x: float) -> float:
    """Return an option's `term`."""
    if x == 0.0 and not options.fair:
        return 0.0
    sinr = options.gain[o] * x / (1.0 + options.self_interference[o] * x)
    return term(options.fair, options.weight[o], options.floor[o], sinr)


@leaf_kernel
def fit_logarithm(options: Options, o: int, x: float) -> tuple[float, float]:
    """Return w and s of the ``w log(s + Δx)`` that has an option's slope and curvature at x."""
    gain = options.gain[o]
    self_interference = options.self_interference[o]
    total = 1.0 + (gain + self_interference) * x
    heard = 1.0 + self_interference * x
    slope = options.weight[o] * gain / (total * heard)
    bend = (gain + self_interference) / total + self_interference / heard
    if options.fair:
        slope /= max(options.floor[o] + math.log1p(gain * x / heard), 1e-200)
        bend += slope
    return slope / bend, 1.0 / bend


@leaf_kernel
def near_peak(options: Options, o: int, price: float) -> float:
    """Return the x at which an option earns most; for a fair one, a first guess above it."""
    if options.fair:
        x = 1.0 / price if price > 0.0 else math.inf
    else:
        x = best_power(options.gain[o], options.self_interference[o], options.weight[o], price)
    return min(max(x, options.least[o]), options.most[o])


@leaf_kernel
def option_value(dual: Relaxation, o: int, price: float) -> float:
    """Return the most that an option can earn at this price."""
    options = dual.options
    rise = 0.0
    x = near_peak(options, o, price)
    least = options.least[o]
    most = options.most[o]
    if options.fair and price > 0.0:
        weight, span = fit_logarithm(options, o, x)
        for _ in range(_FITS):
            x = min(max(x + weight / price - span, least, 1e-3 * x), most)
            weight, span = fit_logarithm(options, o, x)
        slope = weight / span - price
        rise = max(slope * (most - x), slope * (least - x))  # the tangent covers what is left
    rent = dual.y[options.own_row[o]] * options.spare[o] if options.own_row[o] >= 0 else 0.0
    return rate_at(options, o, x) + rise - price * x - rent


@leaf_kernel
def dual_bound(dual: Relaxation, row: int, shift: float) -> float:
    """Bound ``objective + shift (rows[row] @ x)`` at the present prices."""
    bound = size = 0.0
    for i in range(len(dual.y)):
        bound += dual.y[i] * dual.limit[i]
        size += dual.y[i] * abs(dual.limit[i])
    for group in range(len(dual.groups) - 1):
        best = -math.inf
        for o in range(dual.groups[group], dual.groups[group + 1]):
            column = dual.options.column[o]
            price = dual.price[column] - (shift * dual.rows[row, column] if shift else 0.0)
            value = option_value(dual, o, price)
            if not value < math.inf:
                return math.inf
            best = max(best, value)
        bound += best
        size += abs(best)
    return bound + 1e-13 * size  # rounded up
