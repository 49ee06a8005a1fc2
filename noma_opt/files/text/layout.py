"""Find the data in a table of text: below its titles and header, and beside its index.

Channels, gains and powers all find their labels here. Each rule is named for the program or habit
that it recognises. Where none applies and a line of numbers is unlike the rest, the file is
refused.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from noma_opt.files.text.labels import counts, family, is_unit, numbers_in, rises
from noma_opt.files.text.numbers import is_complex, is_text, is_whole, parse_number
from noma_opt.files.text.table import Row, Rows, Table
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
_SENTENCE = re.compile(
    r"^[A-Z][a-z]+( [a-z]+)+:?$|(^| )(in|of|for|by|the|and|with|per|at|from|to|dB[mW]?|m?W)( |$)"
)
_CONVINCING = 3  # entries; 0, 1 or 1, 2 count up by chance too often
_CERTAIN = 6  # entries that count up beside irregular fractions are nobody's data


class Layout(NamedTuple):
    """Where the data lies, and the words around it."""

    rows: Rows
    columns: list[int]
    names: list[str]  # of those columns; none without a header
    row_labels: list[str]  # the label of each row; none without an index
    corner: list[str]  # the names of the other columns
    titles: list[str]  # and comments
    empty_rows: list[int]  # the numbers of the lines below the header that hold delimiters alone
    remarks: list[str]  # on everything that was left out


def find_layout(table: Table, shape: Shape | None = None) -> Layout:
    """Peel the labels off a table. The data's ``shape``, if it is known, settles what is left."""
    above, rows = _split_titles(table.rows)
    sample = rows.sample()
    header = _worded_header(table, above, sample)
    heights = (len(rows), len(rows) + len(table.empty_rows))  # a row of NaN may be left empty
    is_unnamed = header is None or len(header.filled()) == header.extent == 1  # perhaps a title
    if is_unnamed and len(rows) > 1 and _is_numbered_header(sample, heights, shape):
        header = sample.pop(0)
        above.append(header)
        rows = rows.after(1)
    names = _aligned(table.names(header), sample) if header else []
    _refuse_split_sums(table, sample)
    found = _Columns(rows, sample, names, shape)
    remarks = []
    if above:
        numbers = ", ".join(str(row.number) for row in above[:10])
        remarks.append(f"Skipped as title or header: row {numbers}.")
    titles = [row for row in (*above, *table.comments) if row is not header]
    return Layout(
        rows,
        found.data,
        [names[column] for column in found.data] if names else [],
        found.index,
        [name for column, name in enumerate(names) if name and column in found.skipped],
        [" ".join(row.filled()) for row in titles],
        [number for number in table.empty_rows if not above or number > above[-1].number],
        remarks + found.remarks(),
    )


def _split_titles(rows: Rows) -> tuple[list[Row], Rows]:
    """Part the leading rows of words from the rest. A damaged row of numbers is not one of them."""
    if len(rows):
        last = rows[-1]
        widest = max(len(row.filled()) for row in rows.sample()[-20:] if row.extent <= last.extent)
    titles: list[Row] = []
    for row in rows:
        # As wide as the data, and with a fraction in it: a row of data that has lost a cell.
        fraction = any(not is_whole(c) and parse_number(c) is not None for c in row.cells[1:])
        damaged = fraction and (len(row.cells), row.extent) == (len(last.cells), last.extent)
        # A name and its value, set off by an empty line, may be as wide as the data.
        is_set_off = row.number < last.number and rows.numbers[len(titles) + 1] > row.number + 1
        is_setting = (
            is_set_off and row.extent == 2 and is_text(row.cell(0)) and is_whole(row.cell(1))
        )
        if (damaged and titles) or not (is_setting or _is_title(row.filled(), widest, last)):
            return titles, rows.after(len(titles))
        titles.append(row)
    raise InputError("it holds no numbers.")


def _is_title(cells: list[str], widest: int, last: Row) -> bool:
    if cells and not is_text(cells[0]):
        return False
    numbers = [cell for cell in cells if not is_text(cell)]
    if not numbers:
        return True
    if any(map(is_complex, numbers)):
        return False
    too_few_for_data = len(numbers) < widest - max(1, sum(map(is_text, last.cells)))  # "SNR, 20"
    is_sentence = len(cells) > len(last.filled()) and all(map(is_whole, numbers))  # "Run 3 of 26"
    return too_few_for_data or is_sentence


def _worded_header(table: Table, titles: list[Row], sample: list[Row]) -> Row | None:
    """Return the last title or comment above the data that has a name for each column."""
    margin = min(row.indent for row in sample)
    width = max(row.extent for row in sample)
    comments = [row for row in table.comments if row.number < sample[0].number]
    used = sum(any(row.cell(column) for row in sample) for column in range(width))
    ends = (
        [row.cell(column) for row in sample if row.cell(column)] for column in (margin, width - 1)
    )
    has_index = any(map(_could_be_labels, ends))  # or notes, which need no name either
    for row in sorted(titles + comments, reverse=True):
        names = Row(row.number, table.names(row))
        words = [name for name in names.filled() if any(map(str.isalnum, name))]
        if all(map(is_unit, words)) or not all(map(is_text, words[1:2])):
            continue
        # A comment, or words between spaces, may be as wide as the table by chance.
        is_loose = table.spaced or row in comments
        is_wider = names.extent > max(width, len(sample[0].cells))
        if is_loose and (is_wider or _SENTENCE.search(" ".join(words))):
            continue
        has_corner = names.extent == width and not names.cell(margin)
        fewest = used - 1 if has_corner or (has_index and used > 2) else used
        if len(words) >= fewest:
            return row
    return None


