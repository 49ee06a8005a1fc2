"""A problem with a fixed SIC order, in the units that solvers work in, and its least powers.

Each user's row is divided by its noise and the powers by the budget, so noise and budget are 1.
Zero-forcing shields most users from all interference. Only the others, the *exposed* users, get a
row of the coupling matrix C, which makes the solvers' work linear in the number of users.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.goal import Goal
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.sinr import fill_positions
from noma_opt.support.arrays import IntMatrix, IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel
from noma_opt.support.limits import NEGLIGIBLE
from noma_opt.support.linear import dot

SLACK = 1e-12  # by which round-off may take the least powers past a limit or a cap
LEAST_ROOM = 1e-15  # of a limit or a cap that the least powers fill


class ScaledProblem(NamedTuple):
    """With ``ξ[exposed] = 1 + coupling @ p`` and ``ξ = 1`` elsewhere, C3 is ``gain p ≥ eta ξ``."""

    gain: Vector
    eta: Vector
    cap: Vector  # at most 2, which never binds
    limits: Matrix  # limits @ p ≤ 1. The first row is the budget, and is all ones
    beam: IntVector
    order: IntVector  # beam by beam, in SIC order
    exposed: IntVector  # in the same order
    row: IntVector  # each user's row of coupling, or -1
    coupling: Matrix
    factor: Matrix  # LU factors of I - (eta / gain) C over the exposed users, in its first columns
    least: Vector  # the least powers that meet C3; inf where none do
    room: Vector  # what they leave of each limit
    unit: float  # the caller's power that 1 stands for
    load: float  # the largest share that they take of a limit or a cap
    feasible: bool
    residual: float
    goal: Goal  # with its power factor in this unit


@leaf_kernel
def cap_room(scaled: ScaledProblem, k: int) -> float:
    """Return what the least powers leave of user k's cap."""
    return max(scaled.cap[k] - scaled.least[k], LEAST_ROOM * scaled.cap[k])


