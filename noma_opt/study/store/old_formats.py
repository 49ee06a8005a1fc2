"""Read what earlier releases stored as today's rows. No other module knows their formats.

Their Parquet files are never rewritten. In formats 1 to 3, a row named its setting by a number:
its place in the list ``points`` of ``run.json``, or before format 3 its place in the grid.
"""

import dataclasses
import itertools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.objectives import make_objective
from noma_opt.study.sources.objective import described
from noma_opt.study.store.batch_file import batch_files, read_batch
from noma_opt.study.store.columns import COLUMNS, SCHEMA
from noma_opt.study.store.manifest import Version
from noma_opt.study.variables import VARIABLES
from noma_opt.support.choices import PAPER_BUDGET_MW
from noma_opt.support.errors import InputError, check_count

OLD_COLUMNS = ["setting", "allocator", "status", "method_version"]  # that `upgrade_batch` needs
# The variables of formats 1 and 2, in the order of their grids.
_GRID = "antennas users paths grouping rf_chains precoder snr_db power_dbm min_rate power_cap sic"
_GRID += " sic_residual"
# What every study of format 1 did, having no flag for anything else.
_FORMAT_1 = {"grouping": ["strongest-beam"], "sic": ["assumed"], "sic_residual": [0.0]}
_SOURCES = {"suite": "suite", "gains_sha256": "gains", "problems": "problems"}
_UNANSWERED = ["failed", "time_limit"]  # such a row does not show the version of its method
_IMPLIED = {"moved": 0.0, "moved_for": "", "violations": "", "run": "", "fell_back": False}
_IMPLIED |= {"is_scheme": False, "is_subproblem": False}
_MIXED = {"objective": "mixed", "objective_label": "value"}
_MIXED |= {"objective_unit": "each problem's own unit"}


def upgrade_manifest(old: dict[str, Any], version: int, folder: Path) -> dict[str, Any]:
    """Return the content of an earlier ``run.json`` as format 4 has it."""
    settings = dict(old["settings"].items())
    check_count("draws", old["draws"])
    if version == 1:
        settings |= _FORMAT_1 | {"antennas": [settings["antennas"]], "repair": False}
        settings |= {"objective": "sum-rate"} | (
            {"paths": [3]} if settings["channel_model"] else {}
        )
    source = next((_SOURCES[name] for name in _SOURCES if name in settings), "channels")
    labels = list(settings.pop("labels", {}))
    swept = {name: list(settings.pop(name)) for name in VARIABLES if name in settings}
    grid = {"family": settings.pop("families")} if source == "suite" else {}
    grid |= {name: swept[name] for name in _GRID.split() if name in swept}
    combinations = (dict(zip(grid, x, strict=True)) for x in itertools.product(*grid.values()))
    points = old["points"] if version == 3 else list(combinations)
    shared = {"problem_source": source, "objective": settings.get("objective")}
    shared["physical_units"] = settings.get("noise_dbm") is not None
    if source == "suite":
        settings |= {name: values[0] for name, values in swept.items()}
    if settings.get("channels_sha256"):  # rays had a digest for each array
        settings["channels_sha256"] = settings["channels_sha256"].split()[0]
        settings["digested_array"] = [swept["antennas"][0], swept.get("planar", [None])[0]]
    follows = "snr_db" if shared["physical_units"] else "power_dbm"
    axes = {
        "channels": [name for name in VARIABLES if name != follows],
        "gains": ["min_rate", "power_cap", "sic", "sic_residual"],
        "suite": ["family"],
        "problems": [],
    }
    found = _method_versions(old["allocators"], folder)
    methods = {
        label: [_version(old, label, number) for number in numbers]
        for label, numbers in found.items()
    }
    return {
        "settings": {"source": source, **settings},
        "axes": [*axes[source], *map(_label_name, labels)],
        "sic": "adaptive" if "adaptive" in swept.get("sic", ()) else "assumed",
        "methods": methods,
        "newest": {label: len(versions) for label, versions in methods.items()},
        "notes": old["notes"],
        "environments": old["environments"],
        "earlier": {
            "points": [{"paths": None} | shared | point for point in points],
            "labels": [name for name in labels if name not in VARIABLES],
            "versions": found,
        },
    }


def _label_name(name: str) -> str:
    """Rename a label whose name has since become that of a column."""
    return f"{name} label" if name in COLUMNS and name not in VARIABLES else name


def _method_versions(fingerprints: dict[str, str], folder: Path) -> dict[str, list[int]]:
    """Return each label's values of ``method_version``. Some schemes changed in release 1.3.0."""
    found: dict[str, set[int]] = {label: set() for label in fingerprints}
    if any(text.startswith("scheme ") for text in fingerprints.values()):
        for table in filter(None, (read_batch(part, OLD_COLUMNS) for part in batch_files(folder))):
            rows = table.to_pandas().reindex(columns=OLD_COLUMNS).fillna({"method_version": 1})
            answered = rows[~rows["status"].isin(_UNANSWERED)]
            for label, number in answered.groupby(["allocator", "method_version"]).groups:
                found.get(label, set()).add(int(number))
    return {label: sorted(numbers) or [1] for label, numbers in found.items()}


def _version(old: dict[str, Any], label: str, number: int) -> dict[str, Any]:
    name = old["allocators"][label].split()[0]
    version = Version(f"old{number}", {"release": "old"}, name, label in old["certifiers"])
    return dataclasses.asdict(version)


