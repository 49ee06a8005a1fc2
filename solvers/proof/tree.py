"""Branch and bound on the reduced problem of one SIC order."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.model.points import interference_plus_noise
from noma_opt.support.arrays import Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel

from ..local.reduced import Reduced, ReducedGoal, objective, power_price
from .branching import choose_split, narrow, price_broken_limit, round_to_leaders
from .dual_search import solve_node
from .intervals import box_bound, contract
from .node import FIELDS, Node, Polytope, Target, force_leader, node_over
from .pool import Pool, empty_pool, pop, push
from .relaxation import relax
from .scratch import make_scratch

# The best objective, the highest bound that was closed, and the number of solved nodes.
_TALLY = np.dtype([("best", np.float64), ("closed", np.float64), ("solved", np.int64)])
_FIRST_SLOTS = 64
_SOLVE_AGAIN = 0.5  # a node that narrowing leaves this loose is solved again before it is split
_INSIDE = 1e-10  # how far within the order's constraints a point must lie, since rates jump there


class Tree(NamedTuple):
    """The search so far."""

    polytope: Polytope
    pool: Pool
    tally: Annotated[NDArray[np.void], _TALLY, 1]  # one entry
    x: Vector  # the last node's point


def empty_tree(polytope: Polytope, size: int, width: int, memory: int) -> Tree:
    """Return a tree over ``size`` variables, whose nodes may take ``memory`` bytes."""
    most = max(4, memory // (8 * (FIELDS * width + 3)))
    pool = empty_pool(min(_FIRST_SLOTS + size, most), width, most)
    return Tree(polytope, pool, np.array([(-math.inf, -math.inf, 0)], _TALLY), np.zeros(size))


@kernel
def add_roots(reduced: Reduced, tree: Tree) -> None:
    """Open the whole problem."""
    store = np.zeros((FIELDS, tree.pool.stores.shape[2]))
    size = len(reduced.gain)
    root = node_over(store)
    for j in range(size):
        root.low[j] = 1.0
        root.high[j] = math.inf if reduced.row[j] >= 0 else 1.0
        root.most[j] = reduced.top[j]
        root.allowed[j] = 1.0
    bound = box_bound(reduced, root, 0.0)
    if reduced.budgeted:
        root.prices[reduced.exposed] = min(size, bound)  # about the budget's price
    if not size or len(tree.polytope.rows) > reduced.exposed or reduced.goal.power_growth > 0.0:
        keep(tree, store, bound)
        return
    # With caps alone, raising all powers together gains, so some variable is at its top.
    for j in range(size):
        child = store.copy()
        node = node_over(child)
        node.least[j] = reduced.top[j]
        force_leader(reduced, node, j)
        keep(tree, child, bound)
        root.most[j] = reduced.top[j] * (1.0 - 1e-15)


@leaf_kernel
def close(tree: Tree, bound: float) -> None:
    """Drop a node, whose bound then counts in the tree's."""
    tree.tally[0]["closed"] = max(tree.tally[0]["closed"], bound)


@leaf_kernel
def keep(tree: Tree, store: Matrix, bound: float) -> None:
    """Open a copy of a node."""
    if not push(tree.pool, store, bound):
        close(tree, bound)  # given up, but still bounded


@leaf_kernel
def improves(reduced: Reduced, tree: Tree, x: Vector) -> bool:
    """Record the point's value if it keeps the order and is the best; return whether it is."""
    value = objective(reduced, x)
    if reduced.goal.fair:
        value = len(x) * math.log(max(value / max(1, len(x)), 1e-300))
    if not value > tree.tally[0]["best"]:
        return False
    for i in range(len(reduced.rows), len(tree.polytope.rows)):
        if (
            interference_plus_noise(tree.polytope.rows, i, x) - 1.0
            > tree.polytope.limit[i] - _INSIDE
        ):
            return False
    tree.tally[0]["best"] = value
    return True


@leaf_kernel
def _split(
    reduced: Reduced,
    tree: Tree,
    store: Matrix,
    node: Node,
    choice: tuple[int, bool],
    bound: float,
) -> None:
    """Keep the part where the user does not lead, or hears much; then the part where it leads."""
    j, by_leader = choice
    low = node.low[j]
    middle = math.sqrt(node.low[j] * node.high[j])
    if by_leader:
        node.allowed[j] = 0.0
    else:
        node.low[j] = middle
    keep(tree, store, bound)
    force_leader(reduced, node, j)
    if not by_leader:
        node.low[j] = low
        node.high[j] = middle
    keep(tree, store, bound)


@long_kernel
def explore(reduced: Reduced, tree: Tree, target: Target, budget: int) -> bool:
    """Solve up to ``budget`` nodes, while the pool has room. Stop, with True, at a promising x."""
    pool = tree.pool
    tally = tree.tally
    x = tree.x
    cutoff = target.cutoff
    store = np.empty(pool.stores.shape[1:])
    scratch = make_scratch(reduced)
    node = node_over(store)
    price = power_price(reduced.goal, cutoff)
    # A bound at the cutoff's price of power, if under the cutoff, holds only divided by this.
    drawn = 1.0 + reduced.goal.power_growth
    promising = False
    while budget > 0 and pool.counts[0]["open"] > 0 and not promising:
        if pool.counts[0]["open"] == len(pool.heap) < pool.most:
            break
        bound = pop(pool, store)
        if bound <= cutoff:
            close(tree, bound)
            continue
        if price > 0.0:
            close(tree, cutoff)  # the intervals take the optimum to lie above it
        budget -= 1
        if not contract(reduced, tree.polytope, node, scratch, (cutoff, bound)):
            continue
        bound = min(bound, box_bound(reduced, node, price))
        if bound > cutoff:
            tally[0]["solved"] += 1
            dual = relax(reduced, tree.polytope, node, target)
            current, bound = solve_node(dual, node, target, bound)
        if bound <= cutoff:
            close(tree, cutoff + (bound - cutoff) / drawn)
            continue

        lacks_a_limit = price_broken_limit(reduced, dual, node, x)
        round_to_leaders(reduced, dual, x)
        promising = improves(reduced, tree, x)
        if lacks_a_limit:
            keep(tree, store, bound)
            continue
        if current < math.inf:
            close(tree, cutoff)
            if narrow(dual, node, current - cutoff, cutoff) < _SOLVE_AGAIN:
                keep(tree, store, bound)
                continue
        choice = choose_split(reduced, dual, node, x)
        if choice[0] >= 0:
            _split(reduced, tree, store, node, choice, bound)
        else:
            promising = True  # the relaxation is exact here, so only rounding can have lost rate
            close(tree, bound)
    return promising


def to_tree(goal: ReducedGoal, value: float) -> float:
    """Return a value of the problem's objective in the tree's unit: the sum of the terms."""
    size = len(goal.weight)
    reduced = value / goal.scale - goal.base
    return size * math.log(max(reduced / size, 1e-300)) if goal.fair else reduced


def from_tree(goal: ReducedGoal, terms: float) -> float:
    """Undo `to_tree`."""
    size = len(goal.weight)
    return goal.scale * (goal.base + (size * math.exp(terms / size) if goal.fair else terms))


def highest_bound(tree: Tree) -> float:
    """Return a bound in the tree's unit."""
    pool = tree.pool
    return float(
        pool.bound[pool.heap[: pool.counts[0]["open"]]].max(initial=tree.tally[0]["closed"])
    )
