"""Split text into cells, finding its delimiter, and read cells as numbers."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from noma_opt.files.text.numbers import parse_number
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_TEXT_CELLS, MAX_TEXT_LINES

# In order of preference: a comma may be a decimal mark, and a space may be padding.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Quoted or bracketed text, or a word with the rest of its sum: 1 + 2i, 3 + -4i, 1+ 2i.
_SPACED_CELL = re.compile(
    r'"[^"]*"|\([^()]*\)(?!\S)|\S+(?:(?: +[+-]|(?<=\d[+-])) +\S+[ijIJ](?!\S))?'
)
# Excel's error values also start with #, and mark a cell that must be reported.
_COMMENT = re.compile(
    r'\s*"?(%|//|```|#(?!N/|NV|NUM|DIV|VALUE|WERT|REF|NAME|NULL|ZAHL|###+[,;\t]))'
)
_MISSING = re.compile(r"#.*|\(?[+-]?(nan|inf|na|n/a|null|none)\b.*", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"(?!\d+[-/.]\d+[-/.]\d+$)[-+(]*[.,]?\d[-+\d.,;eEijIJ() \t]*")
_SAMPLED_LINES = 40


class Row(NamedTuple):
    """A line that is not empty, with its number from 1."""

    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> list[str]:
        """Return the cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @property
    def indent(self) -> int:
        """The number of empty cells before the first that is not."""
        return next(i for i, cell in enumerate(self.cells) if cell)

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is not empty."""
        return len(self.cells) - next(i for i, cell in enumerate(reversed(self.cells)) if cell)


class Table:
    """The rows of a text file. Comment lines are kept apart, since one may be a header."""

    def __init__(self, text: str) -> None:
        if text.count("\n") > MAX_TEXT_LINES:
            raise InputError(f"it has more lines than the limit of {MAX_TEXT_LINES:,}.")
        self.ends_cleanly = text.rstrip(" \t").endswith("\n")
        lines = []
        comments = []
        declared = None
        for number, line in enumerate(text.replace("\u2212", "-").split("\n"), 1):
            mark = _COMMENT.match(line)
            if mark:
                comments.append((number, line[mark.end() :]))
            elif mark := re.fullmatch(r'"?sep=(.)"?\s*', line):  # Excel's declaration
                declared = mark[1] if mark[1] in _DELIMITERS else None
            elif line.strip():
                lines.append((number, line))
        self._delimiter = declared or _find_delimiter([line for _, line in lines])
        self.delimiter_name = _DELIMITERS[self._delimiter]
        self.spaced = self._delimiter == " "  # so that an empty cell leaves no trace
        self._decimal_marks: dict[str, str] = {}
        rows = self._split(lines)
        self.rows = [row for row in rows if any(row.cells)]
        self.empty_rows = [row for row in rows if not any(row.cells)]  # delimiters alone
        self.comments = [row for row in self._split(comments) if any(row.cells)]

    def number(self, row: Row, column: int, allow_infinite: bool = False) -> complex:
        """Read one cell, or say where it is and what is wrong with it."""
        cell = row.cell(column)
        if allow_infinite and _INFINITE.fullmatch(cell):
            return float(cell)
        value = parse_number(cell)
        if value is None or not abs(value.real) + abs(value.imag) < 1e90:
            fault = f"is {cell[:40]!r}, not a finite number" if cell else "is empty"
            raise InputError(f"row {row.number}, column {column + 1} {fault}.")
        for mark in ".,":
            if mark in cell and mark not in self._decimal_marks:
                self._decimal_marks[mark] = f"{cell!r} in row {row.number}, column {column + 1}"
                if len(self._decimal_marks) > 1:
                    both = " and ".join(self._decimal_marks.values())
                    raise InputError(
                        f"it mixes points and commas, in {both}. Use one decimal mark and no "
                        "thousands separator."
                    )
        return value

    def real(self, row: Row, column: int, allow_infinite: bool = False) -> float:
        """Read one cell that must be real."""
        value = self.number(row, column, allow_infinite)
        if value.imag:
            raise InputError(f"row {row.number}, column {column + 1} is complex, but must be real.")
        return value.real

    def _split(self, lines: Iterable[tuple[int, str]]) -> list[Row]:
        rows = []
        left = MAX_TEXT_CELLS
        for number, line in lines:
            if line.count(self._delimiter) - line.count("  ") > left:
                raise InputError(f"it has more cells than the limit of {MAX_TEXT_CELLS:,}.")
            cells = _cells(line, self._delimiter)
            left -= len(cells)
            rows.append(Row(number, cells))
        return rows


def block(rows: list[Row], first: int, width: int) -> Iterator[str]:
    """Yield the rows' cells from column ``first`` up to ``width``."""
    return (row.cell(column) for row in rows for column in range(first, width))


def is_text(cell: str) -> bool:
    """Return whether a cell is words: not empty, a number, a damaged one or a missing value."""
    return bool(cell) and not (
        parse_number(cell) is not None or _MISSING.fullmatch(cell) or _NUMBER_LIKE.fullmatch(cell)
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = _SPACED_CELL.findall(line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _find_delimiter(lines: list[str]) -> str:
    """Take the delimiter under which the most characters of the last lines lie in numbers."""
    sample = [line[:4000] for line in lines[-_SAMPLED_LINES:]]
    scores = [{mark: _numeric_share(line, mark) for mark in _DELIMITERS} for line in sample]
    # Titles have no vote, unless names take up much of every line.
    voters = [(s, line) for s, line in zip(scores, sample, strict=True) if max(s.values()) > 0.5]
    voters = voters or list(zip(scores, sample, strict=True))
    present = [mark for mark in _DELIMITERS if any(mark in line.strip(" ") for _, line in voters)]
    return max([*present, " "], key=lambda mark: sum(score[mark] for score, _ in voters))


def _numeric_share(line: str, delimiter: str) -> float:
    cells = _cells(line, delimiter)
    if delimiter != " ":  # a note such as "run 2" must not count for spaces, against its delimiter
        cells = [part for cell in cells for part in _words_of_a_note(cell)]
    numeric = sum(len(cell) for cell in cells if parse_number(cell) is not None)
    return round(numeric / max(1, sum(map(len, cells))), 1)


def _words_of_a_note(cell: str) -> list[str]:
    """Split a cell that starts with a word and holds no fraction. Leave any other whole."""
    is_note = cell[:1].isalpha() and not re.search(r"\d[.,eE][\d+-]|\d\s+[+-]?\d", cell)
    return cell.split() if is_note else [cell]
