"""Turn rays, as any file lists them, into gains in dB and angles in radians."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from noma_opt.files.rays.names import Column
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DECIBELS

_WATT_DBM = 30.0
_STEEP = np.radians(45)  # few rays leave a base station this far from the horizon


@dataclass
class RayList:
    """What a reader found: one entry a ray, in the file's own units."""

    columns: dict[str, Column]  # by role: power or loss, azimuth, and perhaps phase and so on
    values: dict[str, FloatArray]
    owners: IntArray  # each ray's user
    users: int  # with those that have no rays
    place: Callable[[int], str]  # says where in the file a ray stands
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    level_doubts: list[str] = field(default_factory=list)  # these matter only in physical units
    sent_dbm: float = _WATT_DBM  # what the ray tracer sent, unless the user knows better
    sent_known: bool = False  # whether the file or its format says so
    convention_known: bool = False  # whether the format says how its angles are measured

    @property
    def has_unit(self) -> bool:
        """Whether the file tells more than the rays' relative levels."""
        return "loss" in self.columns or bool(self.columns["power"].unit)


def convert(found: RayList, sent_dbm: float | None) -> tuple[FloatArray, dict[str, FloatArray]]:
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
    level = found.columns["loss" if "loss" in found.columns else "power"]
    gain_db, remark = _gain_db(found, sent_dbm)
    found.remarks.append(remark)
    if gain_db.max() > MAX_DECIBELS:
        place = found.place(int(gain_db.argmax()))
        raise InputError(f"{level.name!r} in {place} is over {MAX_DECIBELS:g} dB.")
    angles = {
        role: _radians(found.columns[role], values)
        for role, values in found.values.items()
        if role not in ("loss", "power")
    }
    if angles.keys() & {"elevation", "zenith"}:
        angles["elevation"] = _elevation(found, angles)
    if found.has_unit and np.median(gain_db) > 0:
        found.doubts.append(f"Most rays in {level.name!r} arrive stronger than they were sent.")
    return gain_db, angles


def _gain_db(found: RayList, sent_dbm: float | None) -> tuple[FloatArray, str]:
    role = "loss" if "loss" in found.columns else "power"
    (_, name, unit), values = found.columns[role], found.values[role]
    if role == "power" and not unit and sent_dbm is not None:
        unit = "dbm"
    if role == "power" and (unit == "dbm" or (unit == "dbw" and sent_dbm is not None)):
        sent = found.sent_dbm if sent_dbm is None else sent_dbm
        assumed = sent_dbm is None and not found.sent_known
        if assumed:
            found.level_doubts.append(
                f"The file does not say what power its rays were traced with, so {sent:g} dBm was "
                "assumed. If that is wrong, so is every gain: give --sent-dbm."
            )
        remark = f"Power is in dB{'m' if unit == 'dbm' else 'W'}, for {sent:g} dBm sent"
        remark += " (assumed; --sent-dbm changes it)." if assumed else "."
        return values - (sent - _WATT_DBM * (unit == "dbw")), remark
    if sent_dbm is not None and unit in ("", "db"):
        raise InputError(f"{name!r} is a ratio in dB, and --sent-dbm is for powers in dBm or dBW.")
    if role == "loss" and unit in ("", "db"):
        if values.max() < 0:
            raise InputError(f"{name!r} is negative. If it is a gain, call it power_db.")
        return -values, "Path loss is in dB."
    if role == "power" and (unit in ("db", "dbw") or (not unit and values.max() < 0)):
        remarks = {"db": "Power is a gain in dB.", "dbw": "Power is in dBW, for 1 W sent."}
        return values, remarks.get(unit, "Power has no unit; took dB.")
    raise InputError(
        f"the unit of {name!r} is not one that can be read. Give it in decibels, and call "
        "it power_db, power_dbm or path_loss_db."
    )


def could_be_radians(values: FloatArray) -> bool:
    """Return whether angles are fractions under 2π, as angles in degrees seldom all are."""
    return bool(np.abs(values).max() < 6.3 and (values != values.round()).any())


def _radians(column: Column, values: FloatArray) -> FloatArray:
    if column.unit == "rad":
        return values
    if column.unit != "deg" and could_be_radians(values):
        raise InputError(
            f"every {column.name!r} is under 2 pi, so it could be in radians or degrees. Call it "
            f"{column.name}_rad or {column.name}_deg."
        )
    return np.radians(values)


def _elevation(found: RayList, angles: dict[str, FloatArray]) -> FloatArray:
    """Return the angles from the horizon."""
    role = "zenith" if "zenith" in angles else "elevation"
    name = found.columns[role].name
    elevation = np.pi / 2 - angles[role] if role == "zenith" else angles[role]
    other = "elevation from the horizon, call it eod"
    if role == "elevation":
        other = "zenith, measured from straight up as in DeepMIMO, call it zod"
    beyond = np.abs(elevation) > np.pi / 2 + 1e-3
    if beyond.any():
        raise InputError(
            f"{name!r} is out of range in {found.place(int(beyond.argmax()))}: an elevation runs "
            f"from -90 to 90 degrees, and a zenith from 0 to 180. If it is the {other}."
        )
    typical = float(np.median(elevation))
    if not found.convention_known and typical > _STEEP and elevation.min() >= 0:
        found.doubts.append(
            f"{name!r} was read as the {role}, so that most rays point steeply up, about "
            f"{np.degrees(typical):.0f} degrees above the horizon. If it is the {other}."
        )
    return elevation
