"""A study's plots as Matplotlib figures."""

import os
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from noma_opt.report.overview import Overview
from noma_opt.report.sections import Sections
from noma_opt.report.style import themed
from noma_opt.study.plan.settings import PathLike
from noma_opt.study.results.load import collect, for_sharing
from noma_opt.study.results.store import RunFolder


def plot_study(rows: pd.DataFrame | PathLike) -> dict[str, Figure]:
    """Return the report's plots, by their file names, each one IEEE column wide.

    Each figure has a ``caption``, which explains its marks and bars and gives any warning.

    Parameters
    ----------
    rows : DataFrame or path
        A run folder, or rows: all of a study's, a selection, or those of several runs joined.
        Rows give the plots of convergence and ``user_rates`` only if made with ``arrays=True``.

    Returns
    -------
    dict of matplotlib.figure.Figure

    Examples
    --------
    >>> from noma_opt import run_study
    >>> figures = plot_study(run_study(snr_db=[10, 20], draws=3, allocators="fast"))
    >>> figures["outage_vs_snr_db"].axes[0].get_xlabel()
    'SNR (dB)'
    """
    with themed():
        if isinstance(rows, str | os.PathLike):
            store = RunFolder(Path(rows))
            sections = Sections(Overview(for_sharing(collect(store, store.manifest())).rows), store)
        else:
            sections = Sections(Overview(rows), rows)
        return {name: plot.figure for section in sections for name, plot in section.plots.items()}
