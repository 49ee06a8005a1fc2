"""The part of a study that stays in its own process: admit, find what is missing, store rows."""

import pickle
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.objectives import make_objective
from noma_opt.registry import default_allocators, handles, require_subproblems
from noma_opt.study.plan.schemes import scheme_notes
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import Source
from noma_opt.study.plan.subproblems import solvers_of
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.plugins.entrants import Entrant, check_labels, make_entrants
from noma_opt.study.plugins.kinds import SCHEME
from noma_opt.study.results.manifest import FORMAT_VERSION, Manifest, describe_environment
from noma_opt.study.results.rows import OWN_NAMES
from noma_opt.study.results.store import IS_FAILED, IS_LATE, OUTCOME_COLUMNS, Say, Store
from noma_opt.study.run import backends
from noma_opt.study.run.row_maker import Plan, RowMaker
from noma_opt.study.run.schedule import missing_rows, run_batches
from noma_opt.support.choices import SIC_RULES
from noma_opt.support.compiler.workers import pool as compilers
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_ROWS
from noma_opt.support.paths import without_folders
from noma_opt.support.terminal import Terminal


def fill_store(settings: Settings, source: Source, store: Store, terminal: Terminal) -> Manifest:
    """Fill the store, batch by batch and in any order, and return the study's description."""
    if settings.scheduler is not None and settings.jobs > 1:
        raise InputError("Give --jobs or --scheduler, not both.")
    _check_label_names(settings)
    known = [*source.notes, *scheme_notes(settings, source)]
    plan = _plan(settings, source)
    candidates = _candidates(settings, source, store.saved())
    size = source.size * len(candidates)
    check_count("The number of rows (draws x settings x allocators)", size, high=MAX_ROWS)
    for note in known:
        terminal.say(note)

    with ExitStack() as stack:
        entrants: list[Entrant] = []
        maker = stack.enter_context(closing(RowMaker(plan, entrants)))
        admitted, notes = _admit(maker, plan, candidates, settings)
        entrants += admitted
        for note in notes:
            terminal.say(note)
        manifest = _manifest(plan, maker, entrants, [*known, *notes])
        retry = settings.retry_failed
        _refuse_older_rows(store, entrants)
        stack.enter_context(store.open(manifest, source, entrants, retry, terminal.say))
        keys = _saved_keys(store, manifest, terminal.say)
        missing = missing_rows(keys, source, list(manifest.allocators))
        saved = missing.size - int(missing.sum())
        if saved:
            terminal.say(f"Reusing {saved:,} saved rows of {missing.size:,}.")
        if not missing.any():
            return manifest
        if source.timed:
            maker.warm_up()
        if settings.jobs > 1 or settings.scheduler or plan.time_limit:
            compilers.finish()  # or it would go on while the other processes time allocators
        backend = _backend(maker, plan, entrants, settings, terminal.say)
        failed: set[str] = set()
        with backend as workers, terminal.progress("Rows", missing.size, saved) as advance:
            for rows, _, failures, machine in run_batches(source, missing, workers):
                for label, account in failures.items():
                    if label not in failed:
                        failed.add(label)
                        terminal.say(f"{label} failed, first in {account}")
                if machine:
                    store.record(machine)
                    manifest = manifest.run_on([machine])
                store.append(rows)
                advance(len(rows))
        return manifest


def _admit(
    maker: RowMaker, plan: Plan, candidates: list[Entrant], settings: Settings
) -> tuple[list[Entrant], list[str]]:
    """Return the entrants that can run, and notes. If they were named, all must."""
    lenient = settings.allocators is None and settings.schemes is None
    admitted = []
    unfit = []
    notes = []
    objectives = sorted(plan.source.objectives)
    rules = _rules(plan.source)
    for candidate in candidates:
        entrant = replace(candidate, rules=rules)
        if plan.time_limit and entrant.certifies:
            # It should stop by itself, with its best point and bound, before it is stopped.
            options = {"time_limit": 0.9 * plan.time_limit} | entrant.options
            entrant = replace(entrant, options=options)
        try:
            built = maker.admit(entrant)
        except InputError as error:
            if not lenient:
                raise
            notes.append(f"Skipping {entrant.label}. {without_folders(str(error))}")
            continue
        if lenient and not all(handles(built, name) for name in objectives):
            unfit.append(entrant.label)
            continue
        if settings.subproblems and built is not None:
            require_subproblems(built)
        if hasattr(built, "most_users"):
            users = max(point["users"] for point in plan.source.points)
            check_count(f"The number of users for {entrant.label}", users, high=built.most_users)
        admitted.append(entrant.admitted(built, objectives))
        if entrant.kind == SCHEME and not admitted[-1].all_chains:
            from noma_opt.schemes.scheme import require_front_end, require_weights

            require_weights(built, plan.source.identity()["weights"])
            for front_end in {point["front_end"] for point in plan.source.points}:
                require_front_end(built, front_end)
        # A built-in scheme names each setting that it does not honour, and says what it does.
        caveats = getattr(built, "caveats", {})
        notes += [f"{entrant.label} {caveats[name]}" for name in settings.given(*caveats)]
    if unfit:
        notes.append(
            f"Left out, since they do not handle {' and '.join(objectives)}: {', '.join(unfit)}."
        )
    return admitted, notes


