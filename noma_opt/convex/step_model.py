"""The `PowerModel` of a subproblem, which can check a solver's multipliers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from noma_opt.allocator import Allocation
from noma_opt.convex.answer import checked_answer
from noma_opt.convex.power_model import UNKNOWN, Duals, PowerModel
from noma_opt.matrix_form import MatrixForm
from noma_opt.support.arrays import FloatArray
from noma_opt.support.limits import LARGEST_LITERAL

if TYPE_CHECKING:
    from noma_opt.convex.subproblem import Subproblem

_ACCURACY = 0.01  # of a multiplier
_ZERO = 1e-4  # of the price of power: a solver leaves this much on a constraint that does not bind
INACCURATE = "The solver's multipliers were not right to 1%, so there are none."
_REPLACED = "Fell back on kkt-newton's multipliers, because the solver's were not right to 1%."


class StepModel(PowerModel):
    """The model behind eq46, whose ``program`` holds the terms of one step at a time.

    The objective is mostly a constant of the size of the SINRs. Where those are high, a solver can
    report success with multipliers that are far off.
    """

    def __init__(self, step: Subproblem) -> None:
        super().__init__(step.form)
        p = self.share
        self.b = b = cp.Parameter(p.size, name="b", nonneg=True)
        self.d = d = cp.Parameter(p.size, name="d")
        self.program = cp.Problem(cp.Minimize(d @ p - 2 * b @ cp.sqrt(p)), self.constraints)
        self.take(step)

    def take(self, step: Subproblem) -> None:
        """Give the program the b and d of a step with the same constraints."""
        self._step = step
        unit = self.form.equal_power
        b = step.b * math.sqrt(unit)
        d = step.d * unit
        self.objective_scale = scale = float(b.mean()) or 1.0
        self._terms = np.array([b, d]) / scale
        self.b.value, self.d.value = self._terms.copy()

    def _trusted_duals(self) -> Duals:
        duals = self.duals()
        if duals.lam is None:
            return duals
        exact = exact_duals(self._step)
        if are_close(self._step, duals, exact):
            return duals
        if not self._is_changed():
            return exact
        # A program that the user has changed has other multipliers, which cannot be checked.
        return duals if self._step.size <= LARGEST_LITERAL else UNKNOWN

    def _is_changed(self) -> bool:
        """Return whether the last solve was of another program than that of the step."""
        if not (np.array([self.b.value, self.d.value]) == self._terms).all():
            return True
        solution = self.program.solution
        (share,) = self.program.variables()
        own = None if solution is None else solution.primal_vars.get(share.id)
        return own is None or not (own == share.value).all()

    def _checked(self, raw: Allocation) -> Allocation:
        lam = self._trusted_duals().lam
        if lam != self.duals().lam:
            note = INACCURATE if lam is None else _REPLACED
            raw = replace(raw, message=f"{raw.message} {note}".strip(), fell_back=lam is not None)
        return checked_answer(self.form, raw, keep_order=True)


def exact_duals(step: Subproblem) -> Duals:
    """Return the multipliers that solve the KKT conditions."""
    exact = step.solve("kkt-newton")
    return Duals(exact.budget_multiplier, exact.rate_multipliers, exact.limit_multipliers)


def are_close(step: Subproblem, duals: Duals, exact: Duals) -> bool:
    """Return whether multipliers are within 1% of the exact ones."""
    if exact.lam is None:
        return False
    prices = _prices(step.form, exact)
    usual = max(prices[0].max(), step.d.min() / max(step.size, 1.0))  # the second, if λ is 0
    return np.allclose(_prices(step.form, duals), prices, rtol=_ACCURACY, atol=_ZERO * usual)


def _prices(form: MatrixForm, duals: Duals) -> FloatArray:
    """Return what each user pays for power, and what its own minimum rate gives back.

    Those are unique, even where the budget is the sum of some limits and λ alone is not.
    """
    assert duals.lam is not None
    assert duals.mu is not None
    A, _ = form.limits
    nu = np.zeros(len(A)) if duals.nu is None else duals.nu
    return np.array([duals.lam + nu @ A, duals.mu * form.g])
