"""Plot any metric of a study: against a variable, against another metric, or by method."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from noma_opt.report.chart import BACKDROP, Curve, chart
from noma_opt.report.looks import Looks
from noma_opt.report.notes import decoding_warning, unproved_note
from noma_opt.report.overview import Overview
from noma_opt.report.scales import Axis
from noma_opt.report.style import DASHES, FILLS, ColumnFigure, line_style
from noma_opt.report.wording import axis_label, label_of
from noma_opt.study.settings import PathLike
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.store.load import shared_results
from noma_opt.study.summary.axes import describing_columns
from noma_opt.support.errors import InputError, check_choice, check_count

MOST_SLICES = 60  # combinations of the other variables
_MOST_OVERLAID = 6  # curves that can be read on one pair of axes
_MOST_OF_ONE = 8  # the same, where all are of one method and so can differ in colour
_FACTORS = {"time": 1e3, "percent": 100}
_PALE = {"linewidth": 2.5, "alpha": 0.3, "zorder": 1}
_PALE_MARK = {"marker": "_", "markersize": 10, "markeredgewidth": 2.5, "linestyle": "none"}
_BACKDROP_MARK = {"marker": "_", "markersize": 24, "markeredgewidth": 4, "linestyle": "none"}


def plot(
    rows: pd.DataFrame | PathLike,
    x: str | None = None,
    y: str = "objective_value",
    *,
    labels: Mapping[str, str] | None = None,
    error_bars: bool = True,
    panels: str | None = None,
) -> Figure:
    """Draw a metric of each method, in a figure one IEEE column wide.

    The figure's ``caption`` says how the metric is averaged, and gives any warning.

    Parameters
    ----------
    rows : DataFrame or path
        A run folder, or rows: all of a study's, a selection, or those of several runs joined.
    x : str, optional
        A swept variable or a label. With another metric, each method is one point, over all the
        settings. Without ``x``, the methods are listed one under the other.
    y : str
        A metric, as `summarise` names it: ``sum_rate``, ``outage``, ``gap``, ``runtime_s``, ...
    labels : dict, optional
        Names for the legend, by the methods' own labels. A name changes no colour.
    error_bars : bool
        Whether to draw the 95% intervals.
    panels : str, optional
        A variable that gets a panel for each of its values. By default, other variables get
        curves of their own if those are few, and else panels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from noma_opt import run_study
    >>> rows = run_study(users=[4, 8], draws=3, allocators=["fast", "equal"])
    >>> plot(rows, x="users", y="runtime_s", labels={"fast": "Proposed"}).axes[0].get_ylabel()
    'Run time (ms)'
    """
    study = overview_of(rows)
    return Plotter(study, labels, error_bars).plot(x, y, panels)


def overview_of(rows: pd.DataFrame | PathLike) -> Overview:
    """Return the overview of some rows or of a run folder, which have one objective."""
    if isinstance(rows, str | os.PathLike):
        rows = shared_results(RunFolder(Path(rows))).rows
    study = Overview(rows)
    if study.points["objective"].nunique() > 1:
        raise InputError("These rows have different objectives; plot one at a time.")
    return study


class Plotter:
    """Turns a study's metrics into curves, axes and captions."""

    def __init__(
        self, study: Overview, labels: Mapping[str, str] | None = None, error_bars: bool = True
    ) -> None:
        self.study = study
        self.looks = Looks(study, labels)
        self._error_bars = error_bars

    def plot(
        self, x: str | None, y: str, panels: str | None = None, settings: list[int] | None = None
    ) -> ColumnFigure:
        """Draw as `plot` does, against a variable in these settings or in all."""
        study = self.study
        y = check_choice("metric", y, study.metrics)
        known = [*describing_columns(study.points.reset_index()), *study.swept, "snr_db"]
        variables = [name for name in dict.fromkeys(known) if study.points[name].notna().any()]
        if x is not None and x not in study.metrics:
            x = check_choice("variable", x, variables)
            panels = panels and check_choice("variable", panels, set(variables) - {x})
            return self._against(x, y, panels, settings or list(study.points.index))
        if panels is not None:
            raise InputError("panels needs a variable for x.")
        if x is None and study.swept and not study.is_suite:
            raise InputError(f"Give x, such as {study.swept[0]!r}, or the rows of one setting.")
        if x is None:
            return self.by_method(study.estimate(y, pooled=True), self.axis(y), self._meaning(y))
        return self._trade_off(x, y)

    def axis(self, name: str) -> Axis:
        """Return the axis of a metric."""
        metric = self.study.metrics[name]
        if metric.scale != "gap":
            return Axis(axis_label(metric.label, metric.unit), metric.scale, tiny=0.01)
        is_proved = self.study.has_gaps and not self.study.counts["uncertified_draws"].any()
        label = f"{metric.label} to the {'optimum' if is_proved else 'best known'}"
        # Under this a gap is round-off. A sum rate of 100 bit/s/Hz gives `global`'s own 0.001.
        typical = self.study.scored.loc[self.study.scored["problem_feasible"], "target"].median()
        tiny = 10.0 ** np.round(np.log10(typical) - 5) if typical > 0 else 1e-3
        return Axis(axis_label(label, metric.unit), "gap", tiny=tiny)

    def caption(
        self, subject: list[str], shown: Any, settings: list[int] | None = None
    ) -> list[str]:
        """Return a caption: what is drawn, for which study, and what must be known of it."""
        study = self.study
        draws = study.draws_text + " in each setting" * bool(study.swept)
        shared = study.words.shared
        return [
            *subject,
            f"The study has {draws}" + f": {shared}" * bool(shared) + ".",
            *self.looks.notes(shown, settings),
            *unproved_note(study, settings or list(study.points.index)),
            *["Cancellation is taken to succeed, though receivers cannot always decode."]
            * bool(decoding_warning(study)),
        ]

    def _meaning(self, *names: str) -> list[str]:
        study = self.study
        sentences = [study.metrics[name].meaning for name in names]
        if {"gap", "relative_gap"} & {*names}:
            sentences.append(f"The gap is to {study.gap_target}.")
        return [*sentences, *study.layout.legend[1:]]

    def values(self, name: str, table: pd.DataFrame) -> list[Any]:
        """Return the means and their intervals' ends, in the unit of the metric's axis."""
        scale = self.study.metrics[name].scale
        means, *ends = (_FACTORS.get(scale, 1) * table[x] for x in ("mean", "ci_low", "ci_high"))
        if scale == "outage":
            ends = [end.clip(0.0, 1.0) for end in ends]
        return [means, *ends] if self._error_bars else [means]

    def by_method(self, table: pd.DataFrame, axis: Axis, subject: list[str]) -> ColumnFigure:
        """List the methods one under the other, each with its mean and interval."""
        labels = [label for label in self.study.allocators if pd.notna(table["mean"].get(label))]
        factor = _FACTORS.get(axis.scale, 1)
        curves = []
        for place, label in enumerate(labels):
            mean, *ends = factor * table.loc[label, ["mean", "ci_low", "ci_high"]]
            style = self.looks.style(label) | {"linestyle": "none"}
            curves.append(Curve("", [mean], [place], style, *ends * self._error_bars))
        names = Axis("", categories=list(map(self.looks.name, labels)) or [""])
        return chart(curves, axis, names, self.caption(subject, labels))

    def _trade_off(self, x: str, y: str) -> ColumnFigure:
        """Draw a point for each method. A line joins the variants of one."""
        study = self.study
        across, up = (self.values(name, study.estimate(name, pooled=True))[0] for name in (x, y))
        shown = [
            label for label in study.allocators if np.isfinite((across + up).get(label, np.nan))
        ]
        curves = []
        for base in dict.fromkeys(self.looks.base[label] for label in shown):
            own = [label for label in shown if self.looks.base[label] == base]
            line = {"color": self.looks.style(own[0])["color"], "linewidth": 0.6}
            curves += [Curve("", across[own], up[own], line)] * (len(own) > 1)
            for label in own:
                style = self.looks.style(label) | {"linestyle": "none"}
                curves.append(Curve(self.looks.name(label), [across[label]], [up[label]], style))
        hidden = [self.looks.name(label) for label in study.allocators if label not in shown]
        subject = self._meaning(y, x) + [
            f"Not shown, for lack of a value: {', '.join(hidden)}."
        ] * bool(hidden)
        return chart(curves, self.axis(x), self.axis(y), self.caption(subject, shown))

    def _against(self, x: str, y: str, panels: str | None, settings: list[int]) -> ColumnFigure:
        study = self.study
        words = study.words
        others = words.others(x)
        slices = [own for own in words.slices(others).values() if own[0] in settings]
        check_count(
            "The number of combinations of the other variables", len(slices), 1, MOST_SLICES
        )
        can_overlay = _can_overlay(len(slices), len(study.allocators))
        panelled = [panels] if panels else [] if can_overlay else others
        overlaid = [name for name in others if name not in panelled]
        places, axis = self._places(x)
        curves = []
        for own in slices:
            own.sort(key=places.__getitem__)
            panel = words.describe(own[0], panelled)
            if not overlaid:
                curves += self._backdrop(y, own, places, panel, bool(axis.categories))
            curves += self._slice(y, own, places, overlaid, panel, bool(axis.categories))
        subject = self._meaning(y)
        if behind := study.metrics[y].behind:
            subject.append(f"Pale, in the same colour: the {study.metrics[behind].label}.")
        if overlaid and len(study.allocators) == 1:
            varied = " and ".join(map(label_of, overlaid))
            method = self.looks.name(study.allocators[0])
            subject.append(f"The curves differ in {varied}, and all use {method}.")
        known = study.estimate(y)["mean"].dropna().index.get_level_values("allocator")
        shown = [label for label in study.allocators if label in known]
        return chart(curves, axis, self.axis(y), self.caption(subject, shown, settings))

    def _places(self, x: str) -> tuple[pd.Series, Axis]:
        """Return where each setting stands along a variable's axis, and that axis."""
        words = self.study.words
        values = self.study.points[x]
        if not values.hasnans and values.infer_objects().dtype.kind in "iuf":
            scale = "decibels" if words.unit_of(x).startswith("dB") else "measured"
            return values.astype(float), Axis(words.heading(x), scale)
        texts = words.value_texts(x)
        names = list(texts.unique())
        return texts.map(names.index).astype(float), Axis(words.heading(x), categories=names)

    def _slice(
        self,
        y: str,
        settings: list[int],
        places: pd.Series,
        overlaid: list[str],
        panel: str,
        are_apart: bool,
    ) -> Iterator[Curve]:
        """Yield each method's curve over settings that differ only along the axis."""
        labels = self.study.allocators
        words = self.study.words
        overlays = list(words.slices(overlaid))
        number = overlays.index(words.describe(settings[0], overlaid))
        overlay = words.briefly(settings[0], overlaid)
        for turn, label in enumerate(labels, number * len(labels)):
            name = ", ".join(filter(None, [self.looks.name(label), overlay]))
            style = self.looks.style(label)
            if overlaid and len(labels) == 1:
                name, style = overlay, line_style(number)
            elif overlaid:
                change = DASHES[number % len(DASHES)], FILLS[number % len(FILLS)]
                style = style | dict(zip(("linestyle", "fillstyle"), change, strict=True))
            x = places[settings].to_numpy()
            if are_apart:  # side by side, with nothing between them
                x = x + 0.7 * ((turn + 0.5) / (len(labels) * len(overlays)) - 0.5)
                style = style | {"linestyle": "none"}
            lines = [(setting, label) for setting in settings]
            if behind := self.study.metrics[y].behind:
                pale = (_PALE | _PALE_MARK if are_apart else _PALE) | {"color": style["color"]}
                means = self.study.estimate(behind)["mean"].reindex(lines)
                yield Curve("", x, means, pale, panel=panel)
            mean, *ends = self.values(y, self.study.estimate(y).reindex(lines))
            yield Curve(name, x, mean, style, *ends)._replace(panel=panel)

    def _backdrop(
        self, y: str, settings: list[int], places: pd.Series, panel: str, are_apart: bool
    ) -> list[Curve]:
        """Return the best outage that any method can have, if some problems are infeasible."""
        counts = self.study.counts
        infeasible = (counts["infeasible_draws"] / counts["draws"])[settings]
        levels = {"outage": infeasible, "decoded_outage": infeasible, "feasible": 1 - infeasible}
        if y not in levels or not counts["infeasible_draws"].any():
            return []
        name = "feasible" if y == "feasible" else "infeasible"
        style = BACKDROP | _BACKDROP_MARK if are_apart else BACKDROP
        return [Curve(name, places[settings], levels[y], style, panel=panel)]


def _can_overlay(slices: int, methods: int) -> bool:
    if methods == 1:
        return slices <= _MOST_OF_ONE
    return slices <= len(FILLS) and slices * methods <= _MOST_OVERLAID
