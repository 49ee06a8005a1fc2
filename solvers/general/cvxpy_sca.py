"""The ``cvxpy-sca`` allocator."""

import functools
import math

import cvxpy as cp
import numpy as np

from noma_opt.allocator import Allocation
from noma_opt.convex import PowerModel
from noma_opt.model.goal import GEOMETRIC_MEAN, SUM
from noma_opt.model.repair import pull_inside
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES

from ..algorithm_1.conic import ConicAllocator, ConicSteps, raw_answer
from ..algorithm_1.conic_solver import ConicSolver, Program

_LOW_SINR = 0.01  # if every user is under this, a sum of rates takes the second bound too
_LEAST_SLOPE = 1e-9  # a slope of 0 would let a power reach 0, from which it never returns


class _SumSteps(ConicSteps):
    def __init__(self, problem: Problem, scaled: ScaledProblem, solver: ConicSolver) -> None:
        super().__init__(problem, scaled, solver)
        self._mean_weight = float(scaled.goal.weight.mean())
        self._weight = scaled.goal.weight / self._mean_weight
        self._model = model = PowerModel(self.form)
        # Dividing inside each logarithm changes a constant, and keeps its argument near 1.
        self._norm = cp.Parameter(problem.users, nonneg=True)
        self._slope = cp.Parameter(problem.users)  # the tangents add up to a price for each power
        first_terms = cp.log(cp.multiply(self._norm, model.signal + model.interference))
        bound = self._weight @ first_terms - self._slope @ model.share
        self._program = Program(cp.Maximize(bound), model.constraints)

    def step_from(self, power: FloatArray) -> Allocation:
        is_low = 0 < (self._weight * self.form.sinr(power)).max() < _LOW_SINR
        solve = self._solve_in_log_sinr if is_low else self._solve
        return self.first_accurate(functools.partial(solve, power))

    def _solve(self, power: FloatArray, stretch: float) -> Allocation:
        form = self.form
        xi = form.xi(power) / form.noise
        received = xi + form.g * power / form.noise
        harm = (self._weight / (xi * form.noise)) @ form.C
        price = self._power_price(power, float(self._weight @ np.log(received / xi)))
        self._norm.save_value(stretch / received)  # quicker than `value`, which checks the array
        self._slope.save_value((harm + price) * form.equal_power)
        self.solver.solve(self._program)
        self._model.objective_scale = self._mean_weight
        return raw_answer(self._model)

    def _solve_in_log_sinr(self, power: FloatArray, stretch: float) -> Allocation:
        form = self.form
        sinr = form.sinr(power)
        slope = self._weight * sinr / (1 + sinr)  # of a rate, against the logarithm of its SINR
        scale = float(slope.mean()) / stretch
        harm = (slope / form.xi(power)) @ form.C
        price = self._power_price(power, float(self._weight @ np.log1p(sinr)))
        self._norm.save_value(np.maximum(slope / scale, _LEAST_SLOPE))
        self._slope.save_value((harm + price) * form.equal_power / scale)
        self.solver.solve(self._program_in_log_sinr)
        self._model.objective_scale = self._mean_weight * scale
        return raw_answer(self._model)

    @functools.cached_property
    def _program_in_log_sinr(self) -> Program:
        share = self._model.share
        bound = self._norm @ cp.log(share) - self._slope @ share
        return Program(cp.Maximize(bound), self._model.constraints)

    def _power_price(self, power: FloatArray, nats: float) -> float:
        """Return what energy efficiency charges for a unit of power; 0 for a sum rate."""
        goal = self.scaled.goal
        factor = goal.power_factor / self.scaled.unit
        return factor * nats / (goal.fixed_power + factor * float(power.sum()))


class _FairSteps(ConicSteps):
    """Each term is measured against its last value, so that small rates keep their digits."""

    def __init__(self, problem: Problem, scaled: ScaledProblem, solver: ConicSolver) -> None:
        super().__init__(problem, scaled, solver)
        self._heard = heard = np.flatnonzero(scaled.gain > 0)
        self._is_mean = scaled.goal.pooling == GEOMETRIC_MEAN
        self._model = model = PowerModel(self.form)
        self._per_share = cp.Parameter(heard.size)
        self._per_xi = cp.Parameter(heard.size)
        self._per_growth = cp.Parameter(heard.size)
        self._offset = cp.Parameter(heard.size)
        growth = cp.Variable(heard.size if self._is_mean else 1)  # of each rate, or of the lowest
        signal_rise = cp.log(cp.multiply(self._per_share, model.share[heard]))
        xi_rise = cp.multiply(self._per_xi, model.interference[heard]) - 1
        bounded = cp.multiply(self._per_growth, growth) - self._offset <= signal_rise - xi_rise
        pooled = cp.sum(cp.log(growth)) if self._is_mean else cp.sum(growth)
        self._program = Program(cp.Maximize(pooled), [bounded, *model.constraints])

    def step_from(self, power: FloatArray) -> Allocation:
        inside = power / self.scaled.unit
        pull_inside(self.scaled, inside)  # the bounds must be positive at a feasible point
        return self.first_accurate(functools.partial(self._solve, inside * self.scaled.unit))

    def _solve(self, power: FloatArray, stretch: float) -> Allocation:
        form = self.form
        heard = self._heard
        sinr = form.sinr(power)[heard]
        nats = np.log1p(sinr)
        slope = sinr / (1 + sinr)  # of a rate, against the logarithm of its SINR
        self._per_share.save_value(stretch * form.equal_power / power[heard])
        self._per_xi.save_value((form.noise / form.xi(power))[heard])
        self._per_growth.save_value((nats if self._is_mean else nats.min()) / slope)
        self._offset.save_value(nats / slope - math.log(stretch))
        self.solver.solve(self._program)

        self._model.objective_scale = nats.min()
        if self._is_mean:  # from a sum of logarithms to a geometric mean
            logs = np.log(nats).sum() + self._program.solution.opt_val
            self._model.objective_scale = math.exp(logs / heard.size) / heard.size
        return raw_answer(self._model)


class CvxpySca(ConicAllocator):
    """Successive convex approximation on the exponential cone, solved by Clarabel.

    A rate is ``log(ξ + g p) - log ξ``. For a sum of rates, each step replaces the second term by
    its tangent at the last iterate, which leaves a concave lower bound that touches there.

    That bound lets a user of low SINR gain only the square of its rate in a step, and a fair
    objective depends on just those users. So there, and wherever every SINR is low, the rate is
    first replaced by its tangent in ``log SINR = log g p - log ξ``, and then ``log ξ`` by its own.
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
        is_sum = scaled.goal.pooling == SUM or not scaled.gain.any()
        return (_SumSteps if is_sum else _FairSteps)(problem, scaled, self.new_solver())
