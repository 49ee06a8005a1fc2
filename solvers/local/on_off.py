"""A tabu search over which links are on, at full power. Most optima lie near such a point."""

import math

import numpy as np

from noma_opt.support.arrays import FloatArray, IntVector, Vector
from noma_opt.support.compiled import leaf_kernel, long_kernel

from .links import Links

_STARTS = 12
_PATIENCE = 5  # switches without a gain, after which a start is given up
_TABU = 3  # switches for which a link may not be switched back
_MOST_WORK = 2e7  # divisions; only hundreds of links reach it


def best_switches(links: Links) -> FloatArray:
    """Return the best x of zeros and ones that is found from each of the strongest links alone."""
    best = np.zeros(len(links.gain))
    starts = np.argsort(-links.weight * np.log1p(links.gain), kind="stable")[:_STARTS]
    _search(links, starts, bool(links.weight.min() < 1.0), best)
    return best


@leaf_kernel
def _weigh_switches(links: Links, sign: Vector, xi: Vector, factor: Vector, weighted: bool) -> int:
    """Write the exponential of what each switch would gain; return the number of links that are on.

    ``sign`` is 1 for a link that is off, and -1 for one that is on. Equal weights need no powers.
    """
    size = len(links.gain)
    count = 0
    for j in range(size):
        own = 1.0 + links.gain[j] / xi[j]
        factor[j] = own if sign[j] > 0.0 else 1.0 / own
    for j in range(size if weighted else 0):
        factor[j] **= links.weight[j]
    for k in range(size):
        if sign[k] > 0.0:
            continue
        row = links.coupling[k]
        gain = links.gain[k]
        weight = links.weight[k]
        heard = xi[k]
        before = heard / (heard + gain)
        count = count + 1
        if not weighted:
            for j in range(len(row)):
                factor[j] *= before * (1.0 + gain / max(heard + sign[j] * row[j], 1.0))
        else:
            for j in range(size):
                factor[j] *= (before * (1.0 + gain / max(heard + sign[j] * row[j], 1.0))) ** weight
    return count


@long_kernel
def _search(links: Links, starts: IntVector, weighted: bool, best: Vector) -> None:
    size, width = links.coupling.shape
    sign = np.empty(width)
    factor = np.ones(width)
    xi = np.empty(size)
    free_from = np.empty(size, np.int64)
    highest = 0.0
    work = 0.0
    for start in starts:
        for j in range(width):
            sign[j] = 1.0
        for k in range(size):
            xi[k] = 1.0
            free_from[k] = 0
        switch = start
        gained = links.weight[start] * math.log1p(links.gain[start])
        value = 0.0
        peak = 0.0
        step = 0
        last_gain = 0
        while switch >= 0 and step - last_gain < _PATIENCE and work < _MOST_WORK:
            for k in range(size):
                xi[k] = max(xi[k] + sign[switch] * links.coupling[k, switch], 1.0)
            sign[switch] = -sign[switch]
            free_from[switch] = step + _TABU + 1
            value = value + gained
            step = step + 1
            if value > peak * (1.0 + 1e-9):
                peak = value
                last_gain = step
            if value > highest * (1.0 + 1e-9):
                highest = value
                for j in range(size):
                    best[j] = sign[j] < 0.0
            work += (1 + _weigh_switches(links, sign, xi, factor, weighted)) * size
            switch = -1
            most = 0.0
            for j in range(size):
                if free_from[j] <= step and most < factor[j] < math.inf:
                    switch = j
                    most = factor[j]
            gained = math.log(most) if switch >= 0 else 0.0
