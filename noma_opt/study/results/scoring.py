"""Audit an attempt, and make its row."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from noma_opt.allocator import Status
from noma_opt.audit import Audit, audit_power, best_reading, readings, true_rates
from noma_opt.model.nearest import ROUNDING, is_rounding, nearest_feasible
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.model.sinr import reception
from noma_opt.power_limits import loads
from noma_opt.problem import Problem
from noma_opt.radio.energy import MILLIWATT
from noma_opt.study.plugins.attempt import SUCCESS, Attempt
from noma_opt.study.results.residuals import residual_columns
from noma_opt.study.results.rows import Row
from noma_opt.support.arrays import FloatArray
from noma_opt.support.limits import RATE_TOLERANCE

if TYPE_CHECKING:
    from noma_opt.convex import Subproblem

# Rounding changes a power, a noise-to-gain ratio or a rate in bits by less than this.
# Most misses are far larger, and are spared the search for a nearest point.
_SLIGHT = 4 * ROUNDING
NO_ANSWER: Row = {"feasible": False, "sic_valid": False, "decodes_floors": False, "violations": ""}


def claimed(shared: Row, label: str, attempt: Attempt) -> Row:
    """Return the columns that come before the audit."""
    return {**shared, **attempt._asdict(), "allocator": label, "moved": 0.0, "moved_for": ""}


def achieved(audit: Any, hardware_power: float | None) -> Row:
    """Return the columns that the audits of powers and of slots both give."""
    spread = len(audit.rates) * float(np.dot(audit.rates, audit.rates))
    violations = audit.violations
    found = {
        "objective_value": audit.value,
        "sum_rate": audit.sum_rate,
        "min_user_rate": audit.min_user_rate,
        "total_power": audit.total_power,
        "feasible": not violations,
        "jain_index": audit.sum_rate**2 / spread if spread else math.nan,
        "violations": " ".join(violations),
        "rates": audit.rates,
    }
    if hardware_power is not None:
        drawn = hardware_power + MILLIWATT * max(audit.total_power, 0.0)
        found["energy_efficiency"] = audit.sum_rate / drawn
    return found


def delivered(rates: FloatArray, min_rate: FloatArray) -> Row:
    """Return the columns of the users' rates on the true channel."""
    return {
        "true_sum_rate": float(np.add.reduce(rates)),
        "true_min_rate": min(rates.tolist()),
        "user_outage": np.count_nonzero(rates < min_rate - RATE_TOLERANCE) / len(rates),
    }


def make_row(
    shared: Row,
    label: str,
    problem: Problem,
    attempt: Attempt,
    repair: bool,
    true_gains: FloatArray | None,
) -> Row:
    """Audit an attempt. The status stays the allocator's claim; ``feasible`` is the finding.

    Powers that miss a constraint by rounding, or with ``repair`` by anything, are moved to the
    nearest feasible point, which is then scored.
    """
    row = claimed(shared, label, attempt)
    power = attempt.power
    message = attempt.message
    if power is None:
        if attempt.status == Status.INFEASIBLE and shared["problem_feasible"]:
            row["message"] = f"Claimed infeasible, but the problem is feasible. {message}"
        return row | NO_ANSWER
    found = readings(problem, power)
    audit = best_reading(found)
    if not audit.feasible and shared["problem_feasible"]:
        nearest = _nearest(problem, power, found, repair)
        if nearest is not None:
            row["moved"] = float(np.abs(nearest - power).sum()) / problem.budget
            row["moved_for"] = "rounding" if is_rounding(problem, power, nearest) else "repair"
            row["power"] = nearest
            audit = audit_power(problem, nearest)
    violations = audit.violations
    if violations and attempt.status in SUCCESS:
        claim = f"Claimed {attempt.status}, but fails the audit on {' '.join(violations)}."
        row["message"] = f"{claim} {message}".strip()
    elif not violations and attempt.upper_bound < audit.value - RATE_TOLERANCE:
        claim = f"Its upper bound is under its own {problem.objective.label}."
        row["message"] = f"{claim} {message}".strip()
    return _with_findings(row, problem, audit, true_gains)


def _nearest(
    problem: Problem, power: FloatArray, found: list[Audit], repair: bool
) -> FloatArray | None:
    """Return the nearest feasible point of either reading, if the powers may be moved that far."""
    points = []
    for reading, sic in zip(found, (problem.sic, "assumed"), strict=False):
        if repair or _slight(problem, power, reading, sic):
            point = nearest_feasible(
                problem if sic == problem.sic else replace(problem, sic=sic), power
            )
            if point is not None and (sic == problem.sic or audit_power(problem, point).feasible):
                points.append(point)
    rounded = [point for point in points if is_rounding(problem, power, point)]
    allowed = rounded or points * repair
    return min(allowed, key=lambda point: np.abs(point - power).sum(), default=None)


def make_subproblem_row(
    shared: Row, label: str, step: "Subproblem", attempt: Attempt, true_gains: FloatArray | None
) -> Row:
    """Recheck the answer to one subproblem. Its powers are audited too, but never moved."""
    row = claimed(shared, label, attempt) | residual_columns(step, attempt)
    if attempt.power is None:
        return row | NO_ANSWER
    audit = audit_power(step.problem, attempt.power)
    return _with_findings(row, step.problem, audit, true_gains)


def _with_findings(row: Row, problem: Problem, audit: Audit, true_gains: FloatArray | None) -> Row:
    row.update(
        achieved(audit, row.get("hardware_power_w")),
        sic_valid=audit.sic_valid,
        sic_position=audit.sic_position.tolist(),
        decoded_sum_rate=audit.decoded_sum_rate,
        decoded_min_rate=audit.decoded_min_rate,
        decodes_floors=audit.decodes_floors,
    )
    if true_gains is not None:
        rates = true_rates(problem, true_gains, row["power"], audit.sic_position)
        row |= delivered(rates, problem.min_rate)
    return row


def _slight(problem: Problem, power: FloatArray, audit: Audit, sic: str) -> bool:
    """Return whether rounding might explain the miss, in the order of this rule."""
    sizes = audit.violation_sizes
    if max(sizes["C1"], sizes["C2"], sizes["cap"]) > _SLIGHT * problem.budget:
        return False
    if loads(problem.power_limits, problem.beam, power).max(initial=0.0) > 1 + _SLIGHT:
        return False
    if sizes["C3"] <= _SLIGHT or sic == "assumed":
        return sizes["C3"] <= _SLIGHT
    # Rates jump where rounding exchanges two users whose ratios tie.
    _, order, ratio = reception(arrays_of(problem), np.maximum(power, 0.0))
    ranked = ratio[order]
    beam = problem.beam[order]
    return bool(((ranked[1:] <= ranked[:-1] * (1 + _SLIGHT)) & (beam[1:] == beam[:-1])).any())
