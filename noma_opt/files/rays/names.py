"""Recognise the quantities of a ray table from their names."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from noma_opt.files.text.table import Row
from noma_opt.support.errors import InputError

_UNITS = {
    **{unit: unit for unit in ("db", "dbm", "dbw")},
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
    **dict.fromkeys(("w", "mw", "watt", "watts", "lin", "linear"), "linear"),
}
_DEPARTURE = "(angleof)?(departure|depart|dep|aod|dod|tx|bs|t|d)"
# Matched against a name in lower case, without its unit, spaces and punctuation.
_ROLES = {
    "user": "(user|ue|rx|receiver)(id|idx|index|no|nr|num|number|name)?",
    "loss": "(path)?loss|pl",
    "power": "(path|ray|rx|received?)?(power|pwr|gain)|prx",
    "sent": "sent(power)?|(tx|transmit(ted)?)(power|pwr)|ptx",
    "phase": "(path|ray)?(phase|phs)(shift|angle|offset)?",
    "azimuth": f"aod|({_DEPARTURE})?(azimuth|azim|azi|az|phi)(angle)?(of)?({_DEPARTURE})?",
    "elevation": f"eod|({_DEPARTURE})?(elevation|elev|el)(angle)?(of)?({_DEPARTURE})?",
    "zenith": f"zod|({_DEPARTURE})?(zenith|zen|theta)(angle)?(of)?({_DEPARTURE})?",
}
# A complex gain holds both power and phase, and a path loss needs no transmit power to be read.
_REDUNDANT = (
    *[("coefficient", role) for role in ("loss", "power", "phase")],
    ("loss", "power"),
    ("elevation", "zenith"),
)


class Column(NamedTuple):
    """Where a quantity stands, what it is called, and its unit if the name gives one."""

    place: int
    name: str
    unit: str


@functools.lru_cache(1024)
def role_and_unit(name: str) -> tuple[str | None, str]:
    """Return the quantity that a name stands for, if any, and its unit if the name gives one."""
    words = re.findall(r"[a-z0-9]+", name.lower().replace("°", " deg "))
    unit = next((_UNITS[word] for word in words if word in _UNITS), "")
    core = "".join(word for word in words if word not in _UNITS and word != "in")
    suffixed = re.fullmatch(r"(.+?)(dbm|dbw|db|deg|rad)", core) if not unit else None
    if suffixed:
        core, unit = suffixed.groups()
    return next((role for role, rule in _ROLES.items() if re.fullmatch(rule, core)), None), unit


def letters(name: str) -> str:
    """Return a name in lower case, without digits, spaces and punctuation."""
    return re.sub("[^a-z]", "", name.lower())


def parts_links(name: str) -> bool:
    """Return whether a column tells transmitters or moments apart, whose rays must not add up."""
    kinds = "tx|bs|transmitter|basestation|cell|site|snapshot|draw|drop|frame|scene|reali[sz]ation"
    return (
        re.fullmatch(f"({kinds})(id|idx|index|no|nr|num|number|name)?", letters(name)) is not None
    )


def is_ray_header(row: Row) -> bool:
    """Return whether a row names enough ray quantities that it cannot head a matrix."""
    roles = {role_and_unit(name)[0] for name in row.cells[:200]} - {None}
    roles.discard("sent")
    return len(roles) >= 2 and roles != {"power", "phase"}


def refuse_rays_side_by_side(row: Row) -> None:
    """Refuse a header that numbers the rays of a row, as in ``1_path_loss, 1_aod_az``."""
    names = (re.sub(r"^x?\d+_|\d+$", "", cell) for cell in row.cells[:200])
    roles = {role_and_unit(name)[0] for name in names}
    if "azimuth" in roles and roles & {"loss", "power"}:
        raise InputError(
            f"its header in row {row.number} numbers several rays side by side. Give each ray a "
            "row of its own, with the columns user, power_db or path_loss_db, and aod_deg."
        )


def by_role(named: Iterable[tuple[str | None, Column]]) -> dict[str, Column]:
    """Return the column to use for each quantity."""
    columns: dict[str, Column] = {}
    unknown = []
    for role, column in named:
        if role in columns:
            raise InputError(
                f"both {columns[role].name!r} and {column.name!r} could be the {role}."
            )
        if role is not None:
            columns[role] = column
        elif "phase" in column.name.lower():
            unknown.append(column.name)
    if unknown and not columns.keys() & {"phase", "coefficient"}:
        raise InputError(
            f"{unknown[0]!r} may be the rays' phase. If so, call it phase_deg or phase_rad. If "
            "not, give it a name without that word."
        )
    for kept, dropped in _REDUNDANT:
        if kept in columns:
            columns.pop(dropped, None)
    return columns


def find_columns(header: Row) -> dict[str, Column]:
    """Return the column of each quantity that the header names."""
    roles = [(name, *role_and_unit(name)) for name in header.cells]
    columns = by_role(
        (role, Column(place, name, unit)) for place, (name, role, unit) in enumerate(roles)
    )
    wanted = {
        "user": "user" in columns,
        "power_db, power_dbm or path_loss_db": "power" in columns or "loss" in columns,
        "departure azimuth (aod_deg)": "azimuth" in columns,
    }
    missing = [name for name, found in wanted.items() if not found]
    if missing:
        raise InputError(
            f"its header in row {header.number} looks like a ray table's, but has no column for "
            f"{missing[0]}. It has: {', '.join(header.filled())}."
        )
    return columns
