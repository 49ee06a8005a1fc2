"""Pick rows from a store by their keys, and give them as a DataFrame."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.allocator import Status
from noma_opt.study.settings import PathLike
from noma_opt.study.sources.cell import LINK_VARIABLES
from noma_opt.study.sources.order import in_order, key_of
from noma_opt.study.sources.source import Point
from noma_opt.study.store.columns import (
    ARRAY_COLUMNS,
    POINT_COLUMNS,
    SAVED_VERSION,
    SCALAR_COLUMNS,
    SCHEMA,
    SETTING_COLUMNS,
    points_table,
)
from noma_opt.study.store.folder import RunFolder, Store
from noma_opt.study.store.manifest import Manifest
from noma_opt.study.store.old_formats import upgrade_rows
from noma_opt.study.tracks import of_each_row
from noma_opt.study.variables import VARIABLES
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DRAWS
from noma_opt.support.paths import short_specs

_KEY = ["draw", "allocator", "version"]  # with the case


class Selection(NamedTuple):
    """Some settings, draws and methods. A picked row has its ``setting`` and ``place`` in these."""

    manifest: Manifest
    points: Sequence[Point]
    methods: Sequence[tuple[str, int]]  # a label and a version
    draws: int = MAX_DRAWS


@dataclass(frozen=True, eq=False)
class Results:
    """Rows, and the description of the study that they belong to."""

    manifest: Manifest
    rows: pd.DataFrame


def everything(store: Store, manifest: Manifest, superseded: bool = False) -> Selection:
    """Select each label's newest version, or all its versions, in every setting that they have."""
    methods = [
        (label, number)
        for label, versions in manifest.methods.items()
        for number in range(1, len(versions) + 1)
        if superseded or number == manifest.newest[label]
    ]
    return Selection(manifest, saved_points(store, manifest, methods), methods)


def saved_points(
    store: Store, manifest: Manifest, methods: Sequence[tuple[str, int]]
) -> list[Point]:
    """Return the settings in which any of these methods has a row."""
    points: dict[str, Point] = {}
    first_draws: dict[str, int] = {}
    for table in store.batches(_schema([*_KEY, *POINT_COLUMNS])):
        table = table.filter(_places(table, methods) >= 0).sort_by("draw")
        for line in _first_of_each_case(table, ["draw", *POINT_COLUMNS]):
            case = line["case"]
            points[case] = line | json.loads(line["labels"])
            first_draws[case] = min(line["draw"], first_draws.get(case, MAX_DRAWS))
    unknown = {name for point in points.values() for name in manifest.axes if name not in point}
    if unknown:
        raise InputError(f"The folder has the setting {min(unknown)}. Upgrade noma_opt.")
    merged: dict[tuple[object, ...], Point] = {}
    for case in sorted(points, key=first_draws.__getitem__):
        known = merged.setdefault(key_of(points[case], manifest.axes), points[case])
        for name, value in points[case].items():
            if name in VARIABLES and value != known[name]:  # as in a list that has grown
                known[name] = None
            elif known[name] is None:
                known[name] = value
    return in_order(list(merged.values()), manifest.axes)


def picked(store: Store, chosen: Selection, schema: pa.Schema) -> Iterator[pa.Table]:
    """Yield these columns of the chosen rows, with their ``draw``, ``setting`` and ``place``."""
    axes = chosen.manifest.axes
    numbers = {key_of(point, axes): number for number, point in enumerate(chosen.points)}
    stored = [name for name in axes if name in SETTING_COLUMNS]
    keys = _schema([*_KEY, "case", "labels", *stored])
    settings: dict[str, int] = {}
    for table in store.batches(pa.unify_schemas([keys, schema])):
        cases = table["case"].combine_chunks().dictionary_encode()
        names = cases.dictionary.to_pylist()
        if not settings.keys() >= set(names):
            for line in _first_of_each_case(table, keys.names):
                key = key_of(line | json.loads(line["labels"]), axes)
                settings[line["case"]] = numbers.get(key, -1)
        setting = np.array([settings[name] for name in names], np.int64)[cases.indices.to_numpy()]
        place = _places(table, chosen.methods)
        is_wanted = (setting >= 0) & (place >= 0) & (table["draw"].to_numpy() < chosen.draws)
        table = table.select(list(dict.fromkeys(["draw", *schema.names])))
        table = table.append_column("setting", [setting]).append_column("place", [place])
        yield table if is_wanted.all() else table.filter(is_wanted)


def latest(store: Store, chosen: Selection, columns: Sequence[str]) -> pa.Table:
    """Return the chosen rows by setting, draw and method. A retry replaces the row before it."""
    numbers = [("draw", pa.int64()), ("setting", pa.int64()), ("place", pa.int64())]
    schema = _schema([name for name in columns if name != "draw"])
    empty = pa.schema([numbers[0], *schema, *numbers[1:]]).empty_table()
    table = pa.concat_tables([empty, *picked(store, chosen, schema)])
    setting, draw, place = (table[name].to_numpy() for name in ("setting", "draw", "place"))
    keys = (setting * chosen.draws + draw) * len(chosen.methods) + place
    return table.take(len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1])


