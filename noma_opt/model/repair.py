"""Bring a point of a scaled problem back inside the constraints, and move little else.

A user's *excess* is its power above what its own minimum rate needs. The powers are the least ones
plus a linear, rising function of the excesses. So C3 is "no excess is negative", and a limit is
met by cutting the excesses that load it, which leaves every other user alone.
"""

import math

import numpy as np

from noma_opt.model.goal import value_of
from noma_opt.model.points import interference_plus_noise
from noma_opt.model.scaling import ScaledProblem, cap_room, solve_floors
from noma_opt.support.arrays import Matrix, Vector
from noma_opt.support.compiled import inline_kernel, kernel, leaf_kernel
from noma_opt.support.linear import add_scaled, dot

_GIVEN, _NEEDS, _EXCESS, _SLOPE, SCRATCH_ROWS = range(5)
_NOISE = 2e-15  # of a limit: what a sum of the powers cannot show, but one of the excesses can


@kernel
def restore_feasibility(scaled: ScaledProblem, power: Vector) -> tuple[float, float]:
    """Undo a solver's round-off in place; return the value, and the power that was moved."""
    return restore_in(scaled, power, np.empty((SCRATCH_ROWS, len(power))))


@kernel
def pull_inside(scaled: ScaledProblem, power: Vector) -> float:
    """Make a starting point feasible in place, and return the objective's value.

    It may be far outside. It moves straight toward the least powers, which switches no user off.
    """
    least = scaled.least
    _lift(scaled, power, np.empty(len(scaled.exposed)))
    keep = 1.0
    for k in scaled.exposed:
        if power[k] > scaled.cap[k]:
            keep = min(keep, cap_room(scaled, k) / max(power[k] - least[k], cap_room(scaled, k)))
    for i in range(len(scaled.limits)):
        keep = min(keep, _share_that_fits(scaled, i, power))
    for k in range(len(power)):
        power[k] = least[k] + keep * (power[k] - least[k])
    return _value(scaled, power, np.empty(len(power)))


@leaf_kernel
def restore_in(scaled: ScaledProblem, power: Vector, scratch: Matrix) -> tuple[float, float]:
    """Do what `restore_feasibility` does, with rows of scratch in place of new arrays."""
    users = len(power)
    given = scratch[_GIVEN]
    slope = scratch[_SLOPE]
    for k in range(users):
        given[k] = power[k]
    _lift(scaled, power, scratch[_NEEDS, : len(scaled.exposed)])
    for k in scaled.exposed:
        if scaled.eta[k] > 0.0 and power[k] > scaled.cap[k] * (1.0 - _NOISE):
            for j in range(users):
                slope[j] = j == k
            _make_room(scaled, cap_room(scaled, k), power, scratch)
    for i in range(1, len(scaled.limits)):
        if dot(scaled.limits[i], power) > 1.0 - _NOISE:
            for j in range(users):
                slope[j] = scaled.limits[i, j]
            _make_room(scaled, scaled.room[i], power, scratch)
    keep = _share_that_fits(scaled, 0, power)  # every excess loads the budget, so all are cut alike
    moved = 0.0
    for k in range(users):
        power[k] = scaled.least[k] + keep * (power[k] - scaled.least[k])
        moved += abs(power[k] - given[k])
    return _value(scaled, power, given), moved


@inline_kernel
def _lift(scaled: ScaledProblem, power: Vector, lift: Vector) -> None:
    """Clip to the caps. Then give the least extra power that lifts all users to their floors."""
    for k in range(len(power)):
        power[k] = max(min(power[k], scaled.cap[k]), scaled.least[k])
    for i, k in enumerate(scaled.exposed):
        need = scaled.eta[k] * interference_plus_noise(scaled.coupling, i, power) / scaled.gain[k]
        lift[i] = max(0.0, need - power[k])
    solve_floors(scaled.factor, lift)
    for i, k in enumerate(scaled.exposed):
        power[k] += lift[i]


@inline_kernel
def _share_that_fits(scaled: ScaledProblem, limit: int, power: Vector) -> float:
    """Return how much of the power above the least this limit has room for, up to all of it."""
    rise = 0.0
    for k in range(len(power)):
        rise += scaled.limits[limit, k] * (power[k] - scaled.least[k])
    return scaled.room[limit] / max(rise, scaled.room[limit])


@inline_kernel
def _value(scaled: ScaledProblem, power: Vector, rates: Vector) -> float:
    total = 0.0
    for k in range(len(power)):
        xi = interference_plus_noise(scaled.coupling, scaled.row[k], power)
        sinr = scaled.gain[k] * power[k] / xi
        # Where it is as accurate, log2 takes a third of log1p's time.
        rates[k] = math.log2(1.0 + sinr) if sinr > 1.0 else math.log1p(sinr) / math.log(2.0)
        total += power[k]
    return value_of(scaled.goal, rates, total)


@leaf_kernel
def _make_room(scaled: ScaledProblem, room: float, power: Vector, scratch: Matrix) -> None:
    """Meet ``slope @ (power - least) ≤ room``, where the slope is in the scratch.

    Each excess loses a share in proportion to how heavily it loads that row.
    """
    excess = scratch[_EXCESS]
    slope = scratch[_SLOPE]
    needs = scratch[_NEEDS, : len(scaled.exposed)]
    _per_excess(scaled, slope, needs)
    for k in range(len(power)):
        excess[k] = power[k]
        if scaled.eta[k] > 0.0:
            xi = interference_plus_noise(scaled.coupling, scaled.row[k], power)
            excess[k] = max(0.0, power[k] - scaled.eta[k] * xi / scaled.gain[k])
    for _ in range(len(power) + 2):  # a round either meets the row or takes some excess to 0
        over = dot(slope, excess) - room
        if not over > 1e-16 * room:
            break
        spread = 0.0
        for k in range(len(power)):
            spread += slope[k] ** 2 * excess[k]
        for k in range(len(power)):
            excess[k] *= max(0.0, 1.0 - slope[k] * over / spread)

    for i, k in enumerate(scaled.exposed):
        needs[i] = excess[k]
        excess[k] = 0.0
    for i, k in enumerate(scaled.exposed):
        needs[i] += scaled.eta[k] / scaled.gain[k] * dot(scaled.coupling[i], excess)
    solve_floors(scaled.factor, needs)
    for k in range(len(power)):
        rise = needs[scaled.row[k]] if scaled.row[k] >= 0 else excess[k]
        # Round-off must not raise a power past another limit. The lesser of two points meets C3.
        power[k] = min(power[k], scaled.least[k] + rise)


@leaf_kernel
def _per_excess(scaled: ScaledProblem, slope: Vector, solved: Vector) -> None:
    """Turn a slope in the powers into that in the excesses: `solve_floors`, transposed."""
    factor = scaled.factor
    for i, k in enumerate(scaled.exposed):
        solved[i] = slope[k]
        for m in range(i):
            solved[i] -= factor[m, i] * solved[m]
        solved[i] /= factor[i, i]
    for i in range(len(solved) - 1, -1, -1):
        for m in range(i + 1, len(solved)):
            solved[i] -= factor[m, i] * solved[m]
    for i, k in enumerate(scaled.exposed):
        add_scaled(slope, solved[i] * scaled.eta[k] / scaled.gain[k], scaled.coupling[i])
    for i, k in enumerate(scaled.exposed):
        slope[k] = solved[i]
