"""Run a study from its settings, and return its rows."""

from pathlib import Path
from typing import Any

import pandas as pd

from noma_opt.study.config import gather_settings
from noma_opt.study.methods.method import Method
from noma_opt.study.run.coordinator import fill_store
from noma_opt.study.run.race import methods_of, source_of
from noma_opt.study.settings import PathLike, Settings
from noma_opt.study.sources.source import Source
from noma_opt.study.store.folder import RunFolder, Store
from noma_opt.study.store.load import Results, collect
from noma_opt.support.terminal import Terminal


def run_study(
    config: PathLike | None = None,
    *,
    arrays: bool = False,
    verbose: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run a shoot-out, and return a row for each setting, draw and allocator or scheme.

    Parameters
    ----------
    config : path, optional
        A study TOML file. Keywords override it.
    arrays : bool
        Add each row's ``power``, ``rates``, ``history``, ``history_s`` and multipliers.
    verbose : bool, optional
        Whether to show a progress bar. By default long work shows one, in a terminal or notebook.
        Notes, such as how a file was read, always go to standard error.
    **settings
        The flags of ``noma-opt compare``, with underscores. Those that can be swept take one value
        or several. ``allocators`` holds specs and instances, in a list or in a dict that labels
        them, and ``schemes`` does the same for whole schemes; rows name both in ``allocator``.
        ``channels`` may be an array, and ``objective`` one of `noma_opt.objectives`.
        ``problems`` may be any sequence of `Problem`s, which ``draw`` then numbers.
        ``labels``, such as ``{"distance_m": distances}``, gives each of them a value. A label is a
        column and a plot's axis, and each combination of values is a setting.

    Returns
    -------
    DataFrame
        Rates are in bit/s/Hz and times in seconds. Powers are in mW, or in your own unit if
        you gave the problems.

    Examples
    --------
    >>> len(run_study(users=[4, 8], draws=3, allocators=["equal", "kkt-newton"]))
    12
    """
    asked = gather_settings(config, settings)
    return results_of(asked, Terminal(bar=verbose), arrays).rows


def results_of(
    settings: Settings,
    terminal: Terminal,
    arrays: bool = False,
    source: Source | None = None,
    methods: list[Method] | None = None,
) -> Results:
    """Run what is missing of a study, and return the rows that it asks for."""
    store = Store(keeps_arrays=arrays) if settings.out is None else RunFolder(Path(settings.out))
    source = source or source_of(settings)
    methods = methods or methods_of(settings, source)
    return collect(store, fill_store(settings, source, methods, store, terminal), arrays)
