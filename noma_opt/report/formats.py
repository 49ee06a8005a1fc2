"""Tables of text cells, written for a terminal, in Markdown and in LaTeX."""

import io
import math
import re
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from noma_opt.report import escape

_WIDEST = 100
# ASCII, since Windows writes files and pipes in a code page that has no box-drawing characters.
_RULE_UNDER_HEADER = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class Block(NamedTuple):
    """One table. A line of a single cell is a heading; without lines, only the text is shown."""

    title: str
    header: list[str]
    lines: list[list[str]]
    notes: list[str]


def number(value: float, form: str) -> str:
    """Format a value, or a dash for one that is not known."""
    return format(value, form) if math.isfinite(value) else "-"


def percent(share: float) -> str:
    """Format a share so that 0% means never and 100% means always."""
    if not math.isfinite(share):
        return "-"
    if 1e-12 < share < 1e-3:
        return "<0.1%"
    return ">99.9%" if 1e-12 < 1 - share < 1e-3 else f"{round(100 * share, 1):zg}%"


def count(amount: int, thing: str) -> str:
    """Return, say, ``1 draw`` or ``2 draws``."""
    return f"{amount} {thing}" if amount == 1 else f"{amount} {thing}s"


def plain(blocks: list[Block], footnotes: list[str]) -> str:
    """Return the blocks as text for a terminal."""
    width = max(60, min(_WIDEST, shutil.get_terminal_size((_WIDEST, 0)).columns - 1))
    parts = []
    for block in blocks:
        parts.append(_wrapped(block.title, _WIDEST))
        if block.lines:
            table = _aligned(block, block.header)
            if max(map(len, table)) > width:
                table = _aligned(block, ["\n".join(name.rsplit(" ", 1)) for name in block.header])
            parts.append("\n".join(table))
        parts.append("\n".join(_wrapped(note, width) for note in block.notes))
    parts.append("\n".join(_wrapped(note, width) for note in footnotes))
    return "\n\n".join(filter(None, parts)) + "\n"


def _wrapped(text: str, width: int) -> str:
    # A flag stays beside its value, to be copied, and a count beside its noun.
    tied = re.sub(r"(--sic|\d) (?=\w)", "\\1\0", escape.one_line(text))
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
        table.add_row(*(Text(escape.one_line(cell)) for cell in line))
    # Wide enough never to cut a number, whatever the terminal.
    Console(file=(text := io.StringIO()), width=10_000, color_system=None).print(table)
    return [line.rstrip() for line in text.getvalue().splitlines()]


def markdown_table(
    header: Sequence[str], lines: Iterable[Sequence[str]], align: str = "---"
) -> str:
    """Return a Markdown table; ``align`` is the rule under every column but the first."""
    cells = [[escape.markdown(cell) for cell in line] for line in (header, *lines)]
    rest = len(header) - 1
    cells = [line if len(line) > rest else [f"**{line[0]}**", *[""] * rest] for line in cells]
    cells.insert(1, ["---", *[align] * rest])
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def markdown(blocks: list[Block], footnotes: list[str]) -> str:
    """Return the blocks as Markdown."""
    parts = []
    for block in blocks:
        table = [markdown_table(block.header, block.lines, "---:")] if block.lines else []
        parts += [f"**{escape.markdown(block.title)}**", *table, *map(escape.markdown, block.notes)]
    return "\n\n".join([*parts, *map(escape.markdown, footnotes)]) + "\n"


def latex(blocks: list[Block], footnotes: list[str]) -> str:
    """Return one ``table*`` environment a block. They need no package."""
    parts = []
    for block in blocks:
        parts += [
            r"\begin{table*}[t]",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{escape.latex(block.title)}.}}",
            *(_tabular(block) if block.lines else []),
            r"\par\smallskip\footnotesize",
            *map(escape.latex, [*block.notes, *footnotes]),
            r"\end{table*}",
            "",
        ]
    return "\n".join(parts)


def _tabular(block: Block) -> list[str]:
    def row(line: list[str]) -> str:
        cells = " & ".join(map(escape.latex, line))
        return (cells if line[1:] else rf"\textbf{{{cells}}}") + r" \\"

    return [
        rf"\begin{{tabular}}{{l{'r' * (len(block.header) - 1)}}}",
        *(r"\hline", row(block.header), r"\hline", *map(row, block.lines), r"\hline"),
        r"\end{tabular}",
    ]
