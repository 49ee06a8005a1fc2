"""The scale, limits and ticks of an axis, for each kind of quantity."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from noma_opt.report.escape import plot_label
from noma_opt.support.arrays import FloatArray

_DECADES = 1.5  # that values must span for an axis of whole decades
_MOST_MEASURED = 10  # values that each get a tick
_TICK_SPACING = 0.07  # of the axis: the least at which labels stay apart


class Axis(NamedTuple):
    """``scale`` is a metric's, or one of the others that `Scaler.fit` names."""

    label: str
    scale: str = "linear"
    categories: Sequence[str] = ()  # the names of the places 0, 1 and so on
    tiny: float = 1e-3  # a gap under this is round-off


class Scaler:
    """Sets the ``x`` or the ``y`` axis. With little ``room``, it has fewer ticks."""

    def __init__(self, axes: Axes, which: str, room: float = 1.0) -> None:
        self._axes = axes
        self._which = which
        self._axis = getattr(axes, f"{which}axis")
        self._room = room
        self._most_ticks = round((9 if which == "y" else 7) * room)

    def fit(self, axis: Axis, values: FloatArray, ends: FloatArray) -> None:
        """Fit the axis to the values, and to the ends of their intervals."""
        values = values[np.isfinite(values)]
        both = np.append(values, ends[np.isfinite(ends)])
        if axis.categories:
            self._categories(axis.categories)
        elif axis.scale in ("gap", "percent"):
            self._gap(both.clip(min(0.0, values.min(initial=0.0))), axis.tiny)
        elif axis.scale in ("residual", "time"):
            self._logarithmic(values)
        elif axis.scale == "outage":
            self._outage(values, both.max(initial=0.0) or 1.0)
        elif axis.scale == "share":
            self._shares(lowest if (lowest := both.min(initial=1.0)) < 1 else 0.0, 1.0)
        elif axis.scale == "all shares":
            self._shares(0.0, 1.0)
        elif axis.scale == "ratio":
            self._scale("log")
        elif axis.scale in ("measured", "decibels"):
            self._measured(np.unique(values), axis.scale == "decibels")
        elif axis.scale == "whole":
            self._axis.set_major_locator(MaxNLocator(integer=True))
        elif axis.scale == "from zero" or both.min(initial=0.0) < 0 <= values.min(initial=0.0):
            top = both.max(initial=0.0) or 1.0  # an interval may end under zero, but no value does
            self._set(lim=(-0.06 * top, 1.06 * top))

    def _set(self, **properties: Any) -> None:
        self._axes.set(**{self._which + name: value for name, value in properties.items()})

    def _scale(self, name: str, **options: float) -> None:
        """Write 0.01, not a power of ten, whose exponent would be too small to print."""
        getattr(self._axes, f"set_{self._which}scale")(name, **options)
        self._axis.set_major_formatter(lambda x, _: f"{x:g}".replace("e-0", "e-").replace("-", "−"))
        self._axis.set_minor_locator(NullLocator())

    def _categories(self, names: Sequence[str]) -> None:
        self._axis.set_ticks(range(len(names)), list(map(plot_label, names)))
        ends = (-0.5, len(names) - 0.5)
        self._set(lim=ends if self._which == "x" else ends[::-1])

    def _gap(self, gaps: FloatArray, tiny: float) -> None:
        """Make the axis logarithmic, but linear near zero, which a gap can be."""
        low = min(-0.4 * tiny, 2 * gaps.min(initial=0))
        high = 2 * gaps.max(initial=tiny)
        self._scale("symlog", linthresh=tiny, linscale=1)
        # Decades are counted outwards from 0, so that the ticks are evenly spaced.
        under, over = (max(0, int(np.log10(end / tiny) + 1)) for end in (-low, high))
        stride = -(-(under + over + 1) // self._most_ticks)
        steps = np.arange(-(under // stride), over // stride + 1) * stride
        self._set(ticks=np.sign(steps) * tiny * 10.0 ** (np.abs(steps) - 1), lim=(low, high))

    def _logarithmic(self, sizes: FloatArray) -> None:
        """Show whole decades. A size of 0 keeps a place on the axis."""
        seen = sizes[sizes > 0] if (sizes > 0).any() else np.ones(1)
        low, high = np.log10([seen.min() / 1.2, seen.max() * 1.2])
        if high - low < _DECADES and sizes.all():  # whole decades would leave most of it empty
            steps = np.outer(10.0 ** np.arange(np.floor(low), np.ceil(high) + 1), [1, 2, 5]).ravel()
            first, last = np.searchsorted(steps, 10 ** np.array([low, high]))
            self._scale("log")
            self._set(ticks=steps[max(first - 1, 0) : last + 1])
            self._set(lim=steps[[max(first - 1, 0), last]])
            return
        decades = np.arange(np.floor(low), np.ceil(high) + 1)
        stride = -(-len(decades) // self._most_ticks)
        ticks = 10.0 ** decades[::stride]
        if (sizes == 0).any():
            self._scale("symlog", linthresh=ticks[0], linscale=stride)
            self._set(ticks=[0, *ticks], lim=(-0.3 * ticks[0], 10.0 ** decades[-1]))
        else:
            self._scale("log")
            self._set(ticks=ticks, lim=10.0 ** decades[[0, -1]])

    def _shares(self, low: float, high: float) -> None:
        margin = 0.06 * (high - low)
        self._set(lim=(low - margin, high + margin))
        self._axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        self._axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")

    def _outage(self, shares: FloatArray, top: float) -> None:
        """The axis is logarithmic if the shares span decades. An outage of 0 keeps a place."""
        seen = shares[shares > 0]
        if not seen.size or seen.max() < 10**_DECADES * seen.min():
            # With no outage, the intervals of 0 would otherwise run through the whole frame.
            self._shares(0.0, top if seen.size else min(1.0, 5 * top))
            return
        low, high = np.log10([seen.min(), top])
        ticks = 10.0 ** np.arange(np.floor(low + 1e-9), np.ceil(high - 1e-9) + 1)
        if (shares == 0).any():
            self._scale("symlog", linthresh=ticks[0], linscale=0.6)
            self._set(ticks=[0, *ticks], lim=(-0.3 * ticks[0], 1.5 * ticks[-1]))
        else:
            self._scale("log")
            self._set(ticks=ticks, lim=(0.7 * ticks[0], 1.5 * ticks[-1]))
        self._axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")

    def _measured(self, x: FloatArray, in_decibels: bool) -> None:
        """Tick each value of a swept variable if they are few, on a scale that keeps them apart."""
        may_be_logarithmic = not in_decibels and x.min(initial=0.0) >= 0
        if may_be_logarithmic and _crowded(x, 1) and not _crowded(np.log(x[x > 0]), 1):
            self._scale("symlog", linthresh=x[x > 0][0], linscale=0.5)
            self._axes.autoscale(axis="x")
        self._axes.margins(x=0.05 / self._room + 0.02)
        places = self._axis.get_transform().transform(x)
        if len(x) <= _MOST_MEASURED * self._room and not _crowded(places, self._room):
            self._axis.set_ticks(x, [f"{value:g}".replace("-", "−") for value in x])
        elif self._axis.get_scale() == "linear":
            is_whole = bool((x % 1 == 0).all())
            self._axis.set_major_locator(MaxNLocator(round(6 * self._room), integer=is_whole))


def _crowded(places: Any, room: float) -> bool:
    return len(places) > 2 and np.diff(places).min() < _TICK_SPACING * np.ptp(places) / room
