"""The ``kkt-newton`` and ``kkt-bisection`` allocators: Algorithm 1 with the closed form eq52."""

import numpy as np

from noma_opt.allocator import Allocation
from noma_opt.model.network import Network, build_network
from noma_opt.model.system import System
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import kernel

from ..optimiser import INFEASIBLE
from .dual_bisection import solve_by_bisection
from .dual_newton import REMEMBERED, guess_duals, newton_space, solve_by_newton
from .iteration import Advance, IterativeAllocator, StepError
from .progress import FALLBACKS, ITERATIONS, Progress, Summary, accept_in, begin, summarise
from .subproblem import fill_coefficients, fill_multipliers

_ACCEPTED_RESIDUAL = 1e-8


@kernel
def _advance(
    network: Network, progress: Progress, steps: int, past: FloatArray, newton_first: bool
) -> float:
    """Take power steps; return the KKT residual of the last.

    The rows of ``past`` are the duals of the last steps, newest first.
    """
    users, space = len(progress.power), newton_space(network)
    power, b, d, duals = np.empty(users), np.empty(users), np.empty(users), past[0]
    residual, going = 0.0, True
    while going and steps > 0:
        fill_coefficients(network, progress, b, d)
        if newton_first:
            guess_duals(b, d, past, progress.counts[ITERATIONS])
        for newton in (newton_first, not newton_first):
            if newton:
                residual = solve_by_newton(network, b, d, duals, power, space)
            else:
                for k in range(users):
                    power[k] = progress.power[k]
                residual = solve_by_bisection(network, b, d, duals, power)
            if residual <= _ACCEPTED_RESIDUAL:
                break
            progress.counts[FALLBACKS] += 1
            for i in range(len(duals)):
                duals[i] = 0.0
        if not residual <= _ACCEPTED_RESIDUAL:
            break
        going, steps = accept_in(network, progress, power), steps - 1
    fill_multipliers(network, b, d, power, duals, progress.multipliers)
    return residual


@kernel
def _run(
    system: System, earlier: FloatArray, iterations: int, tolerance: float, newton_first: bool
) -> tuple[bool, Summary, float]:
    # One call for the whole run: passing its stages through Python would take longer than they do.
    network = build_network(system)
    progress = begin(network, earlier, iterations, tolerance)
    past = np.zeros((REMEMBERED, 1 + len(network.exposed)))
    residual = 0.0
    if network.feasible:
        residual = _advance(network, progress, iterations, past, newton_first)
    return network.feasible, summarise(network, progress, system.noise), residual


class _Kkt(IterativeAllocator):
    """Solve for λ and μ by one method; where its KKT residual stays large, try the other."""

    newton_first: bool

    def stepper(self, network: Network) -> Advance:
        past = np.zeros((REMEMBERED, 1 + len(network.exposed)))

        def advance(progress: Progress, steps: int) -> None:
            if error := self._error(_advance(network, progress, steps, past, self.newton_first)):
                raise StepError(error)

        return advance

    def solve_order(self, system: System, earlier: FloatArray) -> Allocation:
        if self.trace:
            return super().solve_order(system, earlier)
        limits = self.max_iterations, self.tolerance
        feasible, summary, residual = _run(system, earlier, *limits, self.newton_first)
        return self.answer(summary, self._error(residual)) if feasible else INFEASIBLE

    def _error(self, residual: float) -> str:
        if residual <= _ACCEPTED_RESIDUAL:
            return ""
        return f"the KKT residual is {residual:.1e}, even with {self.fallback}"


class KktNewton(_Kkt):
    """Algorithm 1, with the multipliers found by projected Newton steps on the dual."""

    newton_first = True
    fallback = "bisection"


class KktBisection(_Kkt):
    """Algorithm 1, with λ found by bisection and μ by a fixed point."""

    newton_first = False
    fallback = "Newton's method"
