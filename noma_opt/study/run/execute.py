"""Run a study: plan it, skip what is saved, compute the rest and store it."""

import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from noma_opt.registry import list_allocators
from noma_opt.study.plan.config import read_config
from noma_opt.study.plan.grid import Plan, make_plan
from noma_opt.study.plan.settings import PathLike, Settings, make_settings
from noma_opt.study.plugins.entrants import Entrant, make_entrants
from noma_opt.study.results.load import Results, collect, columns_for
from noma_opt.study.results.manifest import make_manifest
from noma_opt.study.results.rows import KEY_COLUMNS
from noma_opt.study.results.store import MemoryStore, RunFolder
from noma_opt.study.run import backends
from noma_opt.study.run.runner import Runner
from noma_opt.study.run.schedule import missing_rows, run_batches
from noma_opt.support.compiled import announce_compilation
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.interrupts import safe_interrupts
from noma_opt.support.limits import MAX_JOBS, MAX_ROWS
from noma_opt.support.terminal import Terminal

# An override also takes the place of a file's other way to say the same thing.
_DISPLACES = {
    "snr_db": ("power_dbm", "noise_dbm", "bandwidth_hz", "noise_figure_db"),
    "power_dbm": ("snr_db",),
    "noise_dbm": ("bandwidth_hz", "noise_figure_db"),
    "bandwidth_hz": ("noise_dbm",),
    "channels": ("channel_model",),
    "jobs": ("scheduler",),
    "scheduler": ("jobs",),
}


def run_study(
    config: PathLike | None = None, *, arrays: bool = False, verbose: bool = False, **settings: Any
) -> pd.DataFrame:
    """Run a shoot-out, and return a row for each setting, draw and allocator.

    Parameters
    ----------
    config : path, optional
        A study TOML file. Keywords override it.
    arrays : bool
        Add each row's ``power``, ``rates`` and ``history``.
    verbose : bool
        Show a progress bar. Notes, such as how a file was read, always go to standard error.
    **settings
        The flags of ``noma-opt compare``, with underscores. ``users``, ``snr_db``, ``power_dbm``,
        ``min_rate`` and ``precoder`` take one value or several. ``channels`` may be an array.
        ``allocators`` holds specs and instances, in a list or in a dict that labels them.

    Examples
    --------
    >>> len(run_study(users=[4, 8], draws=3, allocators=["equal", "kkt-newton"]))
    12
    """
    return execute(gather_settings(config, settings), Terminal(bar=verbose), arrays).rows


def gather_settings(config: PathLike | None, overrides: dict[str, Any]) -> Settings:
    """Lay the values that are not None over those of a TOML file."""
    values = {} if config is None else read_config(Path(config))
    given = {name: value for name, value in overrides.items() if value is not None}
    displaced = {other for name in given for other in _DISPLACES.get(name, ())}
    return make_settings({k: v for k, v in values.items() if k not in displaced} | given)


def execute(settings: Settings, terminal: Terminal, arrays: bool = False) -> Results:
    """Run what is missing of a study, and return the rows that it asks for."""
    jobs = check_count("jobs", settings.jobs, high=MAX_JOBS)
    if settings.scheduler is not None and jobs > 1:
        raise InputError("Give --jobs or --scheduler, not both.")
    named = list_allocators() if settings.allocators is None else settings.allocators
    candidates = make_entrants(named)
    plan = make_plan(settings)
    size = plan.draws * len(plan.points) * len(candidates)
    check_count("The number of rows (draws x settings x allocators)", size, high=MAX_ROWS)
    for note in plan.notes:
        terminal.say(note)

    with safe_interrupts(), ExitStack() as stack:
        entrants: list[Entrant] = []
        runner = stack.enter_context(closing(Runner(plan, entrants)))
        entrants += _admit(runner, plan, candidates, settings.allocators is None, terminal.say)
        manifest = make_manifest(plan, entrants)
        store: RunFolder | MemoryStore = MemoryStore(columns_for(arrays))
        if settings.out is not None:
            store = RunFolder(Path(settings.out))
            stack.enter_context(store.open(manifest, terminal.say))
        labels = list(manifest.allocators)
        missing = missing_rows(store.tables(KEY_COLUMNS), plan.draws, len(plan.points), labels)
        saved = missing.size - int(missing.sum())
        if saved:
            terminal.say(f"Reusing {saved:,} saved rows of {missing.size:,}.")
        if missing.any():
            with announce_compilation(terminal.say):
                runner.warm_up()  # before any worker starts, so that the kernels compile once
            backend = _backend(runner, plan, entrants, jobs, settings.scheduler, terminal.say)
            with backend as workers, terminal.progress("Rows", missing.size, saved) as advance:
                for table in run_batches(missing, workers):
                    store.append(table)
                    advance(len(table))
        return collect(store, manifest, arrays)


def _admit(
    runner: Runner, plan: Plan, candidates: list[Entrant], lenient: bool, say: Callable[[str], None]
) -> list[Entrant]:
    """Return the entrants that load. One that was asked for by name must."""
    admitted = []
    for entrant in candidates:
        if plan.time_limit and entrant.certifies:
            # It should stop by itself, with its best point and bound, before it is stopped.
            entrant = replace(
                entrant, options={"time_limit": 0.9 * plan.time_limit} | entrant.options
            )
        try:
            runner.admit(entrant)
        except InputError as error:
            if not lenient:
                raise
            say(f"Skipping {entrant.label}. {error}")
        else:
            admitted.append(entrant)
    return admitted


def _backend(
    runner: Runner,
    plan: Plan,
    entrants: list[Entrant],
    jobs: int,
    scheduler: str | None,
    say: Callable[[str], None],
) -> AbstractContextManager[backends.Backend]:
    if scheduler is None and jobs == 1:
        return backends.in_process(runner)
    runner.close()
    recipe = pickle.dumps((plan, entrants))
    if scheduler is None:
        return backends.local_processes(recipe, jobs)
    return backends.dask_cluster(recipe, str(scheduler), say)
