"""Orthogonal multiple access with optimised shares of the band and powers, at given floors.

A beam's users split its band. User k, with the share s and the power p, has the rate
``s log2(1 + p / (s n))``, where its *level* n is inter-beam interference plus noise over its gain.
Other beams are heard at their mean power, as when sub-bands hop.

At fixed levels the problem is convex. At its optimum the band has one *worth* θ to all of a beam's
users, ``n (x ln x - x + 1) = θ`` with ``x = 1 + SINR``; the user of least level leads, and the
others sit at their floors. Levels, and prices on the interference that each beam causes, are then
iterated to a KKT point of the whole problem. Noise and budget are 1 in the kernels.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, kernel, leaf_kernel

_TOLERANCE = 1e-9
_MOST_ROUNDS = 20_000
_NEWTON_STEPS = 60
# A beam's step shrinks when its power turns round, which ends cycles, and else grows back to 1.
_SHRINK, _GROW = 0.6, 1.1


class Division(NamedTuple):
    """Each user's share of its beam's band, its power, and its rate in bit/s/Hz."""

    share: FloatArray
    power: FloatArray
    rates: FloatArray
    settled: bool  # if not, every user is at its floor


class _Beams(NamedTuple):
    order: IntArray  # the users, beam by beam
    start: IntArray  # where each beam begins in order; then the end
    floor: FloatArray  # in nats
    level: FloatArray
    share: FloatArray
    power: FloatArray  # of each user
    least_worth: FloatArray  # of each beam: the θ at which the floors fill its band


def optimise_oma(problem: Problem) -> Division | None:
    """Return the division of highest sum rate that is found, or None if none meets the floors.

    Only the gains, beams, noise, budget and floors of ``problem`` are used.
    """
    own, beam = problem.own_gain, problem.beam
    if (problem.min_rate[own == 0] > 0).any():
        return None
    own = np.maximum(own, 1e-100 * problem.noise / problem.budget)
    cross = problem.gains / own[:, None]
    cross[np.arange(problem.users), beam] = 0.0
    quiet = problem.noise / (own * problem.budget)
    start = np.concatenate([[0], np.cumsum(np.bincount(beam, minlength=cross.shape[1]))])
    floor = problem.min_rate * math.log(2.0)
    level, share, power = np.zeros((3, problem.users))
    order = np.argsort(beam, kind="stable")
    beams = _Beams(order, start, floor, level, share, power, np.zeros(cross.shape[1]))
    if not _reach_floors(beams, cross, quiet):
        return None
    settled = _climb(beams, cross, quiet)
    if not settled:
        _reach_floors(beams, cross, quiet)
    level = quiet + cross @ np.bincount(beam, power, cross.shape[1])
    rates = share * np.log2(1 + power / (np.where(share > 0, share, 1.0) * level))
    return Division(share, power * problem.budget, rates, settled)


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
    for _ in range(_NEWTON_STEPS):
        step = (_worth(rate) - worth) / (rate * math.exp(rate))
        rate -= step
        if not step > 1e-8 * rate:
            break
    return rate


@leaf_kernel
def _hold_at_floors(beams: _Beams, n: int, worth: float, leader: int) -> tuple[float, float, float]:
    """Serve all of beam n but ``leader``; return their band, its slope by ln θ, and their power."""
    band = slope = power = 0.0
    for slot in range(beams.start[n], beams.start[n + 1]):
        k = beams.order[slot]
        beams.share[k] = beams.power[k] = 0.0
        if k != leader and beams.floor[k] > 0.0:
            relative = worth / beams.level[k]
            rate = _efficiency(relative)
            beams.share[k] = beams.floor[k] / rate
            beams.power[k] = beams.share[k] * beams.level[k] * math.expm1(rate)
            band, power = band + beams.share[k], power + beams.power[k]
            slope -= beams.share[k] * relative / (rate**2 * math.exp(rate))
    return band, slope, power


@leaf_kernel
def _least_power(beams: _Beams, n: int) -> float:
    """Fill beam n's band with its users' floors; return the power that this takes."""
    floors, lowest = 0.0, math.inf
    for slot in range(beams.start[n], beams.start[n + 1]):
        k = beams.order[slot]
        if beams.floor[k] > 0.0:
            floors, lowest = floors + beams.floor[k], min(lowest, beams.level[k])
    # Here no user is more efficient than the sum of the floors, so the band is overfilled.
    bound = lowest * _worth(floors) if floors > 0.0 else 0.0
    worth, power = max(bound, beams.least_worth[n]), 0.0
    for _ in range(_NEWTON_STEPS):
        band, slope, power = _hold_at_floors(beams, n, worth, -1)
        if band == 0.0 or abs(band - 1.0) < 1e-13:
            break
        worth = max(bound, worth * math.exp((1.0 - band) / slope))
    beams.least_worth[n] = worth
    return power


@leaf_kernel
def _serve(beams: _Beams, n: int, water: float, least: float) -> float:
    """Give beam n's spare band to its leader, at this water level; return the beam's power."""
    if beams.start[n] == beams.start[n + 1]:
        return 0.0
    leader = beams.order[beams.start[n]]
    for slot in range(beams.start[n] + 1, beams.start[n + 1]):
        if beams.level[beams.order[slot]] < beams.level[leader]:
            leader = beams.order[slot]
    level = beams.level[leader]
    worth = level * _worth(math.log(max(water / level, 1.0)))
    if worth <= beams.least_worth[n]:
        _hold_at_floors(beams, n, beams.least_worth[n], -1)
        return least
    band, _, power = _hold_at_floors(beams, n, worth, leader)
    beams.share[leader], beams.power[leader] = 1.0 - band, (1.0 - band) * (water - level)
    return power + beams.power[leader]


@leaf_kernel
def _listen(
    beams: _Beams, cross: FloatArray, quiet: FloatArray, total: FloatArray, least: FloatArray
) -> float:
    """Find the levels at these beam powers, then each beam's least power; return their sum."""
    for k in range(len(quiet)):
        level = quiet[k]
        for n in range(len(total)):
            level += cross[k, n] * total[n]
        beams.level[k] = level
    needed = 0.0
    for n in range(len(total)):
        least[n] = _least_power(beams, n)
        needed += least[n]
    return needed


