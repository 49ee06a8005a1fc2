"""Each CVXPY solver's own names for its tolerances and its iteration limit, and our defaults."""

import importlib
from typing import Any

from noma_opt.support.errors import InputError, check_choice, check_count, check_number

# The models' objectives are of size 1 or less.
_TOLERANCES = {
    "CLARABEL": {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-8, "tol_feas": 1e-8},
    "CVXOPT": {"abstol": 1e-6, "reltol": 1e-8, "feastol": 1e-7},
    "ECOS": {"abstol": 1e-6, "reltol": 1e-8, "feastol": 1e-8},
    # CVXPY's keyword `eps` would set these, but also loosen MOSEK's test of infeasibility.
    "MOSEK": {
        f"MSK_DPAR_INTPNT_CO_TOL_{name}": 1e-8 for name in ("PFEAS", "DFEAS", "REL_GAP", "MU_RED")
    },
    "QOCO": {"abstol": 1e-7, "reltol": 1e-7},  # its own. It seldom reaches 1e-8 in the centred form
    "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6},
}
_ITERATION_LIMITS = {
    "CLARABEL": "max_iter",
    "CVXOPT": "max_iters",
    "ECOS": "max_iters",
    "QOCO": "max_iters",
    "SCS": "max_iters",
}
_OF_CVXPY = ("verbose", "warm_start", "enforce_dpp", "ignore_dpp", "canon_backend", "use_quad_obj")
_OF_CVXOPT = (*_TOLERANCES["CVXOPT"], "max_iters", "maxiters", "refinement", "kktsolver", "kktreg")


def solver_options(
    name: str, tolerance: float | None, iterations: int | None, own: dict[str, Any]
) -> dict[str, Any]:
    """Return the options for a solve, given those that the user has named as the solver does."""
    _require_known_options(name, own)
    tolerances = _TOLERANCES.get(name, {})
    own_parameters = own.get("mosek_params", {})
    if tolerance is not None:
        _require_known_solver(name, "solver_tolerance", _TOLERANCES)
        _refuse_both("solver_tolerance", {*tolerances, "eps"} & {*own, *own_parameters})
        accuracy = check_number("solver_tolerance", tolerance, 0.0, above=True)
        tolerances = dict.fromkeys(tolerances, accuracy)
    options: dict[str, Any] = {} if "eps" in own else dict(tolerances)
    if name == "MOSEK":
        own = own | {"mosek_params": options | own_parameters}
        options = {}
    if iterations is not None:
        _require_known_solver(name, "solver_iterations", _ITERATION_LIMITS)
        _refuse_both("solver_iterations", {_ITERATION_LIMITS[name], "maxiters"} & own.keys())
        options[_ITERATION_LIMITS[name]] = check_count("solver_iterations", iterations, high=10**9)
    return options | own


def machine_options(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that depend on the release of the solver that this process has."""
    # SCS 3.3 and later pick MKL where they can, which takes twice as long on programs this small.
    is_open = name == "SCS" and not {"linear_solver", "use_indirect"} & options.keys()
    if is_open and hasattr(importlib.import_module("scs"), "LinearSolver"):
        return {"linear_solver": "qdldl"}
    return {}


def _require_known_options(name: str, own: dict[str, Any]) -> None:
    """Refuse an option that the solver would ignore in silence. The other solvers refuse it."""
    if name == "CVXOPT":
        known = list(_OF_CVXOPT)
    elif name == "QOCO":
        settings = importlib.import_module("qoco").QOCO().ext.QOCOSettings
        known = ["algebra", *(option for option in vars(settings) if option[0] != "_")]
    else:
        return
    for option in own:
        check_choice(f"option of {name}", option, dict.fromkeys([*known, *_OF_CVXPY]))


def _require_known_solver(name: str, option: str, table: dict[str, Any]) -> None:
    if name not in table:
        raise InputError(
            f"{option} is known only for {', '.join(table)}. "
            f"Give {name}'s own option instead, as CVXPY's manual names it."
        )


def _refuse_both(option: str, own: set[str]) -> None:
    if own:
        flag = " (or --solver-tolerances)" * (option == "solver_tolerance")
        raise InputError(f"{option}{flag} sets {min(own)} too. Give only one of the two.")
