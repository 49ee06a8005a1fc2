"""The interference at a point of a scaled problem, and the problem's constraints as rows."""

import numpy as np

from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray, IntArray, Matrix, Vector
from noma_opt.support.compiled import leaf_kernel


@leaf_kernel
def interference_plus_noise(coupling: Matrix, row: int, power: Vector) -> float:
    """Return ξ, the interference plus noise of the user with this row (eq12)."""
    xi = 1.0
    if row >= 0:
        for j in range(len(power)):
            xi += coupling[row, j] * power[j]
    return xi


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
