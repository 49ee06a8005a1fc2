"""Orthogonal multiple access with optimised shares of the band and powers, at given floors.

A beam's users split its band. User k, with the share s and the power p, has the rate
``s log2(1 + p / (s n))``, where the ratio n is inter-beam interference plus noise over gain.
Other beams are heard at their mean power, as when sub-bands hop.

At fixed ratios the problem is convex. Ratios, and prices on the interference that each beam causes,
are iterated to a KKT point of the whole problem. Noise and budget are 1 in the kernels.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.problem import Problem
from noma_opt.schemes.rivals.oma_beam import NEWTON_STEPS, Beams, least_power, serve
from noma_opt.support.arrays import FloatArray, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel

_TOLERANCE = 1e-9
_MOST_ROUNDS = 20_000
# A beam's step shrinks when its power turns round, which ends cycles, and else grows back to 1.
_SHRINK, _GROW = 0.6, 1.1


class Division(NamedTuple):
    """Each user's share of its beam's band, its power, and its rate in bit/s/Hz."""

    share: FloatArray
    power: FloatArray
    rates: FloatArray
    settled: bool  # if not, every user is at its floor


def optimise_oma(problem: Problem) -> Division | None:
    """Return the division of highest sum rate that is found, or None if none meets the floors.

    Only the gains, beams, noise, budget and floors of ``problem`` are used.
    """
    own = problem.own_gain
    beam = problem.beam
    if (problem.min_rate[own == 0] > 0).any():
        return None
    own = np.maximum(own, 1e-100 * problem.noise / problem.budget)
    cross = problem.gains / own[:, None]
    cross[np.arange(problem.users), beam] = 0.0
    quiet = problem.noise / (own * problem.budget)
    start = np.concatenate([[0], np.cumsum(np.bincount(beam, minlength=cross.shape[1]))])
    floor = problem.min_rate * math.log(2.0)
    ratio, share, power = np.zeros((3, problem.users))
    order = np.argsort(beam, kind="stable")
    beams = Beams(order, start, floor, ratio, share, power, np.zeros(cross.shape[1]))
    if not _reach_floors(beams, cross, quiet):
        return None
    settled = _climb(beams, cross, quiet)
    if not settled:
        _reach_floors(beams, cross, quiet)
    ratio = quiet + cross @ np.bincount(beam, power, cross.shape[1])
    rates = share * np.log2(1 + power / (np.where(share > 0, share, 1.0) * ratio))
    return Division(share, power * problem.budget, rates, settled)


@leaf_kernel
def _listen(beams: Beams, cross: Matrix, quiet: Vector, total: Vector, least: Vector) -> float:
    """Find the ratios at these beam powers, then each beam's least power; return their sum."""
    for k in range(len(quiet)):
        ratio = quiet[k]
        for n in range(len(total)):
            ratio += cross[k, n] * total[n]
        beams.noise_to_gain[k] = ratio
    needed = 0.0
    for n in range(len(total)):
        least[n] = least_power(beams, n)
        needed += least[n]
    return needed


@kernel
def _reach_floors(beams: Beams, cross: Matrix, quiet: Vector) -> bool:
    """Say whether the floors fit. From silence, the least powers rise to their fixed point."""
    total = np.zeros(cross.shape[1])
    before = 0.0
    for _ in range(_MOST_ROUNDS):
        needed = _listen(beams, cross, quiet, total, total)
        if not needed <= 1.0 or needed - before <= _TOLERANCE * needed:
            break
        before = needed
    return needed <= 1.0


@kernel
def _spend(beams: Beams, price: Vector, least: Vector, water: float, wanted: Vector) -> float:
    """Find the water level that spends the budget, by the secant method within a bracket."""
    low = 0.0
    high = math.inf
    last_water = last_excess = 0.0
    for step in range(4 * NEWTON_STEPS):
        excess = -1.0
        for n in range(len(price)):
            wanted[n] = serve(beams, n, water / price[n], least[n])
            excess += wanted[n]
        low, high = (water, high) if excess < 0.0 else (low, water)
        if abs(excess) < 0.01 * _TOLERANCE or high <= low * (1.0 + 1e-15):
            break
        slope = (excess - last_excess) / (water - last_water) if step else len(price)
        last_water = water
        last_excess = excess
        water -= excess / slope
        if not low < water < high:
            water = 2.0 * low if high == math.inf else 0.5 * (low + high)
    return water


@long_kernel
def _climb(beams: Beams, cross: Matrix, quiet: Vector) -> bool:
    """Iterate powers, ratios and prices from equal power; say whether they settled."""
    count = cross.shape[1]
    total = np.full(count, 1.0 / count)
    price = np.ones(count)
    least = np.empty(count)
    wanted = np.empty(count)
    cost = np.empty(count)
    water = 1.0 / count
    step = np.ones(count)
    last = np.zeros(count)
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
                    cost[n] += price[m] * beams.power[k] / beams.noise_to_gain[k] * cross[k, n]
        change = 0.0
        for n in range(count):
            move = (wanted[n] if fits else least[n]) - total[n]
            change = max(change, abs(move), abs(cost[n] / price[n] - 1.0) * total[n])
            step[n] = step[n] * _SHRINK if move * last[n] < 0.0 else min(step[n] * _GROW, 1.0)
            total[n] = total[n] + step[n] * move
            last[n] = move
            price[n] += step[n] * (cost[n] - price[n])
        if change < _TOLERANCE:
            return True
    return False
