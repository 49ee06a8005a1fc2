"""The ``kkt-newton`` and ``kkt-bisection`` allocators: Algorithm 1 with the closed form eq52."""

import numpy as np

from noma_opt.model.network import Network
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import kernel

from .dual_bisection import solve_by_bisection
from .dual_newton import solve_by_newton
from .iteration import FALLBACKS, Advance, IterativeAllocator, Progress, StepError, accept
from .subproblem import all_multipliers, coefficients

_ACCEPTED_RESIDUAL = 1e-8


@kernel
def _advance(
    network: Network, progress: Progress, steps: int, duals: FloatArray, newton_first: bool
) -> float:
    """Take power steps; return the KKT residual of the last."""
    power = np.empty(len(progress.power))
    residual = 0.0
    for _ in range(steps):
        b, d = coefficients(network, progress.power)
        for newton in (newton_first, not newton_first):
            for k in range(len(power)):
                power[k] = progress.power[k]
            if newton:
                residual = solve_by_newton(network, b, d, duals, power)
            else:
                residual = solve_by_bisection(network, b, d, duals, power)
            if residual <= _ACCEPTED_RESIDUAL:
                break
            progress.counts[FALLBACKS] += 1
            for i in range(len(duals)):
                duals[i] = 0.0
        if not residual <= _ACCEPTED_RESIDUAL:
            break
        if not accept(network, progress, power, all_multipliers(network, b, d, power, duals)):
            break
    return residual


class _Kkt(IterativeAllocator):
    """Solve for λ and μ by one method; where its KKT residual stays large, try the other."""

    newton_first: bool

    def stepper(self, network: Network) -> Advance:
        duals = np.zeros(1 + len(network.exposed))

        def advance(progress: Progress, steps: int) -> None:
            residual = _advance(network, progress, steps, duals, self.newton_first)
            if not residual <= _ACCEPTED_RESIDUAL:
                raise StepError(f"the KKT residual is {residual:.1e}, even with {self.fallback}")

        return advance


class KktNewton(_Kkt):
    """Algorithm 1, with the multipliers found by projected Newton steps on the dual."""

    newton_first = True
    fallback = "bisection"


class KktBisection(_Kkt):
    """Algorithm 1, with λ found by bisection and μ by a fixed point."""

    newton_first = False
    fallback = "Newton's method"
