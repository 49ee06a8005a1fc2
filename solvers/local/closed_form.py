"""Settle a problem by dominance and water-filling, where that gives the global optimum."""

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.network import build_network
from noma_opt.model.system import System, system_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import kernel

from .expansion import Answer, expand
from .pricing import shrink_to_fit, water_fill
from .reduction import reduce_network

# What round-off, and the leakage that scaling drops, can add to one user's rate in bit/s/Hz.
ROUND_OFF = 1e-11

_INFEASIBLE, _OPEN, _SETTLED = range(3)


@kernel
def _water_fill(system: System) -> tuple[int, FloatArray, FloatArray, float, float]:
    # One call from the problem's arrays to the answer: passing the stages through Python would
    # take longer than all of them.
    network = build_network(system)
    if not network.feasible:
        return _INFEASIBLE, network.least, network.least, 0.0, 0.0
    reduced = reduce_network(network)
    size = len(reduced.gain)
    x, floor = np.empty(size), np.empty(size)
    for j in range(size):
        floor[j] = 1.0 / reduced.gain[j]
    water_fill(floor, np.zeros(size), reduced.top, 0.0, x)
    fits = shrink_to_fit(reduced, x) < 1.0 + 1e-12
    if not fits or reduced.exposed or len(reduced.groups) <= size:
        return _OPEN, x, x, 0.0, 0.0
    power, multipliers, rate, repair = expand(network, reduced, x, system.noise)
    return _SETTLED, power, multipliers, rate, repair


def closed_form(problem: Problem) -> Allocation | FloatArray:
    """Return the final answer; or, where interference or caps leave it open, a reduced start."""
    state, point, multipliers, rate, repair = _water_fill(system_of(problem))
    if state == _INFEASIBLE:
        return report_infeasible(problem)
    if state == _OPEN:
        return point
    bound = rate + ROUND_OFF * len(point)
    answer = Answer(point, multipliers, rate, repair)
    return answer.allocation(Status.OPTIMAL, "Closed form.", 1, [], bound)
