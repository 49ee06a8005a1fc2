"""Draw curves as a figure one column wide. Every figure of this package is drawn here."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from noma_opt.report.escape import plot_label
from noma_opt.report.markers import spread, stagger
from noma_opt.report.scales import Axis, Scaler
from noma_opt.report.style import COLUMN_INCHES, ColumnFigure, themed
from noma_opt.support.arrays import FloatArray

BACKDROP = {"color": "0.8", "linewidth": 4, "zorder": 1}  # the style of a level to compare with
_LONGEST_LABEL = 40  # characters along the height of one plot
_ARROW_POINTS = 16
_BARS = {"elinewidth": 0.5, "capsize": 1.5, "capthick": 0.5, "fmt": "none"}
_LEGEND = {"loc": "outside lower center", "frameon": False, "borderpad": 0, "labelspacing": 0.25}
_LEGEND |= {"columnspacing": 1.0, "handletextpad": 0.5, "handlelength": 2.6}


class Curve(NamedTuple):
    """Points, with a name unless the legend leaves them out."""

    name: str
    x: Any
    y: Any
    style: dict[str, Any]
    low: Any = None  # the ends of each point's interval
    high: Any = None
    panel: str = ""
    is_smooth: bool = False  # whether its points are too many to mark


def chart(curves: Iterable[Curve], x: Axis, y: Axis, caption: Sequence[str]) -> ColumnFigure:
    """Draw the curves that have any point, in a panel for each of their panels' names.

    Intervals lie along the vertical axis, unless that has categories.
    """
    drawn = [curve for curve in map(_known_points, curves) if len(curve.x)]
    titles = list(dict.fromkeys(curve.panel for curve in drawn)) or [""]
    with themed():
        figure, panels = _panels(titles, _height(y))
        figure.explain(*caption)
        where = [panels[titles.index(curve.panel)] for curve in drawn]
        lines = [
            axes.plot(curve.x, curve.y, label=plot_label(curve.name), **curve.style)[0]
            for axes, curve in zip(where, drawn, strict=True)
        ]
        ends = _joined([*(curve.low for curve in drawn), *(curve.high for curve in drawn)])
        x_ends, y_ends = (ends, ends[:0]) if y.categories else (ends[:0], ends)
        is_narrow = len(panels) > 3
        Scaler(panels[0], "x", 0.5 if is_narrow else 1).fit(x, _joined(c.x for c in drawn), x_ends)
        Scaler(panels[0], "y", 0.55 if panels[1:] else 1).fit(
            y, _joined(c.y for c in drawn), y_ends
        )
        for axes, curve in zip(where, drawn, strict=True):
            if np.isfinite(curve.low).any():
                _draw_bars(figure, axes, curve, sideways=bool(y.categories))
        for axes in panels:
            own = [pair for pair in zip(lines, drawn, strict=True) if pair[0].axes is axes]
            spread([line for line, curve in own if curve.is_smooth])
            if stagger(axes, [line for line, curve in own if _is_measured(line, curve)]):
                figure.explain("Where curves coincide, they take turns to mark the points.")
        if x.categories:
            _slant_names(figure, panels, x.categories)
        height = figure.get_figheight()
        _add_legend(figure, [line for line, curve in zip(lines, drawn, strict=True) if curve.name])
        _label(figure, panels, x.label, y.label, 1 - 0.47 * height / figure.get_figheight())
    return figure


def side_by_side(
    parts: Sequence[tuple[Axis, list[Curve]]], names: Axis, caption: Sequence[str]
) -> ColumnFigure:
    """Draw several quantities of the same categories, each in a panel with its own axis."""
    with themed():
        size = COLUMN_INCHES, _height(names)
        figure = ColumnFigure(figsize=size, layout="constrained")
        figure.explain(*caption)
        panels = figure.subplots(1, len(parts), sharey=True)
        for axes, (axis, curves) in zip(panels, parts, strict=True):
            lines = [axes.plot(curve.x, curve.y, **curve.style)[0] for curve in curves]
            values = _joined(np.asarray(line.get_xdata(), float) for line in lines)
            Scaler(axes, "x", 0.6).fit(axis, values, values[:0])
            axes.set_xlabel(axis.label)
        Scaler(panels[0], "y").fit(names, values[:0], values[:0])
    return figure


def _height(y: Axis) -> float:
    return 0.7 + 0.16 * len(y.categories) if y.categories else 2.3


def _known_points(curve: Curve) -> Curve:
    given = (curve.x, curve.y, curve.low, curve.high)
    arrays = np.array(np.broadcast_arrays(*(np.array(values, float) for values in given)))
    x, y, low, high = arrays[:, np.isfinite(arrays[0] + arrays[1])]
    return curve._replace(x=x, y=y, low=low, high=high)


def _joined(arrays: Iterable[FloatArray]) -> FloatArray:
    return np.concatenate([np.empty(0), *arrays])


def _is_measured(line: Line2D, curve: Curve) -> bool:
    """Return whether a curve's markers stand on a line, which shows the points that they skip."""
    has_both = line.get_marker() != "None" and line.get_linestyle() != "None"
    return has_both and not curve.is_smooth


