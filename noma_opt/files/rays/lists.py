"""Read ray lists: tables with a header, and blocks parted by ``<ue>`` lines."""

import re
from dataclasses import dataclass, field

import numpy as np

from noma_opt.files.rays.names import Column, find_columns, is_ray_header, parts_links
from noma_opt.files.text.numbers import parse_number
from noma_opt.files.text.table import Row, Table, is_text
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.errors import InputError

_BLOCK_COLUMNS = {
    "phase": Column(0, "column 1", "deg"),
    "power": Column(2, "column 3", "dbm"),
    "azimuth": Column(5, "column 6", "deg"),
    "elevation": Column(6, "column 7", "deg"),
}
_BLOCK_WIDTH = 7
_NO_RAY = re.compile(r"|nan|n/?a|-", re.IGNORECASE)
_HEADER_WITHIN = 30  # rows


@dataclass
class Rays:
    """One entry a ray. Angles are in radians, and elevation is from the horizon."""

    user: IntArray
    gain_db: FloatArray
    azimuth: FloatArray
    elevation: FloatArray | None
    phase: FloatArray | None
    silent_users: int
    absolute: bool  # whether the power's unit is known
    remarks: list[str] = field(default_factory=list)


def find_rays(table: Table, expected: bool) -> Rays | None:
    """Return the rays, or None for a table that is no ray list.

    One user's block has no ``<ue>`` line, so it is read as rays only when they are ``expected``.
    """
    if any(map(_is_separator, table.rows)):
        return _from_blocks(table)
    for row in [*table.rows[:_HEADER_WITHIN], *table.comments[:_HEADER_WITHIN]]:
        header = _with_units_joined(row) if table.spaced else row
        if is_ray_header(header):
            return _from_header(table, header)
    return _from_blocks(table) if expected else None


def _is_separator(row: Row) -> bool:
    return row.filled()[0].lower() == "<ue>"


