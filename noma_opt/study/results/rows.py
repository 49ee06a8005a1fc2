"""A row: one allocator's audited attempt at one draw and setting."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from noma_opt.allocator import Status
from noma_opt.audit import RATE_TOLERANCE, audit_power
from noma_opt.problem import Problem
from noma_opt.study.plan.grid import Point
from noma_opt.study.plugins.attempt import Attempt

SETTING_COLUMNS = ["users", "snr_db", "power_dbm", "min_rate", "precoder"]
ARRAY_COLUMNS = ["power", "rates", "history"]

SCHEMA = pa.schema(
    {
        "setting": pa.int32(),  # the point's place in the grid
        "draw": pa.int64(),
        "users": pa.int64(),
        **dict.fromkeys(["snr_db", "power_dbm", "min_rate"], pa.float64()),
        **dict.fromkeys(["precoder", "allocator", "status"], pa.string()),
        **dict.fromkeys(["sum_rate", "min_user_rate", "total_power"], pa.float64()),
        **dict.fromkeys(["problem_feasible", "feasible", "sic_valid"], pa.bool_()),
        "iterations": pa.int64(),
        **dict.fromkeys(["runtime_s", "upper_bound", "jain_index", "repair"], pa.float64()),
        **dict.fromkeys(["violations", "message", "channel_note"], pa.string()),
        **dict.fromkeys(ARRAY_COLUMNS, pa.list_(pa.float64())),
    }
)
SCALAR_COLUMNS = [name for name in SCHEMA.names if name not in ARRAY_COLUMNS]
KEY_COLUMNS = ["setting", "draw", "allocator"]

SUCCESS = (Status.OPTIMAL, Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)

Row = dict[str, Any]


def shared_cells(setting: int, point: Point, draw: int, problem: Problem, note: str) -> Row:
    """Return the cells that all allocators' rows of one problem have in common."""
    cells = {"setting": setting, "draw": draw, "channel_note": note}
    return {**point._asdict(), **cells, "problem_feasible": problem.is_feasible()}


def make_row(shared: Row, label: str, problem: Problem, attempt: Attempt) -> Row:
    """Audit an attempt. The status stays the allocator's claim; ``feasible`` is the finding."""
    row = {**shared, **attempt._asdict(), "allocator": label}
    if attempt.power is None:
        if attempt.status == Status.INFEASIBLE and shared["problem_feasible"]:
            row["message"] = f"Claimed infeasible, but the problem is feasible. {attempt.message}"
        row.update(feasible=False, sic_valid=False, violations="")
        return row
    audit = audit_power(problem, attempt.power)
    violations = " ".join(audit.violations)
    if violations and attempt.status in SUCCESS:
        claim = f"Claimed {attempt.status}, but fails the audit on {violations}."
        row["message"] = f"{claim} {attempt.message}".strip()
    elif not violations and attempt.upper_bound < audit.sum_rate - RATE_TOLERANCE:
        row["message"] = f"Its upper bound is under its own sum rate. {attempt.message}".strip()
    spread = problem.users * float(np.dot(audit.rates, audit.rates))
    row.update(
        sum_rate=audit.sum_rate,
        min_user_rate=audit.min_user_rate,
        total_power=audit.total_power,
        feasible=not violations,
        sic_valid=audit.sic_valid,
        jain_index=audit.sum_rate**2 / spread if spread else math.nan,
        violations=violations,
        rates=audit.rates,
    )
    return row


def to_table(rows: list[Row]) -> pa.Table:
    """Pack rows into columns. A cell that a row lacks is null."""
    return pa.Table.from_pylist(rows, schema=SCHEMA)


def to_frame(table: pa.Table, labels: list[str], certifiers: list[str]) -> pd.DataFrame:
    """Order rows by setting, draw and allocator, and add each one's gap if any were certified."""
    frame = table.to_pandas(split_blocks=True, self_destruct=True)
    place = pd.Categorical(frame["allocator"], categories=labels).codes
    frame = frame.iloc[np.lexsort((place, frame["draw"], frame["setting"]))]
    frame = frame.drop_duplicates(KEY_COLUMNS).reset_index(drop=True)
    if certifiers:
        proven = frame["upper_bound"].where(frame["allocator"].isin(certifiers))
        bound = proven.groupby([frame["setting"], frame["draw"]]).transform("min")
        frame.insert(frame.columns.get_loc("upper_bound") + 1, "gap", bound - frame["sum_rate"])
    return frame[[*frame.columns.drop("setting"), "setting"]]
