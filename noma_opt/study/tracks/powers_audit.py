"""Judge powers, a stack of problems at a time. The status stays the method's own claim."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from noma_opt.allocator import Status
from noma_opt.audit import (
    CONSTRAINTS,
    Findings,
    audit_power,
    audit_stack,
    objective_values,
    rates_in_order,
    under_min_rates,
)
from noma_opt.matrix_form import MatrixForm
from noma_opt.model.nearest import ROUNDING, is_rounding, nearest_feasible
from noma_opt.power_limits import loads
from noma_opt.problem import Problem
from noma_opt.radio.energy import MILLIWATT
from noma_opt.stack import Stack, likeness
from noma_opt.study.tracks.attempt import SUCCESS, Attempt
from noma_opt.study.tracks.track import Case, Judged
from noma_opt.support.arrays import BoolArray, FloatArray
from noma_opt.support.limits import RATE_TOLERANCE

# Rounding changes a power, a noise-to-gain ratio or a rate in bits by less than this.
# Most misses are far larger, and are spared the search for a nearest point.
_SLIGHT = 4 * ROUNDING
_COPIED = ["sum_rate", "min_user_rate", "total_power", "feasible", "sic_valid", "decodes_floors"]
_COPIED += ["decoded_sum_rate", "decoded_min_rate", "jain_index", "energy_efficiency"]
# The names of the broken constraints, for each number whose bits say which they are.
_VIOLATIONS = [
    " ".join(name for bit, name in enumerate(CONSTRAINTS) if number >> bit & 1)
    for number in range(2 ** len(CONSTRAINTS))
]


def judge_powers(cases: Sequence[Case], attempts: Sequence[Attempt], moves: str) -> list[Judged]:
    """Audit the attempts at some problems.

    ``moves`` says which powers are first moved to the nearest feasible point: those that miss a
    constraint by ``rounding``, any that miss one (``repair``), or ``none``.
    """
    judged = []
    alike = defaultdict(list)
    for place, (case, attempt) in enumerate(zip(cases, attempts, strict=True)):
        if attempt.answer is not None:
            alike[likeness(case.task), case.truth is None].append(place)
        elif attempt.status == Status.INFEASIBLE and case.known["problem_feasible"]:
            message = f"Claimed infeasible, but the problem is feasible. {attempt.message}"
            judged.append(Judged.of_one(place, {"message": message}))
    for places in alike.values():
        own = [attempts[place] for place in places]
        columns = _columns([cases[x] for x in places], np.array([it.answer for it in own]), moves)
        if moves != "none":
            columns["message"] = list(
                map(_message, own, columns["violations"], columns["objective_value"])
            )
        judged.append(Judged(places, columns))
    return judged


def _message(attempt: Attempt, violations: str, value: float) -> str:
    """Return an attempt's message, after any claim of its that the audit refutes."""
    if violations and attempt.status in SUCCESS:
        refuted = f"Claimed {attempt.status}, but fails the audit on {violations}."
    elif not violations and attempt.claims.get("upper_bound", math.inf) < value - RATE_TOLERANCE:
        refuted = "Its upper bound is under the value of its own powers."
    else:
        return attempt.message
    return f"{refuted} {attempt.message}".strip()


def _columns(cases: list[Case], given: FloatArray, moves: str) -> dict[str, Any]:
    stack = Stack([case.task for case in cases])
    found = audit_stack(stack, given)
    columns: dict[str, Any] = {"raw_sum_rate": found["sum_rate"].tolist()}
    power = given
    if moves != "none" and not found["feasible"].all():
        solvable = np.array([case.known["problem_feasible"] for case in cases])
        power, reasons = _moved(stack, given, found, solvable, moves == "repair")
        columns["moved"] = (np.abs(power - given).sum(axis=1) / stack.budget).tolist()
        columns["moved_for"] = reasons.tolist()
    broken: Any = sum((found[name] > 0) << bit for bit, name in enumerate(CONSTRAINTS))
    watts = np.array([case.known.get("hardware_power_w") for case in cases], float)
    found |= shares(found["rates"], found["total_power"], watts)
    columns |= {name: found[name].tolist() for name in _COPIED}
    columns |= {
        "objective_value": found["value"].tolist(),
        "violations": [_VIOLATIONS[number] for number in broken.tolist()],
        "power": power,
        "rates": found["rates"],
        "sic_position": found["sic_position"].astype(float),
    }
    if cases[0].truth is not None:
        true = Stack(stack.problems, [case.truth for case in cases])
        rates = rates_in_order(true, power, found["sic_position"])
        value = objective_values(stack.objective, rates, np.maximum(power, 0.0))
        columns |= {k: v.tolist() for k, v in delivered(rates, stack.min_rate, value).items()}
    return columns


