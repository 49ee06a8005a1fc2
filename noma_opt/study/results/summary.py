"""Summarise rows: one line for each setting and allocator, ranked."""

from typing import Any

import numpy as np
import pandas as pd

from noma_opt.allocator import Status
from noma_opt.study.plugins.attempt import SUCCESS
from noma_opt.study.results.axes import label_columns, setting_axes
from noma_opt.study.results.lineup import line_up
from noma_opt.study.results.residuals import RESIDUALS, residual_sizes
from noma_opt.study.results.rows import COLUMNS, SETTING_COLUMNS, SUMMARY_COLUMNS
from noma_opt.support.intervals import half_width

SOLVED_WITHIN = 1e-3  # of the best answer, relative
TIME_SHIFT_S = 1e-3  # so that differences of microseconds, which are noise, count for little

_LINE = ["setting", "allocator"]
_MEANS = {column.mean: name for name, column in COLUMNS.items() if column.mean}

_POWER_RULES = "C1|C2|cap|limit|budget|shares|split|chains"
_ANALOG_RULES = "span|modulus|phase_grid|wiring"


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Average each allocator over the same feasible draws of each setting, best first.

    Allocators that pass the audit on every feasible draw come first, then those that sometimes
    have no answer, then those that break a constraint; each group is in order of ``served_value``,
    the objective with outage counted as 0. That, ``outage`` and ``decoded_outage`` count every
    draw, feasible or not. ``gap`` is to the bound that ``global`` proved, but in the
    ``uncertified_draws`` to the best answer found.

    Beside a scheme, every draw counts as feasible, and there is no ``gap``. Its ``sum_capacity``
    and ``rf_chains_used`` are means over the draws that it answered.

    With an estimation error, the ranking and the gaps are of planned rates. ``true_sum_rate`` and
    ``true_min_rate`` count no answer as 0, and ``user_outage`` is over the draws with an answer.

    In a race on subproblems, the residuals and the duality gap are medians of their sizes, in which
    a failure counts as infinite.

    Rows of several runs may be joined with `pandas.concat`. Runs of the same problems share their
    settings, and any others get their own. A column of your own that has one value in each
    setting, as a label has, is kept.

    Parameters
    ----------
    rows : DataFrame
        From `run_study`, `load_study` or `score_powers`.

    Returns
    -------
    DataFrame
        One line for each setting and allocator, in the units of the rows.

    Examples
    --------
    >>> from noma_opt import run_study
    >>> rows = run_study(users=8, draws=3, allocators=["scaled-floor", "fast"])
    >>> list(summarise(rows)["allocator"])
    ['fast', 'scaled-floor']
    """
    summary = summarise_scored(line_up(rows))
    # A printed DataFrame shows only its outer columns.
    own_value = not summary["objective_value"].equals(summary["sum_rate"])
    first = ["allocator", *["objective_value"] * own_value, "sum_rate", *setting_axes(summary)]
    if "duality_gap" in summary:
        first = ["allocator", *setting_axes(summary), *RESIDUALS, "solver_s", "runtime_s"]
    first += ["true_sum_rate", "user_outage"]
    left_open = "gap" in summary and bool(summary["uncertified_draws"].any())
    first += ["ci_low", "ci_high", "gap", *["uncertified_draws"] * left_open, "outage"]
    first += ["decoded_outage"] * bool(summary["sic"].eq("assumed").any()) + ["runtime_s"]
    return summary[[name for name in dict.fromkeys([*first, *summary]) if name in summary]]


def summarise_scored(scored: pd.DataFrame) -> pd.DataFrame:
    """Summarise what `line_up` returns."""
    feasible = scored[scored["problem_feasible"]]
    every = scored.groupby(_LINE, sort=False)
    groups = feasible.groupby(_LINE)
    draws = every.size()
    solvable = every["problem_feasible"].sum()
    counts = _count_faults(scored).loc[draws.index]
    decodes = scored["decodes_floors"].astype(float).where(scored["feasible"], 0.0)
    built = scored[scored["answered"] | ~scored["is_scheme"]]  # the rows that have RF chains
    columns = {
        "draws": draws,
        "feasible_draws": solvable,
        "infeasible_draws": draws - solvable,
        **_with_interval(groups, "sum_rate", ""),
        **({"gap": groups["gap"].mean()} if "gap" in scored else {}),
        "meets_c3": 1 - (counts["no_answer"] + counts["breaks_c3"]) / solvable,
        **{name: _whole_mean(feasible, feasible[column]) for name, column in _MEANS.items()},
        "jain_index": groups["jain_index"].mean(),
        "iterations": groups["iterations"].median(),
        "runtime_s": groups["runtime_s"].median(),
        "note": pd.Series([_note(line) for line in counts.itertuples()], counts.index, str),
        **_with_interval(groups, "objective_value", "objective_value_"),
        **(_with_interval(groups, "gap", "gap_") if "gap" in scored else {}),
        "outage": 1 - every["feasible"].mean(),
        "served_value": every["served"].mean(),
        "decoded_outage": 1 - _whole_mean(scored, decodes),
        **dict(standings(feasible, _LINE).items()),
        "rounded_draws": counts["rounded"],
        "repaired_draws": counts["repaired"],
        "rf_chains_used": _whole_mean(built, built["rf_chains_used"]),
        "grouping_s": _median(scored, scored["grouping_s"]),
        "uncertified_draws": counts["uncertified"],
        "solver_s": _median(feasible, feasible["solver_s"]),
    }
    if scored["is_subproblem"].any():
        steps = feasible[feasible["is_subproblem"]]
        columns |= {name: _median(steps, sizes) for name, sizes in residual_sizes(steps).items()}
        columns["solver_iterations"] = _median(steps, steps["solver_iterations"])
    if scored["is_scheme"].any():
        columns["sum_capacity"] = every["sum_capacity"].mean()
    if scored["csi_error_db"].notna().any():
        for name in ("true_sum_rate", "true_min_rate"):
            columns[name] = _whole_mean(feasible, feasible[name])
        columns["user_outage"] = groups["user_outage"].mean()
    summary = pd.DataFrame(columns, index=draws.index)
    summary = summary.loc[_ranking(summary, counts)].reset_index()
    labels = label_columns(scored)
    settings = [*labels, *SETTING_COLUMNS, "run"]
    summary = summary.join(_shared_settings(scored, settings), on="setting")
    order = dict.fromkeys([*labels, *SUMMARY_COLUMNS, *columns, *settings, "setting"])
    return summary[[name for name in order if name in summary]]


def _ranking(summary: pd.DataFrame, counts: pd.DataFrame) -> pd.Index:
    breaks = counts["breaks_c3"] + counts["breaks_power"] > 0
    tier = (2 * breaks).where(breaks, (counts["no_answer"] > 0).astype(int))
    highest = summary["objective_value"].groupby("setting").transform("max")
    keys = {
        "tier": tier.where(counts["no_answer"] < summary["feasible_draws"], 3),
        # Values that differ by round-off tie. Times vary, so only their power of ten breaks a tie.
        "worth": -(summary["served_value"] / highest).round(8),
        "score": -(summary["objective_value"] / highest).round(8),
        "time": np.log10(summary["runtime_s"].astype(float).clip(lower=1e-9)).round(),
    }
    return pd.DataFrame(keys, index=summary.index).sort_values(["setting", *keys]).index


def standings(feasible: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return figures that can be pooled over problems of any size, from their scored rows.

    They are the share ``solved``, the mean ``relative_gap``, in which an answer that fails the
    audit loses everything, and the shifted geometric mean of the time.
    """
    passes = feasible["feasible"]
    marks = {
        "solved": passes & (feasible["served"] >= (1 - SOLVED_WITHIN) * feasible["best"]),
        "relative_gap": (feasible["loss"] / feasible["target"]).fillna(0.0).where(passes, 1.0),
        "shifted_time_s": np.log1p(feasible["runtime_s"] / TIME_SHIFT_S),
    }
    table = pd.DataFrame(marks).groupby([feasible[key] for key in keys]).mean()
    return table.assign(shifted_time_s=np.expm1(table["shifted_time_s"]) * TIME_SHIFT_S)


