"""A study's summary as tables, in each output format."""

from typing import Any

import pandas as pd

from noma_opt.report import escape, formats
from noma_opt.report.digits import count, estimates, finest_decimals, number, percent, two_digits
from noma_opt.report.formats import Block
from noma_opt.report.grids import column_variable, sweep_blocks
from noma_opt.report.latex import latex_table
from noma_opt.report.notes import (
    algorithm_1_note,
    decoding_warning,
    hides_a_loss,
    legend,
    paper_notes,
    setting_notes,
    times_note,
    undecoded,
)
from noma_opt.report.overview import Overview, axis_label, label_of, marks_of
from noma_opt.report.subproblem_table import pooled_note, pooled_title, solver_columns
from noma_opt.report.suite_table import overall_block, suite_block, suite_legend, with_overall
from noma_opt.study.results.analysis import means_by_setting
from noma_opt.study.results.load import Results, for_sharing
from noma_opt.support.terminal import is_one_screen

_MOST_COLUMNS = 8  # that fit 100 characters


def render(results: Results, form: str) -> str:
    """Return the summary as ``table``, ``csv``, ``json``, ``markdown`` or ``latex``."""
    results = for_sharing(results)
    study = Overview(results.rows)
    if form in ("csv", "json"):
        is_pooled = study.is_suite and not study.has_subproblems
        table = (with_overall(study) if is_pooled else study.summary).drop(columns="setting")
        if form == "csv":
            return escape.spreadsheet_safe(table).to_csv(index=False, lineterminator="\n")
        return table.to_json(orient="records", indent=2, double_precision=15) + "\n"
    if form == "latex":
        return paper_table(results, study)
    blocks, footnotes = main_tables(results, study)
    warning = [] if study.is_suite else decoding_warning(study, study.summary)
    if study.is_sweep and not study.is_suite and form == "table":
        footnotes = [*footnotes, "For every column of each setting, use --format csv or --out DIR."]
    write = formats.plain if form == "table" else formats.markdown
    notes = results.manifest.notes
    if form == "table" and is_one_screen():  # the study said them as it started
        notes = []
    return write(blocks, [*warning, *notes, *footnotes])


def main_tables(results: Results, study: Overview) -> tuple[list[Block], list[str]]:
    """Return the tables that a study leads with, and the notes that explain them."""
    if study.has_subproblems:
        grids = sweep_blocks(study) if study.is_sweep and not study.feasible.empty else {}
        return [_solver_block(results, study), *grids.values()], legend(study)
    if study.is_suite:
        return [suite_block(results, study)], suite_legend(study)
    if not study.is_sweep:
        tables = setting_tables(results, study).values()
        return [block for blocks in tables for block in blocks], legend(study)
    settings = list(study.points.index)
    size = f"{len(settings):,} settings of {study.draws_text}"
    title = Block(_titled(results, study.shared, size), [], [], [])
    notes = [*setting_notes(results, study, {0: settings})[0], *times_note(study)]
    notes += algorithm_1_note(results, study)
    if study.feasible.empty:
        return [title._replace(notes=notes)], []
    grids = sweep_blocks(study)
    return [title, *grids.values(), Block("", [], [], notes)], legend(study, sweep=True)


def paper_table(results: Results, study: Overview) -> str:
    """Return the one table of ``table.tex``."""
    if study.has_subproblems:
        block = _solver_block(results, study)
        notes = [f"Setting: {block.title}.", *block.notes, *legend(study)]
        title = "Accuracy and time of each solver on the same subproblems"
        header = list(map(axis_label, block.header))
        return latex_table(Block(title, header, block.lines, notes), "subproblems")
    if study.is_suite:
        return latex_table(overall_block(study), "suite")
    label, unit = study.measure(study.focus)
    if study.is_sweep:
        variable = column_variable(study)
        name = f"{label} vs {variable}"
        blocks = sweep_blocks(study)
        block = next(iter(blocks.values()))
        parts = {study.planned(label): block}
        if study.has_errors:
            parts["true sum rate" + " (bit/s/Hz)" * (unit != "bit/s/Hz")] = blocks["true_sum_rate"]
        if "decoded_outage" in blocks:
            parts["decoded outage"] = blocks["decoded_outage"]
        if len(parts) > 1:
            lines = [line for text, part in parts.items() for line in ([text], *part.lines)]
            block = block._replace(lines=lines)
        title = f"{axis_label(label, unit)} against {label_of(variable)}"
        where = study.shared
    else:
        focus = study.summary[study.summary["setting"] == study.focus]
        columns = _ranking(study, focus)
        if study.has_errors and study.points.at[study.focus, "feasible_draws"]:
            columns |= _true(study, focus)
        kept = [study.entrant, study.planned(label), "true sum rate", "gap", "outage"]
        kept += ["decoded outage", "user outage", "time (ms)"]
        block = Block.of_columns(
            "", {axis_label(key): columns[key] for key in kept if key in columns}
        )
        name = label
        title = f"{axis_label(label, unit)} of each {study.entrant}"
        where = study.describe(study.focus)
    notes = [f"Setting: {_with_noise(results, where)}."] * bool(where) + paper_notes(study)
    return latex_table(block._replace(title=title, notes=notes), name)


