"""A sweep's compact tables: one quantity, with a line an allocator and a column a value."""

from collections import defaultdict

import pandas as pd

from noma_opt.report.digits import counts, estimates, finest_decimals, percent, residual, two_digits
from noma_opt.report.formats import Block
from noma_opt.report.overview import Overview
from noma_opt.report.quantities import Quantity, sweep_quantities

# Each setting's cells, by the name of their line.
_Cells = defaultdict[int, dict[str, str]]
# The quantities that get a table, where a study has them, after the objective's.
_TABULATED = (
    *("true_sum_rate", "user_outage", "gap", "energy_efficiency"),
    *("sum_capacity", "rf_chains_used", "outage", "decoded_outage", "solver_time"),
)
_MEDIAN_FORMATS = {"residual": residual, "time": two_digits}


def column_variable(study: Overview) -> str:
    """Return the swept variable with the most values; the others divide the lines into groups."""

    def merit(name: str) -> tuple[int, bool]:
        values = study.points[name]
        return values.nunique(dropna=False), pd.api.types.is_numeric_dtype(values)

    return max(reversed(study.swept), key=merit)


def sweep_blocks(study: Overview) -> dict[str, Block]:
    """Return the objective's table, and then those of whatever tells the allocators apart."""
    quantities = sweep_quantities(study)
    points = study.points
    objective = next(iter(quantities))
    failing = [name for name in study.allocators if "*" in study.marks[name]]
    wanted = {"gap": study.has_gaps or study.allocators[1:], "outage": failing}
    blocks = {}
    for name in dict.fromkeys([objective, *_TABULATED]):
        if name not in quantities or not wanted.get(name, True):
            continue
        quantity = quantities[name]
        notes = []
        means = quantity.means["mean"]
        if name == "outage":
            cells = _shares(study, means[means.index.isin(failing, level=1)], points["draws"])
            note = f"The others are in outage only in the infeasible {study.noun}s."
            note = "The others are never in outage." if study.has_schemes else note
            notes = [note] * (len(failing) < len(study.allocators))
        elif name == "decoded_outage":
            cells = _shares(study, means, points["draws"])
        elif name == "user_outage":
            cells = _shares(study, means, points["draws"] * points["users"])
        elif quantity.scale in _MEDIAN_FORMATS:
            cells = _texts(study, means.map(_MEDIAN_FORMATS[quantity.scale]))
        else:
            cells = _means(study, quantity)
        if name == objective and points["infeasible_draws"].any():
            for setting, draws in points["draws"].items():
                share = points.at[setting, "infeasible_draws"] / draws
                cells[setting][f"infeasible {study.noun}s"] = percent(share, draws)
        if name == "gap" and study.has_gaps and study.uncertified():
            for setting in points.index:
                cells[setting]["optimum proved"] = study.proved_share(setting)
        blocks[name] = _grid(study, quantity.label, cells, notes)
    return blocks


def _means(study: Overview, quantity: Quantity) -> _Cells:
    scale = study.summary["objective_value"] if quantity.scale == "gap" else quantity.means["mean"]
    finest = finest_decimals(scale)
    write = counts if quantity.scale == "count" else estimates
    cells: _Cells = defaultdict(dict)
    for setting, table in quantity.means.groupby("setting"):
        for (_, name), text in zip(table.index, write(table, finest), strict=True):
            cells[setting][study.marked(name)] = text
    return cells


def _texts(study: Overview, texts: pd.Series) -> _Cells:
    cells: _Cells = defaultdict(dict)
    for (setting, name), text in texts.items():
        cells[setting][study.marked(name)] = text
    return cells


def _shares(study: Overview, shares: pd.Series, trials: pd.Series) -> _Cells:
    texts = [percent(share, trials[setting]) for (setting, _), share in shares.items()]
    return _texts(study, pd.Series(texts, shares.index))


def _grid(study: Overview, label: str, cells: _Cells, notes: list[str]) -> Block:
    variable = column_variable(study)
    texts = study.value_texts(variable)
    values = study.points[variable]
    if pd.api.types.is_numeric_dtype(values):
        texts = texts[values.sort_values().index]
    header = list(texts.unique())
    lines = []
    places = {study.marked(name): place for place, name in enumerate(study.allocators)}
    for where, settings in study.slices(variable).items():
        columns = {texts[setting]: cells[setting] for setting in settings.index}
        names = dict.fromkeys(name for column in columns.values() for name in column)
        lines += [[where]] * bool(where and names)
        lines += [
            [name, *(columns.get(text, {}).get(name, "-") for text in header)]
            for name in sorted(names, key=lambda name: places.get(name, len(places)))
        ]
    header = [study.variable_label(variable), *header]
    return Block(label.replace("\n", " "), header, lines, notes)
