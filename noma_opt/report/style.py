"""One look for every plot, with lines that can be told apart in grey print."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_MARKERS = "os^DvP<X>*hpd"
_DASHES = ("-", (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (3, 1.2, 1, 1.2, 1, 1.2)), "--")
_COLOURS = [*sns.color_palette("colorblind", 6), *sns.color_palette("dark", 9)]

AXIS_LABELS = {
    "snr_db": "SNR (dB)",
    "power_dbm": "Transmit power (dBm)",
    "users": "Number of users K",
    "min_rate": "Floor (bit/s/Hz)",
    "precoder": "Precoder",
    "iteration": "Iteration",
    "user": "User, from lowest rate to highest",
}


def line_style(index: int) -> dict[str, Any]:
    """Return a colour, a marker and a dash pattern, each of which alone tells neighbours apart."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
        "markeredgecolor": _COLOURS[index % len(_COLOURS)],
        "markeredgewidth": 1.1,
    }


@contextmanager
def themed() -> Iterator[None]:
    """Apply the theme without changing the caller's own Matplotlib settings."""
    # TrueType, because IEEE's PDF check refuses Type 3 fonts.
    fonts: Any = {"pdf.fonttype": 42, "text.usetex": False, "svg.hashsalt": "noma_opt"}
    with sns.axes_style("whitegrid"), sns.plotting_context("paper", 1.15), mpl.rc_context(fonts):
        yield


def new_axes(title: str, x_label: str, y_label: str, height: float = 3.9) -> tuple[Figure, Axes]:
    """Return a figure that needs no display."""
    figure = Figure(figsize=(5.4, height), layout="constrained")
    axes = figure.subplots()
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    return figure, axes


def draw_band(
    axes: Axes, x: Any, series: Any, label: str, style: dict[str, Any], shade: float = 0.15
) -> None:
    """Draw the column ``mean`` as a line, within the band from ``ci_low`` to ``ci_high``."""
    line = {"errorbar": None, "sort": False, "legend": False, **style}
    sns.lineplot(x=list(x), y=list(series["mean"]), ax=axes, label=label, **line)
    low, high = list(series["ci_low"]), list(series["ci_high"])
    axes.fill_between(list(x), low, high, color=style["color"], alpha=shade, linewidth=0)


def figure_bytes(figure: Figure, form: str) -> bytes:
    """Render a figure, with no date in it, so that the same data gives the same file."""
    undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(form)
    with io.BytesIO() as buffer, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure.savefig(buffer, format=form, dpi=150, metadata=undated)
        return buffer.getvalue()
