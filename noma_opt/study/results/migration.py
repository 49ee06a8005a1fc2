"""Read what format 1 stored as format 2. Its Parquet files are never rewritten for this."""

from typing import Any

import pyarrow as pa

from noma_opt.study.results.rows import SCHEMA

# What every study of format 1 did, having no flag for anything else.
_IMPLIED = {"grouping": "strongest-beam", "sic": "assumed", "sic_residual": 0.0}
_MODEL_PATHS = 3


def upgrade_settings(old: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of a format 1 ``run.json`` as the same study has them today."""
    settings = old | {name: [value] for name, value in _IMPLIED.items()}
    settings |= {"antennas": [old["antennas"]], "objective": "sum-rate", "repair": False}
    return settings | ({"paths": [_MODEL_PATHS]} if old["channel_model"] else {})


def stored_columns(columns: list[str], stored: list[str]) -> list[str]:
    """Return the columns to read from a batch, so that `upgrade_rows` can give ``columns``."""
    needed = columns if "objective_value" in stored else dict.fromkeys([*columns, "sum_rate"])
    return [name for name in needed if name in stored]


def upgrade_rows(table: pa.Table, columns: list[str], settings: dict[str, Any]) -> pa.Table:
    """Return a batch with ``columns``. What format 1 did not measure, such as decoding, is null."""
    if table.column_names == columns:
        return table
    known = _IMPLIED | {"objective": "sum-rate", "moved": 0.0, "moved_for": ""}
    known |= {name: settings.get(name, [None])[0] for name in ("antennas", "paths")}
    stored = dict(zip(table.column_names, table.columns, strict=True))
    stored.setdefault("objective_value", stored.get("sum_rate"))
    fields = [SCHEMA.field(name) for name in columns]
    arrays = [
        stored[field.name]
        if field.name in stored
        else pa.repeat(pa.scalar(known.get(field.name), field.type), len(table))
        for field in fields
    ]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))
