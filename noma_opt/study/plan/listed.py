"""The caller's own problems as a source. Draws number them, and labels give them settings."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from noma_opt.files.problem_set_layout import optional_terms
from noma_opt.problem import Problem
from noma_opt.study.plan.identity import Identity, Key, in_order, places_in
from noma_opt.study.plan.labels import label_axes, read_labels
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import Point, Posed, Source
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SETTINGS


class ProblemList(Source):
    """Any sequence of problems. Each travels with its work item, so no worker holds them all."""

    def __init__(self, settings: Settings) -> None:
        settings.allow_only(
            ["problems", "labels"], "does not apply: each of the problems has its own value for it."
        )
        self._problems = _checked(settings.problems)
        count = len(self._problems)
        self.shape = (count, max(problem.users for problem in self._problems))
        self.draws = settings.count_draws(count, count)
        self._labels = labels = read_labels(settings.labels, count)
        own = [{name: values[draw] for name, values in labels.items()} for draw in range(count)]
        distinct = {tuple(key.values()): key for key in own}
        check_count("The number of settings that the labels make", len(distinct), high=MAX_SETTINGS)
        self._keys = in_order(distinct.values(), label_axes(labels))
        self.setting_of: list[int] = places_in(self._keys, own)
        shared = self._shared(count)
        self.points = [_labelled(shared[setting], key) for setting, key in enumerate(self._keys)]
        if not all("objective" in point for point in self.points):
            names = ", ".join(sorted({problem.objective.name for problem in self._problems}))
            raise InputError(
                f"The problems' objectives differ ({names}), and a mean over them has no meaning. "
                "Run a study for each. If you need no plots, you can also keep them apart with "
                'labels={"goal": [problem.objective.name for problem in problems]}.'
            )

    def identity(self) -> Identity:
        return self._identity(len(self._problems))

    def keys(self) -> list[Key]:
        return self._keys

    def widen(self, saved: Identity) -> Identity:
        count = saved.get("problems")
        if not isinstance(count, int) or not 0 < count < len(self._problems):
            return {}
        first = self._identity(count)
        whole = self.identity()
        if first["problems_sha256"] != saved.get("problems_sha256"):
            return {}
        for setting, shared in self._shared(count).items():
            lost = [name for name in shared if name not in self.points[setting]]
            if lost:
                raise InputError(
                    f"The saved problems all have the same {' and '.join(lost)}, and the added "
                    "ones do not, so their rows would not match. Nothing was changed. Choose "
                    "another --out."
                )
        return {name: whole[name] for name in whole if first[name] == saved.get(name)}

    def _identity(self, count: int) -> Identity:
        """Return the identity of the first problems."""
        identity: Identity = {"problems": count, "problems_sha256": _digest(self._problems[:count])}
        labels = {name: values[:count] for name, values in self._labels.items()}
        if labels:
            digest = hashlib.sha256(json.dumps(labels, sort_keys=True).encode()).hexdigest()
            identity |= {"labels": label_axes(labels), "labels_sha256": digest}
        return identity

    def _shared(self, count: int) -> dict[int, Point]:
        """Return what each setting's problems agree on, among the first problems."""
        members: dict[int, list[Problem]] = {}
        for setting, problem in zip(self.setting_of, self._problems[:count], strict=False):
            members.setdefault(setting, []).append(problem)
        return {setting: shared_point(problems) for setting, problems in members.items()}

    def problem(self, setting: int, draw: int) -> Problem:
        """Return one problem."""
        return self._problems[draw]

    def fetch(self, setting: int, draw: int) -> Any:
        return Posed(self._problems[draw])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problems": [], "_labels": {}, "setting_of": []}


def _labelled(shared: Point, key: Key) -> Point:
    for name in shared.keys() & key.keys():
        if shared[name] != key[name]:
            raise InputError(
                f"A label says that {name} is {key[name]}, but those problems have {shared[name]}."
            )
    return shared | key


def shared_point(problems: Iterable[Problem]) -> Point:
    """Return the setting's values on which all these problems, and all their users, agree."""
    shared: Point | None = None
    for problem in problems:
        own = {
            "users": problem.users,
            "min_rate": _common(problem.min_rate),
            "power_cap": _common(problem.power_cap),
            "sic": problem.sic,
            "sic_residual": problem.sic_residual,
            "objective": problem.objective.name,
        }
        shared = own if shared is None else {k: v for k, v in own.items() if shared.get(k) == v}
    return {name: value for name, value in (shared or {}).items() if value is not None}


def _common(values: Any) -> float | None:
    return None if values is None or (values != values[0]).any() else float(values[0])


def _checked(given: Any) -> list[Problem]:
    if not isinstance(given, Iterable | Problem):
        raise InputError(f"problems must be a list of Problems or a set's path, not {given!r}.")
    problems = [given] if isinstance(given, Problem) else list(given)
    if not problems:
        raise InputError("The list of problems is empty.")
    for index, problem in enumerate(problems):
        if not isinstance(problem, Problem):
            raise InputError(
                f"problems[{index}] has the type {type(problem).__name__}, not Problem."
            )
    return problems


def _digest(problems: Sequence[Problem]) -> str:
    digest = hashlib.sha256()
    for problem in problems:
        caps = () if problem.power_cap is None else problem.power_cap
        rules = (problem.budget, problem.sic, problem.sic_residual, problem.objective.name)
        digest.update(repr((problem.gains.shape, rules, vars(problem.objective))).encode())
        for array in (problem.gains, problem.beam, problem.noise, problem.min_rate, caps):
            digest.update(np.asarray(array, "<f8").tobytes())
        # Only where they are used, so that other problems keep the digest that folders hold.
        for name, array in optional_terms(problem).items():
            digest.update(f"{name}{array.shape}".encode() + array.astype("<f8").tobytes())
    return digest.hexdigest()
