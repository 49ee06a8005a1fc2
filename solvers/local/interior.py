"""A primal-dual interior-point Newton method for a local optimum of the reduced problem.

It takes over where pricing cannot finish: caps that tie users together, and slow valleys.
"""

import math

import numpy as np

from noma_opt.model.points import interference_plus_noise
from noma_opt.support.arrays import FloatArray, IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel
from noma_opt.support.linear import add_outer, add_scaled, cholesky, cholesky_solve

from .reduced import Reduced, objective, power_price, rate_worth

_STEPS = 300
_BARRIER_SHRINK = 0.1
_KEPT_SLACK = 0.005  # no step may leave less than this share of a slack
_KEPT_CURVATURE = (1.0, 0.9999, 0.99, 0.9, 0.5, 0.0)  # of the convex part, until the step ascends


@leaf_kernel
def _barrier(reduced: Reduced, leaders: IntVector, x: Vector, slack: Vector) -> float:
    """Write the slacks of ``x ≥ 0``, of ``x ≤ top`` and of the rows; return their logs' sum."""
    size = len(leaders)
    total = 0.0
    for a, j in enumerate(leaders):
        slack[a] = x[j]
        slack[size + a] = reduced.top[j] - x[j]
    for i in range(len(slack)):
        if i >= 2 * size:
            slack[i] = 2.0 - interference_plus_noise(
                reduced.rows, reduced.exposed + i - 2 * size, x
            )
        total += math.log(slack[i]) if slack[i] > 0.0 else -math.inf
    return total


@kernel
def _newton_direction(
    reduced: Reduced,
    leaders: IntVector,
    x: Vector,
    slack: Vector,
    dual: Vector,
    mu: float,
) -> tuple[FloatArray, float]:
    """Return the step and its slope."""
    size = len(leaders)
    value = objective(reduced, x)
    drawn = 1.0
    gradient = np.zeros(size)
    line = np.empty(size)
    step = np.zeros(size)
    concave = np.zeros((size, size))
    convex = np.zeros((size, size))
    for j in leaders:
        drawn += reduced.goal.power_growth * x[j]
    for a, j in enumerate(leaders):
        gradient[a] += mu / slack[a] - mu / slack[size + a]
        gradient[a] -= power_price(reduced.goal, value) / drawn
        concave[a, a] += dual[a] / slack[a] + dual[size + a] / slack[size + a]
        row = reduced.row[j]
        gain = reduced.gain[j]
        self_interference = reduced.self_interference[j]
        xi = interference_plus_noise(reduced.rows, row, x)
        heard = xi + self_interference * x[j]
        total = heard + gain * x[j]
        worth, bend = rate_worth(reduced, j, gain * x[j] / heard, value)
        worth = worth / drawn
        rise = gain * xi / (heard * total)
        if row < 0:
            gradient[a] += worth * rise
            concave[a, a] += worth * rise * (rise * (1.0 + bend) + 2.0 * self_interference / heard)
            continue
        # The rate is log(total) - log(heard), and both are linear in x.
        for c in range(size):
            line[c] = reduced.rows[row, leaders[c]]
        line[a] += self_interference
        add_outer(convex, worth / heard**2, line)
        line[a] += gain
        add_outer(concave, worth / total**2, line)
        for c in range(size):
            line[c] = -reduced.rows[row, leaders[c]] * gain * x[j] / (heard * total)
        line[a] += rise
        add_scaled(gradient, worth, line)
        add_outer(concave, worth * bend, line)
    for i in range(2 * size, len(slack)):
        for c in range(size):
            line[c] = reduced.rows[reduced.exposed + i - 2 * size, leaders[c]]
            gradient[c] -= line[c] * mu / slack[i]
        add_outer(concave, dual[i] / slack[i], line)

    factor = np.empty((size, size))
    slope = 0.0
    for kept in _KEPT_CURVATURE:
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


@long_kernel
def polish(
    reduced: Reduced, leaders: IntVector, start: Vector, tolerance: float, trail: Vector
) -> tuple[int, bool]:
    """Move a feasible point to one no worse; return the steps, and whether it converged."""
    size = len(leaders)
    count = 2 * size + len(reduced.rows) - reduced.exposed
    x = np.zeros(len(start))
    trial = np.zeros(len(start))
    spent = 1e-300
    for j in leaders:
        spent += start[j]
    for j in leaders:
        x[j] = 0.99 * start[j] + 0.005 * min(reduced.top[j], spent) / size
    slack = np.empty(count)
    moved = np.empty(count)
    dual = np.empty(count)
    value = objective(reduced, x)
    logs = _barrier(reduced, leaders, x, slack)
    mu = 1e-3 * abs(value) / count
    for i in range(count):
        dual[i] = mu / slack[i]
    steps = 0
    converged = False
    while steps < min(_STEPS, len(trail)) and not converged:
        step, slope = _newton_direction(reduced, leaders, x, slack, dual, mu)
        length = 1.0
        for _ in range(50):
            for a, j in enumerate(leaders):
                trial[j] = x[j] + length * step[a]
            new_logs = _barrier(reduced, leaders, trial, moved)
            inside = True
            for i in range(count):
                inside &= moved[i] > _KEPT_SLACK * slack[i]
            new_value = objective(reduced, trial) if inside else -math.inf
            if new_value - value + mu * (new_logs - logs) >= 1e-4 * length * slope - 1e-14 * value:
                for j in leaders:
                    x[j] = trial[j]
                for i in range(count):
                    guess = (mu - dual[i] * (moved[i] - slack[i])) / slack[i]
                    dual[i] = min(max(guess, 0.1 * mu / moved[i]), 100.0 * mu / moved[i])
                    slack[i] = moved[i]
                value = new_value
                logs = new_logs
                break
            length *= 0.5
        trail[steps] = value
        steps += 1
        if slope < mu:
            converged = mu * count < max(tolerance, 1e-13 * value) * min(value, 1.0)
            mu *= _BARRIER_SHRINK
    if value > objective(reduced, start):
        for j in range(len(x)):
            start[j] = x[j]
    return steps, converged
