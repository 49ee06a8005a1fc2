"""A convex method of your own: `noma-opt check examples/my_sca.py:Sca`."""

import cvxpy as cp
import numpy as np

from noma_opt import Allocation, PowerAllocator, Problem
from noma_opt.convex import PowerModel


class Sca(PowerAllocator):
    """Successive convex approximation of the sum rate, Σ log(g p + ξ) − Σ log ξ.

    Each step replaces log ξ by its tangent at the last powers, which leaves a concave objective.
    """

    def allocate(self, problem: Problem) -> Allocation:
        model = PowerModel(problem)
        model.share.value = np.ones(problem.users)  # start from equal power
        slope = cp.Parameter(problem.users, value=1 / model.interference.value)
        surrogate = cp.sum(cp.log(model.signal + model.interference)) - slope @ model.interference
        program = cp.Problem(cp.Maximize(surrogate), model.constraints)
        for iteration in range(1, 101):
            program.solve(cp.CLARABEL, warm_start=False)
            if program.status != cp.OPTIMAL:
                return model.allocation("failed")
            last = slope.value
            slope.value = 1 / model.interference.value
            if np.allclose(slope.value, last, rtol=1e-4, atol=0):
                return model.allocation("converged", iterations=iteration)
        return model.allocation("iteration_limit", iterations=iteration)