def _schema(names: Sequence[str]) -> pa.Schema:
    return pa.schema(map(SCHEMA.field, dict.fromkeys(names)))


def _first_of_each_case(table: pa.Table, columns: list[str]) -> list[Point]:
    codes = table["case"].combine_chunks().dictionary_encode().indices.to_numpy()
    return list(table.select(columns).take(np.unique(codes, return_index=True)[1]).to_pylist())


def _places(table: pa.Table, methods: Sequence[tuple[str, int]]) -> np.ndarray:
    """Return each row's place among these methods, or -1."""
    labels = list(dict.fromkeys(label for label, _ in methods))
    label = pc.index_in(table["allocator"], pa.array(labels, pa.string())).fill_null(-1).to_numpy()
    version = table["version"].to_numpy()
    places = np.full(len(table), -1)
    for place, (name, number) in enumerate(methods):
        places[(label == labels.index(name)) & (version == number)] = place
    return places


def collect(store: Store, chosen: Selection, arrays: bool = False, *more: str) -> Results:
    """Return the chosen rows as users get them, with or without the columns that hold arrays."""
    manifest = chosen.manifest
    own = [name for name in SCALAR_COLUMNS if name not in SETTING_COLUMNS]
    table = latest(store, chosen, [*own, *more, *ARRAY_COLUMNS * arrays])
    shared = points_table(chosen.points, manifest.axes).select(SETTING_COLUMNS)
    rows = pd.concat([shared.take(table["setting"]).to_pandas(), table.to_pandas()], axis=1)
    rows = upgrade_rows(rows.rename(columns={"version": SAVED_VERSION}).assign(run=manifest.run))
    trusted = np.array([manifest.version(*method).certifies for method in chosen.methods], bool)
    place = rows.pop("place").to_numpy()
    if trusted.any():
        add_gaps(rows, pd.Series(trusted[place]))
    if not of_each_row(rows, "is_bounded").any():  # no link was given to anyone
        rows.loc[:, list(LINK_VARIABLES)] = None
    for name in (name for name in manifest.axes if name not in SETTING_COLUMNS):
        values = pd.Series([point[name] for point in chosen.points]).array.take(rows["setting"])
        rows[name] = values
    first = ["setting", "draw", "allocator"]
    return Results(manifest, rows[[*first, *(name for name in rows if name not in first)]])


def add_gaps(rows: pd.DataFrame, trusted: pd.Series) -> None:
    """Give a study's rows ``gap``, and ``certified``: whether their problem's optimum is proved.

    The gap is to the proved bound. A bound that was not closed may lie far above any answer, and
    says nothing about an allocator, so the gap is then to the best answer that passes the audit.
    """
    bounded = of_each_row(rows, "is_bounded")
    marks = {
        "tried": trusted,
        "certified": trusted & (rows["status"] == Status.OPTIMAL),
        "best": rows["objective_value"].where(rows["feasible"] & bounded),
    }
    problems = rows.groupby(["setting", "draw"]).ngroup()
    found = pd.DataFrame(marks).groupby(problems).transform("max")
    bound = rows["upper_bound"].where(trusted).groupby(problems).transform("min")
    target = bound.where(found["certified"], found["best"].where(found["tried"])).where(bounded)
    rows.insert(
        rows.columns.get_loc("objective_value") + 1, "gap", target - rows["objective_value"]
    )
    rows["certified"] = found["certified"] & bounded


def shared_labels(manifest: Manifest) -> dict[str, str]:
    """Return the label to show for each that holds an absolute path, as those of 1.3.0 may."""
    labels = [x for x in manifest.methods if ":" in x or manifest.version(x, 1).name == "powers"]
    return {x: short for x, short in zip(labels, short_specs(labels), strict=True) if short != x}


def for_sharing(results: Results) -> Results:
    """Return the results with their `shared_labels`."""
    manifest = results.manifest
    shown = shared_labels(manifest)
    if not shown:
        return results
    methods = {shown.get(label, label): each for label, each in manifest.methods.items()}
    newest = {shown.get(label, label): each for label, each in manifest.newest.items()}
    rows = results.rows.replace({"allocator": shown})
    return Results(replace(manifest, methods=methods, newest=newest), rows)


def shared_results(store: RunFolder) -> Results:
    """Return a folder's newest rows, as its report and its plots show them."""
    return for_sharing(collect(store, everything(store, store.manifest())))


def load_study(folder: PathLike, *, arrays: bool = False, superseded: bool = False) -> pd.DataFrame:
    """Return the rows that are saved in a run folder, whether or not its study has finished.

    Parameters
    ----------
    folder : path
    arrays : bool
        Add each row's ``power`` in mW, its ``rates`` in bit/s/Hz, its ``history`` with the
        times ``history_s``, and its ``rate_multipliers`` and ``limit_multipliers``.
    superseded : bool
        A method gets a new version when it changes, and by default only the rows of its newest
        version are given. With this, all are given, and ``saved_version`` counts from 1.

    Returns
    -------
    DataFrame
        One row for each setting, draw and allocator or scheme.
    """
    store = RunFolder(Path(folder))
    chosen = everything(store, store.manifest(), superseded)
    return collect(store, chosen, arrays, *["version"] * superseded).rows
