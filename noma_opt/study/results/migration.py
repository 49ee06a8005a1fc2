"""Read what older versions stored as today's. Their Parquet files are never rewritten for this."""

from typing import Any

import pyarrow as pa

from noma_opt.study.plan.identity import grid_keys, implied
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.results.manifest import Manifest
from noma_opt.study.results.rows import COLUMNS, SCHEMA

# What every study of format 1 did, having no flag for anything else.
_FORMAT_1 = {"grouping": ["strongest-beam"], "sic": ["assumed"], "sic_residual": [0.0]}
_MODEL_PATHS = 3


def upgrade_settings(old: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the settings of a ``run.json`` as the same study has them today."""
    if version > 1:
        return old
    added = _FORMAT_1 | {"antennas": [old["antennas"]], "objective": "sum-rate", "repair": False}
    return old | added | ({"paths": [_MODEL_PATHS]} if old["channel_model"] else {})


def added_entries(settings: dict[str, Any], version: int) -> dict[str, Any]:
    """Return what format 3 added. Before it, a row's setting was its place in the grid."""
    return {} if version > 2 else {"points": grid_keys(settings), "modules": {}}


def columns_to_read(columns: list[str], stored: list[str]) -> list[str]:
    """Return the columns of a file from which `upgrade_rows` can give ``columns``."""
    origins = (_origin(name, stored) for name in ["setting", *columns])
    return [name for name in dict.fromkeys(origins) if name in stored]


def upgrade_rows(table: pa.Table, columns: list[str], manifest: Manifest) -> pa.Table:
    """Return a batch with ``columns``. One that it lacks gets the value that its rows implied."""
    for name in columns:
        if name not in COLUMNS and name not in table.column_names:  # a newer array of an export
            table = table.append_column(name, pa.nulls(len(table)))
    fields = ((SCHEMA if name in COLUMNS else table.schema).field(name) for name in columns)
    schema = pa.schema(fields)
    arrays = []
    for field in schema:
        name = _origin(field.name, table.column_names)
        if name in table.column_names:
            arrays.append(table[name].cast(field.type))
        elif name in VARIABLES:
            unnamed = implied(name) if manifest.is_grid else None
            values = pa.array([key.get(name, unnamed) for key in manifest.points], field.type)
            arrays.append(values.take(table["setting"]))
        else:
            arrays.append(pa.repeat(pa.scalar(COLUMNS[name].implied, field.type), len(table)))
    return pa.Table.from_arrays(arrays, schema=schema)


def _origin(name: str, stored: list[str]) -> str:
    while name not in stored and name in COLUMNS and COLUMNS[name].same_as:
        name = str(COLUMNS[name].same_as)
    return name
