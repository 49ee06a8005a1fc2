"""Check powers against a problem, trusting nothing that an allocator says about them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.model.goal import value_of
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.model.sinr import beam_totals, fill_positions, noise_to_gain, reception, sinr_in_order
from noma_opt.problem import Problem, power_vector
from noma_opt.support.arrays import FloatArray, IntArray, IntVector, Vector
from noma_opt.support.compiled import kernel
from noma_opt.support.display import audit_text

POWER_TOLERANCE = 1e-9  # relative
RATE_TOLERANCE = 1e-6  # bit/s/Hz


@dataclass(frozen=True, eq=False)
class Audit:
    """What a set of powers achieves. Rates are in bit/s/Hz; negative powers count as zero.

    Attributes
    ----------
    value : float
        The problem's objective.
    decoded_rates : ndarray of shape (users,)
        The rates at which every user that must cancel a message can also decode it. Under the
        adaptive rule they are ``rates``.
    decodes_floors : bool
        Whether those meet the floors.
    sic_position : ndarray of shape (users,)
        Each user's place in its beam at these powers; the user at place 0 cancels all the others.
    violation_sizes : dict
        By how much ``C1``, ``C2``, ``cap`` (all in the budget's unit) and ``C3`` (in bit/s/Hz) are
        missed, for the worst user; 0 where they hold.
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

    @property
    def feasible(self) -> bool:
        """Whether C1, C2, C3 and the caps all hold. SIC decodability is reported apart."""
        return not self.violations

    @property
    def violations(self) -> tuple[str, ...]:
        """The broken constraints, out of ``C1``, ``C2``, ``cap`` and ``C3``."""
        held = (self.non_negative, self.within_budget, self.within_caps, self.meets_floors)
        return tuple(
            name for name, ok in zip(("C1", "C2", "cap", "C3"), held, strict=True) if not ok
        )

    def __repr__(self) -> str:
        return audit_text(self)


def audit_power(problem: Problem, power: ArrayLike) -> Audit:
    """Recompute the rates, and check C1, C2 and caps to a relative 1e-9 and C3 to 1e-6 bit/s/Hz.

    Raises `InputError` unless ``power`` holds one finite number a user.
    """
    users = problem.users
    rates, decoded, position = np.empty(users), np.empty(users), np.empty(users, np.int64)
    value, total, negative, overspent, overcap, short, undecoded, sic_valid = _examine(
        arrays_of(problem), power_vector(problem, power), rates, decoded, position
    )
    sizes = {"C1": negative, "C2": overspent, "cap": overcap, "C3": short}
    return Audit(
        rates=rates,
        sum_rate=float(np.add.reduce(rates)),
        min_user_rate=min(rates.tolist()),
        total_power=total,
        non_negative=negative == 0,
        within_budget=overspent == 0,
        within_caps=overcap == 0,
        meets_floors=short == 0,
        sic_valid=sic_valid,
        value=value,
        decoded_rates=decoded,
        decoded_sum_rate=float(np.add.reduce(decoded)),
        decoded_min_rate=min(decoded.tolist()),
        decodes_floors=undecoded == 0,
        sic_position=position,
        violation_sizes=sizes,
    )


def true_rates(problem: Problem, true_gains: FloatArray, power: ArrayLike) -> FloatArray:
    """Return the decoded rates on other gains, in the SIC order that the problem's own give."""
    planned, rates = arrays_of(problem), np.empty(problem.users)
    true = planned._replace(gains=np.ascontiguousarray(true_gains), order=planned.order.copy())
    _fill_true_rates(planned, true, np.maximum(power_vector(problem, power), 0.0), rates)
    return rates


@kernel
def _fill_true_rates(
    planned: ProblemArrays, true: ProblemArrays, power: Vector, rates: Vector
) -> None:
    order = reception(planned, power)[1]
    for k in range(len(order)):
        true.order[k] = order[k]
    decoded = _decoded(true, noise_to_gain(true, beam_totals(true, power)), power)
    for k in range(len(rates)):
        rates[k] = decoded[k]


@kernel
def _examine(
    arrays: ProblemArrays,
    given: Vector,
    rates: Vector,
    decoded: Vector,
    position: IntVector,
) -> tuple[float, float, float, float, float, float, float, bool]:
    """Fill the last three arrays, and return the figures that `audit_power` names."""
    power, slack = np.empty(len(given)), POWER_TOLERANCE * arrays.budget
    total = sent = negative = overcap = 0.0
    for k in range(len(given)):
        power[k] = max(given[k], 0.0)
        total += given[k]
        sent += power[k]
        if given[k] < -slack:
            negative = max(negative, -given[k])
        if given[k] > arrays.cap[k] * (1.0 + POWER_TOLERANCE):
            overcap = max(overcap, given[k] - arrays.cap[k])
    overspent = total - arrays.budget if total > arrays.budget + slack else 0.0
    reached, order, ratio = reception(arrays, power)
    limited = reached if arrays.adaptive else _decoded(arrays, ratio, power)
    for k in range(len(power)):
        rates[k], decoded[k] = reached[k], limited[k]
    fill_positions(arrays.beam, order, position)
    short, undecoded = _shortfall(arrays, rates), _shortfall(arrays, decoded)
    value, valid = value_of(arrays.goal, rates, sent), _decodable(arrays, order, ratio, rates)
    return value, total, negative, overspent, overcap, short, undecoded, valid


@kernel
def _shortfall(arrays: ProblemArrays, rates: Vector) -> float:
    worst = 0.0
    for k in range(len(rates)):
        if not rates[k] >= arrays.min_rate[k] - RATE_TOLERANCE:
            worst = max(worst, arrays.min_rate[k] - rates[k] if rates[k] >= 0.0 else math.inf)
    return worst


@kernel
def _decoded(arrays: ProblemArrays, ratio: Vector, power: Vector) -> FloatArray:
    """Limit each rate by the highest ratio among its user and those ahead that have power."""
    hardest, worst = np.empty(len(ratio)), np.zeros(arrays.gains.shape[1])
    for k in arrays.order:
        hardest[k] = max(ratio[k], worst[arrays.beam[k]])
        if power[k] > 0.0:
            worst[arrays.beam[k]] = hardest[k]
    rates = sinr_in_order(arrays, arrays.order, hardest, power)
    for k in range(len(rates)):
        rates[k] = math.log1p(rates[k]) / math.log(2.0)
    return rates


@kernel
def _decodable(arrays: ProblemArrays, order: IntVector, ratio: Vector, rates: Vector) -> bool:
    """Check that no user has a higher noise-to-gain ratio than a later one that it must decode.

    A user with no rate neither decodes nor has to be decoded.
    """
    worst = np.zeros(arrays.gains.shape[1])
    for k in order:
        if rates[k] > RATE_TOLERANCE:
            if worst[arrays.beam[k]] > ratio[k] * (1.0 + POWER_TOLERANCE):
                return False
            worst[arrays.beam[k]] = max(worst[arrays.beam[k]], ratio[k])
    return True
