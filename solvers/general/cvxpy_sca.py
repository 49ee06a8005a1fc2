"""The ``cvxpy-sca`` allocator."""

import cvxpy as cp
import numpy as np

from noma_opt.model.network import Network
from noma_opt.model.points import dense_coupling
from noma_opt.support.arrays import FloatArray

from ..algorithm_1.conic import ConicAllocator, Constraints, Model, PowerStep


class CvxpySca(ConicAllocator):
    """Successive convex approximation on the exponential cone, solved by Clarabel.

    The sum rate is ``Σ log(ξ + g p) - Σ log ξ``. Each step replaces the second sum by its tangent
    at the last iterate, which leaves a concave lower bound that touches there.
    """

    solver = "CLARABEL"

    def __init__(
        self,
        max_iterations: int = 100,
        tolerance: float = 1e-5,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, trace, solver_tolerance, solver_iterations)

    def power_step(self, network: Network) -> PowerStep:
        users = len(network.gain)
        coupling = dense_coupling(network) / users
        received = coupling + np.diag(network.gain) / users
        share = cp.Variable(users, nonneg=True)
        # Dividing inside each logarithm changes a constant, and keeps its argument near 1.
        norm, tangent = cp.Parameter(users, nonneg=True), cp.Parameter(users)
        limits = Constraints(network, share)
        bound = cp.sum(cp.log(cp.multiply(norm, 1 + received @ share))) - tangent @ share
        model = Model(cp.Maximize(bound), limits.all)

        def step(power: FloatArray, stretch: float) -> tuple[FloatArray, FloatArray]:
            norm.value = stretch / (1 + received @ power * users)
            tangent.value = (1 / (1 + coupling @ power * users)) @ coupling
            self.solve(model)
            return limits.solution(1.0)

        return step
