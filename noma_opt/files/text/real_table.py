"""Find a table of real numbers, some of them missing, in text, and act on its labels."""

import math
import re
from typing import NamedTuple

import numpy as np

from noma_opt.files.text import labels
from noma_opt.files.text.layout import find_layout
from noma_opt.files.text.numbers import is_whole
from noma_opt.files.text.table import Row, Table, is_text
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError

_MISSING = re.compile(r"|[+-]?nan|na|#?n/a|#nv|null|none", re.IGNORECASE)
_INDEX = re.compile(
    r"(index|idx|id|row|problem|draw|sample|instance|user|link)([ _]?(id|idx|index|no|number))?",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"|unnamed.*", re.IGNORECASE)  # pandas' own index
_POWER = re.compile(r"(?<![a-z])(p|pwr|power)(?![a-z])", re.IGNORECASE)
_RESULT = re.compile(r"rate|sum|total|time|objective|sinr|snr|budget", re.IGNORECASE)
_ABOUT_POWERS = re.compile(r"power|unit", re.IGNORECASE)
_ABOUT_OTHERS = re.compile(r"noise|budget|cap|max|total|snr|sinr", re.IGNORECASE)
_USER = re.compile(r"(user|ue|link)[ _]?\d", re.IGNORECASE)


class RealTable(NamedTuple):
    """Numbers in the order of their labels, and what was done to get them."""

    values: FloatArray
    unit: str  # of power, if a label names one
    remarks: list[str]


def find_real_table(table: Table, shapes: list[tuple[int, int]]) -> RealTable:
    """Return the table in the first of the shapes that it fits, or else as it is."""
    for shape in shapes:
        found = _in_shape(table, shape)
        if found:
            return found
    layout = find_layout(table)
    values = _values(table, layout.rows, list(range(layout.first, layout.width)))
    if values.shape in shapes and (layout.header or layout.first):
        raise InputError("its labels do not line up with its numbers. Give each column one name.")
    return RealTable(values, "", layout.remarks)


def _in_shape(table: Table, shape: tuple[int, int]) -> RealTable | None:
    titles, rows = labels.split_titles(table.rows)
    # Powers may happen to count up, but not from 0 with no decimal mark, as pandas' labels do.
    spare = len(rows) == shape[0] + 1
    top = [cell for cell in rows[0].cells if cell and not is_text(cell)]
    if len(rows) > 1 and len(top) == shape[1] and _numbered(top, spare):
        titles = [*titles, rows[0]]
        rows = rows[1:]
    if len(rows) < shape[0]:  # a row of NaN is written as delimiters alone
        below = titles[-1].number if titles else 0
        rows = sorted(rows + [row for row in table.empty_rows if row.number > below])
    if len(rows) != shape[0]:
        return None
    above = sorted(titles + [row for row in table.comments if row.number < rows[0].number])
    header, names = _header(table, above, rows, shape[1])
    cells = [[row.cell(column) for row in rows] for column in range(len(names))]
    used = [c for c, name in enumerate(names) if name or any(cells[c]) or len(names) == shape[1]]
    indices = [c for c in used if _INDEX.fullmatch(names[c])]
    if len(used) > shape[1] and _UNNAMED.fullmatch(names[first := used[0]]):
        named = header is not None and any(names)
        indices += [first] * (named or _numbered(cells[first], True) or is_text(cells[first][0]))
    indices += [c for c in used[:1] if c not in indices and all(map(is_text, cells[c]))]
    rest = [c for c in used if c not in indices]
    worded = [c for c in rest if all(map(labels.is_remark, cells[c])) and any(cells[c])]
    columns = _choose([c for c in rest if c not in worded], names, shape[1])
    if columns is None:
        return None
    remarks = [f"Took row {header.number} as the header."] if header else []
    remarks += [f"Took column {c + 1} as the index." for c in indices[:1]]
    remarks += [f"Skipped row {row.number}, a title." for row in titles[:5] if row is not header]
    left = [c for c in [*rest, *indices[1:]] if c not in columns]
    if left:
        shown = ", ".join(names[c] or str(c + 1) for c in left[:20])
        remarks.append(f"Left out the column{'s' * (len(left) > 1)} {shown}.")
    for c in left:
        if _numbered(cells[c], True) and not labels.counts_up(cells[c]) and c not in indices:
            raise InputError(
                f"its column {names[c]!r} could number the rows, in another order. Call it index "
                "if it does, or else delete it."
            )
    if indices:
        index = cells[indices[0]]
        if shape[0] == shape[1] > 1 and _USER.match(index[0]):
            raise InputError("its labels say that the rows are users. Transpose it.")
        rows = [rows[place] for place in _label_order(index, "rows", remarks)]
    if header is not None:
        order = _label_order([names[c] for c in columns], "columns", remarks)
        columns = [columns[place] for place in order]
    unit = _unit([names[c] for c in columns], [r for r in above if r is not header or table.spaced])
    return RealTable(_values(table, rows, columns), unit, remarks)


