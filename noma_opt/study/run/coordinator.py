"""The part of a study that stays in its own process: admit, find what is missing, store rows."""

import copy
import pickle
from collections import defaultdict
from contextlib import AbstractContextManager, closing
from dataclasses import replace

from noma_opt.study.methods.method import Method, check_labels
from noma_opt.study.run import backends
from noma_opt.study.run.row_maker import Batch, Plan, RowMaker
from noma_opt.study.run.schedule import missing_rows, run_batches
from noma_opt.study.run.versions import Versions, changed_file, version_of
from noma_opt.study.settings import Settings
from noma_opt.study.sources.source import Source
from noma_opt.study.store.folder import Say, Store
from noma_opt.study.store.load import Selection
from noma_opt.study.store.manifest import Manifest, Version, describe_environment
from noma_opt.study.tracks import entered_tracks
from noma_opt.support.choices import DEFAULT_SIC
from noma_opt.support.compiler.workers import pool as compilers
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_ROWS
from noma_opt.support.paths import without_folders
from noma_opt.support.terminal import Terminal


def fill_store(
    settings: Settings, source: Source, methods: list[Method], store: Store, terminal: Terminal
) -> Selection:
    """Add the rows that the store lacks, in batches and in any order. Return those asked for."""
    _check(settings, source, methods)
    saved = store.saved()
    methods = [method.spelt_as(saved.methods if saved else ()) for method in methods]
    check_labels(methods)
    notes = [*source.notes]
    notes += [note for track in entered_tracks(settings) for note in track.notes(settings, source)]
    for note in notes:
        terminal.say(note)
    limit = source.time_limit if settings.time_limit is None else settings.time_limit
    with closing(RowMaker(Plan(source, settings.seed, limit, store.keeps_arrays), [])) as maker:
        versions, remarks = _admit(maker, methods, settings)
        for note in remarks:
            terminal.say(note)
        with store.opened():
            manifest = _manifest(store.saved(), maker.plan, settings, [*notes, *remarks])
            store.tidy(terminal.say)
            _settle(Versions(settings, maker, store, manifest), maker, versions, terminal.say)
            store.describe(manifest)
            keys = [(method.label, method.version) for method in maker.methods]
            asked = Selection(manifest, source.points, keys, source.draws)
            _make_rows(settings, maker, store, asked, terminal)
    return asked


def _check(settings: Settings, source: Source, methods: list[Method]) -> None:
    if settings.scheduler is not None and settings.jobs > 1:
        raise InputError("Give --jobs or --scheduler, not both.")
    if settings.retry_failed and settings.out is None:
        raise InputError("--retry-failed needs the --out of the run whose rows failed.")
    size = source.size * len(methods)
    check_count("The number of rows (draws x settings x allocators)", size, high=MAX_ROWS)


def _admit(
    maker: RowMaker, methods: list[Method], settings: Settings
) -> tuple[list[Version], list[str]]:
    """Give the maker the methods that can run; if they were named, all must.

    Return the state of each, and notes.
    """
    source = maker.plan.source
    versions = []
    unfit = []
    notes = []
    for method in methods:
        is_named = bool(settings.given(method.track.kind.setting)) or method.recipe is None
        try:
            if method.built_in:
                method = _stopping_in_time(method, maker.plan.time_limit)
                built = maker.built(method)
                if not is_named and not method.track.handles(built, source):
                    unfit.append(method.label)
                    continue
                method = replace(method, track=method.track.admit(built, source.points))
                # It names each setting that it does not honour, and says what it does.
                caveats = getattr(built, "caveats", {})
                notes += [f"{method.label} {caveats[name]}" for name in settings.given(*caveats)]
            versions.append(version_of(method, maker))
            maker.methods.append(method)
        except InputError as error:
            if is_named:
                raise
            notes.append(f"Skipping {method.label}. {without_folders(str(error))}")
    if unfit:
        objectives = " and ".join(source.objectives)
        notes.append(f"Left out, since they do not handle {objectives}: {', '.join(unfit)}.")
    return versions, notes


