"""Tell settings apart by the values on their axes, and put them in the order of the tables."""

from collections.abc import Sequence
from typing import Any

from noma_opt.study.sources.source import Point
from noma_opt.study.sources.suite_families import SUITES

_FAMILIES = [family.label for families in SUITES.values() for family in families]


def key_of(point: Point, axes: Sequence[str]) -> tuple[Any, ...]:
    """Return what names a setting, whatever sweep it is part of."""
    return tuple(map(point.get, axes))


def in_order(points: Sequence[Point], axes: Sequence[str]) -> list[Point]:
    """Sort settings as a grid runs through them, with the last axis fastest."""
    ranks = {name: {x: rank for rank, x in enumerate(_values(points, name))} for name in axes}
    return sorted(points, key=lambda point: [ranks[name][point.get(name)] for name in axes])


def _values(points: Sequence[Point], name: str) -> list[Any]:
    """Return the values on an axis in rising order. Words in a user's list stay as they come."""
    values = list(dict.fromkeys(point.get(name) for point in points))
    if name == "family":
        return [*(x for x in _FAMILIES if x in values), *(x for x in values if x not in _FAMILIES)]
    if values and isinstance(values[0], str) and points[0]["problem_source"] == "problems":
        return values
    return [None] * (None in values) + sorted(value for value in values if value is not None)
