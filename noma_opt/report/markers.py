"""Stagger the markers of curves that lie on each other, over the points that were measured."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

_NEAR = 0.025  # of the axes' size: about half a marker
_ALONG_SMOOTH = 5  # markers on a curve whose points are too many to mark


def stagger(axes: Axes, lines: Sequence[Line2D]) -> bool:
    """Let the curves that meet at a point take turns to mark it. Return whether any do.

    Call it once the scales and the limits are set.
    """
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    to_unit = axes.transScale + axes.transLimits
    places = [to_unit.transform(line.get_xydata()) for line in lines]
    do_meet = False
    for own, (line, points) in enumerate(zip(lines, places, strict=True)):
        # meets[curve, point] says whether that curve passes through this curve's point.
        meets = np.array([(np.abs(points[:, None] - it).max(2) < _NEAR).any(1) for it in places])
        drawn = np.flatnonzero(meets[own])
        if len(drawn) > 1 and meets.sum(axis=0).max() > 1:
            turn = meets[:own, drawn].sum(axis=0)
            period = np.minimum(meets[:, drawn].sum(axis=0), len(drawn))
            marked = drawn[np.arange(len(drawn)) % period == turn % period]
            line.set_markevery(marked.tolist() or [int(drawn[own % len(drawn)])])
            do_meet = True
    return do_meet


def spread(lines: Sequence[Line2D]) -> None:
    """Give smooth curves a few markers each, which start at different places."""
    for turn, line in enumerate(lines):
        stride = max(1, len(line.get_xydata()) // _ALONG_SMOOTH)  # type: ignore[arg-type]
        line.set_markevery((turn * stride // len(lines), stride))
