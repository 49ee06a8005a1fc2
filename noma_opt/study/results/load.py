"""Read a study's rows back as a DataFrame."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.study.plan.settings import PathLike
from noma_opt.study.results.manifest import Manifest
from noma_opt.study.results.rows import ARRAY_COLUMNS, SCALAR_COLUMNS, SCHEMA, to_frame
from noma_opt.study.results.store import RunFolder, Store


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
    columns, labels = columns_for(arrays), list(manifest.allocators)
    wanted = (pc.field("draw") < manifest.draws) & pc.field("allocator").isin(labels)
    table = pa.concat_tables(
        [SCHEMA.empty_table().select(columns), *(t.filter(wanted) for t in store.tables(columns))]
    )
    return Results(manifest, to_frame(table, labels, manifest.certifiers, manifest.run))


def load_study(folder: PathLike, *, arrays: bool = False) -> pd.DataFrame:
    """Return every row saved in a run folder, finished or not.

    With ``arrays``, each row also has its ``power`` in mW, its users' ``rates`` and its
    ``history``.
    """
    store = RunFolder(Path(folder))
    return collect(store, store.manifest(), arrays).rows
