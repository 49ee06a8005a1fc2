"""Means and shares with their 95% intervals, and the verdicts that follow from those."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import BoolArray, FloatArray
from noma_opt.support.intervals import wilson_interval

_RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value and its 95% interval, which is NaN where it cannot be had."""

    value: float
    low: float
    high: float

    def show(self, unit: str, digits: int = 1) -> str:
        """Write the value and its interval."""
        value, low, high = (f"{number:z.{digits}f}" for number in self)
        if np.isnan(self.value):
            return "outside the simulated range"
        return f"{value}{unit} " + ("(no interval)" if np.isnan(self.low) else f"({low} to {high})")

    def above(self, bound: float) -> str:
        """Judge the claim that the true value is above ``bound``."""
        return "holds" if self.low > bound else "fails" if self.high < bound else "undecided"

    def below(self, bound: float) -> str:
        """Judge the claim that the true value is below ``bound``."""
        return Estimate(-self.value, -self.high, -self.low).above(-bound)

    def reaches(self, claimed: float) -> str:
        """Judge the claim of a gain: it must lie in or under the interval."""
        if np.isnan(self.low):
            return "undecided"
        return "fails" if self.high < claimed else "exceeded" if self.low > claimed else "holds"


def bootstrap(statistic: Callable[..., float], *samples: FloatArray) -> Estimate:
    """Estimate a function of the samples' means, resampling whole draws to keep pairs."""
    draws = len(samples[0])
    value = float(statistic(*(sample.mean(axis=0) for sample in samples)))
    if draws < 2:
        return Estimate(value, np.nan, np.nan)
    rng = np.random.default_rng(0)
    picks = (np.bincount(rng.integers(0, draws, draws), minlength=draws) for _ in range(_RESAMPLES))
    values = [statistic(*(pick @ sample / draws for sample in samples)) for pick in picks]
    return Estimate(value, *np.percentile(values, [2.5, 97.5]))


def percentage(happened: BoolArray) -> Estimate:
    """Estimate how often something happens, in per cent, with Wilson's interval."""
    share = float(happened.mean())
    return Estimate(*(100 * x for x in (share, *wilson_interval(share, len(happened)))))
