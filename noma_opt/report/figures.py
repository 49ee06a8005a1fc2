"""A study's plots by their file names. Each is drawn when it is first asked for."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from noma_opt.report import special_plots
from noma_opt.report.plots import MOST_SLICES, Plotter, overview_of
from noma_opt.report.style import ColumnFigure
from noma_opt.study.settings import PathLike
from noma_opt.study.store.folder import RunFolder

_PANELS = 10  # of one figure, which then fills a column's height
# The manual names their plots, though a report does not write them.
_ON_DEMAND = ("sum_rate", "feasible", "true_sum_rate", "energy_efficiency")


class Figures(Mapping[str, ColumnFigure]):
    """``reported`` names those that a report writes."""

    def __init__(self, plotter: Plotter, arrays: RunFolder | pd.DataFrame) -> None:
        self._plotter = plotter
        self._makers: dict[str, Callable[[], ColumnFigure]] = {}
        self._made: dict[str, ColumnFigure] = {}
        self.reported: list[str] = []
        study = plotter.study
        layout = study.layout
        further = [
            *layout.table,
            *layout.sweep,
            *layout.details,
            *_ON_DEMAND * bool(study.track.rank_by),
        ]
        for name in dict.fromkeys([*layout.plots, *further]):
            if name in study.metrics:
                self._add_metric(name)
        if not study.counts["feasible_draws"].any():
            return
        for name, (x, y) in layout.trade_offs.items():
            if self._is_known(x):
                self._add(name, partial(plotter.plot, x, y), layout.is_pooled or not study.swept)
        if "gap" in layout.plots:  # which these plots show in more detail
            for name, maker in special_plots.makers(plotter, arrays).items():
                self._add(name, maker, name in ("suite", "convergence"))

    def _add(self, name: str, maker: Callable[[], ColumnFigure], is_reported: bool) -> None:
        if name not in self._makers:
            self._makers[name] = maker
            self.reported += [name] * is_reported

    def _is_known(self, metric: str) -> bool:
        return bool(self._plotter.study.estimate(metric)["mean"].notna().any())

    def _add_metric(self, name: str) -> None:
        """Add a metric's plot against each variable, on as many pages as its panels need."""
        study = self._plotter.study
        if not self._is_known(name):
            return
        stem = study.metrics[name].stem
        is_reported = name in study.layout.plots
        if not study.swept:
            is_first = name == study.layout.plots[0]
            self._add(stem, partial(self._plotter.plot, None, name), is_first)
        for variable in study.swept:
            slices = list(study.words.slices(study.words.others(variable)).values())[:MOST_SLICES]
            pages = [slices[first : first + _PANELS] for first in range(0, len(slices), _PANELS)]
            file = f"{stem}_vs_" + re.sub(r"[^\w.-]", "_", variable)  # a label can be any text
            for number, page in enumerate(pages, 1):
                settings = [setting for own in page for setting in own]
                maker = partial(self._plotter.plot, variable, name, None, settings)
                self._add(file + f"_{number}" * (len(pages) > 1), maker, is_reported)

    def __getitem__(self, name: str) -> ColumnFigure:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return f"Figures({', '.join(self)})"


def plot_study(rows: pd.DataFrame | PathLike) -> Mapping[str, Figure]:
    """Return a study's plots by their names. Each is drawn when you first ask for it.

    They are the report's plots and some others, each one IEEE column wide. A figure's ``caption``
    explains it and gives any warning. For a plot of your own choice, use `plot`.

    Parameters
    ----------
    rows : DataFrame or path
        A run folder, or rows: all of a study's, a selection, or those of several runs joined.
        Rows give the plots of convergence and ``user_rates`` only if made with ``arrays=True``.

    Returns
    -------
    mapping from str to matplotlib.figure.Figure

    Examples
    --------
    >>> from noma_opt import run_study
    >>> figures = plot_study(run_study(snr_db=[10, 20], draws=3, allocators="fast"))
    >>> figures["outage_vs_snr_db"].axes[0].get_xlabel()
    'SNR (dB)'
    """
    arrays = RunFolder(Path(rows)) if isinstance(rows, str | os.PathLike) else rows
    return Figures(Plotter(overview_of(rows)), arrays)
