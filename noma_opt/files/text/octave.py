"""List the arrays of a file in Octave's text format, which its ``save`` writes by default."""

import functools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import SPARSE, Nesting, Stored, element_names, join_parts
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_TEXT_CELLS

_START = re.compile(r"^[#%] name: *(.*?)[ \t]*\n\s*[#%] type: *(?:global )?(.*?)[ \t]*$", re.M)
_KEYWORD = re.compile(r"\s*[#%] (\w+): *(\d+)[ \t]*(?:\n|$)")
_COMMENT = re.compile(r"^[#%].*", re.M)
_NUMERIC = re.compile(r"(float )?(complex )?(u?int\d+ |bool |null_)?(scalar|matrix)|bool")
_SLACK = 3 * math.ulp(1.0)
_NO_PUNCTUATION = str.maketrans("(,)", "   ")


def is_octave(text: str) -> bool:
    """Return whether the text starts as Octave's does."""
    return text.startswith("# Created by Octave") or bool(_START.search(text[:1000]))


def list_octave(text: str) -> list[Stored]:
    """Describe each array, through structs and cells."""
    if not _START.search(text):
        raise InputError("it starts as Octave's text does, but names no variable. Save with -v7.")
    if not text.rstrip(" \t").endswith(("\n", ")")):
        raise InputError("it seems cut off in its last line. If it is whole, end the line.")
    parser = _Parser(text)
    found: list[Stored] = []
    while start := parser.next_start():
        parser.nesting.enter(1, 0)
        found += parser.value(start, start[1], 0)
    if len({variable.name for variable in found}) < len(found):
        raise InputError("it holds a variable twice, as after save -append. Save it anew.")
    return found


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._at = 0
        self.nesting = Nesting()

    def next_start(self) -> re.Match[str] | None:
        """Move past the next pair of name and type lines."""
        start = _START.search(self._text, self._at)
        if start:
            self._at = start.end()
        return start

    def _member(self, owner: str) -> re.Match[str]:
        start = self.next_start()
        if start:
            return start
        raise InputError(f"it is cut off inside {owner}.")

    def _keyword(self, word: str) -> int | None:
        line = _KEYWORD.match(self._text, self._at)
        if line is None or line[1] != word:
            return None
        self._at = line.end()
        return int(line[2])

    def _shape(self, name: str) -> tuple[tuple[int, ...], bool]:
        """Return the shape, and whether the entries follow row by row."""
        axes = self._keyword("ndims")
        if axes is not None:
            line = re.compile(r"\s*([\d \t]*)").match(self._text, self._at)
            assert line is not None
            self._at = line.end()
            shape = tuple(map(int, line[1].split()))
            if len(shape) == axes <= 64:
                return shape, False
        elif None not in (sizes := (self._keyword("rows"), self._keyword("columns"))):
            return (sizes[0] or 0, sizes[1] or 0), True
        raise InputError(f"the size of {name} is missing or damaged.")

    def _body(self) -> str:
        following = _START.search(self._text, self._at)
        start = self._at
        self._at = following.start() if following else len(self._text)
        return self._text[start : self._at]

    def value(self, start: re.Match[str], name: str, depth: int) -> Iterator[Stored]:
        """Describe the variable that starts here, or each array inside it."""
        kind = start[2]
        if kind == "cell":
            yield from self._elements(name, "", depth)
        elif kind == "lazy_index":  # what find and sort return; it wraps an ordinary matrix
            self.nesting.enter(1, depth)
            yield self._leaf(self._member(name)[2], name, depth)._replace(nested=depth > 0)
        elif kind in ("struct", "scalar struct"):
            self._shape(name)
            self.nesting.enter(fields := self._keyword("length") or 0, depth)
            for _ in range(fields):
                field = self._member(name)
                if kind == "struct":  # each field is a cell array over the elements
                    yield from self._elements(name, f".{field[1]}", depth)
                else:
                    yield from self.value(field, f"{name}.{field[1]}", depth + 1)
        else:
            yield self._leaf(kind, name, depth)._replace(nested=depth > 0)

    def _elements(self, name: str, field: str, depth: int) -> Iterator[Stored]:
        shape, _ = self._shape(name)
        self.nesting.enter(math.prod(shape), depth)
        for element in element_names(name, shape, cell=not field):
            yield from self.value(self._member(name), element + field, depth + 1)

    def _leaf(self, kind: str, name: str, depth: int) -> Stored:
        if kind.endswith("string") and (count := self._keyword("elements")) is not None:
            self.nesting.enter(count, 0)
            rows = np.array([self._string() for _ in range(count)] or [""])
            return Stored(name, rows.shape, "text", lambda: rows)
        number = "complex" if "complex" in kind else "logical" if "bool" in kind else "real"
        if _NUMERIC.fullmatch(kind):
            shape, by_rows = self._shape(name) if "matrix" in kind else ((1, 1), True)
            load = functools.partial(_numbers, self._body(), name, number, shape, by_rows)
            return Stored(name, shape, number, load)
        if kind.endswith("range"):
            return _range(name, *_numbers(self._body(), name, "real", (3,), True).tolist())
        # A function handle or an object is followed by the variables that it holds.
        held = re.search(r"^[#%] length: *(\d+)\s*\Z", self._body(), re.M)
        if held and "string" not in kind:
            self.nesting.enter(int(held[1]), depth)
            for _ in range(int(held[1])):
                list(self.value(self._member(name), name, depth + 1))
        return Stored(name, (), SPARSE if re.search("sparse|diagonal", kind) else kind)

    def _string(self) -> str:
        length = self._keyword("length") or 0  # in bytes; a string may hold line ends
        string = self._text[self._at : self._at + length].encode()[:length].decode(errors="ignore")
        self._at += len(string)
        return string


def _range(name: str, base: float, limit: float, step: float) -> Stored:
    if not step:  # a constant row, whose length stands in the limit's place
        return Stored(name, (1, int(limit)), "real", lambda: np.full((1, int(limit)), base))
    # As in Octave, an entry that rounding puts just past the limit is kept, and moved onto it.
    steps = (limit - base) / step
    end = base + round(steps) * step
    reached = math.isclose(end, limit, rel_tol=_SLACK)
    count = max(0, (round(steps) if reached else math.floor(steps + _SLACK * (steps + 1))) + 1)
    low, high = sorted([base, limit])
    return Stored(
        name, (1, count), "real", lambda: (base + step * np.arange(count)[None]).clip(low, high)
    )


def _numbers(
    body: str, name: str, kind: str, shape: tuple[int, ...], by_rows: bool
) -> NDArray[Any]:
    parts = 2 if kind == "complex" else 1
    count = math.prod(shape)
    if count > MAX_TEXT_CELLS:
        raise InputError(f"{name} has more entries than the limit of {MAX_TEXT_CELLS:,} for text.")
    body = _COMMENT.sub("", body)
    words = (body.translate(_NO_PUNCTUATION) if parts == 2 else body).split(None, parts * count)
    if len(words) != parts * count:
        raise InputError(f"{name} does not hold the {count:,} entries that its header promises.")
    try:
        values = np.array([math.nan if word == "NA" else float(word) for word in words])
    except ValueError as error:
        raise InputError(f"{name} is damaged: {str(error)[:80]}.") from None
    if parts == 2:
        values = join_parts(values[::2], values[1::2])
    array = values.reshape(shape, order="C" if by_rows else "F")
    return array != 0 if kind == "logical" else array
