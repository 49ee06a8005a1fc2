"""A study's plots as Matplotlib figures."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from noma_opt.report.overview import Overview
from noma_opt.report.sections import Section, Sections
from noma_opt.report.style import themed
from noma_opt.study.plan.settings import PathLike
from noma_opt.study.results import analysis
from noma_opt.study.results.load import collect
from noma_opt.study.results.store import RunFolder


def plot_study(rows: pd.DataFrame | PathLike) -> dict[str, Figure]:
    """Return the report's plots, by their file names, each one IEEE column wide.

    Parameters
    ----------
    rows : DataFrame or path
        A run folder, or rows: all of a study's, a selection, or those of several runs joined.
        Rows give the plots ``convergence`` and ``user_rates`` only if made with ``arrays=True``.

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
            results = collect(store, store.manifest())
            sections = folder_sections(Overview(results.rows), store)
        else:
            sections = list(Sections(Overview(rows), _own_arrays(rows)))
    return {name: plot.figure for section in sections for name, plot in section.plots.items()}


def folder_sections(study: Overview, store: RunFolder) -> list[Section]:
    """Return the sections of a run folder, of whose arrays only a sample is read."""

    def with_arrays(sample: pd.DataFrame) -> pd.DataFrame:
        return analysis.stored_arrays(store.tables(analysis.SAMPLE_COLUMNS), sample)

    return list(Sections(study, with_arrays))


def _own_arrays(rows: pd.DataFrame) -> Callable[[pd.DataFrame], pd.DataFrame] | None:
    if not {"rates", "history"} <= set(rows):
        return None
    # Scored rows are indexed by their place among the given ones.
    return lambda sample: sample.join(rows[["rates", "history"]].reset_index(drop=True))
