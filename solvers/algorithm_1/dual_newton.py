"""Solve the subproblem's KKT conditions by projected Newton steps on its dual.

The dual function is the Lagrangian (eq48) at the closed form's powers (eq52). It is concave in
the duals, and its gradient is the violation of their constraints at those powers.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import inline_kernel, kernel
from noma_opt.support.linear import step_without_negatives

from .subproblem import fill_prices, kkt_residual, stationary_power

REMEMBERED = 3  # steps before the last, from whose duals the next are guessed
_MOST_LENGTHS = 80  # that one line search tries
# τ is a small difference of large terms, and summing those anew would bury a small step in their
# round-off. So under this residual, a step is added to the last τ.
_NEAR = 1e-3


class NewtonSpace(NamedTuple):
    """Arrays that every step uses again: allocating them would take longer than the step."""

    tau: Vector  # τ of eq53, for each user
    last_tau: Vector  # where a line search starts
    curvature: Vector  # −dp/dτ, for each user
    weighted: Vector  # a row of normals, times the curvature
    violation: Vector  # the dual function's gradient
    origin: Vector  # the duals where a line search starts
    direction: Vector  # for each dual
    move: Vector  # of each dual, from that origin
    free: IntVector  # the duals that may move; the arrays below have an entry for each of them
    may_fall: Vector  # see `step_without_negatives`
    gradient: Vector
    step: Vector
    normals: Matrix  # the gradient of its constraint in the powers
    hessian: Matrix  # its lower triangle, negated
    factor: Matrix  # the Hessian's Cholesky factor


@kernel
def newton_space(scaled: ScaledProblem) -> NewtonSpace:
    """Return the arrays that `solve_by_newton` works in."""
    users = len(scaled.gain)
    duals = len(scaled.limits) + len(scaled.exposed)
    most = min(duals, 4 * users + 4)  # at a solution, no more than `users` need to be positive
    return NewtonSpace(
        tau=np.empty(users),
        last_tau=np.empty(users),
        curvature=np.empty(users),
        weighted=np.empty(users),
        violation=np.empty(duals),
        origin=np.empty(duals),
        direction=np.empty(duals),
        move=np.empty(duals),
        free=np.empty(most, np.int64),
        may_fall=np.empty(most),
        gradient=np.empty(most),
        step=np.empty(most),
        normals=np.empty((most, users)),
        hessian=np.empty((most, most)),
        factor=np.empty((most, most)),
    )


@inline_kernel
def first_lam(b: Vector, d: Vector) -> float:
    """Return the λ at which equal powers are stationary on average."""
    lam = 0.0
    for k in range(len(b)):
        lam += b[k] / math.sqrt(len(b)) - d[k] / len(b)
    return max(lam, 0.0)


@inline_kernel
def extrapolate(duals: Vector, earlier: Matrix) -> None:
    """Put the last duals at the top of ``earlier``, and overwrite them with a guess at the next.

    The duals drift smoothly, so a cubic through the last four saves most Newton steps.
    """
    for i in range(len(duals)):
        last = duals[i]
        second = earlier[0, i]
        third = earlier[1, i]
        fourth = earlier[2, i]
        earlier[0, i] = last
        earlier[1, i] = second
        earlier[2, i] = third
        if min(last, second, third, fourth) > 0.0:
            guess = 4.0 * (last + third) - 6.0 * second - fourth
            if abs(guess - last) < 0.5 * last:
                duals[i] = guess


@inline_kernel
def solve_by_newton(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    tolerance: float,
    duals: Vector,
    p: Vector,
    space: NewtonSpace,
) -> tuple[float, int]:
    """Start from ``duals``, and write the solution's duals and powers.

    Return the KKT residual, and the number of Newton steps.
    """
    origin = space.origin
    direction = space.direction
    _fill_tau(scaled, d, duals, space.tau)
    residual = _respond(scaled, b, duals, p, space)
    steps = 0
    while not residual <= tolerance and steps < 1000 + 4 * len(duals):
        steps += 1
        _fill_curvature(scaled, b, p, residual, space)
        _fill_direction(scaled, duals, space)
        first_slope = _slope(space)
        if not 0.0 < first_slope < math.inf:
            break
        for k in range(len(p)):
            space.last_tau[k] = space.tau[k]
        base, added = (space.last_tau, space.move) if residual < _NEAR else (d, duals)
        reach = math.inf  # the length at which the first dual falls to 0
        for i in range(len(duals)):
            origin[i] = duals[i]
            if direction[i] < 0.0:
                reach = min(reach, -duals[i] / direction[i])

        # The search watches the dual's slope, which keeps its digits when the value has lost them.
        # A step past the peak need not be an ascent, so it must halve the residual to count.
        first_residual = residual
        too_short = 0.0
        too_long = math.inf
        length = min(1.0, reach)
        for _ in range(_MOST_LENGTHS):
            for i in range(len(duals)):
                hits_zero = direction[i] < 0.0 and length >= -origin[i] / direction[i]
                duals[i] = 0.0 if hits_zero else max(0.0, origin[i] + length * direction[i])
                space.move[i] = length * direction[i]
            _fill_tau(scaled, base, added, space.tau)
            residual = _respond(scaled, b, duals, p, space)
            if residual <= tolerance:
                break
            slope = _slope(space)
            if slope < 0.0 and (slope < -0.1 * first_slope or residual > 0.5 * first_residual):
                too_long = length
            elif slope > 0.5 * first_slope and length < reach:
                too_short = length
            else:
                break
            if too_long < math.inf:
                length = 0.5 * (too_short + too_long)
            else:
                length = min(4.0 * length, reach)
        else:
            break  # round-off hides the slope
    return residual, steps


@inline_kernel
def _fill_tau(scaled: ScaledProblem, d: Vector, duals: Vector, tau: Vector) -> None:
    """Write τ (eq53)."""
    mu = duals[len(scaled.limits) :]
    fill_prices(scaled, d, duals, tau)
    for i, k in enumerate(scaled.exposed):
        tau[k] -= scaled.gain[k] * mu[i]


@inline_kernel
def _respond(
    scaled: ScaledProblem, b: Vector, duals: Vector, p: Vector, space: NewtonSpace
) -> float:
    """Write the closed form's powers (eq52) and their violation; return the residual."""
    for k in range(len(p)):
        p[k] = stationary_power(b[k], space.tau[k], _constant_floor(scaled, k), scaled.cap[k])
    return kkt_residual(scaled, p, duals, space.violation)


