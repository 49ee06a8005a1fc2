"""Rank powers that were computed elsewhere against a set's certified optima."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from noma_opt.allocator import Allocation, Status
from noma_opt.files.gains import names_gains
from noma_opt.files.problem_set_layout import Answer
from noma_opt.problem import Problem
from noma_opt.study.plan.gain_source import GAIN_SETTINGS, GainSource
from noma_opt.study.plan.listed import ProblemList
from noma_opt.study.plan.set_source import SetSource
from noma_opt.study.plan.settings import Settings, make_settings
from noma_opt.study.plan.source import Source
from noma_opt.study.plugins.attempt import Attempt, claim, failure
from noma_opt.study.plugins.entrants import Entrant, check_labels, make_entrants
from noma_opt.study.results.load import Results
from noma_opt.study.run.sources import saved_identity
from noma_opt.study.run.study import results_of
from noma_opt.study.sets.powers import Wanted, gather_powers
from noma_opt.support.arrays import FloatArray
from noma_opt.support.terminal import Terminal

_OPTIMUM = "global"


def score_powers(
    problems: Any,
    powers: Any,
    *,
    arrays: bool = False,
    verbose: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Audit outside powers on a set or on gain matrices, and return rows as `run_study` does.

    Parameters
    ----------
    problems : path, list of Problem, or array
        A set, as `export_problems` writes it; a list of problems; or gain matrices, with ``noise``
        and ``power_cap`` or ``budget``. The optima appear in the rows as ``global``.
    powers : array of shape (problems, users), DataFrame or path
        In the budget's unit, unless ``power_unit`` names another. Several go in a list, or in a
        dict that labels them. Where the problems differ in size, give a list of vectors, or fill
        the shorter rows with NaN or 0.
    arrays, verbose : bool
        As in `run_study`.
    **settings
        The flags of ``noma-opt score``, with underscores, such as ``repair=True`` and ``out``.

    Returns
    -------
    DataFrame
        One row for each problem and method.
    """
    asked = make_settings(settings | {"problems": problems})
    return score(asked, powers, Terminal(bar=verbose), arrays).rows


def score(settings: Settings, powers: Any, terminal: Terminal, arrays: bool = False) -> Results:
    """Run a study in which the optima and the given powers stand in for allocators."""
    entrants = [] if settings.allocators is None else make_entrants(settings.allocators)
    source, variable = _source(replace(settings, power_unit=None, power_axes=None))
    if any(entrant.certifies for entrant in entrants):
        source.optima = None  # global runs, in place of any stored answers
    source.take(powers, replace(settings, variable=variable))
    if source.optima is not None:
        stored = np.array([(*answer.power, answer.upper_bound) for answer in source.optima])
        entrants.insert(0, Entrant(_OPTIMUM, _OPTIMUM, _fingerprint(stored)))
    elif not any(entrant.certifies for entrant in entrants):
        source.notes += ("No optima are stored for these problems, so global computes them.",)
        entrants[:0] = make_entrants(_OPTIMUM)
    entrants += [Entrant(label, "", _fingerprint(table)) for label, table, _ in source.powers]
    check_labels(entrants)
    return results_of(replace(settings, allocators=entrants), terminal, arrays, source)


class _Scored(Source):
    """Adds to a source of problems the answers that were computed elsewhere."""

    optima: list[Answer] | None = None
    # These come from the source that it is mixed with.
    shape: tuple[int, int]
    draws_last: bool
    in_milliwatts: bool
    problem: Callable[[int, int], Problem]

    def take(self, powers: Any, settings: Settings) -> None:
        """Read the powers, and from now on hand them over with each problem."""
        wanted = Wanted(self.shape, self.draws_last, self.in_milliwatts, partial(self.problem, 0))
        self.powers = gather_powers(powers, wanted, settings)
        self.answered = tuple(given.label for given in self.powers)
        self.answered += (_OPTIMUM,) * (self.optima is not None)
        self.notes += tuple(note for given in self.powers for note in given.notes)

    def fetch(self, setting: int, draw: int) -> Any:
        posed = super().fetch(setting, draw)
        answers = {label: _outside(table[draw], posed.problem) for label, table, _ in self.powers}
        if self.optima is not None:
            answers[_OPTIMUM] = _stored(self.optima[draw], posed.problem)
        return posed._replace(answers=answers)

    def __getstate__(self) -> dict[str, Any]:
        return cast(dict[str, Any], super().__getstate__()) | {"powers": []}


class _ScoredSet(_Scored, SetSource): ...


class _ScoredList(_Scored, ProblemList):
    draws_last = False
    in_milliwatts = False


class _ScoredGains(_Scored, GainSource): ...


def _source(settings: Settings) -> tuple[_Scored, str | None]:
    """Return the problems, and --variable unless it names the gains."""
    given = settings.problems
    variable = settings.variable
    if isinstance(given, Iterator):
        given = list(given)
    if isinstance(given, str | os.PathLike):
        if not settings.given(*GAIN_SETTINGS, "power_cap", "axes"):
            return _ScoredSet(replace(settings, variable=None)), variable
    elif _holds_problems(given):
        return _ScoredList(replace(settings, problems=given, variable=None)), variable
    own = variable if variable and names_gains(given, variable, settings.axes) else None
    asked = replace(settings, problems=None, gains=given, variable=own)
    gains = _ScoredGains(asked, saved_identity(settings))
    return gains, None if own else variable


def _holds_problems(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.dtype == object and _holds_problems(given.tolist())
    items = given if isinstance(given, Iterable) else [given]
    return any(isinstance(item, Problem) for item in items)


def _outside(row: FloatArray, problem: Problem) -> Attempt:
    power = row[: problem.users]
    if np.nan_to_num(row[problem.users :]).any():
        return failure(f"Its row has powers for more than the problem's {problem.users} users.")
    if np.isfinite(power).all():
        return claim(Allocation(power, Status.HEURISTIC), problem)
    if np.isnan(power).all():
        return _unanswered(problem, "Its row of powers is all NaN, but the problem is feasible.")
    return failure("Its row of powers holds NaN or an infinity.")


def _stored(answer: Answer, problem: Problem) -> Attempt:
    if np.isnan(answer.power).any():
        return _unanswered(problem, "The set holds no answer to this problem.")
    status = Status.OPTIMAL if answer.certified else Status.ITERATION_LIMIT
    message = "From the set." if answer.certified else "From the set, which does not certify it."
    return claim(Allocation(answer.power, status, message, upper_bound=answer.upper_bound), problem)


def _unanswered(problem: Problem, fault: str) -> Attempt:
    return failure(fault) if problem.is_feasible() else Attempt(Status.INFEASIBLE.value, "")


def _fingerprint(table: FloatArray) -> str:
    return f"powers {hashlib.sha256(np.nan_to_num(table, nan=-1e300).tobytes()).hexdigest()}"
