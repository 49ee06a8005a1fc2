"""Line rows up problem by problem, so that every method is judged on the same ones."""

import numpy as np
import pandas as pd

from noma_opt.study.sources.cell import LINK_VARIABLES
from noma_opt.study.store.columns import KEY_COLUMNS, NEEDED_COLUMNS, SAVED_VERSION, SCALAR_COLUMNS
from noma_opt.study.store.old_formats import OLD_COLUMNS, upgrade_rows
from noma_opt.study.summary.axes import label_columns
from noma_opt.study.summary.names import OWN_NAMES
from noma_opt.study.tracks import leading_track, of_each_row
from noma_opt.study.variables import VARIABLES
from noma_opt.support.errors import InputError

PROBLEM = ["setting", "draw"]


def line_up(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the draws that all of a setting's methods have a row for, and score them.

    The index is each row's place among the given ones. These columns are added:

    - ``answered``, and ``tried``: whether ``global`` gave the row a gap;
    - ``served``, the value if the answer passes the audit, and else 0;
    - ``best``, the highest ``served`` of the problem;
    - ``certified``, whether any run proved the problem's optimum;
    - ``target``, the proved bound if so, and else the best answer found;
    - ``loss``, the target less ``served``.
    """
    rows = _without_repeats(_versions_apart(_numbered(_completed(rows))))
    kept = {*OWN_NAMES, *label_columns(rows)}
    rows = rows[[name for name in rows if name in kept]]
    racing = rows.groupby("setting")["allocator"].transform("nunique")
    common = rows.groupby(PROBLEM)["allocator"].transform("size") == racing
    if not common.groupby(rows["setting"]).any().all():
        lacking = rows[~common.groupby(rows["setting"]).transform("any")]
        raise InputError(
            "In some setting, no draw has a row of every allocator to compare: "
            f"{', '.join(lacking['allocator'].unique())}. Two versions of a method, such as "
            "those of two releases or time limits, count as two allocators."
        )
    scored = rows[common].copy()
    scored["tried"] = scored["gap"].notna() if "gap" in scored else False
    unbounded = ~of_each_row(scored, "is_bounded")
    if unbounded.any():
        # Such a method may serve a draw whose problem is infeasible, and pass the problem's bound.
        scored["problem_feasible"] |= unbounded.groupby(scored["setting"]).transform("any")
        scored = scored.drop(columns="gap", errors="ignore")
    scored["answered"] = scored["objective_value"].notna()
    scored["served"] = scored["objective_value"].astype(float).where(scored["feasible"], 0.0)
    problems = scored.groupby(PROBLEM).ngroup()
    scored["best"] = target = scored["served"].groupby(problems).transform("max")
    stated = scored.reindex(columns=["certified"])["certified"].eq(True)
    scored["certified"] = stated.groupby(problems).transform("any")
    if "gap" in scored:  # all of a problem's rows, from whichever runs, get one target
        own = scored["gap"].astype(float) + scored["objective_value"]
        bound = own.where(stated).groupby(problems).transform("min")
        target = bound.fillna(np.fmax(own.groupby(problems).transform("max"), target))
    return scored.assign(target=target, loss=(target - scored["served"]).clip(lower=0.0))


def _completed(rows: pd.DataFrame) -> pd.DataFrame:
    """Give every column to rows that come from a CSV file, or from an earlier release."""
    if not isinstance(rows, pd.DataFrame) or rows.empty:
        raise InputError("There are no rows. Give the DataFrame of run_study or load_study.")
    missing = [name for name in ("setting", *NEEDED_COLUMNS) if name not in rows]
    if missing:
        raise InputError(f"These are not a study's rows: they lack {', '.join(missing)}.")
    own = ["setting", "run", *SCALAR_COLUMNS]
    optional = {"gap", "certified", SAVED_VERSION, *OLD_COLUMNS} - {*own}
    theirs = [name for name in rows if name not in OWN_NAMES or name in optional]
    rows = upgrade_rows(rows.reindex(columns=[*own, *theirs]).reset_index(drop=True))
    for name in ("violations", "moved_for", "run", "method_mark", "channel_note"):
        if rows[name].hasnans:
            rows[name] = rows[name].astype(object).where(rows[name].notna(), "")
    return rows


def _numbered(rows: pd.DataFrame) -> pd.DataFrame:
    """Number the settings anew, if the rows are those of several commands."""
    named = ["run", "family", *VARIABLES, *(x for x in leading_track(rows).axes if x in rows)]
    given = rows["setting"]
    rows = rows.assign(setting=_groups(rows, ["setting", *named]))
    named += label_columns(rows)
    points = rows.drop_duplicates("setting").set_index("setting")
    link = list(LINK_VARIABLES)
    if points[link].isna().any(axis=None):  # a run of schemes alone has no link, and fits any
        alike = _groups(points, [name for name in named if name not in link])
        fitting = points[link].groupby(alike).transform("first")
        points[link] = points[link].astype(object).where(points[link].notna(), fitting)
        rows[link] = points[link].loc[rows["setting"]].set_axis(rows.index)
    places = rows["setting"].map(_groups(points, list(dict.fromkeys(named))))
    is_one_command = places.nunique() == given.nunique() == len(points)
    return rows.assign(setting=given if is_one_command else places)


def _groups(table: pd.DataFrame, names: list[str]) -> pd.Series:
    varied = [name for name in names if table[name].nunique(dropna=False) > 1] or names[:1]
    return table.groupby(varied, sort=False, dropna=False).ngroup()


def _versions_apart(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each version of a method its own label, so that no mean or curve pools two.

    A user may join runs in which one label stands for a method of another size in each. So a label
    keeps its marks together if they are all of one release, and no two meet in a setting.
    """
    has_numbers = SAVED_VERSION in rows and not rows[SAVED_VERSION].hasnans
    key = rows[SAVED_VERSION] if has_numbers else rows["method_mark"]
    labels = rows["allocator"]
    for label in (counts := key.groupby(labels).nunique()).index[counts > 1]:
        own = key[labels == label]
        releases = {str(mark).partition("-")[0] for mark in own.unique()}
        if len(releases) > 1 or own.groupby(rows["setting"]).nunique().max() > 1:
            numbers = own if has_numbers else pd.Series(own.factorize()[0] + 1, own.index)
            rows.loc[own.index, "allocator"] = f"{label} (version " + numbers.astype(str) + ")"
    return rows


def _without_repeats(rows: pd.DataFrame) -> pd.DataFrame:
    """Count a repeated row once."""
    repeated = rows.duplicated(KEY_COLUMNS)
    if repeated.any():
        first = rows.groupby(KEY_COLUMNS)["objective_value"].transform("first")
        differs = ~np.isclose(rows["objective_value"], first, rtol=1e-9, atol=0, equal_nan=True)
        if differs.any():
            row = rows[differs].iloc[0]
            raise InputError(
                f"Two rows of allocator {row['allocator']} give different answers for draw "
                f"{row['draw']} of the same setting. If the allocator differs between the runs, "
                "rename it in one. If the channels do, give each run its own text in the column "
                "`run`."
            )
    return rows[~repeated]
