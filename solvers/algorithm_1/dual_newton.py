"""Solve the subproblem's KKT conditions by projected Newton steps on its dual."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import IntVector, Matrices, Matrix, Vector
from noma_opt.support.compiled import inline_kernel, kernel
from noma_opt.support.linear import cholesky, cholesky_solve

from .subproblem import fill_prices, kkt_residual, stationary_power

_TOLERANCE = 1e-10
REMEMBERED = 4  # steps, from whose duals the next are guessed


class NewtonSpace(NamedTuple):
    """Arrays that every step uses again: allocating them would take longer than the step."""

    curvature: Vector  # one a user; it holds τ until a step needs more
    violation: Vector  # this and the next five: one a dual
    origin: Vector
    direction: Vector
    step: Vector
    free: IntVector
    held: IntVector
    normals: Matrix  # one row a dual, and one more
    matrices: Matrices  # the Hessian, then its factor


@kernel
def newton_space(scaled: ScaledProblem) -> NewtonSpace:
    """Return the arrays that `solve_by_newton` works in."""
    users, count = len(scaled.gain), 1 + len(scaled.exposed)
    vectors, flags = np.empty((4, count)), np.empty((2, count), np.int64)
    per_dual = (vectors[0], vectors[1], vectors[2], vectors[3], flags[0], flags[1])
    normals, matrices = np.empty((count + 1, users)), np.empty((2, count, count))
    return NewtonSpace(np.empty(users), *per_dual, normals, matrices)


@inline_kernel
def guess_duals(b: Vector, d: Vector, past: Matrix, done: int) -> None:
    """Move the ``done`` steps' duals down a row of ``past``, and guess the next in its first.

    The duals drift smoothly, so a polynomial through the last few saves most Newton steps.
    """
    for i in range(past.shape[1]):
        last, second, third, fourth = past[0, i], past[1, i], past[2, i], past[3, i]
        past[1, i], past[2, i], past[3, i] = last, second, third
        if min(last, second, third, fourth) > 0.0:
            guess = 4.0 * (last + third) - 6.0 * second - fourth
            if abs(guess - last) < 0.5 * last:
                past[0, i] = guess
    if done == 0:
        # The λ at which equal powers are stationary on average.
        for k in range(len(b)):
            past[0, 0] += b[k] / math.sqrt(len(b)) - d[k] / len(b)
        past[0, 0] = max(past[0, 0], 0.0)


@inline_kernel
def _respond(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    duals: Vector,
    power: Vector,
    tau: Vector,
) -> None:
    """Write τ (eq53), and the powers that minimise the Lagrangian."""
    row, least, cap = scaled.row, scaled.least, scaled.cap
    fill_prices(scaled, d, duals, tau)
    for i, k in enumerate(scaled.exposed):
        tau[k] -= scaled.gain[k] * duals[1 + i]
    for k in range(len(b)):
        power[k] = stationary_power(b[k], tau[k], least[k] * (row[k] < 0), cap[k])


@inline_kernel
def _turn_into_curvature(
    scaled: ScaledProblem, b: Vector, power: Vector, residual: float, tau: Vector
) -> None:
    """Overwrite τ with ``-dp/dτ``.

    A clipped power does not answer to its price. It gets a little of its nominal curvature, which
    keeps the system regular, and fades with the residual.
    """
    row, least, cap, little = scaled.row, scaled.least, scaled.cap, 1e-7 * min(1.0, residual)
    for k in range(len(b)):
        share = 2.0 if least[k] * (row[k] < 0) < power[k] < cap[k] else little
        root = math.sqrt(power[k])  # which is b / τ, unless it is clipped
        tau[k] = share * power[k] * root / max(tau[k] * root, b[k]) if root > 0.0 else 0.0


@inline_kernel
def _fill_hessian(
    scaled: ScaledProblem,
    curvature: Vector,
    free: IntVector,
    normals: Matrix,
    hessian: Matrix,
) -> None:
    """Write the lower triangle of the dual's curvature. ``normals`` is scratch, a row longer."""
    users, weighted = len(curvature), normals[len(free)]
    for a in range(len(free)):
        if free[a] == 0:
            for j in range(users):
                normals[a, j] = 1.0
        else:
            row = free[a] - 1
            k = scaled.exposed[row]
            eta = scaled.eta[k]
            for j in range(users):
                normals[a, j] = eta * scaled.coupling[row, j]
            normals[a, k] = -scaled.gain[k]
        for j in range(users):
            weighted[j] = normals[a, j] * curvature[j]
        for c in range(a + 1):
            total = 0.0
            for j in range(users):
                total += weighted[j] * normals[c, j]
            hessian[a, c] = total


