"""Powers that were computed elsewhere, as the `Answers` of a method."""

import hashlib
from collections.abc import Sequence

import numpy as np

from noma_opt.allocator import Status
from noma_opt.files.problem_set_layout import Answer
from noma_opt.study.tracks.attempt import Attempt, failure
from noma_opt.study.tracks.powers import MOST_BUDGETS
from noma_opt.study.tracks.track import Case
from noma_opt.support.arrays import FloatArray


class GivenPowers:
    """A table with a row for each problem. A row of NaN is no answer."""

    _unanswered = "Its row of powers is all NaN, but the problem is feasible."

    def __init__(self, table: FloatArray) -> None:
        self._table = table

    @property
    def digest(self) -> str:
        """Changes when any power does."""
        return _digest(self._table)

    def attempts(self, cases: Sequence[Case]) -> list[Attempt]:
        """Return the answer to each case."""
        rows = self._table[[case.draw for case in cases]]
        peaks = np.abs(rows).max(axis=1).tolist()
        return list(map(self._attempt, cases, rows, peaks))

    def _attempt(self, case: Case, row: FloatArray, peak: float) -> Attempt:
        problem = case.task
        if len(row) > problem.users:
            if np.nan_to_num(row[problem.users :]).any():
                users = problem.users
                return failure(f"Its row has powers for more than the problem's {users} users.")
            row = row[: problem.users]
            peak = np.abs(row).max()
        if peak < MOST_BUDGETS * problem.budget:
            return self._claim(case.draw, row)
        if not np.isnan(row).all():
            return failure("Its row of powers holds NaN, an infinity or over 1e100 budgets.")
        if case.known["problem_feasible"]:
            return failure(self._unanswered)
        return Attempt(Status.INFEASIBLE.value)

    def _claim(self, draw: int, power: FloatArray) -> Attempt:
        return Attempt(Status.HEURISTIC.value, "", power)


class StoredOptima(GivenPowers):
    """The answers of ``global`` that a set holds, with their bounds."""

    _unanswered = "The set holds no answer to this problem."

    def __init__(self, answers: Sequence[Answer]) -> None:
        super().__init__(np.array([answer.power for answer in answers]))
        self._bounds = [answer.upper_bound for answer in answers]
        self._certified = [answer.certified for answer in answers]

    @property
    def digest(self) -> str:
        return _digest(np.column_stack([self._table, self._bounds, self._certified]))

    def _claim(self, draw: int, power: FloatArray) -> Attempt:
        claims = {"upper_bound": self._bounds[draw]}
        if self._certified[draw]:
            return Attempt(Status.OPTIMAL.value, "From the set.", power, claims)
        message = "From the set, which does not certify it."
        return Attempt(Status.ITERATION_LIMIT.value, message, power, claims)


def _digest(table: FloatArray) -> str:
    return hashlib.sha256(np.nan_to_num(table, nan=-1e300).tobytes()).hexdigest()
