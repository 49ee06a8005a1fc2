"""Which axis of stored gains is which.

A message here proposes a reading only on evidence from the array. Sizes alone are none: most tables
can be folded into square matrices in several ways, and each gives a plausible, wrong number.
"""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.axes import Axes, fit_axes, parse_axes, spell, turn
from noma_opt.files.arrays.stored import Stored
from noma_opt.support.errors import InputError

# A matrix of links that interfere, the users of one beam, channels that do not interfere, or
# subcarriers: such channels, each of which all the users share.
Layout = Literal["links", "users", "channels", "subcarriers"]

_LINKS = ("receivers", "transmitters")
_NAMES: dict[Layout, tuple[str, ...]] = {"links": _LINKS, "subcarriers": ("users", "channels")}
# The ways to fold matrices into a table, as NumPy would. A + joins axes, from slowest to fastest.
_FOLDS = {
    "draws+receivers,transmitters": "one under another",
    "receivers,draws+transmitters": "side by side",
    "draws,receivers+transmitters": "one in each row",
    "receivers+transmitters,draws": "one in each column",
}
_CHANCE = 0.05  # that a strong diagonal means nothing
_WHAT_IS_READ = (
    "--gains takes K by K matrices, the users of one beam (--axes draws,users), parallel "
    "channels (--axes draws,channels) or users on subcarriers (--axes draws,users,channels). "
    "Gains from stations or access points to users need each user's station or precoder first. "
    "See docs/gains.md, which also explains several cells."
)


def axis_names(layout: Layout) -> tuple[str, ...]:
    """Return the axes of one draw."""
    return _NAMES.get(layout, (layout,))


def layout_of(order: str) -> Layout:
    """Return the layout that the words of ``--axes`` name."""
    words = [word for word in order.split(",") if word]
    has_users, has_channels = (any(map(name.startswith, words)) for name in ("users", "channels"))
    if has_users:
        return "subcarriers" if has_channels else "users"
    return "channels" if has_channels else "links"


def arrange_gains(stored: Stored, order: str, is_loss: bool) -> tuple[NDArray[Any], Axes]:
    """Return the entries, with the draws first and any receivers next, and their stored axes."""
    layout = layout_of(order)
    names = axis_names(layout)
    axes = parse_axes(order.replace("+", ","), (*names, "draws")) if order else _only_axes(stored)
    if axes is None:
        raise InputError(f"{stored} does not hold square matrices. {_advice(stored, is_loss)}")
    if "+" in order:
        shape = _unfolded(stored.shape, order)
    elif len(stored.shape) == 1 and {*axes} == {"draws", layout}:  # a vector is one draw
        shape = tuple(stored.size if axis == layout else 1 for axis in axes)
    else:  # MATLAB drops last axes of length 1
        padding = (1,) * (len(axes) - len(stored.shape)) * ("parts" not in axes)
        shape = fit_axes(stored._replace(shape=stored.shape + padding), axes)
    sizes = [shape[axes.index(name)] for name in names] if shape else []
    if not sizes or (layout == "links" and sizes[0] != sizes[1]):
        advice = _advice(stored, is_loss)
        raise InputError(f"with --axes {order}, {stored} does not hold square matrices. {advice}")
    entries = turn(stored.read().reshape(shape), axes, ("draws", *names))
    return entries.reshape(-1, *sizes), axes


def _only_axes(stored: Stored) -> Axes | None:
    """Return the axes of a square matrix, or of three axes with an odd one out."""
    shape = stored.shape if len(stored.shape) <= 3 else stored.long_axes
    if stored.size == 1 or (len(shape) == 2 and shape[0] == shape[1]):
        return _LINKS
    orders = list(_square_orders(shape))
    if len(orders) > 1:
        raise InputError(
            f"any axis of {stored} could count the matrices. Give {spell(orders[-1])} for "
            f"MATLAB's K by K by N, or {spell(orders[0])} for N by K by K."
        )
    return orders[0] if orders else None


def _square_orders(shape: tuple[int, ...]) -> Iterator[Axes]:
    for place in range(3 * (len(shape) == 3)):
        if len({*shape[:place], *shape[place + 1 :]}) == 1:
            yield (*_LINKS[:place], "draws", *_LINKS[place:])


def _unfolded(shape: tuple[int, ...], order: str) -> tuple[int, ...]:
    """Return the length for each word of an order with a +, or nothing if none fit the table."""
    groups = [axis.split("+") for axis in order.split(",")]
    words = list(itertools.chain(*groups))
    table = (1, *shape) if len(shape) == 1 else shape
    if len(table) != 2 or len(groups) != 2 or sorted(words) != ["draws", *_LINKS]:
        return ()
    other = int("draws" in groups[0])  # the table's axis without the draws
    links = math.isqrt(table[other]) if len(groups[other]) == 2 else table[other]
    draws, left = divmod(math.prod(table), links**2)
    fits = not left and links ** len(groups[other]) == table[other]
    return tuple(draws if word == "draws" else links for word in words) if fits else ()


def _advice(stored: Stored, is_loss: bool) -> str:
    """Propose the one fold that puts the strongest gains on the diagonal, if there is one."""
    folds = [order for order in _FOLDS if _has_strong_diagonal(stored, order, is_loss)]
    if len(folds) != 1:
        return _WHAT_IS_READ
    (order,) = folds
    swapped = re.sub("|".join(_LINKS), lambda word: _LINKS[word[0] == "receivers"], order)
    links = _unfolded(stored.shape, order)[re.split("[+,]", order).index("receivers")]
    by_columns = " as MATLAB's G(:) does" if "receivers+transmitters" in order else ""
    return (
        f"It seems to hold {links} by {links} matrices, {_FOLDS[order]}, since the strongest gains "
        f"then lie on the diagonal. Give --axes {order} for that, or --axes {swapped} if it stores "
        f"them transposed{by_columns}. See docs/gains.md."
    )


def _has_strong_diagonal(stored: Stored, order: str, is_loss: bool) -> bool:
    shape = _unfolded(stored.shape, order)
    if not shape:
        return False
    entries = stored.read().reshape(shape)
    strength = np.array(abs(entries) if stored.kind == "complex" else entries, float)
    strength = turn(strength, tuple(re.split("[+,]", order)), ("draws", *_LINKS))
    strength = -strength if is_loss else strength
    own = strength.diagonal(axis1=1, axis2=2)
    links = own.shape[1]
    cross = np.where(np.eye(links, dtype=bool), -np.inf, strength)
    leads = own > np.maximum(cross.max(axis=1), cross.max(axis=2))
    return bool(leads.mean() >= 0.8 and (1 / links) ** leads.sum() < _CHANCE)
