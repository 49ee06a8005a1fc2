"""Write a table or a figure for a paper: a single column wide, with a caption and a label."""

import re
import textwrap
from itertools import accumulate
from pathlib import PurePosixPath

from noma_opt.report import escape
from noma_opt.report.digits import PAD
from noma_opt.report.formats import Block, in_bands

# IEEEtran's column and page, in points and in lines of \footnotesize, less a caption and notes.
_COLUMN_POINTS, _PAGE_LINES = 252, 58
_DIGIT_POINTS, _MARGIN_POINTS = 4, 3
_LONGEST_NAME = 22  # characters; a longer one is broken over lines
_LINE_LETTERS = 20  # on each of those, since some letters are wider than digits
_BREAK = r"\allowbreak{}"


def latex_table(block: Block, label: str) -> str:
    """Return a ``table`` whose caption is the title. Columns that do not fit continue below."""
    bands = in_bands(block, lambda band: _points(band) <= _COLUMN_POINTS)
    columns = len(bands[0].header)
    notes = block.notes
    rows = [row for band in bands for row in _rows(band, columns)]
    heights = accumulate(1 + row.count(_BREAK) for row in rows)
    room = sum(height <= _PAGE_LINES for height in heights)
    if room < len(rows):
        starts = [i for i, row in enumerate(rows[: room + 1]) if row.startswith(r"\hline")]
        # Whole groups of lines are kept, and no header without its lines.
        ends = [start for start in starts if start and start - 1 not in starts]
        rows = rows[: ends[-1] if ends else room]
        notes = [*notes, "The other results do not fit on a page, and are left out."]
    spare = (_COLUMN_POINTS - max(map(_points, bands))) / (2 * columns)
    margin = min(2 * _MARGIN_POINTS, _MARGIN_POINTS + max(0, int(spare)))
    first = (
        "l" if _longest_name(block) <= _LONGEST_NAME else f"p{{{_LONGEST_NAME * _DIGIT_POINTS}pt}}"
    )
    return "\n".join(
        [
            r"\begin{table}[t]",
            rf"\caption{{{escape.latex(block.title)}}}",
            _label("tab", label),
            rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{margin}pt}}",
            r"\renewcommand{\arraystretch}{1.1}",
            rf"\begin{{tabular}}{{{first}{'r' * (columns - 1)}}}",
            *rows,
            r"\hline",
            r"\end{tabular}",
            r"\par\medskip\parbox{\columnwidth}{%",
            *map(escape.latex, notes),
            "}",
            r"\end{table}",
            "",
        ]
    )


def latex_figure(file: str, caption: str) -> str:
    """Return a ``figure`` that includes a file one column wide. It needs the package graphicx."""
    lines = [
        r"\begin{figure}[t]",
        r"\centering",
        rf"\includegraphics[width=\columnwidth]{{{file}}}",
        rf"\caption{{{escape.latex(caption)}}}",
        _label("fig", PurePosixPath(file).stem),
        r"\end{figure}",
    ]
    return "\n".join(lines) + "\n"


def _label(kind: str, words: str) -> str:
    return rf"\label{{{kind}:{re.sub(r'[^a-z0-9]+', '-', words.lower()).strip('-')}}}"


def _lines(name: str) -> list[str]:
    """Break a long name after its punctuation, and inside a word only if that fills a line."""
    lines = [""]
    for word in re.split(r"(?<=[\s/\\:,=_-])", name):
        for part in textwrap.wrap(word, _LINE_LETTERS, drop_whitespace=False):
            if len(lines[-1] + part) > _LINE_LETTERS:
                lines.append("")
            lines[-1] += part
    return lines


def _longest_name(block: Block) -> int:
    return max(len(line[0]) for line in (block.header, *block.lines) if line[1:])


def _points(block: Block) -> float:
    _, *columns = zip(*(line for line in (block.header, *block.lines) if line[1:]), strict=True)
    # A point is half as wide as a digit. So are the spaces beside ±, but ± is twice as wide.
    widths = [max(len(cell) - 0.5 * cell.count(".") for cell in cells) for cells in columns]
    widths.append(min(_longest_name(block), _LONGEST_NAME))
    return sum(_DIGIT_POINTS * width + 2 * _MARGIN_POINTS for width in widths)


def _rows(band: Block, columns: int) -> list[str]:
    rows = [r"\hline " + _row(band.header)]
    for place, line in enumerate(band.lines):
        if line[1:]:
            rows.append(r"\hline " * (not place) + _row(line))
        else:
            rows.append(rf"\hline \multicolumn{{{columns}}}{{l}}{{\emph{{{_text(line[0])}}}}} \\")
    return rows


def _row(line: list[str]) -> str:
    name = _text(line[0])
    if len(line[0]) > _LONGEST_NAME:
        name = r"\raggedright " + _BREAK.join(map(_text, _lines(line[0])))
    return " & ".join([name, *map(_text, line[1:])]) + r" \\"


def _text(cell: str) -> str:
    text = re.sub(r"^-(?=\d)", "$-$", escape.latex(cell))
    return text.replace(PAD, r"\phantom{0}")
