"""The metrics of answers that give each user a rate.

There is one mean of what is maximised: over all the draws, with an outage as 0. Under an estimation
error, the rates and the outage are those on the true channel.
"""

from collections.abc import Callable
from functools import partial

import pandas as pd

from noma_opt.study.tracks.metric import (
    TIME_SHIFT_S,
    Metric,
    median,
    share,
    shifted_mean,
    where_feasible,
)

SOLVED_WITHIN = 1e-3  # of the best answer, relative
RATE = "bit/s/Hz"
ONE_MEAN = "over all {case}s, with an outage counted as 0."
_Values = Callable[[pd.DataFrame], pd.Series]


def has_errors(scored: pd.DataFrame) -> bool:
    """Return whether any of these answers were planned on an estimate."""
    return bool(scored["csi_error_db"].notna().any())


def is_valid(scored: pd.DataFrame) -> pd.Series:
    """Return which rows meet every constraint, on the true channel too."""
    return scored["feasible"] & ~(scored["user_outage"].astype(float) > 0)


def true_or_planned(scored: pd.DataFrame, column: str, true: str) -> pd.Series:
    """Return the column ``true`` in rows with an estimation error, and ``column`` in the others."""
    return scored[column].astype(float).mask(scored["csi_error_db"].notna(), scored[true])


def _served(values: pd.Series, valid: pd.Series) -> pd.Series:
    """Count an outage as 0, unless no answer has such a value."""
    is_unknown = values.isna().all() and valid.any()
    return values if is_unknown else values.astype(float).where(valid, 0.0)


def _one_mean(column: str) -> _Values:
    def values(scored: pd.DataFrame) -> pd.Series:
        # Earlier releases did not keep the true value of every objective.
        true = true_or_planned(scored, column, f"true_{column}").fillna(
            scored[column].astype(float)
        )
        return _served(true, is_valid(scored))

    return values


def _efficiency(scored: pd.DataFrame) -> pd.Series:
    kept = (true_or_planned(scored, "sum_rate", "true_sum_rate") / scored["sum_rate"]).fillna(1.0)
    efficiency = scored["energy_efficiency"].astype(float)
    return efficiency if efficiency.isna().all() else _served(efficiency * kept, is_valid(scored))


def _as_planned(column: str) -> _Values:
    return lambda scored: _served(scored[column], scored["feasible"])


def _delivered(scored: pd.DataFrame) -> pd.Series:
    rates = true_or_planned(scored, "decoded_sum_rate", "true_sum_rate")
    return _served(rates, scored["feasible"] & scored["answered"])


def _lowest(column: str, true: str = "") -> _Values:
    def values(scored: pd.DataFrame) -> pd.Series:
        rates = true_or_planned(scored, column, true) if true else scored[column].astype(float)
        return rates.where(scored["answered"], 0.0)[scored["problem_feasible"]]

    return values


def _gap(scored: pd.DataFrame) -> pd.Series:
    loss = scored["loss"]
    if "gap" in scored:  # a joined run may lack global
        loss = loss.where(scored["gap"].groupby(scored["setting"]).transform("count") > 0)
    return loss[scored["problem_feasible"]]


def _decoded_outage(scored: pd.DataFrame) -> pd.Series:
    return 1 - scored["decodes_floors"].astype(float).where(is_valid(scored), 0.0)


def _meets_c3(scored: pd.DataFrame) -> pd.Series:
    texts = scored["violations"].unique()
    missing = [text for text in texts if {"C3", "min_rate"} & set(text.split())]
    return (scored["answered"] & ~scored["violations"].isin(missing))[scored["problem_feasible"]]


def _solved(scored: pd.DataFrame) -> pd.Series:
    is_close = scored["served"] >= (1 - SOLVED_WITHIN) * scored["best"]
    return (scored["feasible"] & is_close)[scored["problem_feasible"]]


def _relative_gap(scored: pd.DataFrame) -> pd.Series:
    shares = (scored["loss"] / scored["target"]).fillna(0.0).where(scored["feasible"], 1.0)
    return shares[scored["problem_feasible"]]


def _chains(scored: pd.DataFrame) -> pd.Series:
    chains = scored["rf_chains_used"]
    return chains[scored["answered"] | chains.notna()]


_share = partial(Metric, average=share, scale="share")
_outage = partial(Metric, average=share, scale="outage", lowest_is_best=True)
_time = partial(Metric, unit="ms", average=median, scale="time", lowest_is_best=True)

