"""The open nodes: best bound first, and depth first once their memory is nearly full."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.support.arrays import IntVector, Matrices, Matrix, Vector
from noma_opt.support.compiled import leaf_kernel

from .node import FIELDS

# The open nodes, the slots ever used, and the nodes ever pushed.
_COUNTS = np.dtype([("open", np.int64), ("used", np.int64), ("pushed", np.int64)])
_DEPTH_FIRST = 0.8  # the share of the memory from which the newest node goes first


class Pool(NamedTuple):
    """Slots for nodes, and a heap of those that are open."""

    stores: Matrices  # for `node_over`
    bound: Vector
    priority: Vector
    heap: IntVector  # the open slots, then those that have been freed
    counts: Annotated[NDArray[np.void], _COUNTS, 1]  # one entry
    most: int  # the slots that the memory allows


def empty_pool(slots: int, width: int, most: int) -> Pool:
    """Return a pool for nodes whose arrays have this width."""
    return Pool(
        stores=np.empty((slots, FIELDS, width)),
        bound=np.empty(slots),
        priority=np.empty(slots),
        heap=np.empty(slots, np.int64),
        counts=np.zeros(1, _COUNTS),
        most=most,
    )


def grown(pool: Pool) -> Pool:
    """Return the pool with more slots, as far as the memory allows."""
    used = len(pool.heap)
    larger = empty_pool(min(8 * used, pool.most), pool.stores.shape[2], pool.most)
    larger.stores[:used] = pool.stores
    larger.bound[:used] = pool.bound
    larger.priority[:used] = pool.priority
    larger.heap[:used] = pool.heap
    return larger._replace(counts=pool.counts)


@leaf_kernel
def _copy(source: Matrix, to: Matrix) -> None:
    for field in range(len(source)):
        for j in range(source.shape[1]):
            to[field, j] = source[field, j]


@leaf_kernel
def push(pool: Pool, store: Matrix, bound: float) -> bool:
    """Add a copy of a node; return False if there is no slot for it."""
    heap = pool.heap
    place = pool.counts[0]["open"]
    if place == len(heap):
        return False
    if place == pool.counts[0]["used"]:
        heap[place] = place
        pool.counts[0]["used"] += 1
    pool.counts[0]["open"] += 1
    pool.counts[0]["pushed"] += 1
    # Newest first is depth first, which needs no more slots than the tree is deep.
    priority = 1e9 + pool.counts[0]["pushed"] if place >= _DEPTH_FIRST * pool.most else bound
    slot = heap[place]
    _copy(store, pool.stores[slot])
    pool.bound[slot] = bound
    pool.priority[slot] = priority
    while place > 0 and pool.priority[heap[(place - 1) // 2]] < priority:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = slot
    return True


@leaf_kernel
def pop(pool: Pool, store: Matrix) -> float:
    """Move the first node into ``store``, and return its bound."""
    heap = pool.heap
    priority = pool.priority
    first = pool.heap[0]
    _copy(pool.stores[first], store)
    pool.counts[0]["open"] -= 1
    size = pool.counts[0]["open"]
    slot = heap[size]
    heap[size] = first
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and priority[heap[child + 1]] > priority[heap[child]]:
            child += 1
        if priority[heap[child]] <= priority[slot]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = slot
    return pool.bound[first]