def _panels(titles: list[str], height: float) -> tuple[ColumnFigure, list[Axes]]:
    columns = 2 if len(titles) > 3 else 1
    rows = -(-len(titles) // columns)
    height = 0.3 + 1.35 * rows if titles[1:] else height
    figure = ColumnFigure(figsize=(COLUMN_INCHES, height), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel().tolist()
    if grid[len(titles) :]:
        grid.pop().remove()
    for axes in grid[-columns:]:
        axes.tick_params(labelbottom=True)
    for axes, title in zip(grid, titles, strict=True):
        text = title.replace(", ", ",\n") if len(title) > 60 // columns - 4 else title
        if text:
            text = "\n".join(map(plot_label, text.split("\n")))
            axes.annotate(
                text, (0, 1), (0, 3), xycoords="axes fraction", textcoords="offset points"
            )
    return figure, grid


def _draw_bars(figure: ColumnFigure, axes: Axes, curve: Curve, sideways: bool) -> None:
    figure.explain("Bars are 95% intervals.")
    colour = curve.style["color"]
    mean = curve.x if sideways else curve.y
    low = curve.low
    if not sideways and axes.get_yscale() != "linear":  # where zero is many decades away
        is_open = (low <= 0) & (mean > getattr(axes.yaxis.get_transform(), "linthresh", 0.0))
        low = np.where(is_open, mean, low)
        for point in zip(curve.x[is_open], mean[is_open], strict=True):
            arrow = {"arrowstyle": "<-", "color": colour, "linewidth": 0.5, "shrinkB": 0}
            axes.annotate(
                "", point, (0, -_ARROW_POINTS), textcoords="offset points", arrowprops=arrow
            )
            figure.explain(
                "A downward arrow stands for the lower half of an interval that reaches 0."
            )
    sizes: Any = {"xerr" if sideways else "yerr": np.abs([mean - low, curve.high - mean])}
    axes.errorbar(curve.x, curve.y, ecolor=colour, **sizes | _BARS)


def _slant_names(figure: ColumnFigure, panels: list[Axes], names: Sequence[str]) -> None:
    for axes in panels:
        axes.grid(visible=False, axis="x")
    longest = max(map(len, names))
    if longest * len(names) > (25 if len(panels) > 3 else 50):
        figure.set_figheight(figure.get_figheight() + 0.035 * longest)
        for text in (text for axes in panels for text in axes.get_xticklabels()):
            text.set(rotation=35, ha="right", rotation_mode="anchor")


def _add_legend(figure: ColumnFigure, lines: list[Line2D]) -> None:
    """Grow the figure by a legend, in as many columns as fit."""
    entries = {str(line.get_label()): line for line in lines}
    if not entries:
        return
    for columns in range(min(5, len(entries)), 0, -1):
        look: Any = _LEGEND | {"ncols": columns}
        legend = figure.legend(entries.values(), entries, **look)
        size = legend.get_window_extent()
        if size.width / figure.dpi < COLUMN_INCHES - 0.1 or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + size.height / figure.dpi)


def _label(figure: ColumnFigure, panels: list[Axes], x: str, y: str, middle: float) -> None:
    """``middle`` is that of the panels, above the legend."""
    for axes in panels[-2 if len(panels) > 3 else -1 :]:
        axes.set_xlabel(plot_label(x))
    if panels[1:]:
        figure.supylabel(y, y=middle)
    else:
        panels[0].set_ylabel(y.replace(" (", "\n(", 1) if len(y) > _LONGEST_LABEL else y)
