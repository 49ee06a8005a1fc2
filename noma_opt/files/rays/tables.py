"""Find rays among a file's arrays: a table of users by rays for each quantity."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored, check_total_size, families, family
from noma_opt.files.rays.names import Column, by_role, letters, parts_links, role_and_unit
from noma_opt.files.rays.padding import extract
from noma_opt.files.rays.units import RayList
from noma_opt.support.errors import InputError

_COUNT = re.compile(r"(n|num|numberof)(path|ray|mpc)s?|(path|ray)s?(count|num|number)")
_COEFFICIENT = re.compile(r"a|alphas?|(path|ray|complex)?(gain|coeff?|coefficient)s?")


class RaySet(NamedTuple):
    """Rays that a file holds, not yet read. ``read`` takes whether users are the rows, if known."""

    name: str  # what --variable calls it
    members: set[str]  # the families of arrays that it is made of
    read: Callable[[bool | None], RayList]


def find_tables(variables: list[Stored]) -> list[RaySet]:
    """Return each struct, or the file itself, that has a departure azimuth and a power."""
    owners: dict[str, dict[str, Stored]] = {}
    for variable in _tables(variables):
        owner, _, field = variable.name.replace("/", ".").rpartition(".")
        owners.setdefault(owner, {})[field.removesuffix("{:}")] = variable
    found = []
    for owner, fields in owners.items():
        roles = {field: _role(field, table) for field, table in fields.items()}
        azimuths = [fields[field] for field, (role, _) in roles.items() if role == "azimuth"]
        widest = max(azimuths, key=lambda table: table.size, default=None)
        if widest is None or widest.size < 2:
            continue
        alike = {f: role for f, role in roles.items() if fields[f].long_axes == widest.long_axes}
        named = {role for role, _ in alike.values()}
        # Loose vectors of angles and powers beside a matrix are a simulation's settings.
        settings = not owner and len(widest.long_axes) < 2 and "user" not in named
        if settings and any(len(table.long_axes) > 1 for table in fields.values()):
            continue
        if named & {"loss", "power", "coefficient"}:
            members = {family(fields[field].name) for field, (role, _) in alike.items() if role}
            found.append(RaySet(owner, members, functools.partial(_read, fields, alike)))
    return found


def _role(field: str, table: Stored) -> tuple[str | None, str]:
    if table.kind == "complex":
        return "coefficient" if _COEFFICIENT.fullmatch(letters(field)) else None, ""
    role, unit = role_and_unit(field)
    return (role, unit) if role else role_and_unit(field.removesuffix("s"))


def _tables(variables: list[Stored]) -> list[Stored]:
    """Return the numeric arrays, with the vectors of one element a user as one padded table."""
    tables = []
    for name, members in families(v for v in variables if v.numeric).items():
        vectors = all(len(member.long_axes) < 2 or not member.size for member in members)
        if len(members) > 1 and vectors:
            shape = (len(members), max(member.size for member in members))
            kind = "complex" if any(member.kind == "complex" for member in members) else "real"
            tables.append(Stored(name, shape, kind, functools.partial(_pad, members, shape, kind)))
        if len(members) == 1 or not vectors or _counts(name):
            tables += members
    return tables


def _counts(name: str) -> bool:
    return bool(_COUNT.fullmatch(letters(name.rpartition(".")[2])))


def _pad(members: list[Stored], shape: tuple[int, int], kind: str) -> NDArray[Any]:
    table = np.full(shape, np.nan, complex if kind == "complex" else float)
    for row, member in zip(table, members, strict=True):
        row[: member.size] = member.read().ravel()
    return table


def _read(
    fields: dict[str, Stored], roles: dict[str, tuple[str | None, str]], by_rows: bool | None
) -> RayList:
    check_total_size(fields[field] for field in roles)
    for field in filter(parts_links, roles):
        if len(np.unique(fields[field].read())) > 1:
            raise InputError(f"it has rays of more than one {field!r}. Keep those of one.")
    columns = by_role((role, Column(0, field, unit)) for field, (role, unit) in roles.items())
    tables = {role: fields[column.name].read() for role, column in columns.items()}
    taken = ", ".join(f"{role} from {column.name!r}" for role, column in columns.items())
    if "coefficient" in columns:
        name = columns.pop("coefficient").name
        coefficient = tables.pop("coefficient")
        columns |= {"power": Column(0, name, "ratio"), "phase": Column(0, name, "rad")}
        tables["power"] = 2 * _decibels(np.abs(coefficient.astype(complex)))
        tables["phase"] = np.angle(coefficient.astype(complex))
    _settle_power(columns, tables)
    counts = [table for field, table in fields.items() if _counts(field) and table.kind == "real"]
    if ":" in fields[columns["azimuth"].name].name:
        by_rows = True
    found = extract(columns, tables, counts[0] if counts else None, by_rows)
    found.remarks.insert(0, f"Took {taken}.")
    return found


def _decibels(power: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(divide="ignore"):  # no power is padding
        return 10 * np.log10(power.astype(float))


def _settle_power(columns: dict[str, Column], tables: dict[str, NDArray[Any]]) -> None:
    """Take a power between 0 and 1 for watts, as DeepMIMO's generator writes it."""
    column = columns.get("power")
    # A gain in that range could as well be an amplitude.
    if column is None or column.unit or "gain" in column.name.lower():
        return
    if not ((tables["power"] < 0) | (tables["power"] >= 1)).any():
        columns["power"] = column._replace(unit="dbw")
        tables["power"] = _decibels(tables["power"])
