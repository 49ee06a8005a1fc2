"""Check powers against a problem, trusting nothing that an allocator says about them.

This is what "feasible" means. It is plain NumPy on the matrix form, and runs none of the compiled
code that the solvers use, so a fault there cannot hide itself. It takes a stack of problems, which
is many times quicker than one at a time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.matrix_form import MatrixForm, times
from noma_opt.objectives import EnergyEfficiency, MaxMin, Objective, ProportionalFair, SumRate
from noma_opt.problem import Problem, power_vector
from noma_opt.stack import Stack
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.display import audit_text
from noma_opt.support.limits import RATE_TOLERANCE

POWER_TOLERANCE = 1e-9  # relative
_BETTER = 1 + 1e-12  # a reading must gain more than round-off to replace the first
# The name of each constraint, and the field of an `Audit` that says whether it holds.
CONSTRAINTS = {
    "C1": "non_negative",
    "C2": "within_budget",
    "cap": "within_caps",
    "limit": "within_limits",
    "C3": "meets_floors",
}
# An array over a stack for each number of an `Audit`, for `feasible`, and for the size of each of
# the `CONSTRAINTS`' violations.
Findings = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Audit:
    """What a set of powers achieves. Rates are in bit/s/Hz; negative powers count as zero.

    Attributes
    ----------
    rates : ndarray of shape (users,)
        Each user's rate. ``sum_rate`` is their sum, and ``min_user_rate`` the lowest.
    total_power : float
        In the budget's unit.
    value : float
        The problem's objective.
    sic_valid : bool
        Whether every cancellation succeeds.
    decoded_rates : ndarray of shape (users,)
        The rates at which every user that must cancel a message can also decode it. Under the
        adaptive rule they are ``rates``.
    decodes_floors : bool
        Whether those meet the minimum rates.
    sic_position : ndarray of shape (users,)
        Each user's place in its beam at these powers; the user at place 0 cancels all the others.
        Under the adaptive rule it says which of the two readings was kept.
    violation_sizes : dict
        By how much ``C1``, ``C2``, ``cap`` (all in the budget's unit) and ``C3`` (in bit/s/Hz) are
        missed, for the worst user; 0 where they hold. With ``power_limits`` there is ``limit`` too,
        in the unit of their bounds.
    """

    rates: FloatArray
    sum_rate: float
    min_user_rate: float
    total_power: float
    non_negative: bool  # C1
    within_budget: bool  # C2
    within_caps: bool
    meets_floors: bool  # C3
    sic_valid: bool
    value: float
    decoded_rates: FloatArray
    decoded_sum_rate: float
    decoded_min_rate: float
    decodes_floors: bool
    sic_position: IntArray
    violation_sizes: dict[str, float]
    within_limits: bool = True

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds. SIC decodability is reported apart."""
        return not self.violations

    @property
    def violations(self) -> tuple[str, ...]:
        """The broken constraints, out of ``C1``, ``C2``, ``cap``, ``limit`` and ``C3``."""
        return tuple(name for name, field in CONSTRAINTS.items() if not getattr(self, field))

    def __repr__(self) -> str:
        return audit_text(self)


def audit_power(problem: Problem, power: ArrayLike) -> Audit:
    """Recheck any powers against a problem.

    Minimum rates are checked to 1e-6 bit/s/Hz, and every other constraint to a relative 1e-9.

    Most methods are written for the paper's SIC order. So where the adaptive order is another one,
    and no cap can bind, the powers are also read in the paper's order, with decoding counted. The
    better reading is kept: a valid one first, and then that of the higher objective.

    Parameters
    ----------
    problem : Problem
    power : array-like of shape (users,)
        Each user's power, in the budget's unit.

    Returns
    -------
    Audit
        The rates in bit/s/Hz, the objective's ``value``, and the ``violations``.

    Examples
    --------
    >>> problem = Problem([[3.0], [1.0]], beam=[0, 0], noise=1.0, budget=4.0, min_rate=1.0)
    >>> audit_power(problem, [2.0, 2.0]).violations
    ('C3',)
    """
    stacked = audit_stack(Stack([problem]), power_vector(problem, power)[None])
    found = {name: array[0] if array.ndim > 1 else array.item() for name, array in stacked.items()}
    sizes = {name: found.pop(name) for name in CONSTRAINTS}
    held: dict[str, Any] = {field: not sizes[name] for name, field in CONSTRAINTS.items()}
    if problem.power_limits is None:
        del sizes["limit"]
    del found["feasible"]
    return Audit(**found, **held, violation_sizes=sizes)


def audit_stack(stack: Stack, given: FloatArray) -> Findings:
    """Audit a row of finite powers for each problem, as `audit_power` says."""
    sent = np.maximum(given, 0.0)
    form = MatrixForm(stack, sent)
    rates = _rates(form.sinr(sent))
    if stack.sic == "assumed":
        return _reading(stack, form, given, rates, *_decode(form, sent, rates))
    # The adaptive order is one in which every cancellation succeeds.
    found = _reading(stack, form, given, rates, rates.copy(), np.ones(len(given), bool))
    has_second = form.is_reordered
    if stack.power_cap is not None:
        # Under a cap, the paper's order could beat the proved bound (docs/decodable.md).
        has_second &= stack.power_cap.min(axis=1) >= stack.budget
    if has_second.any():
        places = np.flatnonzero(has_second)
        second = _in_papers_order(stack.part(places), given[places])
        was_valid = found["feasible"][places]
        is_higher = second["value"] > found["value"][places] * _BETTER
        is_better = np.where(second["feasible"] == was_valid, is_higher, second["feasible"])
        for name, values in second.items():
            found[name][places[is_better]] = values[is_better]
    return found


def _in_papers_order(stack: Stack, given: FloatArray) -> Findings:
    sent = np.maximum(given, 0.0)
    form = MatrixForm(stack)
    decoded, _ = _decode(form, sent, _rates(form.sinr(sent)))
    return _reading(stack, form, given, decoded, decoded, np.ones(len(given), bool))


def _reading(
    stack: Stack,
    form: MatrixForm,
    given: FloatArray,
    rates: FloatArray,
    decoded: FloatArray,
    sic_valid: BoolArray,
) -> Findings:
    sent = np.maximum(given, 0.0)
    total = given.sum(axis=1)
    slack = POWER_TOLERANCE * stack.budget
    missed = {
        "C1": _beyond(-given.min(axis=1), slack),
        "C2": _beyond(total - stack.budget, slack),
        "cap": _over_caps(stack, given),
        "limit": np.array(list(map(_over_limits, stack.problems, sent))),
        "C3": under_min_rates(stack, rates),
    }
    return missed | {
        "feasible": sum(missed.values()) == 0,
        "rates": rates,
        "sum_rate": rates.sum(axis=1),
        "min_user_rate": rates.min(axis=1),
        "total_power": total,
        "sic_valid": sic_valid,
        "value": objective_values(stack.objective, rates, sent),
        "decoded_rates": decoded,
        "decoded_sum_rate": decoded.sum(axis=1),
        "decoded_min_rate": decoded.min(axis=1),
        "decodes_floors": under_min_rates(stack, decoded) == 0,
        "sic_position": form.sic_position,
    }


def true_rates(problem: Problem, true_gains: FloatArray, power: ArrayLike) -> FloatArray:
    """Return the decoded rates on other gains, in the SIC order that the audit finds."""
    planned = audit_power(problem, power).sic_position
    sent = power_vector(problem, power)
    return rates_in_order(Stack([problem], [true_gains]), sent[None], planned[None])[0]


def rates_in_order(stack: Stack, power: FloatArray, sic_position: IntArray) -> FloatArray:
    """Return the rates that can be decoded in these SIC orders."""
    sent = np.maximum(power, 0.0)
    form = MatrixForm(stack, rank=sic_position)
    return _decode(form, sent, _rates(form.sinr(sent)))[0]


def _rates(sinr: FloatArray) -> FloatArray:
    """Return the rates in bit/s/Hz (eq13)."""
    return np.log1p(sinr) / math.log(2)


def _beyond(excess: FloatArray, tolerance: Any) -> FloatArray:
    """Return each excess that is over the tolerance, or 0. NaN counts as an infinite excess."""
    return np.where(excess <= tolerance, 0.0, np.fmin(excess, math.inf))


def _over_caps(stack: Stack, power: FloatArray) -> FloatArray:
    cap = stack.power_cap
    if cap is None:
        return np.zeros(len(power))
    return (power - cap).max(axis=1, where=power > cap * (1 + POWER_TOLERANCE), initial=0.0)


def _over_limits(problem: Problem, power: FloatArray) -> float:
    """The problems of a stack may differ in their number of limits."""
    if problem.power_limits is None:
        return 0.0
    A, b = problem.power_limits
    excess = A[:, problem.beam] @ power - b
    return float(excess.max(where=excess > POWER_TOLERANCE * b, initial=0.0))


def under_min_rates(stack: Stack, rates: FloatArray) -> FloatArray:
    """Return by how much the worst user of each problem misses its minimum rate, or 0."""
    return _beyond((stack.min_rate - rates).max(axis=1), RATE_TOLERANCE)


def _decode(form: MatrixForm, power: FloatArray, rates: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return the rates that can be decoded, and whether every cancellation succeeds.

    Each user ahead of user k must decode k's message too. One with a higher noise-to-gain ratio
    hears that message worse than k does, and so limits its rate.
    """
    ratio = form.noise_to_gain(power)
    hears_worse = form.ahead & (ratio[:, None, :] > ratio[:, :, None])
    place, user, decoder = np.unravel_index(np.flatnonzero(hears_worse), hears_worse.shape)
    sic_valid = np.ones(len(power), bool)
    if not len(place):
        return rates.copy(), sic_valid

    hardest = ratio.copy()
    has_power = power[place, decoder] > 0  # a user with no power has nothing to receive
    np.maximum.at(hardest, (place, user), np.where(has_power, ratio[place, decoder], 0.0))
    behind = form.ahead.swapaxes(1, 2)
    own_beam = times(form.ahead, power) + form.problem.sic_residual * times(behind, power)
    decoded = np.where(hardest > ratio, _rates(power / (own_beam + hardest)), rates)

    served = rates > RATE_TOLERANCE
    is_clear = ratio[place, decoder] > ratio[place, user] * (1 + POWER_TOLERANCE)
    sic_valid[place[served[place, user] & served[place, decoder] & is_clear]] = False
    return decoded, sic_valid


def objective_values(objective: Objective, rates: FloatArray, power: FloatArray) -> FloatArray:
    """Return the objective of each row of rates and powers."""
    if isinstance(objective, MaxMin):
        return rates.min(axis=1)
    if isinstance(objective, ProportionalFair):
        with np.errstate(divide="ignore"):
            return np.exp(np.log(rates).mean(axis=1))
    if isinstance(objective, EnergyEfficiency):
        drawn = objective.fixed_power + objective.power_factor * power.sum(axis=1)
        return rates.sum(axis=1) / drawn
    if isinstance(objective, SumRate) and objective.weights is not None:
        return (rates * objective.weights).sum(axis=1)
    return rates.sum(axis=1)
