"""The highest rate that all users can have at once: a root of the feasibility test."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.feasibility import UndecidedError, feasible_power
from noma_opt.model.orders import least_network, posed
from noma_opt.model.system import System
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import kernel, solver_clock

_WIDTH = 1e-11  # of the final bracket, relative
_PROGRAMS = 300  # for one test of the search over orders


class CommonRate(NamedTuple):
    """``power`` gives every user of non-zero gain ``low`` or its floor; none gives ``high``."""

    low: float
    high: float
    power: FloatArray
    late: bool = False  # whether the time ran out


def common_rate(
    system: System, start: FloatArray, width: float, seconds: float = math.inf
) -> CommonRate:
    """Bracket the rate, given feasible powers. A search over orders stops at ``width``."""
    low, high, power, capped = _root(system, start)
    if not (system.adaptive and capped):
        return CommonRate(low, high, power)
    deadline = solver_clock() + seconds
    high = _root(system._replace(cap=np.full(len(start), math.inf)), start)[1]
    reach, trial = high, low + width  # the least powers are usually the answer after all
    while reach - low > 1.001 * width and low < trial < reach:
        if solver_clock() >= deadline:
            return CommonRate(low, high, power, late=True)
        try:
            found = feasible_power(system._replace(min_rate=_raised(system, trial)), _PROGRAMS)
        except UndecidedError:
            reach = trial
        else:
            if found is None:
                high = reach = trial
            else:
                low, power = trial, found
        trial = (low + reach) / 2
    return CommonRate(low, high, power)


@kernel
def _raised(system: System, rate: float) -> FloatArray:
    floors = system.min_rate.copy()
    for k, own in enumerate(system.beam):
        if system.gains[k, own] > 0.0:
            floors[k] = max(floors[k], rate)
    return floors


@kernel
def _root(system: System, start: FloatArray) -> tuple[float, float, FloatArray, bool]:
    """Find where the least powers stop fitting, and whether a cap is what stops them.

    The inverse of their load is nearly linear in 1 / SINR, which suits the Illinois method.
    """
    low, high, power = 0.0, math.inf, start.copy()
    for k, own in enumerate(system.beam):
        if system.gains[k, own] > 0.0:
            alone = system.gains[k, own] / system.noise[k] * min(system.budget, system.cap[k])
            high = min(high, alone * (1.0 + _WIDTH))
    if high == math.inf:
        return 0.0, 0.0, power, False
    spare, lack, side, capped, tests = math.nan, -1.0, 0, True, 0
    while high - low > _WIDTH * high and high > 1e-290 and tests < 400:
        sinr = math.sqrt(low * high) if low > 0.0 else high / (4.0 if tests < 20 else 1e10)
        if lack > -1.0 and spare < math.inf and tests < 40:
            secant = (spare - lack) / (spare / high - lack / low)
            sinr = min(max(secant, low + 0.4 * _WIDTH * high), high * (1.0 - 0.4 * _WIDTH))
        floors = _raised(system, math.log1p(sinr) / math.log(2.0))
        network = least_network(posed(system, system.order, floors))
        tests += 1
        spent = load = 0.0
        for k in range(len(power)):
            spent += network.least[k]
            load = max(load, network.least[k] / network.cap[k])
        margin = 1.0 / max(load, spent) - 1.0
        if network.feasible:
            low, spare = sinr, max(margin, 0.0)
            lack *= 0.5 if side > 0 and lack > -1.0 else 1.0
            for k in range(len(power)):
                power[k] = network.least[k] * network.unit
        else:
            high, lack, capped = sinr, margin, spent <= 1.0
            spare *= 0.5 if side < 0 else 1.0
        side = 1 if network.feasible else -1
    return math.log1p(low) / math.log(2.0), math.log1p(high) / math.log(2.0), power, capped
