"""What the baselines share: the budget is split by a rule."""

from abc import abstractmethod

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.power_limits import fitted
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray


class Rule(PowerAllocator):
    """Split the budget in proportion to `weights`; then fit the caps and the limits."""

    @abstractmethod
    def weights(self, problem: Problem) -> FloatArray:
        """Return one non-negative weight a user, not all zero."""

    def allocate(self, problem: Problem) -> Allocation:
        if not problem.is_feasible():
            return report_infeasible(problem)
        weights = self.weights(problem)
        power = weights * (problem.budget / weights.sum())
        if problem.power_cap is not None:
            power = np.minimum(power, problem.power_cap)
        return Allocation(fitted(problem.power_limits, problem.beam, power), Status.HEURISTIC)
