"""SIC order, interference and rates (eq11 to eq13), straight from a problem's own arrays.

A user's *level* is ``n = (inter-beam interference + noise) / gain``. It depends on the beams' total
powers alone, and a user can decode those of higher level.
"""

import math

import numpy as np

from noma_opt.model.system import System
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, kernel

# Levels this close are a tie, so that a change of unit cannot reorder two equal users.
TIE = 1e-12


@kernel
def order_by_gain(gains: FloatArray, beam: IntArray) -> IntArray:
    """Return the users listed beam by beam, strongest first."""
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
    return order


@inner_kernel
def order_by_level(system: System, level: FloatArray) -> IntArray:
    """Return the users listed beam by beam, by rising level. Ties go by falling gain."""
    beam, order = system.beam, order_by_gain(system.gains, system.beam)
    for start in range(len(order)):
        k, slot = order[start], start
        while (
            slot > 0
            and beam[order[slot - 1]] == beam[k]
            and level[k] < level[order[slot - 1]] * (1.0 - TIE)
        ):
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = k
    return order


@kernel
def positions(beam: IntArray, order: IntArray) -> IntArray:
    """Return each user's place in its beam, from 0."""
    position = np.zeros(len(order), np.int64)
    for slot in range(1, len(order)):
        if beam[order[slot]] == beam[order[slot - 1]]:
            position[order[slot]] = position[order[slot - 1]] + 1
    return position


@kernel
def beam_totals(system: System, power: FloatArray) -> FloatArray:
    """Return each beam's power."""
    total = np.zeros(system.gains.shape[1])
    for k in range(len(power)):
        total[system.beam[k]] += power[k]
    return total


@kernel
def levels(system: System, total: FloatArray) -> FloatArray:
    """Return each user's level at these beam totals; inf for a zero gain."""
    gains, level = system.gains, np.empty(len(system.beam))
    for k, own in enumerate(system.beam):
        heard = system.noise[k]
        for n in range(len(total)):
            heard += gains[k, n] * total[n] if n != own else 0.0
        level[k] = heard / gains[k, own] if gains[k, own] > 0.0 else math.inf
    return level


@inner_kernel
def sinr_in_order(
    system: System, order: IntArray, level: FloatArray, power: FloatArray
) -> FloatArray:
    """Return the SINRs when each user hears those ahead of it, and a residual of those behind."""
    sinr, passed = np.empty(len(power)), np.zeros(system.gains.shape[1])
    for slot in range(len(order) - 1, -1, -1):
        k = order[slot]
        sinr[k] = level[k] + system.residual * passed[system.beam[k]]
        passed[system.beam[k]] += power[k]
    for n in range(len(passed)):
        passed[n] = 0.0
    for k in order:
        sinr[k] = power[k] / (sinr[k] + passed[system.beam[k]])
        passed[system.beam[k]] += power[k]
    return sinr


@kernel
def reception(system: System, power: FloatArray) -> tuple[FloatArray, IntArray, FloatArray]:
    """Return the rates in bit/s/Hz, the order that receivers use, and the levels."""
    level = levels(system, beam_totals(system, power))
    order = order_by_level(system, level) if system.adaptive else system.order
    rates = sinr_in_order(system, order, level, power)
    for k in range(len(rates)):
        rates[k] = math.log1p(rates[k]) / math.log(2.0)
    return rates, order, level
