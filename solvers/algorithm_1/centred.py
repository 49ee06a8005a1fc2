"""eq46 centred on the last iterate, which keeps its digits where the literal form loses them.

The literal objective is a constant of the size of the SINRs, plus a part of size 1 that decides
the answer. A solver's relative tolerance is spent on the constant. Here the variable is the change
of each amplitude, ``√p = √last + width · shift``, and the constant drops out:

    p = last + 2 √last width · shift + width² · shift²
    d·p − 2 b·√p = constant + 2 (d √last − b) width · shift + d width² · shift²

``square ≥ shift²`` stands for the square. It is tight wherever more power has a price.
"""

import cvxpy as cp
import numpy as np

from noma_opt.convex import PowerModel, Subproblem
from noma_opt.matrix_form import MatrixForm
from noma_opt.model.repair import pull_inside
from noma_opt.model.scaling import ScaledProblem

from .conic_solver import Program

# The solver's absolute error grows with the objective's scale, and past this many times the price
# of the budget it would change the iterates.
_WIDEST = 1000.0


class CentredForm:
    """The program, and the `PowerModel` that gives it the constraints."""

    def __init__(self, form: MatrixForm, scaled: ScaledProblem) -> None:
        users = form.problem.users
        self._scaled = scaled
        self._last = cp.Parameter(users)
        self._by_shift = cp.Parameter(users)
        self._by_square = cp.Parameter(users)
        self._shift_cost = cp.Parameter(users)
        self._square_cost = cp.Parameter(users)
        shift = cp.Variable(users)
        square = cp.Variable(users)
        change = cp.multiply(self._by_shift, shift) + cp.multiply(self._by_square, square)
        self.model = PowerModel(form, share=self._last + change)
        beyond_c1 = self.model.constraints[1:]  # the square implies C1
        self.program = Program(
            cp.Minimize(self._shift_cost @ shift + self._square_cost @ square),
            [cp.square(shift) <= square, *beyond_c1],
        )

    def centre_on(self, step: Subproblem, stretch: float) -> None:
        """Give the program this step's terms. ``stretch`` multiplies every width."""
        users = step.problem.users
        unit = self._scaled.unit  # from here on, the budget is 1
        last = step.power / unit
        root = np.sqrt(last)
        b = step.b * np.sqrt(unit)
        d = step.d * unit

        mean_weight = self._scaled.goal.weight.mean()
        price = mean_weight * (np.sum(b * root / (mean_weight + b * root)) or 1.0)  # about λ
        # Equal power can lie far outside C3, and the first step must then be that much wider.
        inside = last.copy()
        pull_inside(self._scaled, inside)
        scale = min(price + d @ (np.sqrt(inside) - root) ** 2, _WIDEST * price) / users
        width = stretch * np.sqrt(scale / (d + price))

        # Assigning to `value` would check each array, which takes a tenth of the whole step.
        self._last.save_value(users * last)
        self._by_shift.save_value(users * 2 * root * width)
        self._by_square.save_value(users * width**2)
        self._shift_cost.save_value(2 * (d * root - b) * width / scale)
        self._square_cost.save_value(d * width**2 / scale)
        self.model.objective_scale = scale
