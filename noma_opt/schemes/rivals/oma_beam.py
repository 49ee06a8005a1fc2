"""The best split of one beam's band and power among its users, at fixed ratios (see `oma`).

The band then has one *worth* θ to all of them, ``n (x ln x - x + 1) = θ`` with ``x = 1 + SINR``.
The user of least ratio n leads, and the others sit at their floors.
"""

import math
from typing import NamedTuple

from noma_opt.support.arrays import IntVector, Vector
from noma_opt.support.compiled import leaf_kernel

NEWTON_STEPS = 60


class Beams(NamedTuple):
    """The users, and their present shares and powers."""

    order: IntVector  # the users, beam by beam
    start: IntVector  # where each beam begins in order; then the end
    floor: Vector  # in nats
    noise_to_gain: Vector
    share: Vector
    power: Vector  # of each user
    least_worth: Vector  # of each beam: the θ at which the floors fill its band


@leaf_kernel
def _worth(efficiency: float) -> float:
    """Return θ / n at this rate per unit of band, in nats."""
    if efficiency < 1e-4:  # where the terms below cancel
        return efficiency**2 * (0.5 + efficiency / 3.0)
    return efficiency + (efficiency - 1.0) * math.expm1(efficiency)


@leaf_kernel
def _efficiency(worth: float) -> float:
    """Invert `_worth`, which is convex, by Newton's method from above."""
    rate = min(math.sqrt(2.0 * worth), 1.0 + math.log1p(worth))
    for _ in range(NEWTON_STEPS):
        step = (_worth(rate) - worth) / (rate * math.exp(rate))
        rate -= step
        if not step > 1e-8 * rate:
            break
    return rate


@leaf_kernel
def _hold_at_floors(beams: Beams, n: int, worth: float, leader: int) -> tuple[float, float, float]:
    """Serve all of beam n but ``leader``; return their band, its slope by ln θ, and their power."""
    band = slope = power = 0.0
    for slot in range(beams.start[n], beams.start[n + 1]):
        k = beams.order[slot]
        beams.share[k] = beams.power[k] = 0.0
        if k != leader and beams.floor[k] > 0.0:
            relative = worth / beams.noise_to_gain[k]
            rate = _efficiency(relative)
            beams.share[k] = beams.floor[k] / rate
            beams.power[k] = beams.share[k] * beams.noise_to_gain[k] * math.expm1(rate)
            band = band + beams.share[k]
            power = power + beams.power[k]
            slope -= beams.share[k] * relative / (rate**2 * math.exp(rate))
    return band, slope, power


@leaf_kernel
def least_power(beams: Beams, n: int) -> float:
    """Fill beam n's band with its users' floors; return the power that this takes."""
    floors = 0.0
    lowest = math.inf
    for slot in range(beams.start[n], beams.start[n + 1]):
        k = beams.order[slot]
        if beams.floor[k] > 0.0:
            floors = floors + beams.floor[k]
            lowest = min(lowest, beams.noise_to_gain[k])
    # Here no user is more efficient than the sum of the floors, so the band is overfilled.
    bound = lowest * _worth(floors) if floors > 0.0 else 0.0
    worth = max(bound, beams.least_worth[n])
    power = 0.0
    for _ in range(NEWTON_STEPS):
        band, slope, power = _hold_at_floors(beams, n, worth, -1)
        if band == 0.0 or abs(band - 1.0) < 1e-13:
            break
        worth = max(bound, worth * math.exp((1.0 - band) / slope))
    beams.least_worth[n] = worth
    return power


@leaf_kernel
def serve(beams: Beams, n: int, water: float, least: float) -> float:
    """Give beam n's spare band to its leader, at this water level; return the beam's power."""
    if beams.start[n] == beams.start[n + 1]:
        return 0.0
    leader = beams.order[beams.start[n]]
    for slot in range(beams.start[n] + 1, beams.start[n + 1]):
        if beams.noise_to_gain[beams.order[slot]] < beams.noise_to_gain[leader]:
            leader = beams.order[slot]
    ratio = beams.noise_to_gain[leader]
    worth = ratio * _worth(math.log(max(water / ratio, 1.0)))
    if worth <= beams.least_worth[n]:
        _hold_at_floors(beams, n, beams.least_worth[n], -1)
        return least
    band, _, power = _hold_at_floors(beams, n, worth, leader)
    beams.share[leader] = 1.0 - band
    beams.power[leader] = (1.0 - band) * (water - ratio)
    return power + beams.power[leader]
