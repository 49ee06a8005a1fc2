"""Draw a quantity against one swept variable, for every value of the others."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noma_opt.report.escape import plot_label
from noma_opt.report.overview import axis_label, label_of
from noma_opt.report.plots import Painter, plain_ticks, share_scale
from noma_opt.report.quantities import Quantity
from noma_opt.report.style import COLUMN_INCHES, ColumnFigure, draw_band, finish, fitted, line_style
from noma_opt.study.plan.variables import VARIABLES

_MOST_OVERLAID = 8  # curves that can be read on one pair of axes
_MOST_TICKS = 8
_TICK_SPACING = 0.07  # of the axis: the least at which labels stay apart


def draw_sweep(painter: Painter, quantity: Quantity, slices: dict[str, pd.Series]) -> Figure:
    """Overlay the slices if they are few, and else give each a panel.

    A slice has a name, and holds the swept variable's value for each of its settings.
    """
    overlaid = len(slices) == 1 or len(slices) * len(painter.labels) <= _MOST_OVERLAID
    figure, panels = _panels(1 if overlaid else len(slices))
    values = pd.concat(slices.values())
    shade = 0.4 / max(3, len(painter.labels) * (len(slices) if overlaid else 1))
    categories = None
    if values.hasnans or isinstance(values.iloc[0], str):
        categories = list(values.map(_category).unique())
    for number, (where, points) in enumerate(slices.items()):
        axes = panels[0 if overlaid else number]
        several = overlaid and len(slices) > 1
        if not overlaid:
            _name_panel(axes, where, narrow=len(panels) > 3)
        x = points.astype(float) if categories is None else points.map(_category)
        x = x.sort_values() if categories is None else x.map(categories.index)
        if quantity.reference is not None and not several:
            name, level = quantity.reference
            look = {"linewidth": 4} if categories is None else {"marker": "_", "markersize": 24}
            look |= {} if categories is None else {"markeredgewidth": 4, "linewidth": 0}
            axes.plot(x, level[x.index], color="0.8", label=name, zorder=1, **look)
        for index, label in enumerate(painter.labels):
            series = quantity.means.reindex([(setting, label) for setting in x.index])
            name, style, turn, turns = painter.name(label), painter.style(label), index, 1
            if several:  # the marker still tells the allocator; colour and dashes tell the slice
                name = f"{name}, {plot_label(where)}"
                style = line_style(number) | (
                    {"marker": style["marker"]} if painter.labels[1:] else {}
                )
                turn, turns = number * len(painter.labels) + index, len(slices)
            if categories is None:
                draw_band(axes, x, series, name, style, shade)
            else:  # side by side, with nothing between them
                offset = 0.7 * ((turn + 0.5) / (turns * len(painter.labels)) - 0.5)
                spread = np.abs(series[["ci_low", "ci_high"]].sub(series["mean"], axis=0)).T
                style |= {"linestyle": "none", "elinewidth": 0.6}
                axes.errorbar(x + offset, series["mean"], spread, label=name, **style)
    _x_scale(panels, values, categories)
    shown = quantity.means["mean"][quantity.means.index.isin(values.index, level=0)]
    if quantity.scale == "gap":
        painter.gap_scale(panels[0], shown, most_ticks=5 if panels[1:] else 9)
    elif quantity.scale == "share":
        share_scale(panels[0])
    elif panels[0].get_ylim()[0] < 0:
        panels[0].set_ylim(bottom=-0.03 * panels[0].get_ylim()[1])  # an interval's end, no value
    _label(figure, panels, str(values.name), quantity.label)
    return finish(figure)


def _panels(count: int) -> tuple[Figure, list[Any]]:
    columns = 2 if count > 3 else 1
    rows = -(-count // columns)
    height = 2.3 if count == 1 else 0.3 + 1.35 * rows
    figure = ColumnFigure(figsize=(COLUMN_INCHES, height), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel().tolist()
    if grid[count:]:
        grid.pop().remove()
    for axes in grid[-columns:]:
        axes.tick_params(labelbottom=True)
    return figure, grid


def _name_panel(axes: Axes, where: str, narrow: bool) -> None:
    text = plot_label(where)
    if len(text) > (26 if narrow else 60):
        text = text.replace(", ", ",\n")
    axes.annotate(text, (0, 1), (0, 3), xycoords="axes fraction", textcoords="offset points")


def _label(figure: Figure, panels: list[Axes], variable: str, y_label: str) -> None:
    unit = VARIABLES[variable].unit if variable in VARIABLES else ""
    for axes in panels[-2 if len(panels) > 3 else -1 :]:
        axes.set_xlabel(axis_label(label_of(variable), unit))
    if panels[1:]:
        figure.supylabel(y_label.replace("\n", " ") if panels[4:] else y_label, ma="center")
    else:
        panels[0].set_ylabel(fitted(y_label))


def _category(value: Any) -> str:
    return "default" if pd.isna(value) else value if isinstance(value, str) else f"{value:g}"


def _x_scale(panels: list[Axes], values: pd.Series, categories: list[str] | None) -> None:
    axes, room = panels[0], 2 if len(panels) > 3 else 1
    if categories is not None:
        axes.set_xticks(range(len(categories)), categories)
        axes.set_xlim(-0.5, len(categories) - 0.5)
        for panel in panels:
            panel.grid(visible=False, axis="x")
            if max(map(len, categories)) * len(categories) * room > 50:
                for text in panel.get_xticklabels():
                    text.set(rotation=35, ha="right", rotation_mode="anchor")
        return
    x = np.unique(values.to_numpy(float))
    decibels = VARIABLES[str(values.name)].unit.startswith("dB")
    if not decibels and _crowded(x, 1) and not _crowded(np.log(x[x > 0]), 1):
        axes.set_xscale("symlog", linthresh=x[x > 0][0], linscale=0.5)
        plain_ticks(axes.xaxis)
        axes.autoscale(axis="x")
    if len(x) <= _MOST_TICKS and not _crowded(axes.xaxis.get_transform().transform(x), room):
        axes.set_xticks(x, [f"{value:g}".replace("-", "−") for value in x])
    elif axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(6 // room, integer=bool((x % 1 == 0).all())))


def _crowded(places: Any, room: int) -> bool:
    return len(places) > 2 and np.diff(places).min() < room * _TICK_SPACING * np.ptp(places)
