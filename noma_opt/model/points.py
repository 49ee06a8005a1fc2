"""Evaluate a point of a scaled problem, and bring it back inside the constraints."""

import math

import numpy as np

from noma_opt.model.goal import value_of
from noma_opt.model.scaling import ScaledProblem, solve_floors
from noma_opt.support.arrays import FloatArray, IntArray, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel


@leaf_kernel
def interference_plus_noise(coupling: Matrix, row: int, power: Vector) -> float:
    """Return ξ, the interference plus noise of the user with this row (eq12)."""
    xi = 1.0
    if row >= 0:
        for j in range(len(power)):
            xi += coupling[row, j] * power[j]
    return xi


@kernel
def restore_feasibility(scaled: ScaledProblem, power: Vector) -> tuple[float, float]:
    """Restore C1 to C3 in place; return the objective's value and the power that was moved.

    Users under their floors get the least extra power that lifts them all. If that overdraws the
    budget, a limit or a cap, the point steps toward the least feasible powers.
    """
    return restore_in(scaled, power, np.empty((2, len(power))))


@leaf_kernel
def restore_in(scaled: ScaledProblem, power: Vector, scratch: Matrix) -> tuple[float, float]:
    """Do what `restore_feasibility` does, with two rows of scratch in place of new arrays."""
    gain = scaled.gain
    eta = scaled.eta
    cap = scaled.cap
    least = scaled.least
    exposed = scaled.exposed
    coupling = scaled.coupling
    users = len(power)
    given = scratch[0]
    lift = scratch[1, : len(exposed)]
    for k in range(users):
        given[k] = power[k]
        power[k] = max(min(power[k], cap[k]), least[k])
    for i, k in enumerate(exposed):
        lift[i] = max(
            0.0, eta[k] * interference_plus_noise(coupling, i, power) / gain[k] - power[k]
        )
    solve_floors(scaled.factor, lift)
    keep = 1.0
    for i, k in enumerate(exposed):
        power[k] += lift[i]
        if power[k] > cap[k] * (1.0 + 1e-11):
            keep = min(keep, (cap[k] - least[k]) / (power[k] - least[k]))
    for i in range(len(scaled.limits)):
        room = 1.0
        excess = 0.0
        for k in range(users):
            room -= scaled.limits[i, k] * least[k]
            excess += scaled.limits[i, k] * (power[k] - least[k])
        if excess > max(room, 0.0):
            keep = min(keep, room / excess)
    moved = total = 0.0
    for k in range(users):
        power[k] = least[k] + max(keep, 0.0) * (power[k] - least[k])
        moved += abs(power[k] - given[k])
        total += power[k]
    rates = given
    for k in range(users):
        sinr = gain[k] * power[k] / interference_plus_noise(coupling, scaled.row[k], power)
        # Where it is as accurate, log2 takes a third of log1p's time.
        rates[k] = math.log2(1.0 + sinr) if sinr > 1.0 else math.log1p(sinr) / math.log(2.0)
    return value_of(scaled.goal, rates, total), moved


def dense_coupling(scaled: ScaledProblem) -> FloatArray:
    """Return the whole users-by-users matrix C, for the general-purpose solvers."""
    coupling = np.zeros((len(scaled.gain),) * 2)
    coupling[scaled.exposed] = scaled.coupling
    return coupling


def floor_rows(scaled: ScaledProblem, users: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return C3 of these users (eq27) as ``rows @ (K p) ≥ limits``.

    Each row's largest coefficient is 1.
    """
    eta = scaled.eta[users]
    rows = -eta[:, None] * dense_coupling(scaled)[users]
    rows[np.arange(len(users)), users] += scaled.gain[users]
    largest = np.abs(rows).max(axis=1)
    return rows / largest[:, None], eta * (len(scaled.gain) / largest)
