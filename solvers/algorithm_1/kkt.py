"""The ``kkt-newton`` and ``kkt-bisection`` allocators: Algorithm 1 with the closed form eq52.

Each solves for λ and μ by its own method. Where the KKT residual stays large, it tries the other.
"""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import Matrix, Vector
from noma_opt.support.compiled import inline_kernel, long_kernel, solver_clock
from noma_opt.support.errors import check_number

from ..optimiser import Multipliers, limit_multipliers
from .dual_bisection import solve_by_bisection
from .dual_newton import (
    REMEMBERED,
    NewtonSpace,
    extrapolate,
    first_lam,
    newton_space,
    solve_by_newton,
)
from .iteration import Progress, StepError, accept
from .single_step import Algorithm1, SubproblemSteps
from .subproblem import empty_terms, fill_rate_multipliers, fill_terms

if TYPE_CHECKING:
    from noma_opt.convex import Subproblem

_MARGIN = 100.0  # round-off may stop a method at this many times its tolerance


@long_kernel
def _iterate(
    scaled: ScaledProblem,
    progress: Progress,
    most: int,
    newton: bool,
    tolerance: float,
    duals: Vector,
    earlier: Matrix,
    mu: Vector,
) -> tuple[float, int]:
    """Run Algorithm 1 for up to ``most`` steps. Return the last residual, and the fallbacks."""
    state = progress.state[0]
    last = progress.power
    p = np.empty(len(last))
    terms = empty_terms(len(last))
    b = terms.b
    d = terms.d
    space = newton_space(scaled)
    residual = 0.0
    fallbacks = 0
    for _ in range(most):
        fill_terms(scaled, last, progress.weight, state["power_price"], terms)
        if newton:
            extrapolate(duals, earlier)
            if state["iterations"] == 0:
                duals[0] = first_lam(b, d)
        residual, _, fell_back = _solve(scaled, b, d, last, newton, tolerance, duals, p, space)
        fallbacks += fell_back
        if not residual <= _MARGIN * tolerance or not accept(scaled, progress, p):
            break
    fill_rate_multipliers(scaled, b, d, p, duals, mu)
    return residual, fallbacks


@long_kernel
def _solve_once(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    last: Vector,
    newton: bool,
    tolerance: float,
    duals: Vector,
    p: Vector,
    mu: Vector,
) -> tuple[float, int, bool]:
    """Do what `_solve` does, from a cold start, and write every user's μ."""
    if newton:
        duals[0] = first_lam(b, d)
    outcome = _solve(scaled, b, d, last, newton, tolerance, duals, p, newton_space(scaled))
    fill_rate_multipliers(scaled, b, d, p, duals, mu)
    return outcome


@inline_kernel
def _solve(
    scaled: ScaledProblem,
    b: Vector,
    d: Vector,
    last: Vector,
    newton: bool,
    tolerance: float,
    duals: Vector,
    p: Vector,
    space: NewtonSpace,
) -> tuple[float, int, bool]:
    """Solve one subproblem. Return the residual, the iterations, and whether it fell back."""
    residual = math.inf
    iterations = 0
    for by_newton in (newton, True, False):  # only the first try starts from the given duals
        if by_newton:
            residual, count = solve_by_newton(scaled, b, d, tolerance, duals, p, space)
        else:
            for k in range(len(p)):
                p[k] = last[k]
            residual, count = solve_by_bisection(scaled, b, d, tolerance, duals, p)
        iterations += count
        if residual <= _MARGIN * tolerance:
            return residual, iterations, by_newton != newton
        for i in range(len(duals)):
            duals[i] = 0.0
    return residual, iterations, True


class _KktSteps(SubproblemSteps):
    """The way between the kernels above, where the weights' mean is 1, and the problem's units."""

    def __init__(
        self, problem: Problem, scaled: ScaledProblem, newton: bool, tolerance: float
    ) -> None:
        super().__init__(problem, scaled)
        self._newton = newton
        self._tolerance = tolerance
        self._duals = np.zeros(len(scaled.limits) + len(scaled.exposed))
        self._earlier = np.zeros((REMEMBERED, len(self._duals)))
        self._mu = np.zeros(len(scaled.gain))
        self._mean_weight = 1.0

    def take(self, progress: Progress, most: int) -> None:
        self._mean_weight = progress.mean_weight
        start = solver_clock()
        residual, fallbacks = _iterate(
            self.scaled,
            progress,
            most,
            self._newton,
            self._tolerance,
            self._duals,
            self._earlier,
            self._mu,
        )
        self.solver_s += solver_clock() - start
        self._check(residual, fallbacks)

    def solve(self, step: "Subproblem") -> Allocation:
        unit = self.scaled.unit
        self._mean_weight = float(self.scaled.goal.weight.mean())
        b = step.b * math.sqrt(unit) / self._mean_weight
        d = step.d * unit / self._mean_weight
        last = step.power / unit
        p = np.empty(len(last))
        start = solver_clock()
        residual, iterations, fell_back = _solve_once(
            self.scaled, b, d, last, self._newton, self._tolerance, self._duals, p, self._mu
        )
        self.solver_s += solver_clock() - start
        self._check(residual, fell_back)
        lam, mu, nu = self.multipliers(1.0)
        return Allocation(
            p * unit,
            Status.CONVERGED,
            iterations=iterations,
            budget_multiplier=lam,
            rate_multipliers=mu,
            limit_multipliers=nu,
        )

    def multipliers(self, scale: float) -> Multipliers:
        scale *= self._mean_weight
        lam = scale * self._duals.item(0) / self.scaled.unit
        mu = scale * self._mu / self.problem.noise
        return lam, mu, limit_multipliers(self.problem, self._duals, scale)

    def _check(self, residual: float, fallbacks: int) -> None:
        other = "bisection" if self._newton else "Newton's method"
        if not residual <= _MARGIN * self._tolerance:
            raise StepError(f"the KKT residual is {residual:.1e}, even with {other}")
        if fallbacks:
            self.fall_back(other, int(fallbacks))


class _Kkt(Algorithm1):
    """Algorithm 1 with the closed form. It has one more option than its base.

    Parameters
    ----------
    solver_tolerance : float, optional
        The KKT residual at which the search for λ and μ stops. By default it is 1e-10.
    """

    newton: ClassVar[bool]
    solver_tolerance = 1e-10

    def __init__(
        self,
        max_iterations: int = 20,
        tolerance: float = 1e-6,
        trace: bool = False,
        solver_tolerance: float | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, trace)
        if solver_tolerance is not None:
            self.solver_tolerance = check_number(
                "solver_tolerance", solver_tolerance, 0.0, above=True
            )

    def steps(self, problem: Problem, scaled: ScaledProblem) -> _KktSteps:
        return _KktSteps(problem, scaled, self.newton, self.solver_tolerance)


class KktNewton(_Kkt):
    """Algorithm 1, with the multipliers found by projected Newton steps on the dual."""

    newton = True


class KktBisection(_Kkt):
    """Algorithm 1, with λ found by bisection and μ by a fixed point."""

    newton = False
