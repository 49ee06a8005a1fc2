"""Check powers against a problem, trusting nothing that an allocator says about them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.problem import Problem, power_vector
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import kernel

POWER_TOLERANCE = 1e-9  # relative
RATE_TOLERANCE = 1e-6  # bit/s/Hz


@dataclass(frozen=True, eq=False)
class Audit:
    """What a set of powers achieves. Rates are in bit/s/Hz; negative powers count as zero."""

    rates: FloatArray
    sum_rate: float
    min_user_rate: float
    total_power: float
    non_negative: bool  # C1
    within_budget: bool  # C2
    within_caps: bool
    meets_floors: bool  # C3
    sic_valid: bool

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


def audit_power(problem: Problem, power: ArrayLike) -> Audit:
    """Recompute the rates, and check C1, C2 and caps to a relative 1e-9 and C3 to 1e-6 bit/s/Hz.

    Raises `InputError` unless ``power`` holds one finite number a user.
    """
    checked = power_vector(problem, power)
    rates, outside = problem._reception(checked)
    total = float(checked.sum())
    slack = POWER_TOLERANCE * problem.budget
    cap = problem.power_cap
    return Audit(
        rates=rates,
        sum_rate=float(rates.sum()),
        min_user_rate=float(rates.min()),
        total_power=total,
        non_negative=bool(checked.min() >= -slack),
        within_budget=total <= problem.budget + slack,
        within_caps=cap is None or bool((checked <= cap * (1 + POWER_TOLERANCE)).all()),
        meets_floors=bool((rates >= problem.min_rate - RATE_TOLERANCE).all()),
        sic_valid=_decodable(problem.gains, problem.beam, problem._order, outside, rates),
    )


@kernel
def _decodable(
    gains: FloatArray, beam: IntArray, order: IntArray, outside: FloatArray, rates: FloatArray
) -> bool:
    """Check that no user hears more noise, for its gain, than a later one that it must decode.

    A user with no rate neither decodes nor has to be decoded.
    """
    worst = np.zeros(gains.shape[1])
    for k in order:
        if rates[k] > RATE_TOLERANCE:
            level = outside[k] / gains[k, beam[k]]
            if worst[beam[k]] > level * (1.0 + POWER_TOLERANCE):
                return False
            worst[beam[k]] = max(worst[beam[k]], level)
    return True
