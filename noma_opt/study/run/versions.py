"""Decide which of a folder's saved rows are a method's own. Any doubt makes a new version.

A method's mark covers its code, its options and the run's rules. A user's method may also depend
on data, such as a network's weights. So a version of the same mark must also hold the same numbers,
read the same files, and give the same answers when some of its saved rows are computed again.
"""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from noma_opt import __version__
from noma_opt.allocator import Status
from noma_opt.study.methods.method import Method
from noma_opt.study.run.race import source_of
from noma_opt.study.run.row_maker import RowMaker
from noma_opt.study.settings import Settings
from noma_opt.study.sources.order import key_of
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
_REPEATS = 3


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
        saved = self._answers(self._maker, method, number)
        if len(saved):
            return _recheck(self._maker, method, then, saved)
        with suppress(InputError):  # the saved settings cannot be posed by this command
            for maker in self._makers_elsewhere(method, number):
                with closing(maker):
                    if len(saved := self._answers(maker, method, number)):
                        return _recheck(maker, method, then, saved)
        # With no answer to compare, one call shows at least which files it reads.
        _compute(self._maker, method, self._maker.plan.source.first_setting(0), 0)
        return changed_file(then, self._maker.sandbox(method).reads)

    def _answers(self, maker: RowMaker, method: Method, number: int) -> pd.DataFrame:
        """Return the first saved answers in each setting of the maker's source, in turns."""
        source = maker.plan.source
        chosen = Selection(self._manifest, source.points, [(method.label, number)], source.draws)
        rows = latest(self._store, chosen, ["status", *_COMPARED]).to_pandas()
        rows = rows[rows["objective_value"].notna() & (rows["status"] != Status.TIME_LIMIT)].copy()
        rows["turn"] = rows.groupby("setting").cumcount()
        return rows[rows["turn"] < _CHECKED_DRAWS].sort_values("turn", kind="stable")

    def _makers_elsewhere(self, method: Method, number: int) -> Iterator[RowMaker]:
        """Yield a maker for a saved setting, where this command asks for none of those."""
        source = self._maker.plan.source
        asked = {key_of(point, source.axes) for point in source.points}
        points = saved_points(self._store, self._manifest, [(method.label, number)])
        for point in [it for it in points if key_of(it, source.axes) not in asked][-1:]:
            others: dict[str, Any] = {
                name: [point[name]]
                for name in source.axes
                if all(point[name] != each[name] for each in source.points)
            }
            swept = {name: others.pop(name) for name in list(others) if name in VARIABLES}
            settings = replace(self._settings, swept=self._settings.swept | swept, **others)
            yield RowMaker(self._maker.plan._replace(source=source_of(settings)), [method])


def _changed_parts(then: Version, now: Version) -> str:
    if then.parts.get("release") != now.parts["release"]:
        return "the release of noma_opt"
    names = dict.fromkeys([*then.parts, *now.parts])
    return ", ".join(f"the {x}" for x in names if then.parts.get(x) != now.parts.get(x))


def _recheck(maker: RowMaker, method: Method, then: Version, saved: pd.DataFrame) -> str:
    """Compute saved rows again, and say what has changed if one comes out otherwise."""
    reads = maker.sandbox(method).reads
    start = time.monotonic()
    does_repeat = True
    for row in saved.itertuples():
        # Each setting may have its own weights, so those are all looked for.
        seeks_files = row.turn == 0 and bool(then.reads.keys() - reads.keys())
        if not (seeks_files or (does_repeat and time.monotonic() - start < _CHECK_SECONDS)):
            break
        found = _compute(maker, method, row.setting, row.draw)
        if change := changed_file(then, reads):
            return change
        if does_repeat and found and not _is_same(found, [getattr(row, x) for x in _COMPARED]):
            # A method that does not repeat, such as one with its own unseeded generator, shows
            # nothing by differing.
            repeats = (_compute(maker, method, row.setting, row.draw) for _ in range(_REPEATS))
            does_repeat = all(again and _is_same(found, again) for again in repeats)
            if does_repeat:
                return "its answer to a saved draw"
    return ""


def _compute(maker: RowMaker, method: Method, setting: int, draw: int) -> list[float] | None:
    """Return the compared numbers of one row, or None if a time limit has cut it short."""
    place = [each.label for each in maker.methods].index(method.label)
    (row,) = maker.run([maker.plan.source.item(setting, draw, (place,))]).rows.to_pylist()
    return None if row["status"] == Status.TIME_LIMIT else [row[name] for name in _COMPARED]


def _is_same(one: list[float], other: list[float]) -> bool:
    return np.allclose(np.array(one, float), np.array(other, float), _SAME, 0.0, equal_nan=True)
