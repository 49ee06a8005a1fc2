"""The open nodes: best bound first, and depth first once their memory is nearly full."""

from typing import Any, NamedTuple

import numpy as np

from noma_opt.support.arrays import IntVector, Matrices, Matrix, Vector
from noma_opt.support.compiled import leaf_kernel

from .node import FIELDS

OPEN, USED, PUSHED = range(3)  # the entries of Pool.counts
_DEPTH_FIRST = 0.8  # the share of the memory from which the newest node goes first


class Pool(NamedTuple):
    """Slots for nodes, and a heap of those that are open."""

    stores: Matrices  # for `node_over`
    bound: Vector
    priority: Vector
    heap: IntVector  # the open slots, then those that have been freed
    counts: IntVector  # open nodes, slots ever used, and nodes ever pushed
    most: int  # the slots that the memory allows


def empty_pool(slots: int, width: int, most: int) -> Pool:
    """Return a pool for nodes whose arrays have this width."""
    stores, heap = np.empty((slots, FIELDS, width)), np.empty(slots, np.int64)
    return Pool(stores, np.empty(slots), np.empty(slots), heap, np.zeros(3, np.int64), most)


def grown(pool: Pool) -> Pool:
    """Return the pool with more slots, as far as the memory allows."""
    slots = min(8 * len(pool.heap), pool.most)
    arrays: list[Any] = [np.empty((slots, *old.shape[1:]), old.dtype) for old in pool[:4]]
    for new, old in zip(arrays, pool[:4], strict=True):
        new[: len(old)] = old
    return Pool(arrays[0], arrays[1], arrays[2], arrays[3], pool.counts, pool.most)


@leaf_kernel
def _copy(source: Matrix, to: Matrix) -> None:
    for field in range(len(source)):
        for j in range(source.shape[1]):
            to[field, j] = source[field, j]


@leaf_kernel
def push(pool: Pool, store: Matrix, bound: float) -> bool:
    """Add a copy of a node; return False if there is no slot for it."""
    heap, place = pool.heap, pool.counts[OPEN]
    if place == len(heap):
        return False
    if place == pool.counts[USED]:
        heap[place] = place
        pool.counts[USED] += 1
    pool.counts[OPEN] += 1
    pool.counts[PUSHED] += 1
    # Newest first is depth first, which needs no more slots than the tree is deep.
    priority = 1e9 + pool.counts[PUSHED] if place >= _DEPTH_FIRST * pool.most else bound
    slot = heap[place]
    _copy(store, pool.stores[slot])
    pool.bound[slot], pool.priority[slot] = bound, priority
    while place > 0 and pool.priority[heap[(place - 1) // 2]] < priority:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = slot
    return True


@leaf_kernel
def pop(pool: Pool, store: Matrix) -> float:
    """Move the first node into ``store``, and return its bound."""
    heap, priority, first = pool.heap, pool.priority, pool.heap[0]
    _copy(pool.stores[first], store)
    pool.counts[OPEN] -= 1
    size = pool.counts[OPEN]
    slot, heap[size] = heap[size], first
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and priority[heap[child + 1]] > priority[heap[child]]:
            child += 1
        if priority[heap[child]] <= priority[slot]:
            break
        heap[place], place = heap[child], child
    heap[place] = slot
    return pool.bound[first]
