"""Move powers that miss a constraint to the nearest point that meets them all.

For one SIC order every constraint is linear in the powers, and so is keeping that order. The
nearest point is then a least-distance program, which non-negative least squares solves exactly.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from noma_opt.model.feasibility import feasible_power
from noma_opt.model.goal import value_of
from noma_opt.model.pairs import order_rows
from noma_opt.model.points import floor_rows
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.model.scaling import SLACK, scale_problem
from noma_opt.model.sinr import reception
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.limits import TIE

# Five significant digits are off by up to 5e-5, and float32 by less. The rest is room for an
# original that was itself feasible only within the audit's tolerance.
ROUNDING = 5.5e-5
_FLOAT32 = 2.0**-23  # of the budget: how far under zero its arithmetic can leave a power
_ACCURACY = 1e-10  # relative; inside the audit's tolerances
_REFINEMENTS = 4
_MOST_BUDGETS = 1e3  # any more power is scaled down first, or the answer would lose its digits


def nearest_feasible(
    problem: Any, power: FloatArray, fixed_order: IntArray | None = None
) -> FloatArray | None:
    """Return the feasible powers nearest to these finite ones, or None if there are none.

    If rounding explains the miss, no power changes by more than `ROUNDING` of itself, and
    ``Σ (Δp / p)²`` is least, so every rate stays close. Otherwise ``Σ Δp² / p`` is least, which
    scales an overdrawn budget down evenly. The adaptive rule's order is kept, or else exchanged
    for that of the least powers. A ``fixed_order`` takes the place of the problem's rule.
    """
    arrays = arrays_of(problem)
    if fixed_order is not None:
        arrays = arrays._replace(order=fixed_order, adaptive=False)
    given = np.maximum(np.asarray(power, float), 0.0)
    if _holds(arrays, given):
        return given
    for order in _orders_before_rounding(arrays, given):
        found = _project(arrays, order, given, by_rounding=True)
        if found is not None:
            return found
    least = feasible_power(arrays)
    if least is None:
        return None
    given /= max(1.0, given.max() / arrays.budget / _MOST_BUDGETS)
    orders = {tuple(reception(arrays, point)[1]) for point in (given, least)}
    points = [
        _project(arrays, np.array(order), given, by_rounding=False) for order in sorted(orders)
    ]
    candidates = [point for point in (*points, least) if point is not None]
    return min(candidates, key=lambda point: np.abs(point - given).sum())


def is_rounding(problem: Any, power: FloatArray, nearest: FloatArray) -> Any:
    """Return whether ``power`` could be ``nearest``, kept as float32 or to five digits.

    For a stack of problems, return that for each.
    """
    given = np.asarray(power, float)
    under_zero = _FLOAT32 * np.asarray(problem.budget)[..., None]
    allowed = np.where(given < 0, under_zero, ROUNDING * (1 + 1e-3) * given)
    return (np.abs(nearest - given) <= allowed).all(axis=-1)


def _holds(arrays: ProblemArrays, power: FloatArray) -> bool:
    return bool(
        power.sum() <= arrays.budget * (1 + _ACCURACY)
        and all(row[arrays.beam] @ power <= 1 + _ACCURACY for row in arrays.limits)
        and (power <= arrays.cap * (1 + _ACCURACY)).all()
        and (reception(arrays, power)[0] >= arrays.min_rate * (1 - 10 * _ACCURACY)).all()
    )


def _orders_before_rounding(arrays: ProblemArrays, power: FloatArray) -> Iterator[IntArray]:
    """Yield the order that receivers use; but first a better one, if rounding broke a tie."""
    _, order, ratio = reception(arrays, power)

    def merit(trial: IntArray) -> tuple[float, float]:
        rates = reception(arrays._replace(order=trial, adaptive=False), power)[0]
        short = np.maximum(arrays.min_rate * (1 - 4 * ROUNDING) - rates, 0.0).sum()
        return -short, value_of(arrays.goal, rates, power.sum())

    best = order
    improved = arrays.adaptive
    while improved:
        improved = False
        ranked = ratio[best]
        beam = arrays.beam[best]
        close = np.isclose(ranked[:-1], ranked[1:], rtol=2 * ROUNDING, atol=0.0)
        for slot in np.flatnonzero(close & (beam[:-1] == beam[1:])):
            trial = best.copy()
            trial[[slot, slot + 1]] = best[[slot + 1, slot]]
            # Users whose ratios tie at any powers are ordered by gain, whatever their merit.
            pair = _order_constraints(arrays, trial[slot : slot + 2], power, arrays.budget)
            if len(pair[0]) and merit(trial) > merit(best):
                best = trial
                improved = True
                break
    yield from [order] if best is order else [best, order]


def _project(
    arrays: ProblemArrays, order: IntArray, power: FloatArray, by_rounding: bool
) -> FloatArray | None:
    """Return the nearest point that is feasible in ``order`` and makes receivers use it."""
    scaled = scale_problem(arrays._replace(order=order))
    if not scaled.feasible:
        return None
    users = len(power)
    point = power / scaled.unit
    low = np.zeros(users)
    high = scaled.cap
    scale = np.sqrt(np.maximum(point, scaled.least))
    if by_rounding:
        low = point * (1 - ROUNDING)
        high = np.minimum(high, point * (1 + ROUNDING))
        scale = point
    floors, needs = floor_rows(scaled, np.flatnonzero(scaled.eta > 0))
    blocks = [
        (floors, needs / users * (1 - 10 * SLACK)),
        (-scaled.limits, np.full(len(scaled.limits), -1 - 10 * SLACK)),
        (np.eye(users), low),
        (-np.eye(users), -high * (1 + 10 * SLACK)),
    ]
    if arrays.adaptive:
        blocks.append(_order_constraints(arrays, order[scale[order] > 0], power, scaled.unit))
    rows, limits = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    for _ in range(_REFINEMENTS):
        step = _least_distance(rows * scale, limits - rows @ point)
        if step is None:
            return None
        point = np.clip(point + scale * step, low, high)
        if _holds(arrays, point * scaled.unit):
            return point * scaled.unit
    return None


def _order_constraints(
    arrays: ProblemArrays, order: IntArray, power: FloatArray, unit: float
) -> tuple[FloatArray, FloatArray]:
    """Return ``rows @ (p / unit) ≥ limits``, which keeps these users strictly in this order."""
    beam = arrays.beam
    own = arrays.gains[np.arange(len(power)), arrays.beam]
    pairs = [(i, j) for i, j in pairwise(order[own[order] > 0]) if beam[i] == beam[j]]
    first, second = np.array(pairs, np.int64).reshape(-1, 2).T
    rows, limits = order_rows(arrays, np.column_stack([first, second]), unit)
    quiet = arrays.noise[first] / own[first] + arrays.noise[second] / own[second]
    margin = 100 * TIE * reception(arrays, power)[2][first] / quiet
    movable = np.abs(rows).max(axis=1) > 0.01 * margin
    return -rows[movable], (margin - limits)[movable]


def _least_distance(rows: FloatArray, limits: FloatArray) -> FloatArray | None:
    """Return the shortest x with ``rows @ x ≥ limits``, or None (Lawson and Hanson's method)."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    norms = np.linalg.norm(rows, axis=1)
    if (limits[norms == 0] > 0).any():
        return None
    stacked = np.column_stack([rows, limits])[norms > 0] / norms[norms > 0, None]
    worst = stacked[:, -1].max(initial=0.0)
    if worst == 0:
        return np.zeros(rows.shape[1])
    stacked[:, -1] /= worst
    stacked /= np.linalg.norm(stacked, axis=1)[:, None]
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    try:
        residual = nnls(stacked.T, target, maxiter=20 * len(stacked))[0] @ stacked - target
    except RuntimeError:  # out of iterations
        return None
    # The last entry is -1 / (1 + |x|²), and only round-off is left of it if there is no x.
    return residual[:-1] * (-worst / residual[-1]) if residual[-1] < -1e-13 else None
