"""Draw a quantity against one swept variable, for every value of the others."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noma_opt.report.escape import plot_label
from noma_opt.report.plots import Painter
from noma_opt.report.quantities import Quantity
from noma_opt.report.style import (
    COLUMN_INCHES,
    DASHES,
    ColumnFigure,
    draw_means,
    fitted,
    log_scale,
    outage_scale,
    plain_ticks,
    share_scale,
)

_MOST_OVERLAID = 6  # curves that can be read on one pair of axes
_FILLS = ("none", "full", "left")  # of overlaid slices that have no lines
_PLANNED_LINE: dict[str, Any] = {"linewidth": 2.5, "alpha": 0.3, "zorder": 1}
_PLANNED_MARK = _PLANNED_LINE | {"linewidth": 0, "marker": "_", "markeredgewidth": 2.5, "ms": 10}
_MOST_TICKS = 8
_TICK_SPACING = 0.07  # of the axis: the least at which labels stay apart


def draw_sweep(
    painter: Painter, quantity: Quantity, slices: dict[str, pd.Series], texts: pd.Series
) -> Figure:
    """Overlay the slices if they are few, and else give each a panel.

    A slice has a name, and holds the swept variable's value for each of its settings. ``texts``
    has those values in words.
    """
    curves = len(slices) * len(painter.labels)
    overlaid = 1 < len(slices) <= len(_FILLS) and curves <= _MOST_OVERLAID
    figure, panels = _panels(1 if overlaid else len(slices))
    values = pd.concat(slices.values())
    numeric = not values.hasnans and values.infer_objects().dtype.kind in "iuf"
    categories = None if numeric else list(texts[values.index].unique())
    for number, (where, points) in enumerate(slices.items()):
        axes = panels[0 if overlaid else number]
        if where and not overlaid:
            _name_panel(axes, where, narrow=len(panels) > 3)
        x = texts[points.index].map(categories.index) if categories else points.astype(float)
        x = x.sort_values()
        if quantity.reference is not None and not overlaid:
            name, level = quantity.reference
            dash = {"marker": "_", "markersize": 24, "markeredgewidth": 4, "linewidth": 0}
            look = {"linewidth": 4} if numeric else dash
            axes.plot(x, level[x.index], color="0.8", label=name, zorder=1, **look)
        for turn, label in enumerate(painter.labels):
            series = quantity.means.reindex([(setting, label) for setting in x.index])
            name, style, turns = painter.name(label), painter.style(label), len(painter.labels)
            if overlaid:  # colour and marker still tell the allocator
                name = f"{name}, {plot_label(where)}"
                style |= {"linestyle": DASHES[number]} if numeric else {"fillstyle": _FILLS[number]}
                turn, turns = number * turns + turn, curves
            if numeric:
                draw_means(axes, x, series, name, style)
            else:  # side by side, with nothing between them
                offset = 0.7 * ((turn + 0.5) / turns - 0.5)
                draw_means(axes, x + offset, series, name, style | {"linestyle": "none"})
            if quantity.planned is not None:
                planned = quantity.planned["mean"].reindex(series.index)
                look = _PLANNED_LINE if numeric else _PLANNED_MARK
                axes.plot(x if numeric else x + offset, planned, color=style["color"], **look)
    _x_scale(figure, panels, values, categories, painter.study.unit_of(str(values.name)))
    shown = quantity.means["mean"][quantity.means.index.isin(values.index, level=0)]
    if quantity.scale == "gap":
        painter.gap_scale(panels[0], shown, most_ticks=5 if panels[1:] else 9)
    elif quantity.scale == "outage":
        outage_scale(panels[0], shown)
    elif quantity.scale == "share":
        share_scale(panels[0])
    elif quantity.scale in ("residual", "time"):
        log_scale(panels[0], shown, most_ticks=5 if panels[1:] else 9)
    elif panels[0].get_ylim()[0] < 0:
        panels[0].set_ylim(bottom=-0.06 * panels[0].get_ylim()[1])  # an interval's end, no value
    height = figure.get_figheight()
    notes = painter.study.bound_note(values.index) if quantity.scale == "gap" else []
    notes += ["Pale, in the same colour: planned on the estimate."] * (quantity.planned is not None)
    painter.finish(figure, painter.labels, *notes, bars=quantity.means["ci_low"].notna().any())
    middle = 1 - 0.47 * height / figure.get_figheight()  # of the panels, above the legend
    _label(figure, panels, painter.study.variable_label(str(values.name)), quantity.label, middle)
    return figure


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


def _label(figure: Figure, panels: list[Axes], x_label: str, y_label: str, middle: float) -> None:
    for axes in panels[-2 if len(panels) > 3 else -1 :]:
        axes.set_xlabel(plot_label(x_label))
    if panels[1:]:
        figure.supylabel(
            y_label.replace("\n", " ") if panels[4:] else y_label, y=middle, ma="center"
        )
    else:
        panels[0].set_ylabel(fitted(y_label))


def _x_scale(
    figure: Figure, panels: list[Axes], values: pd.Series, categories: list[str] | None, unit: str
) -> None:
    axes, room = panels[0], 2 if len(panels) > 3 else 1
    if categories is not None:
        axes.set_xticks(range(len(categories)), list(map(plot_label, categories)))
        axes.set_xlim(-0.5, len(categories) - 0.5)
        for panel in panels:
            panel.grid(visible=False, axis="x")
        if max(map(len, categories)) * len(categories) * room > 50:
            figure.set_figheight(figure.get_figheight() + 0.035 * max(map(len, categories)))
            for text in (text for panel in panels for text in panel.get_xticklabels()):
                text.set(rotation=35, ha="right", rotation_mode="anchor")
        return
    x = np.unique(values.to_numpy(float))
    decibels = unit.startswith("dB") or x[0] < 0
    if not decibels and _crowded(x, 1) and not _crowded(np.log(x[x > 0]), 1):
        axes.set_xscale("symlog", linthresh=x[x > 0][0], linscale=0.5)
        plain_ticks(axes.xaxis)
        axes.autoscale(axis="x")
    axes.margins(x=0.05 * room + 0.02)  # room for the largest marker
    if len(x) <= _MOST_TICKS and not _crowded(axes.xaxis.get_transform().transform(x), room):
        axes.set_xticks(x, [f"{value:g}".replace("-", "−") for value in x])
    elif axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(6 // room, integer=bool((x % 1 == 0).all())))


def _crowded(places: Any, room: int) -> bool:
    return len(places) > 2 and np.diff(places).min() < room * _TICK_SPACING * np.ptp(places)
