"""The metrics of a race on subproblems: each solver's accuracy and time."""

import math
from functools import partial

import pandas as pd

from noma_opt.study.tracks.metric import Metric, largest, median, share, where_feasible
from noma_opt.study.tracks.track import Layout
from noma_opt.support.errors import InputError

_RESIDUALS = {
    "primal_residual": ("primal", "", "the largest relative breach of a constraint"),
    "dual_residual": (
        "dual",
        "",
        "the largest distance from the closed form at the answer's multipliers, divided by P/K",
    ),
    "duality_gap": ("gap", "nats", "taken without its sign"),
}


def _sizes(scored: pd.DataFrame, names: list[str]) -> pd.Series:
    """Return the largest of these residuals, without its sign. No answer counts as infinite."""
    steps = scored.loc[scored["problem_feasible"] & scored["is_subproblem"], names]
    return steps.astype(float).abs().fillna(math.inf).max(axis=1)


def _answered_sizes(scored: pd.DataFrame, names: list[str]) -> pd.Series:
    return _sizes(scored[scored["answered"]], names)


_residual = partial(Metric, scale="residual", lowest_is_best=True)

STEP_METRICS = (
    *(
        _residual(
            name,
            name.replace("_", " "),
            partial(_sizes, names=[name]),
            f"Median {name.replace('_', ' ')}, in which a failure counts as infinite.",
            unit,
            median,
            heading=f"median {word}",
        )
        for name, (word, unit, _) in _RESIDUALS.items()
    ),
    *(
        _residual(
            f"worst_{name}",
            f"worst {name.replace('_', ' ')}",
            partial(_answered_sizes, names=[name]),
            f"The {name.replace('_', ' ')} is {meaning}. Its worst is over the answered steps.",
            unit,
            largest,
            heading=f"worst {word}",
            in_summary=False,
        )
        for name, (word, unit, meaning) in _RESIDUALS.items()
    ),
    _residual(
        "accuracy",
        "largest residual",
        partial(_sizes, names=list(_RESIDUALS)),
        "Median of the largest of the two residuals and the duality gap. A failure counts as "
        "infinite.",
        average=median,
        in_summary=False,
    ),
    Metric(
        "failed",
        "failed",
        lambda scored: ~where_feasible("answered")(scored),
        "A solver has failed where it gives no answer to a feasible step.",
        average=share,
        scale="outage",
        lowest_is_best=True,
        in_summary=False,
    ),
    Metric(
        "solver_iterations",
        "solver's iterations",
        where_feasible("solver_iterations"),
        "Iterations are medians. A solver that does not report them shows 0.",
        average=median,
        scale="count",
        heading="iter.",
    ),
)


def step_layout(scored: pd.DataFrame) -> Layout:
    """Return one table over all the settings."""
    if not scored["is_subproblem"].all():
        raise InputError("Only some of these rows are of subproblems; plot one kind at a time.")
    worst = [f"worst_{name}" for name in _RESIDUALS]
    return Layout(
        table=["failed", *worst, "duality_gap", "solver_iterations", "solver_s", "runtime_s"],
        details=[],
        sweep=["duality_gap", "solver_s"],
        plots=["duality_gap", "solver_s", "runtime_s"],
        trade_offs={
            "accuracy_vs_solver_time": ("solver_s", "accuracy"),
            "accuracy_vs_runtime": ("runtime_s", "accuracy"),
        },
        legend=[
            "Every solver got the same subproblems, (43) of the paper. Each solve starts cold, and "
            "is rechecked before any repair. Gaps are in nats."
        ],
        account=[
            "The subproblems lie on the exact path of Algorithm 1. The run time includes building "
            "the model, which a full run of Algorithm 1 does only once."
        ],
        is_pooled=True,
    )
