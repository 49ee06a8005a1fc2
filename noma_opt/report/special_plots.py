"""The plots that show more than a metric's averages: profiles, convergence and distributions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from noma_opt.report.chart import BACKDROP, Curve, chart, side_by_side
from noma_opt.report.digits import count
from noma_opt.report.plots import Plotter
from noma_opt.report.scales import Axis
from noma_opt.report.style import ColumnFigure
from noma_opt.report.wording import axis_label
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.summary import analysis, convergence

_PER_FAMILY = {"color": "0.6", "marker": "|", "linestyle": "none", "markeredgewidth": 0.6}


def makers(
    plotter: Plotter, arrays: RunFolder | pd.DataFrame
) -> dict[str, Callable[[], ColumnFigure]]:
    """Return how to draw each of these plots that a study has, by its name."""
    study = plotter.study
    feasible = study.scored[study.scored["problem_feasible"]]
    found: dict[str, Callable[[], ColumnFigure]] = {}
    if study.is_suite:
        found["suite"] = partial(_suite, plotter)
    # Powers that were computed elsewhere have no time, and would seem to solve nothing.
    timed = feasible[feasible.groupby("allocator")["runtime_s"].transform("count") > 0]
    if len(timed):
        is_rate = study.metrics["objective_value"].unit == "bit/s/Hz"
        close = ("0.001 bit/s/Hz", 1e-3) if is_rate else ("0.1%", 1e-3 * timed["best"])
        found["profile"] = partial(_profile, plotter, timed, *close)
        found["profile_1_percent"] = partial(_profile, plotter, timed, "1%", 0.01 * timed["best"])
    if study.allocators[1:]:
        found["paired_differences"] = partial(_paired, plotter)
    sample = analysis.with_arrays(analysis.sample_draws(feasible, study.focus), arrays)
    where = study.words.describe(study.focus, study.swept)
    over = f"over the first {count(sample['draw'].nunique(), f'feasible {study.noun}')}"
    over += f", at {where}" * bool(where)
    if curves := convergence.against_iteration(sample):
        subject = f"Median gap after each iteration, {over}."
        axis = Axis("Iteration", "whole")
        found["convergence"] = partial(_convergence, plotter, sample, curves, axis, subject)
    if curves := convergence.against_time(sample):
        subject = (
            f"Median gap against elapsed time, {over}. Compiled code reads the clock once for up "
            "to 20 iterations, and their times are spread evenly over that call."
        )
        axis = Axis("Elapsed time (ms)", "time")
        found["convergence_vs_time"] = partial(_convergence, plotter, sample, curves, axis, subject)
    if sample["rates"].notna().any():
        found["user_rates"] = partial(_user_rates, plotter, sample, over)
    return found


def _smooth(plotter: Plotter, points: dict[str, tuple[Any, Any]], **changes: str) -> list[Curve]:
    curves = []
    for label in filter(points.__contains__, plotter.study.allocators):
        x, y = points[label]
        style = plotter.looks.style(label) | changes
        curves.append(Curve(plotter.looks.name(label), x, y, style, is_smooth=True))
    return curves


def _suite(plotter: Plotter) -> ColumnFigure:
    study = plotter.study
    parts = []
    for name in ("relative_gap", "shifted_time_s"):
        overall, by_family = (
            plotter.values(name, study.estimate(name, pooled=x))[0] for x in (True, False)
        )
        curves = []
        for place, label in enumerate(study.allocators):
            own = by_family[by_family.index.get_level_values("allocator") == label]
            curves.append(Curve("", own, np.full(len(own), place), _PER_FAMILY))
            style = plotter.looks.style(label) | {"linestyle": "none"}
            curves.append(Curve("", [overall[label]], [place], style))
        metric = study.metrics[name]
        axis = plotter.axis(name)._replace(label=axis_label(metric.label, metric.unit))
        parts.append((axis, curves))
    names = Axis("", categories=list(map(plotter.looks.name, study.allocators)))
    subject = [study.metrics["relative_gap"].meaning, f"It is to {study.gap_target}."]
    subject.append(study.metrics["shifted_time_s"].meaning)
    subject.append("A marker is over all families, and a grey tick is one family.")
    return side_by_side(parts, names, plotter.caption(subject, study.allocators))


def _profile(
    plotter: Plotter, rows: pd.DataFrame, within: str, loss: pd.Series | float
) -> ColumnFigure:
    factor, shares = analysis.performance_profile(rows, loss)
    curves = _smooth(plotter, {x: (factor, shares[x]) for x in shares}, drawstyle="steps-post")
    subject = [f"Dolan-Moré profile. Solved means valid, and within {within} of the best answer."]
    across = Axis("Run time, as a multiple of the quickest", "ratio")
    return chart(
        curves, across, Axis("Problems solved", "all shares"), plotter.caption(subject, shares)
    )


def _paired(plotter: Plotter) -> ColumnFigure:
    study = plotter.study
    objective = study.metrics["objective_value"]
    leader = study.ranked[study.focus][0]
    table = analysis.paired_differences(study.scored, objective, {study.focus: leader})
    label = axis_label(f"shortfall in {objective.label}", objective.unit)
    axis = plotter.axis("gap")._replace(label=f"{label} from {plotter.looks.name(leader)}")
    where = study.words.describe(study.focus, study.swept)
    subject = [f"Paired shortfall on the same {study.noun}s" + f", at {where}" * bool(where) + "."]
    return plotter.by_method(table.loc[study.focus], axis, subject)


def _convergence(
    plotter: Plotter,
    sample: pd.DataFrame,
    points: dict[str, convergence.Curve],
    axis: Axis,
    subject: str,
) -> ColumnFigure:
    study = plotter.study
    factor = 1e3 if axis.scale == "time" else 1
    curves = _smooth(plotter, {label: (factor * x, gap) for label, (x, gap) in points.items()})
    notes = [subject, f"The gap is to {study.gap_target}."]
    notes.append(
        "A run that has ended keeps its last value, and a curve stops when 90% have ended."
    )
    missing = sample.loc[~sample["answered"] & sample["allocator"].isin(points), "allocator"]
    counts = missing.value_counts().items()
    listed = ", ".join(f"{plotter.looks.name(str(x))} in {count(n, study.noun)}" for x, n in counts)
    notes += [f"No answer, which counts as a value of 0: {listed}."] * bool(listed)
    return chart(curves, axis, plotter.axis("gap"), plotter.caption(notes, points, [study.focus]))


def _user_rates(plotter: Plotter, sample: pd.DataFrame, over: str) -> ColumnFigure:
    study = plotter.study
    rates = analysis.user_rates(sample)
    levels = np.linspace(0, max(map(np.max, rates.values())), 300)
    shares = {
        x: np.searchsorted(np.sort(own), levels, "right") / len(own) for x, own in rates.items()
    }
    curves = _smooth(plotter, {label: (levels, shares[label]) for label in shares})
    min_rate = study.points.at[study.focus, "min_rate"]
    if pd.notna(min_rate) and min_rate > 0:
        curves.append(Curve("minimum rate", [min_rate] * 2, [0, 1], BACKDROP))
    jain = study.estimate("jain_index")["mean"].get(study.focus, {})
    listed = ", ".join(f"{plotter.looks.name(label)} {index:.2f}" for label, index in jain.items())
    subject = [f"The rates that the answers give the users, as planned, {over}."]
    subject += [f"Jain's fairness index: {listed}."] * bool(listed)
    axes = Axis("User rate (bit/s/Hz)"), Axis("Users at or under this rate", "all shares")
    return chart(curves, *axes, plotter.caption(subject, rates, [study.focus]))
