"""A suite's one table: each allocator by family and overall."""

from collections.abc import Callable

import pandas as pd

from noma_opt.report.digits import count, estimates, finest_decimals, number, percent, two_digits
from noma_opt.report.formats import Block
from noma_opt.report.notes import CURE, DECODED_OUTAGE, undecoded
from noma_opt.report.overview import Overview, axis_label
from noma_opt.study.results.analysis import means_by_setting
from noma_opt.study.results.load import Results
from noma_opt.study.results.summary import SOLVED_WITHIN, TIME_SHIFT_S, standings

_OVERALL = "overall"


def _gap(line: pd.Series) -> str:
    gap = 100 * line["relative_gap"]
    return two_digits(gap) if gap >= 1 else number(gap, ".2f")


# Each figure's heading, and how to write it from a line of the summary.
_FIGURES: dict[str, Callable[[pd.Series], str]] = {
    "solved": lambda line: percent(line["solved"], line["feasible_draws"]),
    "gap (%)": _gap,
    "time (ms)": lambda line: two_digits(1e3 * line["shifted_time_s"]),
}


def _figures(study: Overview) -> dict[str, Callable[[pd.Series], str]]:
    """Return the figures, with the decoded outage where the rates take decoding for granted."""
    decoded = {"decoded outage": lambda line: percent(line["decoded_outage"], line["draws"])}
    return _FIGURES | decoded if study.assumes_decoding() else _FIGURES


def with_overall(study: Overview) -> pd.DataFrame:
    """Return the summary, led by one ranked line an allocator over all families."""
    overall = standings(study.feasible, ["allocator"]).assign(family=_OVERALL)
    order = overall.round({"relative_gap": 5}).sort_values(
        ["solved", "relative_gap", "shifted_time_s"], ascending=[False, True, True]
    )
    counts = study.summary.select_dtypes("integer").columns
    totals = study.summary.groupby("allocator")[counts[counts.str.endswith("draws")]].sum()
    missed = study.summary["decoded_outage"] * study.summary["draws"]
    totals["decoded_outage"] = (
        missed.groupby(study.summary["allocator"]).sum(min_count=1) / totals["draws"]
    )
    lines = overall.join(totals).loc[order.index].reset_index()
    table = pd.concat([lines, study.summary], ignore_index=True)[study.summary.columns]
    return table.astype(dict.fromkeys(counts, "Int64"))


def suite_block(results: Results, study: Overview) -> Block:
    """Lay out the share solved, the gap and the time, one under the other."""
    table = with_overall(study)
    families = list(table["family"].unique())
    labels = list(table["allocator"].unique())
    lines = []
    table = table.set_index(["allocator", "family"])
    means = _published_means(study, labels)
    if means:
        lines.append(["{} ({})".format(*study.measure(study.focus))])
        for name, *values in zip(labels, *means.values(), strict=True):
            lines.append([study.marked(name), "", *values])
    for heading, write in _figures(study).items():
        cells = table.apply(write, axis=1)
        lines.append([heading])
        lines += [
            [study.marked(name), *cells[name].reindex(families).fillna("-")] for name in labels
        ]
        if write is _gap and study.has_gaps and study.uncertified():
            lines.append(["optimum proved", *map(study.proved_share, [None, *study.points.index])])
    header = ["allocator", *map(_unversioned, families)]
    title = f"{axis_label(_name(study))}, {_title(study)}"
    return Block(title, header, lines, _notes(results, study))


def _published_means(study: Overview, labels: list[str]) -> dict[str, list[str]]:
    """Return each family's mean values in the learning suite, whose papers publish those."""
    if study.suite != "learning":
        return {}
    means = means_by_setting(study.feasible, study.feasible["served"])
    finest = finest_decimals(means["mean"])
    return {
        _unversioned(family): estimates(means.reindex([(setting, x) for x in labels]), finest)
        for setting, family in study.points["family"].items()
    }


def _unversioned(family: str) -> str:
    return family.rsplit("-v", 1)[0]


def _name(study: Overview) -> str:
    return f"{study.suite} suite" if study.suite else "suites"


def _title(study: Overview) -> str:
    points = study.points
    first = study.points.index[0]
    parts = [study.measure(first).label]
    if points["antennas"].notna().any():  # plain links share no beam, so they cancel nothing
        rules = ["sic", "sic_residual"] if points.at[first, "sic_residual"] else ["sic"]
        parts.append(study.describe(first, rules))
    size = f"{count(points['draws'].sum(), 'problem')}, {points['infeasible_draws'].sum()}"
    return f"{', '.join(parts)}: {size} infeasible"


def overall_block(study: Overview) -> Block:
    """Lay out any published means, and the three figures over all families, for a paper."""
    table = with_overall(study).query("family == @_OVERALL")
    means = _published_means(study, list(table["allocator"]))
    columns = {"Allocator": map(study.marked, table["allocator"]), **means}
    for heading, write in _figures(study).items():
        columns[axis_label(heading)] = [write(line) for _, line in table.iterrows()]
    notes = [f"{axis_label(_title(study))}.", f"Families: {', '.join(study.points['family'])}."]
    if means:
        label, unit = study.measure(study.focus)
        notes.append(
            f"Under each family is its mean {label} ({unit}) ± a 95% interval, with an invalid "
            "answer as 0. The other figures are over all families."
        )
    notes += study.bound_note(study.points.index) + _meanings(study)
    return Block.of_columns(f"Results on the {_name(study)}", columns, notes)


def _notes(results: Results, study: Overview) -> list[str]:
    notes = [f"Families: {', '.join(study.points['family'])}."]
    late = study.feasible.loc[study.feasible["status"] == "time_limit", "allocator"]
    limit = results.manifest.settings.get("time_limit")
    if len(late):
        counts = ", ".join(f"{name} in {n}" for name, n in late.value_counts().items())
        notes.append(f"Out of time{f' ({limit:g} s a call)' if limit else ''}: {counts}.")
    notes += study.bound_note(study.points.index)
    moved = study.summary["rounded_draws"].sum()
    if moved:
        notes.append(f"Powers were moved for rounding in {count(moved, 'answer')}.")
    missed = undecoded(study.summary).groupby(study.summary["allocator"], sort=False).sum()
    if missed.any():
        name = "global" if missed.get("global") else missed.idxmax()
        notes.append(
            f"Once decoding is counted, the powers of {name} miss a minimum rate in "
            f"{count(int(missed[name]), 'problem')}. {CURE}"
        )
    return notes


def suite_legend(study: Overview) -> list[str]:
    """Explain the suite's table."""
    advice = "Nothing here is certified: add the allocator global before you quote these figures."
    return _meanings(study) + [advice] * (not study.has_gaps)


def _meanings(study: Overview) -> list[str]:
    return [
        "All figures are over the feasible problems. Solved: the powers meet every constraint and "
        f"come within {SOLVED_WITHIN:.1%} of the best answer of any allocator here. Gap: the mean "
        f"shortfall from {study.gap_target()}; an answer that breaks a constraint, or none, counts "
        f"as 100%. Time: the geometric mean, shifted by {TIME_SHIFT_S * 1e3:g} ms, solved or not.",
        *[f"{DECODED_OUTAGE} It alone is over all the problems."] * study.assumes_decoding(),
        *study.mark_notes(study.allocators),
    ]
