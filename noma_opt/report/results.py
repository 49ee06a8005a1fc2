"""A study's results as text: the few tables that a command prints, and the one for a paper."""

import pandas as pd

from noma_opt.report import escape, formats, notes
from noma_opt.report.digits import count
from noma_opt.report.formats import Block
from noma_opt.report.latex import latex_table
from noma_opt.report.overview import Overview
from noma_opt.report.tables import column_variable, grid, listing, stacked
from noma_opt.report.wording import axis_label, label_of
from noma_opt.study.store.load import Results, for_sharing
from noma_opt.study.store.manifest import Manifest
from noma_opt.study.summary.summary import summarise_scored


def render(results: Results, form: str) -> str:
    """Return the summary as ``table``, ``csv``, ``json``, ``markdown`` or ``latex``."""
    results = for_sharing(results)
    if form in ("csv", "json"):
        table = _summary(Overview(results.rows))
        if form == "csv":
            return escape.spreadsheet_safe(table).to_csv(index=False, lineterminator="\n")
        return table.to_json(orient="records", indent=2, double_precision=15) + "\n"
    # Values of different objectives cannot share a table.
    studies = [Overview(rows) for _, rows in results.rows.groupby("objective", sort=False)]
    if form == "latex":
        return "".join(paper_table(study, results.manifest) for study in studies)
    blocks = [block for study in studies for block in main_tables(study, results.manifest)]
    return formats.plain(blocks) if form == "table" else formats.markdown(blocks)


def _summary(study: Overview) -> pd.DataFrame:
    """Return the lines of `summarise`. Those of a suite follow its lines over all families."""
    table = summarise_scored(study.scored).drop(columns="setting")
    if not study.is_suite:
        return table
    overall = summarise_scored(study.scored, ["allocator"]).set_index("allocator")
    kept = [name for name in overall if name.endswith("draws") or name in study.layout.sweep]
    lines = overall.loc[study.allocators, kept].drop(columns="objective_value", errors="ignore")
    return pd.concat([lines.reset_index().assign(family="overall"), table])[table.columns]


def main_tables(study: Overview, manifest: Manifest, *, in_full: bool = False) -> list[Block]:
    """Return the title, the tables that a study leads with, and their notes."""
    layout = study.layout
    settings = list(study.points.index)
    shown = list(layout.table)
    if study.is_suite:
        shown = list(layout.sweep)
        tables = [stacked([grid(study, name) for name in shown])]
    elif layout.is_pooled or not study.swept:
        tables = [listing(study, [*shown, *layout.details * in_full])]
        if {*study.swept} - {*study.track.axes} or (study.swept and in_full):
            tables += [grid(study, name) for name in layout.sweep]
    else:
        shown = list(dict.fromkeys([*layout.sweep, *layout.table * in_full]))
        tables = [grid(study, name) for name in shown]
    said = [
        *notes.findings(study, settings, in_full=in_full),
        *notes.decoding_warning(study),
        *notes.legend(study, shown),
        *notes.remarks(study, manifest),
    ]
    if not study.counts["feasible_draws"].any():
        tables = []
    tables = [table for table in tables if any(set(line[1:]) - {"-"} for line in table.lines)]
    return [Block(title(study, manifest, settings), [], [], []), *tables, Block("", [], [], said)]


def title(study: Overview, manifest: Manifest, settings: list[int]) -> str:
    """Say what these settings are, which are one or all, and how many draws they have."""
    where = _where(study, manifest, settings)
    counts = study.counts.loc[settings].sum()
    if len(settings) > 1 and not study.is_suite:
        size = f"{len(settings):,} settings of {study.draws_text}"
    else:
        size = count(counts["draws"], study.noun)
        size += f", {counts['infeasible_draws']:,} infeasible" * study.track.is_bounded
    return f"{where}: {size}" if where else size


def _where(study: Overview, manifest: Manifest, settings: list[int]) -> str:
    words = study.words
    if study.is_suite and len(settings) == len(study.points):
        parts = [axis_label(f"{study.suite} suite"), study.metrics["objective_value"].label]
        if study.points["antennas"].notna().any():  # plain links cancel nothing
            rules = ["sic", *["sic_residual"] * bool(study.points["sic_residual"].any())]
            parts.append(words.describe(settings[0], rules))
        return ", ".join([*parts, *study.points["family"]])
    parts = [words.describe(settings[0]) if len(settings) == 1 else words.shared]
    if study.layout.is_pooled and len(settings) > 1:
        parts += [f"{label_of(x)} {' '.join(words.value_texts(x).unique())}" for x in study.swept]
    noise = manifest.settings.get("noise_dbm")
    return ", ".join(filter(None, [*parts, "" if noise is None else f"noise {noise:.4g} dBm"]))


def paper_table(study: Overview, manifest: Manifest) -> str:
    """Return the one table of ``table.tex``. Its notes say nothing about this program."""
    layout = study.layout
    objective = study.metrics["objective_value"]
    name = objective.label
    if study.is_suite:
        shown = list(layout.sweep)
        block = _capitalised(listing(study, [it for it in shown if it != "objective_value"]))
        if "objective_value" in shown:
            block = _beside(grid(study, "objective_value"), block)
        caption = f"Results on the {study.suite} suite"
        name = "suite"
    elif layout.is_pooled:
        shown = list(layout.table)
        block = _capitalised(listing(study, shown))
        caption = study.track.title
        name = study.track.switch
    elif study.swept:
        shown = [it for it in layout.sweep if it in ("objective_value", "decoded_outage")]
        block = stacked([grid(study, it) for it in shown])
        variable = column_variable(study)
        caption = f"{axis_label(name, objective.unit)} against {label_of(variable)}"
        name = f"{name} vs {variable}"
    else:
        shown = [it for it in layout.table if it != "solver_s"]
        block = _capitalised(listing(study, shown))
        caption = f"{axis_label(name, objective.unit)} of each {study.track.noun}"
    settings = list(study.points.index)
    said = [f"Setting: {title(study, manifest, settings)}.", *notes.legend(study, shown)]
    said += notes.unproved_note(study, settings)
    return latex_table(block._replace(title=caption, notes=said), name)


def _capitalised(block: Block) -> Block:
    return block._replace(header=[x if "/" in x else axis_label(x) for x in block.header])


def _beside(families: Block, overall: Block) -> Block:
    """Put a grid's columns for each family before a table's columns over all of them."""
    pairs = zip([families.header, *families.lines], [overall.header, *overall.lines], strict=True)
    header, *lines = ([last[0], *first[2:], *last[1:]] for first, last in pairs)
    return Block("", header, lines, [])
