"""The powers as a CVXPY variable, with the constraints C1 to C3 of eq28."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from noma_opt.allocator import Allocation, Status
from noma_opt.convex.answer import checked_answer
from noma_opt.matrix_form import MatrixForm
from noma_opt.model.feasibility import feasible_power
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.model.scaling import fits_in_order
from noma_opt.problem import Problem, sent_power
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError
from noma_opt.support.limits import NEGLIGIBLE


class Duals(NamedTuple):
    """λ, μ and ν, per unit of the problem's power."""

    lam: float | None
    mu: FloatArray | None
    nu: FloatArray | None


UNKNOWN = Duals(None, None, None)


class PowerModel:
    """A problem's powers and constraints, ready for an objective of your own.

    Real gains are near 1e-10, which is far under a solver's tolerance. So the variable is in units
    of P/K, and received powers are in units of the noise. Any unit then gives the same model.

    Parameters
    ----------
    problem : Problem
    order_at : array-like of shape (users,), optional
        Under the adaptive rule, the powers whose SIC order the model keeps. Without them, it is
        the paper's order if that is feasible, and otherwise an order that is.
    share : cvxpy.Expression of shape (users,), optional
        An affine expression of your own, in place of the model's variable.

    Attributes
    ----------
    share : cvxpy.Variable of shape (users,)
        The powers over P/K, so that equal power is 1.
    power : cvxpy.Expression of shape (users,)
        The powers p, in the budget's unit.
    signal, interference : cvxpy.Expression of shape (users,)
        ``g p`` and ``ξ = C p + σ²``, each over the noise. Their ratio is the SINR (eq11).
    constraints : list of cvxpy.Constraint
        C1, C2, C3, and any caps and limits.
    objective_scale : float
        If you divide your objective by a number, put it here, and the multipliers allow for it.

    Examples
    --------
    The least total power that gives both users of one beam 1 bit/s/Hz:

    >>> model = PowerModel(Problem([[4.0], [1.0]], [0, 0], noise=1, budget=4, min_rate=1))
    >>> _ = cp.Problem(cp.Minimize(cp.sum(model.share)), model.constraints).solve()
    >>> model.allocation("converged").power.round(3)
    array([0.25, 1.25])
    """

    def __init__(
        self,
        problem: Problem | MatrixForm,
        order_at: ArrayLike | None = None,
        *,
        share: cp.Expression | None = None,
    ) -> None:
        self.form = form = form_of(problem, order_at)
        unit = form.equal_power
        eta = form.eta
        g = form.g * unit / form.noise
        C = form.C * unit / form.noise[:, None]
        C[C * len(g) < NEGLIGIBLE] = 0.0  # the round-off that zero-forcing leaves

        self.share = p = cp.Variable(len(g), name="p") if share is None else share
        self.power = unit * p
        self.signal = cp.multiply(g, p)
        self.interference = csr_array(C) @ p + 1  # eq12
        self.objective_scale = 1.0

        # C3 is g p ≥ η ξ (eq27). Each row is divided by its own gain, so that all are of one size.
        self._floored = floored = np.flatnonzero(eta > 0)
        self._row_size = np.where(g > 0, g, 1.0)
        rows = (np.diag(g) - eta[:, None] * C) / self._row_size[:, None]
        least = eta / self._row_size
        capped = np.flatnonzero(form.cap < form.budget)
        A, b = form.limits

        self._c1 = p >= 0
        self._c2 = cp.sum(p) <= form.budget / unit
        self._c3 = [csr_array(rows[floored]) @ p >= least[floored]] if floored.size else []
        self._caps = [p[capped] <= form.cap[capped] / unit] if capped.size else []
        self._limits = [csr_array(A * unit / b[:, None]) @ p <= 1] if b.size else []
        self.constraints: list[cp.Constraint] = [self._c1, self._c2, *self._c3]
        self.constraints += [*self._caps, *self._limits]

    def multipliers(self) -> tuple[float | None, FloatArray | None]:
        """Return λ and μ of the last solve (eq48), per unit of the problem's power.

        They are the paper's if the objective is in nats, as ``cp.log`` gives. Both are None if the
        solver gave no duals or, for a `Subproblem`, if they are not right to 1%.

        Returns
        -------
        lam : float
        mu : ndarray of shape (users,)
        """
        return self._trusted_duals()[:2]

    def limit_multipliers(self) -> FloatArray | None:
        """Return ν of the last solve: a price like λ for each row of the problem's power limits.

        Returns
        -------
        ndarray of shape (limits,), or None
            None if there are no power limits, or `multipliers` has none.
        """
        return self._trusted_duals().nu

    def duals(self) -> Duals:
        """Return λ, μ and ν just as the solver left them, in the problem's units."""
        if any(each.dual_value is None for each in (self._c2, *self._c3, *self._limits)):
            return UNKNOWN
        form = self.form

        def price(constraint: cp.Constraint) -> Any:
            # A solver can return -1e-12 for a multiplier that is 0.
            return np.maximum(constraint.dual_value, 0.0) * self.objective_scale

        mu = np.zeros(len(form.g))
        if self._c3:
            mu[self._floored] = price(self._c3[0])
        nu = price(self._limits[0]) / form.limits[1] if self._limits else None
        lam = float(price(self._c2)) / form.equal_power
        return Duals(lam, mu / (self._row_size * form.noise), nu)

    def allocation(self, status: Status | str = Status.CONVERGED, **details: Any) -> Allocation:
        """Return the last solve's powers and multipliers, as an allocator must return them.

        Powers that miss a constraint by a solver's tolerance are moved just inside, and
        `Allocation.repair` says how far. If the solve found no powers, or you give the status
        ``failed``, there are none in the answer, and it says whether the problem is infeasible.
        ``details`` are other fields, such as ``iterations``.

        Returns
        -------
        Allocation
            Its ``power`` has shape (users,), and is in the budget's unit.
        """
        lam, mu, nu = self._trusted_duals()
        fields: dict[str, Any] = {"budget_multiplier": lam, "rate_multipliers": mu}
        fields |= {"limit_multipliers": nu} | details
        return self._checked(Allocation(self.power.value, status, **fields))  # type: ignore[arg-type]

    def _trusted_duals(self) -> Duals:
        return self.duals()  # nothing is known of the user's objective

    def _checked(self, raw: Allocation) -> Allocation:
        return checked_answer(self.form, raw)


def form_of(problem: Problem | MatrixForm, power: ArrayLike | None) -> MatrixForm:
    """Return the matrix form in the SIC order at ``power``. A form keeps the order that it has.

    Without powers the order is the paper's, unless only another one is feasible.
    """
    if isinstance(problem, MatrixForm):
        return problem
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a Problem, not {type(problem).__name__}. Make one from gains with "
            "Problem, or from channels with build_problem."
        )
    if power is not None:
        return MatrixForm(problem, sent_power(problem, power))
    arrays = arrays_of(problem)
    needs_another = arrays.adaptive and not fits_in_order(arrays)
    return MatrixForm(problem, feasible_power(arrays) if needs_another else None)
