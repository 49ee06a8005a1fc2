"""Turn what a solver left in a model into an answer that passes the audit, or say why not."""

from dataclasses import replace

import numpy as np

from noma_opt.allocator import NO_MULTIPLIERS, Allocation, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.matrix_form import MatrixForm
from noma_opt.model.nearest import nearest_feasible
from noma_opt.model.orders import split_again
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.support.limits import LARGEST_REPAIR


def checked_answer(form: MatrixForm, raw: Allocation) -> Allocation:
    """Return a solver's answer in the order that receivers use, and inside the constraints."""
    problem = form.problem
    if not problem.is_feasible():
        return report_infeasible(problem)
    gave_up = raw.status in (Status.FAILED, Status.INFEASIBLE)
    if gave_up or raw.power is None or not np.isfinite(raw.power).all():
        failure = Allocation(None, Status.FAILED, raw.message, raw.iterations, raw.history)
        return _noted(failure, no_answer(form).message)
    answer = _in_receivers_order(form, raw) if problem.sic == "adaptive" else raw
    assert answer.power is not None
    nearest = nearest_feasible(problem, answer.power)
    repair = np.inf if nearest is None else np.abs(nearest - answer.power).sum() / form.budget
    if repair > LARGEST_REPAIR:
        return _noted(answer, "The powers miss a constraint by more than round-off.")
    return replace(answer, power=nearest, repair=float(repair))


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
