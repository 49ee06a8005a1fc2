"""One look for every plot: an IEEE column, with curves that can be told apart in grey print."""

import io
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noma_opt.report.coinciding import part_curves
from noma_opt.report.escape import from_plot_label

COLUMN_INCHES = 3.5
TEXT_POINTS = 8
DASHES = ("-", (0, (1, 1.2)), (0, (4, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (3, 1.2, 1, 1.2, 1, 1.2)))
BARS_NOTE = "Bars are 95% intervals."

# A colour and a marker. The built-in allocators and schemes own the first ones, in every study.
_LOOKS = (
    *(("#000000", "o"), ("#0173b2", "s"), ("#d55e00", "^"), ("#029e73", "v"), ("#cc78bc", "D")),
    *(("#ca9161", "<"), ("#56b4e9", ">"), ("#591e71", "p"), ("#12711c", "h"), ("#999933", "d")),
    *(("#de8f05", "P"), ("#8c0800", "X"), ("#592f0d", "1"), ("#777777", "2")),
    *(("#f0509b", (4, 1, 0)), ("#3fbf3f", (6, 1, 0)), ("#4b5d73", (3, 1, 0))),
    *(("#e69f00", "D"), ("#c44e00", "v"), ("#aa3377", "p"), ("#663300", "d"), ("#0055cc", "^")),
    *(("#117733", "<"), ("#33bbee", ">"), ("#44aa99", "h"), ("#999900", "P"), ("#ff88aa", "X")),
    *(("#9988dd", "s"), ("#332288", "o"), ("#555555", "s")),
    *(("#e6194b", "*"), ("#7b4fe0", "x"), ("#00868b", "+"), ("#001c7f", "H"), ("#a23582", "3")),
    ("#6b8e00", "4"),
)
_OWNERS = (
    *("global", "fast", "kkt-newton", "equal", "fixed", "fractional", "scaled-floor", "slsqp"),
    *("cvxpy-gp", "cvxpy-sca", "kkt-bisection", "cvxpy-ecos", "cvxpy-clarabel", "cvxpy-scs"),
    *("wmmse", "greedy", "full-power"),
    *("noma", "noma-search", "noma-scheduled", "noma-joint", "scheduled", "sdma", "rsma", "oma"),
    *("oma-search", "mimo-oma", "beamspace-mimo", "beamspace-mimo-mmse", "fully-digital"),
)
_LONGEST_LABEL = 40  # characters along the height of one plot
_ARROW_POINTS = 16
_ARROW_NOTE = "A downward arrow stands for the lower half of an interval that reaches zero."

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
    """Keeps the theme when it is saved later: Matplotlib chooses ticks and font types only then.

    ``caption`` says what a reader must know of the figure. It is not drawn.
    """

    caption = ""

    def explain(self, *sentences: str) -> None:
        """Add to the caption whatever it does not say yet."""
        for sentence in sentences:
            if sentence not in self.caption:
                self.caption = f"{self.caption} {sentence}".strip()

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with themed():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=170)  # a notebook that has not imported pyplot


def new_axes(x_label: str, y_label: str, height: float = 2.3) -> tuple[ColumnFigure, Axes]:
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
    colour, marker = _LOOKS[index % len(_LOOKS)]
    return {
        "color": colour,
        "marker": marker,
        "linestyle": DASHES[(index + index // len(_LOOKS)) % len(DASHES)],
        "fillstyle": "none",
        "markeredgewidth": 0.7,
    }


def styles_by_name(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each name its own style. That follows from the name, unless another has taken it."""
    names = sorted(names)
    places = {name: _OWNERS.index(name) for name in names if name in _OWNERS}
    spare = list(range(len(_OWNERS), len(_LOOKS)))
    for name in (name for name in names if name not in places):
        first = spare[zlib.crc32(name.encode(errors="replace")) % len(spare)]
        choices = (first, *spare, *range(len(_LOOKS) + len(names)))
        places[name] = next(place for place in choices if place not in places.values())
    return {name: line_style(place) for name, place in places.items()}


def draw_bars(axes: Axes, x: Any, series: Any, colour: str) -> None:
    """Draw a bar through each ``mean``, from ``ci_low`` to ``ci_high``. Set a log scale first."""
    x = np.asarray(x)
    mean, low, high = (np.asarray(series[name], float) for name in ("mean", "ci_low", "ci_high"))
    assert isinstance(axes.figure, ColumnFigure)
    axes.figure.explain(*[BARS_NOTE] * bool(np.isfinite(low).any()))
    if axes.get_yscale() != "linear":  # where zero is many decades away, or off the axis
        is_open = (low <= 0) & (mean > getattr(axes.yaxis.get_transform(), "linthresh", 0.0))
        low = np.where(is_open, mean, low)
        for point in zip(x[is_open], mean[is_open], strict=True):
            arrow = {"arrowstyle": "<-", "color": colour, "linewidth": 0.5, "shrinkB": 0}
            end = (0, -_ARROW_POINTS)
            axes.annotate("", point, end, textcoords="offset points", arrowprops=arrow)
            axes.figure.explain(_ARROW_NOTE)
    bars: Any = {"ecolor": colour, "elinewidth": 0.5, "capsize": 1.5, "capthick": 0.5}
    axes.errorbar(x, mean, np.abs([mean - low, high - mean]), fmt="none", **bars)


def finish(figure: ColumnFigure, notes: Sequence[str] = ()) -> ColumnFigure:
    """Part the curves that coincide, grow the figure by a legend, and put the notes in its caption.

    Call it last, once scales and limits are set.
    """
    for labels in part_curves(figure):
        figure.explain(f"Too close to tell apart: {', '.join(map(from_plot_label, labels))}.")
    figure.explain(*notes)
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    largest = max(
        (x.get_markersize() for x in entries.values() if x.get_marker() != "_"), default=0
    )
    spacing: Any = {"columnspacing": 1.0, "handletextpad": 0.5, "borderpad": 0, "handlelength": 2.6}
    spacing["labelspacing"] = 0.5 if largest > TEXT_POINTS else 0.25
    if not entries:
        return figure
    for columns in (5, 4, 3, 2, 1):
        place: Any = {"loc": "outside lower center", "ncols": columns, "frameon": False}
        legend = figure.legend(entries.values(), entries, **place, **spacing)
        if legend.get_window_extent().width / figure.dpi < COLUMN_INCHES - 0.1 or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)
    return figure


def figure_bytes(figure: Figure, form: str, dpi: int = 300) -> bytes:
    """Render a figure, with no date in it, so that the same data gives the same file."""
    undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(form)
    with io.BytesIO() as buffer:
        figure.savefig(buffer, format=form, dpi=dpi, metadata=undated)
        return buffer.getvalue()
