"""Estimate the best linear slot on some beams, quickly enough to judge thousands of them.

This works in the dual uplink (see `uplink`), and takes two steps in turn. It finds the MMSE
receivers for the present powers. With those fixed, it water-fills, at a price for the harm that
each power does to the others. A user that would fall short is held at its minimum rate.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import ComplexMatrix, IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel

_MOST_RECEIVER_STEPS = 8
_POWER_STEPS = 8  # for each set of receivers
_DAMPING = 0.3  # the share of its last power that a user keeps
_SETTLED = 1e-3  # a step that changes the value by a smaller share is the last
_TINY = 1e-100
_LANES = 8


class Task(NamedTuple):
    """A downlink for the kernels."""

    least_sinr: Vector
    weights: Vector
    is_max_min: bool
    channels: ComplexMatrix


@long_kernel
def estimate(task: Task, beams: IntVector, power: Vector, weight: Vector, rate: Vector) -> float:
    """Improve ``power``, and return the value as `ScaledDownlink.value` would, roughly.

    ``weight`` holds each rate's weight with its multiplier, over the price of power. It is
    improved too, and ``rate`` is filled.
    """
    users = len(power)
    coupling = np.empty((users, users))
    quiet = np.empty(users)
    ratio = np.empty(users)
    cost = np.empty(users)
    wanted = np.empty(users)
    value = -2.0
    for _ in range(_MOST_RECEIVER_STEPS):
        _receive(task.channels, beams, power, coupling, quiet)
        level = 0.0
        for _ in range(_POWER_STEPS):
            _listen(coupling, quiet, power, weight, ratio, cost)
            level = _fill(task, ratio, cost, level, wanted)
            _update(wanted, ratio, cost, power, weight)
        _listen(coupling, quiet, power, weight, ratio, cost)
        before = value
        value = _value(task, power, ratio, weight, rate)
        if abs(value - before) < _SETTLED * (value if value > 0.0 else 1.0 + value):
            break
    return value


@kernel
def _receive(
    channels: ComplexMatrix, beams: IntVector, power: Vector, coupling: Matrix, quiet: Vector
) -> None:
    """Find what each MMSE receiver hears of the others and of the noise, over its own gain."""
    users = len(power)
    count = len(beams)
    own = np.empty((count, users), np.complex128)
    weighted = np.empty((users, count), np.complex128)
    for m in range(count):
        for k in range(users):
            own[m, k] = channels[beams[m], k]
            weighted[k, m] = power[k] * own[m, k].conjugate()
    covariance = np.dot(own, weighted)
    receivers = np.empty((count, count + users), np.complex128)
    for m in range(count):
        covariance[m, m] += 1.0
        for n in range(count):
            receivers[m, n] = covariance[m, n]
        for k in range(users):
            receivers[m, count + k] = own[m, k]
    _eliminate(receivers.view(np.float64), np.empty(2 * (count + users)))
    for k in range(users):
        quiet[k] = 0.0
        for m in range(count):
            weighted[k, m] = receivers[m, count + k].conjugate()
            quiet[k] += weighted[k, m].real ** 2 + weighted[k, m].imag ** 2
    response = np.dot(weighted, own)
    for k in range(users):
        gain = response[k, k].real ** 2
        scale = 1.0 / gain if gain > _TINY**2 else 0.0
        for j in range(users):
            coupling[k, j] = (response[k, j].real ** 2 + response[k, j].imag ** 2) * scale
        coupling[k, k] = 0.0
        quiet[k] = quiet[k] * scale if scale else 1.0 / _TINY


@leaf_kernel
def _eliminate(parts: Matrix, turned: Vector) -> None:
    """Turn the B of [A, B] into A⁻¹ B. Rows have real and imaginary parts in turn."""
    for m in range(len(parts)):
        first = (2 * m) // _LANES * _LANES  # the columns before this one are finished
        lead = parts[m, first:]
        scale = 1.0 / max(parts[m, 2 * m], 1.0)  # no pivot is under the noise, but for round-off
        for i in range(0, len(lead), 2):
            lead[i] *= scale
            lead[i + 1] *= scale
            turned[i] = -lead[i + 1]
            turned[i + 1] = lead[i]
        for n in range(len(parts)):
            if n != m:
                real = parts[n, 2 * m]
                imag = parts[n, 2 * m + 1]
                row = parts[n, first:]
                for i in range(len(lead)):
                    row[i] -= real * lead[i] + imag * turned[i]


@leaf_kernel
def _listen(
    coupling: Matrix, quiet: Vector, power: Vector, weight: Vector, ratio: Vector, cost: Vector
) -> None:
    """Find each user's noise-to-gain ratio, and what a unit of its power costs with its harm."""
    for k in range(len(power)):
        cost[k] = 1.0
    for k in range(len(power)):
        heard = quiet[k]
        for j in range(len(power)):
            heard += coupling[k, j] * power[j]
        ratio[k] = heard
        loss = weight[k] * power[k] / (heard * (heard + power[k]))
        for j in range(len(power)):
            cost[j] += loss * coupling[k, j]


