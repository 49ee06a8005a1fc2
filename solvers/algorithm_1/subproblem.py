"""Algorithm 1's subproblem (eq46): minimise ``Σ d p - 2 b √p`` under C1 to C3.

A user who sees no interference has a constant floor, which the KKT solvers apply by clipping.
That leaves the *duals* to search for: λ, then one μ for each exposed user.
"""

import math

from noma_opt.model.points import interference_plus_noise
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import inline_kernel
from noma_opt.support.linear import add_scaled

from .progress import PRICE, Progress

# A user of less weight than this, relative to the mean, is held near its last amplitude.
_LEAST_WEIGHT = 0.01


@inline_kernel
def fill_coefficients(scaled: ScaledProblem, progress: Progress, b: Vector, d: Vector) -> None:
    """Put the equalisers (eq42) and error weights (eq45) at the last powers into eq47.

    Each user's terms carry its weight in the objective, and d carries the price on power.
    """
    gain, coupling, power, weight = scaled.gain, scaled.coupling, progress.power, progress.weight
    xi, price = b, progress.figures[PRICE]
    for k in range(len(power)):
        xi[k], d[k] = 1.0, price
    for i, k in enumerate(scaled.exposed):
        xi[k], signal = interference_plus_noise(coupling, i, power), gain[k] * power[k]
        add_scaled(d, weight[k] * signal / (xi[k] * (xi[k] + signal)), coupling[i])
    for k in range(len(power)):
        signal = gain[k] * power[k]
        slope = gain[k] / (xi[k] * (xi[k] + signal))
        # With no weight the step would be linear in this power, and eq52 could not find it. The
        # term hold (√p - √last)² keeps it curved, and is zero once the iteration has converged.
        hold = max(0.0, _LEAST_WEIGHT - weight[k]) * xi[k]
        d[k] += slope * (weight[k] * signal + hold)
        b[k] = slope * (weight[k] * (xi[k] + signal) + hold) * math.sqrt(power[k])


@inline_kernel
def fill_prices(scaled: ScaledProblem, d: Vector, duals: Vector, price: Vector) -> None:
    """Write ``d + λ + Cᵀ(η μ)``, which is τ (eq53) before the user's own μ is taken off."""
    coupling = scaled.coupling
    for k in range(len(d)):
        price[k] = d[k] + duals[0]
    for i, k in enumerate(scaled.exposed):
        add_scaled(price, scaled.eta[k] * duals[1 + i], coupling[i])


@inline_kernel
def stationary_power(b: float, tau: float, low: float, high: float) -> float:
    """Return the closed form ``(b / τ)²`` (eq52), held within ``[low, high]``."""
    # With no early return, loops over this are vectorised.
    free = (b / tau) ** 2 if tau > 0.0 else high * (b > 0.0)
    free = high if free > high else free
    return low if free < low else free


@inline_kernel
def kkt_residual(scaled: ScaledProblem, power: Vector, duals: Vector, violation: Vector) -> float:
    """Write how far C2 and each exposed user's C3 are exceeded, and return the largest relative
    breach of feasibility or complementary slackness (eq50, eq51)."""
    total = 0.0
    for k in range(len(power)):
        total += power[k]
    violation[0] = total - 1.0
    # The floors may leave a ten-thousandth of the budget to share out, so C2 is held tighter.
    worst = 100.0 * (abs(violation[0]) if duals[0] > 0.0 else violation[0])
    if not math.isfinite(total):
        return math.inf
    for i, k in enumerate(scaled.exposed):
        violation[1 + i] = 0.0
        if scaled.eta[k] > 0.0:
            need = scaled.eta[k] * interference_plus_noise(scaled.coupling, i, power)
            violation[1 + i] = need - scaled.gain[k] * power[k]
            breach = violation[1 + i] / need
            worst = max(worst, abs(breach) if duals[1 + i] > 0.0 else breach)
    return worst


@inline_kernel
def fill_multipliers(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    power: Vector,
    duals: Vector,
    multipliers: Vector,
) -> None:
    """Write λ and every user's μ. A clipped user's μ follows from stationarity (eq49)."""
    multipliers[0], price = duals[0], multipliers[1:]
    fill_prices(scaled, d, duals, price)
    for k in range(len(b)):
        if scaled.row[k] >= 0:
            multipliers[1 + k] = duals[1 + scaled.row[k]]
        elif scaled.eta[k] > 0.0 and power[k] <= scaled.least[k]:
            multipliers[1 + k] = max(0.0, price[k] - b[k] / math.sqrt(power[k])) / scaled.gain[k]
        else:
            multipliers[1 + k] = 0.0
