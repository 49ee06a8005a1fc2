"""What the iterative CVXPY allocators share: their options, and steps that try again."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress

from noma_opt.allocator import Allocation, Status
from noma_opt.convex import PowerModel
from noma_opt.matrix_form import MatrixForm
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

from ..optimiser import UNPRICED, Multipliers
from .conic_solver import ConicSolver, require_package
from .iteration import IterativeAllocator, Progress, StepError, Steps, accept
from .solver_options import solver_options

_STRETCHES = (0.3, 3.0, 0.03)


class ConicSteps(Steps):
    """Power steps that each solve a CVXPY program, which is compiled only once."""

    def __init__(self, problem: Problem, scaled: ScaledProblem, solver: ConicSolver) -> None:
        super().__init__(problem, scaled)
        self.solver = solver
        self.form = MatrixForm(problem, rank=scaled.order.argsort())
        self._last = Allocation(None, Status.FAILED)

    @abstractmethod
    def step_from(self, power: FloatArray) -> Allocation:
        """Return the solver's next powers, λ and μ, in the problem's units.

        The status ``optimal`` says that the program was the problem itself, so the run ends.
        """

    def take(self, progress: Progress, most: int) -> None:
        try:
            self._last = self.step_from(progress.power * self.scaled.unit)
        finally:
            self.solver_s = self.solver.seconds
        assert self._last.power is not None
        accept(self.scaled, progress, self._last.power / self.scaled.unit)
        if self._last.status is Status.OPTIMAL:
            progress.state["converged"] = True

    def multipliers(self, scale: float) -> Multipliers:
        lam = self._last.budget_multiplier
        mu = self._last.rate_multipliers
        nu = self._last.limit_multipliers
        if lam is None or mu is None:
            return UNPRICED
        return scale * lam, scale * mu, None if nu is None else scale * nu

    def first_accurate(self, solve: Callable[[float], Allocation]) -> Allocation:
        """Call ``solve(1)``. If the solver falls short, try other stretches at the same tolerance.

        A stretch rescales the model, which changes its conditioning and not its solution.
        """
        with suppress(StepError):
            return solve(1.0)
        self.fall_back("a rescaled model, after an inaccurate solve,")
        for stretch in _STRETCHES[:-1]:
            with suppress(StepError):
                return solve(stretch)
        return solve(_STRETCHES[-1])


def raw_answer(model: PowerModel) -> Allocation:
    """Return the powers and multipliers that the solver left in a model, without any repair."""
    lam, mu, nu = model.duals()
    return Allocation(
        model.power.value,
        Status.CONVERGED,
        budget_multiplier=lam,
        rate_multipliers=mu,
        limit_multipliers=nu,
    )


class ConicAllocator(IterativeAllocator):
    """An iterative allocator whose step is a CVXPY program. It has two more options than its base.

    Parameters
    ----------
    solver_tolerance : float, optional
        Passed to each of the solver's tolerances.
    solver_iterations : int, optional
        The solver's iteration limit for one solve.
    """

    solver: str

    def __init__(
        self,
        max_iterations: int = 20,
        tolerance: float = 1e-6,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, trace)
        self.require_solver()
        self._options = solver_options(self.solver, solver_tolerance, solver_iterations, {})

    def require_solver(self) -> None:
        """Raise `InputError` unless the solver can be used."""
        require_package(self.solver)

    def new_solver(self) -> ConicSolver:
        """Return the solver for one run."""
        return ConicSolver(self.solver, self._options)
