"""How the gap falls during a run, from the histories of a sample of scored rows.

A curve is the median over every draw of the sample. A mean would follow the one slowest draw, and
fall off a cliff when that draw ends.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_opt.support.arrays import FloatArray

_MOST_ITERATIONS = 100
_TIME_POINTS = 60
_ENDED = 0.9  # a curve ends when this share of the answered runs has


class Curve(NamedTuple):
    """The median gap at each iteration, or at each time in seconds."""

    x: FloatArray
    gap: FloatArray


class _Run(NamedTuple):
    """The gaps of one run. The first is that of no answer, and the last holds for ever."""

    gaps: FloatArray
    seconds: FloatArray | None  # when each gap but the first was reached, if that is known


def against_iteration(sample: pd.DataFrame) -> dict[str, Curve]:
    """Return the curve of each allocator that iterates."""
    curves = {}
    for name, runs in _runs(sample).items():
        last = _nearly_longest([len(run.gaps) - 1 for run in runs if len(run.gaps) > 1])
        steps = np.arange(1, min(int(last), _MOST_ITERATIONS) + 1)
        gaps = [run.gaps[np.minimum(steps, len(run.gaps) - 1)] for run in runs]
        curves[name] = Curve(steps.astype(float), np.median(gaps, axis=0))
    return curves


def against_time(sample: pd.DataFrame) -> dict[str, Curve]:
    """Return the curve of each allocator that iterates, and gives the time of each iteration.

    It starts when over half of the runs have had their first iteration.
    """
    curves = {}
    for name, runs in _runs(sample).items():
        clocks = [run.seconds for run in runs if run.seconds is not None]
        if len(clocks) < len(runs):
            continue
        starts = sorted(clock[0] for clock in clocks if clock.size)
        first = starts[min(len(runs) // 2, len(starts) - 1)]
        last = _nearly_longest([clock[-1] for clock in clocks if clock.size])
        times = np.geomspace(max(first, 1e-9), max(first, last, 1e-9), _TIME_POINTS)
        gaps = [
            run.gaps[np.searchsorted(clock, times, side="right")]
            for run, clock in zip(runs, clocks, strict=True)
        ]
        curves[name] = Curve(times, np.median(gaps, axis=0))
    return curves


def _nearly_longest(lengths: list[float]) -> float:
    return float(np.quantile(lengths, _ENDED, method="higher"))


def _runs(sample: pd.DataFrame) -> dict[str, list[_Run]]:
    """Return every run of the allocators that took over one iteration to some answer."""
    runs = {
        str(name): [_run(row) for row in rows.itertuples()]
        for name, rows in sample.groupby("allocator")
    }
    return {name: own for name, own in runs.items() if any(len(run.gaps) > 2 for run in own)}


def _run(row: Any) -> _Run:
    values = _array(row.history)
    seconds = _array(row.history_s)
    if not row.answered:
        values = seconds = np.empty(0)
    elif not values.size:  # it answered without iterating
        values = np.array([row.objective_value])
        seconds = np.array([row.runtime_s])
    is_timed = len(seconds) == len(values) and bool(np.isfinite(seconds).all())
    return _Run(row.target - np.append(0.0, values), seconds if is_timed else None)


def _array(stored: Any) -> FloatArray:
    """Return a row's array, which is empty if the row has none."""
    return np.asarray(stored, float) if np.ndim(stored) else np.empty(0)
