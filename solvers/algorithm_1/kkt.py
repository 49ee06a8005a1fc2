"""The ``kkt-newton`` and ``kkt-bisection`` allocators: Algorithm 1 with the closed form eq52."""

import numpy as np

from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import Matrix
from noma_opt.support.compiled import long_kernel

from .dual_bisection import solve_by_bisection
from .dual_newton import REMEMBERED, guess_duals, newton_space, solve_by_newton
from .iteration import Advance, IterativeAllocator, StepError
from .progress import FALLBACKS, ITERATIONS, Progress, accept
from .subproblem import fill_coefficients, fill_multipliers

_ACCEPTED_RESIDUAL = 1e-8


@long_kernel
def _advance(
    scaled: ScaledProblem, progress: Progress, steps: int, past: Matrix, newton_first: bool
) -> float:
    """Take power steps; return the KKT residual of the last.

    The rows of ``past`` are the duals of the last steps, newest first.
    """
    users, space = len(progress.power), newton_space(scaled)
    power, b, d, duals = np.empty(users), np.empty(users), np.empty(users), past[0]
    residual, going = 0.0, True
    while going and steps > 0:
        fill_coefficients(scaled, progress, b, d)
        if newton_first:
            guess_duals(b, d, past, progress.counts[ITERATIONS])
        for newton in (newton_first, not newton_first):
            if newton:
                residual = solve_by_newton(scaled, b, d, duals, power, space)
            else:
                for k in range(users):
                    power[k] = progress.power[k]
                residual = solve_by_bisection(scaled, b, d, duals, power)
            if residual <= _ACCEPTED_RESIDUAL:
                break
            progress.counts[FALLBACKS] += 1
            for i in range(len(duals)):
                duals[i] = 0.0
        if not residual <= _ACCEPTED_RESIDUAL:
            break
        going, steps = accept(scaled, progress, power), steps - 1
    fill_multipliers(scaled, b, d, power, duals, progress.multipliers)
    return residual


class _Kkt(IterativeAllocator):
    """Solve for λ and μ by one method; where its KKT residual stays large, try the other."""

    newton_first: bool

    def stepper(self, scaled: ScaledProblem) -> Advance:
        past = np.zeros((REMEMBERED, 1 + len(scaled.exposed)))

        def advance(progress: Progress, steps: int) -> None:
            residual = _advance(scaled, progress, steps, past, self.newton_first)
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
