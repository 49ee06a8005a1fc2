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
    size, count = len(links.gain), 0
    for j in range(size):
        own = 1.0 + links.gain[j] / xi[j]
        factor[j] = own if sign[j] > 0.0 else 1.0 / own
    for j in range(size if weighted else 0):
        factor[j] **= links.weight[j]
    for k in range(size):
        if sign[k] > 0.0:
            continue
        row, gain, weight, heard = links.coupling[k], links.gain[k], links.weight[k], xi[k]
        before, count = heard / (heard + gain), count + 1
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
    sign, factor, xi = np.empty(width), np.ones(width), np.empty(size)
    free_from, highest, work = np.empty(size, np.int64), 0.0, 0.0
    for start in starts:
        for j in range(width):
            sign[j] = 1.0
        for k in range(size):
            xi[k], free_from[k] = 1.0, 0
        switch, gained = start, links.weight[start] * math.log1p(links.gain[start])
        value, peak, step, last_gain = 0.0, 0.0, 0, 0
        while switch >= 0 and step - last_gain < _PATIENCE and work < _MOST_WORK:
            for k in range(size):
                xi[k] = max(xi[k] + sign[switch] * links.coupling[k, switch], 1.0)
            sign[switch], free_from[switch] = -sign[switch], step + _TABU + 1
            value, step = value + gained, step + 1
            if value > peak * (1.0 + 1e-9):
                peak, last_gain = value, step
            if value > highest * (1.0 + 1e-9):
                highest = value
                for j in range(size):
                    best[j] = sign[j] < 0.0
            work += (1 + _weigh_switches(links, sign, xi, factor, weighted)) * size
            switch, most = -1, 0.0
            for j in range(size):
                if free_from[j] <= step and most < factor[j] < math.inf:
                    switch, most = j, factor[j]
            gained = math.log(most) if switch >= 0 else 0.0
