"""The ``slsqp`` allocator."""

import math

from scipy.optimize import minimize

from noma_opt.allocator import Allocation, Status
from noma_opt.model.repair import pull_inside, restore_feasibility
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import solver_clock
from noma_opt.support.errors import check_count, check_number

from ..optimiser import GeneralOptimiser
from ..start import starting_point
from .programs import make_program

_STATUS = {0: Status.CONVERGED, 9: Status.ITERATION_LIMIT}  # by SciPy's exit mode
_STARTS = 3  # a stalled search often finishes once it is rescaled, and has forgotten its Hessian


class Slsqp(GeneralOptimiser):
    """SciPy's SLSQP, scaled, with exact gradients.

    Parameters
    ----------
    max_iterations : int
        For each SIC order.
    tolerance : float
        SLSQP's ``ftol``: in nats for a sum of rates, and relative for a fair objective.
    """

    def __init__(self, max_iterations: int = 500, tolerance: float = 1e-8) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)

    def solve_scaled(
        self, problem: Problem, scaled: ScaledProblem, earlier: FloatArray, started: float
    ) -> Allocation:
        power = starting_point(scaled, earlier)
        pull_inside(scaled, power)
        program = make_program(scaled, power, stall=False)
        steps = 0
        message = ""
        solver_s = 0.0
        history: list[float] = []
        times: list[float] = []

        def record(_: FloatArray) -> None:
            history.append(program.value())
            times.append(solver_clock() - started)

        best = None
        for _ in range(_STARTS):
            before = solver_clock()
            found = minimize(
                program.loss,
                program.encode(power),
                jac=True,
                method="SLSQP",
                bounds=program.bounds,
                constraints=program.constraints,
                options={"maxiter": self.max_iterations - steps, "ftol": self.tolerance},
                callback=record,
            )
            solver_s += solver_clock() - before
            power = program.decode(found.x)
            steps = steps + found.nit
            value, repair = restore_feasibility(scaled, power)
            if not math.isfinite(value):
                break
            is_spent = steps >= self.max_iterations
            has_ended = found.status in _STATUS or is_spent
            if has_ended and (best is None or value >= best.history[-1]):
                # SLSQP's iterates may stray outside the constraints; only the last is repaired.
                best = Allocation(
                    power * scaled.unit,
                    _STATUS.get(found.status, Status.ITERATION_LIMIT),
                    message,
                    iterations=steps,
                    history=(*history[:-1], value),
                    repair=repair,
                    solver_s=solver_s,
                    history_s=(*times[:-1], solver_clock() - started),
                    fell_back=bool(message),
                )
            if is_spent or (has_ended and program.suits(power)):
                break
            program = make_program(scaled, power, stall=True)
            cause = "a stop at badly scaled powers" if has_ended else found.message
            message = f"Fell back on a restart after: {cause}."
        failure = f"SLSQP: {found.message}."
        return best or Allocation(None, Status.FAILED, failure, steps, solver_s=solver_s)
