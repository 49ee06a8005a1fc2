"""Statistics across allocators, for the report. All of them use the feasible draws alone."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.study.results.rows import KEY_COLUMNS
from noma_opt.study.results.summary import common_rows
from noma_opt.support.arrays import FloatArray
from noma_opt.support.intervals import half_width

_PROBLEM = ["setting", "draw"]
SAMPLE_COLUMNS = [*KEY_COLUMNS, "rates", "history"]
_SAMPLED_DRAWS = 1000
_LONGEST_CURVE = 100


class Profile(NamedTuple):
    """For each allocator, the share of problems solved within each multiple of the best time."""

    factor: FloatArray
    share: dict[str, FloatArray]


def scored_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each problem's ``best`` feasible rate, and a ``gap`` to it if none was certified."""
    scored = common_rows(rows)
    kept = [*KEY_COLUMNS, "sum_rate", "feasible", "runtime_s", *(["gap"] if "gap" in rows else [])]
    scored = scored.loc[scored["problem_feasible"], kept]
    valid = scored["sum_rate"].where(scored["feasible"])
    best = valid.groupby([scored[key] for key in _PROBLEM]).transform("max")
    return scored.assign(best=best, gap=scored.get("gap", best - scored["sum_rate"]))


def means_by_setting(scored: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Return ``mean``, ``ci_low`` and ``ci_high`` for each setting and allocator."""
    groups = values.astype(float).groupby([scored["setting"], scored["allocator"]])
    mean, half = groups.mean(), half_width(groups.std(), groups.count())
    return pd.DataFrame({"mean": mean, "ci_low": mean - half, "ci_high": mean + half})


def paired_differences(scored: pd.DataFrame, leaders: pd.Series) -> pd.DataFrame:
    """Compare each allocator, draw by draw, with its setting's entry in ``leaders``."""
    leading = scored["sum_rate"].where(scored["allocator"] == scored["setting"].map(leaders))
    reference = leading.groupby([scored[key] for key in _PROBLEM]).transform("max")
    return means_by_setting(scored, scored["sum_rate"] - reference)


def performance_profile(scored: pd.DataFrame, allowed_loss: pd.Series | float) -> Profile:
    """Return Dolan and Moré's profile. Solved means feasible and that close to the best answer."""
    solved = scored["feasible"] & (scored["best"] - scored["sum_rate"] <= allowed_loss)
    seconds = scored["runtime_s"].where(solved, np.inf).clip(lower=1e-9)
    ratio = seconds / seconds.groupby([scored[key] for key in _PROBLEM]).transform("min")
    factor = np.geomspace(1, 2 * ratio[solved].to_numpy().max(initial=5.0), 200)
    share = {
        str(name): np.searchsorted(np.sort(ratios), factor, side="right") / len(ratios)
        for name, ratios in ratio.groupby(scored["allocator"])
    }
    return Profile(factor, share)


def sample_arrays(tables: Iterable[pa.Table], scored: pd.DataFrame, setting: int) -> pd.DataFrame:
    """Join the rates and histories onto one setting's first feasible draws."""
    chosen = scored[scored["setting"] == setting]
    last = int(chosen["draw"].unique()[:_SAMPLED_DRAWS][-1])
    wanted = (pc.field("setting") == setting) & (pc.field("draw") <= last)
    arrays = pa.concat_tables(table.filter(wanted) for table in tables).to_pandas()
    return chosen.merge(arrays.drop_duplicates(KEY_COLUMNS), on=KEY_COLUMNS)


def convergence_curves(sample: pd.DataFrame) -> dict[str, FloatArray]:
    """Return the mean gap after each iteration; a finished run keeps its last value."""
    curves = {}
    for name, rows in sample[sample["history"].map(len) > 0].groupby("allocator"):
        steps = np.arange(min(_LONGEST_CURVE, rows["history"].map(len).max()))
        rates = np.array([rate[np.minimum(steps, len(rate) - 1)] for rate in rows["history"]])
        target = (rows["gap"] + rows["sum_rate"]).to_numpy()
        curves[str(name)] = (target[:, None] - rates).mean(axis=0)
    return curves


def user_rates(sample: pd.DataFrame) -> dict[str, FloatArray]:
    """Return every user's rate in every answered draw, by allocator."""
    answered = sample[sample["rates"].notna()].groupby("allocator")["rates"]
    return {str(name): np.concatenate(rates.tolist()) for name, rates in answered}
