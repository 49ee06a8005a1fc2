"""The ``cvxpy-sca`` allocator."""

import functools
import math

import cvxpy as cp
import numpy as np

from noma_opt.allocator import Allocation
from noma_opt.convex import PowerModel
from noma_opt.model.goal import GEOMETRIC_MEAN, SUM
from noma_opt.model.points import restore_feasibility
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES

from ..algorithm_1.conic import ConicAllocator, ConicSteps, raw_answer
from ..algorithm_1.conic_solver import ConicSolver, Program


class _ScaSteps(ConicSteps):
    def __init__(self, problem: Problem, scaled: ScaledProblem, solver: ConicSolver) -> None:
        super().__init__(problem, scaled, solver)
        users = problem.users
        self._heard = np.flatnonzero(scaled.gain > 0)
        self._pooling = scaled.goal.pooling if self._heard.size else SUM
        self._mean_weight = float(scaled.goal.weight.mean())
        self._weight = scaled.goal.weight / self._mean_weight
        self._model = model = PowerModel(self.form)
        # Dividing inside each logarithm changes a constant, and keeps its argument near 1.
        self._norm = cp.Parameter(users, nonneg=True)
        self._slope = cp.Parameter(users)
        self._offset = cp.Parameter(users)
        first_terms = cp.log(cp.multiply(self._norm, model.signal + model.interference))
        if self._pooling == SUM:  # the tangents add up to one price for each power
            bound = self._weight @ first_terms - self._slope @ model.share
        else:
            tangents = cp.multiply(self._slope, model.interference) + self._offset
            rates = (first_terms - tangents)[self._heard]
            bound = cp.sum(cp.log(rates)) if self._pooling == GEOMETRIC_MEAN else cp.min(rates)
        self._program = Program(cp.Maximize(bound), model.constraints)

    def step_from(self, power: FloatArray) -> Allocation:
        if self._pooling != SUM:  # the bounds must be positive at some feasible point
            inside = power / self.scaled.unit
            restore_feasibility(self.scaled, inside)
            power = inside * self.scaled.unit
        return self.first_accurate(functools.partial(self._solve, power))

    def _solve(self, power: FloatArray, stretch: float) -> Allocation:
        form = self.form
        xi = form.xi(power) / form.noise
        received = xi + form.g * power / form.noise
        self._norm.save_value(stretch / received)  # quicker than `value`, which checks the array
        if self._pooling == SUM:
            harm = (self._weight / (xi * form.noise)) @ form.C
            price = self._power_price(power, float(self._weight @ np.log(received / xi)))
            self._slope.save_value((harm + price) * form.equal_power)
        else:
            self._slope.save_value(1 / xi)
            self._offset.save_value(np.log(stretch * xi / received) - 1)
        self.solver.solve(self._program)

        self._model.objective_scale = self._mean_weight
        if self._pooling == GEOMETRIC_MEAN:  # from a sum of logarithms to a geometric mean
            users = self._heard.size
            self._model.objective_scale = math.exp(self._program.solution.opt_val / users) / users
        return raw_answer(self._model)

    def _power_price(self, power: FloatArray, nats: float) -> float:
        """Return what energy efficiency charges for a unit of power; 0 for a sum rate."""
        goal = self.scaled.goal
        factor = goal.power_factor / self.scaled.unit
        return factor * nats / (goal.fixed_power + factor * float(power.sum()))


class CvxpySca(ConicAllocator):
    """Successive convex approximation on the exponential cone, solved by Clarabel.

    A rate is ``log(ξ + g p) - log ξ``. Each step replaces the second term by its tangent at the
    last iterate, which leaves a concave lower bound that touches there. Every objective rises with
    the rates and is concave in them, so the step maximises it over these bounds.
    """

    solver = "CLARABEL"
    handled_objectives = OBJECTIVES

    def __init__(
        self,
        max_iterations: int = 100,
        tolerance: float = 1e-5,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, trace, solver_tolerance, solver_iterations)

    def steps(self, problem: Problem, scaled: ScaledProblem) -> ConicSteps:
        return _ScaSteps(problem, scaled, self.new_solver())
