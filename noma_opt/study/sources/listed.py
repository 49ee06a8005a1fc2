"""The caller's own problems as a source. Draws number them, and labels give them settings."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from noma_opt.files.problem_set_layout import optional_terms
from noma_opt.problem import Problem
from noma_opt.study.settings import Settings
from noma_opt.study.sources.labels import read_labels
from noma_opt.study.sources.objective import described
from noma_opt.study.sources.order import in_order, key_of
from noma_opt.study.sources.source import Identity, Point, Posed, Source
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SETTINGS


class ProblemList(Source):
    """Any sequence of problems. Each travels with its work item, so no worker holds them all."""

    title = "a list of problems"
    accepts: ClassVar[Sequence[str]] = ("problems", "labels")
    in_milliwatts = False
    draws_last = False

    def __init__(self, settings: Settings) -> None:
        self._problems = _checked(settings.problems)
        count = len(self._problems)
        self.shape = (count, max(problem.users for problem in self._problems))
        self.draws = settings.count_draws(count, count)
        self._labels = read_labels(settings.labels, count)
        self.axes = list(self._labels)
        keys = list(zip(*self._labels.values(), strict=True)) or [()] * count
        members: dict[tuple[Any, ...], list[Problem]] = {}
        for key, problem in zip(keys, self._problems, strict=True):
            members.setdefault(key, []).append(problem)
        check_count("The number of settings that the labels make", len(members), high=MAX_SETTINGS)
        self.points = in_order([self._point(*each) for each in members.items()], self.axes)
        places = {key_of(point, self.axes): place for place, point in enumerate(self.points)}
        self.setting_of: list[int] = [places[key] for key in keys]

    def _point(self, key: tuple[Any, ...], problems: list[Problem]) -> Point:
        objectives = list(dict.fromkeys(problem.objective for problem in problems))
        names = sorted({objective.name for objective in objectives})
        if names[1:]:
            raise InputError(
                f"The problems' objectives differ ({', '.join(names)}), and a mean over them has "
                "no meaning. Run a study for each. If you need no plots, you can also keep them "
                'apart with labels={"goal": [problem.objective.name for problem in problems]}.'
            )
        # If some problems have weights, the mean is of a weighted sum rate.
        objective = max(objectives, key=lambda each: getattr(each, "weights", None) is not None)
        point = _labelled(_shared(problems), dict(zip(self.axes, key, strict=True)))
        return point | described(objective, "problems", in_milliwatts=self.in_milliwatts)

    @property
    def most_users(self) -> int:
        return self.shape[1]

    def identity(self) -> Identity:
        return self._identity(len(self._problems))

    def identity_like(self, saved: Identity) -> Identity:
        """A list may grow at its end."""
        return self._identity(min(saved.get("problems", 0), len(self._problems)))

    def _identity(self, count: int) -> Identity:
        """Return the identity of the first problems."""
        digest = _digest(self._problems[:count])
        identity = {"source": "problems", "problems": count, "problems_sha256": digest}
        labels = {name: values[:count] for name, values in self._labels.items()}
        if labels:
            text = json.dumps(labels, sort_keys=True)
            identity["labels_sha256"] = hashlib.sha256(text.encode()).hexdigest()
        return identity

    def problem(self, setting: int, draw: int) -> Problem:
        """Return one problem."""
        return self._problems[draw]

    def fetch(self, setting: int, draw: int) -> Any:
        return Posed(self._problems[draw])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problems": [], "_labels": {}, "setting_of": []}


def _labelled(shared: Point, key: Point) -> Point:
    for name in shared.keys() & key.keys():
        if shared[name] != key[name]:
            raise InputError(
                f"A label says that {name} is {key[name]}, but those problems have {shared[name]}."
            )
    return shared | key


def _shared(problems: list[Problem]) -> Point:
    """Return the setting's values on which all these problems, and all their users, agree."""
    caps = [problem.power_cap for problem in problems]
    found: dict[str, set[Any]] = {
        "users": {problem.users for problem in problems},
        "min_rate": _distinct([problem.min_rate for problem in problems]),
        "power_cap": set() if any(cap is None for cap in caps) else _distinct(caps),
        "sic": {problem.sic for problem in problems},
        "sic_residual": {problem.sic_residual for problem in problems},
    }
    return {name: values.pop() for name, values in found.items() if len(values) == 1}


def _distinct(arrays: list[Any]) -> set[float]:
    return set(np.unique(np.concatenate(arrays)).tolist())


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
        for name, array in optional_terms(problem).items():
            digest.update(f"{name}{array.shape}".encode() + array.astype("<f8").tobytes())
    return digest.hexdigest()
