"""Solve the subproblem's KKT conditions by bisection on λ, around a fixed point for μ.

With power limits, each ν is bisected in the same way, in turn, while the others are held.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.points import interference_plus_noise
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.linear import add_scaled, dot

from .subproblem import C2_WEIGHT, breach, fill_prices, kkt_residual, stationary_power

_MOST_HALVINGS = 300
_MOST_ROUNDS = 3000  # of the fixed point
_TURNS = 10  # for each user. Limits that overlap much can need far more, so Newton takes over
_NO_POWER = 1e-30  # under this, a power's relative change is not watched


class _Space(NamedTuple):
    """The arrays that the fixed point works in."""

    price: Vector  # for each user
    on_floor: IntVector  # this and the next: for each exposed user
    last_move: Vector


@kernel
def solve_by_bisection(
    scaled: ScaledProblem, b: Vector, d: Vector, tolerance: float, duals: Vector, p: Vector
) -> tuple[float, int]:
    """Start from ``duals`` and ``p``, and overwrite both with the solution.

    Return the KKT residual, and how many values of a multiplier were tried.
    """
    miss = tolerance / C2_WEIGHT  # of a limit
    limits = scaled.limits
    exposed = len(scaled.exposed)
    space = _Space(np.empty(len(p)), np.empty(exposed, np.int64), np.empty(exposed))
    tries = 0
    worst = 0
    for _ in range(_TURNS * len(p) if len(limits) > 1 else 1):
        load, count = _bisect(scaled, b, d, worst, miss, duals, p, space)
        tries += count
        if math.isnan(load):
            return math.inf, tries
        last = worst
        largest = miss
        for i in range(len(limits)):
            missed = breach(dot(limits[i], p) - 1.0, duals[i])
            if missed > largest and i != last:
                worst = i
                largest = missed
        if worst == last:
            break
    residual = kkt_residual(scaled, p, duals, np.empty(len(duals)))
    for k in scaled.exposed:
        # The fixed point lets a floor win over a cap; it has no multiplier for both at once.
        residual = max(residual, p[k] / scaled.cap[k] - 1.0)
    return residual, tries


@leaf_kernel
def _bisect(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    limit: int,
    miss: float,
    duals: Vector,
    p: Vector,
    space: _Space,
) -> tuple[float, int]:
    """Find the multiplier of one limit. Return its load, or NaN, and the values that were tried.

    The load falls as the multiplier rises. So that is 0 if the limit allows it, and otherwise the
    value at which the load is 1 (eq50).
    """
    guess = duals[limit] if duals[limit] > 0.0 else _lam_without_interference(b)
    low = 0.0
    high = math.inf
    duals[limit] = 0.0
    load = _fixed_point(scaled, b, d, limit, 0.1 * miss, duals, p, space)
    tries = 1
    for _ in range(_MOST_HALVINGS if load > 1.0 else 0):
        duals[limit] = 0.5 * (low + high) if high < math.inf else max(guess, 4.0 * low)
        load = _fixed_point(scaled, b, d, limit, 0.1 * miss, duals, p, space)
        tries += 1
        if not abs(load - 1.0) > miss or not low < duals[limit] < high:
            break
        if load > 1.0:
            low = duals[limit]
        else:
            high = duals[limit]
    return load, tries


@leaf_kernel
def _lam_without_interference(b: Vector) -> float:
    """Return the λ at which eq52 would spend the budget, if τ were λ alone."""
    squares = 0.0
    for k in range(len(b)):
        squares += b[k] ** 2
    return max(math.sqrt(squares), 1e-300)


@leaf_kernel
def _fixed_point(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    limit: int,
    tolerance: float,
    duals: Vector,
    p: Vector,
    space: _Space,
) -> float:
    """Find the powers and μ at these λ and ν. Return a limit's load; NaN if they do not settle."""
    mu = duals[len(scaled.limits) :]
    g = scaled.gain
    eta = scaled.eta
    exposed = scaled.exposed
    price, on_floor, last_move = space
    for i in range(len(exposed)):
        last_move[i] = 0.0
    last_mu_change = math.inf
    damping = 1.0
    for _ in range(_MOST_ROUNDS):
        fill_prices(scaled, d, duals, price)

        # Each user takes its power at μ = 0 (eq52), or the least that C3 allows if that is more.
        power_change = 0.0
        for k in range(len(p)):
            if scaled.row[k] < 0:
                p[k] = stationary_power(b[k], price[k], scaled.least[k], scaled.cap[k])
        for i, k in enumerate(exposed):
            free = stationary_power(b[k], price[k], 0.0, scaled.cap[k])
            floor = 0.0
            if eta[k] > 0.0:
                floor = eta[k] * interference_plus_noise(scaled.coupling, i, p) / g[k]
            on_floor[i] = floor > free
            new = max(free, floor)
            if new > _NO_POWER:
                power_change = max(power_change, abs(new - p[k]) / new)
            p[k] = new

        # A user on its floor takes the μ at which that power is stationary (eq49).
        # The weakest goes first, so that a price passes up a whole beam in one round.
        mu_change = 0.0
        agreement = 0.0  # of this round's moves with the last round's
        for i in range(len(exposed) - 1, -1, -1):
            k = exposed[i]
            target = 0.0
            if on_floor[i]:
                target = max(0.0, price[k] - b[k] / math.sqrt(p[k])) / g[k]
            move = target - mu[i]
            if move == 0.0:
                continue
            relative_move = move * g[k] / price[k]
            mu_change = max(mu_change, abs(relative_move))
            agreement += relative_move * last_move[i]
            last_move[i] = relative_move
            move *= damping
            mu[i] += move
            if not on_floor[i] and abs(relative_move) < tolerance:
                mu[i] = 0.0
            add_scaled(price, eta[k] * move, scaled.coupling[i])
        if max(power_change, mu_change) < tolerance:
            return dot(scaled.limits[limit], p)

        # A higher μ lowers the interferers' power and so the μ that is needed: it can oscillate.
        if agreement < 0.0 and mu_change > 0.5 * last_mu_change:
            damping *= 0.5
        elif agreement > 0.0:
            damping = min(1.0, 1.2 * damping)
        last_mu_change = mu_change
    return math.nan
