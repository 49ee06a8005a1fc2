"""Find the columns that tell a study's settings apart: swept variables, and the user's labels."""

import pandas as pd

from noma_opt.study.summary.names import OWN_NAMES
from noma_opt.study.variables import VARIABLES

_SAID_FIRST = ("antennas", "users", "snr_db", "power_dbm", "min_rate", "precoder")


def label_columns(rows: pd.DataFrame) -> list[str]:
    """Return the user's own columns that have one value in each setting, of rows or a summary."""
    names = [name for name in rows.columns if isinstance(name, str) and name not in OWN_NAMES]
    return [name for name in names if follows(rows, name, ["setting"])]


def describing_columns(points: pd.DataFrame) -> list[str]:
    """Return the columns that may describe a setting, in the order in which a title has them."""
    labels = label_columns(points)
    sources = set(points["problem_source"])
    if sources == {"suite"}:
        return ["family", "sic", "sic_residual", *labels]
    variables = list(dict.fromkeys([*_SAID_FIRST, *VARIABLES]))
    if "channels" not in sources:
        return ["family", *labels, *variables]
    variables.remove("snr_db" if points["physical_units"].any() else "power_dbm")  # it follows
    return ["family", *variables, *labels]


def setting_axes(table: pd.DataFrame) -> list[str]:
    """Return the columns that tell the settings apart, of a summary or of lined-up rows.

    They are the axes of plots and the titles of tables. One that is not in `VARIABLES` is a label,
    ``family`` or, where nothing else differs between joined runs, ``run``.
    """
    labels = label_columns(table)
    points = table.drop_duplicates("setting")
    points = points[[name for name in points if name in OWN_NAMES or name in labels]]
    axes = [name for name in describing_columns(points) if not follows(points, name, [])]
    # What is read off the user's own problems, such as `users`, may follow from a label.
    spare = VARIABLES if points["problem_source"].eq("problems").all() else labels
    for name in reversed([name for name in axes if name in spare]):
        if follows(points, name, [other for other in axes if other != name]):
            axes.remove(name)
    return axes if follows(points, "setting", axes) else [*axes, "run"]


def follows(table: pd.DataFrame, name: str, others: list[str]) -> bool:
    """Return whether the other columns decide this one."""
    try:
        if not others:
            return bool(table[name].nunique(dropna=False) == 1)
        return not table[[*others, name]].drop_duplicates().duplicated(others).any()
    except TypeError:  # it holds arrays
        return False
