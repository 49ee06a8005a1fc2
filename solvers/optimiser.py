"""What Algorithm 1 and the general methods share: each solves one SIC order at a time."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import note_on_zero_gain, report_infeasible
from noma_opt.model.system import System, system_of
from noma_opt.problem import Problem
from noma_opt.registry import require_objective
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES

from .orders import solve_in_orders
from .start import NO_START

INFEASIBLE = Allocation(None, Status.INFEASIBLE)


class FixedOrderOptimiser(PowerAllocator):
    """A method for one fixed SIC order, which `solve_in_orders` extends to the adaptive rule."""

    handled_objectives: ClassVar[tuple[str, ...]] = tuple(OBJECTIVES)

    @abstractmethod
    def solve_order(self, system: System, earlier: FloatArray) -> Allocation:
        """Solve a system in its own order, perhaps from ``earlier`` powers; or say `INFEASIBLE`."""

    def allocate(self, problem: Problem) -> Allocation:
        require_objective(self, problem.objective)
        system = system_of(problem)
        if system.adaptive:
            found = solve_in_orders(
                problem,
                lambda fixed, last: self.solve_order(fixed, NO_START if last is None else last),
            )
        elif (found := self.solve_order(system, NO_START)) is INFEASIBLE:
            return report_infeasible(problem)
        if found.power is not None and (note := note_on_zero_gain(problem)):
            # The value is 0 at any budget and floor, so nothing has a price.
            message = f"{found.message} {note}".strip()
            return replace(found, message=message, budget_multiplier=None, rate_multipliers=None)
        return found
