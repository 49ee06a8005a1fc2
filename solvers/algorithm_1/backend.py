"""CVXPY's back ends: their tolerances, and a solve that is checked."""

import importlib
import warnings
from typing import Any, ClassVar

import cvxpy as cp

from noma_opt.support.errors import InputError, check_count, check_number

from .iteration import StepError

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


class Backend:
    """The part of an allocator that hands models to one of CVXPY's solvers.

    Parameters
    ----------
    solver_tolerance : float, optional
        Passed to each of the back end's tolerances.
    solver_iterations : int, optional
        The back end's iteration limit for one solve.
    """

    solver: ClassVar[str]

    def __init__(
        self, solver_tolerance: float | None = None, solver_iterations: int | None = None
    ) -> None:
        _require(self.solver)
        self._options: dict[str, Any] = dict(_TOLERANCES[self.solver])
        if solver_tolerance is not None:
            accuracy = check_number("solver_tolerance", solver_tolerance, 0.0, above=True)
            self._options = dict.fromkeys(self._options, accuracy)
        if solver_iterations is not None:
            limit = _ITERATION_LIMIT[self.solver]
            self._options[limit] = check_count("solver_iterations", solver_iterations, high=10**9)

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
