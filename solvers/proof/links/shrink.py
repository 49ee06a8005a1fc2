"""Shrink a node's box around the stationary points in it, as `..intervals` does in general."""

from noma_opt.support.arrays import Matrix
from noma_opt.support.compiled import leaf_kernel
from noma_opt.support.linear import add_scaled, raise_to

from ...local.links import Links
from ..node import Node

_PASSES = 8
_PROGRESS = 0.1  # go on while a pass takes this much, in all, from the relative ranges of x
_OUTWARD = 1e-11  # every end is rounded outward by this share
SHRINK_ROWS = 4


@leaf_kernel
def _listen(links: Links, node: Node, work: Matrix) -> bool:
    """Bound each ξ by the ranges of x; say False if one is left empty.

    ``work`` gets, for each x, the inverse of how far the ranges of ξ let it rise and fall, and the
    least and the most rate that a unit of it takes from the others.
    """
    up, down, harm_low, harm_high = work[0], work[1], work[2], work[3]
    least, most, width = node.least, node.most, work.shape[1]
    for j in range(width):
        up[j] = down[j] = harm_low[j] = harm_high[j] = 0.0
    for k in range(len(links.gain)):
        if most[k] == 0.0:
            continue
        row, quiet, loud = links.coupling[k], 1.0, 1.0
        for j in range(width):
            quiet += row[j] * least[j]
            loud += row[j] * most[j]
        quiet, loud = quiet * (1.0 - _OUTWARD), loud * (1.0 + _OUTWARD)
        low, high = max(node.low[k], quiet), min(node.high[k], loud)
        if low > high:
            return False
        node.low[k], node.high[k] = low, high
        if high < loud:
            raise_to(up, 1.0 / max(high - quiet, 1e-100), row)
        if low > quiet:
            raise_to(down, 1.0 / max(loud - low, 1e-100), row)
        if least[k] > 0.0:
            weak = links.gain[k] * least[k]
            add_scaled(harm_low, links.weight[k] * weak / (high * (high + weak)), row)
        strong = links.gain[k] * most[k]
        add_scaled(harm_high, links.weight[k] * strong / (low * (low + strong)), row)
    return True


@leaf_kernel
def shrink(links: Links, node: Node, work: Matrix) -> bool:
    """Hold each x to where its marginal rate can equal its harm; False if no point is left."""
    for _ in range(_PASSES):
        if not _listen(links, node, work):
            return False
        progress = 0.0
        for j in range(len(links.gain)):
            was_least, was_most = node.least[j], node.most[j]
            if was_least == was_most:
                continue
            weight, inverse_gain = links.weight[j], 1.0 / links.gain[j]
            highest = weight / (work[2, j] * (1.0 - 100.0 * _OUTWARD)) - node.low[j] * inverse_gain
            lowest = weight / (work[3, j] * (1.0 + 100.0 * _OUTWARD)) - node.high[j] * inverse_gain
            most = min(was_most, was_least + 1.0 / work[0, j], max(highest, 0.0))
            least = max(was_least, was_most - 1.0 / work[1, j], min(lowest, 1.0))
            if least > most:
                return False
            node.least[j], node.most[j] = least, most
            progress += (was_most - most + least - was_least) / was_most
        if progress < _PROGRESS:
            break
    return True
