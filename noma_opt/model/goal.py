"""An objective as kernels see it, and its value."""

import math
from typing import NamedTuple

from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import kernel

SUM, GEOMETRIC_MEAN, MINIMUM = range(3)


class Goal(NamedTuple):
    """The users' rates, pooled into one number, over ``fixed_power + power_factor Σ p``."""

    pooling: int  # SUM, GEOMETRIC_MEAN or MINIMUM
    weight: Vector  # of each rate in a SUM
    fixed_power: float
    power_factor: float


@kernel
def value_of(goal: Goal, rates: Vector, total_power: float) -> float:
    """Return the objective at these rates, in bit/s/Hz."""
    pooled = math.inf if goal.pooling == MINIMUM else 0.0
    for k in range(len(rates)):
        if goal.pooling == SUM:
            pooled += goal.weight[k] * rates[k]
        elif goal.pooling == MINIMUM:
            pooled = rates[k] if math.isnan(rates[k]) else min(pooled, rates[k])
        else:
            pooled += -math.inf if rates[k] == 0.0 else math.log(rates[k])
    if goal.pooling == GEOMETRIC_MEAN:
        pooled = math.exp(pooled / len(rates))
    return pooled / (goal.fixed_power + goal.power_factor * total_power)
