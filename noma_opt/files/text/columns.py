"""Tell the columns of a table that hold data from its index, its notes and its margins."""

import re
from collections import Counter
from collections.abc import Callable

from noma_opt.files.text.labels import counts, family, numbers_in, rises
from noma_opt.files.text.numbers import is_complex, is_text, is_whole, parse_number
from noma_opt.files.text.table import Row, Rows
from noma_opt.support.errors import InputError

Shape = tuple[int, int]

_INDEX_NAME = re.compile(
    r"(index|idx|id|row|problem|draw|drop|sample|instance|trial|run|reali[sz]ation|snapshot|frame"
    r"|(time[ _]?)?(slot|step)|t|time|user|ue|link|ant|antenna|element)"
    r"([ _]?(id|idx|index|no\.?|nr\.?|num|number|#))?",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"|unnamed.*", re.IGNORECASE)  # pandas' own index
_WITH_UNIT = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)? ?[^\d\s]{1,3}", re.IGNORECASE)  # as in 1.5 mW
CONVINCING = 3  # entries; 0, 1 or 1, 2 count up by chance too often
_CERTAIN = 6  # entries that count up beside irregular numbers are nobody's data


class Columns:
    """Sorts the columns into data, an index, and others that are skipped."""

    def __init__(
        self, rows: Rows, sample: list[Row], names: list[str], shape: Shape | None
    ) -> None:
        self._rows = rows
        self._sample = sample
        self._shape = shape
        self._has_header = bool(names)
        width = max(Row(0, names).extent, *(row.extent for row in sample))
        if shape and width < shape[1] <= len(sample[0].cells):  # the last ones hold NaN alone
            width = shape[1]
        self._names = names + [""] * (width - len(names))
        self._families = Counter(family(name) for name in names if not _UNNAMED.fullmatch(name))
        self._has_members = max(self._families.values(), default=0) > 1
        self.skipped: dict[int, str] = {}  # what each holds
        self.index: list[str] = []
        self._width = width
        if not shape or width > shape[1]:
            self._skip_words_and_gaps()
        self._skip_indexes()

    @property
    def data(self) -> list[int]:
        """The columns that have not been skipped."""
        return [column for column in range(self._width) if column not in self.skipped]

    def remarks(self) -> list[str]:
        """Say what was skipped."""
        return [
            f"Skipped column {column + 1}, which {reason}."
            for column, reason in sorted(self.skipped.items())[:10]
        ]

    def _cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self._sample]

    def _is_member(self, column: int) -> bool:
        """Return whether a column is named as one of several, such as ``user1`` and ``user2``."""
        return self._families[family(self._names[column])] > 1

    def _skip_words_and_gaps(self) -> None:
        def has_no_numbers(column: int) -> bool:
            cells = (row.cell(column) for row in self._sample)
            return all(not c or (is_text(c) and not _WITH_UNIT.fullmatch(c)) for c in cells)

        worded = {column for column in range(self._width) if has_no_numbers(column)}
        numeric = [column for column in range(self._width) if column not in worded]
        for column in sorted(worded) if numeric else ():
            is_inside = numeric[0] < column < numeric[-1]
            if self._is_member(column) or (is_inside and not self._has_header):
                continue  # data that is missing, which is reported by its cell
            name = self._names[column]
            if not any(self._cells(column)):
                is_spare = self._has_members or not name
                if is_spare and not any(self._rows.column(column)):
                    self.skipped[column] = "is empty"
                continue
            is_leading = column < numeric[0]
            if is_leading or self._has_header or len(self._rows) > 1:  # else it is one faulty cell
                self.skipped[column] = "holds words"
            is_index = is_leading or (self._has_header and not name) or _INDEX_NAME.fullmatch(name)
            if is_index and all(self._cells(column)) and not self.index:
                self.index = self._rows.column(column)

    def _skip_indexes(self) -> None:
        data = self.data
        left = len(data)
        is_leading = True
        for column in data:
            if left > 1 and self._is_index(column, is_leading, left):
                self.skipped[column] = "numbers the rows"
                left -= 1
                self._adopt(column)
            else:
                is_leading = False

    def _adopt(self, column: int) -> None:
        """Take a column's cells for the rows' labels, unless pandas added it to a better index."""
        cells = self._rows.column(column)
        different = len(set(cells))
        if 1 < different < len(cells) and not _UNNAMED.fullmatch(self._names[column]):
            raise InputError(
                f"column {column + 1} repeats its labels, so each row does not seem to be one "
                "draw or one antenna. Pivot the table, or delete that column."
            )
        if different > 1 and (self._names[column] or not self.index):
            self.index = cells

    def _is_index(self, column: int, is_leading: bool, left: int) -> bool:
        name = self._names[column]
        is_unnamed = bool(_UNNAMED.fullmatch(name))
        if self._is_member(column) or (is_unnamed and not is_leading and not self._has_header):
            return False
        cells = self._cells(column)
        if not all(map(_is_real, cells)):
            return False
        if is_unnamed and is_leading and self._has_header:
            return True  # pandas' empty corner, over any kind of index
        is_integer = all((parse_number(cell) or 0j).real.is_integer() for cell in cells)
        if _INDEX_NAME.fullmatch(name):
            return is_integer or rises(numbers_in([cell.replace(",", ".") for cell in cells]))
        if is_integer:
            cells = self._rows.column(column)
        numbers = numbers_in(cells)
        if is_unnamed and self._has_header:
            return counts(numbers)
        if is_unnamed and self._shape:
            is_spare = left > self._shape[1]
            return counts_plainly(cells) or (is_spare and counts(numbers))
        if self._has_members and len(cells) >= CONVINCING and counts(numbers):
            if rises(numbers):
                return True
            raise InputError(
                f"its column {name!r} could number the rows, in another order. Call it index if "
                "it does, or else delete it."
            )
        if not is_leading and not counts(numbers):
            return False

        def rest() -> list[str]:
            others = [other for other in self.data if other != column]
            return [row.cell(other) for row in self._sample for other in others]

        return stands_out(cells, rest, f"column {column + 1}")


