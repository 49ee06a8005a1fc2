"""Read ray lists: tables with a header, and blocks parted by ``<ue>`` lines."""

import re
from itertools import chain, islice

import numpy as np

from noma_opt.files.rays.names import (
    Column,
    find_columns,
    is_ray_header,
    parts_links,
    refuse_rays_side_by_side,
)
from noma_opt.files.rays.units import WATT_DBM, RayList
from noma_opt.files.text.numbers import is_text, parse_number
from noma_opt.files.text.table import Row, Rows, Table
from noma_opt.files.text.values import read_reals, read_values
from noma_opt.support.errors import InputError

_BLOCK_COLUMNS = {
    "phase": Column(0, "column 1", "deg"),
    "power": Column(2, "column 3", "dbm"),
    "azimuth": Column(5, "column 6", "deg"),
    "elevation": Column(6, "column 7", "deg"),
}
_BLOCK_WIDTH = 7
_NO_RAY = re.compile(r"|nan|n/?a|-", re.IGNORECASE)
_SEPARATOR = re.compile(r'[\s,;|"]*<ue>[\s,;|"]*', re.IGNORECASE)
_HEADER_WITHIN = 30  # rows
_WIDE = 200  # cells


def find_rays(table: Table, expected: bool) -> RayList | None:
    """Return the rays, or None for a table that is no ray list.

    One user's block has no ``<ue>`` line, so it is read as rays only when they are ``expected``.
    """
    if any("<" in line and _SEPARATOR.fullmatch(line) for line in table.rows.lines):
        return _from_blocks(table.rows)
    for row in chain(islice(table.rows, _HEADER_WITHIN), table.comments[:_HEADER_WITHIN]):
        if not any(map(is_text, row.cells[:_WIDE])):
            if len(row.cells) >= _WIDE and row not in table.comments:
                break  # the rows of a large matrix take long to split
            continue
        header = Row(row.number, table.names(row))
        if is_ray_header(header):
            return _from_header(table, header)
        refuse_rays_side_by_side(header)
    return _from_blocks(table.rows) if expected else None


def _from_blocks(rows: Rows) -> RayList:
    places: list[int] = []
    blocks = []
    block = 0
    for place, row in enumerate(rows):
        if _SEPARATOR.fullmatch(rows.lines[place]):
            block += 1
        elif places or block or sum(map(is_text, row.cells)) < len(row.filled()) / 2:  # no title
            _check_width(row, _BLOCK_WIDTH, "a ray")
            places.append(place)
            blocks.append(block)
    kept = rows.take(places)
    read_values(kept, list(range(_BLOCK_WIDTH)))  # damage in a column that is not used counts too
    rays = _collect(kept, _BLOCK_COLUMNS, blocks, block + 1)
    rays.remarks.insert(0, "The columns are those of the <ue> block format.")
    titles = len(rows) - len(places) - block
    if titles:
        rays.remarks.append(f"Skipped {titles} row(s) of titles.")
    rays.sent_dbm = WATT_DBM
    rays.sent_known = True
    rays.convention_known = True
    return rays


def _from_header(table: Table, header: Row) -> RayList:
    columns = find_columns(header)
    measured = [column.place for role, column in columns.items() if role not in ("user", "sent")]
    places = []
    names = []
    everyone: dict[str | float, None] = {}  # in order of appearance
    for at, row in enumerate(table.rows):
        if row.number <= header.number or row.cells == header.cells:  # joined files repeat it
            continue
        name = row.cell(columns["user"].place)
        if not name:
            raise InputError(f"row {row.number}, column {columns['user'].place + 1} is empty.")
        number = parse_number(name)
        key = name if number is None or number.imag else number.real
        everyone[key] = None
        if all(_NO_RAY.fullmatch(row.cell(place)) for place in measured):
            is_last = at == len(table.rows) - 1 and not table.ends_cleanly
            if is_last and len(row.cells) < len(header.cells):
                raise InputError(f"row {row.number} is cut off.")
            continue
        if table.spaced or any(row.cells[len(header.cells) :]):
            _check_width(row, len(header.cells), "the header")
        places.append(at)
        names.append(key)
    rows = table.rows.take(places)
    for place, title in enumerate(header.cells):
        if parts_links(title) and len(set(rows.column(place))) > 1:
            raise InputError(f"it has rays of more than one {title!r}. Keep those of one.")
    numbered = all(isinstance(key, float) for key in everyone)
    order = {key: index for index, key in enumerate(sorted(everyone) if numbered else everyone)}
    rays = _collect(rows, columns, [order[key] for key in names], _user_count(list(order)))
    taken = ", ".join(f"{role} from {column.name!r}" for role, column in columns.items())
    used = {column.name for column in columns.values()}
    ignored = [repr(name) for name in header.filled() if name not in used]
    rays.remarks.insert(0, f"Took {taken}." + (f" Ignored {', '.join(ignored)}." * bool(ignored)))
    above = sum(number < header.number for number in table.rows.numbers)
    if above:
        rays.remarks.append(f"Skipped {above} row(s) above the header.")
    return rays


def _user_count(keys: list[str | float]) -> int:
    """Count the users, with those whose numbers are skipped in a list that starts at 0 or 1."""
    numbers = [key for key in keys if isinstance(key, float) and key.is_integer()]
    if keys and len(numbers) == len(keys) and numbers[0] in (0, 1):
        return int(numbers[-1] - numbers[0]) + 1
    return len(keys)


def _check_width(row: Row, width: int, what: str) -> None:
    if len(row.cells) < width or any(row.cells[width:]):
        raise InputError(f"row {row.number} has {len(row.filled())} cells, but {what} has {width}.")


def _collect(rows: Rows, columns: dict[str, Column], owners: list[int], users: int) -> RayList:
    columns = {role: column for role, column in columns.items() if role != "user"}
    table = read_reals(rows, [column.place for column in columns.values()])
    values = dict(zip(columns, table.T, strict=True))
    return RayList(columns, values, np.array(owners), users, lambda ray: f"row {rows.numbers[ray]}")
