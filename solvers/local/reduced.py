"""The reduced problem: an interference channel on a polytope (docs/optimum.md has the proofs).

Each variable x is a user's power above what its own floor needs, as a share of the budget that the
least powers leave. It adds ``log(1 + gain x / (ξ + s x))`` to that user's rate, where
``ξ = 1 + E x`` is its interference plus noise, and s its self-interference.
The constraints are ``0 ≤ x ≤ top``, the budget ``Σ x ≤ 1`` and the caps and limits
``A x ≤ 1``. At most one variable of each *group* is positive: the leader of its beam.
"""

import math
from typing import NamedTuple

from noma_opt.model.points import interference_plus_noise
from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import leaf_kernel


class ReducedGoal(NamedTuple):
    """The objective is ``scale (base + v)``, where v is what `objective` returns."""

    fair: bool  # whether the rates are pooled by their geometric mean, and not summed
    weight: Vector  # of each variable's rate in the sum; at most 1
    floor: Vector  # each variable's rate at x = 0, in nats
    base: float  # the weighted sum of all floors, in nats
    power_growth: float  # by what share the power that is drawn grows from Σ x = 0 to 1
    scale: float


class Reduced(NamedTuple):
    """The reduced problem, and the way back."""

    gain: Vector
    self_interference: Vector  # what it hears of its own x, directly or through those behind it
    top: Vector
    rows: Matrix  # E; then a row of ones, if the budget can bind; then A
    exposed: int  # how many rows E has
    budgeted: bool
    limited: bool  # whether rows of A may be power limits, which can overlap; caps hardly do
    row: IntVector  # each variable's row of E, or -1
    steepest: Vector  # the largest entry of that row
    groups: IntVector  # where each group starts, and where the last ends
    beam: IntVector
    shares_beam: IntVector  # 1 if another group of the same beam has a variable too
    goal: ReducedGoal
    user: IntVector  # each variable's user
    room: float  # the budget that the least powers leave
    cost: Vector  # for every user: the total power that a unit of its excess takes
    response: Matrix  # the exposed users' power for a unit of each user's excess


@leaf_kernel
def objective(reduced: Reduced, x: Vector) -> float:
    """Return the objective's gain over x = 0, in nats; for a fair one, its value a variable."""
    goal = reduced.goal
    pooled = 0.0
    spent = 0.0
    for j in range(len(x)):
        rate = 0.0
        if x[j] > 0.0:
            heard = (
                interference_plus_noise(reduced.rows, reduced.row[j], x)
                + reduced.self_interference[j] * x[j]
            )
            rate = math.log1p(reduced.gain[j] * x[j] / heard)
            spent += x[j]
        if not goal.fair:
            pooled += goal.weight[j] * rate
        elif goal.floor[j] + rate > 0.0:
            pooled += math.log(goal.floor[j] + rate)
        else:
            return 0.0
    if goal.fair:
        return len(x) * math.exp(pooled / max(1, len(x)))
    return (pooled - goal.base * goal.power_growth * spent) / (1.0 + goal.power_growth * spent)


@leaf_kernel
def term(fair: bool, weight: float, floor: float, sinr: float) -> float:
    """Return a variable's term of the sum that is maximised: its rate, or that rate's logarithm.

    Either is concave in x and convex in ξ.
    """
    rate = math.log1p(sinr)
    return math.log(max(floor + rate, 1e-300)) if fair else weight * rate


@leaf_kernel
def power_price(goal: ReducedGoal, value: float) -> float:
    """Return Dinkelbach's price on Σ x: a point beats ``value`` if it does so at this price."""
    return (goal.base + value) * goal.power_growth


@leaf_kernel
def rate_worth(reduced: Reduced, j: int, sinr: float, value: float) -> tuple[float, float]:
    """Return the slope of the pooled rates in one user's rate, and its relative fall a nat."""
    if not reduced.goal.fair:
        return reduced.goal.weight[j], 0.0
    rate = max(reduced.goal.floor[j] + math.log1p(sinr), 1e-300)
    return value / (len(reduced.gain) * rate), 1.0 / rate


@leaf_kernel
def shrink_to_fit(reduced: Reduced, x: Vector) -> float:
    """Scale ``x`` down until it meets every row; return the divisor."""
    load = 1.0
    for i in range(reduced.exposed, len(reduced.rows)):
        load = max(load, interference_plus_noise(reduced.rows, i, x) - 1.0)
    for j in range(len(x)):
        x[j] /= load
    return load
