"""The convex subproblem of Algorithm 1: eq46, printed as (43).

With the equalisers c and the weights a held fixed, it minimises ``Σ a e`` under C1 to C3, where e
is each user's mean square error (eq47):

    e = (1 − |c| √(g p))² + |c|² ξ

CVXPY cannot see that this is convex, so the square is expanded. Less a constant, ``Σ a e`` is then

    d·p − 2 b·√p,    where b = a |c| √g  and  d = a |c|² g + Cᵀ(a |c|²).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from noma_opt.allocator import Allocation, Status
from noma_opt.convex.answer import no_answer
from noma_opt.convex.power_model import PowerModel, form_of
from noma_opt.convex.step_model import StepModel
from noma_opt.matrix_form import MatrixForm
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.power_limits import fitted, most_power
from noma_opt.problem import Problem, per_user, power_vector, sent_power
from noma_opt.registry import construct, get_allocator, require_subproblems
from noma_opt.support.arrays import FloatArray, real_copy
from noma_opt.support.choices import ALGORITHM_1_OBJECTIVES
from noma_opt.support.errors import InputError, check_number
from noma_opt.support.limits import LEAST_WEIGHT


class Residuals(NamedTuple):
    """How far an answer is from solving a subproblem. All three are 0 at the solution."""

    primal: float  # the largest relative breach of a constraint
    dual: float  # the largest distance from eq52 at the answer's multipliers, over P/K
    gap: float  # the objective less a proved bound, in nats; negative only outside the constraints


class Subproblem:
    """One power step of Algorithm 1, for a weighted sum rate or for energy efficiency.

    Parameters
    ----------
    problem : Problem
    power : array-like of shape (users,), optional
        The last iterate. By default it is equal power, cut back to any caps and limits. Under the
        adaptive rule, powers that you give also decide the SIC order. Without them the order is the
        paper's, unless only another one is feasible.

    Attributes
    ----------
    equalisers, weights : ndarray of shape (users,)
        ``|c|`` (eq42) and a (eq45).
    b, d : ndarray of shape (users,)
        The objective is ``d·p − 2 b·√p``, with p in the budget's unit.

    Examples
    --------
    >>> step = Subproblem(Problem([[4.0], [1.0]], [0, 0], noise=1, budget=4, min_rate=1))
    >>> answer = step.solve("kkt-newton")
    >>> step.closed_form(answer.budget_multiplier, answer.rate_multipliers).round(3)
    array([1.5, 2.5])
    """

    def __init__(self, problem: Problem | MatrixForm, power: ArrayLike | None = None) -> None:
        self.form = form = form_of(problem, power)
        self.problem = form.problem
        if self.problem.objective.name not in ALGORITHM_1_OBJECTIVES:
            raise InputError(
                f"Algorithm 1 has no subproblem for the objective {self.problem.objective.name}. "
                f"It handles: {', '.join(ALGORITHM_1_OBJECTIVES)}."
            )
        self.power = p = _equal_power(form) if power is None else sent_power(self.problem, power)
        goal = arrays_of(self.problem).goal
        g, C, w = form.g, form.C, goal.weight  # w weights the users' rates; the paper's is 1

        xi = form.xi(p)  # eq43
        self.equalisers = c = np.sqrt(g * p) / (g * p + xi)  # eq42
        self.weights = a = 1 + g * p / xi  # eq45, as 1 / e of eq44
        self.b = w * a * c * np.sqrt(g)  # eq47
        self.d = w * a * c**2 * g + C.T @ (w * a * c**2)

        # Energy efficiency charges for power, at the efficiency of the last iterate (Dinkelbach).
        efficiency = w @ np.log(a) / (goal.fixed_power + goal.power_factor * p.sum())
        self.d += goal.power_factor * efficiency

        # With no weight, the step would be linear in a user's power, and eq52 could not find it.
        # The term hold (√p − √last)² keeps it curved, and is 0 once the iteration has converged.
        hold = np.maximum(LEAST_WEIGHT * w.mean() - w, 0.0) * g / (g * p + xi)
        self.b += hold * np.sqrt(p)
        self.d += hold

    @property
    def size(self) -> float:
        """``b·√p`` at the last iterate, for weights of mean 1: about the sum of the SINRs."""
        return float(self.b @ np.sqrt(self.power) / arrays_of(self.problem).goal.weight.mean())

    def objective(self, power: ArrayLike) -> float:
        """Return ``d·p − 2 b·√p``: the objective of eq46, less its constant.

        Parameters
        ----------
        power : array-like of shape (users,)
            Each user's power, in the budget's unit.

        Returns
        -------
        float
            In nats.
        """
        p = power_vector(self.problem, power)
        return float(self.d @ p - 2 * self.b @ np.sqrt(np.maximum(p, 0.0)))

    def to_cvxpy(self) -> tuple[cp.Problem, PowerModel]:
        """Return eq46 as a CVXPY problem to print, change and solve, and the model behind it.

        Returns
        -------
        program : cvxpy.Problem
        model : PowerModel
            After a solve, ``model.allocation()`` gives the powers in the budget's unit.
        """
        model = StepModel(self)
        return model.program, model

    def put_into(self, program: cp.Problem, model: PowerModel) -> None:
        """Give an earlier step's program this step's b and d, so that it is compiled only once.

        Parameters
        ----------
        program, model
            What `to_cvxpy` returned for an earlier step of the same problem and SIC order.
        """
        if (
            not isinstance(program, cp.Problem)
            or not isinstance(model, StepModel)
            or program.param_dict.get("b") is not model.b
        ):
            raise InputError("put_into needs the program and the model of one call of to_cvxpy.")
        if not _have_same_terms(model.form.problem, self.problem):
            raise InputError("This program is of another problem. Call this step's to_cvxpy.")
        if not np.array_equal(model.form.ahead, self.form.ahead):
            raise InputError(
                "At this step's powers, receivers use another SIC order than the program's. Call "
                "this step's to_cvxpy. To keep the paper's order, give the problem "
                'sic="assumed".'
            )
        model.take(self)

    def closed_form(self, lam: float, mu: ArrayLike, nu: ArrayLike | None = None) -> FloatArray:
        """Return the powers that minimise the Lagrangian at these multipliers (eq52).

        A negative multiplier counts as 0. Where τ is not positive, more power always lowers the
        Lagrangian, so the result is a cap or infinity.

        Parameters
        ----------
        lam : float
            λ, per unit of the problem's power.
        mu : float or array-like of shape (users,)
            μ, for the minimum rates.
        nu : array-like of shape (limits,), optional
            ν, for the power limits. By default it is 0.

        Returns
        -------
        ndarray of shape (users,), in the budget's unit
        """
        form = self.form
        if lam is None or mu is None:
            raise InputError(
                "closed_form needs multipliers, not None. The answer's message says why."
            )
        lam = max(check_number("lam", real_copy("lam", lam).squeeze().tolist()), 0.0)
        mu = per_user("mu", real_copy("mu", mu).clip(0.0), self.problem.users)
        tau = self.d + lam - mu * form.g + form.C.T @ (form.eta * mu)  # eq53
        A, _ = form.limits
        tau += self._checked_nu(nu) @ A
        with np.errstate(all="ignore"):
            p = np.where(tau > 0, (self.b / tau) ** 2, math.inf)  # eq52
        p[(tau == 0) & (self.b == 0)] = 0.0  # this power has no effect at all
        return np.minimum(p, form.cap)

    def solve(self, allocator: Any = "kkt-newton", **options: Any) -> Allocation:
        """Solve this one step. Nothing is repaired.

        Parameters
        ----------
        allocator : str or instance
            One that runs Algorithm 1.
        **options
            For an allocator that is given by its name.

        Returns
        -------
        Allocation
            The solver's powers and multipliers. Its ``iterations`` are the solver's own.
        """
        if isinstance(allocator, str):
            allocator = get_allocator(allocator, **options)
        elif options:
            raise InputError("Options go with an allocator's name. An instance has its own.")
        require_subproblems(allocator)
        if isinstance(allocator, type):
            allocator = construct(allocator.__name__, allocator, {})
        answer = allocator.solve_subproblem(self)
        if not isinstance(answer, Allocation):
            raise InputError(
                f"solve_subproblem returned {type(answer).__name__}, not an Allocation."
            )
        return no_answer(self.form) if answer.status is Status.INFEASIBLE else answer

    def residuals(self, answer: Allocation) -> Residuals:
        """Recheck an answer. Without multipliers it proves nothing, so dual and gap are inf.

        Parameters
        ----------
        answer : Allocation

        Returns
        -------
        Residuals
            ``primal`` and ``dual`` have no unit, and ``gap`` is in nats.
        """
        if not isinstance(answer, Allocation):
            raise InputError(
                f"answer must be an Allocation, not {type(answer).__name__}. For powers alone, "
                'give Allocation(power, "converged").'
            )
        if answer.power is None:
            raise InputError(f"The answer has no powers: its status is {answer.status}.")
        p = power_vector(self.problem, answer.power)
        known = (answer.budget_multiplier, answer.rate_multipliers, answer.limit_multipliers)
        given = [real_copy("A multiplier", each) for each in known if each is not None]
        lam, mu, nu = known
        if lam is None or mu is None or not all(np.isfinite(each).all() for each in given):
            return Residuals(self._largest_breach(p), math.inf, math.inf)
        best = self.closed_form(lam, mu, nu)
        # No feasible powers have an objective under the Lagrangian's minimum.
        bound = self._lagrangian(best, lam, mu, nu) if np.isfinite(best).all() else -math.inf
        distance = float(np.abs(p - best).max()) / self.form.equal_power
        return Residuals(self._largest_breach(p), distance, self.objective(p) - bound)

    def _theta(self, p: FloatArray) -> FloatArray:
        """Return θ, by which each user misses C3."""
        return self.form.eta * self.form.xi(p) - self.form.g * p

    def _lagrangian(
        self, p: FloatArray, lam: float, mu: FloatArray, nu: FloatArray | None
    ) -> float:
        """Return L of eq48. A ν of None is 0, which is a valid price but may prove little."""
        c2 = np.maximum(lam, 0.0).item() * (p.sum() - self.form.budget)
        c3 = np.sum(np.maximum(mu, 0.0).ravel() * self._theta(p))
        A, b = self.form.limits
        limits = self._checked_nu(nu) @ (A @ p - b)
        return float(self.objective(p) + c2 + c3 + limits)

    def _checked_nu(self, nu: ArrayLike | None) -> FloatArray:
        _, b = self.form.limits
        given = np.zeros_like(b) if nu is None else real_copy("nu", nu).ravel()
        if given.shape != b.shape or not np.isfinite(given).all():
            raise InputError(f"nu needs a finite number for each of the {len(b)} power limits.")
        return np.maximum(given, 0.0)

    def _largest_breach(self, p: FloatArray) -> float:
        form = self.form
        floored = form.eta > 0
        c1 = -p / form.budget
        c2 = p.sum() / form.budget - 1
        c3 = self._theta(p)[floored] / (form.eta * form.xi(np.maximum(p, 0.0)))[floored]
        caps = p / form.cap - 1
        A, b = form.limits
        limits = A @ p / b - 1
        return float(max(0.0, *c1, c2, *c3, *caps, *limits))


def _equal_power(form: MatrixForm) -> FloatArray:
    """Return equal power, cut to what each user could have alone, and scaled to fit the limits."""
    limits = form.problem.power_limits
    beam = form.problem.beam
    return fitted(limits, beam, np.minimum(form.equal_power, most_power(limits, beam, form.cap)))


def _have_same_terms(first: Problem, second: Problem) -> bool:
    """Return whether two problems have the same constraints in any one SIC order."""
    terms = ("gains", "beam", "noise", "min_rate", "cap", "budget", "residual", "limits")
    one, other = (arrays_of(problem)._asdict() for problem in (first, second))
    return all(np.array_equal(one[name], other[name]) for name in (*terms, "self_interference"))