def upgrade_batch(table: pa.Table, earlier: dict[str, Any], wanted: list[str]) -> pa.Table:
    """Give a batch of an earlier format the key of today's, and the columns of its settings."""
    points = earlier["points"]
    of_setting = {
        "case": [f"old {place}" for place in range(len(points))],
        "labels": [
            json.dumps({_label_name(name): point[name] for name in earlier["labels"]})
            for point in points
        ],
    }
    for name in {name for point in points for name in point if name not in earlier["labels"]}:
        usual = VARIABLES[name].default if name in VARIABLES else None
        of_setting[name] = [point.get(name, usual) for point in points]
    for name in (of_setting.keys() & wanted) - {*table.column_names}:
        values = pa.array(of_setting[name], SCHEMA.field(name).type)
        table = table.append_column(name, values.take(table["setting"]))

    stated = table["method_version"].to_numpy() if "method_version" in table.column_names else 1
    is_hidden = pc.is_in(table["status"], pa.array(_UNANSWERED)).to_numpy()
    version = np.ones(len(table), np.int64)
    number = version.copy()
    for label, numbers in earlier["versions"].items():
        own = pc.equal(table["allocator"], label).to_numpy()
        number = np.where(own, np.where(is_hidden, numbers[-1], stated), number)
        version = np.where(own, np.searchsorted(numbers, number) + 1, version)
    table = table.append_column("version", pa.array(version))
    return table.append_column("method_mark", pa.array([f"old{n}" for n in number], pa.string()))


def upgrade_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Give rows from an earlier folder or CSV file what they implied. Newer ones stay as they are.

    Every scalar column must be there already, and may be empty.
    """
    is_old = rows["track"].isna()
    if not is_old.any():
        return rows
    old = rows[is_old].copy()
    for name, value in _IMPLIED.items():
        old[name] = old[name].astype(object).where(old[name].notna(), value)
    tracks = {"slots": old["is_scheme"].astype(bool), "steps": old["is_subproblem"].astype(bool)}
    value = old["objective_value"].astype(float).fillna(old["sum_rate"])
    # In a named run, an empty objective is that of a list whose objectives differ.
    unstated = old["run"].eq("") | old["objective_value"].isna().all()
    objective = old["objective"].astype(object).fillna(unstated.map({True: "sum-rate"}))
    old = old.assign(objective=objective.fillna("mixed"), objective_value=value)
    is_plain = np.isclose(value, old["sum_rate"], rtol=1e-9, atol=0, equal_nan=True)
    is_plain = pd.Series(is_plain, old.index).groupby(old["run"]).transform("all")
    # The true value of a weighted sum rate, or of proportional fairness, was not kept.
    true = old["true_sum_rate"] * value / old["sum_rate"]
    true = true.where(is_plain | old["objective"].eq("energy-efficiency"))
    found = {
        "track": np.select(list(tracks.values()), list(tracks), "powers"),
        "method_mark": _marks(old),
        "raw_sum_rate": old["sum_rate"].mask(old["moved_for"].eq("repair")),
        "true_objective_value": true.mask(old["objective"].eq("max-min"), old["true_min_rate"]),
        **_descriptions(old, is_plain),
    }
    for name, values in found.items():
        old[name] = old[name].astype(object).where(old[name].notna(), values)
    if "gap" in old:
        _close_gaps(old)
    return pd.concat([old, rows[~is_old]]).sort_index().infer_objects()


def _marks(old: pd.DataFrame) -> pd.Series:
    stated = old.reindex(columns=["method_version"])["method_version"].astype(float).fillna(1)
    stated = stated.mask(old["status"].isin(_UNANSWERED))
    newest = stated.groupby(old["allocator"]).transform("max").fillna(1)
    return "old" + stated.fillna(newest).astype(int).astype(str)


def _descriptions(old: pd.DataFrame, is_plain: pd.Series) -> dict[str, Any]:
    """Work out where rows came from, and their units. Earlier rows did not say."""
    has_link = old["grouping"].notna() | old["is_scheme"].astype(bool) | old["precoder"].notna()
    source = np.select([old["family"].notna(), has_link], ["suite", "channels"], "problems")
    in_milliwatts = (source != "problems") | old["rf_chains_used"].notna()
    keys = list(zip(old["objective"], is_plain, source, in_milliwatts, strict=True))
    meanings = {key: _description(*key) for key in set(keys)}
    table = pd.DataFrame([meanings[key] for key in keys], old.index)
    usual = np.isclose(old["power_dbm"].astype(float), 10 * math.log10(PAPER_BUDGET_MW), rtol=1e-12)
    table["physical_units"] = (source == "channels") & ~usual
    return dict(table.items())


def _description(name: str, is_plain: bool, source: str, in_milliwatts: bool) -> dict[str, Any]:
    if name == _MIXED["objective"]:
        return described("sum-rate", source, in_milliwatts=in_milliwatts) | _MIXED
    try:
        objective = make_objective(name, None if is_plain or name != "sum-rate" else [1.0], 1.0)
    except InputError as error:
        raise InputError(f"These are not a study's rows. {error}") from None
    return described(objective, source, in_milliwatts=in_milliwatts)


def _close_gaps(old: pd.DataFrame) -> None:
    """Up to release 1.1.0, a CSV file had the gap to the bound, whether or not that was closed."""

    def over_problem(values: pd.Series, how: str) -> pd.Series:
        return values.groupby([old[key] for key in ("run", "setting", "draw")]).transform(how)

    value = old["objective_value"]
    stated = old.reindex(columns=["certified"])["certified"]
    gave_it = np.isclose(old["upper_bound"].astype(float), old["gap"] + value, rtol=1e-9, atol=0)
    is_open = stated.isna() & over_problem(gave_it & (old["status"] != "optimal"), "any")
    best = over_problem(value.where(old["feasible"].astype(bool)), "max")
    old["certified"] = stated.eq(True) | (stated.isna() & old["gap"].notna() & ~is_open)
    old["gap"] = old["gap"].mask(is_open, best - value)
