"""What the optimisers share: each solves one SIC order at a time."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import note_on_zero_gain, report_infeasible
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.problem import Problem
from noma_opt.registry import require_objective
from noma_opt.support.arrays import (
    FloatArray,
)
from noma_opt.support.choices import OBJECTIVES

from .orders import solve_in_orders
from .start import NO_START

INFEASIBLE = Allocation(None, Status.INFEASIBLE)


class FixedOrderOptimiser(PowerAllocator):
    """A method for one fixed SIC order, which `solve_in_orders` extends to the adaptive rule."""

    handled_objectives: ClassVar[tuple[str, ...]] = tuple(OBJECTIVES)

    @abstractmethod
    def solve_order(
        self, problem: Problem, arrays: ProblemArrays, earlier: FloatArray
    ) -> Allocation:
        """Solve in the order of ``arrays``, perhaps from ``earlier`` powers; or `INFEASIBLE`."""

    def allocate(self, problem: Problem) -> Allocation:
        require_objective(self, problem.objective)
        arrays = arrays_of(problem)
        if arrays.adaptive:
            found = solve_in_orders(problem, self.solve_order)
        elif (found := self.solve_order(problem, arrays, NO_START)) is INFEASIBLE:
            return report_infeasible(problem)
        if found.power is not None and (note := note_on_zero_gain(problem)):
            # The value is 0 at any budget and floor, so nothing has a price.
            message = f"{found.message} {note}".strip()
            return replace(found, message=message, budget_multiplier=None, rate_multipliers=None)
        return found