def _stopping_in_time(method: Method, time_limit: float | None) -> Method:
    """Have ``global`` stop by itself, with its best point and bound, before it is stopped."""
    if not (time_limit and method.certifies and method.recipe):
        return method
    options = {"time_limit": 0.9 * time_limit} | method.recipe.options
    return replace(method, recipe=replace(method.recipe, options=options))


def _manifest(saved: Manifest | None, plan: Plan, settings: Settings, notes: list[str]) -> Manifest:
    """Return the folder's description, brought up to date. Refuse another seed, model or data."""
    source = plan.source
    rules = {"seed": plan.seed, "time_limit": plan.time_limit, "repair": settings.repair}
    for track in entered_tracks(settings):
        rules |= track.identity()
    manifest = copy.deepcopy(saved) or Manifest({}, [], "assumed", {}, {}, [], [])
    if saved is not None:
        differences = dict.fromkeys(saved.differences(source.identity_like(saved.settings) | rules))
        if differences:
            raise InputError(
                f"{settings.out} holds a run with different settings: {'; '.join(differences)}. "
                "Nothing was changed. Choose another --out."
            )
    manifest.settings |= source.identity() | rules
    manifest.axes = list(source.axes)
    manifest.notes = notes
    if any(point.get("sic") == DEFAULT_SIC for point in source.points):
        manifest.sic = DEFAULT_SIC
    manifest.add_machine(describe_environment())
    return manifest


def _settle(finder: Versions, maker: RowMaker, versions: list[Version], say: Say) -> None:
    changed = defaultdict(list)
    for place, version in enumerate(versions):
        if change := finder.settle(place, version):
            changed[change].append(maker.methods[place].label)
    for change, labels in changed.items():
        say(
            f"Changed for {', '.join(labels)}: {change}. So the rows are computed again. The old "
            "ones stay in the folder, and load_study gives them with superseded=True."
        )
        if behind := finder.left_behind(labels):
            say(
                f"For {', '.join(labels)}, the report leaves out {behind:,} saved "
                f"setting{'s' * (behind > 1)} that this command does not ask for."
            )


def _make_rows(
    settings: Settings, maker: RowMaker, store: Store, asked: Selection, terminal: Terminal
) -> None:
    source = maker.plan.source
    missing = missing_rows(store, asked, source, settings.retry_failed, terminal.say)
    saved = missing.size - int(missing.sum())
    if saved:
        terminal.say(f"Reusing {saved:,} saved rows of {missing.size:,}.")
    if not missing.any():
        return
    if source.timed:
        maker.warm_up()
    if settings.jobs > 1 or settings.scheduler or maker.plan.time_limit:
        compilers.finish()  # or it would go on while the other processes time allocators
    failed: set[str] = set()
    backend = _backend(maker, settings, terminal.say)
    with backend as workers, terminal.progress("Rows", missing.size, saved) as advance:
        for batch in run_batches(source, missing, workers):
            for label in batch.failures.keys() - failed:
                failed.add(label)
                terminal.say(f"{label} failed, first in {batch.failures[label]}")
            _record(batch, asked.manifest, store)
            store.append(batch.rows)
            advance(len(batch.rows))


def _record(batch: Batch, manifest: Manifest, store: Store) -> None:
    """Note a batch's machine and files before its rows. Stop if one of those files has changed."""
    is_new = batch.machine is not None and manifest.add_machine(batch.machine)
    for label, reads in batch.reads.items():
        if label not in manifest.newest:  # it was skipped
            continue
        version = manifest.version(label)
        version.outdated = changed_file(version, reads)
        if version.outdated:
            store.describe(manifest)
            raise InputError(
                f"Changed for {label} while the study ran: {version.outdated}. Its rows would not "
                "match. Run the study again, which computes them all anew."
            )
        is_new |= bool(reads.keys() - version.reads.keys())
        version.reads |= reads
    if is_new:
        store.describe(manifest)


def _backend(
    maker: RowMaker, settings: Settings, say: Say
) -> AbstractContextManager[backends.Backend]:
    if settings.scheduler is None and settings.jobs == 1:
        return backends.in_process(maker)
    maker.close()
    recipe = pickle.dumps((maker.plan, maker.methods))
    if settings.scheduler is None:
        return backends.local_processes(recipe, settings.jobs)
    return backends.dask_cluster(recipe, settings.scheduler, say)
