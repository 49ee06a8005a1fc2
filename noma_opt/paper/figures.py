"""The data of the paper's figures 2 to 8."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from noma_opt.paper.simulation import COMPARED, FLOOR, SNRS_DB, USER_COUNTS, Simulation
from noma_opt.support.arrays import FloatArray
from noma_opt.support.intervals import mean_interval

_SPECTRUM = "Spectrum efficiency (bit/s/Hz)"
_ENERGY = "Energy efficiency (bit/s/Hz/W)"


class PaperFigure(NamedTuple):
    """``table`` has columns ``scheme``, the x variable, ``mean``, ``ci_low`` and ``ci_high``."""

    title: str
    y_label: str
    table: pd.DataFrame
    floor: float | None = None


def paper_figures(run: Simulation) -> dict[str, PaperFigure]:
    """Return ``fig2`` to ``fig8``."""

    def sweep(quantity: str, x: str, schemes: Sequence[str] = COMPARED) -> pd.DataFrame:
        series = {scheme: run.samples[quantity, x, scheme] for scheme in schemes}
        return _table(x, SNRS_DB if x == "snr_db" else USER_COUNTS, series)

    history = _table("iteration", range(1, 21), {"noma-p1": run.samples["history",][:, :20]})
    rates = feasible_rates(run)
    fairness = _table("user", range(1, rates.shape[1] + 1), {"noma-p1": rates})
    precoders = sweep("spectrum", "snr_db", ("noma-p1", "noma-p2"))
    floored = f"K = 32, 20 dB, {len(rates)} feasible draws of {run.draws}"
    return {
        "fig2": PaperFigure("The two precoders, K = 32", _SPECTRUM, precoders),
        "fig3": PaperFigure("Spectrum efficiency, K = 32", _SPECTRUM, sweep("spectrum", "snr_db")),
        "fig4": PaperFigure("Spectrum efficiency, 10 dB", _SPECTRUM, sweep("spectrum", "users")),
        "fig5": PaperFigure("Energy efficiency, K = 32", _ENERGY, sweep("energy", "snr_db")),
        "fig6": PaperFigure("Energy efficiency, 10 dB", _ENERGY, sweep("energy", "users")),
        "fig7": PaperFigure("Convergence of Algorithm 1, K = 32, 10 dB", _SPECTRUM, history),
        "fig8": PaperFigure(f"User rates, {floored}", "Rate (bit/s/Hz)", fairness, FLOOR),
    }


def feasible_rates(run: Simulation) -> FloatArray:
    """Return figure 8's sorted user rates, for the draws whose floors can be met."""
    rates = run.samples["user rates",]
    return rates[~np.isnan(rates[:, 0])]


def _table(x: str, values: Sequence[int], series: dict[str, FloatArray]) -> pd.DataFrame:
    lines = [
        (scheme, *point)
        for scheme, samples in series.items()
        if len(samples)
        for point in zip(values, *mean_interval(samples), strict=True)
    ]
    return pd.DataFrame(lines, columns=["scheme", x, "mean", "ci_low", "ci_high"])
