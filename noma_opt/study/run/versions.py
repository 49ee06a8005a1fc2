"""Decide which of a folder's saved rows are a method's own. Any doubt makes a new version.

A method's mark covers its code, its options and the run's rules. A user's method may also depend
on data, such as a network's weights. So a version of the same mark must also hold the same numbers,
read the same files, and give the same answers when some of its saved rows are computed again.
"""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from noma_opt import __version__
from noma_opt.allocator import Status
from noma_opt.study.methods.method import Method
from noma_opt.study.run.race import source_of
from noma_opt.study.run.row_maker import RowMaker
from noma_opt.study.settings import OPTIONS, Settings
from noma_opt.study.sources.order import key_of
from noma_opt.study.sources.source import Point
from noma_opt.study.store.folder import Store
from noma_opt.study.store.load import Selection, latest, saved_points
from noma_opt.study.store.manifest import Manifest, Version
from noma_opt.study.variables import VARIABLES
from noma_opt.support.errors import InputError

_RELEASE = ".".join(__version__.split(".")[:2])
_COMPARED = ["objective_value", "sum_rate", "min_user_rate", "total_power"]
_SAME = 1e-6  # relative; single precision differs by less on another processor
_CHECKED_DRAWS = 3  # of each setting, for as long as there is time
_CHECK_SECONDS = 2.0
_CHECKED_SETTINGS = 24  # however long they take
_REPEATS = 8
_SPREADS = 10


def version_of(method: Method, maker: RowMaker) -> Version:
    """Return a method as it is now. A user's is built for that."""
    parts = {"release": _RELEASE, "track": method.track.name}
    parts |= {f"rule {name}": str(value) for name, value in asdict(method.track).items()}
    version = Version("", parts, certifies=method.certifies)
    if method.answers is not None:
        parts["powers"] = method.answers.digest
    if method.recipe is not None:
        recipe = method.recipe
        parts |= {"code": f"{recipe.name} {recipe.origin}", "options": recipe.shown_options}
        parts["time limit"] = str(maker.plan.time_limit)
        version.name = recipe.name * recipe.built_in
    if method.is_users:
        modules, version.held = maker.traits(method)
        parts |= {f"module {name}": digest for name, digest in modules.items()}
        version.reads = dict(maker.sandbox(method).reads)
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
    version.mark = f"{_RELEASE}-{digest[:12]}"
    return version


def changed_file(version: Version, reads: dict[str, str]) -> str:
    """Name a file that the version has read, and that now holds something else."""
    changed = (name for name, digest in reads.items() if version.reads.get(name, digest) != digest)
    return next((f"the file {name}" for name in changed), "")


