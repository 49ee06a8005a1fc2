"""A metric is a quantity of the rows, with the one way in which it is averaged and shown."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from noma_opt.support.intervals import half_width, wilson_interval

TIME_SHIFT_S = 1e-3  # so that differences of microseconds, which are noise, count for little

# Takes values and their groups. Returns `mean`, `ci_low`, `ci_high` and `count` for each group.
Average = Callable[[pd.Series, Any], pd.DataFrame]


def _estimates(mean: pd.Series, count: pd.Series, low: Any = math.nan, high: Any = math.nan) -> Any:
    return pd.DataFrame({"mean": mean, "ci_low": low, "ci_high": high, "count": count})


def mean(values: pd.Series, keys: Any) -> pd.DataFrame:
    """Return the mean with Student's interval. It is not known if any row lacks its value."""
    groups = values.groupby(keys)
    count = groups.count()
    middle = groups.mean().where(count == groups.size())
    half = half_width(groups.std(), count)
    return _estimates(middle, count, middle - half, middle + half)


def share(values: pd.Series, keys: Any) -> pd.DataFrame:
    """Return a share with Wilson's interval, which does not shrink to nothing at 0% or 100%."""
    groups = values.groupby(keys)
    count = groups.size()
    middle = groups.mean().where(groups.count() == count)
    return _estimates(middle, count, *wilson_interval(middle, count))


def median(values: pd.Series, keys: Any) -> pd.DataFrame:
    """Return the median of the values that are known."""
    groups = values.groupby(keys)
    return _estimates(groups.median(), groups.count())


def largest(values: pd.Series, keys: Any) -> pd.DataFrame:
    """Return the largest value."""
    groups = values.groupby(keys)
    return _estimates(groups.max(), groups.count())


def shifted_mean(seconds: pd.Series, keys: Any) -> pd.DataFrame:
    """Return the geometric mean of times, shifted by `TIME_SHIFT_S`."""
    groups = np.log1p(seconds / TIME_SHIFT_S).groupby(keys)
    return _estimates(np.expm1(groups.mean()) * TIME_SHIFT_S, groups.count())


@dataclass(frozen=True)
class Metric:
    """Its texts may hold ``{objective}``, ``{unit}`` (the objective's) and ``{case}``."""

    name: str  # its column in a summary
    label: str  # in running text
    values: Callable[[pd.DataFrame], pd.Series]  # takes lined-up rows; gives those that count
    meaning: str  # a sentence for captions and for the report
    unit: str = ""
    average: Average = mean
    # How it is written and plotted: "linear", "gap", "count", "share", "outage", "percent",
    # "residual" or "time". Times are in seconds, and are shown in ms.
    scale: str = "linear"
    lowest_is_best: bool = False
    heading: str = ""  # in a table, if the label is too long
    stem: str = ""  # of its plots' file names, if that is not its name
    applies: Callable[[pd.DataFrame], bool] = lambda scored: True
    has_interval: bool = False  # whether a summary and a table give that too
    in_summary: bool = True
    behind: str = ""  # another metric, which its plots show in pale

    def worded(self, **words: str) -> "Metric":
        """Return it with a study's own words in its texts."""
        label = self.label.format(**words)
        return replace(
            self,
            label=label,
            meaning=self.meaning.format(**words),
            unit=self.unit.format(**words),
            heading=self.heading.format(**words) or label,
            stem=self.stem.format(**words).replace(" ", "_") or self.name,
        )

    def estimate(self, scored: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        """Return its average over each group of rows that has any."""
        values = self.values(scored).astype(float)
        return self.average(values, [scored[name].loc[values.index] for name in by])


def has_gaps(scored: pd.DataFrame) -> bool:
    """Return whether ``global`` has given any of these rows a gap."""
    return "gap" in scored and bool(scored["gap"].notna().any())


def where_feasible(column: str) -> Callable[[pd.DataFrame], pd.Series]:
    """Return the `Metric.values` of a column on the problems that can be solved."""
    return lambda scored: scored[column][scored["problem_feasible"]]


def where_answered(column: str) -> Callable[[pd.DataFrame], pd.Series]:
    """Return the `Metric.values` of a column in the rows that have an answer."""
    return lambda scored: scored[column][scored["answered"]]
