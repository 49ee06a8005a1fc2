"""Statistics across methods, from lined-up rows. An answer that fails the audit is worth 0."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from noma_opt.study.store.folder import RunFolder
from noma_opt.study.store.load import everything, latest, shared_labels
from noma_opt.study.summary.lineup import PROBLEM
from noma_opt.study.tracks.metric import Metric, mean
from noma_opt.support.arrays import FloatArray

_ARRAYS = ["rates", "history", "history_s"]
_SAMPLED_DRAWS = 1000


class Profile(NamedTuple):
    """For each allocator, the share of problems solved within each multiple of the best time."""

    factor: FloatArray
    share: dict[str, FloatArray]


def paired_differences(
    scored: pd.DataFrame, metric: Metric, leaders: Mapping[int, str]
) -> pd.DataFrame:
    """Return how far each method falls short of its setting's leader, draw by draw."""
    values = metric.values(scored).reindex(scored.index) * (-1 if metric.lowest_is_best else 1)
    leading = values.where(scored["allocator"] == scored["setting"].map(leaders))
    reference = leading.groupby([scored[key] for key in PROBLEM]).transform("max")
    return mean(reference - values, [scored["setting"], scored["allocator"]])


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


def with_arrays(sample: pd.DataFrame, origin: RunFolder | pd.DataFrame) -> pd.DataFrame:
    """Join the rates and histories onto `sample_draws`, from its folder or its rows."""
    if isinstance(origin, pd.DataFrame):  # lined-up rows are indexed by their place among those
        arrays = origin.reindex(columns=_ARRAYS).reset_index(drop=True)
        return sample.drop(columns=_ARRAYS, errors="ignore").join(arrays)
    chosen = everything(origin, origin.manifest())
    point = chosen.points[sample["setting"].iloc[0]]
    chosen = chosen._replace(points=[point], draws=sample["draw"].max() + 1)
    arrays = latest(origin, chosen, ["allocator", *_ARRAYS]).to_pandas()
    arrays = arrays.replace({"allocator": shared_labels(chosen.manifest)})
    arrays = arrays[["draw", "allocator", *_ARRAYS]]
    return sample.drop(columns=_ARRAYS, errors="ignore").merge(arrays, on=["draw", "allocator"])


def user_rates(sample: pd.DataFrame) -> dict[str, FloatArray]:
    """Return every user's rate in every answered draw, by allocator."""
    answered = sample[sample["rates"].notna()].groupby("allocator")["rates"]
    return {str(name): np.concatenate(rates.tolist()) for name, rates in answered}
