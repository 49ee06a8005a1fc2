"""Tables of text cells, written for a terminal and in Markdown."""

import io
import re
import shutil
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from noma_opt.report import escape
from noma_opt.report.digits import PAD

_WIDEST = 100
_PROSE = 79
_KEPT_SPACE = "\N{BRAILLE PATTERN BLANK}"  # Rich strips white space from the end of a cell
# ASCII, since Windows writes files and pipes in a code page that has no box-drawing characters.
_RULE_UNDER_HEADER = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class Block(NamedTuple):
    """One table. A line of a single cell is a heading; without lines, only the text is shown."""

    title: str
    header: list[str]
    lines: list[list[str]]
    notes: list[str]

    @classmethod
    def of_columns(
        cls, title: str, columns: Mapping[str, Iterable[str]], notes: Iterable[str] = ()
    ) -> "Block":
        """Make a table from the cells under each heading."""
        lines = [list(line) for line in zip(*columns.values(), strict=True)]
        return cls(title, list(columns), lines, list(notes))


def in_bands(block: Block, fits: Callable[[Block], bool]) -> list[Block]:
    """Share the columns out evenly among the fewest tables that fit. Each repeats the first."""

    def band(start: int, width: int) -> Block:
        header, *lines = (
            line[:1] + line[start : start + width] for line in (block.header, *block.lines)
        )
        return block._replace(header=header, lines=lines)

    columns = max(1, len(block.header) - 1)
    for width in dict.fromkeys(-(-columns // parts) for parts in range(1, columns + 1)):
        bands = [band(start, width) for start in range(1, columns + 1, width)]
        if all(map(fits, bands)):
            break
    return bands


def plain(blocks: list[Block]) -> str:
    """Return the blocks as text for a terminal. A table may be wider than the prose."""
    width = max(60, min(_WIDEST, shutil.get_terminal_size((_WIDEST, 0)).columns - 1))
    prose = min(width, _PROSE)

    def table(block: Block) -> list[str]:
        lines = _aligned(block, block.header)
        if max(map(len, lines)) <= prose:
            return lines
        full = (line for line in block.lines if line[1:])
        widths = [max(map(len, cells)) for cells in zip(*full, strict=True)]
        return _aligned(block, list(map(_folded, block.header, widths)))

    parts = []
    for block in blocks:
        title = block.title.rsplit(": ", 1) if len(block.title) > prose else [block.title]
        parts.append(":\n".join(_wrapped(part, prose) for part in title))
        if block.lines:
            bands = in_bands(block, lambda band: max(map(len, table(band))) <= width)
            parts += ["\n".join(table(band)) for band in bands]
        parts.append("\n".join(_wrapped(note, prose) for note in block.notes))
    return "\n\n".join(filter(None, parts)) + "\n"


def _folded(heading: str, width: int) -> str:
    return "\n".join(heading.rsplit(" ", 1)) if len(heading) > width else heading


def _wrapped(text: str, width: int) -> str:
    # A flag stays beside its value, to be copied, and a number beside its noun.
    tied = re.sub(r"(--sic|\d|\w(?= [\d.]+,)) (?=\w)", "\\1\0", escape.one_line(text))
    return textwrap.fill(tied, width, break_long_words=False, break_on_hyphens=False).replace(
        "\0", " "
    )


def _aligned(block: Block, header: list[str]) -> list[str]:
    table = Table(box=_RULE_UNDER_HEADER, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left")
    for line in block.lines:
        if len(line) == 1 and table.row_count:
            table.add_row()
        table.add_row(*(Text(escape.one_line(cell).replace(PAD, _KEPT_SPACE)) for cell in line))
    # Wide enough never to cut a number, whatever the terminal.
    Console(file=(text := io.StringIO()), width=10_000, color_system=None).print(table)
    return [line.replace(_KEPT_SPACE, " ").rstrip() for line in text.getvalue().splitlines()]


def markdown_table(
    header: Sequence[str], lines: Iterable[Sequence[str]], align: str = "---"
) -> str:
    """Return a Markdown table; ``align`` is the rule under every column but the first."""
    cells = [[escape.markdown(cell.rstrip(PAD)) for cell in line] for line in (header, *lines)]
    rest = len(header) - 1
    cells = [line if len(line) > rest else [f"**{line[0]}**", *[""] * rest] for line in cells]
    cells.insert(1, ["---", *[align] * rest])
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def markdown(blocks: list[Block]) -> str:
    """Return the blocks as Markdown."""
    parts = []
    for block in blocks:
        table = [markdown_table(block.header, block.lines, "---:")] if block.lines else []
        title = [f"**{escape.markdown(block.title)}**"] * bool(block.title)
        parts += [*title, *table, *map(escape.markdown, block.notes)]
    return "\n\n".join(parts) + "\n"
