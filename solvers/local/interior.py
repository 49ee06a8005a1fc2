"""A primal-dual interior-point Newton method for a local optimum of the reduced problem.

It takes over where pricing cannot finish: caps that tie users together, and slow valleys.
"""

import math

import numpy as np

from noma_opt.model.points import level_of
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, kernel, leaf_kernel
from noma_opt.support.linear import add_outer, cholesky, cholesky_solve

from .pricing import objective
from .reduction import Reduced

_STEPS = 300


@leaf_kernel
def _barrier(reduced: Reduced, leaders: IntArray, x: FloatArray, slack: FloatArray) -> float:
    """Write the slacks of ``x ≥ 0`` and then of the rows; return the sum of their logs."""
    total = 0.0
    for i in range(len(slack)):
        if i < len(leaders):
            slack[i] = x[leaders[i]]
        else:
            slack[i] = 2.0 - level_of(reduced.rows, reduced.exposed + i - len(leaders), x)
        total += math.log(slack[i]) if slack[i] > 0.0 else -math.inf
    return total


@inner_kernel
def _newton_direction(
    reduced: Reduced,
    leaders: IntArray,
    x: FloatArray,
    slack: FloatArray,
    dual: FloatArray,
    mu: float,
) -> tuple[FloatArray, float]:
    """Return the step and its slope. The convex part of the curvature is cut until it ascends."""
    size = len(leaders)
    gradient, line, step = np.zeros(size), np.empty(size), np.zeros(size)
    concave, convex = np.zeros((size, size)), np.zeros((size, size))
    for a, j in enumerate(leaders):
        gradient[a] += mu / slack[a]
        concave[a, a] += dual[a] / slack[a]
        row, gain = reduced.row[j], reduced.gain[j]
        heard = level_of(reduced.rows, row, x)
        total = heard + gain * x[j]
        gradient[a] += gain / total
        if row < 0:
            concave[a, a] += (gain / total) ** 2
            continue
        for c in range(size):
            line[c] = reduced.rows[row, leaders[c]]
            gradient[c] -= line[c] * gain * x[j] / (heard * total)
        add_outer(convex, 1.0 / heard**2, line)
        line[a] += gain
        add_outer(concave, 1.0 / total**2, line)
    for i in range(size, len(slack)):
        for c in range(size):
            line[c] = reduced.rows[reduced.exposed + i - size, leaders[c]]
            gradient[c] -= line[c] * mu / slack[i]
        add_outer(concave, dual[i] / slack[i], line)

    factor, slope = np.empty((size, size)), 0.0
    for kept in (1.0, 0.9999, 0.99, 0.9, 0.5, 0.0):
        for a in range(size):
            for c in range(a + 1):
                factor[a, c] = concave[a, c] - kept * convex[a, c]
            factor[a, a] += 1e-14 * concave[a, a]
        if cholesky(factor, size):
            for a in range(size):
                step[a] = gradient[a]
            cholesky_solve(factor, size, step)
            for a in range(size):
                slope += gradient[a] * step[a]
            break
    return step, slope


@kernel
def polish(
    reduced: Reduced, leaders: IntArray, start: FloatArray, tolerance: float, trail: FloatArray
) -> tuple[FloatArray, float, int, bool]:
    """Climb from a feasible point; return one no worse, the steps, and whether it converged."""
    size = len(leaders)
    count = size + len(reduced.rows) - reduced.exposed
    x, trial = np.zeros(len(start)), np.zeros(len(start))
    for j in leaders:
        x[j] = 0.99 * start[j] + 0.005 * reduced.top[j] / size
    slack, moved, dual = np.empty(count), np.empty(count), np.empty(count)
    value, logs = objective(reduced, x), _barrier(reduced, leaders, x, slack)
    mu = 1e-3 * value / count
    for i in range(count):
        dual[i] = mu / slack[i]
    steps, converged = 0, False
    while steps < min(_STEPS, len(trail)) and not converged:
        step, slope = _newton_direction(reduced, leaders, x, slack, dual, mu)
        length = 1.0
        for _ in range(50):
            for a, j in enumerate(leaders):
                trial[j] = x[j] + length * step[a]
            new_logs = _barrier(reduced, leaders, trial, moved)
            inside = True
            for i in range(count):
                inside &= moved[i] > 0.005 * slack[i]
            new_value = objective(reduced, trial) if inside else -math.inf
            if new_value - value + mu * (new_logs - logs) >= 1e-4 * length * slope - 1e-14 * value:
                for j in leaders:
                    x[j] = trial[j]
                for i in range(count):
                    guess = (mu - dual[i] * (moved[i] - slack[i])) / slack[i]
                    dual[i] = min(max(guess, 0.1 * mu / moved[i]), 100.0 * mu / moved[i])
                    slack[i] = moved[i]
                value, logs = new_value, new_logs
                break
            length *= 0.5
        trail[steps] = value
        steps += 1
        if slope < mu:
            converged = mu * count < max(tolerance, 1e-13 * value) * min(value, 1.0)
            mu *= 0.1
    before = objective(reduced, start)
    return (x if value > before else start), max(value, before), steps, converged
