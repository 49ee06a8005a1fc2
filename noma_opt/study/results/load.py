"""Read a study's rows back as a DataFrame."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.study.plan.schemes import LINK_VARIABLES
from noma_opt.study.plan.settings import PathLike
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.results.lineup import add_gaps
from noma_opt.study.results.manifest import Manifest
from noma_opt.study.results.rows import ARRAY_COLUMNS, SCALAR_COLUMNS, SCHEMA
from noma_opt.study.results.store import RunFolder, Store
from noma_opt.support.paths import short_specs


@dataclass(frozen=True, eq=False)
class Results:
    """Rows, and the description of the study that they belong to."""

    manifest: Manifest
    rows: pd.DataFrame


def columns_for(arrays: bool) -> list[str]:
    """Return the stored columns, with or without those that hold an array a row."""
    return SCALAR_COLUMNS + ARRAY_COLUMNS if arrays else SCALAR_COLUMNS


def collect(store: Store, manifest: Manifest, arrays: bool = False) -> Results:
    """Return the rows of the draws and allocators that ``manifest`` names."""
    columns = columns_for(arrays)
    table = pa.concat_tables(
        [SCHEMA.empty_table().select(columns), *store.tables(columns, manifest)]
    )
    rows = _in_order(table, manifest).to_pandas()
    if manifest.certifiers:
        add_gaps(rows, manifest.certifiers)
    if rows["is_scheme"].all():  # no link was given to anyone
        rows.loc[:, list(LINK_VARIABLES)] = None
    points = manifest.ordered_points
    for name in manifest.settings.get("labels", ()):
        if name not in VARIABLES:  # which have their columns already
            rows[name] = pd.Series([key[name] for key in points]).array.take(rows["setting"])
    rows["run"], rows["setting"] = manifest.run, rows.pop("setting")
    return Results(manifest, rows)


def shared_labels(manifest: Manifest) -> dict[str, str]:
    """Return the label to show for each that holds an absolute path, as those of 1.3.0 may."""
    marks = manifest.allocators
    labels = [label for label in marks if ":" in label or marks[label].startswith("powers ")]
    pairs = zip(labels, short_specs(labels), strict=True)
    return {label: short for label, short in pairs if short != label}


def for_sharing(results: Results) -> Results:
    """Return the results with their `shared_labels`."""
    manifest = results.manifest
    shown = shared_labels(manifest)
    if not shown:
        return results
    allocators = {shown.get(label, label): mark for label, mark in manifest.allocators.items()}
    rows = results.rows.replace({"allocator": shown})
    return Results(replace(manifest, allocators=allocators), rows)


def _in_order(table: pa.Table, manifest: Manifest) -> pa.Table:
    """Return each wanted row once, by setting, draw and allocator."""
    labels = pa.array(list(manifest.allocators), pa.string())
    place = pc.index_in(table["allocator"], labels).fill_null(-1).to_numpy()
    setting = table["setting"].to_numpy().astype(np.int64)
    draw = table["draw"].to_numpy()
    wanted = np.flatnonzero((place >= 0) & (draw < manifest.draws))
    keys = (setting * manifest.draws + draw) * len(labels) + place
    return table.take(wanted[np.unique(keys[wanted], return_index=True)[1]])


def load_study(folder: PathLike, *, arrays: bool = False) -> pd.DataFrame:
    """Return every row that is saved in a run folder, whether or not its study has finished.

    Parameters
    ----------
    folder : path
    arrays : bool
        Add each row's ``power`` in mW, its ``rates`` in bit/s/Hz, its ``history`` with the
        times ``history_s``, and its ``rate_multipliers`` and ``limit_multipliers``.

    Returns
    -------
    DataFrame
        One row for each setting, draw and allocator or scheme.
    """
    store = RunFolder(Path(folder))
    return collect(store, store.manifest(), arrays).rows
