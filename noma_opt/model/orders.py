"""The adaptive SIC rule: the order of least power, and a point's powers in its own order.

With ``a = γ / (1 + εγ)`` for an SINR of γ, a user needs ``a (n + εQ + (1 - ε) A)``, where Q is its
beam's power and A that of the users ahead. docs/decodable.md shows that rising n needs least.
"""

import math

import numpy as np

from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import SLACK, ScaledProblem, factorise, scale_problem, solve_floors
from noma_opt.model.sinr import (
    beam_totals,
    leak,
    noise_to_gain,
    reception,
    sinr_in_order,
    sort_by_ratio,
)
from noma_opt.support.arrays import FloatArray, IntArray, IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel
from noma_opt.support.limits import RATE_TOLERANCE, TIE

# Floors that need this many times their power without interference count as out of reach.
_CEILING = 1e60
STOPPED_SHORT = "Stopped short, where a cap forbids the next SIC order."
_HALVINGS = 30
_CLOSE_ENOUGH = 1e-10  # any closer to a change of order, and round-off would decide the order


@leaf_kernel
def beam_end(beam: IntVector, order: IntVector, start: int) -> int:
    """Return the slot of ``order`` after the last user of the beam that begins at ``start``."""
    end = start + 1
    while end < len(order) and beam[order[end]] == beam[order[start]]:
        end += 1
    return end


@leaf_kernel
def _fill_needs(arrays: ProblemArrays, order: IntVector, alone: Vector, heard: Matrix) -> bool:
    """Write each beam's need in this order as ``alone + heard @ totals``, if it is finite."""
    gains = arrays.gains
    residual = arrays.residual
    start = 0
    while start < len(order):
        end = beam_end(arrays.beam, order, start)
        own = arrays.beam[order[start]]
        alone[own] = 0.0
        behind = 1.0
        echo = 0.0
        for n in range(len(alone)):
            heard[own, n] = 0.0
        for slot in range(end - 1, start - 1, -1):
            k = order[slot]
            if arrays.min_rate[k] > 0.0:
                sinr = math.expm1(arrays.min_rate[k] * math.log(2.0))
                share = sinr / (1.0 + residual * sinr)
                cost = share * behind / gains[k, own]
                alone[own] += cost * arrays.noise[k]
                for n in range(len(alone)):
                    heard[own, n] += cost * leak(arrays, k, n)
                echo += residual * share * behind
                behind *= 1.0 + (1.0 - residual) * share
        if not (echo < 1.0 and alone[own] < math.inf):
            return False
        alone[own] /= 1.0 - echo
        for n in range(len(alone)):
            heard[own, n] /= 1.0 - echo
        start = end
    return True


@long_kernel
def sort_for_least_power(arrays: ProblemArrays, order: IntVector) -> None:
    """Sort ``order`` as at the least totals, the fixed point of ``P = min(ceiling, need(P))``.

    Policy iteration comes down from the ceiling: sort, free the beams that need less than the
    ceiling, and solve for them. Each such system has a solution, since the last totals cover it.
    """
    beams = arrays.gains.shape[1]
    alone = np.zeros(beams)
    heard = np.zeros((beams, beams))
    if not _fill_needs(arrays, order, alone, heard):
        return
    total = np.empty(beams)
    freed = np.zeros(beams, np.int64)
    ceiling = 0.0
    for n in range(beams):
        ceiling = max(ceiling, _CEILING * alone[n])
    free = np.empty(beams, np.int64)
    size = 0
    for n in range(beams):
        loud = 0.0
        for m in range(beams):
            loud += heard[n, m]
        total[n], freed[n] = (ceiling, 0) if loud > 0.0 else (alone[n], -1)
    for _ in range(100 + 2 * beams):
        last = order.copy()
        sort_by_ratio(arrays, noise_to_gain(arrays, total), order)
        changed = False
        for slot in range(len(order)):
            changed |= order[slot] != last[slot]
        if changed:
            _fill_needs(arrays, order, alone, heard)
        for n in range(beams):
            need = alone[n]
            for m in range(beams):
                need += heard[n, m] * total[m]
            if freed[n] < 0:
                changed |= need != total[n]
                total[n] = need
            elif freed[n] == 0 and need < ceiling * (1.0 - SLACK):
                freed[n] = 1
                free[size] = n
                changed = True
                size += 1
        if not changed:
            break
        factor = np.empty((size, size))
        solved = np.empty(size)
        for i in range(size):
            solved[i] = alone[free[i]]
            for m in range(beams):
                solved[i] += heard[free[i], m] * total[m] if freed[m] <= 0 else 0.0
            for j in range(size):
                factor[i, j] = (i == j) - heard[free[i], free[j]]
        if not factorise(factor):
            break
        solve_floors(factor, solved)
        for i in range(size):
            total[free[i]] = solved[i]


