"""Summarise rows: one line for each setting and allocator, ranked."""

from typing import Any

import numpy as np
import pandas as pd

from noma_opt.allocator import Status
from noma_opt.study.plugins.attempt import SUCCESS
from noma_opt.study.results.lineup import NEWER_SETTINGS, RELEASED_SETTINGS, line_up
from noma_opt.support.intervals import half_width

SOLVED_WITHIN = 1e-3  # of the best answer, relative
TIME_SHIFT_S = 1e-3  # so that differences of microseconds, which are noise, count for little

_LINE = ["setting", "allocator"]
_MEANS = {  # over the feasible draws: the summary's name, and the rows'
    "passes_audit": "feasible",
    "sic_valid": "sic_valid",
    "worst_user_rate": "min_user_rate",
    "jain_index": "jain_index",
}
_NEWER_MEANS = {
    "energy_efficiency": "energy_efficiency",
    "decoded_sum_rate": "decoded_sum_rate",
    "decoded_worst_user_rate": "decoded_min_rate",
}


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Average each allocator over the same feasible draws of each setting, best first.

    Allocators that pass the audit on every feasible draw come first, then those that sometimes
    have no answer, then those that break a constraint; each group is in order of ``served_value``,
    the objective with outage counted as 0. That, ``outage`` and ``decoded_outage`` count every
    draw, feasible or not.

    Rows of several runs may be joined with `pandas.concat`. Runs of the same problems share their
    settings, and any others get their own.
    """
    return summarise_scored(line_up(rows))


def summarise_scored(scored: pd.DataFrame) -> pd.DataFrame:
    """Summarise what `line_up` returns."""
    feasible = scored[scored["problem_feasible"]]
    every, groups = scored.groupby(_LINE, sort=False), feasible.groupby(_LINE)
    draws = every.size()
    solvable, counts = every["problem_feasible"].sum(), _count_faults(scored).loc[draws.index]
    columns = {
        "draws": draws,
        "feasible_draws": solvable,
        "infeasible_draws": draws - solvable,
        **_with_interval(groups, "sum_rate", ""),
        **({"gap": groups["gap"].mean()} if "gap" in scored else {}),
        "meets_c3": 1 - (counts["no_answer"] + counts["breaks_c3"]) / solvable,
        **{name: groups[column].mean() for name, column in _MEANS.items()},
        "iterations": groups["iterations"].median(),
        "runtime_s": groups["runtime_s"].median(),
        "note": pd.Series([_note(line) for line in counts.itertuples()], counts.index, str),
    }
    decodes = scored["decodes_floors"].astype(float).where(scored["feasible"], 0.0)
    newer = {
        **_with_interval(groups, "objective_value", "objective_value_"),
        **(_with_interval(groups, "gap", "gap_") if "gap" in scored else {}),
        "outage": 1 - every["feasible"].mean(),
        "served_value": every["served"].mean(),
        **{name: _whole_mean(feasible, feasible[column]) for name, column in _NEWER_MEANS.items()},
        "decoded_outage": 1 - _whole_mean(scored, decodes),
        **dict(standings(feasible, _LINE).items()),
        "rounded_draws": counts["rounded"],
        "repaired_draws": counts["repaired"],
        "rf_chains_used": _whole_mean(scored, scored["rf_chains_used"]),
        "grouping_s": scored["grouping_s"].astype(float).groupby(_keys(scored)).median(),
    }
    summary = pd.DataFrame(columns | newer, index=draws.index)
    breaks = counts["breaks_c3"] + counts["breaks_power"] > 0
    tier = (2 * breaks).where(breaks, (counts["no_answer"] > 0).astype(int))
    summary["tier"] = tier.where(counts["no_answer"] < solvable, 3)
    # Values that differ by round-off tie, and the quicker allocator goes first.
    highest = summary["objective_value"].groupby("setting").transform("max")
    summary["worth"] = -(summary["served_value"] / highest).round(8)
    summary["score"] = -(summary["objective_value"] / highest).round(8)
    summary = summary.reset_index().sort_values(["setting", "tier", "worth", "score", "runtime_s"])
    summary = summary.join(_shared_settings(scored), on="setting")
    order = [*RELEASED_SETTINGS, "allocator", *(columns | newer), *NEWER_SETTINGS, "run", "setting"]
    return summary[order].reset_index(drop=True)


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


def _shared_settings(scored: pd.DataFrame) -> pd.DataFrame:
    """Return each setting's values; null where its problems differ, as in a user's own list."""
    problems = scored.drop_duplicates(["setting", "draw"])
    groups = problems.groupby("setting")[[*RELEASED_SETTINGS, *NEWER_SETTINGS, "run"]]
    return groups.first().where(groups.nunique(dropna=False) == 1)


def _with_interval(groups: Any, column: str, prefix: str) -> dict[str, pd.Series]:
    mean, half = groups[column].mean(), half_width(groups[column].std(), groups[column].count())
    return {column: mean, f"{prefix}ci_low": mean - half, f"{prefix}ci_high": mean + half}


def _whole_mean(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Return means only where no row lacks the value, as those of an older run folder do."""
    groups = values.astype(float).groupby(_keys(rows))
    return groups.mean().where(groups.count() == groups.size())


def _count_faults(scored: pd.DataFrame) -> pd.DataFrame:
    solvable, status = scored["problem_feasible"], scored["status"]
    violations = scored["violations"].astype("category")  # so that each text is searched once
    marks = {
        "no_answer": ~scored["answered"] & solvable,
        "failed": (status == Status.FAILED) & solvable,
        "timed_out": status == Status.TIME_LIMIT,
        "breaks_c3": violations.str.contains("C3") & solvable,
        "breaks_power": violations.str.contains("C1|C2|cap") & solvable,
        "breaks_cap": violations.str.contains("cap") & solvable,
        "breaks_c1_c2": violations.str.contains("C1|C2") & solvable,
        "false_claims": scored["answered"] & ~scored["feasible"] & status.isin(SUCCESS),
        "rounded": scored["moved_for"] == "rounding",
        "repaired": scored["moved_for"] == "repair",
    }
    return pd.DataFrame(marks).groupby(_keys(scored)).sum()


def _note(counts: Any) -> str:
    phrases = {
        "breaks C3": counts.breaks_c3,
        "breaks C1 or C2": counts.breaks_c1_c2,
        "breaks a power cap": counts.breaks_cap,
        "claims success but fails the audit": counts.false_claims,
        "failed": counts.failed,
        "no answer": counts.no_answer - counts.failed,
        "out of time": counts.timed_out,
        "powers moved for rounding": counts.rounded,
        "powers moved by --repair": counts.repaired,
    }
    return "; ".join(f"{phrase} in {n} draw{'s' * (n > 1)}" for phrase, n in phrases.items() if n)
