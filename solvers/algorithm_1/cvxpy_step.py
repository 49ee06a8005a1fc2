"""``cvxpy``, ``cvxpy-ecos``, ``cvxpy-scs`` and ``cvxpy-clarabel``: Algorithm 1 in CVXPY."""

import functools
from dataclasses import replace
from typing import Any

from noma_opt.allocator import Allocation
from noma_opt.convex import Subproblem
from noma_opt.convex.power_model import Duals
from noma_opt.convex.step_model import INACCURATE, StepModel, are_close, exact_duals
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError, check_choice
from noma_opt.support.limits import LARGEST_LITERAL

from ..optimiser import UNPRICED, Multipliers
from .centred import CentredForm
from .conic import ConicAllocator, ConicSteps, raw_answer
from .conic_solver import ConicSolver, Program, require_options, require_suitable
from .iteration import StepError
from .single_step import Algorithm1, SubproblemSteps
from .solver_options import solver_options

_FORMS = ("literal", "centred")
_TOO_LARGE = "the centred form, because the SINRs are too high for the literal one,"
_AFTER_FAILURE = "the centred form, after an inaccurate solve,"


class _CvxpySteps(ConicSteps, SubproblemSteps):
    """Solve each `Subproblem` in one form. A run that falls back on the centred form keeps it."""

    why_unpriced = INACCURATE

    def __init__(
        self, problem: Problem, scaled: ScaledProblem, solver: ConicSolver, form: str | None
    ) -> None:
        super().__init__(problem, scaled, solver)
        self._asked_for = form
        self._reason = ""  # for leaving the literal form
        self._literal: tuple[Program, StepModel] | None = None

    def step_from(self, power: FloatArray) -> Allocation:
        self._step = Subproblem(self.form, power)
        return self._in_either_form(self._step)

    def multipliers(self, scale: float) -> Multipliers:
        duals = Duals(*super().multipliers(1.0))
        is_right = duals.lam is not None and are_close(self._step, duals, exact_duals(self._step))
        return super().multipliers(scale) if is_right else UNPRICED

    def solve(self, step: Subproblem) -> Allocation:
        try:
            return replace(self._in_either_form(step), iterations=self.solver.iterations)
        finally:
            self.solver_s = self.solver.seconds

    def _in_either_form(self, step: Subproblem) -> Allocation:
        if self._asked_for is None and not self._reason and step.size > LARGEST_LITERAL:
            self._reason = _TOO_LARGE
        if self._asked_for != "centred" and not self._reason:
            try:
                return self._solve_literal(step)
            except StepError:
                self._reason = _AFTER_FAILURE
        if self._reason:
            self.fall_back(self._reason)
        return self.first_accurate(functools.partial(self._solve_centred, step))

    def _solve_literal(self, step: Subproblem) -> Allocation:
        if self._literal is None:
            model = StepModel(step)
            self._literal = Program(model.program.objective, model.constraints), model
        program, model = self._literal
        model.take(step)
        self.solver.solve(program)
        return raw_answer(model)

    def _solve_centred(self, step: Subproblem, stretch: float) -> Allocation:
        self._centred.centre_on(step, stretch)
        self.solver.solve(self._centred.program)
        return raw_answer(self._centred.model)

    @functools.cached_property
    def _centred(self) -> CentredForm:
        return CentredForm(self.form, self.scaled)


class _CvxpyStep(ConicAllocator, Algorithm1):
    """Algorithm 1, with each subproblem solved in CVXPY. It has one more option than its base.

    Parameters
    ----------
    form : {"literal", "centred"}, optional
        The literal form is `Subproblem.to_cvxpy`. The centred one is the same problem in the change
        from the last iterate. By default the form is literal, except for SCS and at high SINRs.
    """

    form: str | None = None

    def __init__(
        self,
        max_iterations: int = 20,
        tolerance: float = 1e-6,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
        form: str | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, trace, solver_tolerance, solver_iterations)
        if form is not None:
            self.form = check_choice("form", form, _FORMS)

    def steps(self, problem: Problem, scaled: ScaledProblem) -> _CvxpySteps:
        # A first-order solver stops too early for the literal form, at any SINR.
        form = self.form or ("centred" if self.solver == "SCS" else None)
        return _CvxpySteps(problem, scaled, self.new_solver(), form)


class Cvxpy(_CvxpyStep):
    """Algorithm 1 on any installed solver that CVXPY can use for a second-order cone program.

    Parameters
    ----------
    solver : str
        CVXPY's name for it, such as ``MOSEK``.
    **options
        The solver's own options. They are passed to ``cvxpy.Problem.solve``.
    """

    def __init__(
        self,
        solver: str = "CLARABEL",
        form: str | None = None,
        max_iterations: int = 20,
        tolerance: float = 1e-6,
        trace: bool = False,
        solver_tolerance: float | None = None,
        solver_iterations: int | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(solver, str):
            raise InputError(f"solver must be a name, such as ECOS, not {solver!r}.")
        self.solver = solver.upper()
        super().__init__(
            max_iterations, tolerance, trace, solver_tolerance, solver_iterations, form
        )
        if options:
            self._options = solver_options(
                self.solver, solver_tolerance, solver_iterations, options
            )
            require_options(self.solver, options)

    def require_solver(self) -> None:
        require_suitable(self.solver)


class CvxpyEcos(_CvxpyStep):
    """Algorithm 1 on the interior-point solver ECOS."""

    solver = "ECOS"


class CvxpyScs(_CvxpyStep):
    """Algorithm 1 on the first-order solver SCS."""

    solver = "SCS"


class CvxpyClarabel(_CvxpyStep):
    """Algorithm 1 on the interior-point solver Clarabel."""

    solver = "CLARABEL"
