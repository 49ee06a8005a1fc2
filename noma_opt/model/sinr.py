"""SIC order, interference and rates (eq11 to eq13), straight from a problem's own arrays.

A user's *noise-to-gain ratio* is ``n = (inter-beam and self-interference + noise) / gain``. It
depends on the beams' total powers alone, and a user can decode those of higher ratio.
"""

import math

import numpy as np

from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.support.arrays import FloatArray, IntArray, IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.limits import TIE


@kernel
def sort_by_gain(gains: Matrix, beam: IntVector, order: IntVector, position: IntVector) -> None:
    """Write the users beam by beam, strongest first, and each one's place in its beam."""
    users, beams = gains.shape
    start = np.zeros(beams + 1, np.int64)
    for k in range(users):
        start[beam[k] + 1] += 1
    for n in range(beams):
        start[n + 1] += start[n]
    filled = np.zeros(beams, np.int64)
    for k in range(users):
        n = beam[k]
        slot = start[n] + filled[n]
        while slot > start[n] and gains[order[slot - 1], n] < gains[k, n]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = k
        filled[n] += 1
    fill_positions(beam, order, position)


@kernel
def sort_by_ratio(arrays: ProblemArrays, ratio: Vector, order: IntVector) -> None:
    """Write the users beam by beam, by rising noise-to-gain ratio. Ties go by falling gain."""
    beam = arrays.beam
    sort_by_gain(arrays.gains, beam, order, np.empty(len(beam), np.int64))
    for start in range(len(order)):
        k = order[start]
        slot = start
        while (
            slot > 0
            and beam[order[slot - 1]] == beam[k]
            and ratio[k] < ratio[order[slot - 1]] * (1.0 - TIE)
        ):
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = k


@leaf_kernel
def fill_positions(beam: IntVector, order: IntVector, position: IntVector) -> None:
    """Write each user's place in its beam, from 0."""
    place = 0
    for slot in range(len(order)):
        place = place + 1 if slot and beam[order[slot]] == beam[order[slot - 1]] else 0
        position[order[slot]] = place


@kernel
def beam_totals(arrays: ProblemArrays, power: Vector) -> FloatArray:
    """Return each beam's power."""
    total = np.zeros(arrays.gains.shape[1])
    for k in range(len(power)):
        total[arrays.beam[k]] += power[k]
    return total


@leaf_kernel
def leak(arrays: ProblemArrays, k: int, n: int) -> float:
    """Return the gain with which user k hears beam n's total power, whatever it cancels."""
    return arrays.self_interference[k] if n == arrays.beam[k] else arrays.gains[k, n]


@kernel
def noise_to_gain(arrays: ProblemArrays, total: Vector) -> FloatArray:
    """Return each user's noise-to-gain ratio at these beam totals; inf for a zero gain."""
    gains = arrays.gains
    ratio = np.empty(len(arrays.beam))
    for k in range(len(ratio)):
        own = arrays.beam[k]
        heard = arrays.noise[k]
        for n in range(len(total)):
            heard += (gains[k, n] if n != own else arrays.self_interference[k]) * total[n]
        ratio[k] = heard / gains[k, own] if gains[k, own] > 0.0 else math.inf
    return ratio


@kernel
def sinr_in_order(
    arrays: ProblemArrays, order: IntVector, ratio: Vector, power: Vector
) -> FloatArray:
    """Return the SINRs when each user hears those ahead of it, and a residual of those behind."""
    sinr = np.empty(len(power))
    passed = np.zeros(arrays.gains.shape[1])
    for slot in range(len(order) - 1, -1, -1):
        k = order[slot]
        sinr[k] = ratio[k] + arrays.residual * passed[arrays.beam[k]]
        passed[arrays.beam[k]] += power[k]
    for n in range(len(passed)):
        passed[n] = 0.0
    for k in order:
        sinr[k] = power[k] / (sinr[k] + passed[arrays.beam[k]])
        passed[arrays.beam[k]] += power[k]
    return sinr


@kernel
def reception(arrays: ProblemArrays, power: Vector) -> tuple[FloatArray, IntArray, FloatArray]:
    """Return the rates in bit/s/Hz, the order that receivers use, and the noise-to-gain ratios."""
    users = len(power)
    rates = np.empty(users)
    order = np.empty(users, np.int64)
    ratio = np.empty(users)
    _receive(arrays, power, rates, order, ratio)
    return rates, order, ratio


@kernel
def _receive(
    arrays: ProblemArrays, power: Vector, rates: Vector, order: IntVector, ratio: Vector
) -> None:
    found = noise_to_gain(arrays, beam_totals(arrays, power))
    for k in range(len(power)):
        ratio[k] = found[k]
        order[k] = arrays.order[k]
    if arrays.adaptive:
        sort_by_ratio(arrays, ratio, order)
    sinr = sinr_in_order(arrays, order, ratio, power)
    for k in range(len(rates)):
        rates[k] = math.log1p(sinr[k]) / math.log(2.0)