@kernel
def _reach_floors(beams: _Beams, cross: FloatArray, quiet: FloatArray) -> bool:
    """Say whether the floors fit. From silence, the least powers rise to their fixed point."""
    total, before = np.zeros(cross.shape[1]), 0.0
    for _ in range(_MOST_ROUNDS):
        needed = _listen(beams, cross, quiet, total, total)
        if not needed <= 1.0 or needed - before <= _TOLERANCE * needed:
            break
        before = needed
    return needed <= 1.0


@inner_kernel
def _spend(
    beams: _Beams, price: FloatArray, least: FloatArray, water: float, wanted: FloatArray
) -> float:
    """Find the water level that spends the budget, by the secant method within a bracket."""
    low, high = 0.0, math.inf
    last_water = last_excess = 0.0
    for step in range(4 * _NEWTON_STEPS):
        excess = -1.0
        for n in range(len(price)):
            wanted[n] = _serve(beams, n, water / price[n], least[n])
            excess += wanted[n]
        low, high = (water, high) if excess < 0.0 else (low, water)
        if abs(excess) < 0.01 * _TOLERANCE or high <= low * (1.0 + 1e-15):
            break
        slope = (excess - last_excess) / (water - last_water) if step else len(price)
        last_water, last_excess = water, excess
        water -= excess / slope
        if not low < water < high:
            water = 2.0 * low if high == math.inf else 0.5 * (low + high)
    return water


@kernel
def _climb(beams: _Beams, cross: FloatArray, quiet: FloatArray) -> bool:
    """Iterate powers, levels and prices from equal power; say whether they settled."""
    count = cross.shape[1]
    total, price = np.full(count, 1.0 / count), np.ones(count)
    least, wanted, cost = np.empty(count), np.empty(count), np.empty(count)
    water, step, last = 1.0 / count, np.ones(count), np.zeros(count)
    for _ in range(_MOST_ROUNDS):
        fits = _listen(beams, cross, quiet, total, least) < 1.0
        if fits:
            water = _spend(beams, price, least, water, wanted)
        for n in range(count):
            cost[n] = 1.0
        for m in range(count):
            for slot in range(beams.start[m], beams.start[m + 1]):
                k = beams.order[slot]
                for n in range(count):
                    cost[n] += price[m] * beams.power[k] / beams.level[k] * cross[k, n]
        change = 0.0
        for n in range(count):
            move = (wanted[n] if fits else least[n]) - total[n]
            change = max(change, abs(move), abs(cost[n] / price[n] - 1.0) * total[n])
            step[n] = step[n] * _SHRINK if move * last[n] < 0.0 else min(step[n] * _GROW, 1.0)
            total[n], last[n] = total[n] + step[n] * move, move
            price[n] += step[n] * (cost[n] - price[n])
        if change < _TOLERANCE:
            return True
    return False
