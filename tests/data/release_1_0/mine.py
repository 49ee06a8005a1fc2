"""A user's allocators. The run folders beside this file hold its hash, so it must not change."""

import numpy as np

from noma_opt import Allocation, PowerAllocator, Problem, Status, get_allocator


class Leftovers(PowerAllocator):
    def __init__(self, share=0.5):
        self.share = share

    def allocate(self, problem):
        least = problem.minimum_power()
        if least is None or not problem.is_feasible():
            return Allocation(None, Status.INFEASIBLE)
        weights = np.where(problem.sic_position == 0, self.share, 1.0)
        power = least + (problem.budget - least.sum()) * weights / weights.sum()
        if problem.power_cap is not None:
            power = np.minimum(power, problem.power_cap)
        return Allocation(power, Status.HEURISTIC)


class Holder(PowerAllocator):
    """Holds a built-in allocator, a problem and an answer, and rebuilds what it is given."""

    def __init__(self):
        self.inner = get_allocator("kkt-newton", max_iterations=5)
        self.example = Problem([[3.0], [1.0]], [0, 0], noise=1.0, budget=4.0, min_rate=1.0)
        self.answer = Allocation(np.array([1.0, 3.0]), Status.HEURISTIC)

    def allocate(self, problem):
        limits = {"noise": problem.noise, "budget": problem.budget, "min_rate": problem.min_rate}
        return self.inner.allocate(Problem(problem.gains, problem.beam, **limits))
