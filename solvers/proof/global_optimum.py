"""The ``global`` allocator."""

import functools
import math
import time

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.model.network import build_network
from noma_opt.model.system import system_of
from noma_opt.problem import Problem
from noma_opt.support.errors import check_number

from ..local.closed_form import ROUND_OFF, closed_form
from ..local.expansion import expand
from ..local.interior import polish
from ..local.local_search import climb
from ..local.reduction import reduce_network
from .tree import BEST, OPEN, SOLVED, explore, plant

_SLICE = 0.005  # seconds between looks at the clock


class GlobalOptimum(PowerAllocator):
    """Dominance, then water-filling or branch and bound, to a proven gap.

    Parameters
    ----------
    gap : float
        ``optimal`` means that `Allocation.upper_bound` is within this many bit/s/Hz.
    time_limit : float
        Seconds after which the best point and a valid bound are returned as ``time_limit``.

    `Allocation.iterations` counts nodes, and `Allocation.history` has an entry for each better
    point that was found.
    """

    def __init__(self, gap: float = 1e-3, time_limit: float = 10.0) -> None:
        self.gap = check_number("gap", gap, 1e-7)
        self.time_limit = check_number("time_limit", time_limit, 0.0)

    def allocate(self, problem: Problem) -> Allocation:
        _load_kernels()
        deadline = time.perf_counter() + self.time_limit
        start = closed_form(problem)
        if isinstance(start, Allocation):
            return start
        network = build_network(system_of(problem))
        reduced = reduce_network(network)
        first = climb(reduced, start)
        tree = plant(reduced, first.x, first.value)
        margin = ROUND_OFF * problem.users
        gap = 0.99 * (self.gap - margin) * math.log(2)
        values, budget = [first.value], 1
        while tree.counts[OPEN] and (now := time.perf_counter()) < deadline:
            if explore(reduced, tree, gap, budget):
                found = climb(reduced, tree.start)
                if found.value > tree.values[BEST]:
                    tree.x[:], tree.values[BEST] = found.x, found.value
                if tree.values[BEST] > values[-1]:
                    values.append(tree.values.item(BEST))
            elif time.perf_counter() - now < _SLICE:
                budget *= 2
            else:
                budget = max(1, budget // 2)

        answer = expand(network, reduced, tree.x, problem.noise)
        rate, nodes = answer.rate, int(tree.counts[SOLVED])
        bound = max(rate, reduced.sum_rate(tree.bound())) + margin
        status, message = Status.OPTIMAL, f"Branch and bound, {nodes} nodes."
        if bound - rate > self.gap:
            status = Status.TIME_LIMIT if tree.counts[OPEN] else Status.ITERATION_LIMIT
            limit = "time" if tree.counts[OPEN] else "memory or precision"
            message = f"Out of {limit} after {nodes} nodes, {bound - rate:.3g} under the bound."
        earlier = [reduced.sum_rate(value) for value in values[:-1]]
        return answer.allocation(status, message, nodes, earlier, bound)


@functools.cache
def _load_kernels() -> None:
    """Compile or load every kernel, which must not count against anyone's time limit."""
    problem = Problem([[1.0, 0.5], [0.5, 1.0]], noise=1.0, budget=1.0)
    network = build_network(system_of(problem))
    reduced, x = reduce_network(network), np.zeros(2)
    explore(reduced, plant(reduced, x, 0.0), 1.0, 0)
    polish(reduced, np.arange(2), x, 1.0, np.empty(0))
    climb(reduced, x)
    expand(network, reduced, x, problem.noise)
    closed_form(problem)