def _aligned(names: list[str], sample: list[Row]) -> list[str]:
    """Return one name for each column."""
    width = max(row.extent for row in sample)
    is_short = len(names) == width - 1 and all(row.extent == width for row in sample)
    if is_short and _could_be_labels([row.cell(0) for row in sample]):
        return ["", *names]  # R, and pandas with spaces, write no corner
    return names + [""] * (width - len(names))


def _could_be_labels(cells: list[str]) -> bool:
    return all(is_whole(cell) or is_text(cell) for cell in cells)


def _is_numbered_header(sample: list[Row], heights: tuple[int, int], shape: Shape | None) -> bool:
    """Return whether the first row, though it holds numbers, names the columns."""
    top, *body = sample
    margin = min(row.indent for row in sample)
    corner, *names = top.cells[margin : top.extent] or [""]
    index = [row.cell(margin) for row in body]
    numbered = [cell for cell in top.filled() if not is_text(cell)]
    is_spare = shape is not None and shape[0] + 1 in heights
    if is_spare and counts(numbers_in(numbered)):
        return True
    if shape and shape[0] in heights and not (is_spare and not corner):
        return _counts_plainly(numbered)
    # pandas leaves the corner over its index empty, or puts the index's name there.
    if not corner and len(index) >= _CONVINCING and rises(numbers_in(index)) and is_whole(index[0]):
        return not any(map(is_complex, names))
    if not corner or (is_text(corner) and not any(map(is_text, index))):
        return all(map(is_whole, names)) and _could_be_labels(index)
    if all(row.extent == top.extent + 1 for row in body) and _could_be_labels(index):
        return all(map(is_whole, [corner, *names]))  # there is no corner
    rest = [cell for row in body for cell in row.filled() if not is_text(cell)]
    return _stands_out(numbered, lambda: rest, f"row {top.number}")


class _Columns:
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
            if any(self._cells(column)):
                is_lone_fault = (
                    len(self._rows) == 1 and column > numeric[0] and not self._has_header
                )
                if not is_lone_fault:
                    self.skipped[column] = "holds words"
                name = self._names[column]
                is_index = column < numeric[0] or (self._has_header and not name)
                if (is_index or _INDEX_NAME.fullmatch(name)) and all(self._cells(column)):
                    self.index = self.index or self._rows.column(column)
            elif (self._has_members or not self._names[column]) and not any(
                self._rows.column(column)
            ):
                self.skipped[column] = "is empty"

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
        if (
            is_unnamed and is_leading and self._has_header
        ):  # pandas' empty corner, over any kind of index
            return True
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
            return _counts_plainly(cells) or (is_spare and counts(numbers))
        if self._has_members and len(cells) >= _CONVINCING and counts(numbers):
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

        return _stands_out(cells, rest, f"column {column + 1}")


def _is_real(cell: str) -> bool:
    return parse_number(cell) is not None and not is_complex(cell)


def _counts_plainly(cells: list[str]) -> bool:
    """Return whether cells are 0, 1, 2 and so on, with no decimal mark, as pandas' labels are."""
    numbers = numbers_in(cells) if all(map(is_whole, cells)) else None
    return len(cells) >= _CONVINCING and cells[0] == "0" and counts(numbers) and rises(numbers)


def _stands_out(cells: list[str], rest: Callable[[], list[str]], place: str) -> bool:
    """Decide, with no name to go by, whether a line of numbers labels the rest of the table.

    A program writes all its entries alike, so labels show by being plainer than the data.
    """
    if not cells or not all(map(_is_real, cells[:100])) or len(set(cells)) < len(cells):
        return False
    numbers = numbers_in(cells)
    whole = all(map(is_whole, cells))
    counting = counts(numbers)
    ordered = counting and rises(numbers)
    long = len(cells) >= _CONVINCING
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
    if counting and len(cells) >= _CERTAIN and not all(map(is_whole, others)):
        is_irregular = len(set(others)) > len(others) / 2
        if is_irregular:
            return True
    looks_numbered = ordered and long and (from_zero or not all(map(is_whole, others)))
    looks_ordered = plainer and (among_complex or ordered or (long and rises(numbers)))
    if (looks_numbered and whole) or (
        looks_ordered and (len(cells) > 1 or (counting and among_complex))
    ):
        raise InputError(
            f"{place} ({', '.join(cells[:3])}) could be labels or data. Delete it if it is labels; "
            f"if it is data, write {cells[0]} as {cells[0]}{'+0i' if among_complex else '.0'}."
        )
    return False


def _refuse_split_sums(table: Table, sample: list[Row]) -> None:
    """Refuse entries such as ``1 +2i`` where spaces also part the cells."""
    signed_imaginary = re.compile(r"[+-][\d.,]+(e[+-]?\d+)?[ij]", re.IGNORECASE)
    halves = (cell for row in sample for cell in row.cells[:0:-2])
    if table.spaced and sample[0].extent > 1 and all(map(signed_imaginary.fullmatch, halves)):
        entry = " ".join(sample[0].cells[-2:])
        raise InputError(
            f"row {sample[0].number} has {entry!r}, which could be one entry or two. Take out the "
            "space, or part the entries with commas."
        )
