"""Reduce a fixed-order problem: floors become ``x ≥ 0``, and dominated users drop out."""

import math

import numpy as np

from noma_opt.model.goal import GEOMETRIC_MEAN
from noma_opt.model.points import interference_plus_noise
from noma_opt.model.scaling import ScaledProblem, cap_room
from noma_opt.support.arrays import BoolVector, IntMatrix, IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel
from noma_opt.support.linear import add_scaled

from .dominance import choose_variables
from .reduced import Reduced, ReducedGoal

# The least gain and weight of a variable, which keeps divisions finite and only raises a bound.
_LEAST_GAIN, _LEAST_WEIGHT = 1e-200, 1e-30


@leaf_kernel
def _fill_response(scaled: ScaledProblem, response: Matrix, cost: Vector) -> None:
    count, users = response.shape
    for i, k in enumerate(scaled.exposed):
        ratio = scaled.eta[k] / scaled.gain[k]
        for j in range(users):
            response[i, j] = ratio * scaled.coupling[i, j] if scaled.row[j] < 0 else 0.0
        response[i, k] = 1.0
        for m in range(i):
            add_scaled(response[i], -scaled.factor[i, m], response[m])
    for j in range(users):
        cost[j] = scaled.row[j] < 0
    for i in range(count - 1, -1, -1):
        for m in range(i + 1, count):
            add_scaled(response[i], -scaled.factor[i, m], response[m])
        for j in range(users):
            response[i, j] /= scaled.factor[i, i]
            cost[j] += response[i, j]


@leaf_kernel
def per_excess(scaled: ScaledProblem, response: Matrix, per_power: Vector, out: Vector) -> None:
    """Turn a linear function of the powers into the same function of the excesses."""
    for j in range(len(out)):
        out[j] = per_power[j] if scaled.row[j] < 0 else 0.0
    for i, k in enumerate(scaled.exposed):
        add_scaled(out, per_power[k], response[i])


@leaf_kernel
def _weigh(
    scaled: ScaledProblem, user: IntVector, room: float, weight: Vector, floor: Vector
) -> tuple[float, float, float]:
    """Fill the arrays of the `ReducedGoal`, and return its last three fields."""
    goal = scaled.goal
    size = len(user)
    heaviest = base = 0.0
    for k, eta in enumerate(scaled.eta):
        heaviest = max(heaviest, goal.weight[k])
        base += goal.weight[k] * math.log1p(eta)
    fair = goal.pooling == GEOMETRIC_MEAN
    for j, k in enumerate(user):
        weight[j] = max(goal.weight[k] / heaviest, _LEAST_WEIGHT)
        floor[j] = math.log1p(scaled.eta[k]) if fair else 0.0
    if fair:
        return 0.0, 0.0, (size == len(scaled.eta)) / (max(1, size) * math.log(2.0))
    drawn = goal.fixed_power
    for least in scaled.least:
        drawn += goal.power_factor * least
    return base / heaviest, goal.power_factor * room / drawn, heaviest / (drawn * math.log(2.0))


@leaf_kernel
def _add_caps(
    scaled: ScaledProblem, response: Matrix, user: IntVector, per_x: Vector, rows: Matrix
) -> int:
    """Write a row for each cap that ``Σ x ≤ 1`` does not imply. Return how many there are."""
    used = 0
    for k in range(len(scaled.gain)):
        if used < len(rows) and scaled.cap[k] < 1.0:
            headroom = cap_room(scaled, k)
            steepest = 0.0
            row = scaled.row[k]
            for j in range(len(user)):
                rise = response[row, user[j]] if row >= 0 else 1.0 * (user[j] == k)
                rows[used, j] = rise * per_x[j] / headroom
                steepest = max(steepest, rows[used, j])
            used += steepest > 1.0
    return used


@leaf_kernel
def _add_limits(
    scaled: ScaledProblem,
    response: Matrix,
    user: IntVector,
    per_x: Vector,
    rows: Matrix,
    work: Vector,
) -> None:
    """Write a row for each power limit."""
    for i in range(1, len(scaled.limits)):
        per_excess(scaled, response, scaled.limits[i], work)
        for j in range(len(user)):
            rows[i - 1, j] = work[user[j]] * per_x[j] / scaled.room[i]


@leaf_kernel
def _imply_the_budget(limits: Matrix, mix: Vector) -> bool:
    """Return whether a mixture of the limits shows that ``Σ x ≤ 1`` cannot bind."""
    for j in range(len(mix)):
        mix[j] = 0.0
    total = 0.0
    for i in range(len(limits)):
        steepest = 1.0
        for j in range(len(mix)):
            steepest = max(steepest, limits[i, j])
        if steepest > 1.0:
            add_scaled(mix, 1.0 / steepest, limits[i])
            total += 1.0 / steepest
    implied = total > 0.0
    for j in range(len(mix)):
        implied &= mix[j] >= total
    return implied


@leaf_kernel
def _keep_binding(rows: Matrix, top: Vector) -> tuple[int, bool]:
    """Set ``top`` from the rows, and move those that it does not imply to the front.

    Returns their number, and whether the first row is among them.
    """
    for j in range(len(top)):
        steepest = 1.0
        for i in range(len(rows)):
            steepest = max(steepest, rows[i, j])
        top[j] = 1.0 / steepest
    kept = 0
    first = False
    for i in range(len(rows)):
        if interference_plus_noise(rows, i, top) > 2.0 + 1e-13:
            for j in range(len(top)):
                rows[kept, j] = rows[i, j]
            kept = kept + 1
            first = first or i == 0
    return kept, first


