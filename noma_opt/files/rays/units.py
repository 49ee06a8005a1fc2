"""Turn rays, as any file lists them, into gains in dB and angles in radians."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from noma_opt.files.rays.names import Column
from noma_opt.files.request import Request
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.choices import ANGLE_UNITS, ELEVATION_ORIGINS
from noma_opt.support.errors import InputError, check_choice, check_number
from noma_opt.support.limits import MAX_DECIBELS

WATT_DBM = 30.0
_ANGLES = ("azimuth", "elevation", "zenith", "phase")
_UNAMBIGUOUS = re.compile("zod|zenith|eod", re.IGNORECASE)  # unlike el and theta
_STEEP = np.radians(45)  # few rays leave a base station this far above the horizon
_STRONGEST_DB = 20.0  # even where gains are normalised, most rays are weaker


@dataclass
class RayList:
    """What a reader found: one entry a ray, in the file's own units."""

    columns: dict[str, Column]  # by role: power or loss, azimuth, and perhaps phase and so on
    values: dict[str, FloatArray]
    owners: IntArray  # each ray's user
    users: int  # with those that have no rays
    place: Callable[[int], str]  # says where in the file a ray stands
    remarks: list[str] = field(default_factory=list)
    sent_dbm: float | None = None  # what ray tracers of this format send
    sent_known: bool = False  # whether that is sure, or the gains do not depend on it
    convention_known: bool = False  # whether the format says how its angles are measured


def convert(found: RayList, request: Request) -> tuple[FloatArray, dict[str, FloatArray]]:
    """Check the rays, and return their gains and their angles by role. Notes go into ``found``."""
    if not len(found.owners):
        raise InputError("it holds no rays.")
    for role, values in found.values.items():
        bad = ~np.isfinite(values)
        if bad.any():
            ray = int(bad.argmax())
            raise InputError(
                f"{found.columns[role].name!r} is {values[ray]} in {found.place(ray)}."
            )
    gain_db = _gain_db(found, request.sent_dbm)
    if gain_db.max() > MAX_DECIBELS:
        place = found.place(int(gain_db.argmax()))
        raise InputError(f"the gain of the ray in {place} is over {MAX_DECIBELS:g} dB.")
    angles = {
        role: _radians(found, role, request.angles) for role in _ANGLES if role in found.values
    }
    if angles.keys() & {"elevation", "zenith"}:
        angles["elevation"] = _elevation(found, angles, request.elevation_from)
    return gain_db, angles


def _gain_db(found: RayList, sent_dbm: float | None) -> FloatArray:
    role = "loss" if "loss" in found.columns else "power"
    _, name, unit = found.columns[role]
    values = found.values[role]
    is_received = unit in ("dbm", "dbw") or (
        not unit and (sent_dbm is not None or values.max() < 0)
    )
    if role == "power" and is_received:
        return values - (_sent_dbm(found, sent_dbm) - WATT_DBM * (unit == "dbw"))
    if unit not in ("db", "ratio") and (unit or role == "power"):
        raise InputError(
            f"the unit of {name!r} is not one that can be read. Give it in decibels, and call "
            "it power_db, power_dbm or path_loss_db."
        )
    if sent_dbm is not None:
        raise InputError(f"{name!r} is a ratio in dB, and --sent-dbm is for powers in dBm or dBW.")
    if role == "loss" and values.max() < 0:
        raise InputError(f"{name!r} is negative. If it is a gain, call it power_db.")
    if (role, unit) == ("power", "db") and np.median(values) > _STRONGEST_DB:
        raise InputError(
            f"most rays in {name!r} would arrive far stronger than they were sent. If it is a "
            "loss, call it path_loss_db. If it is a received power, call it power_dbm."
        )
    found.sent_known = True
    found.remarks.append("Path loss is in dB." if role == "loss" else "Power is a gain in dB.")
    return -values if role == "loss" else values


def _sent_dbm(found: RayList, given: float | None) -> float | FloatArray:
    """Return the power that the ray tracer sent. If that is not known, any value will do."""
    unit = "dBW" if found.columns["power"].unit == "dbw" else "dBm"
    column = found.columns.get("sent")
    if given is None and column is not None and column.unit in ("dbm", "dbw"):
        found.sent_known = True
        found.remarks.append(f"Power is in {unit}, for the power sent in {column.name!r}.")
        return found.values["sent"] + WATT_DBM * (column.unit == "dbw")
    if given is not None:
        found.sent_dbm = check_number("--sent-dbm", given, -MAX_DECIBELS, MAX_DECIBELS)
        found.sent_known = True
    if found.sent_dbm is None:
        found.remarks.append("The power that was sent is not known, so only relative levels are.")
        return WATT_DBM if found.columns["power"].unit else 0.0
    usual = ", as is usual in this format (--sent-dbm changes it)" * (not found.sent_known)
    found.remarks.append(f"Power is in {unit}, for {found.sent_dbm:g} dBm sent{usual}.")
    return found.sent_dbm


def _radians(found: RayList, role: str, given: str | None) -> FloatArray:
    """Return one kind of angle. ``given`` is the unit of those whose unit does not show."""
    _, name, unit = found.columns[role]
    values = found.values[role]
    if given is not None:
        check_choice("unit of angles", given, ANGLE_UNITS)
    if unit or not _could_be_radians(found, role):
        return values if unit == "rad" else np.radians(values)
    # Angles in degrees are often whole, and the phase of a user's only ray changes no gain.
    is_lone_phase = role == "phase" and len(np.unique(found.owners)) == len(values)
    if given is None and (values != values.round()).any() and not is_lone_phase:
        raise InputError(
            f"{name!r} could be in radians or degrees, for all that its name and its values show. "
            "Give --angles radians or --angles degrees."
        )
    return values if given == "radians" else np.radians(values)


def _could_be_radians(found: RayList, role: str) -> bool:
    largest = np.abs(found.values[role]).max()
    if role == "phase" and largest > 361:  # it is not wrapped
        return True
    # Beside an azimuth in degrees, a few degrees of elevation are usual.
    is_in_degrees = (
        found.columns["azimuth"].unit == "deg" or abs(found.values["azimuth"]).max() > 6.3
    )
    return bool(largest < (1.58 if role == "elevation" and is_in_degrees else 6.3))


def _elevation(found: RayList, angles: dict[str, FloatArray], origin: str | None) -> FloatArray:
    """Return the angles from the horizon."""
    role = "zenith" if "zenith" in angles else "elevation"
    name = found.columns[role].name
    named = "zenith" if role == "zenith" else "horizon"
    taken = check_choice("origin of elevations", origin or named, ELEVATION_ORIGINS)
    other = "horizon" if taken == "zenith" else "zenith"
    elevation = np.pi / 2 - angles[role] if taken == "zenith" else angles[role]
    beyond = np.abs(elevation) > np.pi / 2 + 1e-3
    if beyond.any():
        raise InputError(
            f"{name!r} is out of range in {found.place(int(beyond.argmax()))}: an elevation runs "
            "from -90 to 90 degrees, and a zenith from 0 to 180. If it is measured from the "
            f"{other}, give --elevation-from {other}."
        )
    typical = float(np.median(elevation))
    is_known = origin is not None or found.convention_known or _UNAMBIGUOUS.search(name)
    if not is_known and typical > _STEEP and elevation.min() >= 0:
        raise InputError(
            f"if {name!r} is measured from the {taken}, most rays point steeply up, about "
            f"{np.degrees(typical):.0f} degrees above the horizon. Give --elevation-from {other} "
            f"if it is measured from the {other}, or --elevation-from {taken} if they really do."
        )
    return elevation