def _keys(rows: pd.DataFrame) -> list[pd.Series]:
    return [rows[key] for key in _LINE]


def _shared_settings(scored: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Return each setting's values; null where its problems differ, as in a user's own list."""
    problems = scored.drop_duplicates(["setting", "draw"])
    groups = problems.groupby("setting")[names]
    return groups.first().where(groups.nunique(dropna=False) == 1)


def _with_interval(groups: Any, column: str, prefix: str) -> dict[str, pd.Series]:
    mean = groups[column].mean()
    half = half_width(groups[column].std(), groups[column].count())
    return {column: mean, f"{prefix}ci_low": mean - half, f"{prefix}ci_high": mean + half}


def _median(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    return values.astype(float).groupby(_keys(rows)).median()


def _whole_mean(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Return means only where no row lacks the value, as those of an older run folder do."""
    groups = values.astype(float).groupby(_keys(rows))
    return groups.mean().where(groups.count() == groups.size())


def _count_faults(scored: pd.DataFrame) -> pd.DataFrame:
    solvable = scored["problem_feasible"]
    status = scored["status"]
    violations = scored["violations"].astype("category")  # so that each text is searched once
    has_message = scored["message"].notna() & (scored["message"] != "")
    # A row that failed or ran out of time does not show its version.
    version = scored["method_version"].astype(float).fillna(1)
    version = version.mask(status.isin([Status.FAILED, Status.TIME_LIMIT]))
    marks = {
        "no_answer": ~scored["answered"] & solvable,
        "failed": (status == Status.FAILED) & solvable,
        "timed_out": status == Status.TIME_LIMIT,
        "breaks_c3": violations.str.contains("C3|min_rate") & solvable,
        "breaks_power": violations.str.contains(f"{_POWER_RULES}|{_ANALOG_RULES}") & solvable,
        "breaks_cap": violations.str.contains("cap") & solvable,
        "breaks_limit": violations.str.contains("limit") & solvable,
        "breaks_c1_c2": violations.str.contains("C1|C2|budget") & solvable,
        "breaks_shares": violations.str.contains("shares|split") & solvable,
        "breaks_chains": violations.str.contains("rf_chains") & solvable,
        "breaks_analog": violations.str.contains(_ANALOG_RULES) & solvable,
        "false_claims": scored["answered"] & ~scored["feasible"] & status.isin(SUCCESS),
        "uncertified": ~scored["certified"] & solvable,
        "remarks": scored["is_scheme"] & scored["answered"] & has_message,
        "older": (version < version.groupby(scored["allocator"]).transform("max")),
        "rounded": scored["moved_for"] == "rounding",
        "repaired": scored["moved_for"] == "repair",
    }
    return pd.DataFrame(marks).groupby(_keys(scored)).sum()


def _note(counts: Any) -> str:
    phrases = {
        "misses a minimum rate (C3)": counts.breaks_c3,
        "breaks C1 or C2": counts.breaks_c1_c2,
        "breaks a power cap": counts.breaks_cap,
        "breaks a power limit": counts.breaks_limit,
        "has shares that add up to over 1": counts.breaks_shares,
        "uses too many RF chains": counts.breaks_chains,
        "has an analog stage that the hardware cannot form": counts.breaks_analog,
        "claims success but fails the audit": counts.false_claims,
        "failed": counts.failed,
        "no answer": counts.no_answer - counts.failed,
        "out of time": counts.timed_out,
        "has a note (the column message)": counts.remarks,
        "comes from an older version of the method (the column method_version)": counts.older,
        "powers moved for rounding": counts.rounded,
        "powers moved by --repair": counts.repaired,
    }
    return "; ".join(f"{phrase} in {n} draw{'s' * (n > 1)}" for phrase, n in phrases.items() if n)