def _solver_block(results: Results, study: Overview) -> Block:
    """Lay out a race on subproblems, over all its settings."""
    notes = pooled_note(study) + setting_notes(results, study, {0: list(study.points.index)})[0]
    return Block.of_columns(pooled_title(study), solver_columns(study.feasible), notes)


def setting_tables(results: Results, study: Overview) -> dict[int, list[Block]]:
    """Lay out each setting's ranking and, if minimum rates are missed there, its decoded rates."""
    notes = setting_notes(results, study, {setting: [setting] for setting in study.points.index})
    tables = {}
    for setting, lines in study.summary.groupby("setting"):
        point = study.points.loc[setting]
        size = count(point["draws"], study.noun)
        size += f", {point['infeasible_draws']:,} infeasible" * (not study.has_schemes)
        title = _titled(results, study.describe(setting), size)
        if study.has_subproblems:
            columns = solver_columns(study.feasible_in(setting))
            tables[setting] = [Block.of_columns(title, columns, notes[setting])]
            continue
        columns = _ranking(study, lines) if point["feasible_draws"] else {}
        if columns:
            notes[setting][:0] = algorithm_1_note(results, study)
        tables[setting] = [Block.of_columns(title, columns, notes[setting])]
        if point["feasible_draws"] and pd.notna(point["csi_error_db"]):
            tables[setting].append(Block.of_columns("On the true channel", _true(study, lines)))
        if (undecoded(lines) > 0).any() or hides_a_loss(lines):
            heading = "What the receivers can decode"
            tables[setting].append(Block.of_columns(heading, _decoded(study, lines)))
    return tables


def _titled(results: Results, where: str, size: str) -> str:
    return f"{_with_noise(results, where)}: {size}" if where else size


def _with_noise(results: Results, where: str) -> str:
    noise = results.manifest.settings.get("noise_dbm")
    return where if noise is None else f"{where}, noise {noise:.4g} dBm"


def _names(lines: pd.DataFrame) -> list[str]:
    return [name + marks_of(own) for name, own in lines.groupby("allocator", sort=False)]


def _means(study: Overview, lines: pd.DataFrame, column: str, intervals: bool = False) -> list[str]:
    """Write the mean of a column of the rows, or a dash where any row lacks it."""
    rows = study.feasible_in(lines["setting"].iloc[0])
    table = means_by_setting(rows, rows[column]).droplevel("setting").reindex(lines["allocator"])
    table[table.index.isin(rows["allocator"][rows[column].isna()])] = float("nan")
    # A gap, or the rate of a link that is nearly off, has no more decimals than its whole.
    whole = {"gap": "objective_value", "min_user_rate": "sum_rate", "decoded_min_rate": "sum_rate"}
    whole["true_min_rate"] = "sum_rate"
    scale = lines[whole[column]] if column in whole else table["mean"]
    return estimates(table, finest_decimals(scale), intervals=intervals)


def _ranking(study: Overview, lines: pd.DataFrame) -> dict[str, Any]:
    label = study.measure(lines["setting"].iloc[0]).label
    values = _means(study, lines, "objective_value", True)
    columns: dict[str, Any] = {study.entrant: _names(lines), study.planned(label): values}
    if study.has_gaps:
        columns["gap"] = _means(study, lines, "gap", True)
    columns["outage"] = map(percent, lines["outage"], lines["draws"])
    if study.assumes_decoding(lines["setting"].iloc[0]):
        columns["decoded outage"] = map(percent, lines["decoded_outage"], lines["draws"])
    if label != "sum rate":
        columns["sum rate"] = _means(study, lines, "sum_rate")
    if label != "lowest rate":
        columns["worst user"] = _means(study, lines, "min_user_rate")
    if study.has_schemes:
        columns["sum capacity"] = [number(value, ".1f") for value in lines["sum_capacity"]]
        columns["RF chains"] = [number(value, ".1f") for value in lines["rf_chains_used"]]
    if study.varies_hardware and label != "energy efficiency":
        columns["bit/s/Hz/W"] = _means(study, lines, "energy_efficiency")
    timed = lines["runtime_s"].notna()  # powers that were computed elsewhere are not
    if timed.any():
        if len(columns) < _MOST_COLUMNS - 1:
            columns["iter."] = [number(value, "g") for value in lines["iterations"].where(timed)]
        columns["time (ms)"] = list(map(two_digits, 1e3 * lines["runtime_s"]))
        if len(columns) < _MOST_COLUMNS and lines["solver_s"].notna().any():
            columns["in solver (ms)"] = list(map(two_digits, 1e3 * lines["solver_s"]))
    return columns


def _true(study: Overview, lines: pd.DataFrame) -> dict[str, Any]:
    return {
        study.entrant: _names(lines),
        "planned sum rate": _means(study, lines, "sum_rate", True),
        "true sum rate": _means(study, lines, "true_sum_rate", True),
        "true worst user": _means(study, lines, "true_min_rate"),
        "user outage": map(percent, lines["user_outage"], lines["draws"] * lines["users"]),
    }


def _decoded(study: Overview, lines: pd.DataFrame) -> dict[str, Any]:
    return {
        "allocator": _names(lines),
        "decoded sum rate": _means(study, lines, "decoded_sum_rate"),
        "decoded worst user": _means(study, lines, "decoded_min_rate"),
        "SIC valid": map(percent, lines["sic_valid"], lines["feasible_draws"]),
    }
