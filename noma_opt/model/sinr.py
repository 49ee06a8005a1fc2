"""SIC order, interference and rates (eq11 to eq13), straight from a problem's own arrays."""

import math

import numpy as np

from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import kernel


@kernel
def sic_order(gains: FloatArray, beam: IntArray) -> tuple[IntArray, IntArray]:
    """Return the users listed beam by beam, strongest first, and each one's place in its beam."""
    users, beams = gains.shape
    start = np.zeros(beams + 1, np.int64)
    for k in range(users):
        start[beam[k] + 1] += 1
    for n in range(beams):
        start[n + 1] += start[n]
    order = np.empty(users, np.int64)
    filled = np.zeros(beams, np.int64)
    for k in range(users):
        n = beam[k]
        slot = start[n] + filled[n]
        while slot > start[n] and gains[order[slot - 1], n] < gains[k, n]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = k
        filled[n] += 1
    position = np.empty(users, np.int64)
    for slot in range(users):
        position[order[slot]] = slot - start[beam[order[slot]]]
    return order, position


@kernel
def reception(
    gains: FloatArray, beam: IntArray, order: IntArray, noise: FloatArray, power: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return each user's rate in bit/s/Hz, and its inter-beam interference plus noise."""
    users, beams = gains.shape
    total = np.zeros(beams)
    ahead = np.empty(users)
    for k in order:
        ahead[k] = total[beam[k]]
        total[beam[k]] += power[k]
    rates = np.empty(users)
    outside = np.empty(users)
    for k in range(users):
        level = noise[k]
        for n in range(beams):
            if n != beam[k]:
                level += gains[k, n] * total[n]
        own = gains[k, beam[k]]
        outside[k] = level
        rates[k] = math.log1p(own * power[k] / (level + own * ahead[k])) / math.log(2.0)
    return rates, outside
