"""The ``fast`` allocator."""

import math
from itertools import accumulate
from typing import Any

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.arrays import FloatArray
from noma_opt.errors import check_count, check_number
from noma_opt.infeasible import report_infeasible
from noma_opt.network import Network
from noma_opt.problem import Problem

from .local_search import climb
from .pricing import closed_form
from .reduction import Reduced, expand, reduce_network, stationary_multipliers

# What round-off, and the leakage that scaling drops, can add to one user's rate in bit/s/Hz.
ROUND_OFF = 1e-11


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
        network = problem._network()
        if not network.feasible:
            return report_infeasible(problem)
        reduced = reduce_network(network)
        x, exact = closed_form(reduced)
        if exact:
            return proven_in_closed_form(problem, network, reduced, x)
        found = climb(reduced, x, self.max_iterations, self.tolerance * math.log(2))
        fields = answer_fields(problem, network, reduced, found.x, found.trail.tolist())
        return Allocation(
            status=Status.CONVERGED if found.converged else Status.ITERATION_LIMIT,
            message="Fell back on Newton's method after pricing." if found.by_newton else "",
            iterations=len(found.trail),
            **fields,
        )


def proven_in_closed_form(
    problem: Problem, network: Network, reduced: Reduced, x: FloatArray
) -> Allocation:
    """Return the answer of a problem that water-filling settles."""
    fields = answer_fields(problem, network, reduced, x, [])
    bound = fields["history"][-1] + ROUND_OFF * problem.users
    return Allocation(
        status=Status.OPTIMAL, message="Closed form.", iterations=1, upper_bound=bound, **fields
    )


def answer_fields(
    problem: Problem, network: Network, reduced: Reduced, x: FloatArray, trail: list[float]
) -> dict[str, Any]:
    """Return the fields of an `Allocation` for a stationary point and the values that led to it."""
    power, rate, repair = expand(network, reduced, x)
    earlier = [(reduced.base + value) / math.log(2) for value in accumulate(trail[:-1], max)]
    fields = {"power": power * network.unit, "history": (*earlier, rate), "repair": repair}
    multipliers = stationary_multipliers(network, reduced, power)
    if len(multipliers):
        fields["budget_multiplier"] = multipliers.item(0) / network.unit
        fields["rate_multipliers"] = multipliers[1:] / problem.noise
    return fields
