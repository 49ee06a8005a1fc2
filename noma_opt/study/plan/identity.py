"""A study's identity is what decides its problems. A key is what names one of its settings."""

import itertools
from collections.abc import Iterable
from typing import Any

from noma_opt.study.plan.variables import VARIABLES

Identity = dict[str, Any]  # in JSON's types; saved rows must match it
Key = dict[str, Any]  # a value on each axis, but for a variable's implied one
CODE_OF = "code of "  # starts the name of the entry for the digest of a user's function


def axes_of(identity: Identity) -> dict[str, list[Any]]:
    """Return the values of each family, swept variable and label, in the order of the tables."""
    axes = {"family": identity["families"]} if "families" in identity else {}
    axes |= {name: identity[name] for name in VARIABLES if name in identity}
    return axes | identity.get("labels", {})


def grid_keys(identity: Identity) -> list[Key]:
    """Return a key for each combination of the axes' values."""
    axes = axes_of(identity)
    return [
        {name: value for name, value in zip(axes, values, strict=True) if value != implied(name)}
        for values in itertools.product(*axes.values())
    ]


def implied(name: str) -> Any:
    """Return the value on an axis that a key does not name."""
    return VARIABLES[name].implied if name in VARIABLES else None


def in_order(keys: Iterable[Key], axes: dict[str, list[Any]]) -> list[Key]:
    """Sort keys as a grid runs through them, the last axis fastest."""
    ranks = {name: {value: rank for rank, value in enumerate(axes[name])} for name in axes}
    return sorted(keys, key=lambda key: [ranks[x][key.get(x, implied(x))] for x in axes])


def places_in(known: Iterable[Key], keys: Iterable[Key]) -> list[int]:
    """Return where each key stands among the known ones, or -1."""
    places = {frozenset(key.items()): place for place, key in enumerate(known)}
    return [places.get(frozenset(key.items()), -1) for key in keys]
