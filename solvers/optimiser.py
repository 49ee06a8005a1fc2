"""What Algorithm 1 and the general methods share: each solves one SIC order at a time."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

from noma_opt.allocator import Allocation, PowerAllocator
from noma_opt.infeasible import note_on_zero_gain
from noma_opt.model.system import System
from noma_opt.problem import Problem
from noma_opt.registry import require_objective
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES

from .orders import solve_in_orders
from .start import NO_START


class FixedOrderOptimiser(PowerAllocator):
    """A method for one fixed SIC order, which `solve_in_orders` extends to the adaptive rule."""

    handled_objectives: ClassVar[tuple[str, ...]] = tuple(OBJECTIVES)

    @abstractmethod
    def solve_order(self, system: System, earlier: FloatArray) -> Allocation:
        """Solve a feasible system in its own order, perhaps from the last order's powers."""

    def allocate(self, problem: Problem) -> Allocation:
        require_objective(self, problem.objective)
        found = solve_in_orders(
            problem,
            lambda system, start: self.solve_order(system, NO_START if start is None else start),
        )
        if found.power is not None and (note := note_on_zero_gain(problem)):
            # The value is 0 at any budget and floor, so nothing has a price.
            message = f"{found.message} {note}".strip()
            return replace(found, message=message, budget_multiplier=None, rate_multipliers=None)
        return found
