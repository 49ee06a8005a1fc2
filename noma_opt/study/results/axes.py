"""Find the columns that tell a study's settings apart: swept variables, and the user's labels."""

import math

import numpy as np
import pandas as pd

from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.results.rows import OWN_NAMES
from noma_opt.support.choices import PAPER_BUDGET_MW

_SAID_FIRST = ("antennas", "users", "snr_db", "power_dbm", "min_rate", "precoder")


def label_columns(rows: pd.DataFrame) -> list[str]:
    """Return the user's own columns that have one value in each setting, of rows or a summary."""
    names = [name for name in rows.columns if isinstance(name, str) and name not in OWN_NAMES]
    return [name for name in names if _follows(rows, name, ["setting"])]


def setting_axes(table: pd.DataFrame) -> list[str]:
    """Return the columns that tell the settings apart, of a summary or of lined-up rows.

    They are the axes of plots and the titles of tables. One that is not in `VARIABLES` is a label,
    ``family`` or, where nothing else differs between joined runs, ``run``.
    """
    labels = label_columns(table)
    points = table.drop_duplicates("setting")
    variables = list(dict.fromkeys([*_SAID_FIRST, *VARIABLES]))
    if points["family"].notna().all():
        names = ["family", "sic", "sic_residual", *labels]
        spare = labels
    elif points[["antennas", "grouping", "precoder"]].isna().all(axis=None):
        # The user's own problems. What is read off them, such as `users`, may follow a label.
        names = [*labels, *variables]
        spare = variables
    else:
        power = points["power_dbm"].dropna().astype(float)
        physical = not np.allclose(power, 10 * math.log10(PAPER_BUDGET_MW), rtol=1e-12)
        variables.remove("snr_db" if physical else "power_dbm")  # each follows from the other
        names = [*variables, *labels]
        spare = labels
    axes = [name for name in names if not _follows(points, name, [])]
    for name in reversed(spare):
        if name in axes and _follows(points, name, [other for other in axes if other != name]):
            axes.remove(name)
    return axes if _follows(points, "setting", axes) else [*axes, "run"]


def _follows(table: pd.DataFrame, name: str, others: list[str]) -> bool:
    """Return whether the other columns decide this one."""
    try:
        distinct = table[[*others, name]].drop_duplicates()
    except TypeError:  # it holds arrays
        return False
    return not distinct.duplicated(others).any() if others else len(distinct) == 1
