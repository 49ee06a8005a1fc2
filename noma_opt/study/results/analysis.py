"""Statistics across allocators, from scored rows. An answer that fails the audit is worth 0."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.study.results.lineup import PROBLEM
from noma_opt.study.results.rows import KEY_COLUMNS
from noma_opt.support.arrays import FloatArray
from noma_opt.support.intervals import half_width, wilson_interval

SAMPLE_ARRAYS = ["rates", "history", "history_s"]
_SAMPLED_DRAWS = 1000


class Profile(NamedTuple):
    """For each allocator, the share of problems solved within each multiple of the best time."""

    factor: FloatArray
    share: dict[str, FloatArray]


def means_by_setting(scored: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Return ``mean``, ``ci_low`` and ``ci_high`` for each setting and allocator.

    Booleans get Wilson's interval, which does not shrink to nothing at 0% or 100%.
    """
    groups = values.astype(float).groupby([scored["setting"], scored["allocator"]])
    mean = groups.mean()
    if values.dtype == bool:
        low, high = wilson_interval(mean, groups.count())
    else:
        half = half_width(groups.std(), groups.count())
        low = mean - half
        high = mean + half
    return pd.DataFrame({"mean": mean, "ci_low": low, "ci_high": high})


def paired_differences(scored: pd.DataFrame, leaders: pd.Series) -> pd.DataFrame:
    """Return how far each allocator falls short, draw by draw, of its entry in ``leaders``."""
    leading = scored["served"].where(scored["allocator"] == scored["setting"].map(leaders))
    reference = leading.groupby([scored[key] for key in PROBLEM]).transform("max")
    return means_by_setting(scored, reference - scored["served"])


def performance_profile(scored: pd.DataFrame, allowed_loss: pd.Series | float) -> Profile:
    """Return Dolan and Moré's profile. Solved means feasible and that close to the best answer."""
    problems = [scored[key] for key in PROBLEM]
    solved = scored["feasible"] & (scored["best"] - scored["served"] <= allowed_loss)
    seconds = scored["runtime_s"].where(solved).clip(lower=1e-9)
    ratio = (seconds / seconds.groupby(problems).transform("min")).fillna(np.inf)
    factor = np.geomspace(1, 2 * ratio[np.isfinite(ratio)].to_numpy().max(initial=5.0), 200)
    share = {
        str(name): np.searchsorted(np.sort(ratios), factor, side="right") / len(ratios)
        for name, ratios in ratio.groupby(scored["allocator"])
    }
    return Profile(factor, share)


def sample_draws(scored: pd.DataFrame, setting: int) -> pd.DataFrame:
    """Return the rows of one setting's first draws."""
    chosen = scored[scored["setting"] == setting]
    return chosen[chosen["draw"].isin(chosen["draw"].unique()[:_SAMPLED_DRAWS])]


def stored_arrays(
    tables: Iterable[pa.Table], sample: pd.DataFrame, labels: dict[str, str]
) -> pd.DataFrame:
    """Join the stored rates and histories onto `sample_draws`, which has these new ``labels``."""
    setting = int(sample["setting"].iloc[0])
    last = int(sample["draw"].max())
    wanted = (pc.field("setting") == setting) & (pc.field("draw") <= last)
    arrays = pa.concat_tables(table.filter(wanted) for table in tables).to_pandas()
    arrays = arrays.replace({"allocator": labels})
    return sample.merge(arrays.drop_duplicates(KEY_COLUMNS, keep="last"), on=KEY_COLUMNS)


def user_rates(sample: pd.DataFrame) -> dict[str, FloatArray]:
    """Return every user's rate in every answered draw, by allocator."""
    answered = sample[sample["rates"].notna()].groupby("allocator")["rates"]
    return {str(name): np.concatenate(rates.tolist()) for name, rates in answered}
