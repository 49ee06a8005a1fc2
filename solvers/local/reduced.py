"""The reduced problem: an interference channel on a polytope (docs/optimum.md has the proofs).

Each variable x is a user's power above what its own floor needs, as a share of the budget that the
least powers leave. It adds ``log(1 + gain x / (ξ + echo x))`` to that user's rate, ``ξ = 1 + E x``.
The constraints are ``0 ≤ x ≤ top``, the budget ``Σ x ≤ 1`` and the caps ``A x ≤ 1``, and at most
one variable of each *group* is positive: the leader of its beam.
"""

import math
from typing import NamedTuple

from noma_opt.model.points import level_of
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.compiled import leaf_kernel


class Worth(NamedTuple):
    """The objective is ``scale (base + v)``, where v is what `objective` returns."""

    fair: bool  # whether the rates are pooled by their geometric mean, and not summed
    weight: FloatArray  # of each variable's rate in the sum; at most 1
    floor: FloatArray  # each variable's rate at x = 0, in nats
    base: float  # the weighted sum of all floors, in nats
    drain: float  # by what share the power that is drawn grows from Σ x = 0 to 1
    scale: float


class Reduced(NamedTuple):
    """The reduced problem, and the way back."""

    gain: FloatArray
    echo: FloatArray  # what a user hears of its own x, through the residual of those behind it
    top: FloatArray
    rows: FloatArray  # E; then a row of ones, if the budget can bind; then A
    exposed: int  # how many rows E has
    budgeted: bool
    row: IntArray  # each variable's row of E, or -1
    steepest: FloatArray  # the largest entry of that row
    groups: IntArray  # where each group starts, and where the last ends
    beam: IntArray
    tangled: BoolArray  # whether another group of the same beam has a variable too
    worth: Worth
    user: IntArray  # each variable's user
    room: float  # the budget that the least powers leave
    cost: FloatArray  # for every user: the total power that a unit of its excess takes
    response: FloatArray  # the exposed users' power for a unit of each user's excess


@leaf_kernel
def objective(reduced: Reduced, x: FloatArray) -> float:
    """Return the objective's gain over x = 0, in nats; for a fair one, its value a variable."""
    worth, pooled, spent = reduced.worth, 0.0, 0.0
    for j in range(len(x)):
        rate = 0.0
        if x[j] > 0.0:
            heard = level_of(reduced.rows, reduced.row[j], x) + reduced.echo[j] * x[j]
            rate = math.log1p(reduced.gain[j] * x[j] / heard)
            spent += x[j]
        if not worth.fair:
            pooled += worth.weight[j] * rate
        elif worth.floor[j] + rate > 0.0:
            pooled += math.log(worth.floor[j] + rate)
        else:
            return 0.0
    if worth.fair:
        return len(x) * math.exp(pooled / max(1, len(x)))
    return (pooled - worth.base * worth.drain * spent) / (1.0 + worth.drain * spent)


@leaf_kernel
def term(fair: bool, weight: float, floor: float, sinr: float) -> float:
    """Return a variable's term of the sum that is maximised: its rate, or that rate's logarithm.

    Either is concave in x and convex in ξ.
    """
    rate = math.log1p(sinr)
    return math.log(max(floor + rate, 1e-300)) if fair else weight * rate


@leaf_kernel
def power_price(worth: Worth, value: float) -> float:
    """Return Dinkelbach's price on Σ x: a point beats ``value`` if it does so at this price."""
    return (worth.base + value) * worth.drain


@leaf_kernel
def rate_worth(reduced: Reduced, j: int, sinr: float, value: float) -> tuple[float, float]:
    """Return the slope of the pooled rates in one user's rate, and its relative fall a nat."""
    if not reduced.worth.fair:
        return reduced.worth.weight[j], 0.0
    rate = max(reduced.worth.floor[j] + math.log1p(sinr), 1e-300)
    return value / (len(reduced.gain) * rate), 1.0 / rate


@leaf_kernel
def shrink_to_fit(reduced: Reduced, x: FloatArray) -> float:
    """Scale ``x`` down until it meets the budget and the caps; return the divisor."""
    load = 1.0
    for i in range(reduced.exposed, len(reduced.rows)):
        load = max(load, level_of(reduced.rows, i, x) - 1.0)
    for j in range(len(x)):
        x[j] /= load
    return load
