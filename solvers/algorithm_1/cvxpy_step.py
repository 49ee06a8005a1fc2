"""The ``cvxpy-ecos``, ``cvxpy-scs`` and ``cvxpy-clarabel`` allocators: Algorithm 1 in CVXPY."""

import cvxpy as cp
import numpy as np

from noma_opt.model.points import restore_feasibility
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray

from .conic import ConicAllocator, Constraints, Model, PowerStep
from .progress import Progress
from .subproblem import fill_coefficients

# The solver's absolute error grows with the scale, and past this would change the iterates.
_WIDEST = 1000.0


class _CvxpyStep(ConicAllocator):
    """Solve the subproblem eq46, ``min Σ d p - 2 b √p``, as one DPP model compiled once.

    The variable is the change of each amplitude, ``√p = √last + width · shift``. Written in p
    itself, the objective is a constant the size of the SINR plus a part of size 1, and a solver's
    relative tolerance then leaves the duals wrong by a quarter at 30 dB.
    """

    def power_step(self, scaled: ScaledProblem) -> PowerStep:
        users = len(scaled.gain)
        shift, square = cp.Variable(users), cp.Variable(users)
        data = cp.Parameter((5, users))
        last, by_shift, by_square, shift_cost, square_cost = (data[i] for i in range(5))
        share = last + cp.multiply(by_shift, shift) + cp.multiply(by_square, square)
        limits = Constraints(scaled, share)
        model = Model(
            cp.Minimize(shift_cost @ shift + square_cost @ square),
            [cp.square(shift) <= square, *limits.all],  # the first implies C1
        )

        def step(progress: Progress, stretch: float) -> tuple[FloatArray, FloatArray]:
            power, b, d = progress.power, np.empty(users), np.empty(users)
            fill_coefficients(scaled, progress, b, d)
            root = np.sqrt(power)
            price = np.sum(b * root / (1 + b * root)) or 1.0  # about the size of λ
            # Equal power can lie far outside C3, and the first step must then be that much wider.
            restore_feasibility(scaled, inside := power.copy())
            scale = min(price + d @ (np.sqrt(inside) - root) ** 2, _WIDEST * price) / users
            width = stretch * np.sqrt(scale / (d + price))
            powers = users * np.array([power, 2 * root * width, width**2])
            costs = np.array([2 * (d * root - b) * width, d * width**2]) / scale
            data.value = np.vstack([powers, costs])
            self.solve(model)
            return limits.solution(scale)

        return step


class CvxpyEcos(_CvxpyStep):
    """Algorithm 1 on the interior-point solver ECOS."""

    solver = "ECOS"


class CvxpyScs(_CvxpyStep):
    """Algorithm 1 on the first-order solver SCS."""

    solver = "SCS"


class CvxpyClarabel(_CvxpyStep):
    """Algorithm 1 on the interior-point solver Clarabel."""

    solver = "CLARABEL"
