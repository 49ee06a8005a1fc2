"""Draw a quantity against one swept variable, for every value of the others."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noma_opt.report.escape import plot_label
from noma_opt.report.overview import label_of
from noma_opt.report.plots import Painter
from noma_opt.report.quantities import Quantity
from noma_opt.report.scales import log_scale, outage_scale, plain_ticks, share_scale
from noma_opt.report.style import COLUMN_INCHES, DASHES, ColumnFigure, draw_bars, fitted, line_style

_MOST_OVERLAID = 6  # curves that can be read on one pair of axes
_MOST_OF_ONE = 8  # the same, where all are of one allocator and so can differ in colour
_FILLS = ("none", "full", "left")  # of overlaid slices that have no lines
_PLANNED_LINE: dict[str, Any] = {"linewidth": 2.5, "alpha": 0.3, "zorder": 1}
_PLANNED_MARK = _PLANNED_LINE | {"linewidth": 0, "marker": "_", "markeredgewidth": 2.5, "ms": 10}
_MOST_TICKS = 8
_TICK_SPACING = 0.07  # of the axis: the least at which labels stay apart


def draw_sweep(
    painter: Painter, quantity: Quantity, slices: dict[str, pd.Series], texts: pd.Series
) -> ColumnFigure:
    """Overlay the slices if they are few, and else give each a panel.

    A slice has a name, and holds the swept variable's value for each of its settings. ``texts``
    has those values in words.
    """
    study = painter.study
    overlaid = _can_overlay(len(slices), len(painter.labels))
    figure, panels = _panels(1 if overlaid else len(slices))
    values = pd.concat(slices.values())
    variable = str(values.name)
    numeric = not values.hasnans and values.infer_objects().dtype.kind in "iuf"
    categories = None if numeric else list(texts[values.index].unique())
    turns = len(painter.labels) * (len(slices) if overlaid else 1)
    bars = []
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
        for turn, label in enumerate(painter.labels, number * len(painter.labels) * overlaid):
            series = quantity.means.reindex([(setting, label) for setting in x.index])
            style = painter.style(label, label=painter.name(label))
            if overlaid:
                name = plot_label(study.slice_name(variable, points.index[0]))
                style = _overlaid(style, name, number, numeric, is_alone=len(painter.labels) == 1)
            places = x.to_numpy(float)
            if not numeric:  # side by side, with nothing between them
                places = places + 0.7 * ((turn + 0.5) / turns - 0.5)
                style["linestyle"] = "none"
            axes.plot(places, series["mean"].to_numpy(float), **style)
            bars.append((axes, places, series, style["color"]))
            if quantity.planned is not None:
                planned = quantity.planned["mean"].reindex(series.index)
                look = _PLANNED_LINE if numeric else _PLANNED_MARK
                axes.plot(places, planned, color=style["color"], **look)
    _y_scale(painter, quantity, panels, values.index)
    for arguments in bars:
        draw_bars(*arguments)
    if quantity.scale in ("linear", "count") and panels[0].get_ylim()[0] < 0:
        panels[0].set_ylim(bottom=-0.06 * panels[0].get_ylim()[1])  # an interval's end, no value
    _x_scale(figure, panels, values, categories, study.unit_of(variable))
    height = figure.get_figheight()
    notes = study.bound_note(values.index) if quantity.scale == "gap" else []
    notes += ["Pale, in the same colour: planned on the estimate."] * (quantity.planned is not None)
    if overlaid and len(painter.labels) == 1:
        others = " and ".join(map(label_of, study.sliced_by(variable)))
        notes.append(
            f"The curves differ in {others}, and all use {study.marked(painter.labels[0])}."
        )
    painter.finish(figure, painter.labels, *notes)
    middle = 1 - 0.47 * height / figure.get_figheight()  # of the panels, above the legend
    _label(figure, panels, study.variable_label(variable), quantity.label, middle)
    return figure


def _can_overlay(slices: int, allocators: int) -> bool:
    if allocators == 1:
        return 1 < slices <= _MOST_OF_ONE
    return 1 < slices <= len(_FILLS) and slices * allocators <= _MOST_OVERLAID


def _overlaid(
    style: dict[str, Any], name: str, number: int, has_lines: bool, is_alone: bool
) -> dict[str, Any]:
    """Return the style of a slice. Colour and marker tell the allocator, if there are several."""
    if is_alone:
        return line_style(number) | {"label": name}
    change = {"linestyle": DASHES[number]} if has_lines else {"fillstyle": _FILLS[number]}
    return style | change | {"label": f"{style['label']}, {name}"}


def _y_scale(painter: Painter, quantity: Quantity, panels: list[Axes], settings: pd.Index) -> None:
    shown = quantity.means[quantity.means.index.isin(settings, level=0)]
    most_ticks = 5 if panels[1:] else 9
    if quantity.scale == "gap":
        painter.gap_scale(
            panels[0], shown[["mean", "ci_high"]].to_numpy(float), most_ticks=most_ticks
        )
    elif quantity.scale == "outage":
        outage_scale(panels[0], shown)
    elif quantity.scale == "share":
        lowest = shown[["mean", "ci_low"]].min(axis=None)
        share_scale(panels[0], lowest if lowest < 1 else 0.0)
    elif quantity.scale in ("residual", "time"):
        log_scale(panels[0], shown["mean"], most_ticks)


def _panels(count: int) -> tuple[ColumnFigure, list[Any]]:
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
    axes = panels[0]
    room = 2 if len(panels) > 3 else 1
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
