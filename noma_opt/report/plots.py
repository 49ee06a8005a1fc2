"""Draw one kind of plot each. An allocator keeps its colour and marker in all of them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from noma_opt.report.escape import plot_label
from noma_opt.report.overview import Overview
from noma_opt.report.scales import plain_ticks, share_scale, time_scale
from noma_opt.report.style import (
    BARS_NOTE,
    COLUMN_INCHES,
    ColumnFigure,
    finish,
    new_axes,
    styles_by_name,
)
from noma_opt.study.results.analysis import Profile
from noma_opt.study.results.convergence import Curve
from noma_opt.support.arrays import FloatArray

_LONGEST_NAME = 26
_FOLDER = re.compile(r"^[^=]*[/\\](?=[^/\\]+\.py:)")  # of a user's FILE.py:CLASS


class Painter:
    """Knows the allocators' order and names, and the objective."""

    def __init__(self, study: Overview) -> None:
        self.labels = study.allocators
        self.study = study
        self._styles = styles_by_name(self.labels)
        self.measure = study.measure(study.focus)
        # Under this a gap is round-off. A sum rate of 100 bit/s/Hz gives `global`'s own 0.001.
        typical = study.feasible["target"].median()
        self._tiny = 10.0 ** np.round(np.log10(typical) - 5) if typical > 0 else 1e-3

    def name(self, label: str) -> str:
        """Return an allocator's name as a legend shows it."""
        bare = _FOLDER.sub("", label)
        text = bare if [_FOLDER.sub("", x) for x in self.labels].count(bare) == 1 else label
        short = text if len(text) <= _LONGEST_NAME else "…" + text[1 - _LONGEST_NAME :]
        return plot_label(short) + self.study.marks[label]

    def style(self, label: str, /, **changes: Any) -> dict[str, Any]:
        """Return an allocator's colour, marker and dashes."""
        return self._styles[label] | changes

    def finish(self, figure: ColumnFigure, shown: Iterable[str], *notes: str) -> ColumnFigure:
        """Add the legend, and explain the marks of the allocators that are shown."""
        return finish(figure, [*notes, *self.study.mark_notes(shown)])

    def gap_scale(
        self, axes: Axes, gaps: Any, axis: str = "y", most_ticks: int = 9, tiny: float = 0.0
    ) -> None:
        """Make an axis logarithmic, but linear near zero, which a gap can be."""
        finite = np.asarray(gaps, float)[np.isfinite(gaps)]
        tiny = tiny or self._tiny
        low = min(-0.4 * tiny, 2 * finite.min(initial=0))
        high = 2 * finite.max(initial=tiny)
        getattr(axes, f"set_{axis}scale")("symlog", linthresh=tiny, linscale=1)
        # Decades are counted outwards from 0, so that the ticks are evenly spaced.
        under, over = (max(0, int(np.log10(end / tiny) + 1)) for end in (-low, high))
        stride = -(-(under + over + 1) // most_ticks)
        steps = np.arange(-(under // stride), over // stride + 1) * stride
        ticks = np.sign(steps) * tiny * 10.0 ** (np.abs(steps) - 1)
        axes.set(**{f"{axis}ticks": ticks, f"{axis}lim": (low, high)})
        plain_ticks(getattr(axes, f"{axis}axis"))

    def intervals(self, x_label: str, table: pd.DataFrame, *, as_gap: bool = False) -> ColumnFigure:
        """Draw one ``mean`` and interval an allocator, in the table's order."""
        figure, axes = new_axes(x_label, "", height=0.7 + 0.16 * len(table))
        for place, (label, line) in enumerate(table.iterrows()):
            spread = np.abs([[line["mean"] - line["ci_low"]], [line["ci_high"] - line["mean"]]])
            style = self.style(str(label), linestyle="none")
            axes.errorbar(line["mean"], place, xerr=spread, capsize=2, **style)
        axes.set_yticks(range(len(table)), [self.name(label) for label in table.index])
        axes.set_ylim(len(table) - 0.4, -0.6)
        if as_gap:
            self.gap_scale(axes, table.to_numpy(), "x", most_ticks=7)
            axes.axvline(0, color="black", linewidth=0.6)
        return self.finish(figure, table.index, *[BARS_NOTE] * bool(table["ci_low"].notna().any()))

    def standings(self, table: pd.DataFrame) -> ColumnFigure:
        """Draw a suite's gaps and times. An allocator's first line is that over all families."""
        ranked = dict(list(table.groupby("allocator", sort=False)))
        figure = ColumnFigure((COLUMN_INCHES, 0.6 + 0.16 * len(ranked)), layout="constrained")
        gaps, times = figure.subplots(1, 2, sharey=True)
        for axes, column, unit in ((gaps, "relative_gap", 100), (times, "shifted_time_s", 1e3)):
            for place, (label, lines) in enumerate(ranked.items()):
                overall, *families = unit * lines[column]
                axes.scatter(families, [place] * len(families), s=20, c="0.6", marker="|", lw=0.6)
                axes.scatter(overall, place, s=16, c=self.style(label)["color"], zorder=3)
        gaps.set_yticks(range(len(ranked)), list(map(self.name, ranked)))
        gaps.set(xlabel="Gap (%)", ylim=(len(ranked) - 0.4, -0.6))
        self.gap_scale(gaps, 100 * table["relative_gap"], "x", tiny=0.01)
        times.set(xlabel="Time (ms)", xscale="log")
        low, high = times.get_xlim()
        times.set_xlim(min(low, high / 10), high)  # at least a decade, so that it has a label
        times.xaxis.set_major_locator(LogLocator(numticks=8))
        plain_ticks(times.xaxis)
        marks = "A dot is over all families, and a grey tick is one family."
        return self.finish(figure, ranked, marks, f"The gap is to {self.study.gap_target()}.")

    def gap_against_time(self, gap: pd.Series, seconds: pd.Series) -> ColumnFigure:
        """Draw one point an allocator."""
        figure, axes = new_axes("Median runtime (ms)", self.study.gap_label())
        for label in filter(gap.__contains__, self.labels):
            style = self.style(label, linestyle="none")
            axes.plot(seconds[label] * 1e3, gap[label], label=self.name(label), **style)
        time_scale(axes, seconds * 1e3)
        self.gap_scale(axes, gap)
        return self.finish(figure, gap.index, *self.study.bound_note(self.study.points.index))

    def profile(self, profile: Profile, within: str) -> ColumnFigure:
        """Draw a performance profile, in which an answer ``within`` so much of the best solves."""
        figure, axes = new_axes("Runtime, as a multiple of the quickest", "Problems solved")
        for label in filter(profile.share.__contains__, self.labels):
            self._curve(axes, label, profile.factor, profile.share[label], drawstyle="steps-post")
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)
        share_scale(axes)
        return self.finish(
            figure, profile.share, f"Solved means feasible, and within {within} of the best answer."
        )

    def gap_by_iteration(self, curves: dict[str, Curve], notes: list[str]) -> ColumnFigure:
        """Draw the gap after each iteration."""
        figure, axes = new_axes("Iteration", self.study.gap_label(counts_failures=False))
        stride = 1 + max(len(curve.x) for curve in curves.values()) // 8
        for label in filter(curves.__contains__, self.labels):
            axes.plot(*curves[label], **self.style(label, label=self.name(label), markevery=stride))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return self._finish_convergence(figure, curves, notes)

    def gap_by_time(self, curves: dict[str, Curve], notes: list[str]) -> ColumnFigure:
        """Draw the gap against the time since the allocator was called."""
        figure, axes = new_axes("Elapsed time (ms)", self.study.gap_label(counts_failures=False))
        for label in filter(curves.__contains__, self.labels):
            self._curve(axes, label, 1e3 * curves[label].x, curves[label].gap)
        time_scale(axes, np.concatenate([1e3 * curve.x for curve in curves.values()]))
        return self._finish_convergence(figure, curves, notes)

    def _finish_convergence(
        self, figure: ColumnFigure, curves: dict[str, Curve], notes: list[str]
    ) -> ColumnFigure:
        self.gap_scale(figure.axes[0], np.concatenate([curve.gap for curve in curves.values()]))
        return self.finish(figure, curves, *notes, *self.study.bound_note([self.study.focus]))

    def rate_distribution(
        self, rates: dict[str, FloatArray], jain: pd.Series, min_rate: float
    ) -> ColumnFigure:
        """Draw the share of users at or under each rate, with Jain's index in the legend."""
        figure, axes = new_axes("User rate (bit/s/Hz)", "Users at or under this rate")
        levels = np.linspace(0, max(map(np.max, rates.values())), 300)
        for label in filter(rates.__contains__, self.labels):
            name = f"{self.name(label)} ({jain[label]:.2f})".replace("(nan)", "(-)")
            shares = np.searchsorted(np.sort(rates[label]), levels, "right") / len(rates[label])
            self._curve(axes, label, levels, shares, label=name)
        if pd.notna(min_rate) and min_rate > 0:
            axes.axvline(min_rate, color="0.8", linewidth=3, zorder=1, label="minimum rate")
        share_scale(axes)
        return self.finish(figure, rates)

    def _curve(self, axes: Axes, label: str, x: Any, y: Any, /, **extra: Any) -> None:
        extra.setdefault("label", self.name(label))
        stride = len(x) // 5
        first = self.labels.index(label) * stride // len(self.labels)
        axes.plot(x, y, markevery=(first, stride), **self.style(label, **extra))
