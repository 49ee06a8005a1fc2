"""An allocator of your own: `noma-opt check examples/my_allocator.py:Leftovers`."""

import numpy as np

from noma_opt import Allocation, PowerAllocator, Problem, Status


class Leftovers(PowerAllocator):
    """Give everyone their least power, and share out the rest; a beam's first user gets less."""

    def __init__(self, share: float = 0.5) -> None:
        self.share = share

    def allocate(self, problem: Problem) -> Allocation:
        least = problem.minimum_power()
        if least is None or not problem.is_feasible():
            return Allocation(None, Status.INFEASIBLE)
        weights = np.where(problem.sic_position == 0, self.share, 1.0)
        power = least + (problem.budget - least.sum()) * weights / weights.sum()
        if problem.power_cap is not None:
            power = np.minimum(power, problem.power_cap)
        return Allocation(power, Status.HEURISTIC)