@inline_kernel
def _fill_direction(scaled: ScaledProblem, duals: Vector, space: NewtonSpace) -> None:
    """Write the Newton direction over the duals that are positive or about to be."""
    violation, step, free, held = space.violation, space.step, space.free, space.held
    size = 0
    for i in range(len(duals)):
        space.direction[i] = 0.0
        if duals[i] > 0.0 or violation[i] > 0.0:
            free[size], held[size] = i, 0
            size += 1
    hessian, factor = space.matrices[0], space.matrices[1]
    _fill_hessian(scaled, space.curvature, free[:size], space.normals, hessian)

    ridge, changed = 1e-14, True
    while changed and ridge < 1.0:
        for a in range(size):
            for c in range(a):
                factor[a, c] = 0.0 if held[a] or held[c] else hessian[a, c]
            factor[a, a] = hessian[a, a] * (1.0 + ridge)
            step[a] = 0.0 if held[a] else violation[free[a]]
        if not cholesky(factor, size):
            ridge *= 100.0
            continue
        cholesky_solve(factor, size, step)
        changed = False
        for a in range(size):
            if duals[free[a]] == 0.0 and step[a] < 0.0:
                held[a], changed = 1, True
    for a in range(size):
        space.direction[free[a]] = step[a]


@inline_kernel
def solve_by_newton(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    duals: Vector,
    power: Vector,
    space: NewtonSpace,
) -> float:
    """Start from ``duals``; write the subproblem's duals and powers, and return the residual."""
    count, tau, violation = len(duals), space.curvature, space.violation
    origin, direction = space.origin, space.direction
    _respond(scaled, b, d, duals, power, tau)
    residual = kkt_residual(scaled, power, duals, violation)
    for _ in range(1000 + 4 * count):
        if residual <= _TOLERANCE:
            break
        _turn_into_curvature(scaled, b, power, residual, tau)
        _fill_direction(scaled, duals, space)
        rise, reach = 0.0, math.inf
        for i in range(count):
            origin[i] = duals[i]
            rise += direction[i] * violation[i]
            if direction[i] < 0.0:
                reach = min(reach, -duals[i] / direction[i])
        if not 0.0 < rise < math.inf:
            break
        # The search watches the dual's slope, which keeps its digits when the value has lost them.
        # A step past the peak need not be an ascent, so it must halve the residual to count.
        before = residual
        short, long, length = 0.0, math.inf, min(1.0, reach)
        for _ in range(80):
            for i in range(count):
                hits = direction[i] < 0.0 and length >= -origin[i] / direction[i]
                duals[i] = 0.0 if hits else max(0.0, origin[i] + length * direction[i])
            _respond(scaled, b, d, duals, power, tau)
            residual = kkt_residual(scaled, power, duals, violation)
            slope = 0.0
            for i in range(count):
                slope += direction[i] * violation[i]
            if residual <= _TOLERANCE:
                break
            if slope < 0.0 and (slope < -0.1 * rise or residual > 0.5 * before):
                long = length
            elif slope > 0.5 * rise and length < reach:
                short = length
            else:
                break
            length = min(4.0 * length, reach) if long == math.inf else 0.5 * (short + long)
        else:
            break  # round-off hides the slope
    return residual
