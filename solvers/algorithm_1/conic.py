"""What the iterative CVXPY allocators share: the constraints, and a step that may be rescaled."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from noma_opt.model.points import floor_rows
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import (
    FloatArray,
)

from .backend import Backend
from .iteration import Advance, IterativeAllocator, StepError
from .progress import FALLBACKS, Progress, accept

# Returns the next scaled powers, and their multipliers: λ, then each user's μ. The second argument
# stretches the model's variables, which changes its conditioning and not its solution.
PowerStep = Callable[[Progress, float], tuple[FloatArray, FloatArray]]
_STRETCHES = (0.3, 3.0, 0.03)


class Constraints:
    """C2, C3 and the caps on ``share``, which is K p, so that equal power is 1."""

    def __init__(self, scaled: ScaledProblem, share: cp.Expression) -> None:
        users = len(scaled.gain)
        self._share = share
        self._budget = cp.sum(share) <= users
        self.all: list[cp.Constraint] = [self._budget]
        self._floored = floored = np.flatnonzero(scaled.eta > 0)
        if floored.size:
            rows, limits, self._row_scale = floor_rows(scaled, floored)
            self._floors = csr_array(rows) @ share >= limits
            self.all.append(self._floors)
        if (capped := np.flatnonzero(scaled.cap < 1)).size:
            self.all.append(share[capped] <= users * scaled.cap[capped])

    def solution(self, objective_scale: float) -> tuple[FloatArray, FloatArray]:
        """Return the powers and the multipliers of eq48, given the objective's divisor."""
        users = self._share.size
        multipliers = np.zeros(1 + users)
        multipliers[0] = self._budget.dual_value * users
        if self._floored.size:
            multipliers[1 + self._floored] = self._floors.dual_value * self._row_scale
        return np.array(self._share.value) / users, np.maximum(multipliers, 0.0) * objective_scale


class ConicAllocator(IterativeAllocator, Backend):
    """An iterative allocator whose step is a CVXPY model. It takes the options of both bases."""

    fallback = "a rescaled model, after an inaccurate solve,"

    def __init__(
        self,
        max_iterations: int = 20,
        tolerance: float = 1e-6,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
    ) -> None:
        IterativeAllocator.__init__(self, max_iterations, tolerance, trace)
        Backend.__init__(self, solver_tolerance, solver_iterations)

    @abstractmethod
    def power_step(self, scaled: ScaledProblem) -> PowerStep:
        """Build the model of one problem."""

    def stepper(self, scaled: ScaledProblem) -> Advance:
        step = self.power_step(scaled)

        def advance(progress: Progress, steps: int) -> None:
            for _ in range(steps):
                power, progress.multipliers[:] = _first_accurate(step, progress)
                if not accept(scaled, progress, power):
                    break

        return advance


def _first_accurate(step: PowerStep, progress: Progress) -> tuple[FloatArray, FloatArray]:
    """Take one step; if the solver falls short, try other scalings at the same tolerance."""
    with suppress(StepError):
        return step(progress, 1.0)
    progress.counts[FALLBACKS] += 1
    for stretch in _STRETCHES[:-1]:
        with suppress(StepError):
            return step(progress, stretch)
    return step(progress, _STRETCHES[-1])
