"""Line rows up problem by problem, so that every allocator is judged on the same ones."""

import numpy as np
import pandas as pd

from noma_opt.allocator import Status
from noma_opt.study.results.axes import label_columns
from noma_opt.study.results.rows import (
    COLUMNS,
    KEY_COLUMNS,
    NEEDED_COLUMNS,
    OWN_NAMES,
    SCALAR_COLUMNS,
    SETTING_COLUMNS,
)
from noma_opt.support.errors import InputError

MIXED = "mixed"
PROBLEM = ["setting", "draw"]

_ZERO_WITHOUT_ANSWER = ["sum_rate", "objective_value"]
_ZERO_WITHOUT_ANSWER += [name for name, item in COLUMNS.items() if item.mean and item.kind is float]


def add_gaps(rows: pd.DataFrame, certifiers: list[str]) -> None:
    """Give a study's rows ``gap``, and ``certified``: whether their problem's optimum is proved.

    The gap is to the proved bound. A bound that was not closed may lie far above any answer, and
    says nothing about an allocator, so the gap is then to the best answer that passes the audit.
    """
    schemes = rows["is_scheme"]  # the bound holds on the allocators' link, so they have no gap
    trusted = rows["allocator"].isin(certifiers)
    marks = {
        "tried": trusted,
        "certified": trusted & (rows["status"] == Status.OPTIMAL),
        "best": rows["objective_value"].where(rows["feasible"] & ~schemes),
    }
    problems = rows.groupby(PROBLEM).ngroup()
    found = pd.DataFrame(marks).groupby(problems).transform("max")
    bound = rows["upper_bound"].where(trusted).groupby(problems).transform("min")
    target = bound.where(found["certified"], found["best"].where(found["tried"])).mask(schemes)
    rows.insert(rows.columns.get_loc("upper_bound") + 1, "gap", target - rows["objective_value"])
    rows["certified"] = found["certified"] & ~schemes


def line_up(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the draws that all of a setting's allocators have a row for, and score them.

    No answer scores 0, so that giving up never pays. These columns are added:

    - ``answered``;
    - ``served``, the value if the answer passes the audit, and else 0;
    - ``best``, the highest ``served`` of the problem;
    - ``certified``, whether any run proved the problem's optimum;
    - ``target``, the proved bound if so, and else the best answer found;
    - ``loss``, the target less ``served``.
    """
    rows = _one_study(_completed(rows))
    kept = {*OWN_NAMES, *label_columns(rows)}
    rows = rows[[name for name in rows if name in kept]]
    racing = rows.groupby("setting")["allocator"].transform("nunique")
    common = rows.groupby(PROBLEM)["allocator"].transform("size") == racing
    if not common.groupby(rows["setting"]).any().all():
        raise InputError("In some setting, no draw has a row of every allocator to compare.")
    scored = rows[common].copy()
    scored["is_scheme"] = schemes = scored["is_scheme"].eq(True)
    scored["is_subproblem"] = scored["is_subproblem"].eq(True)
    if schemes.any():
        # A scheme may serve a draw whose problem is infeasible, and pass the problem's bound.
        scored["problem_feasible"] |= schemes.groupby(scored["setting"]).transform("any")
        scored = scored.drop(columns="gap", errors="ignore")
    scored["answered"] = answered = scored["sum_rate"].notna()
    scored[_ZERO_WITHOUT_ANSWER] = (
        scored[_ZERO_WITHOUT_ANSWER].astype(float).where(answered, 0.0, axis=0)
    )
    estimated = answered & scored["csi_error_db"].notna()
    for name in ("sum_rate", "min_rate"):  # with no error, the true rates are the decoded ones
        true = scored[f"true_{name}"].astype(float)
        scored[f"true_{name}"] = true.where(estimated, scored[f"decoded_{name}"])
    scored["served"] = scored["objective_value"].where(scored["feasible"], 0.0)
    problems = scored.groupby(PROBLEM).ngroup()
    scored["best"] = target = scored["served"].groupby(problems).transform("max")
    if "gap" in scored:
        target = _join_gaps(scored, problems)
    else:
        scored["certified"] = False
    return scored.assign(target=target, loss=(target - scored["served"]).clip(lower=0.0))


def _join_gaps(scored: pd.DataFrame, problems: pd.Series) -> pd.Series:
    """Measure all of a problem's rows, from whichever runs, against one target, and return it."""

    def over_problem(values: pd.Series, how: str) -> pd.Series:
        return values.groupby(problems).transform(how)

    value = scored["objective_value"]
    gap = scored["gap"].astype(float)
    own_target = gap + value
    stated = scored.reindex(columns=["certified"])["certified"]
    # Rows from an older CSV file have their gap to the bound, whether or not that was closed.
    gave_it = np.isclose(scored["upper_bound"].astype(float), own_target, rtol=1e-9, atol=0)
    left_open = stated.isna() & over_problem(gave_it & (scored["status"] != Status.OPTIMAL), "any")
    proved = stated.eq(True) | (stated.isna() & gap.notna() & ~left_open)
    bound = over_problem(own_target.where(proved), "min")
    best = np.fmax(over_problem(own_target.mask(left_open), "max"), scored["best"])
    target = bound.fillna(best)
    joined = (target - value).where(over_problem(gap.notna(), "any"))
    scored["gap"] = gap.where(proved).fillna(joined)
    scored["certified"] = over_problem(proved, "any")
    return target


def _completed(rows: pd.DataFrame) -> pd.DataFrame:
    """Give rows from an older CSV file, alone or joined to newer ones, what they implied."""
    if not isinstance(rows, pd.DataFrame) or rows.empty:
        raise InputError("There are no rows. Give the DataFrame of run_study or load_study.")
    missing = [name for name in NEEDED_COLUMNS if name not in rows]
    if missing:
        raise InputError(f"These are not a study's rows: they lack {', '.join(missing)}.")
    theirs = [name for name in rows if name not in OWN_NAMES or name in ("gap", "certified")]
    absent = [name for name in SCALAR_COLUMNS if name not in rows]
    rows = rows.reindex(columns=[*SCALAR_COLUMNS, "run", *theirs]).reset_index(drop=True)
    for name in absent:
        column = COLUMNS[name]
        if column.same_as or column.implied is not None:
            rows[name] = rows[column.same_as] if column.same_as else column.implied
    blanks = {"violations": "", "moved_for": "", "run": ""}
    for name, blank in blanks.items():
        if rows[name].hasnans:
            rows[name] = rows[name].astype(object).where(rows[name].notna(), blank)
    if rows["objective"].hasnans:
        # In a named run, that is a list of problems whose objectives differ.
        unstated = rows["run"].eq("").map({True: "sum-rate", False: MIXED})
        rows["objective"] = rows["objective"].astype(object).fillna(unstated)
    rows["objective_value"] = rows["objective_value"].astype(float).fillna(rows["sum_rate"])
    return rows


def _one_study(rows: pd.DataFrame) -> pd.DataFrame:
    """Number the settings of several runs apart, and count a repeated row once."""
    # Rows that do not name their run can be told apart by their settings alone.
    unnamed = [name for name in SETTING_COLUMNS if (rows["run"] == "").any()]
    keys = ["run", "setting", *unnamed]
    places = rows.groupby(keys, sort=False, dropna=False).ngroup()
    if places.max() + 1 > rows["setting"].nunique() or rows["run"].nunique() > 1:
        rows["setting"] = places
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
