"""The ``scaled-floor`` allocator."""

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.network import build_network
from noma_opt.model.system import system_of
from noma_opt.problem import Problem


class ScaledFloor(PowerAllocator):
    """Scale the least feasible powers up to the budget or the first cap. C3 always holds."""

    def allocate(self, problem: Problem) -> Allocation:
        network = build_network(system_of(problem))
        if not network.feasible:
            return report_infeasible(problem)
        shape, message = network.least, ""
        if not shape.any():
            shape, message = np.ones(problem.users), "No floors to scale: fell back on equal power."
        load = max(shape.sum(), (shape / network.cap).max())
        return Allocation(shape / load * network.unit, Status.HEURISTIC, message)
