"""The accuracy of answers to subproblems: in one row, and over many."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from noma_opt.allocator import Allocation, Status
from noma_opt.study.plugins.attempt import Attempt
from noma_opt.study.results.rows import Row

if TYPE_CHECKING:  # it loads CVXPY, which other studies may not need
    from noma_opt.convex import Subproblem

RESIDUALS = ["primal_residual", "dual_residual", "duality_gap"]


def residual_columns(step: "Subproblem", attempt: Attempt) -> Row:
    """Recheck the powers and multipliers that a solver returned, exactly as it returned them."""
    columns: Row = {"solver_iterations": attempt.iterations}
    if attempt.power is None:
        return columns
    answer = Allocation(
        attempt.power,
        Status(attempt.status),
        budget_multiplier=attempt.budget_multiplier,
        rate_multipliers=attempt.rate_multipliers,
        limit_multipliers=attempt.limit_multipliers,
    )
    return columns | dict(zip(RESIDUALS, step.residuals(answer), strict=True))


def residual_sizes(scored: pd.DataFrame) -> pd.DataFrame:
    """Return the residuals without their sign. They are infinite where there is no answer."""
    return scored[RESIDUALS].astype(float).abs().fillna(math.inf)
