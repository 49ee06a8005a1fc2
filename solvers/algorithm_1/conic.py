"""What the CVXPY allocators share: the constraints, the back ends and a checked solve."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from noma_opt.model.network import Network
from noma_opt.model.points import floor_rows
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError, check_count, check_number

from .iteration import FALLBACKS, Advance, IterativeAllocator, Progress, StepError, accept

# Maps the last scaled powers to the next, and their multipliers: λ, then each user's μ. The second
# argument stretches the model's variables, which changes its conditioning and not its solution.
PowerStep = Callable[[FloatArray, float], tuple[FloatArray, FloatArray]]
_STRETCHES = (0.3, 3.0, 0.03)

# The models' objectives are of size 1 or less, so these gaps are absolute.
_TOLERANCES = {
    "ECOS": {"abstol": 1e-6, "reltol": 1e-8, "feastol": 1e-8},
    "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6},
    "CLARABEL": {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-8, "tol_feas": 1e-8},
}
_ITERATION_LIMIT = {"ECOS": "max_iters", "SCS": "max_iters", "CLARABEL": "max_iter"}
_ECOS_INTERRUPTED, _SCS_INTERRUPTED = -4, -5


class Model(cp.Problem):
    """A CVXPY problem that lets Ctrl-C through.

    ECOS and SCS catch the signal themselves, and CVXPY then reports an ordinary solver error.
    """

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        info = solution.get("info", {}) if isinstance(solution, dict) else {}
        if info.get("exitFlag") == _ECOS_INTERRUPTED or info.get("status_val") == _SCS_INTERRUPTED:
            raise KeyboardInterrupt
        super().unpack_results(solution, chain, inverse_data)


class Constraints:
    """C2, C3 and the caps on ``share``, which is K p, so that equal power is 1."""

    def __init__(self, network: Network, share: cp.Expression) -> None:
        users = len(network.gain)
        self._share = share
        self._budget = cp.sum(share) <= users
        self.all: list[cp.Constraint] = [self._budget]
        self._floored = floored = np.flatnonzero(network.eta > 0)
        if floored.size:
            rows, limits, self._row_scale = floor_rows(network, floored)
            self._floors = csr_array(rows) @ share >= limits
            self.all.append(self._floors)
        if (capped := np.flatnonzero(network.cap < 1)).size:
            self.all.append(share[capped] <= users * network.cap[capped])

    def solution(self, objective_scale: float) -> tuple[FloatArray, FloatArray]:
        """Return the powers and the multipliers of eq48, given the objective's divisor."""
        users = self._share.size
        multipliers = np.zeros(1 + users)
        multipliers[0] = self._budget.dual_value * users
        if self._floored.size:
            multipliers[1 + self._floored] = self._floors.dual_value * self._row_scale
        return np.array(self._share.value) / users, np.maximum(multipliers, 0.0) * objective_scale


class ConicAllocator(IterativeAllocator):
    """An iterative allocator whose step is a CVXPY model.

    Parameters
    ----------
    solver_tolerance : float, optional
        Passed to each of the back end's tolerances.
    solver_iterations : int, optional
        The back end's iteration limit for one solve.
    """

    solver: ClassVar[str]
    fallback = "a rescaled model, after an inaccurate solve,"

    def __init__(
        self,
        max_iterations: int = 20,
        tolerance: float = 1e-6,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, trace)
        package = self.solver.lower()
        if find_spec(package) is None:
            raise InputError(f"{self.solver} is not installed; `pip install {package}` adds it.")
        self._options: dict[str, Any] = dict(_TOLERANCES[self.solver])
        if solver_tolerance is not None:
            accuracy = check_number("solver_tolerance", solver_tolerance, 0.0, above=True)
            self._options = dict.fromkeys(self._options, accuracy)
        if solver_iterations is not None:
            limit = _ITERATION_LIMIT[self.solver]
            self._options[limit] = check_count("solver_iterations", solver_iterations, high=10**9)

    @abstractmethod
    def power_step(self, network: Network) -> PowerStep:
        """Build the model of one problem."""

    def stepper(self, network: Network) -> Advance:
        step = self.power_step(network)

        def advance(progress: Progress, steps: int) -> None:
            for _ in range(steps):
                if not accept(network, progress, *_first_accurate(step, progress)):
                    break

        return advance

    def solve(self, model: Model) -> None:
        """Solve ``model`` to the stated tolerance, or raise `StepError`."""
        try:
            with warnings.catch_warnings():
                # The status says the same, and is checked below.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # Clarabel's warm start keeps the scaling of the first solve, which suits no other.
                warm = self.solver == "SCS"
                model.solve(self.solver, warm_start=warm, enforce_dpp=True, **self._options)
        except cp.SolverError:
            raise StepError(f"{self.solver} stopped with a numerical error") from None
        # CVXPY also fills in values for optimal_inaccurate and user_limit.
        if model.status != cp.OPTIMAL:
            raise StepError(f"{self.solver} ended with status {model.status}")


def _first_accurate(step: PowerStep, progress: Progress) -> tuple[FloatArray, FloatArray]:
    """Take one step; if the solver falls short, try other scalings at the same tolerance."""
    with suppress(StepError):
        return step(progress.power, 1.0)
    progress.counts[FALLBACKS] += 1
    for stretch in _STRETCHES[:-1]:
        with suppress(StepError):
            return step(progress.power, stretch)
    return step(progress.power, _STRETCHES[-1])
