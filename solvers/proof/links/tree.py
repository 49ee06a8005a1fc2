"""The tree over the links: shrink, bound, narrow, and split the range of one ξ."""

import math

import numpy as np

from noma_opt.support.arrays import Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel

from ...local.links import Links
from ..node import FIELDS, Node, node_over
from ..pool import pop
from ..tree import Tree, close, keep
from .dual import HIGH, LOW, Dual, dual_bound, fill_corners, narrow, rate
from .shrink import Reach, shrink

_SOLVE_AGAIN = 0.7  # a node that narrowing changes this much is solved again before it is split
_TRY_EVERY = 8  # nodes, of which one has its answer to the prices tried as a point
_SPLIT_AT = 0.4  # of a range of log ξ: the quiet part, where rates are high, is the harder one
# Above this median SNR, scaling all powers changes little, so the tree first fixes which is at its
# cap. Below it, that would only search the same points once for each link that is.
_HIGH_SNR = 30.0


def add_link_roots(links: Links, tree: Tree) -> None:
    """Open the whole box; at a high SNR, once for each link that may be the first at its cap."""
    size = len(links.gain)
    store = np.zeros(tree.pool.stores.shape[1:])
    root = node_over(store)
    root.low[:size] = 1.0
    root.high[:size] = math.inf
    root.most[:size] = 1.0
    bound = float(links.weight @ np.log1p(links.gain)) * (1 + 1e-13)
    median_snr = sorted(links.gain.tolist())[size // 2]
    _add_roots(tree, store, bound, size if median_snr > _HIGH_SNR else 0)


@kernel
def _add_roots(tree: Tree, store: Matrix, bound: float, count: int) -> None:
    root = node_over(store)
    if count == 0:
        keep(tree, store, bound)
    for j in range(count):
        root.least[j] = 1.0
        keep(tree, store, bound)
        root.least[j] = 0.0
        root.most[j] = 1.0 - 1e-15


@leaf_kernel
def _choose_split(node: Node, dual: Dual, size: int) -> int:
    """Return the link whose rate the range of its ξ can change most; -1 if all are points."""
    choice = -1
    widest = 0.0
    for k in range(size):
        spread = dual.corner[LOW, HIGH, k] - dual.corner[HIGH, HIGH, k]
        if spread > widest and node.high[k] > node.low[k] * (1.0 + 1e-9):
            choice = k
            widest = spread
    return choice


@leaf_kernel
def _value(links: Links, x: Vector) -> float:
    value = 0.0
    for k in range(len(links.gain)):
        row = links.coupling[k]
        xi = 1.0
        for j in range(len(row)):
            xi += row[j] * x[j]
        value += rate(links.weight[k], links.gain[k] * x[k] / xi)
    return value


@long_kernel
def explore_links(links: Links, tree: Tree, dual: Dual, cutoff: float, budget: int) -> bool:
    """Solve up to ``budget`` nodes, while the pool has room; leave their best point in the tree.

    Returns whether to climb from that point: if it is the best so far, or the search goes on.
    """
    pool = tree.pool
    tally = tree.tally
    found = -math.inf
    bounded = 0
    width = links.coupling.shape[1]
    store = np.empty((FIELDS, width))
    node = node_over(store)
    reach = Reach(np.empty(width), np.empty(width), np.empty(width), np.empty(width))
    while budget > 0 and pool.counts[0]["open"] > 0 and found <= cutoff:
        if pool.counts[0]["open"] == len(pool.heap) < pool.most:
            break
        bound = pop(pool, store)
        budget = budget - 1
        if bound > cutoff and not shrink(links, node, reach):
            continue
        if bound > cutoff:
            tally[0]["solved"] += 1
            bound = min(bound, fill_corners(links, node, dual))
        if bound > cutoff:
            priced = dual_bound(links, node, dual, cutoff)
            bound = min(bound, priced)
        if bound <= cutoff:
            close(tree, bound)
            continue

        k = _choose_split(node, dual, len(tree.x))
        bounded = bounded + 1
        value = _value(links, dual.mean_x) if k < 0 or bounded % _TRY_EVERY == 1 else -math.inf
        if value > found:
            found = value
            for j in range(len(tree.x)):
                tree.x[j] = min(dual.mean_x[j], 1.0) * links.top[j]
        if k < 0:
            close(tree, bound)  # the bound is exact here, up to rounding
            continue
        close(tree, cutoff)
        if narrow(links, node, dual, priced - cutoff) < _SOLVE_AGAIN:
            high = node.high[k]
            node.high[k] = node.low[k] * (high / node.low[k]) ** _SPLIT_AT
            keep(tree, store, bound)
            node.low[k] = node.high[k]
            node.high[k] = high
        keep(tree, store, bound)
    return found > tally[0]["best"] or (found > -math.inf and pool.counts[0]["open"] > 0)
