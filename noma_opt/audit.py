"""Check powers against a problem, trusting nothing that an allocator says about them.

This is what "feasible" means. It is plain NumPy on the matrix form, and runs none of the compiled
code that the solvers use, so a fault there cannot hide itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.matrix_form import MatrixForm
from noma_opt.objectives import EnergyEfficiency, MaxMin, Objective, ProportionalFair, SumRate
from noma_opt.problem import Problem, power_vector
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.display import audit_text
from noma_opt.support.limits import RATE_TOLERANCE

POWER_TOLERANCE = 1e-9  # relative
_BETTER = 1 + 1e-12  # a reading must gain more than round-off to replace the first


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
        held = {
            "C1": self.non_negative,
            "C2": self.within_budget,
            "cap": self.within_caps,
            "limit": self.within_limits,
            "C3": self.meets_floors,
        }
        return tuple([name for name in held if not held[name]])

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
    return best_reading(readings(problem, power))


def readings(problem: Problem, power: ArrayLike) -> list[Audit]:
    """Return the audit in the order of the problem's rule, and any second one in the paper's."""
    given = power_vector(problem, power)
    sent = np.maximum(given, 0.0)
    form = MatrixForm(problem, sent)
    rates = _rates(form.sinr(sent))
    if problem.sic == "assumed":
        return [_audit(form, given, rates, *_decode(form, sent, rates))]
    # The adaptive order is one in which every cancellation succeeds.
    found = [_audit(form, given, rates, rates.copy(), True)]
    # Under a cap, the paper's order could beat the proved bound (docs/decodable.md).
    if form.is_reordered and form.cap.min() >= problem.budget:
        paper = MatrixForm(problem)
        decoded, _ = _decode(paper, sent, _rates(paper.sinr(sent)))
        found.append(_audit(paper, given, decoded, decoded.copy(), True))
    return found


def best_reading(found: list[Audit]) -> Audit:
    """Return a valid reading before an invalid one, and then that of the higher objective."""
    first = found[0]
    last = found[-1]
    if last is first or (last.feasible, last.value) <= (first.feasible, first.value * _BETTER):
        return first
    return last


def _audit(
    form: MatrixForm, given: FloatArray, rates: FloatArray, decoded: FloatArray, sic_valid: bool
) -> Audit:
    problem = form.problem
    sent = np.maximum(given, 0.0)
    total = _total(given)
    slack = POWER_TOLERANCE * problem.budget
    missed = {
        "C1": _beyond(-min(given.tolist()), slack),
        "C2": _beyond(total - problem.budget, slack),
        "cap": _over_caps(problem, given),
        "C3": _under_min_rates(problem, rates),
    }
    if problem.power_limits is not None:
        missed["limit"] = _over_limits(form, sent)
    return Audit(
        rates=rates,
        sum_rate=_total(rates),
        min_user_rate=min(rates.tolist()),
        total_power=total,
        non_negative=not missed["C1"],
        within_budget=not missed["C2"],
        within_caps=not missed["cap"],
        meets_floors=not missed["C3"],
        sic_valid=sic_valid,
        value=_value(problem.objective, rates, sent),
        decoded_rates=decoded,
        decoded_sum_rate=_total(decoded),
        decoded_min_rate=min(decoded.tolist()),
        decodes_floors=not _under_min_rates(problem, decoded),
        sic_position=form.sic_position,
        violation_sizes=missed,
        within_limits=not missed.get("limit"),
    )


def true_rates(
    problem: Problem, true_gains: FloatArray, power: ArrayLike, sic_position: IntArray
) -> FloatArray:
    """Return the decoded rates on other gains, in the SIC order that the audit found."""
    sent = np.maximum(power, 0.0)
    true = MatrixForm(problem, rank=sic_position, gains=true_gains)
    return _decode(true, sent, _rates(true.sinr(sent)))[0]


def _total(values: FloatArray) -> float:
    """Return the sum. On such short arrays, Python is quicker than NumPy."""
    return float(sum(values.tolist()))


def _rates(sinr: FloatArray) -> FloatArray:
    """Return the rates in bit/s/Hz (eq13)."""
    return np.log1p(sinr) / math.log(2)


def _beyond(excess: float, tolerance: float) -> float:
    """Return an excess that is over the tolerance, or 0. NaN counts as an infinite excess."""
    if excess <= tolerance:
        return 0.0
    return math.inf if math.isnan(excess) else excess


def _over_caps(problem: Problem, power: FloatArray) -> float:
    cap = problem.power_cap
    if cap is None:
        return 0.0
    return float((power - cap).max(where=power > cap * (1 + POWER_TOLERANCE), initial=0.0))


def _over_limits(form: MatrixForm, power: FloatArray) -> float:
    A, b = form.limits
    excess = A @ power - b
    return float(excess.max(where=excess > POWER_TOLERANCE * b, initial=0.0))


def _under_min_rates(problem: Problem, rates: FloatArray) -> float:
    return _beyond(float((problem.min_rate - rates).max()), RATE_TOLERANCE)


def _decode(form: MatrixForm, power: FloatArray, rates: FloatArray) -> tuple[FloatArray, bool]:
    """Return the rates that can be decoded, and whether every cancellation succeeds.

    Each user ahead of user k must decode k's message too. One with a higher noise-to-gain ratio
    hears that message worse than k does, and so limits its rate.
    """
    ratio = form.noise_to_gain(power)
    hears_worse = form.ahead & (ratio > ratio[:, None])
    if not np.count_nonzero(hears_worse):
        return rates.copy(), True

    user, decoder = hears_worse.nonzero()
    hardest = ratio.copy()
    has_power = power[decoder] > 0  # a user with no power has nothing to receive
    np.maximum.at(hardest, user[has_power], ratio[decoder[has_power]])
    own_beam = form.ahead @ power + form.problem.sic_residual * (power @ form.ahead)
    decoded = np.where(hardest > ratio, _rates(power / (own_beam + hardest)), rates)

    served = rates > RATE_TOLERANCE
    fails = served[user] & served[decoder] & (ratio[decoder] > ratio[user] * (1 + POWER_TOLERANCE))
    return decoded, not fails.any()


def _value(objective: Objective, rates: FloatArray, power: FloatArray) -> float:
    if isinstance(objective, MaxMin):
        return float(rates.min())
    if isinstance(objective, ProportionalFair):
        return math.exp(np.log(rates).mean()) if rates.all() else 0.0
    if isinstance(objective, EnergyEfficiency):
        return float(rates.sum() / (objective.fixed_power + objective.power_factor * power.sum()))
    if isinstance(objective, SumRate) and objective.weights is not None:
        return float(rates @ objective.weights)
    return _total(rates)
