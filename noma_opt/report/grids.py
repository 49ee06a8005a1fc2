"""A sweep's compact tables: one quantity, with a line an allocator and a column a value."""

from collections.abc import Callable

import pandas as pd

from noma_opt.report.digits import counts, estimates, finest_decimals, percent
from noma_opt.report.formats import Block
from noma_opt.report.overview import Overview
from noma_opt.report.quantities import Quantity, sweep_quantities

# Gives one setting's cells, by the name of their line.
_Cells = Callable[[int], dict[str, str]]


def column_variable(study: Overview) -> str:
    """Return the swept variable with the most values; the others divide the lines into groups."""

    def merit(name: str) -> tuple[int, bool]:
        values = study.points[name]
        return values.nunique(dropna=False), pd.api.types.is_numeric_dtype(values)

    return max(reversed(study.swept), key=merit)


def sweep_blocks(study: Overview) -> list[Block]:
    """Return the objective's table, and then those of whatever tells the allocators apart."""
    quantities = sweep_quantities(study)
    objective = next(iter(quantities.values()))
    blocks = [_grid(study, objective, _means(study, objective, infeasible=True))]
    if true := quantities.get("true_sum_rate"):
        blocks.append(_grid(study, true, _means(study, true)))
    if short := quantities.get("user_outage"):
        blocks.append(_grid(study, short, _user_shares(study, short)))
    if "gap" in quantities and (study.has_gaps or study.allocators[1:]):
        blocks.append(_grid(study, quantities["gap"], _gaps(study, quantities["gap"])))
    if (efficiency := quantities.get("energy_efficiency", objective)) is not objective:
        blocks.append(_grid(study, efficiency, _means(study, efficiency)))
    for hardware in filter(None, map(quantities.get, ("sum_capacity", "rf_chains_used"))):
        blocks.append(_grid(study, hardware, _means(study, hardware)))
    if failing := [name for name in study.allocators if "*" in study.marks[name]]:
        outage = quantities["outage"]

        def shares(setting: int) -> dict[str, str]:
            own, draws = outage.means["mean"][setting], study.points.at[setting, "draws"]
            return {
                study.marked(name): percent(own[name], draws) for name in failing if name in own
            }

        note = f"The others are in outage only in the infeasible {study.noun}s."
        note = "The others are never in outage." if study.has_schemes else note
        notes = [note] * (len(failing) < len(study.allocators))
        blocks.append(_grid(study, outage, shares)._replace(notes=notes))
    return blocks


def _means(study: Overview, quantity: Quantity, infeasible: bool = False) -> _Cells:
    scale = study.summary["objective_value"] if quantity.scale == "gap" else quantity.means["mean"]
    finest, write = finest_decimals(scale), counts if quantity.scale == "count" else estimates

    def cells(setting: int) -> dict[str, str]:
        found, point = {}, study.points.loc[setting]
        if setting in quantity.means.index:
            table = quantity.means.loc[setting]
            found = dict(zip(map(study.marked, table.index), write(table, finest), strict=True))
        if infeasible and study.points["infeasible_draws"].any():
            share = point["infeasible_draws"] / point["draws"]
            found[f"infeasible {study.noun}s"] = percent(share, point["draws"])
        return found

    return cells


def _user_shares(study: Overview, quantity: Quantity) -> _Cells:
    def cells(setting: int) -> dict[str, str]:
        users = study.points.at[setting, "draws"] * study.points.at[setting, "users"]
        own = quantity.means["mean"].get(setting, {})
        return {study.marked(name): percent(share, users) for name, share in own.items()}

    return cells


def _gaps(study: Overview, quantity: Quantity) -> _Cells:
    means = _means(study, quantity)

    def cells(setting: int) -> dict[str, str]:
        return means(setting) | {"optimum proved": study.proved_share(setting)}

    return cells if study.has_gaps and study.uncertified() else means


def _grid(study: Overview, quantity: Quantity, cells: _Cells) -> Block:
    variable = column_variable(study)
    texts, values = study.value_texts(variable), study.points[variable]
    if pd.api.types.is_numeric_dtype(values):
        texts = texts[values.sort_values().index]
    header, lines = list(texts.unique()), []
    places = {study.marked(name): place for place, name in enumerate(study.allocators)}
    for where, settings in study.slices(variable).items():
        columns = {texts[setting]: cells(setting) for setting in settings.index}
        names = dict.fromkeys(name for column in columns.values() for name in column)
        lines += [[where]] * bool(where and names)
        lines += [
            [name, *(columns.get(text, {}).get(name, "-") for text in header)]
            for name in sorted(names, key=lambda name: places.get(name, len(places)))
        ]
    header = [study.variable_label(variable), *header]
    return Block(quantity.label.replace("\n", " "), header, lines, [])
