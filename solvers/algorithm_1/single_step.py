"""Let an Algorithm 1 allocator solve one `Subproblem` alone, for `Subproblem.solve`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

from noma_opt.allocator import Allocation, Status
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.model.scaling import ScaledProblem, scale_problem
from noma_opt.problem import Problem

from ..optimiser import INFEASIBLE
from .iteration import IterativeAllocator, StepError, Steps

if TYPE_CHECKING:  # it loads CVXPY, which the KKT allocators do not otherwise need
    from noma_opt.convex import Subproblem


class SubproblemSteps(Steps):
    """Steps that each solve eq46."""

    @abstractmethod
    def solve(self, step: Subproblem) -> Allocation:
        """Return the solver's own powers, λ, μ and iterations; or raise `StepError`."""


class Algorithm1(IterativeAllocator):
    """An allocator whose power step is eq46."""

    keeps_paper_order = True

    @abstractmethod
    def steps(self, problem: Problem, scaled: ScaledProblem) -> SubproblemSteps: ...

    def solve_subproblem(self, step: Subproblem) -> Allocation:
        """Solve one step from a cold start, and repair nothing."""
        scaled = scale_problem(arrays_of(step.problem)._replace(order=step.form.order))
        if not scaled.feasible:
            return INFEASIBLE
        steps = self.steps(step.problem, scaled)
        try:
            answer = steps.solve(step)
        except StepError as error:
            message = f"The step failed: {error}."
            return Allocation(None, Status.FAILED, message, solver_s=steps.solver_s)
        message = " ".join(f"Fell back on {method}." for method in steps.fallbacks)
        fell_back = bool(steps.fallbacks)
        return replace(answer, message=message, solver_s=steps.solver_s, fell_back=fell_back)
