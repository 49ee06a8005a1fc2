"""One of CVXPY's solvers: whether it can be used, and a checked and timed solve."""

import importlib
import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from noma_opt.support.errors import InputError

from .iteration import StepError
from .solver_options import machine_options

_ECOS_INTERRUPTED = -4
_SCS_INTERRUPTED = -5


class Program(cp.Problem):
    """A CVXPY problem that lets Ctrl-C through.

    ECOS and SCS catch the signal themselves, and CVXPY then reports an ordinary solver error.
    """

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        info = solution.get("info", {}) if isinstance(solution, dict) else {}
        if info.get("exitFlag") == _ECOS_INTERRUPTED or info.get("status_val") == _SCS_INTERRUPTED:
            raise KeyboardInterrupt
        super().unpack_results(solution, chain, inverse_data)


class ConicSolver:
    """A solver with its options, which adds up the seconds and iterations that it has spent."""

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self.name = name
        # Clarabel's warm start keeps the scaling of the first solve, which suits no other.
        self._options = {"warm_start": name == "SCS", "enforce_dpp": True}
        self._options |= machine_options(name, options) | options
        self.seconds = 0.0
        self.iterations = 0

    def solve(self, program: Program) -> None:
        """Solve ``program`` to the stated tolerance, or raise `StepError`."""
        start = time.perf_counter()
        try:
            # CVXPY evaluates the objective, whose √p is NaN where a solver returns -1e-12.
            with warnings.catch_warnings(), np.errstate(invalid="ignore"):
                # The status says the same, and is checked below.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(self.name, **self._options)
        except cp.SolverError as error:
            self.seconds += _less_compiling(program, start)
            if "not installed" in str(error):  # where an allocator that was built elsewhere runs
                raise StepError(f"CVXPY could not import {self.name}") from None
            raise StepError(f"{self.name} stopped with a numerical error") from None
        stats = program.solver_stats
        self.iterations += stats.num_iters or 0
        if stats.solve_time is None:  # as for CVXOPT
            self.seconds += _less_compiling(program, start)
        else:
            self.seconds += stats.solve_time + (stats.setup_time or 0.0)
        # CVXPY also fills in values for optimal_inaccurate and user_limit.
        if program.status != cp.OPTIMAL:
            raise StepError(f"{self.name} ended with status {program.status}")


def _less_compiling(program: Program, start: float) -> float:
    return max(0.0, time.perf_counter() - start - (program.compilation_time or 0.0))


def require_package(name: str) -> None:
    """Raise `InputError` unless the solver's package, which has its name, can be imported."""
    package = name.lower()
    try:
        importlib.import_module(package)
    except Exception as error:  # a broken binary can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == package:
            raise InputError(f"{name} is not installed; `pip install {package}` adds it.") from None
        raise InputError(
            f"{name} is installed but cannot be imported ({type(error).__name__}: {error}). "
            f"Try `pip install --force-reinstall {package}`."
        ) from None


def require_suitable(name: str) -> None:
    """Raise `InputError`, naming the solvers that would work, unless this one solves eq46."""
    installed = cp.installed_solvers()
    error = _trial(name) if name in installed else None
    if name not in installed:
        fault = f"CVXPY finds no installed solver called {name}."
    elif isinstance(error, cp.SolverError):
        fault = f"{name} cannot solve a second-order cone program, which the subproblem is."
    elif error is not None:  # such as a missing licence
        fault = f"{name} failed on a small example ({type(error).__name__}: {error})."
    else:
        return
    working = sorted(other for other in installed if _trial(other) is None)
    raise InputError(f"{fault} These would work here: {', '.join(working)}.")


def require_options(name: str, options: dict[str, Any]) -> None:
    """Raise `InputError` if the solver refuses one of its options."""
    error = _trial(name, **options)
    # A solver's error can be fair, as when the options allow it only two iterations.
    if error is not None and not isinstance(error, cp.SolverError):
        raise InputError(f"{name} refuses the options {options} ({type(error).__name__}: {error}).")


def _trial(name: str, **options: Any) -> Exception | None:
    """Solve eq46 for one user, and return any error."""
    p = cp.Variable()
    try:
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):
            # No wider filter: with threads, it could outlast this block.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            Program(cp.Minimize(p - 2 * cp.sqrt(p)), [p <= 2]).solve(name, **options)
    except Exception as error:  # each solver has errors of its own
        return error
    return None
