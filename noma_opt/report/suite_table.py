"""The standard suite's one table: each allocator by family and overall."""

import pandas as pd

from noma_opt.report.formats import Block, count, number, percent
from noma_opt.report.notes import CURE, undecoded, unproven
from noma_opt.report.overview import Overview, marks
from noma_opt.study.results.load import Results
from noma_opt.study.results.summary import SOLVED_WITHIN, TIME_SHIFT_S, standings

_OVERALL = "overall"


def with_overall(study: Overview) -> pd.DataFrame:
    """Return the summary, led by one ranked line an allocator over all families."""
    overall = standings(study.feasible, ["allocator"]).assign(family=_OVERALL)
    order = overall.round({"relative_gap": 5}).sort_values(
        ["solved", "relative_gap", "shifted_time_s"], ascending=[False, True, True]
    )
    counts = study.summary.select_dtypes("integer").columns
    totals = study.summary.groupby("allocator")[counts[counts.str.endswith("draws")]].sum()
    lines = overall.join(totals).loc[order.index].reset_index()
    table = pd.concat([lines, study.summary], ignore_index=True)[study.summary.columns]
    return table.astype(dict.fromkeys(counts, "Int64"))


def suite_block(results: Results, study: Overview) -> Block:
    """Lay out the share solved, the gap and the time, one under the other."""
    table = with_overall(study)
    families, labels = list(table["family"].unique()), list(table["allocator"].unique())
    names = {name: name + marks(own) for name, own in study.summary.groupby("allocator")}
    lines = []
    for heading, column, write in (
        ("solved", "solved", percent),
        ("gap (%)", "relative_gap", lambda share: number(100 * share, ".2f")),
        ("time (ms)", "shifted_time_s", _milliseconds),
    ):
        cells = table.pivot(index="allocator", columns="family", values=column)
        lines.append([heading])
        lines += [[names[name], *map(write, cells.loc[name, families])] for name in labels]
    points, first = study.points, study.points.index[0]
    rules = ["sic", "sic_residual"] if points.at[first, "sic_residual"] else ["sic"]
    title = (
        f"Standard suite, {study.measure(first).label}, {study.describe(first, rules)}: "
        f"{count(points['draws'].sum(), 'problem')}, {points['infeasible_draws'].sum()} infeasible"
    )
    header = ["allocator", *(family.rsplit("-v", 1)[0] for family in families)]
    return Block(title, header, lines, _notes(results, study))


def _milliseconds(seconds: float) -> str:
    return number(seconds * 1e3, ".2f" if seconds < 0.01 else ".0f")


def _notes(results: Results, study: Overview) -> list[str]:
    notes = [f"Families: {', '.join(study.points['family'])}."]
    late = study.feasible.loc[study.feasible["status"] == "time_limit", "allocator"]
    limit = results.manifest.settings.get("time_limit")
    if len(late):
        counts = ", ".join(f"{name} in {n}" for name, n in late.value_counts().items())
        notes.append(f"Out of time{f' ({limit:g} s a call)' if limit else ''}: {counts}.")
    if times := unproven(results).sum():
        notes.append(f"The bound is not closed in {count(times, 'problem')}.")
    if moved := study.summary["rounded_draws"].sum():
        notes.append(f"Powers were moved for rounding in {count(moved, 'answer')}.")
    missed = undecoded(study.summary).groupby(study.summary["allocator"], sort=False).sum()
    if missed.any():
        name = "global" if missed.get("global") else missed.idxmax()
        notes.append(
            f"Once decoding is counted, the powers of {name} miss a floor in "
            f"{count(int(missed[name]), 'problem')}. {CURE}"
        )
    return notes


def suite_legend(study: Overview) -> list[str]:
    """Explain the suite's table."""
    target = "the certified upper bound" if study.certified else "that best answer"
    parts = [
        "All figures are over the feasible problems. Solved: the powers meet every constraint and "
        f"come within {SOLVED_WITHIN:.1%} of the best answer of any allocator here. Gap: the mean "
        f"shortfall from {target}; an answer that breaks a constraint, or none, counts as 100%. "
        f"Time: the geometric mean, shifted by {TIME_SHIFT_S * 1e3:g} ms, solved or not.",
        "* Fails on some feasible problems." * bool((study.summary["passes_audit"] < 1).any()),
        "+ Scored after --repair." * bool(study.summary["repaired_draws"].any()),
        "Nothing here is certified: add the allocator global before you quote these figures."
        * (not study.certified),
    ]
    return list(filter(None, parts))