# The rows of the two blocks that hold a reduced problem's vectors.
_GAIN, _SELF_INTERFERENCE, _TOP, _STEEPEST, _WEIGHT, _FLOOR, _COST = range(7)
_ROW, _GROUPS, _BEAM, _USER, _SHARES_BEAM = range(5)


@kernel
def reduce_problem(scaled: ScaledProblem, rising: BoolVector, idle: bool) -> Reduced:
    """Apply dominance to a feasible problem. `choose_variables` explains the other arguments."""
    users = len(scaled.gain)
    heard = len(scaled.exposed)
    values = np.zeros((7, users))
    indices = np.zeros((5, users + 1), np.int64)
    response = np.empty((heard, users))
    space = np.empty((heard + len(scaled.limits) + users) * users)
    count, exposed, kept, budgeted, room, base, power_growth, scale = _reduce(
        scaled, rising, idle, values, indices, response, space
    )
    size = indices[_GROUPS, count]
    fair = scaled.goal.pooling == GEOMETRIC_MEAN
    weight = values[_WEIGHT, :size]
    floor = values[_FLOOR, :size]
    return Reduced(
        gain=values[_GAIN, :size],
        self_interference=values[_SELF_INTERFERENCE, :size],
        top=values[_TOP, :size],
        rows=space[: (exposed + kept) * size].reshape((exposed + kept, size)),
        exposed=exposed,
        budgeted=budgeted,
        limited=len(scaled.limits) > 1,
        row=indices[_ROW, :size],
        steepest=values[_STEEPEST, :size],
        groups=indices[_GROUPS, : count + 1],
        beam=indices[_BEAM, :size],
        shares_beam=indices[_SHARES_BEAM, :size],
        goal=ReducedGoal(fair, weight, floor, base, power_growth, scale),
        user=indices[_USER, :size],
        room=room,
        cost=values[_COST],
        response=response,
    )


@long_kernel
def _reduce(
    scaled: ScaledProblem,
    rising: BoolVector,
    idle: bool,
    values: Matrix,
    indices: IntMatrix,
    response: Matrix,
    space: Vector,
) -> tuple[int, int, int, bool, float, float, float, float]:
    """Fill the arrays, with the rows at the start of ``space``, and return the numbers."""
    users = len(scaled.gain)
    least = scaled.least
    gain = values[_GAIN]
    self_interference = values[_SELF_INTERFERENCE]
    cost = values[_COST]
    row = indices[_ROW]
    groups = indices[_GROUPS]
    beam = indices[_BEAM]
    steepest = values[_STEEPEST]
    shares_beam = indices[_SHARES_BEAM]
    room = scaled.room[0]
    capped = 0
    for k in range(users):
        capped += scaled.cap[k] < 1.0
    _fill_response(scaled, response, cost)
    count = choose_variables(scaled, room, rising, idle, indices[_USER], groups)
    size = groups[count]
    height = len(scaled.exposed) + len(scaled.limits) + capped
    exposed = 0
    user = indices[_USER, :size]
    work = np.empty(users)
    per_x = np.empty(size)
    for i in range(height * size):
        space[i] = 0.0
    rows = space[: height * size].reshape((height, size))
    for j in range(size):
        per_x[j] = room / cost[user[j]]
        beam[j] = scaled.beam[user[j]]
    for group in range(count):
        first = groups[group]
        if group and beam[first - 1] == beam[first]:
            shares_beam[first - 1] = shares_beam[first] = 1
        for i in range(groups[group], groups[group + 1]):
            k = user[i]
            row[i] = -1
            xi = interference_plus_noise(scaled.coupling, scaled.row[k], least)
            gain[i] = scaled.gain[k] * per_x[i] / ((1.0 + scaled.eta[k]) * xi)
            gain[i] = max(gain[i], _LEAST_GAIN)
            if scaled.row[k] < 0:
                continue
            per_excess(scaled, response, scaled.coupling[scaled.row[k]], work)
            for j in range(size):
                heard = work[user[j]] * per_x[j] / xi
                if j == i and (scaled.residual > 0.0 or scaled.coupling[scaled.row[k], k] > 0.0):
                    self_interference[i] = heard
                # When i leads its group the others are zero, and otherwise its rate is fixed.
                elif heard > 0.0 and (j == i or not groups[group] <= j < groups[group + 1]):
                    rows[exposed, j] = heard
                    row[i] = exposed
                    steepest[i] = max(steepest[i], heard)
            exposed += row[i] >= 0
    _add_limits(scaled, response, user, per_x, rows[exposed + 1 :], work)
    end = exposed + len(scaled.limits)
    if not _imply_the_budget(rows[exposed + 1 : end], work[:size]):
        for j in range(size):
            rows[exposed, j] = 1.0
    end += _add_caps(scaled, response, user, per_x, rows[end:])
    kept, budgeted = _keep_binding(rows[exposed:end], values[_TOP, :size])
    base, power_growth, scale = _weigh(scaled, user, room, values[_WEIGHT], values[_FLOOR])
    return count, exposed, kept, budgeted, room, base, power_growth, scale