@inline_kernel
def _constant_floor(scaled: ScaledProblem, k: int) -> float:
    """Return the floor that user k is clipped at. An exposed user has a μ instead."""
    return scaled.least[k] * (scaled.row[k] < 0)


@inline_kernel
def _slope(space: NewtonSpace) -> float:
    """Return the dual function's slope along the direction."""
    slope = 0.0
    for i in range(len(space.direction)):
        slope += space.direction[i] * space.violation[i]
    return slope


@inline_kernel
def _fill_curvature(
    scaled: ScaledProblem, b: Vector, p: Vector, residual: float, space: NewtonSpace
) -> None:
    """Write ``−dp/dτ``, which is ``2 p / τ``.

    A clipped power does not answer to its price. It gets a little of its nominal curvature, which
    keeps the system regular, and fades with the residual.
    """
    little = 1e-7 * min(1.0, residual)
    for k in range(len(p)):
        is_free = _constant_floor(scaled, k) < p[k] < scaled.cap[k]
        root = math.sqrt(p[k])  # which is b / τ, unless it is clipped
        nominal = p[k] * root / max(space.tau[k] * root, b[k]) if root > 0.0 else 0.0
        space.curvature[k] = nominal * (2.0 if is_free else little)


@inline_kernel
def _fill_hessian(scaled: ScaledProblem, size: int, space: NewtonSpace) -> None:
    """Write ``N diag(curvature) Nᵀ``, where N has the normals of the free duals' constraints."""
    users = len(scaled.gain)
    normals = space.normals
    for m in range(size):
        row = space.free[m] - len(scaled.limits)
        if row < 0:  # C2, or another limit
            for j in range(users):
                normals[m, j] = scaled.limits[space.free[m], j]
        else:  # C3
            k = scaled.exposed[row]
            eta = scaled.eta[k]
            for j in range(users):
                normals[m, j] = eta * scaled.coupling[row, j]
            normals[m, k] -= scaled.gain[k]
        for j in range(users):
            space.weighted[j] = normals[m, j] * space.curvature[j]
        for n in range(m + 1):
            total = 0.0
            for j in range(users):
                total += space.weighted[j] * normals[n, j]
            space.hessian[m, n] = total


@inline_kernel
def _fill_direction(scaled: ScaledProblem, duals: Vector, space: NewtonSpace) -> None:
    """Write the Newton direction over the duals that are positive or about to be."""
    # Limits may be many and nearly parallel, so only the most violated one may enter. Of equal
    # limits that is always the first, so a repeated one never makes the Hessian singular.
    limits = len(scaled.limits)
    entering = 0
    for i in range(limits):
        if space.violation[i] > space.violation[entering]:
            entering = i
    size = 0
    for i in range(len(duals)):
        space.direction[i] = 0.0
        enters = space.violation[i] > 0.0 and (i >= limits or i == entering)
        if (duals[i] > 0.0 or enters) and size < len(space.free):
            space.free[size] = i
            space.may_fall[size] = duals[i] > 0.0
            space.gradient[size] = space.violation[i]
            size += 1
    _fill_hessian(scaled, size, space)
    step_without_negatives(
        space.hessian, size, space.gradient, space.may_fall, space.step, space.factor
    )
    for m in range(size):
        space.direction[space.free[m]] = space.step[m]
