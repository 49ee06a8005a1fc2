"""Take the rays out of padded tables of users by rays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored
from noma_opt.files.rays.names import Column
from noma_opt.files.rays.units import RayList
from noma_opt.support.arrays import BoolArray, FloatArray
from noma_opt.support.errors import InputError

_NO_SIGNAL_DB = 250.0  # the loss that InSite writes where nothing arrives


def extract(
    columns: dict[str, Column],
    arrays: dict[str, NDArray[Any]],
    counts: Stored | None,
    by_rows: bool | None,
) -> RayList:
    """Return the rays, user by user. ``by_rows`` says whether users are the rows, if known."""
    shape: tuple[int, ...] = arrays["azimuth"].shape
    if len(shape) > 2:
        shape = tuple(length for length in shape if length != 1)
    if len(shape) > 2:
        raise InputError(
            f"its rays are tables of {' x '.join(map(str, shape))}, not of users by rays. Save "
            "those of one transmitter, antenna and moment."
        )
    shape = (*shape, 1)[:2]
    tables: dict[str, FloatArray] = {
        role: array.reshape(shape).astype(np.float64) for role, array in arrays.items()
    }
    named = columns.pop("user", None)
    labels = tables.pop("user", None)
    count = counts.read().ravel() if counts and counts.size in shape else None
    if labels is not None:
        tables = {role: table.reshape(-1, 1) for role, table in tables.items()}
        count = None
        by_rows = True
    elif by_rows is None:
        by_rows = _users_are_rows(tables, count)
    if not by_rows:
        tables = {role: table.T for role, table in tables.items()}
    users, slots = tables["azimuth"].shape
    live = _live(tables)
    if count is not None and len(count) == users:
        live = _heard(tables) & (np.arange(slots) < count[:, None])
    owners, slot = np.nonzero(live)
    rows = owners
    layout = (
        f"{users:,} users by {slots:,} rays" if by_rows else f"{slots:,} rays by {users:,} users"
    )
    if labels is not None and named is not None:
        if not np.isfinite(labels.ravel()[owners]).all():
            raise InputError(f"{named.name!r} is missing for a ray.")
        everyone = np.unique(labels[np.isfinite(labels)])
        owners = np.searchsorted(everyone, labels.ravel()[owners])
        users = len(everyone)
        layout = "lists with one entry for each ray"
    return RayList(
        columns,
        {role: table[live] for role, table in tables.items()},
        owners,
        users,
        lambda ray: f"row {rows[ray] + 1}, ray {slot[ray] + 1}",
        [f"The tables are {layout}; {live.size - len(owners):,} entries are padding."],
    )


def _heard(tables: dict[str, FloatArray]) -> BoolArray:
    """Mark the entries whose level is neither NaN nor a stand-in for no signal."""
    return (tables["loss"] if "loss" in tables else -tables["power"]) < _NO_SIGNAL_DB


def _blank(tables: dict[str, FloatArray]) -> BoolArray:
    level = tables["loss" if "loss" in tables else "power"]
    # A power of 0 dB may be a ray's, if it has a direction; a path loss of 0 dB cannot be.
    aimless = "loss" in tables or ~(np.abs(tables["azimuth"]) > 0)
    return ~_heard(tables) | ((level == 0) & aimless)


def _live(tables: dict[str, FloatArray]) -> BoolArray:
    """Mark the rays. Zeros are padding where no ray follows them in their row."""
    trailing = np.logical_and.accumulate(_blank(tables)[:, ::-1], axis=1)[:, ::-1]
    return ~_blank(tables) if "loss" in tables else _heard(tables) & ~trailing


def _users_are_rows(tables: dict[str, FloatArray], count: NDArray[Any] | None) -> bool:
    blank = _blank(tables)
    rows, columns = blank.shape
    if count is not None and rows != columns:
        return bool(len(count) == rows)
    # Padding comes after a user's rays, never between them.
    ends_rows, ends_columns = (not (b[:, :-1] & ~b[:, 1:]).any() for b in (blank, blank.T))
    if ends_rows != ends_columns:
        return ends_rows
    # Ray tracers list a user's strongest ray first.
    loss = tables["loss"] if "loss" in tables else -tables["power"]
    sorts_rows, sorts_columns = ((np.diff(loss, axis=axis) >= 0).all() for axis in (1, 0))
    is_ranked = rows > 1 and sorts_rows != sorts_columns
    if columns > 1 and (sorts_rows if is_ranked else rows >= columns):
        return True
    raise InputError(
        f"its tables of rays are {rows:,} by {columns:,}, and nothing shows which of those are the "
        "users. Give --axes users,rays or --axes rays,users."
    )
