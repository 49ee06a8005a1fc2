"""The ``slsqp`` allocator."""

import math

import numpy as np
from scipy.optimize import Bounds, minimize

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.network import build_network
from noma_opt.model.points import equal_power, floor_rows, settle
from noma_opt.model.system import system_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import check_count, check_number

_STATUS = {0: Status.CONVERGED, 9: Status.ITERATION_LIMIT}  # by SciPy's exit mode
_STARTS = 3  # a stalled search often finishes once its Hessian estimate is reset


class Slsqp(PowerAllocator):
    """SciPy's SLSQP on the sum rate, with exact gradients, in units of the mean power a user.

    Parameters
    ----------
    max_iterations : int
    tolerance : float
        SLSQP's ``ftol``, on the sum rate in nats.
    """

    def __init__(self, max_iterations: int = 500, tolerance: float = 1e-8) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)

    def allocate(self, problem: Problem) -> Allocation:
        network = build_network(system_of(problem))
        if not network.feasible:
            return report_infeasible(problem)
        users, exposed = problem.users, network.exposed
        gain, coupling = network.gain / users, network.coupling / users
        power = equal_power(network)
        # At low SNR the sum rate is tiny, and an absolute tolerance would stop at once.
        scale = min(1.0, settle(network, power)[0] * math.log(2) / users) or 1.0
        latest, history = [0.0], list[float]()

        def loss(share: FloatArray) -> tuple[float, FloatArray]:
            level = np.ones(users)
            level[exposed] += coupling @ share
            signal = gain * share
            latest[0] = np.log1p(signal / level).sum()
            harm = (signal / (level * (level + signal)))[exposed] @ coupling
            return -latest[0] / scale, (harm - gain / (level + signal)) / scale

        # The floor of a user that sees no interference is a bound, which costs SLSQP less.
        rows, limits, _ = floor_rows(network, exposed[network.eta[exposed] > 0])
        rows, limits = np.vstack([rows, -np.ones(users)]), np.append(limits, -users)
        constraints = {"type": "ineq", "fun": lambda x: rows @ x - limits, "jac": lambda x: rows}
        bounds = Bounds(network.least * users, np.maximum(network.cap, network.least) * users)
        steps, message = 0, ""
        for _ in range(_STARTS):
            found = minimize(
                loss,
                power * users,
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options={"maxiter": self.max_iterations - steps, "ftol": self.tolerance},
                callback=lambda _: history.append(latest[0] / math.log(2)),
            )
            power, steps = found.x / users, steps + found.nit
            rate, repair = settle(network, power)
            if not math.isfinite(rate):
                break
            if found.status in _STATUS or steps >= self.max_iterations:
                # SLSQP's iterates may stray outside the constraints; only the last is repaired.
                status = _STATUS.get(found.status, Status.ITERATION_LIMIT)
                trail = (*history[:-1], rate)
                return Allocation(
                    power * network.unit, status, message, steps, trail, repair=repair
                )
            message = f"Fell back on a restart after: {found.message}."
        return Allocation(None, Status.FAILED, f"SLSQP: {found.message}.", steps)