def _rules(source: Source) -> tuple[dict[str, Any], ...]:
    """Return each SIC rule and objective that the source's problems may have."""
    named = {point.get("sic") for point in source.points}
    residual = 0.01 * any(point.get("sic_residual") != 0 for point in source.points)
    return tuple(
        {"sic": sic, "sic_residual": residual, "objective": make_objective(name, None, 1.0)}
        for sic in SIC_RULES
        if {sic, None} & named
        for name in sorted(source.objectives)
    )


def _check_label_names(settings: Settings) -> None:
    for name in () if settings.labels is None else settings.labels:
        if name in OWN_NAMES and name not in VARIABLES:
            raise InputError(f"{name} is already a column of the results; rename the label.")


def _plan(settings: Settings, source: Source) -> Plan:
    if settings.retry_failed and settings.out is None:
        raise InputError("--retry-failed needs the --out of the run whose rows failed.")
    limit = source.time_limit if settings.time_limit is None else settings.time_limit
    return Plan(source, settings.seed, limit, settings.repair)


def _candidates(settings: Settings, source: Source, saved: Manifest | None) -> list[Entrant]:
    named: Any = solvers_of(settings) if settings.subproblems else settings.allocators
    if named is None and settings.schemes is None:
        named = default_allocators(source.separate_links)
    ready = isinstance(named, list) and named and isinstance(named[0], Entrant)
    entrants = [] if named is None else named if ready else make_entrants(named)
    if settings.schemes is not None:
        entrants = entrants + make_entrants(settings.schemes, SCHEME)
    if saved is not None:
        entrants = [entrant.spelt_as(saved.allocators) for entrant in entrants]
    check_labels(entrants)
    return entrants


def _manifest(plan: Plan, maker: RowMaker, entrants: list[Entrant], notes: list[str]) -> Manifest:
    rules = {"seed": plan.seed, "time_limit": plan.time_limit, "repair": plan.repair}
    return Manifest(
        FORMAT_VERSION,
        plan.source.identity() | rules,
        plan.source.draws,
        {entrant.label: entrant.fingerprint for entrant in entrants},
        [entrant.label for entrant in entrants if entrant.certifies],
        notes,
        [describe_environment()],
        plan.source.keys(),
        {entrant.label: own for entrant in entrants if (own := maker.modules(entrant)) is not None},
    )


def _refuse_older_rows(store: Store, entrants: list[Entrant]) -> None:
    """Refuse to put a method's rows beside those of its earlier version."""
    revised = [entrant for entrant in entrants if entrant.method_version > 1]
    if not revised or store.saved() is None:
        return
    for table in store.tables([*OUTCOME_COLUMNS, "method_version"]):
        for entrant in revised:
            is_older = pc.field("method_version") < entrant.method_version
            is_own = pc.field("allocator") == entrant.label
            if len(table.filter(is_own & is_older & ~IS_FAILED & ~IS_LATE)):
                raise InputError(
                    f"The saved rows of {entrant.label} come from release 1.2.0 or earlier, whose "
                    "search was weaker, so new rows would not match them. Nothing was changed. "
                    "Choose another --out, or read the saved rows with noma-opt report."
                )


def _saved_keys(store: Store, asked: Manifest, say: Say) -> Iterator[pa.Table]:
    wanted = pc.field("allocator").isin(list(asked.allocators)) & (pc.field("draw") < asked.draws)
    faults = {"are failures": IS_FAILED, "ran out of time with no answer": IS_LATE}
    counts = dict.fromkeys(faults, 0)
    for table in store.tables(OUTCOME_COLUMNS, asked):
        for words, fault in faults.items():
            counts[words] += len(table.filter(fault & wanted))
        yield table
    for words, count in counts.items():
        if count:
            say(f"{count:,} saved rows {words}; --retry-failed runs them again.")


def _backend(
    maker: RowMaker, plan: Plan, entrants: list[Entrant], settings: Settings, say: Say
) -> AbstractContextManager[backends.Backend]:
    if settings.scheduler is None and settings.jobs == 1:
        return backends.in_process(maker)
    maker.close()
    recipe = pickle.dumps((plan, entrants))
    if settings.scheduler is None:
        return backends.local_processes(recipe, settings.jobs)
    return backends.dask_cluster(recipe, settings.scheduler, say)
