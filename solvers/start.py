"""Where the methods that climb from one point start."""

import numpy as np

from noma_opt.model.repair import pull_inside
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray

NO_START: FloatArray = np.empty(0)
# Near the floors each halving still gains a little, and would leave other users with no power.
_WORTH_HALVING = 1.01


def starting_point(scaled: ScaledProblem, earlier: FloatArray, full: bool = False) -> FloatArray:
    """Return equal power within caps and limits, which may break C3; or ``earlier``, if better.

    With ``full``, every user starts at its cap, or all at the share of it that fits the budget.
    Where power has a cost, equal power is made feasible, and halved for as long as that pays.
    ``earlier`` is in the caller's unit, and is `NO_START` for the first SIC order.
    """
    users = len(scaled.gain)
    costly = scaled.goal.power_factor > 0.0
    share = 1.0 / users
    power = np.minimum(1.0 if full else share, scaled.cap)
    if full or len(scaled.limits) > 1:
        power = np.minimum(power, 1.0 / scaled.limits.max(axis=0))  # as a cap would
        power /= max(1.0, (scaled.limits @ power).max())
    if not (costly or len(earlier)):
        return power
    first = power.copy()
    best = pull_inside(scaled, power if costly else power.copy())
    while costly:
        share /= 2.0
        trial = np.minimum(share, first)
        value = pull_inside(scaled, trial)
        if not value > _WORTH_HALVING * best:
            break
        power = trial
        best = value
    trial = earlier / scaled.unit
    return trial if len(earlier) and pull_inside(scaled, trial) > best else power
