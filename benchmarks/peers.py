"""What a careful researcher would write without this package, to measure it against."""

import cvxpy as cp
import numpy as np

from noma_opt import Problem
from noma_opt.arrays import FloatArray, IntArray


def scaled_terms(
    gains: FloatArray, beam: IntArray, noise: FloatArray | float, budget: float
) -> tuple[FloatArray, FloatArray]:
    """Return g and C for unit noise, in units of the mean power a user."""
    users = np.arange(len(beam))
    heard = gains[:, beam] * (budget / len(beam) / np.reshape(noise, (-1, 1)))
    rank = np.argsort(np.argsort(-gains[users, beam], kind="stable"))
    cancelled = (beam[:, None] == beam) & (rank[:, None] <= rank)
    return heard[users, users], np.where(cancelled | (heard < 1e-12), 0.0, heard)


def ecos_loop(problem: Problem, iterations: int = 20) -> FloatArray:
    """Run Algorithm 1 on one scaled DPP model, compiled once, with no checks."""
    gain, coupling = scaled_terms(problem.gains, problem.beam, problem.noise, problem.budget)
    users, eta = problem.users, 2**problem.min_rate - 1
    variable = cp.Variable(users, nonneg=True)
    b, d = cp.Parameter(users, nonneg=True), cp.Parameter(users)
    floors = (np.eye(users) - (eta / gain)[:, None] * coupling) @ variable >= eta / gain
    model = cp.Problem(
        cp.Minimize(d @ variable - 2 * b @ cp.sqrt(variable)), [cp.sum(variable) <= users, floors]
    )
    power = np.ones(users)
    for _ in range(iterations):
        level = coupling @ power + 1
        weight = gain * power / (level * (level + gain * power))
        root = gain * np.sqrt(power) / level
        b.value, d.value = root / root.mean(), (gain * weight + weight @ coupling) / root.mean()
        model.solve(cp.ECOS)
        power = np.maximum(variable.value, 0)
    return power * problem.budget / users
