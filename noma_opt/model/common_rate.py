"""The highest rate that all users can have at once: a root of the feasibility test."""

import inspect
import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.feasibility import UndecidedError, feasible_power
from noma_opt.model.orders import sort_for_least_power
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import LEAST_ROOM, SLACK, ScaledProblem, scale_problem
from noma_opt.support.arrays import FloatArray, Vector
from noma_opt.support.compiled import kernel, long_kernel, solver_clock

_WIDTH = 1e-11  # of the final bracket, relative
_PROGRAMS = 300  # for one test of the search over orders


class CommonRate(NamedTuple):
    """``power`` gives every user of non-zero gain ``low`` or its floor; none gives ``high``."""

    low: float
    high: float
    power: FloatArray
    late: bool = False  # whether the time ran out


def common_rate(
    arrays: ProblemArrays,
    start: FloatArray,
    width: float,
    seconds: float = math.inf,
    compiled: bool = True,
    slack: float = 0.0,
) -> CommonRate:
    """Bracket the rate, given feasible powers. A search over orders stops at ``width``.

    The root's own loop need not be ``compiled``: it then takes three times as long, but at once.
    The powers may exceed a limit by the share ``slack``.
    """
    root = _root if compiled else inspect.unwrap(_root)
    power = start.copy()
    low, high, capped = root(arrays, power, slack)
    if not (arrays.adaptive and capped):
        return CommonRate(low, high, power)
    deadline = solver_clock() + seconds
    high = root(arrays._replace(cap=np.full(len(start), math.inf)), start.copy(), slack)[1]
    heard = arrays.gains[np.arange(len(start)), arrays.beam] > 0.0
    reach, trial = high, low + width  # the least powers are usually the answer after all
    while reach - low > 1.001 * width and low < trial < reach:
        if solver_clock() >= deadline:
            return CommonRate(low, high, power, late=True)
        try:
            floors = np.maximum(arrays.min_rate, trial * heard)
            found = feasible_power(arrays._replace(min_rate=floors), _PROGRAMS)
        except UndecidedError:
            reach = trial
        else:
            if found is None:
                high = reach = trial
            else:
                low = trial
                power = found
        trial = (low + reach) / 2
    return CommonRate(low, high, power)


@kernel
def _with_floors(arrays: ProblemArrays, floors: Vector) -> ScaledProblem:
    """Scale the problem with other floors, in their order of least power."""
    order = arrays.order.copy()
    raised = ProblemArrays(
        gains=arrays.gains,
        beam=arrays.beam,
        order=order,
        noise=arrays.noise,
        min_rate=floors,
        cap=arrays.cap,
        budget=arrays.budget,
        residual=arrays.residual,
        adaptive=arrays.adaptive,
        goal=arrays.goal,
        limits=arrays.limits,
        self_interference=arrays.self_interference,
    )
    if arrays.adaptive:
        sort_for_least_power(raised, order)
    return scale_problem(raised)


@long_kernel
def _root(arrays: ProblemArrays, power: Vector, slack: float) -> tuple[float, float, bool]:
    """Find where the least powers stop fitting, and whether a cap is what stops them.

    ``power`` is feasible, and is overwritten by the last powers that fit.
    The inverse of their load is nearly linear in 1 / SINR, which suits the Illinois method.
    """
    low = 0.0
    high = math.inf
    heard = np.zeros(len(power))
    for k, own in enumerate(arrays.beam):
        if arrays.gains[k, own] > 0.0:
            alone = arrays.gains[k, own] / arrays.noise[k] * min(arrays.budget, arrays.cap[k])
            high = min(high, alone * (1.0 + _WIDTH))
            heard[k] = 1.0
    if high == math.inf:
        return 0.0, 0.0, False
    most = 1.0 + slack
    if arrays.min_rate.any():
        # A limit that the floors overfill by round-off must not stop users who add nothing to it.
        load = _with_floors(arrays, arrays.min_rate).load
        most = max(most, load + LEAST_ROOM) if load <= 1.0 + SLACK else most
    spare = math.nan
    lack = -1.0
    side = 0
    capped = True
    tests = 0
    while high - low > _WIDTH * high and high > 1e-290 and tests < 400:
        sinr = math.sqrt(low * high) if low > 0.0 else high / (4.0 if tests < 20 else 1e10)
        if lack > -1.0 and spare < math.inf and tests < 40:
            secant = (spare - lack) / (spare / high - lack / low)
            sinr = min(max(secant, low + 0.4 * _WIDTH * high), high * (1.0 - 0.4 * _WIDTH))
        rate = math.log1p(sinr) / math.log(2.0)
        scaled = _with_floors(arrays, np.maximum(arrays.min_rate, rate * heard))
        tests += 1
        margin = 1.0 / scaled.load - 1.0
        fits = scaled.load <= most
        if fits:
            low = sinr
            spare = max(margin, 0.0)
            lack *= 0.5 if side > 0 and lack > -1.0 else 1.0
            np.multiply(scaled.least, scaled.unit, power)
        else:
            high = sinr
            lack = margin
            capped = scaled.room.min() > LEAST_ROOM
            spare *= 0.5 if side < 0 else 1.0
        side = 1 if fits else -1
    return math.log1p(low) / math.log(2.0), math.log1p(high) / math.log(2.0), capped
