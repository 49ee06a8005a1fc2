"""A study's summary as a table, in each output format."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from noma_opt.report import escape
from noma_opt.study.results.load import Results
from noma_opt.study.results.summary import summarise

LEGEND = (
    "Rates and gaps are in bit/s/Hz: means over the feasible draws, ± a 95% interval. Iterations "
    "and time are medians. A draw without an answer scores 0. * marks an allocator that is not "
    "feasible on every draw; it ranks below all that are."
)


class Block(NamedTuple):
    """The table of one setting, as text cells."""

    title: str
    header: list[str]
    lines: list[list[str]]
    notes: list[str]


def make_blocks(results: Results, summary: pd.DataFrame) -> list[Block]:
    """Lay out the summary, one block a setting."""
    rows, settings = results.rows, results.manifest.settings
    noted = rows.loc[rows["channel_note"] != "", ["setting", "draw", "channel_note"]]
    noted = noted.drop_duplicates().groupby(["setting", "channel_note"]).size()
    saved = rows.groupby("setting")["draw"].nunique()
    bounds = rows[rows["allocator"].isin(results.manifest.certifiers) & rows["problem_feasible"]]
    proven = (bounds["status"] == "optimal").groupby([bounds["setting"], bounds["draw"]]).any()
    unproven = (~proven).groupby("setting").sum()
    blocks = []
    for setting, group in summary.groupby("setting"):
        lines = list(group.itertuples())
        first = lines[0]
        notes = [f"{line.allocator}: {line.note}." for line in lines if line.note]
        notes += [f"In {n} draws: {note}" for (at, note), n in noted.items() if at == setting]
        if count := unproven.get(setting):
            notes.append(f"The bound is not closed in {count} draws, so every gap is overstated.")
        if count := saved[setting] - first.draws:
            notes.append(f"{count} more draws are left out, since some allocators lack them.")
        if not first.feasible_draws:
            said = rows.loc[(rows["setting"] == setting) & (rows["status"] == "infeasible")]
            notes += [f"No draw is feasible. The first: {text}" for text in said["message"][:1]]
        cells = [_cells(line) for line in lines]
        table = [list(line.values()) for line in cells]
        blocks.append(Block(_title(first, settings), list(cells[0]), table, notes))
    return blocks


def _title(line: Any, settings: dict[str, Any]) -> str:
    if settings["noise_dbm"] is None:
        level = f"{line.snr_db:g} dB"
    else:
        level = f"{line.power_dbm:g} dBm over noise of {settings['noise_dbm']:.4g} dBm"
    return (
        f"{line.antennas} antennas, {line.users} users, {level}, floor {line.min_rate:g} "
        f"bit/s/Hz, {line.precoder} precoder: {line.draws} draw{'s' * (line.draws > 1)}, "
        f"{line.infeasible_draws} infeasible"
    )


def number(value: float, form: str) -> str:
    """Format a value, or a dash for one that is not known."""
    return format(value, form) if math.isfinite(value) else "-"


def _share(value: float) -> str:
    # Rounded down, so that 100% means every draw.
    return f"{math.floor(value * 1000 + 1e-9) / 10:g}%" if math.isfinite(value) else "-"


def _cells(line: Any) -> dict[str, str]:
    rate = number(line.sum_rate, ".3f")
    if math.isfinite(line.ci_high):
        rate += f" ± {line.ci_high - line.sum_rate:.2f}"
    gap = {"gap": number(line.gap, "z.4f")} if hasattr(line, "gap") else {}
    milliseconds = line.runtime_s * 1e3
    return {
        "allocator": line.allocator + (" *" if line.passes_audit < 1 else ""),
        "sum rate": rate,
        **gap,
        "meets C3": _share(line.meets_c3),
        "SIC valid": _share(line.sic_valid),
        "worst user": number(line.worst_user_rate, ".3f"),
        "iterations": number(line.iterations, "g"),
        "time (ms)": number(milliseconds, ".3f" if milliseconds < 10 else ".1f"),
    }


def render(results: Results, form: str) -> str:
    """Return the summary as ``table``, ``csv``, ``json``, ``markdown`` or ``latex``."""
    summary = summarise(results.rows)
    if form == "csv":
        table = escape.spreadsheet_safe(summary.drop(columns="setting"))
        return table.to_csv(index=False, lineterminator="\n")
    if form == "json":
        table = summary.drop(columns="setting")
        return table.to_json(orient="records", indent=2, double_precision=15) + "\n"
    write = {"table": plain, "markdown": _markdown, "latex": latex}[form]
    return write(make_blocks(results, summary), [*results.manifest.notes, LEGEND])


def plain(blocks: list[Block], footnotes: list[str]) -> str:
    """Return the blocks as text for a terminal."""
    # Wide enough never to cut a number, whatever the terminal.
    console = Console(file=(buffer := io.StringIO()), width=10_000, color_system=None)
    for block in blocks:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, name in enumerate(block.header):
            table.add_column(name, justify="right" if index else "left")
        for line in block.lines:
            table.add_row(*(Text(escape.one_line(cell)) for cell in line))
        console.print(Text(block.title + "\n"), table, "")
        for note in block.notes:
            console.print(Text(escape.one_line(note)))
        if block.notes:
            console.print()
    for note in footnotes:
        console.print(Text(escape.one_line(note)), width=96)
    return "".join(line.rstrip() + "\n" for line in buffer.getvalue().splitlines())


def markdown_table(
    header: Sequence[str], lines: Iterable[Sequence[str]], align: str = "---"
) -> str:
    """Return a Markdown table; ``align`` is the rule under every column but the first."""
    cells = [[escape.markdown(cell) for cell in line] for line in (header, *lines)]
    cells.insert(1, ["---", *[align] * (len(header) - 1)])
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _markdown(blocks: list[Block], footnotes: list[str]) -> str:
    parts = []
    for block in blocks:
        table = markdown_table(block.header, block.lines, "---:")
        parts += [f"**{block.title}**", table, *map(escape.markdown, block.notes)]
    return "\n\n".join([*parts, *map(escape.markdown, footnotes)]) + "\n"


def latex(blocks: list[Block], footnotes: list[str]) -> str:
    """Return one ``table*`` environment a block. They need no package."""
    parts = []
    for block in blocks:
        header, *lines = (
            " & ".join(map(escape.latex, line)) + r" \\" for line in (block.header, *block.lines)
        )
        parts += [
            r"\begin{table*}[t]",
            r"\centering\footnotesize\setlength{\tabcolsep}{2pt}",
            rf"\caption{{{escape.latex(block.title)}.}}",
            rf"\begin{{tabular}}{{l{'r' * (len(block.header) - 1)}}}",
            *(r"\hline", header, r"\hline", *lines, r"\hline"),
            r"\end{tabular}",
            r"\par\smallskip\footnotesize",
            *map(escape.latex, [*block.notes, *footnotes]),
            r"\end{table*}",
            "",
        ]
    return "\n".join(parts)
