"""The columns of a row: one entrant's audited attempt at one draw and setting."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from noma_opt.study.plan.source import Point
from noma_opt.study.plan.variables import VARIABLES


class Column(NamedTuple):
    """One column of the rows. The files, the DataFrames and the summary follow."""

    name: str
    kind: type  # `list` is an array of floats
    needed: bool = False  # whether rows without it are refused
    # What rows that were saved before it existed have: this value, or that of another column.
    implied: Any = None
    same_as: str | None = None
    # The summary's name for its mean over the feasible draws, with no answer counted as 0.
    mean: str | None = None

    @property
    def type(self) -> pa.DataType:
        """Its type in Arrow and Parquet."""
        return _TYPES[self.kind]


_TYPES = {
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    bool: pa.bool_(),
    list: pa.list_(pa.float64()),
}
_LEADING = ("users", "snr_db", "power_dbm", "min_rate", "precoder")
_TRAILING = ("beam_limit", "antenna_limit", "planar", "front_end", "phase_bits")

# Users' programs know the columns in this order, so a new one goes before the arrays.
_DECLARED = (
    Column("setting", int, needed=True),
    Column("draw", int, needed=True),
    *(Column(name, VARIABLES[name].kind, needed=True) for name in _LEADING),
    Column("allocator", str, needed=True),
    Column("status", str, needed=True),
    Column("sum_rate", float, needed=True),
    Column("min_user_rate", float, needed=True, mean="worst_user_rate"),
    Column("total_power", float),
    Column("problem_feasible", bool, needed=True),
    Column("feasible", bool, needed=True, mean="passes_audit"),
    Column("sic_valid", bool, needed=True, mean="sic_valid"),
    Column("iterations", int, needed=True),
    Column("runtime_s", float, needed=True),
    Column("upper_bound", float),
    Column("jain_index", float, needed=True),
    Column("repair", float),
    Column("violations", str, needed=True),
    Column("message", str),
    Column("channel_note", str),
    *(
        Column(name, item.kind)
        for name, item in VARIABLES.items()
        if name not in (*_LEADING, *_TRAILING)
    ),
    Column("objective", str, implied="sum-rate"),
    Column("family", str),
    Column("rf_chains_used", int),
    Column("grouping_s", float),
    Column("objective_value", float, same_as="sum_rate"),
    Column("energy_efficiency", float, mean="energy_efficiency"),
    Column("decoded_sum_rate", float, mean="decoded_sum_rate"),
    Column("decoded_min_rate", float, mean="decoded_worst_user_rate"),
    Column("decodes_floors", bool),
    Column("moved", float, implied=0.0),  # the share of the budget that the study moved
    Column("moved_for", str, implied=""),  # "", "rounding" or "repair"
    Column("is_scheme", bool, implied=False),
    Column("slots_used", int),
    Column("sum_capacity", float),  # of the analog stage that a scheme used
    Column("claimed_sum_rate", float),  # by a scheme's own model, which the audit does not share
    # On the true channel, where the others are planned on an estimate.
    Column("true_sum_rate", float),
    Column("true_min_rate", float),
    Column("user_outage", float),  # the share of the users under their minimum rate
    Column("solver_s", float),
    Column("budget_multiplier", float),
    Column("is_subproblem", bool, implied=False),
    Column("primal_residual", float),
    Column("dual_residual", float),
    Column("duality_gap", float),
    Column("solver_iterations", int),
    *(Column(name, VARIABLES[name].kind) for name in _TRAILING),
    Column("hardware_power_w", float),  # beside the transmit power
    Column("method_version", int, implied=1),  # rises when a built-in method's answers change
    Column("power", list),
    Column("rates", list),
    Column("history", list),
    Column("history_s", list),
    Column("rate_multipliers", list),
    Column("limit_multipliers", list),
    Column("sic_position", list),
)
COLUMNS = {column.name: column for column in _DECLARED}
SCHEMA = pa.schema({c.name: pa.int32() if c.name == "setting" else c.type for c in _DECLARED})

KEY_COLUMNS = ["setting", "draw", "allocator"]
SETTING_COLUMNS = [name for name in COLUMNS if name in (*VARIABLES, "objective", "family")]
ARRAY_COLUMNS = [column.name for column in _DECLARED if column.kind is list]
SCALAR_COLUMNS = [column.name for column in _DECLARED if column.kind is not list]
NEEDED_COLUMNS = [column.name for column in _DECLARED if column.needed]

# The columns of a summary, in the order of users' CSV files. Other means and settings follow.
SUMMARY_COLUMNS = (
    *_LEADING,
    *("allocator", "draws", "feasible_draws", "infeasible_draws", "sum_rate", "ci_low", "ci_high"),
    *("gap", "meets_c3", "passes_audit", "sic_valid", "worst_user_rate", "jain_index"),
    *("iterations", "runtime_s", "note", "objective_value", "objective_value_ci_low"),
    *("objective_value_ci_high", "gap_ci_low", "gap_ci_high", "outage", "served_value"),
    *("energy_efficiency", "decoded_sum_rate", "decoded_worst_user_rate", "decoded_outage"),
    *("solved", "relative_gap", "shifted_time_s", "rounded_draws", "repaired_draws"),
    *("rf_chains_used", "grouping_s", "uncertified_draws"),
)
# Any other column that has one value in each setting is a label of the user's.
OWN_NAMES = {*COLUMNS, *SUMMARY_COLUMNS, *(column.mean for column in _DECLARED if column.mean)}
OWN_NAMES |= {"run", "certified", "answered", "served", "best", "target", "loss"}

Row = dict[str, Any]


def settings_table(points: Sequence[Point]) -> pa.Table:
    """Return the setting columns, with one line a setting."""
    return pa.Table.from_pylist(list(points), schema=pa.schema(map(SCHEMA.field, SETTING_COLUMNS)))


def to_table(rows: list[Row], settings: pa.Table, schema: pa.Schema) -> pa.Table:
    """Pack rows into columns, and add their settings'. A value that a row lacks is null."""
    own = pa.schema(field for field in schema if field.name not in SETTING_COLUMNS)
    table = pa.Table.from_pylist(rows, schema=own)
    shared = settings.take(table["setting"])
    columns = [(shared if name in SETTING_COLUMNS else table)[name] for name in schema.names]
    return pa.Table.from_arrays(columns, schema=schema)
