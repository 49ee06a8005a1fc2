"""Build every table from a study's metrics.

A table has a line for each method, and a column for each metric or each value of a swept variable.
"""

from collections.abc import Sequence

import pandas as pd

from noma_opt.report import digits
from noma_opt.report.formats import Block
from noma_opt.report.overview import Overview
from noma_opt.report.wording import axis_label


def cells(study: Overview, name: str, table: pd.DataFrame, intervals: bool) -> list[str]:
    """Write some lines of a metric's estimate."""
    metric = study.metrics[name]
    means = table["mean"]
    if metric.scale in ("share", "outage"):
        return list(map(digits.percent, means, table["count"]))
    if metric.scale == "time":
        return list(map(digits.two_digits, 1e3 * means))
    if metric.scale == "residual":
        return list(map(digits.residual, means))
    if metric.scale == "percent":
        return [digits.two_digits(x) if x >= 1 else digits.number(x, ".2f") for x in 100 * means]
    # A gap, or the rate of a link that is nearly off, has no more decimals than its whole.
    if metric.unit == study.metrics["objective_value"].unit:
        means = pd.concat([means, study.estimate("objective_value")["mean"]])
    write = digits.counts if metric.scale == "count" else digits.estimates
    return write(table, digits.finest_decimals(means), intervals=intervals)


def names(study: Overview, labels: Sequence[str], settings: list[int] | None = None) -> list[str]:
    """Return the methods' names, with the marks that they have in these settings, or in all."""
    flagged = {"*": study.flagged("invalid", settings), "+": study.flagged("repaired", settings)}
    marks = ("".join(mark for mark in flagged if label in flagged[mark]) for label in labels)
    short = map(study.track.short_name, labels)
    return [f"{name} {mark}".rstrip() for name, mark in zip(short, marks, strict=True)]


def listing(study: Overview, metrics: Sequence[str], setting: int | None = None) -> Block:
    """Return a column for each metric that is known, in one setting or over all of them."""
    is_pooled = setting is None
    labels = study.allocators if setting is None else study.ranked[setting]
    columns = {study.track.noun: names(study, labels, None if setting is None else [setting])}
    for name in metrics:
        table = study.estimate(name, pooled=is_pooled)
        table = table.reindex(labels if is_pooled else [(setting, label) for label in labels])
        if table["mean"].notna().any() or name == metrics[0]:
            metric = study.metrics[name]
            columns[metric.heading] = cells(study, name, table, metric.has_interval)
    return Block.of_columns("", columns)


def column_variable(study: Overview) -> str:
    """Return the swept variable with the most values; the others divide the lines into groups."""

    def merit(name: str) -> tuple[int, bool]:
        values = study.points[name]
        return values.nunique(dropna=False), pd.api.types.is_numeric_dtype(values)

    return "family" if study.is_suite else max(reversed(study.swept), key=merit)


def grid(study: Overview, name: str) -> Block:
    """Return a column for each value of the swept variable. A suite also has one over all."""
    variable = column_variable(study)
    texts = study.words.value_texts(variable)
    if pd.api.types.is_numeric_dtype(study.points[variable]):
        texts = texts[study.points[variable].sort_values().index]
    header = list(texts.unique())
    table = study.estimate(name)
    shown = dict(zip(study.allocators, names(study, study.allocators), strict=True))
    lines = []
    for where, settings in study.words.slices(study.words.others(variable)).items():
        columns = {texts[setting]: _column(study, name, table, setting) for setting in settings}
        present = dict.fromkeys(label for column in columns.values() for label in column)
        lines += [[where]] * bool(where and present)
        for label in [*(x for x in shown if x in present), *(x for x in present if x not in shown)]:
            row = [columns.get(text, {}).get(label, "-") for text in header]
            lines.append([shown.get(label, label), *_overall(study, name, label), *row])
    if study.is_suite:
        header = ["overall", *(family.rsplit("-v", 1)[0] for family in header)]
    metric = study.metrics[name]
    title = axis_label(metric.label, metric.unit)
    return Block(title, [study.words.heading(variable), *header], lines, [])


def _column(study: Overview, name: str, table: pd.DataFrame, setting: int) -> dict[str, str]:
    """Return one setting's cells by their line, and under them any line that explains them."""
    labels = study.ranked[setting]
    own = table.reindex([(setting, label) for label in labels])
    found = dict(zip(labels, cells(study, name, own, intervals=True), strict=True))
    counts = study.counts.loc[setting]
    if name == "outage" and study.counts["infeasible_draws"].any():
        share = counts["infeasible_draws"] / counts["draws"]
        found[f"infeasible {study.noun}s"] = digits.percent(share, counts["draws"])
    if name in ("gap", "relative_gap") and study.unproved.any() and counts["feasible_draws"]:
        share = 1 - counts["uncertified_draws"] / counts["feasible_draws"]
        found["optimum proved"] = digits.percent(share, counts["feasible_draws"])
    return found


def _overall(study: Overview, name: str, label: str) -> list[str]:
    if not study.is_suite:
        return []
    table = study.estimate(name, pooled=True)
    is_pooled = label in table.index and study.metrics[name].scale != "linear"
    return cells(study, name, table.loc[[label]], intervals=False) if is_pooled else [""]


def stacked(blocks: list[Block]) -> Block:
    """Join grids into one table, in which each has its title as a heading."""
    if len(blocks) == 1:
        return blocks[0]
    lines = [line for block in blocks for line in ([block.title], *block.lines)]
    return blocks[0]._replace(title="", lines=lines)
