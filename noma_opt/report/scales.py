"""The scale, limits and ticks of an axis, for each kind of quantity."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

_DECADES = 1.5  # that outage must span for a logarithmic axis


def plain_ticks(axis: Any) -> None:
    """Write 0.01, not a power of ten, whose exponent would be too small to print."""
    axis.set_major_formatter(lambda x, _: f"{x:g}".replace("e-0", "e-").replace("-", "−"))
    axis.set_minor_locator(NullLocator())


def time_scale(axes: Axes, times: Any) -> None:
    """Make the horizontal axis logarithmic, over the whole decades that hold these times."""
    shown = np.asarray(times, float)
    shown = shown[shown > 0] if (shown > 0).any() else np.ones(1)
    decades = np.floor(np.log10(shown.min() / 1.2)), np.ceil(np.log10(shown.max() * 1.2))
    axes.set(xscale="log", xlim=10.0 ** np.array(decades))
    plain_ticks(axes.xaxis)


def log_scale(axes: Axes, sizes: Any, most_ticks: int = 9) -> None:
    """Make the vertical axis logarithmic. A size of 0 keeps a place on it."""
    sizes = np.asarray(sizes, float)
    seen = sizes[np.isfinite(sizes) & (sizes > 0)]
    low, high = (seen.min(), seen.max()) if seen.size else (1.0, 1.0)
    decades = np.arange(np.floor(np.log10(low / 2)), np.ceil(np.log10(high * 2)) + 1)
    ticks = 10.0 ** decades[:: -(-len(decades) // most_ticks)]
    if (sizes == 0).any():
        axes.set_yscale("symlog", linthresh=ticks[0], linscale=max(1, len(decades) / most_ticks))
        axes.set(yticks=[0, *ticks], ylim=(-0.3 * ticks[0], 10.0 ** decades[-1]))
    else:
        axes.set_yscale("log")
        axes.set(yticks=ticks, ylim=10.0 ** decades[[0, -1]])
    plain_ticks(axes.yaxis)


def share_scale(axes: Axes, low: float = 0.0, high: float = 1.0, whole: float = 1.0) -> None:
    """Show the shares from ``low`` to ``high`` in per cent. The value ``whole`` is 100%."""
    margin = 0.06 * (high - low)
    axes.set_ylim(whole * (low - margin), whole * (high + margin))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share / whole:g}%")


def outage_scale(axes: Axes, outage: Any, whole: float = 1.0) -> None:
    """Fit the axis to each ``mean`` and ``ci_high``. It is logarithmic if the means span decades.

    An outage of 0 keeps a place on it.
    """
    shares = np.asarray(outage["mean"], float) / whole
    seen = shares[shares > 0]
    top = np.nanmax(np.asarray(outage[["mean", "ci_high"]], float), initial=0.0) / whole or 1.0
    if not seen.size:  # or the intervals of 0 would run through the whole frame
        top = min(1.0, 5 * top)
    if not seen.size or seen.max() < 10**_DECADES * seen.min():
        share_scale(axes, 0.0, top, whole)
        return
    decades = np.arange(np.floor(np.log10(seen.min()) + 1e-9), np.ceil(np.log10(top) - 1e-9) + 1)
    ticks = whole * 10.0**decades
    if (shares == 0).any():
        axes.set_yscale("symlog", linthresh=ticks[0], linscale=0.6)
        axes.set(yticks=[0, *ticks], ylim=(-0.3 * ticks[0], 1.5 * ticks[-1]))
    else:
        axes.set_yscale("log")
        axes.set(yticks=ticks, ylim=(0.7 * ticks[0], 1.5 * ticks[-1]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share / whole:g}%")
    axes.yaxis.set_minor_locator(NullLocator())
