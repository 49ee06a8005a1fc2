"""The columns of a row, which is one method's audited attempt at one case."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from noma_opt.study.sources.source import Point
from noma_opt.study.tracks import TRACKS
from noma_opt.study.tracks.track import Column
from noma_opt.study.variables import VARIABLES

_TYPES = {
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    bool: pa.bool_(),
    list: pa.list_(pa.float64()),
}
_OF_SETTING = (
    Column("family", str),
    *(Column(name, variable.kind) for name, variable in VARIABLES.items()),
    Column("objective", str),
    Column("objective_label", str),
    Column("objective_unit", str),
    Column("problem_source", str),  # "channels", "gains", "problems" or "suite"
    Column("power_unit", str),  # "mW" or "own"
    Column("physical_units", bool),  # whether the SNR follows from the power, and not the reverse
)
_OF_EVERY_TRACK = (
    Column("draw", int),
    Column("allocator", str),
    Column("track", str),
    Column("method_mark", str),
    Column("status", str),
    Column("objective_value", float),
    Column("sum_rate", float),
    Column("raw_sum_rate", float),  # before any powers were moved
    Column("min_user_rate", float),
    Column("total_power", float),
    Column("jain_index", float),
    Column("energy_efficiency", float),
    Column("problem_feasible", bool),
    Column("feasible", bool, False),
    Column("violations", str, ""),
    Column("sic_valid", bool, False),
    Column("decoded_sum_rate", float),
    Column("decoded_min_rate", float),
    Column("decodes_floors", bool, False),
    # On the true channel, where the others are planned on an estimate.
    Column("true_objective_value", float),
    Column("true_sum_rate", float),
    Column("true_min_rate", float),
    Column("user_outage", float),  # the share of the users under their minimum rate
    Column("runtime_s", float),
    Column("grouping_s", float),
    Column("rf_chains_used", int),
    Column("hardware_power_w", float),  # beside the transmit power
    Column("message", str),
    Column("channel_note", str, ""),
    Column("power", list),
    Column("rates", list),
)
# The files have these too. `case` is a digest of the setting's columns, and `labels` is JSON.
_OF_FILES = (Column("case", str), Column("labels", str), Column("version", int))
_OF_TRACKS = tuple(column for track in TRACKS.values() for column in track.columns)

COLUMNS = {it.name: it for it in (*_OF_SETTING, *_OF_EVERY_TRACK, *_OF_TRACKS)}
SETTING_COLUMNS = [column.name for column in _OF_SETTING]
ARRAY_COLUMNS = [name for name, column in COLUMNS.items() if column.kind is list]
SCALAR_COLUMNS = [name for name in COLUMNS if name not in ARRAY_COLUMNS]
POINT_COLUMNS = ["case", "labels", *SETTING_COLUMNS]
KEY_COLUMNS = ["setting", "draw", "allocator"]  # of rows that have been loaded
SAVED_VERSION = "saved_version"  # the files' `version`, where rows of several are loaded
# Every release has stored these.
NEEDED_COLUMNS = ["draw", "allocator", "status", "sum_rate", "problem_feasible", "feasible"]


def schema_of(columns: Iterable[Column]) -> pa.Schema:
    """Return the columns' types in Arrow and Parquet."""
    types = _TYPES | {bytes: pa.large_binary()}
    return pa.schema({column.name: types[column.kind] for column in columns})


SCHEMA = schema_of([*_OF_FILES, *COLUMNS.values()])


def points_table(points: Sequence[Point], axes: Sequence[str]) -> pa.Table:
    """Return the `POINT_COLUMNS`, with one line a setting."""
    labels = [name for name in axes if name not in SETTING_COLUMNS]
    lines = []
    for point in points:
        line = {name: point.get(name) for name in SETTING_COLUMNS}
        line["labels"] = json.dumps({name: point[name] for name in labels})
        lines.append(line | {"case": hashlib.sha256(repr(line).encode()).hexdigest()[:16]})
    return pa.Table.from_pylist(lines, pa.schema(map(SCHEMA.field, POINT_COLUMNS)))


class Rows:
    """Gathers rows column by column. A column that some rows lack has its default there."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns = {column.name: column for column in columns}
        self._settings: list[int] = []
        self._values: dict[str, list[Any]] = {}

    def extend(self, settings: Sequence[int], values: Mapping[str, Any]) -> None:
        """Add a row for each of these settings. Values of any other column are dropped."""
        for name in values.keys() & self._columns.keys():
            self._filled(name).extend(values[name])
        self._settings += settings

    def _filled(self, name: str) -> list[Any]:
        values = self._values.setdefault(name, [])
        values += [self._columns[name].default] * (len(self._settings) - len(values))
        return values

    def by_column(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
        """Return the values of rows, for `extend`."""
        names = self._columns.keys() & set().union(*rows)
        defaults = {name: self._columns[name].default for name in names}
        return {name: [row.get(name, usual) for row in rows] for name, usual in defaults.items()}

    def table(self, points: pa.Table) -> pa.Table:
        """Return the rows, beside the columns of their settings' lines in ``points``."""
        arrays = points.take(self._settings).columns
        schema = schema_of(self._columns.values())
        for field in schema:
            if field.name in self._values:
                arrays.append(pa.array(self._filled(field.name), field.type))
            else:
                default = pa.scalar(self._columns[field.name].default, field.type)
                arrays.append(pa.repeat(default, len(self._settings)))
        return pa.Table.from_arrays(arrays, [*points.column_names, *schema.names])
