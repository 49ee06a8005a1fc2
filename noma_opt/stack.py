"""Several problems as one, whose arrays have a leading axis. NumPy then treats them together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from noma_opt.support.arrays import FloatArray

if TYPE_CHECKING:
    from noma_opt.problem import Problem


def likeness(problem: Problem) -> tuple[Any, ...]:
    """Return what the problems of a stack must share."""
    return problem.users, problem.sic, problem.sic_residual, problem.objective


class Stack:
    """Problems of one `likeness`. Their numbers of beams may differ.

    ``gains`` take the place of the problems' own, as the true ones behind an estimate do.
    """

    def __init__(
        self, problems: Sequence[Problem], gains: Sequence[FloatArray] | None = None
    ) -> None:
        self.problems = problems
        self.users, self.sic, self.sic_residual, self.objective = likeness(problems[0])
        gains = gains or [problem.gains for problem in problems]
        # Entry [k, j] of a problem is user k's gain from the beam of user j.
        self.heard = np.empty((len(problems), self.users, self.users))
        for heard, matrix, problem in zip(self.heard, gains, problems, strict=True):
            matrix.take(problem.beam, axis=1, out=heard, mode="clip")  # this mode needs no buffer
        self.beam = np.array([problem.beam for problem in problems])
        self.noise = np.array([problem.noise for problem in problems])
        self.budget = np.array([problem.budget for problem in problems])
        self.min_rate = np.array([problem.min_rate for problem in problems])
        self.power_cap = self._optional("power_cap", np.inf)
        self.self_interference = self._optional("self_interference", 0.0)

    def part(self, places: Any) -> Stack:
        """Return the stack of some of the problems, which an index or a mask picks."""
        part = object.__new__(Stack)
        arrays = {name: it for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        vars(part).update(vars(self) | {name: array[places] for name, array in arrays.items()})
        part.problems = [self.problems[place] for place in np.arange(len(self.beam))[places]]
        return part

    def _optional(self, name: str, absent: float) -> FloatArray | None:
        values = [getattr(problem, name) for problem in self.problems]
        if all(value is None for value in values):
            return None
        blank = np.full(self.users, absent)
        return np.array([blank if value is None else value for value in values])
