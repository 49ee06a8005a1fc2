"""The table of a race on subproblems: each solver's accuracy and time, at each tolerance."""

import pandas as pd

from noma_opt.report.digits import count, number, percent, residual, two_digits
from noma_opt.report.overview import Overview, label_of
from noma_opt.report.solver_names import Solver
from noma_opt.study.results.residuals import residual_sizes

SOLVER_LEGEND = [
    "Every solver got the same subproblems: eq46, printed as (43), on the exact path of "
    "Algorithm 1. Each solve starts cold, and its answer is rechecked before any repair.",
    "The primal residual is the largest relative breach of a constraint. The dual residual is the "
    "largest distance from the closed form at the answer's multipliers, divided by P/K. The gap "
    "is the size of the duality gap, in nats. The worst values are over the subproblems that were "
    "answered, and the median gap counts a failure as infinite.",
    "Iterations and times are medians. A solver that does not report its iterations shows 0. The "
    "whole time includes building the model, which a full run of Algorithm 1 does only once.",
]


def solver_columns(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Return the table's columns over these rows of feasible problems, in the solvers' order."""
    groups = rows.groupby("allocator", sort=False)
    labels = rows["allocator"].unique()
    sizes = residual_sizes(rows)
    worst = sizes[rows["answered"]].groupby(rows["allocator"]).max().reindex(labels)
    median_gap = sizes["duality_gap"].groupby(rows["allocator"], sort=False).median()
    failed = 1 - groups["answered"].mean()
    iterations = groups["solver_iterations"].median()
    return {
        "solver": [str(Solver.of(label)) for label in labels],
        "failed": list(map(percent, failed, groups.size())),
        "worst primal": list(map(residual, worst["primal_residual"])),
        "worst dual": list(map(residual, worst["dual_residual"])),
        "worst gap": list(map(residual, worst["duality_gap"])),
        "median gap": list(map(residual, median_gap)),
        "iter.": [number(value, ".0f") for value in iterations.astype(float)],
        "in solver (ms)": list(map(two_digits, 1e3 * groups["solver_s"].median())),
        "whole (ms)": list(map(two_digits, 1e3 * groups["runtime_s"].median())),
    }


def solver_notes(rows: pd.DataFrame) -> list[str]:
    """Say where these rows' solvers did not all solve the same form of the subproblem."""
    notes = []
    names = {Solver.of(label).name for label in rows["allocator"].unique()}
    if "cvxpy-scs" in names and len(names) > 1:
        notes.append(
            "cvxpy-scs solves the centred form, which keeps more digits than the literal one. "
            "The option form=centred gives it to any CVXPY allocator."
        )
    fell_back = rows[rows["answered"] & rows["message"].fillna("").str.contains("Fell back")]
    counts = fell_back.groupby("allocator", sort=False).size()
    if not counts.empty:
        listed = ", ".join(f"{Solver.of(str(label))} in {n:,}" for label, n in counts.items())
        notes.append(f"Fell back on another form or method (see the column message): {listed}.")
    return notes


def pooled_title(study: Overview) -> str:
    """Say what all settings share, and how many subproblems they have."""
    size = count(study.points["feasible_draws"].sum(), "feasible subproblem")
    return f"{study.shared}: {size}" if study.shared else size


def pooled_note(study: Overview) -> list[str]:
    """Name the values that the table over all settings covers."""
    swept = [
        f"{label_of(name)} {', '.join(study.value_texts(name).unique())}" for name in study.swept
    ]
    return [f"The table is over {'; '.join(swept)}."] if swept else []