class Versions:
    """Finds the version of each method of a `RowMaker` in a folder's manifest, or adds it there."""

    def __init__(
        self, settings: Settings, maker: RowMaker, store: Store, manifest: Manifest
    ) -> None:
        self._settings = settings
        self._maker = maker
        self._store = store
        self._manifest = manifest

    def settle(self, place: int, now: Version) -> str:
        """Give a method its mark and version. Return what has changed, if that version is new."""
        method = self._maker.methods[place]
        saved = self._manifest.methods.setdefault(method.label, [])
        newest = self._manifest.newest.get(method.label, 0)
        changes = []
        for number in dict.fromkeys(filter(None, [newest, *range(len(saved), 0, -1)])):
            changes.append(self._change(method, number, now))
            if not changes[-1]:
                break
        else:
            saved.append(now)
            number = len(saved)
        self._manifest.newest[method.label] = number
        self._maker.methods[place] = replace(method, mark=now.mark, version=number)
        return changes[0] if changes and all(changes) else ""

    def left_behind(self, labels: list[str]) -> int:
        """Count the settings that are not asked for, in which these methods have older rows."""
        versions = self._manifest.methods
        older = [(x, number) for x in labels for number in range(1, len(versions[x]))]
        return len(self._unasked(older))

    def _unasked(self, methods: list[tuple[str, int]]) -> list[Point]:
        """Return the settings in which these versions have rows, but that are not asked for."""
        source = self._maker.plan.source
        asked = {key_of(point, source.axes) for point in source.points}
        points = saved_points(self._store, self._manifest, methods)
        return [point for point in points if key_of(point, source.axes) not in asked]

    def _change(self, method: Method, number: int, now: Version) -> str:
        """Say how a method differs from one of its saved versions."""
        then = self._manifest.version(method.label, number)
        if then.mark != now.mark:
            return _changed_parts(then, now)
        if not method.is_users:
            return ""
        change = then.outdated or changed_file(then, now.reads)
        # What a method holds shows nothing if that differs each time, as a time stamp does.
        if not change and then.held != now.held and self._maker.traits(method).held == now.held:
            change = "the numbers that it holds"
        return change or self._changed_answers(method, number)

    def _changed_answers(self, method: Method, number: int) -> str:
        then = self._manifest.version(method.label, number)
        reads = self._maker.sandbox(method).reads
        deadline = time.monotonic() + _CHECK_SECONDS
        checked = 0
        for maker in self._makers(method, number):
            for row in self._answers(maker, method, number).itertuples():
                # Each setting may have its own weights, so one draw of each is always tried.
                has_unread_files = bool(then.reads.keys() - reads.keys())
                is_due = row.turn == 0 and (checked < _CHECKED_SETTINGS or has_unread_files)
                if not is_due and time.monotonic() > deadline:
                    break
                checked += row.turn == 0
                if change := _recheck(maker, method, then, row):
                    return change
        if not checked:  # with no answer to compare, one call shows at least which files it reads
            _compute(self._maker, method, self._maker.plan.source.first_setting(0), 0)
        # A new file alone may be a cache, and an unread one may belong to another draw.
        if checked and then.reads.keys() - reads.keys() and reads.keys() - then.reads.keys():
            return "the files that it reads"
        return changed_file(then, reads)

    def _answers(self, maker: RowMaker, method: Method, number: int) -> pd.DataFrame:
        """Return the first saved answers in each setting of the maker's source, in turns."""
        source = maker.plan.source
        chosen = Selection(self._manifest, source.points, [(method.label, number)], source.draws)
        rows = latest(self._store, chosen, ["status", *_COMPARED]).to_pandas()
        rows = rows[rows["objective_value"].notna() & (rows["status"] != Status.TIME_LIMIT)].copy()
        rows["turn"] = rows.groupby("setting").cumcount()
        return rows[rows["turn"] < _CHECKED_DRAWS].sort_values("turn", kind="stable")

    def _makers(self, method: Method, number: int) -> Iterator[RowMaker]:
        """Yield the study's maker, and then makers for the saved settings that it lacks."""
        yield self._maker
        source = self._maker.plan.source
        covered: set[tuple[Any, ...]] = set()
        for point in self._unasked([(method.label, number)]):
            if key_of(point, source.axes) in covered:
                continue
            others: dict[str, Any] = {
                name: [point[name]]
                for name in source.axes
                if name in OPTIONS and all(point[name] != each[name] for each in source.points)
            }
            swept = {name: others.pop(name) for name in list(others) if name in VARIABLES}
            settings = replace(self._settings, swept=self._settings.swept | swept, **others)
            try:
                elsewhere = source_of(settings)
            except InputError:  # this command cannot pose that setting
                continue
            with closing(elsewhere):
                covered |= {key_of(each, source.axes) for each in [point, *elsewhere.points]}
                yield self._maker.on(elsewhere, method)


def _changed_parts(then: Version, now: Version) -> str:
    if then.parts.get("release") != now.parts["release"]:
        return "the release of noma_opt"
    names = dict.fromkeys([*then.parts, *now.parts])
    return ", ".join(f"the {x}" for x in names if then.parts.get(x) != now.parts.get(x))


def _recheck(maker: RowMaker, method: Method, then: Version, row: Any) -> str:
    """Compute a saved row again, and say what has changed if it comes out otherwise.

    A method may not repeat, as with an unseeded generator of its own. Its saved answer must then
    be far outside the spread of several new ones.
    """
    saved = np.nan_to_num(np.array([getattr(row, name) for name in _COMPARED], float))
    found = []
    for _ in range(_REPEATS):
        numbers = _compute(maker, method, row.setting, row.draw)
        change = changed_file(then, maker.sandbox(method).reads)
        if change or numbers is None:
            return change
        found.append(np.nan_to_num(np.array(numbers, float)))
        if np.allclose(found[0], saved, _SAME, _SPREADS * np.ptp(found, axis=0)):
            return ""
    return "its answer to a saved draw"


def _compute(maker: RowMaker, method: Method, setting: int, draw: int) -> list[float] | None:
    """Return the compared numbers of one row, or None if a time limit has cut it short."""
    place = [each.label for each in maker.methods].index(method.label)
    (row,) = maker.run([maker.plan.source.item(setting, draw, (place,))]).rows.to_pylist()
    return None if row["status"] == Status.TIME_LIMIT else [row[name] for name in _COMPARED]
