"""One look for every plot: an IEEE column, with curves that can be told apart in grey print."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

COLUMN_INCHES = 3.5
TEXT_POINTS = 8

_MARKERS = "os^DvP<X>*hpd1+"
_DASHES = ("-", (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (3, 1.2, 1, 1.2, 1, 1.2)), "--")
_COLOURS = [*sns.color_palette("colorblind", 6), *sns.color_palette("dark", 9)]
_COINCIDENT = 0.015  # of the axes' height: about half a marker
_LONGEST_LABEL = 44  # characters along the height of one plot
_MARKERS_ACROSS = 26  # as many as fit along a curve without touching

_TEXTS = ("font.size", "axes.labelsize", "axes.titlesize", "figure.labelsize", "legend.fontsize")
_THEME: Any = {
    **sns.axes_style("whitegrid", {"axes.edgecolor": "0.2", "grid.color": "0.88"}),
    **dict.fromkeys((*_TEXTS, "xtick.labelsize", "ytick.labelsize"), TEXT_POINTS),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), "black"),
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # like Times, and both come with Matplotlib
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "pdf.fonttype": 42,  # TrueType, because IEEE's PDF check refuses Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "noma_opt",
    "savefig.bbox": "standard",  # a tight box would change the width
    "savefig.dpi": 300,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.5,
    "xtick.major.pad": 0,
    "ytick.major.pad": 0,
}


@contextmanager
def themed() -> Iterator[None]:
    """Apply the theme without changing the caller's own Matplotlib settings."""
    with mpl.rc_context(_THEME), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        yield


class ColumnFigure(Figure):
    """Keeps the theme when it is saved later: Matplotlib chooses ticks and font types only then."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with themed():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=170)  # a notebook that has not imported pyplot


def new_axes(x_label: str, y_label: str, height: float = 2.3) -> tuple[Figure, Axes]:
    """Return a figure one column wide. Call it, and draw, under `themed`."""
    figure = ColumnFigure(figsize=(COLUMN_INCHES, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=fitted(x_label), ylabel=fitted(y_label))
    return figure, axes


def fitted(label: str) -> str:
    """Break an axis label that would run off the figure, before its unit."""
    too_long = max(map(len, label.split("\n"))) > _LONGEST_LABEL
    return label.replace(" (", "\n(", 1) if too_long else label


def line_style(index: int) -> dict[str, Any]:
    """Return a colour, a marker and a dash pattern, each of which alone tells neighbours apart."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
        "markeredgecolor": _COLOURS[index % len(_COLOURS)],
        "markeredgewidth": 0.8,
    }


def draw_band(
    axes: Axes, x: Any, series: Any, label: str, style: dict[str, Any], shade: float = 0.15
) -> None:
    """Draw the column ``mean`` as a line, within the band from ``ci_low`` to ``ci_high``."""
    mean, low, high = (np.asarray(series[name], float) for name in ("mean", "ci_low", "ci_high"))
    axes.plot(np.asarray(x), mean, label=label, **style)
    axes.fill_between(np.asarray(x), low, high, color=style["color"], alpha=shade, linewidth=0)


def finish(figure: Figure) -> Figure:
    """Part the markers of curves that coincide, and grow the figure by a legend under it.

    Call it last, once scales and limits are set.
    """
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        _stagger(axes, [line for line in handles if isinstance(line, Line2D)])
    spacing = {"columnspacing": 1.0, "handletextpad": 0.5, "labelspacing": 0.25, "borderpad": 0}
    for columns in (4, 3, 2, 1):
        legend = figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=2.6,
            **spacing,
        )
        width, height = np.divide(legend.get_window_extent().size, figure.dpi)
        if width < figure.get_figwidth() - 0.1 or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + height)
    return figure


def _stagger(axes: Axes, lines: list[Line2D]) -> None:
    """Let curves that lie on each other take turns to carry a marker; dots keep their points."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    to_unit = axes.transScale + axes.transLimits
    groups: list[list[tuple[Line2D, Any]]] = []
    for line in lines:
        points = to_unit.transform(line.get_xydata())
        points = points[np.isfinite(points).all(axis=1)]
        if len(points) < 2 or "None" in (line.get_marker(), line.get_linestyle()):
            continue
        near = (group for group in groups if _coincide(group[0][1], points))
        if (group := next(near, None)) is None:
            groups.append(group := [])
        group.append((line, points))
    for group in groups:
        if len(group) == 1:
            continue
        if len(measured := group[0][0].get_xydata()) < _MARKERS_ACROSS:  # type: ignore[arg-type]
            axes.plot(*np.transpose(measured), "k.", markersize=2.5, zorder=3)
        each = min(5, max(2, _MARKERS_ACROSS // len(group)))
        for turn, (line, points) in enumerate(group):
            x = np.linspace(points[0, 0], points[-1, 0], each * len(group))[turn :: len(group)]
            places = to_unit.inverted().transform(np.c_[x, np.interp(x, *points.T)])
            marks = Line2D(*places.T)
            marks.update_from(line)
            marks.set(linestyle="none", label="_markers", zorder=line.get_zorder() + 0.1)
            axes.add_line(marks)
            line.set_markevery([])


def _coincide(one: Any, other: Any) -> bool:
    # At most of their points, since a curve that parts at one end still hides along the rest.
    same_x = one.shape == other.shape and np.allclose(one[:, 0], other[:, 0])
    return same_x and bool(np.mean(np.abs(one[:, 1] - other[:, 1]) < _COINCIDENT) > 0.7)


def figure_bytes(figure: Figure, form: str, dpi: int = 300) -> bytes:
    """Render a figure, with no date in it, so that the same data gives the same file."""
    undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(form)
    with io.BytesIO() as buffer:
        figure.savefig(buffer, format=form, dpi=dpi, metadata=undated)
        return buffer.getvalue()