def _with_units_joined(row: Row) -> Row:
    names: list[str] = []
    for cell in row.cells:
        if names and cell.startswith(("(", "[")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return Row(row.number, names)


def _from_blocks(table: Table) -> Rays:
    rows: list[Row] = []
    blocks, block = [], 0
    for row in table.rows:
        if _is_separator(row) and len(row.filled()) == 1:
            block += 1
        elif rows or block or sum(map(is_text, row.cells)) < len(row.filled()) / 2:  # not a title
            _check_width(row, _BLOCK_WIDTH, "a ray")
            for column in range(_BLOCK_WIDTH):
                table.number(row, column)
            rows.append(row)
            blocks.append(block)
    rays = _convert(table, rows, _BLOCK_COLUMNS, blocks, block + 1)
    rays.remarks.insert(0, "The columns are those of the <ue> block format.")
    return rays


def _from_header(table: Table, header: Row) -> Rays:
    columns = find_columns(header)
    measured = [column.place for role, column in columns.items() if role != "user"]
    rows, names = [], []
    everyone: dict[str | float, None] = {}  # in order of appearance
    for row in table.rows:
        if row.number <= header.number or row.cells == header.cells:  # joined files repeat it
            continue
        name = row.cell(columns["user"].place)
        if not name:
            raise InputError(f"row {row.number}, column {columns['user'].place + 1} is empty.")
        number = parse_number(name)
        key = name if number is None or number.imag else number.real
        everyone[key] = None
        if all(_NO_RAY.fullmatch(row.cell(place)) for place in measured):
            if (
                row is table.rows[-1]
                and len(row.cells) < len(header.cells)
                and not table.ends_cleanly
            ):
                raise InputError(f"row {row.number} is cut off.")
            continue
        if table.spaced or any(row.cells[len(header.cells) :]):
            _check_width(row, len(header.cells), "the header")
        rows.append(row)
        names.append(key)
    for place, title in enumerate(header.cells):
        if parts_links(title) and len({row.cell(place) for row in rows}) > 1:
            raise InputError(f"it has rays of more than one {title!r}. Keep those of one.")
    numbered = all(isinstance(key, float) for key in everyone)
    order = {key: index for index, key in enumerate(sorted(everyone) if numbered else everyone)}
    rays = _convert(table, rows, columns, [order[key] for key in names], _user_count(list(order)))
    taken = ", ".join(f"{role} from {column.name!r}" for role, column in columns.items())
    used = {column.name for column in columns.values()}
    ignored = [repr(name) for name in header.filled() if name not in used]
    rays.remarks.insert(0, f"Took {taken}." + (f" Ignored {', '.join(ignored)}." * bool(ignored)))
    return rays


def _user_count(keys: list[str | float]) -> int:
    """Count the users, with those whose numbers are skipped in a list that starts at 0 or 1."""
    numbers = [key for key in keys if isinstance(key, float) and key.is_integer()]
    if keys and len(numbers) == len(keys) and numbers[0] in (0, 1):
        return int(numbers[-1] - numbers[0]) + 1
    return len(keys)


def _check_width(row: Row, width: int, what: str) -> None:
    if len(row.filled()) > width or len(row.cells) < width or any(row.cells[width:]):
        raise InputError(f"row {row.number} has {len(row.filled())} cells, but {what} has {width}.")


def _convert(
    table: Table, rows: list[Row], columns: dict[str, Column], owners: list[int], users: int
) -> Rays:
    if not rows:
        raise InputError("it holds no rays.")
    values = {
        role: np.array([_real(table, row, column.place) for row in rows])
        for role, column in columns.items()
        if role != "user"
    }
    level = "loss" if "loss" in columns else "power"
    gain_db, remark = _gain_db(level, columns[level], values.pop(level))
    if gain_db.max() > 300:
        row = rows[int(gain_db.argmax())]
        raise InputError(f"row {row.number}, column {columns[level].place + 1} is over 300 dB.")
    angles = {role: _radians(columns[role], angle) for role, angle in values.items()}
    elevation = np.pi / 2 - angles["zenith"] if "zenith" in angles else angles.get("elevation")
    if elevation is not None and (steep := np.abs(elevation) > np.pi / 2 + 1e-3).any():
        name = columns["zenith" if "zenith" in angles else "elevation"].name
        raise InputError(
            f"{name!r} is out of range in row {rows[int(steep.argmax())].number}: an elevation "
            "runs from -90 to 90 degrees, and a zenith from 0 to 180."
        )
    heard, user = np.unique(owners, return_inverse=True)
    absolute = level == "loss" or bool(columns[level].unit)
    silent = users - len(heard)
    return Rays(
        user, gain_db, angles["azimuth"], elevation, angles.get("phase"), silent, absolute, [remark]
    )


def _real(table: Table, row: Row, column: int) -> float:
    value = table.number(row, column)
    if value.imag:
        raise InputError(f"row {row.number}, column {column + 1} is complex, but must be real.")
    return value.real


def _gain_db(role: str, column: Column, values: FloatArray) -> tuple[FloatArray, str]:
    if role == "loss" and column.unit in ("", "db"):
        if values.max() < 0:
            raise InputError(f"{column.name!r} is negative. If it is a gain, call it power_db.")
        return -values, "Path loss is in dB."
    if role == "power" and column.unit == "dbm":
        return values - 30.0, "Power is in dBm, for 1 W sent."
    if role == "power" and (column.unit in ("db", "dbw") or (not column.unit and values.max() < 0)):
        return values, "Power is a gain in dB." if column.unit else "Power has no unit; took dB."
    raise InputError(
        f"the unit of {column.name!r} is not one that can be read. Give it in decibels, and call "
        "it power_db, power_dbm or path_loss_db."
    )


def _radians(column: Column, values: FloatArray) -> FloatArray:
    if column.unit == "rad":
        return values
    if column.unit != "deg" and np.abs(values).max() < 6.3 and (values != values.round()).any():
        raise InputError(
            f"every {column.name!r} is under 2 pi, so it could be in radians or degrees. Call it "
            f"{column.name}_rad or {column.name}_deg."
        )
    return np.radians(values)
