"""The ``scaled-floor`` allocator."""

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.feasibility import feasible_power
from noma_opt.model.orders import STOPPED_SHORT, last_that_fits, split_again
from noma_opt.model.pairs import settled
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.model.sinr import reception
from noma_opt.power_limits import fitted
from noma_opt.problem import Problem


class ScaledFloor(PowerAllocator):
    """Scale the least feasible powers up to the first budget, limit or cap. C3 always holds.

    Scaling raises every SINR in a fixed order. Under the adaptive rule it may change the order, and
    each beam's power is then split again so that nobody loses.
    """

    def allocate(self, problem: Problem) -> Allocation:
        arrays = settled(arrays_of(problem))
        least = feasible_power(arrays)
        if least is None:
            return report_infeasible(problem)
        shape = least
        message = ""
        if not shape.any():
            shape = np.ones(problem.users)
            message = "No minimum rates to scale: fell back on equal power."
        power = shape / max(shape.sum() / arrays.budget, (shape / arrays.cap).max())
        power = fitted(problem.power_limits, problem.beam, power)
        if arrays.adaptive and least.any():
            fixed = arrays._replace(order=reception(arrays, least)[1])
            split, _, fits = split_again(fixed, power)
            if not fits:
                split = last_that_fits(fixed, least, power)
                message = STOPPED_SHORT
            power = split
        return Allocation(power, Status.HEURISTIC, message)
