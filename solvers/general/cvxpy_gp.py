"""The ``cvxpy-gp`` allocator."""

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from noma_opt.model.goal import MINIMUM
from noma_opt.model.points import dense_coupling
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray

from ..algorithm_1.conic import ConicAllocator, Model, PowerStep
from ..algorithm_1.progress import CONVERGED, STATE, Progress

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

    def power_step(self, scaled: ScaledProblem) -> PowerStep:
        users, lowest = len(scaled.gain), scaled.goal.pooling == MINIMUM
        served = np.flatnonzero((scaled.gain > 0) & (scaled.goal.weight + scaled.eta > 0))
        if not served.size:
            return lambda progress, stretch: (np.zeros(users), np.zeros(1 + users))
        gain, eta = scaled.gain[served], scaled.eta[served]
        coupling = dense_coupling(scaled)[np.ix_(served, served)]
        log_power, log_sinr = cp.Variable(served.size), cp.Variable(served.size)
        budget, floored = cp.sum(cp.exp(log_power)) <= 1, np.flatnonzero(eta > 0)
        constraints = [budget, _reached(log_sinr, log_power, gain, coupling)]
        if (capped := np.flatnonzero(scaled.cap[served] < 1)).size:
            constraints.append(log_power[capped] <= np.log(scaled.cap[served][capped]))
        if floored.size:
            constraints.append(log_sinr[floored] >= np.log(eta[floored]))
        exponent = cp.Parameter(served.size)

        def step(progress: Progress, stretch: float) -> tuple[FloatArray, FloatArray]:
            if lowest:
                self.solve(Model(cp.Maximize(stretch * cp.min(log_sinr)), constraints))
                progress.counts[STATE] = CONVERGED  # the program is the problem itself
                nats = expit(np.min(np.array(log_sinr.value))) / stretch
            else:
                last = progress.power[served]
                slope = progress.weight[served] * gain * last / (1 + coupling @ last + gain * last)
                nats = (slope.mean() or 1.0) / stretch
                exponent.value = np.maximum(slope / nats, _LEAST_EXPONENT)
                self.solve(product)
            # The duals are slopes against the logarithms of the budget and the floors.
            power, multipliers = np.zeros(users), np.zeros(1 + users)
            power[served], multipliers[0] = np.exp(np.array(log_power.value)), budget.dual_value
            if floored.size:
                need = eta * (1 + coupling @ power[served])
                multipliers[1 + served[floored]] = constraints[-1].dual_value / need[floored]
            return power, np.maximum(multipliers, 0.0) * nats

        product = Model(cp.Maximize(exponent @ log_sinr), constraints)
        return step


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
