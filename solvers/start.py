"""Where the methods that climb from one point start."""

import numpy as np

from noma_opt.model.network import Network
from noma_opt.model.points import settle
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import kernel

NO_START: FloatArray = np.empty(0)
# Near the floors each halving still gains a little, and would leave other users with no power.
_WORTH_HALVING = 1.01


@kernel
def starting_point(network: Network, earlier: FloatArray) -> FloatArray:
    """Return equal power, cut back to the caps, which may break C3; or ``earlier``, if better.

    Where power has a cost, equal power is made feasible, and halved for as long as that pays.
    ``earlier`` is in the caller's unit, and is `NO_START` for the first SIC order.
    """
    users, costly = len(network.gain), network.goal.power_factor > 0.0
    power, trial, share = np.empty(users), np.empty(users), 1.0 / users
    for k in range(users):
        power[k] = trial[k] = min(share, network.cap[k])
    if not (network.feasible and (costly or len(earlier))):
        return power
    best = settle(network, power if costly else trial)[0]
    while costly:
        share /= 2.0
        for k in range(users):
            trial[k] = share
        value = settle(network, trial)[0]
        if not value > _WORTH_HALVING * best:
            break
        power, trial, best = trial, power, value
    for k in range(len(earlier)):
        trial[k] = earlier[k] / network.unit
    return trial if len(earlier) and settle(network, trial)[0] > best else power