RATE_METRICS = (
    Metric(
        "objective_value",
        "{objective}",
        _one_mean("objective_value"),
        f"Mean {{objective}} {ONE_MEAN}",
        "{unit}",
        stem="{objective}",
        has_interval=True,
    ),
    Metric(
        "sum_rate",
        "sum rate",
        _one_mean("sum_rate"),
        f"Mean sum rate {ONE_MEAN}",
        RATE,
        has_interval=True,
    ),
    Metric(
        "gap",
        "gap",
        _gap,
        "Mean gap over the feasible {case}s. An invalid answer has the value 0.",
        "{unit}",
        scale="gap",
        lowest_is_best=True,
        has_interval=True,
    ),
    _outage(
        "outage",
        "outage probability",
        lambda scored: ~is_valid(scored),
        "Share of all {case}s without an answer that meets every constraint.",
        heading="outage",
    ),
    _outage(
        "decoded_outage",
        "decoded outage",
        _decoded_outage,
        "The decoded outage also counts a minimum rate that is missed because a cancellation "
        "fails.",
    ),
    Metric(
        "raw_sum_rate",
        "raw sum rate",
        lambda scored: true_or_planned(scored, "raw_sum_rate", "true_sum_rate")[scored["answered"]],
        "The raw sum rate is the mean of the answers as they were given, constraints ignored.",
        RATE,
    ),
    Metric(
        "energy_efficiency",
        "energy efficiency",
        _efficiency,
        f"Mean energy efficiency {ONE_MEAN}",
        "bit/s/Hz/W",
        heading="bit/s/Hz/W",
    ),
    Metric(
        "worst_user_rate",
        "worst user's rate",
        _lowest("min_user_rate", "true_min_rate"),
        "The worst user's rate is a mean over the feasible {case}s, with no answer counted as 0.",
        RATE,
        heading="worst user",
    ),
    Metric(
        "jain_index",
        "Jain's index",
        lambda scored: where_feasible("jain_index")(scored).dropna(),
        "Jain's index is 1 when all rates are equal.",
    ),
    Metric(
        "decoded_sum_rate",
        "decoded sum rate",
        _as_planned("decoded_sum_rate"),
        f"The decoded sum rate is what receivers can decode, {ONE_MEAN}",
        RATE,
    ),
    Metric(
        "decoded_worst_user_rate",
        "worst user's decoded rate",
        _lowest("decoded_min_rate"),
        "The worst user's decoded rate is a mean over the feasible {case}s.",
        RATE,
        heading="decoded worst user",
    ),
    Metric(
        "served_value",
        "planned {objective}",
        lambda scored: scored["served"],
        "The planned {objective} is that on the estimate. It counts 0 only where the plan fails.",
        "{unit}",
    ),
    Metric(
        "true_sum_rate",
        "true sum rate",
        _delivered,
        "The true sum rate is what a valid plan delivers, even where a user misses its minimum.",
        RATE,
        applies=has_errors,
        behind="planned_sum_rate",
    ),
    Metric(
        "planned_sum_rate",
        "planned sum rate",
        _as_planned("sum_rate"),
        "The planned sum rate is that on the estimate. It counts 0 only where the plan fails.",
        RATE,
        applies=has_errors,
    ),
    Metric(
        "true_min_rate",
        "worst user's true rate",
        _lowest("decoded_min_rate", "true_min_rate"),
        "The worst user's true rate is a mean over the feasible {case}s.",
        RATE,
        applies=has_errors,
    ),
    Metric(
        "user_outage",
        "user outage",
        lambda scored: where_feasible("user_outage")(scored).dropna(),
        "The user outage is the share of the users who are under their minimum rate on the true "
        "channel, in the {case}s with an answer.",
        scale="outage",
        lowest_is_best=True,
        applies=has_errors,
    ),
    _share(
        "feasible",
        "{case}s served",
        is_valid,
        "Share of all {case}s with an answer that meets every constraint.",
        in_summary=False,
    ),
    _share(
        "passes_audit",
        "valid answers",
        where_feasible("feasible"),
        "Share of the feasible {case}s with an answer that meets every constraint.",
    ),
    _share(
        "meets_c3",
        "minimum rates met",
        _meets_c3,
        "Share of the feasible {case}s with an answer that meets the minimum rates.",
    ),
    _share(
        "sic_valid",
        "SIC valid",
        where_feasible("sic_valid"),
        "SIC is valid in the share of the feasible {case}s where every cancellation succeeds.",
    ),
    _share(
        "solved",
        "solved",
        _solved,
        f"A feasible {{case}} is solved by a valid answer within {SOLVED_WITHIN:.1%} of the best.",
    ),
    Metric(
        "relative_gap",
        "gap",
        _relative_gap,
        "The gap is a mean over the feasible {case}s, in which an invalid answer has 100%.",
        "%",
        scale="percent",
        lowest_is_best=True,
        heading="gap (%)",
    ),
    Metric(
        "rf_chains_used",
        "RF chains used",
        _chains,
        "The RF chains are a mean over the {case}s that have any.",
        scale="count",
        heading="RF chains",
    ),
    Metric(
        "iterations",
        "iterations",
        lambda scored: where_feasible("iterations")(scored[scored["runtime_s"].notna()]),
        "Iterations are medians.",
        average=median,
        scale="count",
        heading="iter.",
    ),
    _time(
        "runtime_s",
        "run time",
        where_feasible("runtime_s"),
        "Median run time over the feasible {case}s.",
        heading="time (ms)",
        stem="runtime",
    ),
    _time(
        "solver_s",
        "time in the solver",
        where_feasible("solver_s"),
        "Median time inside the solver, without the time to build its model.",
        heading="in solver (ms)",
        stem="solver_time",
    ),
    _time(
        "shifted_time_s",
        "time",
        where_feasible("runtime_s"),
        f"The time is the geometric mean, shifted by {TIME_SHIFT_S * 1e3:g} ms.",
        average=shifted_mean,
        heading="time (ms)",
        stem="shifted_time",
    ),
    _time(
        "grouping_s",
        "time to group and precode",
        lambda scored: scored["grouping_s"],
        "Grouping and precoding are not part of an allocator's run time.",
        heading="grouping (ms)",
        stem="grouping_time",
    ),
)
