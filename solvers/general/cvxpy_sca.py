"""The ``cvxpy-sca`` allocator."""

import math

import cvxpy as cp
import numpy as np

from noma_opt.model.goal import GEOMETRIC_MEAN, SUM
from noma_opt.model.points import dense_coupling, restore_feasibility
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES

from ..algorithm_1.conic import ConicAllocator, Constraints, Model, PowerStep
from ..algorithm_1.progress import PRICE, Progress


class CvxpySca(ConicAllocator):
    """Successive convex approximation on the exponential cone, solved by Clarabel.

    A rate is ``log(ξ + g p) - log ξ``. Each step replaces the second term by its tangent at the
    last iterate, which leaves a concave lower bound that touches there. Every objective rises with
    the rates and is concave in them, so the step maximises it over these bounds.
    """

    solver = "CLARABEL"
    handled_objectives = OBJECTIVES

    def __init__(
        self,
        max_iterations: int = 100,
        tolerance: float = 1e-5,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, trace, solver_tolerance, solver_iterations)

    def power_step(self, scaled: ScaledProblem) -> PowerStep:
        users, heard = len(scaled.gain), np.flatnonzero(scaled.gain > 0)
        pooling = scaled.goal.pooling if heard.size else SUM
        weight = scaled.goal.weight / scaled.goal.weight.mean()
        coupling = dense_coupling(scaled) / users
        received = coupling + np.diag(scaled.gain) / users
        share = cp.Variable(users, nonneg=True)
        limits = Constraints(scaled, share)
        # Dividing inside each logarithm changes a constant, and keeps its argument near 1.
        norm, slope, offset = (cp.Parameter(users, nonneg=i == 0) for i in range(3))
        first_terms = cp.log(cp.multiply(norm, 1 + received @ share))
        if pooling == SUM:
            bound = weight @ first_terms - slope @ share
        else:
            rates = (first_terms - cp.multiply(slope, coupling @ share) + offset)[heard]
            bound = cp.sum(cp.log(rates)) if pooling == GEOMETRIC_MEAN else cp.min(rates)
        model = Model(cp.Maximize(bound), limits.all)

        def step(progress: Progress, stretch: float) -> tuple[FloatArray, FloatArray]:
            power = progress.power.copy()
            if pooling != SUM:  # the bounds must be positive at some feasible point
                restore_feasibility(scaled, power)
            xi, total = 1 + coupling @ power * users, 1 + received @ power * users
            norm.value = stretch / total
            if pooling == SUM:
                slope.value = (weight / xi) @ coupling + progress.figures[PRICE] / users
            else:
                slope.value = 1 / xi
                offset.value = np.log(total / (stretch * xi)) + 1 - 1 / xi
            self.solve(model)
            if pooling == GEOMETRIC_MEAN:  # from a sum of logarithms to a geometric mean
                return limits.solution(math.exp(model.solution.opt_val / heard.size) / heard.size)
            return limits.solution(1.0)

        return step