@kernel
def solve_floors(factor: Matrix, values: Vector) -> None:
    """Overwrite the exposed users' extra needs with the powers that cover them and each other."""
    size = len(values)
    for i in range(size):
        for j in range(i):
            values[i] -= factor[i, j] * values[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            values[i] -= factor[i, j] * values[j]
        values[i] /= factor[i, i]


@kernel
def factorise(matrix: Matrix) -> bool:
    """Overwrite ``I - A``, for A ≥ 0, with its LU factors; return whether its inverse is ≥ 0."""
    # No off-diagonal entry is positive, so the inverse is non-negative exactly when every pivot
    # is positive, and elimination is stable without pivoting.
    size = len(matrix)
    for i in range(size):
        if not matrix[i, i] > 0.0:
            return False
        for k in range(i + 1, size):
            multiple = matrix[k, i] / matrix[i, i]
            matrix[k, i] = multiple
            if multiple != 0.0:
                for j in range(i + 1, size):
                    matrix[k, j] -= multiple * matrix[i, j]
    return True


@kernel
def scale_problem(arrays: ProblemArrays) -> ScaledProblem:
    """Scale a problem, and solve C3 with equality for its least powers (eq27).

    The result is never cached: each allocator in a race must pay for its own set-up.
    """
    values, indices, coupling, factor, room = _empty_arrays(len(arrays.beam), len(arrays.limits))
    goal = arrays.goal
    count, unit, load = _scale(arrays, values, indices, coupling, factor, room)
    return ScaledProblem(
        gain=values[0],
        eta=values[1],
        cap=values[2],
        limits=values[4:],
        beam=arrays.beam,
        order=arrays.order,
        exposed=indices[0, :count],
        row=indices[1],
        coupling=coupling[:count],
        factor=factor[:count],
        least=values[3],
        room=room,
        unit=unit,
        load=load,
        feasible=load <= 1.0 + SLACK,
        residual=arrays.residual,
        goal=Goal(goal.pooling, goal.weight, goal.fixed_power, goal.power_factor * unit),
    )


def fits_in_order(arrays: ProblemArrays) -> bool:
    """Return `ScaledProblem.feasible` alone, in half the time."""
    return _scale(arrays, *_empty_arrays(len(arrays.beam), len(arrays.limits)))[2] <= 1.0 + SLACK


@kernel
def _empty_arrays(users: int, limits: int) -> tuple[Matrix, IntMatrix, Matrix, Matrix, Vector]:
    square = (users, users)  # of which few rows are touched
    values = np.empty((5 + limits, users))
    indices = np.empty((2, users), np.int64)
    return values, indices, np.empty(square), np.empty(square), np.empty(1 + limits)


@long_kernel
def _scale(
    arrays: ProblemArrays,
    values: Matrix,
    indices: IntMatrix,
    coupling: Matrix,
    factor: Matrix,
    room: Vector,
) -> tuple[int, float, float]:
    """Fill the arrays; return the number of exposed users, the unit, and the load."""
    gains = arrays.gains
    beam = arrays.beam
    order = arrays.order
    noise = arrays.noise
    gain = values[0]
    eta = values[1]
    cap = values[2]
    least = values[3]
    users, beams = gains.shape
    exposed = indices[0]
    row = indices[1]
    position = np.empty(users, np.int64)
    fill_positions(beam, order, position)
    unit = 0.0
    for k in range(users):
        unit += 2.0 * arrays.cap[k]
    # A budget far above the caps would be a poor unit, and any budget above them acts the same.
    unit = min(arrays.budget, unit)

    count = 0
    reachable = True
    for slot, k in enumerate(order):
        scale = unit / noise[k]
        gain[k] = gains[k, beam[k]] * scale
        eta[k] = math.expm1(arrays.min_rate[k] * math.log(2.0))
        cap[k] = min(arrays.cap[k] / unit, 2.0)
        least[k] = eta[k] / gain[k] if eta[k] > 0.0 else 0.0
        reachable &= least[k] < math.inf
        loud = 0
        threshold = NEGLIGIBLE / scale
        for n in range(beams):
            loud += gains[k, n] > threshold
        loud -= gains[k, beam[k]] > threshold
        loud += arrays.self_interference[k] > threshold
        row[k] = -1
        if arrays.residual > 0.0 and slot + 1 < users:
            loud += position[order[slot + 1]] > 0
        if gain[k] > 0.0 and (position[k] > 0 or loud > 0):
            row[k] = count
            exposed[count] = k
            count += 1

    need = np.empty(count)
    for i in range(count):
        k = exposed[i]
        scale = unit / noise[k]
        xi = 1.0
        for j in range(users):
            coupling[i, j] = gains[k, beam[j]] * scale
            if beam[j] == beam[k] and position[j] >= position[k]:
                coupling[i, j] *= arrays.residual if j != k else 0.0
            if beam[j] == beam[k]:
                coupling[i, j] += arrays.self_interference[k] * scale
            if row[j] < 0:
                xi += coupling[i, j] * least[j]
        need[i] = least[k] * xi
        for m in range(count):
            factor[i, m] = -least[k] * coupling[i, exposed[m]]
        factor[i, i] += 1.0

    reachable = reachable and factorise(factor[:count])
    if reachable:
        solve_floors(factor, need)
    load = 0.0
    for k in range(users):
        if reachable and row[k] >= 0:
            least[k] = need[row[k]]
        if not (reachable and least[k] < math.inf):
            least[k] = math.inf
        load = max(load, least[k] / cap[k])
    limits = values[4:]
    for i in range(len(limits)):
        for k in range(users):
            limits[i, k] = arrays.limits[i - 1, beam[k]] * unit if i else 1.0
        used = dot(limits[i], least) if load < math.inf else load  # 0 times inf would be NaN
        room[i] = max(1.0 - used, LEAST_ROOM)
        load = max(load, used)
    return count, unit, load