@leaf_kernel
def _fill(task: Task, ratio: Vector, cost: Vector, level: float, wanted: Vector) -> float:
    """Find the powers at the level that spends the budget, by Newton's method; return the level.

    It is a water level, or under max-min a common SINR. If the minimum rates need more than the
    budget, all their powers shrink alike.
    """
    needed = 0.0
    for k in range(len(ratio)):
        wanted[k] = task.least_sinr[k] * ratio[k]
        needed += wanted[k]
    if needed >= 1.0:
        return 0.0
    for _ in range(len(ratio) + 2):
        total = slope = 0.0
        rising = math.inf  # a level at which some user takes the whole budget
        for k in range(len(ratio)):
            growth = ratio[k] if task.is_max_min else task.weights[k] / cost[k] + _TINY
            offset = 0.0 if task.is_max_min else ratio[k]
            least = task.least_sinr[k] * ratio[k]
            wanted[k] = max(level * growth - offset, least)
            total += wanted[k]
            slope += growth if wanted[k] > least else 0.0
            rising = min(rising, (1.0 + offset) / growth)
        if abs(total - 1.0) < 1e-4:
            break
        level = level + (1.0 - total) / slope if slope > 0.0 else rising
    return level


@leaf_kernel
def _update(wanted: Vector, ratio: Vector, cost: Vector, power: Vector, weight: Vector) -> None:
    """Move towards the wanted powers, and find the weights for which they are stationary."""
    total = _TINY
    for k in range(len(power)):
        total += wanted[k]
    for k in range(len(power)):
        power[k] = _DAMPING * power[k] + (1.0 - _DAMPING) * wanted[k] / total
        weight[k] = cost[k] * (power[k] + ratio[k])


@leaf_kernel
def _value(task: Task, power: Vector, ratio: Vector, weight: Vector, rate: Vector) -> float:
    """Return the value, less what it would cost to bring each user to its minimum rate."""
    margin = math.inf
    level = math.inf
    for k in range(len(power)):
        rate[k] = math.log1p(power[k] / ratio[k])
        if task.least_sinr[k] > 0.0:
            margin = min(margin, power[k] / ratio[k] / task.least_sinr[k])
        level = min(level, weight[k] / (task.weights[k] + _TINY))
    value = math.inf if task.is_max_min else 0.0
    for k in range(len(power)):
        if task.is_max_min:
            value = min(value, rate[k])
        else:
            short = max(math.log1p(task.least_sinr[k]) - rate[k], 0.0)
            value += task.weights[k] * rate[k] - (weight[k] / level - task.weights[k]) * short
    needed = 0.0
    for k in range(len(power)):
        needed += task.least_sinr[k] * ratio[k]
    return max(value, 0.0) if needed < 1.0 and margin > 0.9 else min(margin, 1.0 / needed) - 1.0
