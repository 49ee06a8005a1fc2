"""A problem with a fixed SIC order, in the units that solvers work in, and its least powers.

Each user's row is divided by its noise and the powers by the budget, so noise and budget are 1.
Zero-forcing shields most users from all interference. Only the others, the *exposed* users, get a
row of the coupling matrix C, which makes the solvers' work linear in the number of users.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.goal import Goal
from noma_opt.model.sinr import positions
from noma_opt.model.system import System
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, kernel

# Interference under this share of the noise, at full power, is round-off left by zero-forcing.
# Dropping it can only raise rates (by under 2e-12 bit/s/Hz), so upper bounds stay valid.
_NEGLIGIBLE = 1e-12
SLACK = 1e-12  # by which round-off may take the least powers past the budget or a cap


class Network(NamedTuple):
    """With ``ξ[exposed] = 1 + coupling @ p`` and ``ξ = 1`` elsewhere, C3 is ``gain p ≥ eta ξ``."""

    gain: FloatArray
    eta: FloatArray
    cap: FloatArray  # at most 2, which never binds
    beam: IntArray
    order: IntArray  # beam by beam, in SIC order
    exposed: IntArray  # in the same order
    row: IntArray  # each user's row of coupling, or -1
    coupling: FloatArray
    factor: FloatArray  # LU factors of I - (eta / gain) C over the exposed users
    least: FloatArray  # the least powers that meet C3; inf where none do
    unit: float  # the caller's power that 1 stands for
    feasible: bool
    residual: float
    goal: Goal  # with its power factor in this unit


@inner_kernel
def solve_floors(factor: FloatArray, values: FloatArray) -> None:
    """Overwrite the exposed users' extra needs with the powers that cover them and each other."""
    size = len(values)
    for i in range(size):
        for j in range(i):
            values[i] -= factor[i, j] * values[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            values[i] -= factor[i, j] * values[j]
        values[i] /= factor[i, i]


@inner_kernel
def factorise(matrix: FloatArray) -> bool:
    """Overwrite ``I - A``, for A ≥ 0, with its LU factors; return whether its inverse is ≥ 0."""
    # No off-diagonal entry is positive, so the inverse is non-negative exactly when every pivot
    # is positive, and elimination is stable without pivoting.
    size = len(matrix)
    for i in range(size):
        if not matrix[i, i] > 0.0:
            return False
        for k in range(i + 1, size):
            ratio = matrix[k, i] / matrix[i, i]
            matrix[k, i] = ratio
            if ratio != 0.0:
                for j in range(i + 1, size):
                    matrix[k, j] -= ratio * matrix[i, j]
    return True


@kernel
def build_network(system: System) -> Network:
    """Scale a system, and solve C3 with equality for its least powers (eq27).

    Networks are never cached: each allocator in a race must pay for its own set-up.
    """
    gains, beam, order, noise = system.gains, system.beam, system.order, system.noise
    position = positions(beam, order)
    users, beams = gains.shape
    unit = 0.0
    for k in range(users):
        unit += 2.0 * system.cap[k]
    # A budget far above the caps would be a poor unit, and any budget above them acts the same.
    unit = min(system.budget, unit)

    gain, eta, cap, least = np.empty(users), np.empty(users), np.empty(users), np.empty(users)
    row, exposed = np.empty(users, np.int64), np.empty(users, np.int64)
    count = 0
    reachable = True
    for slot, k in enumerate(order):
        scale = unit / noise[k]
        gain[k] = gains[k, beam[k]] * scale
        eta[k] = math.expm1(system.min_rate[k] * math.log(2.0))
        cap[k] = min(system.cap[k] / unit, 2.0)
        least[k] = eta[k] / gain[k] if eta[k] > 0.0 else 0.0
        reachable &= least[k] < math.inf
        loud = 0
        threshold = _NEGLIGIBLE / scale
        for n in range(beams):
            loud += gains[k, n] > threshold
        loud -= gains[k, beam[k]] > threshold
        row[k] = -1
        if system.residual > 0.0 and slot + 1 < users:
            loud += position[order[slot + 1]] > 0
        if gain[k] > 0.0 and (position[k] > 0 or loud > 0):
            row[k], exposed[count] = count, k
            count += 1

    coupling, factor, need = np.empty((count, users)), np.empty((count, count)), np.empty(count)
    for i in range(count):
        k = exposed[i]
        scale = unit / noise[k]
        level = 1.0
        for j in range(users):
            coupling[i, j] = gains[k, beam[j]] * scale
            if beam[j] == beam[k] and position[j] >= position[k]:
                coupling[i, j] *= system.residual if j != k else 0.0
            if row[j] < 0:
                level += coupling[i, j] * least[j]
        need[i] = least[k] * level
        for m in range(count):
            factor[i, m] = -least[k] * coupling[i, exposed[m]]
        factor[i, i] = 1.0

    reachable = reachable and factorise(factor)
    if reachable:
        solve_floors(factor, need)
    feasible, total = reachable, 0.0
    for k in range(users):
        if not reachable:
            least[k] = math.inf
        elif row[k] >= 0:
            least[k] = need[row[k]]
        total += least[k]
        feasible &= least[k] <= cap[k] * (1.0 + SLACK)
    feasible &= total <= 1.0 + SLACK
    goal = system.goal
    goal = Goal(goal.pooling, goal.weight, goal.fixed_power, goal.power_factor * unit)
    layout = (beam, order, exposed[:count], row, coupling)
    return Network(gain, eta, cap, *layout, factor, least, unit, feasible, system.residual, goal)
