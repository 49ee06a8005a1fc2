"""Shrink a node's box around the stationary points in it, as `..intervals` does in general."""

from typing import NamedTuple

from noma_opt.support.arrays import Vector
from noma_opt.support.compiled import leaf_kernel
from noma_opt.support.linear import add_scaled, raise_to

from ...local.links import Links
from ..node import Node

_PASSES = 8
_PROGRESS = 0.1  # go on while a pass takes this much, in all, from the relative ranges of x
_OUTWARD = 1e-11  # every end is rounded outward by this share


class Reach(NamedTuple):
    """What the ranges of ξ say of each x."""

    up: Vector  # the inverse of how far it may rise
    down: Vector  # and fall
    harm_low: Vector  # the least rate that a unit of it takes from the others
    harm_high: Vector


@leaf_kernel
def _listen(links: Links, node: Node, reach: Reach) -> bool:
    """Bound each ξ by the ranges of x, and fill ``reach``. Say False if a range is left empty."""
    up, down, harm_low, harm_high = reach
    least = node.least
    most = node.most
    width = len(up)
    for j in range(width):
        up[j] = down[j] = harm_low[j] = harm_high[j] = 0.0
    for k in range(len(links.gain)):
        if most[k] == 0.0:
            continue
        row = links.coupling[k]
        quiet = 1.0
        loud = 1.0
        for j in range(width):
            quiet += row[j] * least[j]
            loud += row[j] * most[j]
        quiet = quiet * (1.0 - _OUTWARD)
        loud = loud * (1.0 + _OUTWARD)
        low = max(node.low[k], quiet)
        high = min(node.high[k], loud)
        if low > high:
            return False
        node.low[k] = low
        node.high[k] = high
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
def shrink(links: Links, node: Node, reach: Reach) -> bool:
    """Hold each x to where its marginal rate can equal its harm; False if no point is left."""
    for _ in range(_PASSES):
        if not _listen(links, node, reach):
            return False
        progress = 0.0
        for j in range(len(links.gain)):
            was_least = node.least[j]
            was_most = node.most[j]
            if was_least == was_most:
                continue
            weight = links.weight[j]
            inverse_gain = 1.0 / links.gain[j]
            highest = (
                weight / (reach.harm_low[j] * (1.0 - 100.0 * _OUTWARD)) - node.low[j] * inverse_gain
            )
            lowest = (
                weight / (reach.harm_high[j] * (1.0 + 100.0 * _OUTWARD))
                - node.high[j] * inverse_gain
            )
            most = min(was_most, was_least + 1.0 / reach.up[j], max(highest, 0.0))
            least = max(was_least, was_most - 1.0 / reach.down[j], min(lowest, 1.0))
            if least > most:
                return False
            node.least[j] = least
            node.most[j] = most
            progress += (was_most - most + least - was_least) / was_most
        if progress < _PROGRESS:
            break
    return True
