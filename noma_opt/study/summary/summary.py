"""Summarise rows: one line for each setting and method, ranked."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from noma_opt.allocator import Status
from noma_opt.study.store.columns import SETTING_COLUMNS
from noma_opt.study.summary.axes import label_columns, setting_axes
from noma_opt.study.summary.lineup import line_up
from noma_opt.study.summary.names import interval_names
from noma_opt.study.tracks import TRACKS, leading_track, of_each_row
from noma_opt.study.tracks.attempt import SUCCESS

LINE = ["setting", "allocator"]
MISSES_MIN_RATE = TRACKS["powers"].faults["C3"]
_ROUNDED = "powers moved for rounding"
_REPAIRED = "powers moved by --repair"


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Average each method over the same draws of each setting, best first.

    ``sum_rate``, ``objective_value`` and ``energy_efficiency`` are means over all the draws, with
    an outage counted as 0, and the ranking goes by the objective. ``raw_sum_rate`` is the mean of
    the answers as they were given, constraints ignored. With an estimation error, these and
    ``outage`` are those on the true channel.

    ``gap`` is over the feasible draws, and an invalid answer has the value 0. It is to the bound
    that ``global`` proved, but in the ``uncertified_draws`` to the best answer found. Beside a
    scheme, every draw counts as feasible, and there is no ``gap``.

    Rows of several runs may be joined with `pandas.concat`. Runs of the same problems share their
    settings, and any others get their own. A column of your own that has one value in each
    setting, as a label has, is kept. Two versions of a method get a line each.

    Parameters
    ----------
    rows : DataFrame
        From `run_study`, `load_study` or `score_powers`.

    Returns
    -------
    DataFrame
        One line for each setting and method, in the units of the rows.

    Examples
    --------
    >>> from noma_opt import run_study
    >>> rows = run_study(users=8, draws=3, allocators=["scaled-floor", "fast"])
    >>> list(summarise(rows)["allocator"])
    ['fast', 'scaled-floor']
    """
    return summarise_scored(line_up(rows))


def summarise_scored(scored: pd.DataFrame, by: list[str] = LINE) -> pd.DataFrame:
    """Summarise what `line_up` returns, by setting and method or by method alone."""
    track = leading_track(scored)
    faults = count_faults(scored, by)
    table = count_draws(scored, by)
    table["rounded_draws"] = faults[_ROUNDED]
    table["repaired_draws"] = faults[_REPAIRED]
    columns = dict(table.items())
    for metric in track.metrics():
        if metric.in_summary and metric.applies(scored):
            found = metric.estimate(scored, by)
            columns[metric.name] = found["mean"]
            if metric.has_interval:
                low, high = interval_names(metric.name)
                columns |= {low: found["ci_low"], high: found["ci_high"]}
    columns["note"] = pd.Series(
        [describe_faults(line) for _, line in faults.iterrows()], faults.index
    )
    ranked = ranking(scored, track.rank_by, by)
    summary = pd.DataFrame(columns, table.index).loc[ranked].reset_index()
    if "gap" not in scored:
        summary = summary.drop(columns=["gap", *interval_names("gap")], errors="ignore")
    if "setting" not in by:
        return summary
    shared = scored.drop_duplicates("setting").set_index("setting")
    summary = summary.join(shared[[*label_columns(scored), *SETTING_COLUMNS, "run"]], on="setting")
    return summary[list(dict.fromkeys([*_leading(summary), *summary]))]


def _leading(summary: pd.DataFrame) -> list[str]:
    """Return the columns to put first, since a printed DataFrame shows only its outer ones."""
    has_own_value = not summary["objective_value"].equals(summary.get("sum_rate"))
    first = ["allocator", *["objective_value"] * has_own_value, "sum_rate", *setting_axes(summary)]
    first += ["ci_low", "ci_high", "gap", "outage", "raw_sum_rate", "runtime_s"]
    return [name for name in first if name in summary]


def count_draws(scored: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Count the draws of each group of rows, in the order in which the groups come."""
    solvable = scored["problem_feasible"]
    marks = {
        "draws": pd.Series(True, scored.index),
        "feasible_draws": solvable,
        "infeasible_draws": ~solvable,
        "uncertified_draws": solvable & ~scored["certified"],
    }
    return pd.DataFrame(marks).groupby([scored[name] for name in by], sort=False).sum()


def ranking(scored: pd.DataFrame, names: Sequence[str], by: list[str]) -> pd.Index:
    """Return the groups of rows, each setting's best first by these metrics in turn."""
    groups = scored.groupby(by, sort=False)
    keys = pd.DataFrame(index=groups.size().index)
    settings = keys.index.get_level_values("setting") if "setting" in by else np.zeros(len(keys))
    keys["settings"] = settings
    metrics = {metric.name: metric for metric in leading_track(scored).metrics()}
    for metric in map(metrics.__getitem__, names):
        values = metric.estimate(scored, by)["mean"].reindex(keys.index)
        # Values that differ by round-off tie.
        shares = (values / values.abs().groupby(settings).transform("max")).round(8)
        keys[metric.name] = shares.fillna(values) * (1 if metric.lowest_is_best else -1)
    if names:  # times vary, so only their power of ten breaks a tie
        keys["time"] = np.log10(groups["runtime_s"].median().astype(float).clip(lower=1e-9)).round()
    return keys.sort_values(list(keys), kind="stable").index


def count_faults(scored: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Count each kind of fault in each group of rows. A column's name says it in words."""
    solvable = scored["problem_feasible"]
    status = scored["status"]
    answered = scored["answered"]
    codes, texts = scored["violations"].factorize()
    words = {name: text for track in TRACKS.values() for name, text in track.faults.items()}
    broken = [{words.get(name, f"breaks {name}") for name in text.split()} for text in texts]
    marks = {
        fault: np.array([fault in found for found in broken])[codes] & solvable
        for fault in dict.fromkeys([*words.values(), *sorted(set().union(*broken))])
    }
    has_message = scored["message"].notna() & scored["message"].ne("")
    marks |= {
        "claims success but fails the audit": answered & ~scored["feasible"] & status.isin(SUCCESS),
        "failed": status.eq(Status.FAILED) & solvable,
        "no answer": ~answered & solvable & status.ne(Status.FAILED),
        "out of time": status.eq(Status.TIME_LIMIT),
        # A method without a status of its own can only say in words that it fell back.
        "has a note (the column message)": ~of_each_row(scored, "is_bounded")
        & answered
        & has_message,
        _ROUNDED: scored["moved_for"].eq("rounding"),
        _REPAIRED: scored["moved_for"].eq("repair"),
    }
    return pd.DataFrame(marks).groupby([scored[name] for name in by], sort=False).sum()


def describe_faults(counts: pd.Series, noun: str = "draw") -> str:
    """Put one line of `count_faults` in words."""
    return "; ".join(f"{fault} in {n:,} {noun}{'s' * (n > 1)}" for fault, n in counts.items() if n)
