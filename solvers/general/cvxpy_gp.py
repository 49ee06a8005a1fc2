"""The ``cvxpy-gp`` allocator."""

import functools

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from noma_opt.allocator import Allocation, Status
from noma_opt.model.goal import MINIMUM
from noma_opt.model.points import dense_coupling
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

from ..algorithm_1.conic import ConicAllocator, ConicSteps
from ..algorithm_1.conic_solver import ConicSolver, Program
from ..optimiser import limit_multipliers

# An exponent of 0 would leave a user's log power without a lower bound.
_LEAST_EXPONENT = 1e-9


class CvxpyGp(ConicAllocator):
    """Geometric programming, by Clarabel: one program for max-min, and a series for a sum rate.

    Each user's ``1 / SINR = (1 + C p) / (g p)`` is a posynomial, and so is the total power. For a
    sum rate, each step puts in place of ``1 + SINR`` the monomial that touches it from below at the
    last iterate. Programs are written in their convex form, over ``log p``: CVXPY's ``gp=True``
    would derive the same form, but term by term, which takes far longer than the solve.
    """

    solver = "CLARABEL"
    handled_objectives = ("sum-rate", "max-min")

    def steps(self, problem: Problem, scaled: ScaledProblem) -> ConicSteps:
        return _GpSteps(problem, scaled, self.new_solver())


class _GpSteps(ConicSteps):
    """The variables are logarithms, so the constraints are not those of `PowerModel`."""

    def __init__(self, problem: Problem, scaled: ScaledProblem, solver: ConicSolver) -> None:
        super().__init__(problem, scaled, solver)
        served = np.flatnonzero((scaled.gain > 0) & (scaled.goal.weight + scaled.eta > 0))
        self._served = served
        if not served.size:
            return
        self._gain = scaled.gain[served]
        self._eta = scaled.eta[served]
        self._coupling = dense_coupling(scaled)[np.ix_(served, served)]
        self._log_power = log_power = cp.Variable(served.size)
        self._log_sinr = log_sinr = cp.Variable(served.size)
        self._floored = floored = np.flatnonzero(self._eta > 0)
        capped = np.flatnonzero(scaled.cap[served] < 1)

        self._limits = csr_array(scaled.limits[:, served]) @ cp.exp(log_power) <= 1  # C2 is first
        self._c3 = [log_sinr[floored] >= np.log(self._eta[floored])] if floored.size else []
        caps = [log_power[capped] <= np.log(scaled.cap[served][capped])] if capped.size else []
        reached = _reached(log_sinr, log_power, self._gain, self._coupling)
        self._constraints = [self._limits, reached, *caps, *self._c3]
        self._exponent = cp.Parameter(served.size)
        self._product = Program(cp.Maximize(self._exponent @ log_sinr), self._constraints)

    def step_from(self, power: FloatArray) -> Allocation:
        if not self._served.size:
            nothing = np.zeros(len(power))
            return self._in_units(
                nothing, Status.CONVERGED, np.zeros(len(self.scaled.limits)), nothing
            )
        if self.scaled.goal.pooling == MINIMUM:
            return self.first_accurate(self._maximise_lowest)
        last = power[self._served] / self.scaled.unit
        return self.first_accurate(functools.partial(self._maximise_product, last))

    def _maximise_lowest(self, stretch: float) -> Allocation:
        lowest = cp.min(self._log_sinr)
        self.solver.solve(Program(cp.Maximize(stretch * lowest), self._constraints))
        return self._answer(Status.OPTIMAL, nats=expit(np.array(lowest.value)) / stretch)

    def _maximise_product(self, last: FloatArray, stretch: float) -> Allocation:
        weight = self.scaled.goal.weight
        signal = self._gain * last
        slope = weight[self._served] * signal / (1 + self._coupling @ last + signal)
        nats = (slope.mean() or weight.mean()) / stretch
        self._exponent.save_value(np.maximum(slope / nats, _LEAST_EXPONENT))
        self.solver.solve(self._product)
        return self._answer(Status.CONVERGED, nats)

    def _answer(self, status: Status, nats: float) -> Allocation:
        """Return the last solve in the problem's units. One of its objective is worth ``nats``."""
        power = np.zeros(self.problem.users)
        power[self._served] = np.exp(np.array(self._log_power.value))
        # The duals are slopes against the logarithms of the budget and the floors.
        prices = np.maximum(self._limits.dual_value, 0.0) * nats
        mu = np.zeros(self.problem.users)
        if self._c3:
            need = self._eta * (1 + self._coupling @ power[self._served])
            mu[self._served[self._floored]] = self._c3[0].dual_value / need[self._floored]
        return self._in_units(power, status, prices, np.maximum(mu, 0.0) * nats)

    def _in_units(
        self, power: FloatArray, status: Status, prices: FloatArray, mu: FloatArray
    ) -> Allocation:
        return Allocation(
            power * self.scaled.unit,
            status,
            budget_multiplier=prices.item(0) / self.scaled.unit,
            rate_multipliers=mu / self.problem.noise,
            limit_multipliers=limit_multipliers(self.problem, prices),
        )


def _reached(
    log_sinr: cp.Variable, log_power: cp.Variable, gain: FloatArray, coupling: FloatArray
) -> cp.Constraint:
    """Return ``SINR (1 + C p) / (g p) ≤ 1``: one exponential for the noise, one an interferer."""
    own = log_sinr - log_power - np.log(gain)
    load = cp.exp(own)
    victim, source = np.nonzero(coupling)
    if victim.size:
        terms = cp.exp(own[victim] + log_power[source] + np.log(coupling[victim, source]))
        places = (victim, np.arange(victim.size))
        load += csr_array((np.ones(victim.size), places), (gain.size, victim.size)) @ terms
    return load <= 1