def _is_real(cell: str) -> bool:
    return parse_number(cell) is not None and not is_complex(cell)


def counts_plainly(cells: list[str]) -> bool:
    """Return whether cells are 0, 1, 2 and so on, with no decimal mark, as pandas' labels are."""
    numbers = numbers_in(cells) if all(map(is_whole, cells)) else None
    return len(cells) >= CONVINCING and cells[0] == "0" and counts(numbers) and rises(numbers)


def stands_out(cells: list[str], rest: Callable[[], list[str]], place: str) -> bool:
    """Decide, with no name to go by, whether a line of numbers labels the rest of the table.

    A program writes all its entries alike, so labels show by being plainer than the data.
    """
    if not cells or not all(map(_is_real, cells[:100])) or len(set(cells)) < len(cells):
        return False
    numbers = numbers_in(cells)
    whole = all(map(is_whole, cells))
    counting = counts(numbers)
    ordered = counting and rises(numbers)
    long = len(cells) >= CONVINCING
    others = rest()
    among_complex = all(map(is_complex, others))
    plainer = among_complex or (whole and not any(map(is_whole, others)))
    from_zero = whole and counting and "0" in cells

    if from_zero and plainer and (ordered or long):  # 0, 1, 2 beside fractions
        return True
    if whole and long and among_complex:  # 7, 3, 9 beside complex numbers alone
        return True
    if whole and ordered and long and any(map(is_complex, others)):
        return True
    has_fractions = not all(map(is_whole, others))
    is_irregular = (has_fractions or ordered) and len(set(others)) > len(others) / 2
    if counting and len(cells) >= _CERTAIN and is_irregular:
        return True
    looks_numbered = (
        whole and ordered and long and (from_zero or has_fractions or len(cells) >= _CERTAIN)
    )
    looks_sorted = plainer and len(cells) > 1 and (ordered or (long and rises(numbers)))
    is_odd_among_complex = among_complex and (len(cells) > 1 or counting)
    if looks_numbered or looks_sorted or is_odd_among_complex:
        raise InputError(
            f"{place} ({', '.join(cells[:3])}) could be labels or data. Delete it if it is labels; "
            f"if it is data, write {cells[0]} as {cells[0]}{'+0i' if among_complex else '.0'}."
        )
    return False
