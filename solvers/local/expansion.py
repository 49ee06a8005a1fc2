"""Turn a point of the reduced problem back into powers."""

import numpy as np

from noma_opt.model.points import interference_plus_noise
from noma_opt.model.repair import restore_feasibility
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import kernel
from noma_opt.support.linear import add_scaled

from .reduced import Reduced


@kernel
def reduce_point(scaled: ScaledProblem, reduced: Reduced, power: Vector, x: Vector) -> None:
    """Write the variables at feasible powers, given in the caller's unit."""
    share = np.zeros(len(power))
    add_scaled(share, 1.0 / scaled.unit, power)
    for j, k in enumerate(reduced.user):
        excess = share[k]
        if scaled.eta[k] > 0.0:
            xi = interference_plus_noise(scaled.coupling, scaled.row[k], share)
            excess -= scaled.eta[k] * xi / scaled.gain[k]
        x[j] = min(max(excess * reduced.cost[k] / reduced.room, 0.0), reduced.top[j])


@kernel
def expand(
    scaled: ScaledProblem, reduced: Reduced, x: Vector, power: Vector
) -> tuple[float, float]:
    """Add the scaled powers of a reduced point to zeros; return their value and the repair."""
    for j in range(len(x)):
        k = reduced.user[j]
        excess = x[j] * reduced.room / reduced.cost[k]
        if scaled.row[k] < 0:
            power[k] += excess
        for i in range(len(scaled.exposed)):
            power[scaled.exposed[i]] += reduced.response[i, k] * excess
    add_scaled(power, 1.0, scaled.least)
    return restore_feasibility(scaled, power)
