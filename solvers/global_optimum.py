"""The ``global`` allocator."""

import math
import time

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.errors import check_number
from noma_opt.infeasible import report_infeasible
from noma_opt.problem import Problem

from .fast import ROUND_OFF, answer_fields, proven_in_closed_form
from .local_search import climb
from .pricing import closed_form
from .reduction import reduce_network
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
        deadline = time.perf_counter() + self.time_limit
        network = problem._network()
        if not network.feasible:
            return report_infeasible(problem)
        reduced = reduce_network(network)
        x, exact = closed_form(reduced)
        if exact:
            return proven_in_closed_form(problem, network, reduced, x)

        first = climb(reduced, x)
        tree = plant(reduced, first.x, first.value)
        margin = ROUND_OFF * problem.users
        gap = 0.99 * (self.gap - margin) * math.log(2)
        values, budget = [first.value], 1
        while tree.counts[OPEN] and (start := time.perf_counter()) < deadline:
            if explore(reduced, tree, gap, budget):
                found = climb(reduced, tree.start)
                if found.value > tree.values[BEST]:
                    tree.x[:], tree.values[BEST] = found.x, found.value
                if tree.values[BEST] > values[-1]:
                    values.append(tree.values.item(BEST))
            elif time.perf_counter() - start < _SLICE:
                budget *= 2
            else:
                budget = max(1, budget // 2)

        fields = answer_fields(problem, network, reduced, tree.x, values)
        rate, nodes = fields["history"][-1], int(tree.counts[SOLVED])
        bound = max(rate, (reduced.base + tree.bound()) / math.log(2)) + margin
        status, message = Status.OPTIMAL, f"Branch and bound, {nodes} nodes."
        if bound - rate > self.gap:
            status = Status.TIME_LIMIT if tree.counts[OPEN] else Status.ITERATION_LIMIT
            limit = "time" if tree.counts[OPEN] else "memory or precision"
            message = f"Out of {limit} after {nodes} nodes, {bound - rate:.3g} under the bound."
        return Allocation(
            status=status, message=message, iterations=nodes, upper_bound=bound, **fields
        )
