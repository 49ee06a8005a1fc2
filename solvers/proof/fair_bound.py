"""A bound on the geometric mean of the rates in one SIC order, from a point near the optimum.

In ``z = log SINR`` the sum of the rates' logarithms is concave, and the logarithm of any sum of
powers is convex. Tangents of the limits and the caps therefore hold every feasible point, and with
any prices on them the Lagrangian parts into one concave term a user.
"""

import math

import numpy as np

from noma_opt.model.goal import value_of
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray, Matrix, Vector
from noma_opt.support.compiled import kernel

_NEAR = 1e-3  # a constraint that is this close, relatively, may get a price
_HUGE = 700.0  # a poor choice of prices can give a logarithm past what a double can undo


def fair_bound(scaled: ScaledProblem, power: FloatArray) -> float:
    """Return the bound in bit/s/Hz, given feasible powers in the scaled unit."""
    from scipy.optimize import nnls  # slow to import, and only this objective needs it

    gain = scaled.gain
    eta = scaled.eta
    exposed = scaled.exposed
    users = len(power)
    highest = eta + gain * np.clip(scaled.cap, 0.0, scaled.room[0])
    alone = value_of(scaled.goal, np.log1p(highest) / math.log(2), 0.0)
    xi = np.ones(users)
    xi[exposed] += scaled.coupling @ power
    sinr = gain * power / xi
    if not sinr.min() > 1e-290:
        return alone

    capped = np.flatnonzero(power > scaled.cap * (1 - _NEAR))
    tight = scaled.limits @ power > 1 - _NEAR
    tight[0] = True  # so that there is always a row
    sums = np.vstack([scaled.limits[tight], np.arange(users) == capped[:, None]])
    used = sums @ power
    limits = np.append(np.ones(tight.sum()), scaled.cap[capped])
    feedback = (power / xi)[exposed, None] * scaled.coupling
    through = np.linalg.solve(np.eye(len(exposed)) - feedback[:, exposed].T, sums[:, exposed].T)
    tangents = (sums + through.T @ feedback) * power / used[:, None]
    rates = np.log1p(sinr)
    floors = np.arange(users) == np.flatnonzero(sinr < eta * (1 + _NEAR))[:, None]
    normals = np.vstack([tangents, -1.0 * floors]).T
    prices, _ = nnls(normals, sinr / ((1 + sinr) * rates), maxiter=30 * (users + len(sums)))
    prices = prices[: len(sums)]

    # A better point cannot give one user less than this, even if all others have their most.
    most = np.log(np.log1p(np.maximum(highest, sinr)))
    low = np.maximum(np.log(rates).sum() - most.sum() + most, np.log(np.maximum(eta, 1e-300)))
    ends = np.column_stack([np.minimum(low, np.log(sinr)), np.log(np.maximum(highest, sinr))])
    logs = _peaks(prices @ tangents, np.log(sinr), ends) + prices @ np.log(limits / used)
    return min(alone, math.exp(min(logs / users, _HUGE)) / math.log(2))


@kernel
def _peaks(price: Vector, origin: Vector, ends: Matrix) -> float:
    """Return the sum over users of the most of ``log log(1 + e^z) - price (z - origin)``."""
    total = 0.0
    for k in range(len(price)):
        low = ends[k, 0]
        high = ends[k, 1]
        z = origin[k]
        best = math.inf
        for _ in range(100):
            sinr = math.exp(z)
            rate = math.log1p(sinr)
            share = sinr / (1.0 + sinr)
            slope = share / rate - price[k]
            low, high = (z, high) if slope > 0.0 else (low, z)
            left = abs(slope) * (high - low)  # what the tangent can still rise
            best = min(best, math.log(rate) - price[k] * (z - origin[k]) + left)
            if left < 1e-13:
                break
            z += slope / max(share / rate * (share / rate + share - 1.0), 1e-300)
            z = z if low < z < high else 0.5 * (low + high)
        total += best
    return total
