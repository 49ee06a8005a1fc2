"""The columns of a row: one allocator's audited attempt at one draw and setting."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from noma_opt.study.plan.source import Point
from noma_opt.study.plan.variables import VARIABLES

_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string()}
# Users' programs know these in this order, so later ones follow them.
_FIRST_SETTINGS = ("users", "snr_db", "power_dbm", "min_rate", "precoder")
_SETTINGS = {name: _TYPES[VARIABLES[name].kind] for name in (*_FIRST_SETTINGS, *VARIABLES)}
_SETTINGS |= dict.fromkeys(["objective", "family"], pa.string())

SETTING_COLUMNS = list(_SETTINGS)
ARRAY_COLUMNS = ["power", "rates", "history"]
KEY_COLUMNS = ["setting", "draw", "allocator"]

SCHEMA = pa.schema(
    {
        "setting": pa.int32(),  # the point's place in the grid
        "draw": pa.int64(),
        **{name: _SETTINGS[name] for name in _FIRST_SETTINGS},
        **dict.fromkeys(["allocator", "status"], pa.string()),
        **dict.fromkeys(["sum_rate", "min_user_rate", "total_power"], pa.float64()),
        **dict.fromkeys(["problem_feasible", "feasible", "sic_valid"], pa.bool_()),
        "iterations": pa.int64(),
        **dict.fromkeys(["runtime_s", "upper_bound", "jain_index", "repair"], pa.float64()),
        **dict.fromkeys(["violations", "message", "channel_note"], pa.string()),
        **_SETTINGS,
        "rf_chains_used": pa.int64(),
        **dict.fromkeys(["grouping_s", "objective_value", "energy_efficiency"], pa.float64()),
        **dict.fromkeys(["decoded_sum_rate", "decoded_min_rate"], pa.float64()),
        "decodes_floors": pa.bool_(),
        "moved": pa.float64(),  # the share of the budget that the study moved
        "moved_for": pa.string(),  # "", "rounding" or "repair"
        **dict.fromkeys(ARRAY_COLUMNS, pa.list_(pa.float64())),
    }
)
SCALAR_COLUMNS = [name for name in SCHEMA.names if name not in ARRAY_COLUMNS]

Row = dict[str, Any]


def settings_table(points: Sequence[Point]) -> pa.Table:
    """Return the setting columns, with one line a setting."""
    return pa.Table.from_pylist(list(points), schema=pa.schema(_SETTINGS))


def to_table(rows: list[Row], settings: pa.Table, schema: pa.Schema = SCHEMA) -> pa.Table:
    """Pack rows into columns, and add their settings'. A cell that a row lacks is null."""
    own = pa.schema(field for field in schema if field.name not in _SETTINGS)
    table = pa.Table.from_pylist(rows, schema=own)
    shared = settings.take(table["setting"])
    columns = [(shared if name in _SETTINGS else table)[name] for name in schema.names]
    return pa.Table.from_arrays(columns, schema=schema)
