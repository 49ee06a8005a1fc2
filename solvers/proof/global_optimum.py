"""The ``global`` allocator."""

from dataclasses import replace

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import note_on_zero_gain
from noma_opt.model.goal import MINIMUM
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.problem import Problem
from noma_opt.support.choices import OBJECTIVES
from noma_opt.support.compiled import solver_clock
from noma_opt.support.errors import check_number

from ..local.fast import Fast
from ..local.max_min import solve_max_min
from .search import Search
from .separate import as_parallel

_FAST = Fast()


class GlobalOptimum(PowerAllocator):
    """Start from ``fast``; then branch and bound over powers and SIC orders, to a proven gap.

    Parameters
    ----------
    gap : float
        ``optimal`` means that `Allocation.upper_bound` is within this much of the value: in
        bit/s/Hz, or as a share of the value for energy efficiency.
    time_limit : float
        Seconds after which the best point and a valid bound are returned as ``time_limit``.

    `Allocation.iterations` counts nodes, and `Allocation.history` has an entry for each better
    point that was found.
    """

    handled_objectives = OBJECTIVES

    def __init__(self, gap: float = 1e-3, time_limit: float = 10.0) -> None:
        self.gap = check_number("gap", gap, 1e-7)
        self.time_limit = check_number("time_limit", time_limit, 0.0)

    def allocate(self, problem: Problem) -> Allocation:
        started = solver_clock()
        if arrays_of(problem).goal.pooling == MINIMUM:
            return solve_max_min(problem, self.gap, self.time_limit)
        parallel = as_parallel(problem)
        if parallel is not None:
            return parallel.lifted(self.allocate(parallel.channels))
        start = _FAST.allocate(problem)
        if start.status is Status.OPTIMAL or start.power is None:
            return start
        note = note_on_zero_gain(problem)
        if note:
            return replace(start, status=Status.OPTIMAL, message=note, upper_bound=0.0)

        search = Search(problem, start, self.gap, started + self.time_limit)
        bound = search.run()
        work = f"{search.nodes} node{'s' * (search.nodes != 1)}"
        if search.branches > 1:
            work += f" in {search.branches} sets of SIC orders"
        status = Status.OPTIMAL
        message = f"Branch and bound, {work}."
        left = bound - search.values[-1]
        if left > search.gap:
            status = Status.TIME_LIMIT if search.late else Status.ITERATION_LIMIT
            limit = "time" if search.late else "memory or precision"
            message = f"Out of {limit} after {work}, {left:.3g} under the bound."
        return replace(
            search.best,
            status=status,
            message=message,
            iterations=search.nodes,
            history=tuple(search.values),
            upper_bound=bound,
            solver_s=solver_clock() - started,
            history_s=tuple(time - started for time in search.found_at),
        )
