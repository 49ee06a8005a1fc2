"""Search for the prices that give a node its lowest bound, by Newton's method on a smoothed dual.

The smoothing is by logarithmic barriers, of weight ``tau``: on each price, on the lower end of each
x, and on the shares that mix a group's options.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.linear import add_outer, add_scaled, cholesky, cholesky_solve

from .node import Node, Target
from .relaxation import Options, Relaxation, dual_bound, fit_logarithm, near_peak, rate_at

_STEPS = 80
_FITS = 3
_BARRIER_SHRINK = 0.15  # about as far as one step along the central path's tangent can follow
_CENTRED = 0.5  # a Newton decrement under this many tau counts as on the central path
_TO_BOUNDARY = 0.98  # the most of its price that a row loses in one step
_OVERSHOOT = 0.4  # a step is cut back until the slope is under this share of the first
_HASTE = 0.5  # stop once the bound can fall by less than this share of its height over the cutoff
_SOLVED = 0.05  # or by less than this share of the gap


class _Newton(NamedTuple):
    gradient: Vector
    step: Vector
    origin: Vector
    mean: Vector
    line: Vector
    used: Vector  # each variable's x, mixed over its options
    bend: Vector  # its curvature
    weighted: Vector
    hessian: Matrix


@leaf_kernel
def _smoothed_power(options: Options, o: int, price: float, tau: float) -> tuple[float, float]:
    """Return an option's best x with a barrier at its lower end, and ``-dx / dprice``."""
    least = options.least[o]
    most = options.most[o]
    if not (price > 0.0 and most > least):
        return most, 0.0
    weight = options.weight[o]
    inverse_gain = 1.0 / options.gain[o] + least
    # If it is not fitted, the term is that logarithm already.
    fitted = options.fair or options.self_interference[o] > 0.0
    x = near_peak(options, o, price) if fitted else least
    for _ in range(_FITS if fitted else 1):
        if fitted:
            weight, span = fit_logarithm(options, o, x)
            inverse_gain = span - (x - least)
        # The root of weight / (inverse_gain + z) + tau / z = price, without cancellation.
        half = 0.5 * (weight + tau - price * inverse_gain)
        root = math.sqrt(max(half * half + price * inverse_gain * tau, 1e-300))
        above = (half + root) / price if half > 0.0 else tau * inverse_gain / (root - half)
        x = min(least + above, most)
    return x, above * (inverse_gain + above) / (2.0 * root) if x < most else 0.0


@leaf_kernel
def _mix(options: Options, first: int, last: int) -> None:
    """Turn a group's earnings, in units of tau, into shares ``1 / (lift + lag)`` that sum to 1."""
    earned = options.earned
    share = options.share
    if last - first == 2:
        lag = abs(earned[first] - earned[first + 1])
        small = 2.0 / (2.0 + lag + math.sqrt(lag * lag + 4.0))
        loser = first + (earned[first] > earned[first + 1])
        share[loser] = small
        share[2 * first + 1 - loser] = 1.0 - small
        return
    best = -math.inf
    for o in range(first, last):
        best = max(best, earned[o])
    lift = total = 1.0
    for _ in range(30):
        total = squares = 0.0
        for o in range(first, last):
            share[o] = 1.0 / (lift + (best - earned[o]))
            total += share[o]
            squares += share[o] ** 2
        if total < 1.0 + 1e-7:
            break
        lift += total * (total - 1.0) / squares
    for o in range(first, last):
        share[o] /= total


@leaf_kernel
def _respond(dual: Relaxation, tau: float, work: _Newton) -> None:
    """Write each option's smoothed answer to the prices, and the smoothed dual's gradient."""
    options = dual.options
    y = dual.y
    gradient = work.gradient
    used = work.used
    for c in range(len(used)):
        dual.price[c] = dual.base_price
        used[c] = 0.0
    for i in range(len(y)):
        gradient[i] = dual.limit[i] - tau / y[i]
        add_scaled(dual.price, y[i], dual.rows[i])
    for group in range(len(dual.groups) - 1):
        first = dual.groups[group]
        last = dual.groups[group + 1]
        for o in range(first, last):
            price = dual.price[options.column[o]]
            row = options.own_row[o]
            x, options.curvature[o] = _smoothed_power(options, o, price, tau)
            options.x[o] = x
            options.share[o] = 1.0
            if last - first > 1:
                earned = rate_at(options, o, x) - price * x
                earned -= y[row] * options.spare[o] if row >= 0 else 0.0
                reach = options.most[o] - options.least[o]
                barrier = math.log(max(x - options.least[o], 1e-16 * x) / reach) if reach else 0.0
                options.earned[o] = earned / tau + barrier
        if last - first > 1:
            _mix(options, first, last)
        for o in range(first, last):
            used[options.column[o]] += options.share[o] * options.x[o]
            if options.own_row[o] >= 0:
                gradient[options.own_row[o]] -= options.share[o] * options.spare[o]
    for i in range(len(y)):
        total = 0.0
        for c in range(len(used)):
            total += dual.rows[i, c] * used[c]
        gradient[i] -= total


