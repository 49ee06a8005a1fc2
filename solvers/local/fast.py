"""The ``fast`` allocator."""

import math
from itertools import accumulate

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.model.network import build_network
from noma_opt.model.system import system_of
from noma_opt.problem import Problem
from noma_opt.support.errors import check_count, check_number

from .closed_form import closed_form
from .expansion import expand
from .local_search import climb
from .reduction import reduce_network


class Fast(PowerAllocator):
    """Water-filling where dominance makes it the global optimum; else interference pricing.

    Parameters
    ----------
    max_iterations : int
        The most pricing and Newton steps, over all the leaders that are tried.
    tolerance : float
        Stop once a step gains no more than this, in bit/s/Hz.
    """

    def __init__(self, max_iterations: int = 10_000, tolerance: float = 1e-9) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)

    def allocate(self, problem: Problem) -> Allocation:
        start = closed_form(problem)
        if isinstance(start, Allocation):
            return start
        network = build_network(system_of(problem))
        reduced = reduce_network(network)
        found = climb(reduced, start, self.max_iterations, self.tolerance * math.log(2))
        earlier = [reduced.sum_rate(value) for value in accumulate(found.trail[:-1].tolist(), max)]
        return expand(network, reduced, found.x, problem.noise).allocation(
            Status.CONVERGED if found.converged else Status.ITERATION_LIMIT,
            "Fell back on Newton's method after pricing." if found.by_newton else "",
            len(found.trail),
            earlier,
            None,
        )
