"""Rank powers that were computed elsewhere against a set's certified optima."""

import hashlib
import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from noma_opt.allocator import Allocation, Status
from noma_opt.files.problem_set_layout import Answer
from noma_opt.objectives import EnergyEfficiency
from noma_opt.problem import Problem
from noma_opt.study.plan.set_source import SetSource
from noma_opt.study.plan.settings import PathLike, Settings, make_settings
from noma_opt.study.plugins.attempt import Attempt, claim, failure
from noma_opt.study.plugins.entrants import Entrant, check_labels, make_entrants
from noma_opt.study.results.load import Results
from noma_opt.study.run.study import results_of
from noma_opt.study.sets.powers import Powers, gather_powers
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError
from noma_opt.support.terminal import Terminal

_OPTIMUM = "global"
# Powers whose total is usually outside these shares of the budget are likely in another unit.
_USUAL_SHARES = (0.1, 5.0)


def score_powers(
    problems: PathLike,
    powers: Any,
    *,
    arrays: bool = False,
    verbose: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Audit outside powers on a set, and return rows as `run_study` does.

    Parameters
    ----------
    problems : path
        A set, as `export_problems` writes it. Its optima appear in the rows as ``global``.
    powers : array of shape (problems, users), or a path
        In the budget's unit. Several go in a list, or in a dict that labels them.
    arrays, verbose : bool
        As in `run_study`.
    **settings
        The flags of ``noma-opt score``, with underscores, such as ``repair=True`` and ``out``.
    """
    asked = make_settings(settings | {"problems": problems})
    return score(asked, powers, Terminal(bar=verbose), arrays).rows


def score(settings: Settings, powers: Any, terminal: Terminal, arrays: bool = False) -> Results:
    """Run a study in which the optima and the given powers stand in for allocators."""
    if not isinstance(settings.problems, str | os.PathLike):
        raise InputError("Give the path of a set; export_problems(path, problems=...) writes one.")
    entrants = [] if settings.allocators is None else make_entrants(settings.allocators)
    source = _Scored(settings, powers, solve=any(entrant.certifies for entrant in entrants))
    if source.optima is not None:
        stored = np.array([(*answer.power, answer.upper_bound) for answer in source.optima])
        entrants.insert(0, Entrant(_OPTIMUM, _OPTIMUM, _fingerprint(stored)))
    elif not any(entrant.certifies for entrant in entrants):
        source.notes += ("The set has no optima for these problems, so global computes them.",)
        entrants[:0] = make_entrants(_OPTIMUM)
    entrants += [Entrant(label, "", _fingerprint(table)) for label, table, _ in source.powers]
    check_labels(entrants)
    return results_of(replace(settings, allocators=entrants), terminal, arrays, source)


class _Scored(SetSource):
    """A set that holds answers. With ``solve``, ``global`` runs in place of the stored ones."""

    def __init__(self, settings: Settings, powers: Any, solve: bool) -> None:
        super().__init__(replace(settings, variable=None))
        self.optima = None if solve else self.optima
        self.powers = gather_powers(powers, self.shape, settings.variable)
        self.answered = tuple(given.label for given in self.powers)
        self.answered += (_OPTIMUM,) * (self.optima is not None)
        self.notes += tuple(given.note for given in self.powers if given.note)
        self.notes += tuple(filter(None, map(self._doubt_on_unit, self.powers)))

    def fetch(self, setting: int, draw: int) -> Any:
        posed = super().fetch(setting, draw)
        answers = {label: _outside(table[draw], posed.problem) for label, table, _ in self.powers}
        if self.optima is not None:
            answers[_OPTIMUM] = _stored(self.optima[draw], posed.problem)
        return posed._replace(answers=answers)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"powers": []}

    def _doubt_on_unit(self, given: Powers) -> str:
        with np.errstate(all="ignore"):
            shares = given.table.sum(axis=1) / [problem.budget for problem in self._problems]
        shares = shares[np.isfinite(shares)]
        low, high = _USUAL_SHARES
        if EnergyEfficiency.name in self.objectives:  # whose optimum may spend very little
            low = 0.0
        if not shares.size or low <= (share := np.median(shares)) <= high:
            return ""
        return (
            f"Warning: {given.label} typically spends {share:.3g} times the budget. Powers must be "
            "in the unit of the set's budget: not in decibels, and not as shares of it."
        )


def _outside(power: FloatArray, problem: Problem) -> Attempt:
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
