"""Part curves that lie on each other by the size of their markers, which stay where they are."""

from collections import defaultdict
from itertools import combinations, count

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from noma_opt.support.arrays import FloatArray

_NEAR = 0.02  # of the axes' size: about half a marker
_SMALLEST, _STEP, _LARGEST = 3.5, 2.5, 10.0  # points
_MOST_NESTED = 4  # markers that can be read one inside the other


def part_curves(figure: Figure) -> list[list[str]]:
    """Resize markers, alike in every panel. Return the groups that are too large to be read so."""
    lines: dict[str, list[Line2D]] = defaultdict(list)
    shares: dict[frozenset[str], list[float]] = defaultdict(list)
    for axes in figure.axes:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        to_unit = axes.transScale + axes.transLimits
        places = {}
        for line in axes.lines:
            label = str(line.get_label())
            points = to_unit.transform(line.get_xydata())
            points = points[np.isfinite(points).all(axis=1)]
            # Markers that start at different places along a smooth curve are apart already.
            staggered = isinstance(line.get_markevery(), tuple)
            if len(points) and line.get_marker() not in ("None", "_") and not staggered:
                lines[label].append(line)
                places[label] = points
        for one, other in combinations(places, 2):
            shares[frozenset((one, other))].append(_share_hidden(places[one], places[other]))

    rings: dict[str, int] = {}
    groups: list[list[str]] = []
    for label in lines:
        met = {other: shares[frozenset((label, other))] or [0.0] for other in rings}
        taken = {rings[other] for other in rings if max(met[other]) >= 0.5}
        rings[label] = next(ring for ring in count() if ring not in taken)
        group = next((old for old in groups if min(met[old[0]]) == 1), None)
        if group is None:
            groups.append(group := [])
        group.append(label)
    outer = max(rings.values(), default=0)
    if outer:
        step = min(_STEP, (_LARGEST - _SMALLEST) / outer)
        for label, ring in rings.items():
            for line in lines[label]:
                line.set_markersize(_SMALLEST + step * ring)
                # A solid line would hide the others, and a large marker the small ones.
                line.set_zorder(2 + 0.01 * (outer - ring) + 0.5 * line.is_dashed())
    return [group for group in groups if len(group) > _MOST_NESTED]


def _share_hidden(one: FloatArray, other: FloatArray) -> float:
    """Return the share of the shorter curve's points that lie on points of the longer."""
    near = np.abs(one[:, None] - other).max(axis=2) < _NEAR
    return float(near.any(axis=1 if len(one) <= len(other) else 0).mean())
