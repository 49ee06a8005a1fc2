"""A study's summary as tables, in each output format."""

import math
from typing import Any

import pandas as pd

from noma_opt.report import escape, formats
from noma_opt.report.formats import Block, count, number, percent
from noma_opt.report.notes import decoding_warning, legend, milliseconds, setting_notes, undecoded
from noma_opt.report.overview import Overview, marks
from noma_opt.report.suite_table import suite_block, suite_legend, with_overall
from noma_opt.study.results.load import Results

_MOST_COLUMNS = 8  # that fit 100 characters


def render(results: Results, form: str) -> str:
    """Return the summary as ``table``, ``csv``, ``json``, ``markdown`` or ``latex``."""
    study = Overview(results.rows)
    if form in ("csv", "json"):
        table = (with_overall(study) if study.is_suite else study.summary).drop(columns="setting")
        if form == "csv":
            return escape.spreadsheet_safe(table).to_csv(index=False, lineterminator="\n")
        return table.to_json(orient="records", indent=2, double_precision=15) + "\n"
    write = {"table": formats.plain, "markdown": formats.markdown, "latex": formats.latex}[form]
    return write(*main_tables(results, study))


def main_tables(results: Results, study: Overview) -> tuple[list[Block], list[str]]:
    """Return the tables that a study prints, and their footnotes."""
    if study.is_suite:
        return [suite_block(results, study)], [*results.manifest.notes, *suite_legend(study)]
    blocks = [block for found in setting_tables(results, study).values() for block in found]
    return blocks, [*results.manifest.notes, *legend(study)]


def setting_tables(results: Results, study: Overview) -> dict[int, list[Block]]:
    """Lay out each setting's ranking and, if floors are missed there, its decoded rates."""
    notes, tables = setting_notes(results, study), {}
    for setting, lines in study.summary.groupby("setting"):
        name, point = _name(results, study, setting), study.points.loc[setting]
        title = f"{count(point['draws'], study.noun)}, {point['infeasible_draws']} infeasible"
        title = f"{name}: {title}" if name else title
        if not point["feasible_draws"]:
            tables[setting] = [Block(title, [], [], notes[setting])]
            continue
        warning = list(filter(None, [decoding_warning(study, lines)]))
        if (undecoded(lines) > 0).any():
            where = study.describe(setting, study.swept)
            heading = "What the receivers can decode" + f" at {where}" * bool(where)
            tables[setting] = [
                _block(title, _ranking(study, lines), notes[setting]),
                _block(heading, _decoded(lines), warning),
            ]
        else:
            tables[setting] = [_block(title, _ranking(study, lines), notes[setting] + warning)]
    return tables


def _name(results: Results, study: Overview, setting: int) -> str:
    name = study.describe(setting)
    if (noise := results.manifest.settings.get("noise_dbm")) is not None:
        return name.replace(" dBm", f" dBm over noise of {noise:.4g} dBm", 1)
    return name


def _block(title: str, columns: dict[str, Any], notes: list[str]) -> Block:
    lines = [list(line) for line in zip(*columns.values(), strict=True)]
    return Block(title, list(columns), lines, notes)


def _names(lines: pd.DataFrame) -> list[str]:
    return [name + marks(own) for name, own in lines.groupby("allocator", sort=False)]


def _rates(values: pd.Series) -> list[str]:
    return [number(value, ".3f") for value in values]


def decimals_for(values: pd.Series) -> int:
    """Return three decimals, or as many more as a small objective needs for four digits."""
    largest = values.abs().max()
    return max(3, 3 - math.floor(math.log10(largest))) if largest > 0 else 3


def _with_interval(lines: pd.DataFrame, column: str, decimals: int, spread: int) -> list[str]:
    """Pad the intervals to one width, so that the means stay in line."""
    halves = [number(x, f".{spread}f") for x in lines[f"{column}_ci_high"] - lines[column]]
    width = max(map(len, halves))
    return [
        number(mean, f"z.{decimals}f") + (f" ± {half:>{width}}" if width > 1 else "")
        for mean, half in zip(lines[column], halves, strict=True)
    ]


def _ranking(study: Overview, lines: pd.DataFrame) -> dict[str, Any]:
    label, decimals = (
        study.measure(lines["setting"].iloc[0]).label,
        decimals_for(lines["objective_value"]),
    )
    columns = {"allocator": _names(lines)}
    columns[label] = _with_interval(lines, "objective_value", decimals, decimals - 1)
    if study.certified:
        columns["gap"] = _with_interval(lines, "gap", decimals + 1, decimals + 1)
    columns["outage"] = list(map(percent, lines["outage"]))
    columns.setdefault("sum rate", _rates(lines["sum_rate"]))
    if label != "lowest rate":
        columns["worst user"] = _rates(lines["worst_user_rate"])
    if study.varies_hardware and label != "energy efficiency":
        columns["bit/s/Hz/W"] = _rates(lines["energy_efficiency"])
    timed = lines["runtime_s"].notna()  # powers that were computed elsewhere are not
    if timed.any():
        if len(columns) < _MOST_COLUMNS - 1:
            columns["iter."] = [number(value, "g") for value in lines["iterations"].where(timed)]
        columns["time (ms)"] = list(map(milliseconds, lines["runtime_s"]))
    return columns


def _decoded(lines: pd.DataFrame) -> dict[str, Any]:
    return {
        "allocator": _names(lines),
        "decoded sum rate": _rates(lines["decoded_sum_rate"]),
        "decoded worst user": _rates(lines["decoded_worst_user_rate"]),
        "decoded outage": list(map(percent, lines["decoded_outage"])),
        "SIC valid": list(map(percent, lines["sic_valid"])),
    }