def shares(rates: FloatArray, total_power: Any, hardware_power: Any) -> dict[str, Any]:
    """Return how fairly the rates are shared, and their sum for each watt that is drawn."""
    total = rates.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        jain = total**2 / (rates.shape[-1] * (rates * rates).sum(axis=-1))
    drawn = hardware_power + MILLIWATT * np.maximum(total_power, 0.0)
    return {"jain_index": jain, "energy_efficiency": total / drawn}


def delivered(rates: FloatArray, min_rate: FloatArray, value: Any) -> dict[str, Any]:
    """Return the columns of the users' rates on the true channel, and of their objective."""
    return {
        "true_objective_value": value,
        "true_sum_rate": rates.sum(axis=-1),
        "true_min_rate": rates.min(axis=-1),
        "user_outage": (rates < min_rate - RATE_TOLERANCE).mean(axis=-1),
    }


def _moved(
    stack: Stack, given: FloatArray, found: Findings, solvable: BoolArray, repair: bool
) -> tuple[FloatArray, Any]:
    """Return the powers to score, and why each row has moved. ``found`` becomes their audit."""
    power = given.copy()
    reasons = np.full(len(given), "", object)

    def move(places: Any, points: FloatArray, why: Any) -> None:
        power[places] = points
        reasons[places] = why
        for name, values in audit_stack(stack.part(places), points).items():
            found[name][places] = values

    # Even powers that miss a minimum rate are not blamed for what rounding adds to them.
    inside = _within_limits(stack, given, found)
    is_over = sum(found[name] for name in CONSTRAINTS if name != "C3") > 0
    is_rounded = is_over & is_rounding(stack, given, inside)
    if is_rounded.any():
        move(np.flatnonzero(is_rounded), inside[is_rounded], "rounding")
    is_near = np.abs(inside - given).max(axis=1) <= _SLIGHT * stack.budget
    searched = ~found["feasible"] & solvable & (repair | is_near)
    if not repair and searched.any():
        searched[searched] = _are_slight(stack.part(searched), given[searched])
    nearest = {
        i: _nearest(stack.problems[i], given[i], repair) for i in np.flatnonzero(searched).tolist()
    }
    places = [place for place, point in nearest.items() if point is not None]
    if places:
        points = np.array([nearest[place] for place in places])
        is_rounded = is_rounding(stack.part(places), given[places], points)
        move(places, points, np.where(is_rounded, "rounding", "repair"))
    return power, reasons


def _within_limits(stack: Stack, given: FloatArray, found: Findings) -> FloatArray:
    """Return the powers clipped to their caps, and scaled down to the budget and the limits."""
    power = np.clip(given, 0.0, stack.power_cap)
    load = power.sum(axis=1) / stack.budget
    for place in np.flatnonzero(found["limit"]).tolist():
        problem = stack.problems[place]
        load[place] = max(load[place], *loads(problem.power_limits, problem.beam, power[place]))
    return power / np.maximum(load, 1.0)[:, None]


def _are_slight(stack: Stack, given: FloatArray) -> BoolArray:
    """Return whether rounding might explain each miss of a minimum rate, in either reading."""
    sent = np.maximum(given, 0.0)
    form = MatrixForm(stack, sent)
    slight = under_min_rates(stack, np.log2(1 + form.sinr(sent))) <= _SLIGHT
    if stack.sic == "assumed":
        return slight
    if form.is_reordered.any():
        slight |= under_min_rates(stack, np.log2(1 + MatrixForm(stack).sinr(sent))) <= _SLIGHT
    # Rates jump where rounding exchanges two users whose ratios tie.
    ratio = form.noise_to_gain(sent)
    return slight | (form.ahead & (ratio[:, :, None] <= ratio[:, None] * (1 + _SLIGHT))).any((1, 2))


def _nearest(problem: Problem, power: FloatArray, repair: bool) -> FloatArray | None:
    """Return the nearest feasible point of either reading, if the powers may be moved that far."""
    points = [nearest_feasible(problem, power)]
    form = MatrixForm(problem, np.maximum(power, 0.0))
    if form.is_reordered and form.cap.min() >= problem.budget:
        point = nearest_feasible(replace(problem, sic="assumed"), power)
        points += [point] * (point is not None and audit_power(problem, point).feasible)
    found = [point for point in points if point is not None]
    allowed = [point for point in found if is_rounding(problem, power, point)] or found * repair
    return min(allowed, key=lambda point: np.abs(point - power).sum(), default=None)
