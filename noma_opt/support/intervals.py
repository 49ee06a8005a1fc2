"""Confidence intervals of means."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit


def half_width(deviation: Any, count: Any) -> Any:
    """Return the half-width of Student's 95% interval; NaN for fewer than two samples."""
    return stdtrit(np.asarray(count) - 1.0, 0.975) * deviation / np.sqrt(np.maximum(count, 1))


def mean_interval(samples: ArrayLike) -> tuple[Any, Any, Any]:
    """Return the mean over the first axis, and the ends of its 95% interval."""
    values = np.asarray(samples, float)
    mean = values.mean(axis=0)
    half = half_width(values.std(axis=0, ddof=1), len(values)) if len(values) > 1 else np.nan
    return mean, mean - half, mean + half


def wilson_interval(share: Any, count: Any) -> tuple[Any, Any]:
    """Return the ends of Wilson's 95% interval for shares of ``count`` trials."""
    pull = ndtri(0.975) ** 2 / count
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low = (share + pull / 2 - half) / (1 + pull)
    high = (share + pull / 2 + half) / (1 + pull)
    # Round-off would otherwise leave a share of 0 or 1 just outside its own interval.
    return np.clip(low, 0.0, share), np.clip(high, share, 1.0)
