"""The branch-and-bound tree: best bound first, and depth first once its memory is nearly full."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import kernel, leaf_kernel

from ..local.pricing import objective
from ..local.reduction import Reduced
from .branching import choose_split, clip_levels, narrow, round_to_leaders
from .relaxation import solve_node

MEMORY_BYTES = 128 * 2**20

OPEN, SOLVED, FRESH = range(3)  # the entries of Tree.counts
BEST, CLOSED = range(2)  # the entries of Tree.values


class Tree(NamedTuple):
    """The open nodes, in a fixed pool, and the best point so far."""

    nodes: FloatArray  # a row: bound, priority, lows, highs, allowed flags, prices
    heap: IntArray  # the open nodes' rows, then the rows that have been freed
    counts: IntArray  # open nodes, solved nodes, and the first row never used
    values: FloatArray  # the best objective, and the highest bound of all that was closed
    x: FloatArray
    start: FloatArray  # the last node's point

    def bound(self) -> float:
        """Return a bound, in nats, on the reduced objective."""
        waiting = self.nodes[self.heap[: self.counts[OPEN]], 0]
        return float(waiting.max(initial=self.values.max()))


def plant(reduced: Reduced, x: FloatArray, value: float) -> Tree:
    """Return a tree that holds the whole problem as its root, and ``x`` as its best point."""
    exposed, size = reduced.exposed, len(x)
    root = np.ones(2 + 2 * exposed + size + len(reduced.rows))
    root[0] = np.log1p(reduced.gain * reduced.top).sum()  # as if everyone were alone
    root[2 + exposed : 2 + 2 * exposed] = math.inf
    root[-len(reduced.rows) :] = 0.0
    root[exposed - len(reduced.rows)] = min(size, root[0])  # about the budget's price
    capacity = max(4, MEMORY_BYTES // (root.nbytes + 8))
    nodes, heap = np.empty((capacity, len(root))), np.empty(capacity, np.int64)
    nodes[0], heap[0] = root, 0
    return Tree(nodes, heap, np.array([1, 0, 1], np.int64), np.array([value, value]), x, x.copy())


@leaf_kernel
def _push(tree: Tree, node: FloatArray) -> None:
    nodes, heap, place = tree.nodes, tree.heap, tree.counts[OPEN]
    if place == len(heap):
        tree.values[CLOSED] = max(tree.values[CLOSED], node[0])  # given up, but still bounded
        return
    if place == tree.counts[FRESH]:
        heap[place] = place
        tree.counts[FRESH] += 1
    tree.counts[OPEN] += 1
    # Newest first is depth first, which needs no more rows than the tree is deep.
    node[1] = 1e9 + tree.counts[SOLVED] if place >= 0.8 * len(heap) else node[0]
    row = heap[place]
    for i in range(len(node)):
        nodes[row, i] = node[i]
    while place > 0 and nodes[heap[(place - 1) // 2], 1] < node[1]:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = row


@leaf_kernel
def _pop(tree: Tree, node: FloatArray) -> None:
    nodes, heap = tree.nodes, tree.heap
    for i in range(len(node)):
        node[i] = nodes[heap[0], i]
    tree.counts[OPEN] -= 1
    size = tree.counts[OPEN]
    row, heap[size] = heap[size], heap[0]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and nodes[heap[child + 1], 1] > nodes[heap[child], 1]:
            child += 1
        if nodes[heap[child], 1] <= nodes[row, 1]:
            break
        heap[place], place = heap[child], child
    heap[place] = row


@kernel
def explore(reduced: Reduced, tree: Tree, gap: float, budget: int) -> bool:
    """Solve up to ``budget`` nodes. Stop, with True, if ``start`` is worth climbing from."""
    exposed, size, values = reduced.exposed, len(reduced.gain), tree.values
    node, x = np.empty(tree.nodes.shape[1]), tree.start
    low, high = node[2 : 2 + exposed], node[2 + exposed : 2 + 2 * exposed]
    allowed, prices = node[2 + 2 * exposed : 2 + 2 * exposed + size], node[2 + 2 * exposed + size :]
    promising = False
    while budget > 0 and tree.counts[OPEN] > 0 and not promising:
        _pop(tree, node)
        cutoff = values[BEST] + gap
        clip_levels(reduced, allowed, high)
        empty = False
        for i in range(exposed):
            empty |= low[i] > high[i]
        if empty:
            continue
        if node[0] <= cutoff:
            values[CLOSED] = max(values[CLOSED], node[0])
            continue
        budget -= 1
        tree.counts[SOLVED] += 1
        relaxed, y, current, node[0] = solve_node(
            reduced, low, high, allowed, prices, node[0], cutoff, gap
        )
        if node[0] <= cutoff:
            values[CLOSED] = max(values[CLOSED], node[0])
            continue

        round_to_leaders(reduced, relaxed, x)
        value = objective(reduced, x)
        if value > values[BEST]:
            promising, values[BEST] = True, value
            for j in range(size):
                tree.x[j] = x[j]
        left = 1.0
        if current < math.inf:
            left = narrow(relaxed, y, current - cutoff, cutoff, low, high, allowed)
            values[CLOSED] = max(values[CLOSED], cutoff)
        if left < 0.0:
            continue
        if left < 0.5:
            _push(tree, node)  # much narrower already: solve it again before splitting
            continue

        variable, group = choose_split(reduced, relaxed, x, low, high, allowed)
        if variable < 0:
            promising = True  # the relaxation is exact here, so only rounding can have lost rate
            values[CLOSED] = max(values[CLOSED], node[0])
        elif group < 0:
            row = reduced.row[variable]
            top, high[row] = high[row], math.sqrt(low[row] * high[row])
            _push(tree, node)
            low[row], high[row] = high[row], top
            _push(tree, node)
        else:
            allowed[variable] = 0.0
            _push(tree, node)
            for j in range(reduced.groups[group], reduced.groups[group + 1]):
                allowed[j] = j == variable
            _push(tree, node)
    return promising
