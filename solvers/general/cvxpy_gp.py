"""The ``cvxpy-gp`` allocator."""

import math

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from noma_opt.allocator import Allocation, Status
from noma_opt.model.network import Network, build_network
from noma_opt.model.points import dense_coupling, settle
from noma_opt.model.system import System
from noma_opt.support.arrays import FloatArray, IntArray

from ..algorithm_1.backend import Backend, Model
from ..algorithm_1.iteration import StepError
from ..optimiser import INFEASIBLE, FixedOrderOptimiser


class CvxpyGp(FixedOrderOptimiser, Backend):
    """The max-min rate as one geometric program for each SIC order, solved by Clarabel.

    Each user's ``1 / SINR = (1 + C p) / (g p)`` is a posynomial, and so is the total power. The
    program is written in its convex form, over ``log p``: CVXPY's ``gp=True`` would derive the same
    form, but term by term, which takes far longer than the solve.
    """

    solver = "CLARABEL"
    handled_objectives = ("max-min",)

    def solve_order(self, system: System, earlier: FloatArray) -> Allocation:
        network = build_network(system)
        if not network.feasible:
            return INFEASIBLE
        heard = np.flatnonzero(network.gain > 0)
        power, price, mu = np.zeros(len(network.gain)), 0.0, np.zeros(len(network.gain))
        try:
            if heard.size:
                power[heard], price, mu[heard] = self._solve_program(network, heard)
        except StepError as error:
            return Allocation(None, Status.FAILED, f"The geometric program failed: {error}.")
        value, repair = settle(network, power)
        message = (
            f"Restoring feasibility moved {repair:.1e} of the budget." if repair > 1e-9 else ""
        )
        multipliers = price / network.unit, mu / system.noise
        return Allocation(
            power * network.unit,
            Status.CONVERGED,
            message,
            1,
            (value,),
            *multipliers,
            repair=repair,
        )

    def _solve_program(
        self, network: Network, heard: IntArray
    ) -> tuple[FloatArray, float, FloatArray]:
        """Return the powers, λ and μ of the users whose gain is not zero."""
        gain, eta, cap = network.gain[heard], network.eta[heard], network.cap[heard]
        coupling = dense_coupling(network)[np.ix_(heard, heard)]
        log_power, log_sinr, lowest = (
            cp.Variable(heard.size),
            cp.Variable(heard.size),
            cp.Variable(),
        )
        # SINR (1 + C p) / (g p) ≤ 1, with one exponential for the noise and one for each interferer
        own = log_sinr - log_power - np.log(gain)
        load = cp.exp(own)
        victim, source = np.nonzero(coupling)
        if victim.size:
            terms = cp.exp(own[victim] + log_power[source] + np.log(coupling[victim, source]))
            places = (victim, np.arange(victim.size))
            load += csr_array((np.ones(victim.size), places), (heard.size, victim.size)) @ terms
        budget = cp.sum(cp.exp(log_power)) <= 1
        constraints = [load <= 1, log_sinr >= lowest, budget, log_power <= np.log(cap)]
        if (floored := np.flatnonzero(eta > 0)).size:
            constraints.append(log_sinr[floored] >= np.log(eta[floored]))
        self.solve(Model(cp.Maximize(lowest), constraints))

        # The duals are slopes of log SINR against the logarithms of the budget and the floors.
        power, mu = np.exp(np.array(log_power.value)), np.zeros(heard.size)
        to_nats = 1 / (1 + math.exp(-np.array(lowest.value)))
        if floored.size:
            mu[floored] = constraints[-1].dual_value / (eta * (1 + coupling @ power))[floored]
        return power, max(0.0, float(budget.dual_value)) * to_nats, np.maximum(mu, 0.0) * to_nats
