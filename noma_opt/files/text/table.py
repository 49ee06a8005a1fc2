"""Split text into rows and cells. A line is split only when its cells are asked for."""

import csv
import re
from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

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
_COMMENT = r'\s*"?(?:%|//|```|#(?!N/|NV|NUM|DIV|VALUE|WERT|REF|NAME|NULL|ZAHL|###+[,;\t]))'
_DECLARATION = r'"?sep=(?P<delimiter>.)"?\s*$'  # Excel's
_NO_CELLS = re.compile(rf'(?P<comment>{_COMMENT})|{_DECLARATION}|[\s,;|"]*$')
_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
_SAMPLED_LINES = 40
_SAMPLED_CHARACTERS = 10_000  # at each end of a table
_FEWEST_SAMPLED = 3  # rows at each end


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
        return next((i for i, cell in enumerate(self.cells) if cell), 0)

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


class Rows:
    """Lines of text with one delimiter, and their numbers in the file."""

    def __init__(self, numbers: list[int], lines: list[str], delimiter: str) -> None:
        self.numbers = numbers
        self.lines = lines
        self.delimiter = delimiter

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, place: int) -> Row:
        return Row(self.numbers[place], _cells(self.lines[place], self.delimiter))

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def after(self, count: int) -> "Rows":
        """Return all but the first rows."""
        if not count:
            return self
        return Rows(self.numbers[count:], self.lines[count:], self.delimiter)

    def take(self, places: list[int]) -> "Rows":
        """Return the rows at these places."""
        numbers = [self.numbers[place] for place in places]
        return Rows(numbers, [self.lines[place] for place in places], self.delimiter)

    def sample(self) -> list[Row]:
        """Return all the rows of a small table, or some from each end of a large one."""
        count = max(_FEWEST_SAMPLED, _SAMPLED_CHARACTERS // len(self.lines[-1]))
        places = range(len(self))
        return [self[place] for place in sorted({*places[:count], *places[-count:]})]

    def column(self, column: int) -> list[str]:
        """Return each row's cell in a column."""
        delimiter = self.delimiter
        if delimiter == " " or any('"' in line for line in self.lines):
            return [row.cell(column) for row in self]
        padding = delimiter * column  # for a row that ends sooner
        parts = column + 1
        return [(line + padding).split(delimiter, parts)[column].strip(" '") for line in self.lines]


class Table:
    """The rows of a text file. Comment lines are kept apart, since one may be a header."""

    def __init__(self, text: str) -> None:
        lines = text.split("\n", MAX_TEXT_LINES + 1)
        if len(lines) > MAX_TEXT_LINES + 1:
            raise InputError(f"it has more lines than the limit of {MAX_TEXT_LINES:,}.")
        self.ends_cleanly = not lines[-1].strip()
        self.empty_rows: list[int] = []  # the numbers of lines with delimiters alone
        marks = list(map(_NO_CELLS.match, lines))
        comments = {}
        declared = None
        for number, mark in compress(enumerate(marks, 1), marks):
            assert mark is not None
            if mark["comment"]:
                comments[number] = mark.string[mark.end() :]
            elif mark["delimiter"] in _DELIMITERS:
                declared = mark["delimiter"]
            elif mark[0].strip(" "):
                self.empty_rows.append(number)
        has_cells = [mark is None for mark in marks]
        numbers = list(compress(range(1, len(lines) + 1), has_cells))
        lines = list(compress(lines, has_cells))
        delimiter = declared or _find_delimiter(lines)
        _check_size(text, delimiter)
        self.delimiter_name = _DELIMITERS[delimiter]
        self.spaced = delimiter == " "  # so that an empty cell leaves no trace
        self.rows = Rows(numbers, lines, delimiter)
        commented = Rows([*comments], [*comments.values()], delimiter)
        self.comments = [row for row in commented if any(row.cells)]

    def names(self, row: Row) -> list[str]:
        """Return a header's cells. Between spaces, a unit in brackets belongs to its name."""
        names: list[str] = []
        for cell in row.cells:
            if self.spaced and names and cell.startswith(("(", "[")):
                names[-1] += f" {cell}"
            else:
                names.append(cell)
        return names


def table_of(frame: Any) -> Table:
    """Return a DataFrame as a table, so that its labels mean what they would in a file."""
    axes = [str(name) for name in (frame.index.name, frame.columns.name) if name is not None]
    text = frame.rename_axis(index=None, columns=None).to_csv(lineterminator="\n")
    return Table(f"sep=,\n{text}# {' '.join(axes)}\n")


def _check_size(text: str, delimiter: str) -> None:
    if len(text) <= MAX_TEXT_CELLS:
        return
    padding = text.count("  ") * 2 if delimiter == " " else 0
    if text.count(delimiter) - padding > MAX_TEXT_CELLS:
        raise InputError(f"it has more cells than the limit of {MAX_TEXT_CELLS:,}.")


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
    sample = [line[:500] for line in lines[-_SAMPLED_LINES:]]
    scores = [{mark: _numeric_share(line, mark) for mark in _DELIMITERS} for line in sample]
    # Titles have no vote, unless names take up much of every line.
    voters = [(s, line) for s, line in zip(scores, sample, strict=True) if max(s.values()) > 0.5]
    voters = voters or list(zip(scores, sample, strict=True))
    present = [mark for mark in _DELIMITERS if any(mark in line.strip(" ") for _, line in voters)]
    return max([*present, " "], key=lambda mark: sum(score[mark] for score, _ in voters))


def _numeric_share(line: str, delimiter: str) -> float:
    cells = _cells(line, delimiter)
    if delimiter != " " and delimiter in line:  # "run 2" and 4 326 must not count for spaces
        cells = [_THOUSANDS.sub("", part) for cell in cells for part in _words_of_a_note(cell)]
    numeric = sum(len(cell) for cell in cells if parse_number(cell) is not None)
    return round(numeric / max(1, sum(map(len, cells))), 1)


def _words_of_a_note(cell: str) -> list[str]:
    """Split a cell that starts with a word and holds no fraction. Leave any other whole."""
    is_note = cell[:1].isalpha() and not re.search(r"\d[.,eE][\d+-]|\d\s+[+-]?\d", cell)
    return cell.split() if is_note else [cell]