@leaf_kernel
def _fill_hessian(dual: Relaxation, tau: float, work: _Newton) -> None:
    """Write the lower triangle. Shares move with the prices, by the spread of their gradients."""
    rows = dual.rows
    options = dual.options
    hessian = work.hessian
    bend = work.bend
    count = len(dual.y)
    for i in range(count):
        for m in range(i):
            hessian[i, m] = 0.0
        hessian[i, i] = tau / dual.y[i] ** 2
    for group in range(len(dual.groups) - 1):
        o = dual.groups[group]
        last = dual.groups[group + 1]
        pooled = 0.0
        shared = options.column[o] != options.column[last - 1]
        while o < last:
            c = options.column[o]
            x = options.x[o]
            mass = options.share[o] ** 2
            bend[c] = options.share[o] * options.curvature[o]
            row = 0
            spare = 0.0
            o += 1
            if o < last and options.column[o] == c:  # the low end of the same variable
                row = options.own_row[o]
                rise = options.x[o] - x
                part = options.share[o] ** 2 / (mass + options.share[o] ** 2)
                spread = part * mass / tau
                bend[c] += options.share[o] * options.curvature[o] + spread * rise**2
                cross = spread * rise * options.spare[o]
                for i in range(count):
                    hessian[max(i, row), min(i, row)] += cross * rows[i, c]
                hessian[row, row] += cross * rows[row, c] + spread * options.spare[o] ** 2
                x = x + part * rise
                spare = part * options.spare[o]
                mass += options.share[o] ** 2
                o += 1
            if shared and count:
                # Pool the variables one at a time: each adds its distance from the mean so far.
                for i in range(count):
                    work.mean[i] = work.mean[i] if pooled else 0.0
                    work.line[i] = rows[i, c] * x - work.mean[i]
                work.line[row] += spare
                add_outer(hessian, mass * pooled / ((mass + pooled) * tau), work.line)
                pooled += mass
                add_scaled(work.mean, mass / pooled, work.line)
    for i in range(count):
        for c in range(len(bend)):
            work.weighted[c] = rows[i, c] * bend[c]
        for m in range(i + 1):
            total = 0.0
            for c in range(len(bend)):
                total += work.weighted[c] * rows[m, c]
            hessian[i, m] += total
        hessian[i, i] *= 1.0 + 1e-13


@leaf_kernel
def _reachable(dual: Relaxation, tau: float, gradient: Vector) -> float:
    """Return the relaxation's own value at this central point, less what it overdraws."""
    options = dual.options
    value = 0.0
    for o, x in enumerate(options.x):
        value += options.share[o] * (rate_at(options, o, x) - dual.base_price * x)
    for i in range(len(dual.y)):
        value += min(0.0, dual.y[i] * gradient[i] + tau)
    return value


@leaf_kernel
def _newton_step(dual: Relaxation, work: _Newton) -> float:
    """Write the step from the factored Hessian, and return its decrement."""
    decrement = 0.0
    for i in range(len(dual.y)):
        work.origin[i] = dual.y[i]
        work.step[i] = -work.gradient[i]
    cholesky_solve(work.hessian, len(dual.y), work.step)
    for i in range(len(dual.y)):
        decrement -= work.gradient[i] * work.step[i]
    return decrement


@leaf_kernel
def _line_search(dual: Relaxation, tau: float, work: _Newton, decrement: float) -> None:
    y = dual.y
    step = work.step
    length = 1.0
    for i in range(len(y)):
        if step[i] < 0.0:
            length = min(length, -_TO_BOUNDARY * y[i] / step[i])
    for _ in range(20):
        for i in range(len(y)):
            y[i] = work.origin[i] + length * step[i]
        _respond(dual, tau, work)
        slope = 0.0
        for i in range(len(y)):
            slope += work.gradient[i] * step[i]
        if slope < _OVERSHOOT * decrement:
            break
        length *= min(0.7, max(0.3, decrement / (decrement + slope)))


@kernel
def solve_node(dual: Relaxation, node: Node, target: Target, bound: float) -> tuple[float, float]:
    """Lower ``bound`` until it is under the cutoff, or clearly cannot get there.

    Starts from the node's prices and updates them. Returns the bound at the last prices, and the
    best one.
    """
    y = dual.y
    count = len(dual.y)
    columns = len(dual.price)
    work = _Newton(
        gradient=np.empty(count),
        step=np.empty(count),
        origin=np.empty(count),
        mean=np.empty(count),
        line=np.empty(count),
        used=np.empty(columns),
        bend=np.empty(columns),
        weighted=np.empty(columns),
        hessian=np.empty((count, count)),
    )
    haste = _HASTE if len(dual.owner) else 0.0  # with no range to split, solve it to the end
    tau = max(bound - target.cutoff, target.gap) / (1 + count + len(dual.options.x))
    for i in range(count):
        scale = dual.limit[i] if i < len(dual.owner) else 1.0
        y[i] = max(node.prices[dual.source[i]], tau / scale)
    _respond(dual, tau, work)
    current = dual_bound(dual, 0, 0.0)
    factored = False
    for _ in range(_STEPS):
        if current <= target.cutoff:
            break
        if not factored:
            _fill_hessian(dual, tau, work)
            if not cholesky(work.hessian, count):
                break
        decrement = _newton_step(dual, work)
        if decrement < _CENTRED * tau and not (factored and count):
            reachable = _reachable(dual, tau, work.gradient)
            if current - reachable < max(haste * (reachable - target.cutoff), _SOLVED * target.gap):
                break
            # With the old Hessian, the next step follows the tangent of the central path.
            tau = tau * _BARRIER_SHRINK
            factored = True
            _respond(dual, tau, work)
            continue
        _line_search(dual, tau, work, decrement)
        current = dual_bound(dual, 0, 0.0)
        factored = False
        bound = current if current < bound else bound
    for i in range(count):
        if y[i] < math.inf:
            node.prices[dual.source[i]] = y[i]
    return current, current if current < bound else bound