def _numbered(cells: list[str], spare: bool) -> bool:
    """Return whether a line counts, in any order. Unless it is spare, it must plainly do so."""
    if not all(map(is_whole, cells)):
        return spare and labels.counts_up(cells)
    plainly = len(cells) > 2 and cells[0] == "0" and labels.counts_up(cells)
    return plainly or (spare and labels.counts_up(sorted(cells, key=int) if cells[2:] else cells))


def _header(
    table: Table, above: list[Row], rows: list[Row], count: int
) -> tuple[Row | None, list[str]]:
    """Return the line that names the columns, if any, and a name for each column."""
    width = max([count, *(row.extent for row in rows if any(row.cells))])
    for row in reversed(above):
        cells = [
            cell
            for cell in row.filled()
            if any(map(str.isalnum, cell)) and not labels.is_unit(cell)
        ]
        numbered = sum(any(map(str.isdigit, cell)) for cell in cells) >= count
        # A comment, words parted by spaces or "SNR, 20" may be as wide as the table by chance.
        doubtful = table.spaced or row in table.comments or not all(map(is_text, cells))
        if len(cells) >= count and (numbered or not doubtful):
            names = [cell for cell in row.cells if not (table.spaced and labels.is_unit(cell))]
            names = [""] * (len(names) == width - 1) + names  # R writes no corner
            if len(names) >= width and not any(names[max(width, len(rows[0].cells)) :]):
                return row, names
    return None, [""] * width


def _choose(columns: list[int], names: list[str], count: int) -> list[int] | None:
    """Return the columns of the table proper: all, or one family such as p1, p2 and p3."""
    families: dict[str, list[int]] = {}
    for column in columns:
        families.setdefault(re.sub(r"\d+", "#", names[column].lower()), []).append(column)
    data = {name: members for name, members in families.items() if not _RESULT.search(name)}
    whole = [name for name, members in data.items() if len(members) == count]
    whole = list(filter(_POWER.search, whole)) or whole
    if len(whole) == 1:
        return data[whole[0]]
    others = [column for members in data.values() for column in members]
    if len(others) == count and len({"#" in name for name in data}) == 1:
        return sorted(others)
    if len(columns) >= count and any(names):
        raise InputError(
            f"of its columns {', '.join(names[column] for column in columns[:20])}, it is not "
            f"clear which {count} hold the powers. Name those p1, p2 and so on."
        )
    return None


def _label_order(names: list[str], what: str, remarks: list[str]) -> list[int]:
    """Return the order that labels give, and say what was made of them."""
    numbers = labels.numbers_in(names)
    stored = list(range(len(names)))
    order = np.argsort(numbers, kind="stable").tolist() if numbers else stored
    shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
    if numbers and [numbers[i] - min(numbers) for i in order] == stored and min(numbers) <= 1:
        remarks += [f"Reordered the {what} by their labels ({shown})."] * (order != stored)
    elif order != stored or (len(set(names)) < len(names) and any(map(str.isdigit, names[0]))):
        raise InputError(
            f"the labels of its {what} ({shown}) do not count {len(names):,} {what} from 0 or 1, "
            "each once. Correct them, or delete them if the order is right."
        )
    elif len(names) > 1:
        remarks.append(
            f"The labels {shown} do not count from 0 or 1, so the {what} keep their order."
        )
    return order


def _unit(names: list[str], above: list[Row]) -> str:
    """Return the unit in the columns' names, or else in a line such as "Powers in dBm"."""
    units = {labels.unit_in(name) for name in names}
    if units == {""}:
        units = set()
        for row in above:
            # A unit after a number, as in "15 dBm", is that number's.
            line = re.sub(r"\b\d[\d.]* ?[a-zA-Z]+", "", " ".join(row.filled()))
            named = list(filter(None, (labels.unit_in(f" {word}") for word in line.split())))
            each = len(named) >= min(len(names), len(line.split()))
            if each or (_ABOUT_POWERS.search(line) and not _ABOUT_OTHERS.search(line)):
                units.update(named)
    if len(units) > 1:
        found = " and ".join(sorted(unit or "none" for unit in units))
        raise InputError(f"its labels name different units: {found}. Use one.")
    return units.pop() if units else ""


def _values(table: Table, rows: list[Row], columns: list[int]) -> FloatArray:
    return np.array([[_real(table, row, column) for column in columns] for row in rows])


def _real(table: Table, row: Row, column: int) -> float:
    if column < len(row.cells) and _MISSING.fullmatch(row.cell(column)):
        return math.nan
    return table.real(row, column, allow_infinite=True)  # one bad answer should not cost them all
