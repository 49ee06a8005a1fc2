"""What the iterative CVXPY allocators share: the constraints, a checked solve, and its retries."""

import importlib
import warnings
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from noma_opt.model.points import floor_rows
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError, check_count, check_number

from .iteration import Advance, IterativeAllocator, StepError
from .progress import FALLBACKS, Progress, accept

# Returns the next scaled powers, and their multipliers: λ, then each user's μ. The second argument
# stretches the model's variables, which changes its conditioning and not its solution.
PowerStep = Callable[[Progress, float], tuple[FloatArray, FloatArray]]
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
        # CVXPY's duals of inequalities are non-negative, as those of eq48 are.
        multipliers[0] = self._budget.dual_value * users
        if self._floored.size:
            multipliers[1 + self._floored] = self._floors.dual_value * self._row_scale
        return np.array(self._share.value) / users, np.maximum(multipliers, 0.0) * objective_scale


class ConicAllocator(IterativeAllocator):
    """An iterative allocator whose step is a CVXPY model. It has two more options than its base.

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
        _require(self.solver)
        self._options: dict[str, Any] = dict(_TOLERANCES[self.solver])
        if solver_tolerance is not None:
            accuracy = check_number("solver_tolerance", solver_tolerance, 0.0, above=True)
            self._options = dict.fromkeys(self._options, accuracy)
        if solver_iterations is not None:
            limit = _ITERATION_LIMIT[self.solver]
            self._options[limit] = check_count("solver_iterations", solver_iterations, high=10**9)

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

    def solve(self, model: Model) -> None:
        """Solve ``model`` to the stated tolerance, or raise `StepError`."""
        try:
            with warnings.catch_warnings():
                # The status says the same, and is checked below.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # Clarabel's warm start keeps the scaling of the first solve, which suits no other.
                warm = self.solver == "SCS"
                model.solve(self.solver, warm_start=warm, enforce_dpp=True, **self._options)
        except cp.SolverError as error:
            # A solver can be missing where an allocator that was built elsewhere is run.
            _require(self.solver)
            if "not installed" in str(error):
                raise StepError(f"CVXPY could not import {self.solver}") from None
            raise StepError(f"{self.solver} stopped with a numerical error") from None
        # CVXPY also fills in values for optimal_inaccurate and user_limit.
        if model.status != cp.OPTIMAL:
            raise StepError(f"{self.solver} ended with status {model.status}")


def _require(solver: str) -> None:
    """Raise `InputError` unless the solver imports. CVXPY would call that a solver's error."""
    package = solver.lower()
    try:
        importlib.import_module(package)
    except Exception as error:  # a broken binary can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == package:
            raise InputError(
                f"{solver} is not installed; `pip install {package}` adds it."
            ) from None
        raise InputError(
            f"{solver} is installed but cannot be imported ({type(error).__name__}: {error}). "
            f"Try `pip install --force-reinstall {package}`."
        ) from None


def _first_accurate(step: PowerStep, progress: Progress) -> tuple[FloatArray, FloatArray]:
    """Take one step; if the solver falls short, try other scalings at the same tolerance."""
    with suppress(StepError):
        return step(progress, 1.0)
    progress.counts[FALLBACKS] += 1
    for stretch in _STRETCHES[:-1]:
        with suppress(StepError):
            return step(progress, stretch)
    return step(progress, _STRETCHES[-1])
