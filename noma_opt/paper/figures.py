"""The data of the paper's figures 2 to 8, and of the fair comparison's."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_opt.paper.estimates import percentage
from noma_opt.paper.simulation import Simulation
from noma_opt.paper.studies import COMPARED, FLOOR, FLOOR_SNR_DB, SCHEMES, SNRS_DB
from noma_opt.support.arrays import FloatArray
from noma_opt.support.intervals import mean_interval

OUTAGE = "Outage probability"  # in per cent
_SPECTRUM = "Spectrum efficiency (bit/s/Hz)"
_ENERGY = "Energy efficiency (bit/s/Hz/W)"


class PaperFigure(NamedTuple):
    """``table`` has columns ``scheme``, the x variable, ``mean``, ``ci_low`` and ``ci_high``."""

    caption: str
    y_label: str
    table: pd.DataFrame
    floor: float | None = None


def paper_figures(run: Simulation) -> dict[str, PaperFigure]:
    """Return ``fig2`` to ``fig8``."""

    def sweep(quantity: str, x: str, schemes: Sequence[str] = COMPARED) -> pd.DataFrame:
        series = {scheme: run.samples[quantity, x, scheme] for scheme in schemes}
        return _table(x, SNRS_DB if x == "snr_db" else run.user_counts, series)

    history = _table("iteration", range(1, 21), {"noma-p1": run.samples["history",][:, :20]})
    rates = run.samples["user rates",]
    fairness = _table("user", range(1, rates.shape[1] + 1), {"noma-p1": rates})
    precoders = sweep("spectrum", "snr_db", ("noma-p1", "noma-p2"))
    users = f"K = {run.deployment.users}"
    floored = f"{users}, 20 dB, {len(rates)} feasible draws of {run.draws}"
    return {
        "fig2": PaperFigure(f"The two precoders, {users}", _SPECTRUM, precoders),
        "fig3": PaperFigure(
            f"Spectrum efficiency, {users}", _SPECTRUM, sweep("spectrum", "snr_db")
        ),
        "fig4": PaperFigure("Spectrum efficiency, 10 dB", _SPECTRUM, sweep("spectrum", "users")),
        "fig5": PaperFigure(f"Energy efficiency, {users}", _ENERGY, sweep("energy", "snr_db")),
        "fig6": PaperFigure("Energy efficiency, 10 dB", _ENERGY, sweep("energy", "users")),
        "fig7": PaperFigure(f"Convergence of Algorithm 1, {users}, 10 dB", _SPECTRUM, history),
        "fig8": PaperFigure(f"User rates, {floored}", "Rate (bit/s/Hz)", fairness, FLOOR),
    }


def fair_figures(run: Simulation) -> dict[str, PaperFigure]:
    """Return sum rate, outage and energy efficiency against the load and against the RF chains.

    A draw in outage counts as a rate of zero, so that every mean is over the same draws.
    """
    figures = {}
    for x, settings in run.deployment.sweeps.items():
        values = [getattr(setting, x) for setting in settings]
        cell = f"N = {settings[0].antennas}" + (
            "" if x == "users" else f", K = {settings[0].users}"
        )
        terms = f"{cell}, {FLOOR_SNR_DB} dB, minimum rate {FLOOR:g} bit/s/Hz"
        rates, energy = (
            {
                scheme: np.transpose([run.fair(quantity, setting, scheme) for setting in settings])
                for scheme in SCHEMES
            }
            for quantity in ("sum_rate", "energy_efficiency")
        )
        for name, y_label, series, interval in (
            ("sum-rate", "Sum rate (bit/s/Hz),\noutage counted as 0", rates, _zero_in_outage),
            ("outage", OUTAGE, rates, _outage),
            ("energy", f"{_ENERGY},\noutage counted as 0", energy, _zero_in_outage),
        ):
            caption = f"{re.split(r' [(]|,', y_label)[0]}, {terms}"
            caption += "; a draw in outage counts as 0" * (name != "outage")
            table = _table(x, values, series, interval)
            figures[f"fair-{name}-{x.replace('_', '-')}"] = PaperFigure(caption, y_label, table)
    return figures


def _zero_in_outage(samples: FloatArray) -> Any:
    mean, low, high = mean_interval(np.nan_to_num(samples))
    return mean, np.maximum(low, 0.0), high


def _outage(samples: FloatArray) -> Any:
    return zip(*(percentage(np.isnan(column)) for column in samples.T), strict=True)


def _table(
    x: str,
    values: Sequence[int],
    series: dict[str, FloatArray],
    interval: Callable[[FloatArray], Any] = mean_interval,
) -> pd.DataFrame:
    lines = [
        (scheme, *point)
        for scheme, samples in series.items()
        if len(samples)
        for point in zip(values, *interval(samples), strict=True)
    ]
    return pd.DataFrame(lines, columns=["scheme", x, "mean", "ci_low", "ci_high"])
