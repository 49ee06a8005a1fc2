"""Where the methods that climb from one point start."""

import math

import numpy as np

from noma_opt.model.network import Network
from noma_opt.model.points import settle
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import kernel

NO_START: FloatArray = np.empty(0)


@kernel
def starting_point(network: Network, earlier: FloatArray) -> FloatArray:
    """Return equal power, cut back to the caps, which may break C3; or ``earlier``, if better.

    Where power has a cost, equal power is halved for as long as that pays. ``earlier`` is in the
    caller's unit, and is `NO_START` for the first SIC order.
    """
    users = len(network.gain)
    power, trial = np.empty(users), np.empty(users)
    share, best = 1.0 / users, -math.inf
    while network.goal.power_factor > 0.0 or len(earlier):
        for k in range(users):
            trial[k] = share
        value = settle(network, trial)[0]
        if not value > best:
            share *= 2.0
            break
        best = value
        if network.goal.power_factor == 0.0:
            break
        share *= 0.5
    for k in range(len(earlier)):
        power[k] = earlier[k] / network.unit
    if len(earlier) == 0 or not settle(network, power)[0] > best:
        for k in range(users):
            power[k] = min(share, network.cap[k])
    return power
