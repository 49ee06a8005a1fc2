"""The interface that every power allocator shares."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from noma_opt.support.display import allocation_text
from noma_opt.support.errors import check_choice

if TYPE_CHECKING:
    from noma_opt.problem import Problem
    from noma_opt.support.arrays import FloatArray


class Status(StrEnum):
    """How an allocator ended. The audit checks the powers whatever the status claims.

    ``optimal`` is proved. ``converged`` means that the method stopped gaining. With
    ``iteration_limit`` and ``time_limit`` it was stopped. ``heuristic`` powers may miss a minimum
    rate. With ``infeasible`` and ``failed`` there are no powers.
    """

    OPTIMAL = "optimal"  # proved globally
    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    HEURISTIC = "heuristic"  # a rule that promises nothing about C3
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Allocation:
    """An allocator's answer, in the problem's user order and units.

    Attributes
    ----------
    power : ndarray of shape (users,), or None
        None when there is no answer.
    status : Status
    message : str
        Why it ended so, with any fallback or repair.
    iterations : int
    history : sequence of float
        The objective's value after each iteration.
    budget_multiplier, rate_multipliers : float and ndarray, or None
        λ and μ of the last subproblem (eq48).
    upper_bound : float or None
        A proven bound on the objective's value at every feasible point.
    repair : float
        The most power, as a share of the budget, that was moved to undo a solver's round-off.
    trace : sequence of Allocation
        The state after each iteration, from allocators made with ``trace=True``.
    solver_s : float or None
        The seconds spent inside the solver, without the time to build its model.
    history_s : sequence of float
        The seconds since the allocator started, at each entry of ``history``.
    limit_multipliers : ndarray or None
        ν, the price of each row of the problem's ``power_limits``, as λ is that of the budget.
    fell_back : bool
        Whether another method stood in for this one at some point. The message says which.
    """

    power: FloatArray | None
    status: Status
    message: str = ""
    iterations: int = 0
    history: Sequence[float] = ()
    budget_multiplier: float | None = None
    rate_multipliers: FloatArray | None = None
    upper_bound: float | None = None
    repair: float = 0.0
    trace: Sequence[Allocation] = ()
    solver_s: float | None = None
    history_s: Sequence[float] = ()
    limit_multipliers: FloatArray | None = None
    fell_back: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.status, Status):
            object.__setattr__(self, "status", Status(check_choice("status", self.status, Status)))

    def __repr__(self) -> str:
        return allocation_text(self)


NO_MULTIPLIERS: dict[str, Any] = dict.fromkeys(
    ("budget_multiplier", "rate_multipliers", "limit_multipliers")
)


class PowerAllocator(ABC):
    """A method of choosing powers. No answer may depend on an earlier call."""

    @abstractmethod
    def allocate(self, problem: Problem) -> Allocation:
        """Return powers for ``problem``, or a status that says why there are none.

        Parameters
        ----------
        problem : Problem

        Returns
        -------
        Allocation
            Its ``power`` has shape (users,), and is in the budget's unit.
        """
