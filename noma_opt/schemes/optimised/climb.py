"""Maximise a `Lagrangian` by L-BFGS.

SciPy's takes no preconditioner, without which nulls that are 20 dB deep make it crawl.
"""

from typing import NamedTuple

import numpy as np

from noma_opt.schemes.optimised.decoding import Decoding, as_real
from noma_opt.schemes.optimised.lagrangian import SOFTNESS, Lagrangian, evaluate
from noma_opt.support.arrays import ComplexArray, FloatArray, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel
from noma_opt.support.linear import dot

_MEMORY = 8
_MOST_CUTS = 12  # of a step that does not rise enough


class Preconditioner(NamedTuple):
    """About the inverse of the curvature.

    Stream j's curvature is near ``price I + Σ |slope[k, j]| h_k h_kᴴ``. One matrix with each user's
    largest slope serves all the streams. It is corrected by rank one for each user, and for the
    stream's own direction.
    """

    inverse: Matrix
    mapped: Matrix  # the inverse times H
    relief: Matrix  # the correction for each user and stream
    vectors: Matrix
    radial: Vector  # the correction for each stream's own direction
    by_split: Vector


def climb(
    goal: Lagrangian, slot: Decoding, channels: ComplexArray, point: FloatArray, steps: int
) -> None:
    """Move ``point`` uphill. The records then describe where it has ended."""
    gradient = np.empty_like(point)
    value = evaluate(goal, slot, point, gradient)
    _ascend(goal, slot, _preconditioner(goal, slot, channels, point), point, value, gradient, steps)


def _preconditioner(
    goal: Lagrangian, slot: Decoding, channels: ComplexArray, point: FloatArray
) -> Preconditioner:
    beams, users = channels.shape
    price = goal.paid[0]
    slope = np.abs(slot.slope)
    largest = slope.max(axis=1, keepdims=True)
    curvature = channels @ (largest * channels.conj().T)
    loading = price + 1e-100 + 1e-13 * np.trace(curvature).real
    inverse = np.linalg.inv(curvature + loading * np.eye(beams))
    mapped = inverse @ channels
    overlap = (channels.conj() * mapped).real.sum(axis=0)[:, None]
    relief = (largest - slope) / np.maximum(1.0 - (largest - slope) * overlap, 1e-9)
    vectors = point[: 2 * beams * (users + 1)].reshape(2 * beams, -1).copy()
    received = ((slot.rows @ vectors) ** 2).reshape(2, users, -1).sum(axis=0)
    own = price * (vectors**2).sum(axis=0) + (slope * received).sum(axis=0)
    common = goal.split * slot.smooth[-1]
    stiffness = goal.unit / SOFTNESS if goal.is_max_min else goal.penalty
    by_split = common * goal.slope[:-1].mean() + stiffness * (common / goal.smooth) ** 2
    return Preconditioner(
        inverse=as_real(inverse),
        mapped=as_real(mapped),
        relief=np.vstack([relief, relief]),
        vectors=vectors,
        radial=1.0 / np.maximum(own, 1e-200),
        by_split=1.0 / (by_split[goal.sharers] + 1e-9 * goal.unit),
    )


@kernel
def _precondition(by: Preconditioner, rows: Matrix, gradient: Vector, step: Vector) -> None:
    height, streams = by.vectors.shape
    size = height * streams
    given = gradient[:size].reshape((height, streams))
    plain = step[:size].reshape((height, streams))
    np.dot(by.inverse, given, plain)
    response = np.dot(rows, plain)
    for k in range(len(response)):
        for j in range(streams):
            response[k, j] *= by.relief[k, j]
    correction = np.dot(by.mapped, response)
    along = np.zeros(streams)
    for m in range(height):
        for j in range(streams):
            along[j] += by.vectors[m, j] * given[m, j] * by.radial[j]
    for m in range(height):
        for j in range(streams):
            plain[m, j] = 0.25 * (plain[m, j] + correction[m, j] + along[j] * by.vectors[m, j])
    for i in range(len(by.by_split)):
        step[size + i] = gradient[size + i] * by.by_split[i]


@long_kernel
def _ascend(
    goal: Lagrangian,
    slot: Decoding,
    by: Preconditioner,
    point: Vector,
    value: float,
    gradient: Vector,
    steps: int,
) -> None:
    size = len(point)
    # The last few moves, with the fall in the gradient and its preconditioned form.
    moves = np.empty((_MEMORY, size))
    changes = np.empty((_MEMORY, size))
    mapped_changes = np.empty((_MEMORY, size))
    products = np.empty(_MEMORY)
    amounts = np.empty(_MEMORY)
    mapped = np.empty(size)
    rest = np.empty(size)
    direction = np.empty(size)
    trial = np.empty(size)
    new_gradient = np.empty(size)
    new_mapped = np.empty(size)
    _precondition(by, slot.rows, gradient, mapped)
    count = 0
    scale = 1.0
    for _ in range(steps):
        _copy(rest, gradient)
        _copy(direction, mapped)
        oldest = max(count - _MEMORY + 1, 0)  # one place stays free for the next
        for age in range(count - 1, oldest - 1, -1):
            i = age % _MEMORY
            amounts[i] = dot(moves[i], rest) / products[i]
            _combine(rest, rest, -amounts[i], changes[i])
            _combine(direction, direction, -amounts[i], mapped_changes[i])
        _scale(direction, scale)
        for age in range(oldest, count):
            i = age % _MEMORY
            amount = amounts[i] - dot(changes[i], direction) / products[i]
            _combine(direction, direction, amount, moves[i])
        if not dot(gradient, direction) > 1e-10 * abs(value):
            break
        _scale(direction, min(1.0, (dot(point, point) / dot(direction, direction)) ** 0.5 / 2))
        has_risen = False
        for _ in range(_MOST_CUTS):
            _combine(trial, point, 1.0, direction)
            reached = evaluate(goal, slot, trial, new_gradient)
            has_risen = reached >= value + 1e-4 * dot(gradient, direction)
            if has_risen:
                value = reached
                break
            _scale(direction, 0.3)
        if not has_risen:
            evaluate(goal, slot, point, gradient)
            break
        _precondition(by, slot.rows, new_gradient, new_mapped)
        i = count % _MEMORY
        _copy(moves[i], direction)
        _combine(changes[i], gradient, -1.0, new_gradient)
        _combine(mapped_changes[i], mapped, -1.0, new_mapped)
        products[i] = dot(direction, changes[i])
        curvature = dot(changes[i], mapped_changes[i])
        if products[i] > 0.0 and curvature > 0.0:
            scale = products[i] / curvature
            count += 1
        _copy(point, trial)
        _copy(gradient, new_gradient)
        _copy(mapped, new_mapped)


@leaf_kernel
def _combine(target: Vector, base: Vector, factor: float, other: Vector) -> None:
    for i in range(len(target)):
        target[i] = base[i] + factor * other[i]


@leaf_kernel
def _scale(vector: Vector, factor: float) -> None:
    for i in range(len(vector)):
        vector[i] *= factor


@leaf_kernel
def _copy(target: Vector, source: Vector) -> None:
    for i in range(len(target)):
        target[i] = source[i]
