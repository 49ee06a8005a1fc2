"""Find a table of powers in text: the columns that hold them, their unit, and missing rows."""

import re
from typing import NamedTuple

import numpy as np

from noma_opt.files.text.columns import Shape
from noma_opt.files.text.labels import counts, family, numbers_in, rises, unit_in
from noma_opt.files.text.layout import Layout, find_layout
from noma_opt.files.text.matrix import read_matrix
from noma_opt.files.text.table import Table
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError

_POWER = re.compile(r"(?<![a-z])(p|pwr|power)(?![a-z])", re.IGNORECASE)
_RESULT = re.compile(r"rate|sum|total|time|objective|sinr|snr|budget", re.IGNORECASE)
_ABOUT_POWERS = re.compile(r"power|unit", re.IGNORECASE)
_ABOUT_OTHERS = re.compile(r"noise|budget|cap|max|total|snr|sinr", re.IGNORECASE)
_USER = re.compile(r"(user|ue|link|p|pwr|power)[ _]?\d", re.IGNORECASE)
_DRAW = re.compile(r"(draw|problem|drop|sample|trial|run)[ _]?\d", re.IGNORECASE)


class RealTable(NamedTuple):
    """Numbers in the order of their labels, and what was done to get them."""

    values: FloatArray
    unit: str  # of power, if a label names one
    remarks: list[str]
    users_axis: int | None = None  # if the labels show it


def find_powers(table: Table, shapes: list[Shape]) -> RealTable:
    """Return the table in the first of the shapes that it fits, or else as it is."""
    faults = []
    for shape in shapes:
        try:
            layout = find_layout(table, shape)
            if shape[0] - len(layout.rows) in (0, len(layout.empty_rows)):
                layout = _with_powers_alone(layout, shape[1])
                if len(layout.columns) == shape[1]:
                    return _read(table, layout, shape[0])
        except InputError as error:  # it may fit the next shape
            faults.append(error)
    if faults:
        raise faults[0]
    layout = find_layout(table)
    return _read(table, layout, len(layout.rows))


def _with_powers_alone(layout: Layout, count: int) -> Layout:
    """Keep all the columns, or one family such as p1, p2 and p3."""
    names = layout.names
    if not names or len(names) < count:
        return layout
    families: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if not _RESULT.search(name):
            families.setdefault(family(name), []).append(place)
    whole = [name for name, members in families.items() if len(members) == count]
    whole = list(filter(_POWER.search, whole)) or whole
    others = sorted(place for members in families.values() for place in members)
    kept = families[whole[0]] if len(whole) == 1 else others
    is_one_kind = len(whole) == 1 or len({"#" in name for name in families}) == 1
    if len(kept) != count or not is_one_kind:
        raise InputError(
            f"of its columns {', '.join(names[:20])}, it is not clear which {count} hold the "
            "powers. Name those p1, p2 and so on."
        )
    left = [name for place, name in enumerate(names) if place not in kept]
    remark = f"Left out the column{'s' * (len(left) > 1)} {', '.join(left[:20])}."
    return layout._replace(
        columns=[layout.columns[place] for place in kept],
        names=[names[place] for place in kept],
        remarks=layout.remarks + [remark] * bool(left),
    )


def _read(table: Table, layout: Layout, count: int) -> RealTable:
    # One bad answer should not cost them all.
    values, index, names, remarks = read_matrix(table, layout, infinite=True, missing=True)
    if np.iscomplexobj(values) and values.imag.any():
        raise InputError("it holds complex numbers, but must be real.")
    if len(values) < count:  # a row of NaN is written as delimiters alone
        places = np.searchsorted(layout.rows.numbers, layout.empty_rows)
        values = np.insert(values, places, np.nan, axis=0)
    remarks += _check_order(index, "rows") + _check_order(names, "columns")
    users_axis = None
    if (index and _USER.match(index[0])) or (names and _DRAW.match(names[0])):
        users_axis = 0
    elif (names and _USER.match(names[0])) or (index and _DRAW.match(index[0])):
        users_axis = 1
    return RealTable(values.real, _unit(layout), remarks, users_axis)


def _check_order(labels: list[str], what: str) -> list[str]:
    """Refuse numbered labels that could not be sorted, and say where others keep their order."""
    numbers = numbers_in(labels)
    if len(labels) < 2 or numbers is None or (counts(numbers) and rises(numbers)):
        return []
    shown = ", ".join(labels[:5]) + ", ..." * (len(labels) > 5)
    if not rises(numbers):
        raise InputError(
            f"the labels of its {what} ({shown}) do not count {len(labels):,} {what} from 0 or 1, "
            "each once. Correct them, or delete them if the order is right."
        )
    return [f"The labels {shown} do not count from 0 or 1, so the {what} keep their order."]


def _unit(layout: Layout) -> str:
    """Return the unit in the columns' names, or else in a line such as "Powers in dBm"."""
    units = set(map(unit_in, layout.names)) if any(map(unit_in, layout.names)) else set()
    for title in [] if units else layout.titles:
        # A unit after a number, as in "15 dBm", is that number's.
        line = re.sub(r"\b\d[\d.]* ?[a-zA-Z]+", "", title)
        named = list(filter(None, (unit_in(f" {word}") for word in line.split())))
        each = len(named) >= min(len(layout.columns), len(line.split()))
        if each or (_ABOUT_POWERS.search(line) and not _ABOUT_OTHERS.search(line)):
            units.update(named)
    if len(units) > 1:
        found = " and ".join(sorted(unit or "none" for unit in units))
        raise InputError(f"its labels name different units: {found}. Use one.")
    return units.pop() if units else ""
