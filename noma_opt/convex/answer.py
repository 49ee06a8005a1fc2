"""Turn what a solver left in a model into an answer that passes the audit, or say why not."""

from dataclasses import replace

import numpy as np

from noma_opt.allocator import NO_MULTIPLIERS, Allocation, Status
from noma_opt.audit import audit_power
from noma_opt.infeasible import report_infeasible
from noma_opt.matrix_form import MatrixForm
from noma_opt.model.nearest import nearest_feasible
from noma_opt.model.orders import split_again
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.support.limits import LARGEST_REPAIR

_UNDECODED = (
    "These powers solve the subproblem in its SIC order, but receivers cannot decode every minimum "
    "rate in that order. An allocator such as cvxpy goes on to the order that they can decode."
)


def checked_answer(form: MatrixForm, raw: Allocation, keep_order: bool = False) -> Allocation:
    """Return a solver's answer inside the constraints, in the receivers' order or the form's."""
    problem = form.problem
    if not problem.is_feasible():
        return report_infeasible(problem)
    gave_up = raw.status in (Status.FAILED, Status.INFEASIBLE)
    if gave_up or raw.power is None or not np.isfinite(raw.power).all():
        failure = Allocation(None, Status.FAILED, raw.message, raw.iterations, raw.history)
        return _noted(failure, no_answer(form).message)
    answer = raw if keep_order or problem.sic == "assumed" else _in_receivers_order(form, raw)
    assert answer.power is not None
    nearest = nearest_feasible(problem, answer.power, form.order if keep_order else None)
    repair = np.inf if nearest is None else np.abs(nearest - answer.power).sum() / form.budget
    if repair > LARGEST_REPAIR:
        return _noted(answer, "The powers miss a constraint by more than round-off.")
    answer = replace(answer, power=nearest, repair=float(repair))
    if keep_order and nearest is not None and not audit_power(problem, nearest).feasible:
        return _noted(answer, _UNDECODED)
    return answer


def no_answer(form: MatrixForm) -> Allocation:
    """Say why a model of this form has no powers."""
    problem = form.problem
    if not problem.is_feasible():
        return report_infeasible(problem)
    message = "The model has no solution, but the problem is feasible."
    if problem.sic == "adaptive":
        message += " It may need another SIC order, such as the one that it takes without order_at."
    return Allocation(None, Status.FAILED, message)


def _in_receivers_order(form: MatrixForm, answer: Allocation) -> Allocation:
    """Where receivers leave the model's order, split each beam's power so that no rate falls."""
    assert answer.power is not None
    arrays = arrays_of(form.problem)._replace(order=form.order)
    power, order, fits_caps = split_again(arrays, np.maximum(answer.power, 0.0))
    if np.array_equal(order, form.order):
        return answer
    note = "Receivers use another SIC order than the model's, so there are no multipliers."
    answer = _noted(replace(answer, **NO_MULTIPLIERS), note)
    if not fits_caps:
        return answer
    return _noted(replace(answer, power=power), "Each beam's power was split again for that order.")


def _noted(answer: Allocation, note: str) -> Allocation:
    return replace(answer, message=f"{answer.message} {note}".strip())
