"""The equations of the subproblem (eq42 to eq53) as kernels, where the noise and the budget are 1.

`noma_opt.convex.Subproblem` defines them in NumPy, and the tests hold these to it.

A user who hears no interference has a constant floor under its power, which the KKT solvers apply
by clipping. So they search only for the *duals*: λ, one ν for each power limit, and then one μ for
each exposed user. The budget is the first of the scaled problem's limits, so λ is treated as a ν.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.points import interference_plus_noise
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import inline_kernel, kernel
from noma_opt.support.limits import LEAST_WEIGHT
from noma_opt.support.linear import add_scaled, dot

# The floors may leave a ten-thousandth of the budget to share out, so C2 is held this much tighter.
C2_WEIGHT = 100.0


class Terms(NamedTuple):
    """The subproblem at one iterate. Its objective is ``d·p − 2 b·√p``."""

    xi: Vector  # ξ, each user's interference plus noise
    c: Vector  # the equalisers' magnitudes
    a: Vector  # the weights of the mean square errors
    b: Vector
    d: Vector


@kernel
def empty_terms(users: int) -> Terms:
    """Return the arrays that `fill_terms` fills."""
    return Terms(
        xi=np.empty(users),
        c=np.empty(users),
        a=np.empty(users),
        b=np.empty(users),
        d=np.empty(users),
    )


@inline_kernel
def fill_terms(
    scaled: ScaledProblem, p: Vector, w: Vector, power_price: float, terms: Terms
) -> None:
    """Write the subproblem at the last powers p. The users' rates have weights w, of mean 1."""
    g = scaled.gain
    xi, c, a, b, d = terms
    # Each equation has a loop of its own, which the compiler can vectorise.
    for k in range(len(p)):
        xi[k] = 1.0
    for i, k in enumerate(scaled.exposed):
        xi[k] = interference_plus_noise(scaled.coupling, i, p)  # eq43
    for k in range(len(p)):
        c[k] = math.sqrt(g[k] * p[k]) / (g[k] * p[k] + xi[k])  # eq42
    for k in range(len(p)):
        a[k] = 1.0 + g[k] * p[k] / xi[k]  # eq45
    for k in range(len(p)):
        b[k] = w[k] * a[k] * c[k] * math.sqrt(g[k])  # eq47
    for k in range(len(p)):
        d[k] = w[k] * a[k] * c[k] ** 2 * g[k] + power_price
    for k in range(len(p)):
        if w[k] < LEAST_WEIGHT:  # `Subproblem` says why
            hold = (LEAST_WEIGHT - w[k]) * g[k] / (g[k] * p[k] + xi[k])
            b[k] += hold * math.sqrt(p[k])
            d[k] += hold
    for i, k in enumerate(scaled.exposed):
        add_scaled(d, w[k] * a[k] * c[k] ** 2, scaled.coupling[i])  # Cᵀ(a |c|²)


@inline_kernel
def fill_prices(scaled: ScaledProblem, d: Vector, duals: Vector, price: Vector) -> None:
    """Write ``d + λ + Aᵀν + Cᵀ(η μ)``: τ (eq53), before the user's own ``g μ`` is taken off."""
    limits = len(scaled.limits)
    for k in range(len(d)):
        price[k] = d[k] + duals[0]
    for i in range(1, limits):
        add_scaled(price, duals[i], scaled.limits[i])
    for i, k in enumerate(scaled.exposed):
        add_scaled(price, scaled.eta[k] * duals[limits + i], scaled.coupling[i])


@inline_kernel
def stationary_power(b: float, tau: float, low: float, high: float) -> float:
    """Return the closed form ``(b / τ)²`` (eq52), held within ``[low, high]``."""
    # With no early return, loops over this are vectorised.
    free = (b / tau) ** 2 if tau > 0.0 else high * (b > 0.0)
    free = high if free > high else free
    return low if free < low else free


@inline_kernel
def kkt_residual(scaled: ScaledProblem, p: Vector, duals: Vector, violation: Vector) -> float:
    """Return the largest relative breach of feasibility or complementary slackness (eq50, eq51).

    ``violation`` gets, for each dual, how far its constraint is exceeded.
    """
    limits = len(scaled.limits)
    worst = -math.inf
    for i in range(limits):
        violation[i] = dot(scaled.limits[i], p) - 1.0
        worst = max(worst, C2_WEIGHT * breach(violation[i], duals[i]))
    if not math.isfinite(violation[0]):
        return math.inf
    for i, k in enumerate(scaled.exposed):
        theta = 0.0
        if scaled.eta[k] > 0.0:
            need = scaled.eta[k] * interference_plus_noise(scaled.coupling, i, p)
            theta = need - scaled.gain[k] * p[k]  # C3 is θ ≤ 0
            worst = max(worst, breach(theta / need, duals[limits + i]))
        violation[limits + i] = theta
    return worst


@inline_kernel
def breach(excess: float, multiplier: float) -> float:
    """Return how far a constraint is missed. With a positive multiplier, it must be tight."""
    return abs(excess) if multiplier > 0.0 else excess


@kernel
def fill_rate_multipliers(
    scaled: ScaledProblem, b: Vector, d: Vector, p: Vector, duals: Vector, mu: Vector
) -> None:
    """Write every user's μ. That of a clipped user follows from stationarity (eq49)."""
    price = np.empty(len(p))
    fill_prices(scaled, d, duals, price)
    for k in range(len(p)):
        if scaled.row[k] >= 0:
            mu[k] = duals[len(scaled.limits) + scaled.row[k]]
        elif scaled.eta[k] > 0.0 and p[k] <= scaled.least[k]:
            mu[k] = max(0.0, price[k] - b[k] / math.sqrt(p[k])) / scaled.gain[k]
        else:
            mu[k] = 0.0
