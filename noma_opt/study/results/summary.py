"""Summarise rows: one line for each setting and allocator, ranked."""

import pandas as pd

from noma_opt.allocator import Status
from noma_opt.study.results.rows import SETTING_COLUMNS, SUCCESS
from noma_opt.support.intervals import half_width


def common_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the draws that every allocator has a row for, and score them.

    A feasible draw without an answer scores a rate of 0, so that giving up never pays.
    """
    present = rows.groupby(["setting", "draw"])["allocator"].transform("size")
    rows = rows[present == rows["allocator"].nunique()]
    answered = rows["sum_rate"].notna()
    scored = rows.assign(
        answered=answered,
        sum_rate=rows["sum_rate"].fillna(0.0),
        min_user_rate=rows["min_user_rate"].fillna(0.0),
    )
    if "gap" in rows:
        bound = (rows["gap"] + rows["sum_rate"]).groupby([rows["setting"], rows["draw"]])
        scored["gap"] = rows["gap"].where(answered, bound.transform("max"))
    return scored


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Average each allocator over the same feasible draws of each setting, best first.

    Allocators that pass the audit on every draw come first, then those that sometimes have no
    answer, then those that break a constraint; each group is in order of mean sum rate.
    """
    scored = common_rows(rows)
    keys = ["setting", "allocator"]
    summary = scored.groupby(keys, sort=False).agg(
        **{name: (name, "first") for name in SETTING_COLUMNS},
        draws=("draw", "size"),
        feasible_draws=("problem_feasible", "sum"),
    )
    summary["infeasible_draws"] = summary["draws"] - summary["feasible_draws"]
    violations = scored["violations"]
    broken = scored["answered"] & ~scored["feasible"]
    marks = scored[[*keys, "problem_feasible"]].assign(
        no_answer=~scored["answered"] & scored["problem_feasible"],
        failed=(scored["status"] == Status.FAILED) & scored["problem_feasible"],
        timed_out=scored["status"] == Status.TIME_LIMIT,
        breaks_c3=violations.str.contains("C3") & scored["problem_feasible"],
        breaks_power=violations.str.contains("C1|C2|cap") & scored["problem_feasible"],
        false_claims=broken & scored["status"].isin(SUCCESS),
    )
    counts = marks.drop(columns="problem_feasible").groupby(keys).sum()

    groups = scored[scored["problem_feasible"]].groupby(keys)
    summary["sum_rate"] = groups["sum_rate"].mean()
    half = half_width(groups["sum_rate"].std(), groups.size())
    summary["ci_low"], summary["ci_high"] = summary["sum_rate"] - half, summary["sum_rate"] + half
    if "gap" in scored:
        summary["gap"] = groups["gap"].mean()
    summary["meets_c3"] = 1 - (counts["no_answer"] + counts["breaks_c3"]) / groups.size()
    summary["passes_audit"] = groups["feasible"].mean()
    summary["sic_valid"] = groups["sic_valid"].mean()
    summary["worst_user_rate"] = groups["min_user_rate"].mean()
    summary["jain_index"] = groups["jain_index"].mean()
    summary["iterations"] = groups["iterations"].median()
    summary["runtime_s"] = groups["runtime_s"].median()
    summary["note"] = pd.Series([_note(line) for line in counts.itertuples()], counts.index, str)

    breaks = counts["breaks_c3"] + counts["breaks_power"] > 0
    tier = (2 * breaks).where(breaks, (counts["no_answer"] > 0).astype(int))
    summary["tier"] = tier.where(
        counts["no_answer"] < summary["feasible_draws"].reindex(tier.index), 3
    )
    # Rates that differ by round-off tie, and the quicker allocator goes first.
    summary["score"] = -summary["sum_rate"].round(6)
    summary = summary.reset_index().sort_values(["setting", "tier", "score", "runtime_s"])
    order = [
        *SETTING_COLUMNS,
        *summary.columns.drop([*SETTING_COLUMNS, "setting", "tier", "score"]),
    ]
    return summary[[*order, "setting"]].reset_index(drop=True)


def _note(counts: pd.Series) -> str:
    phrases = {
        "breaks C3": counts.breaks_c3,
        "breaks C1 or C2": counts.breaks_power,
        "claims success but fails the audit": counts.false_claims,
        "failed": counts.failed,
        "no answer": counts.no_answer - counts.failed,
        "out of time": counts.timed_out,
    }
    return "; ".join(f"{phrase} in {n} draw{'s' * (n > 1)}" for phrase, n in phrases.items() if n)
