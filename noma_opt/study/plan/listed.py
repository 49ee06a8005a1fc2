"""The caller's own problems as a source: one setting, whose draws are the problems in turn."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from noma_opt.problem import Problem
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import WARNING, Point, Posed, Source, WorkItem
from noma_opt.support.errors import InputError


class ProblemList(Source):
    """Any sequence of problems. Each travels with its work item, so no worker holds them all."""

    def __init__(self, settings: Settings) -> None:
        settings.allow_only(["problems"], "does not apply: each of the problems has its own.")
        self._problems = _checked(settings.problems)
        count = len(self._problems)
        self.draws = settings.count_draws(count, count)
        self.points = [shared_point(self._problems)]
        self._objectives = {problem.objective.name for problem in self._problems}
        if len(self._objectives) > 1:
            names = ", ".join(sorted(self._objectives))
            self.notes = (f"{WARNING}The problems' objectives differ ({names}); means mix them.",)

    @property
    def objectives(self) -> set[str]:
        return self._objectives

    def identity(self) -> dict[str, Any]:
        return {"problems": len(self._problems), "problems_sha256": _digest(self._problems)}

    def continues(self, saved: dict[str, Any]) -> dict[str, Any]:
        count = saved.get("problems")
        if not isinstance(count, int) or count >= len(self._problems):
            return saved
        first = self._problems[:count]
        if _digest(first) != saved.get("problems_sha256"):
            return saved
        if lost := [name for name in shared_point(first) if name not in self.points[0]]:
            raise InputError(
                f"The saved problems all have the same {' and '.join(lost)}, and the added ones "
                "do not, so their rows would not match. Nothing was changed. Choose another --out."
            )
        return saved | self.identity()

    def fetch(self, setting: int, draw: int) -> Problem:
        return self._problems[draw]

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        return (Posed(item.cargo) for item in items)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problems": []}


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
    return digest.hexdigest()