def scale_in_least_order(arrays: ProblemArrays) -> ScaledProblem:
    """Scale a problem in the order whose floors need least power, under its own SIC rule."""
    if arrays.adaptive:
        sort_for_least_power(arrays, order := arrays.order.copy())
        arrays = arrays._replace(order=order)
    return scale_problem(arrays)


def is_decodable(arrays: ProblemArrays, power: FloatArray) -> bool:
    """Return whether every cancellation in ``arrays.order`` works, among the users with a rate."""
    rates, order, ratio = reception(arrays._replace(adaptive=False), power)
    served = order[rates[order] > RATE_TOLERANCE]
    falls = ratio[served[1:]] < ratio[served[:-1]] * (1 - TIE)
    return not (falls & (np.diff(arrays.beam[served]) == 0)).any()


def split_again(arrays: ProblemArrays, power: FloatArray) -> tuple[FloatArray, IntArray, bool]:
    """Sort by noise to gain, and split each beam's total so that nobody has a lower rate.

    Returns the new powers, their order, and whether they keep to the caps.
    """
    split = power.copy()
    order = np.empty(len(power), np.int64)
    return split, order, _split_again(arrays, split, order)


@kernel
def _split_again(arrays: ProblemArrays, split: Vector, order: IntVector) -> bool:
    beam = arrays.beam
    residual = arrays.residual
    total = beam_totals(arrays, split)
    ratio = noise_to_gain(arrays, total)
    sort_by_ratio(arrays, ratio, order)
    sinr = sinr_in_order(arrays, arrays.order, ratio, split)
    fits = True
    start = 0
    while start < len(order):
        end = beam_end(beam, order, start)
        whole = total[beam[order[start]]]
        kept = True
        for slot in range(start, end):
            kept &= order[slot] == arrays.order[slot]
        # The new order leaves power over. The first user takes it, or the first whose cap allows.
        for taker in range(start, end):
            if kept:
                break
            extra = 0.0
            for _ in range(2):  # once to find what is left over, and once to hand it out
                ahead = 0.0
                growth = 1.0
                for slot in range(start, end):
                    k = order[slot]
                    share = sinr[k] / (1.0 + residual * sinr[k])
                    heard = ratio[k] + residual * whole + (1.0 - residual) * ahead
                    split[k] = (share * heard if share > 0.0 else 0.0) + extra * (slot == taker)
                    ahead += split[k]
                    growth *= 1.0 + (1.0 - residual) * share * (slot > taker)
                extra = max(0.0, whole - ahead) / growth
            kept = True
            for slot in range(start, end):
                kept &= split[order[slot]] <= arrays.cap[order[slot]] * (1.0 + 100.0 * SLACK)
        fits &= kept
        start = end
    return fits


def last_that_fits(fixed: ProblemArrays, inside: FloatArray, outside: FloatArray) -> FloatArray:
    """Go from ``inside`` toward ``outside`` as far as the caps allow a split in the true order.

    Both are feasible in ``fixed.order``, and at ``inside`` receivers use that order.
    """
    power = inside
    for _ in range(_HALVINGS):
        if np.abs(outside - inside).sum() < _CLOSE_ENOUGH * inside.sum():
            break
        middle = (inside + outside) / 2
        split, order, fits = split_again(fixed, middle)
        if fits and not _is_nearly_tied(reception(fixed, split)[2][order]):
            power = split
            inside = middle
        else:
            outside = middle
    return power


def _is_nearly_tied(ratio: FloatArray) -> bool:
    """Return whether round-off could decide if two neighbours among these ratios count as tied."""
    ratio = ratio[np.isfinite(ratio)]
    return bool((np.abs(np.abs(np.diff(ratio)) / ratio[1:] - TIE) < 0.01 * TIE).any())
