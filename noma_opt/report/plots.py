"""Draw one kind of plot each. An allocator keeps its colour and marker in all of them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from noma_opt.report.escape import plot_label
from noma_opt.report.style import AXIS_LABELS, draw_band, line_style, new_axes
from noma_opt.study.results.analysis import Profile
from noma_opt.support.arrays import FloatArray

_LONGEST_NAME = 26


class Painter:
    """Knows the allocators' order, and which of them do not always pass the audit."""

    def __init__(self, labels: list[str], marked: set[str], gap_label: str) -> None:
        self._labels, self._marked, self._gap_label = labels, marked, gap_label

    def sweep(self, title: str, variable: str, metric: str, table: pd.DataFrame) -> Figure:
        """Draw ``mean`` and its band against the column ``variable``."""
        y_label = {"sum_rate": "Sum rate (bit/s/Hz)", "gap": self._gap_label}
        figure, axes = self._axes(
            title, AXIS_LABELS[variable], y_label.get(metric, "Share of draws")
        )
        for index, label in enumerate(self._labels):
            series = table[table["allocator"] == label]
            name, style = self._name(label), self._style(label)
            if variable == "precoder":  # categories: side by side, with nothing between them
                x = np.arange(len(series))
                offset = 0.7 * ((index + 0.5) / len(self._labels) - 0.5)
                spread, style["linestyle"] = series["mean"] - series["ci_low"], "none"
                axes.errorbar(x + offset, series["mean"], spread, label=name, **style)
                axes.set_xticks(x, list(series[variable]))
            else:
                x = series[variable].to_numpy()
                draw_band(axes, x, series, name, style, shade=0.4 / max(3, len(self._labels)))
        if metric == "feasible":
            axes.plot(x, series["solvable"], "k+", markersize=11, label="problem is feasible")
        if metric == "gap":
            _gap_scale(axes, table["mean"])
        if metric == "feasible":
            _share_scale(axes)
        if variable != "precoder" and len(x) <= 8:
            axes.set_xticks(x, [f"{value:g}" for value in x])
        return self._with_legend(figure)

    def intervals(
        self, title: str, x_label: str, table: pd.DataFrame, *, near_zero: bool
    ) -> Figure:
        """Draw one ``mean`` and interval an allocator, in the table's order."""
        figure, axes = new_axes(x_label, "", height=1.3 + 0.24 * len(table))
        for place, (label, line) in enumerate(table.iterrows()):
            style = self._style(str(label), linestyle="none", markersize=6)
            axes.errorbar(
                line["mean"], place, xerr=line["mean"] - line["ci_low"], capsize=3, **style
            )
        axes.set_yticks(range(len(table)), [self._name(label) for label in table.index])
        axes.set_ylim(len(table) - 0.4, -0.6)
        if near_zero:
            axes.set_xscale("symlog", linthresh=0.01)
            axes.axvline(0, color="black", linewidth=0.8)
        return figure

    def gap_against_time(self, title: str, gap: pd.Series, seconds: pd.Series) -> Figure:
        """Draw one point an allocator."""
        figure, axes = self._axes(title, "Median runtime (ms)", self._gap_label)
        for label in self._labels:
            style = self._style(label, linestyle="none", markersize=8)
            axes.plot(seconds[label] * 1e3, gap[label], label=self._name(label), **style)
        if (seconds > 0).any():
            axes.set_xscale("log")
        _gap_scale(axes, gap)
        return self._with_legend(figure)

    def profile(self, title: str, profile: Profile) -> Figure:
        """Draw a performance profile."""
        figure, axes = self._axes(title, "Runtime over the quickest to solve it", "Problems solved")
        for label in self._labels:
            self._curve(axes, label, profile.factor, profile.share[label], drawstyle="steps-post")
        axes.set_xscale("log")
        _share_scale(axes)
        return self._with_legend(figure)

    def convergence(self, title: str, curves: dict[str, FloatArray]) -> Figure:
        """Draw the gap after each iteration."""
        figure, axes = self._axes(title, "Iteration", self._gap_label)
        for label in filter(curves.__contains__, self._labels):
            self._curve(axes, label, np.arange(len(curves[label])) + 1, curves[label])
        _gap_scale(axes, pd.Series(np.concatenate(list(curves.values()))))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return self._with_legend(figure)

    def rate_distribution(
        self, title: str, rates: dict[str, FloatArray], jain: pd.Series, floor: float
    ) -> Figure:
        """Draw the share of users at or under each rate, with Jain's index in the legend."""
        figure, axes = self._axes(title, "User rate (bit/s/Hz)", "Users at or under this rate")
        shares = np.linspace(0, 1, 201)
        for label in filter(rates.__contains__, self._labels):
            name = f"{self._name(label)} ({jain[label]:.2f})".replace("(nan)", "(-)")
            self._curve(axes, label, np.quantile(rates[label], shares), shares, label=name)
        axes.axvline(floor, color="black", linewidth=0.8)
        _share_scale(axes)
        return self._with_legend(figure)

    def _name(self, label: str) -> str:
        short = label if len(label) <= _LONGEST_NAME else "…" + label[1 - _LONGEST_NAME :]
        return plot_label(short) + (" *" if label in self._marked else "")

    def _style(self, label: str, /, **changes: Any) -> dict[str, Any]:
        return line_style(self._labels.index(label)) | changes

    def _curve(self, axes: Axes, label: str, x: Any, y: Any, /, **extra: Any) -> None:
        extra.setdefault("label", self._name(label))
        # Staggered markers keep curves that coincide in sight.
        stride = max(1, len(x) // 5)
        spacing = (self._labels.index(label) * 7 % stride, stride)
        axes.plot(x, y, markevery=spacing, **self._style(label, **extra))

    def _columns(self) -> int:
        return 3 if max(map(len, self._labels)) <= 14 else 2

    def _axes(self, title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
        legend_rows = len(self._labels) // self._columns() + 1
        return new_axes(x_label, y_label, height=3.4 + 0.19 * legend_rows)

    def _with_legend(self, figure: Figure) -> Figure:
        layout = {"ncols": self._columns(), "columnspacing": 1.0, "fontsize": 8.5}
        figure.legend(loc="outside lower center", frameon=False, **layout)
        return figure


def _gap_scale(axes: Axes, gaps: pd.Series) -> None:
    # Linear near zero, because a gap can be 0, or negative for powers that break a constraint.
    axes.set_yscale("symlog", linthresh=1e-3, linscale=0.6)
    finite = gaps[np.isfinite(gaps)].to_numpy()
    axes.set_ylim(min(-3e-4, 2 * finite.min(initial=0)), max(2e-3, 2 * finite.max(initial=0)))


def _share_scale(axes: Axes) -> None:
    axes.set_ylim(-0.04, 1.04)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
