"""A node of the tree, which is a box, and the polytope that the tree searches."""

from typing import NamedTuple

from noma_opt.support.arrays import Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel

from ..local.reduced import Reduced

_FEW_LIMITS = 32


class Polytope(NamedTuple):
    """The reduced problem's rows, then any more constraints ``rows @ x ≤ limit`` of either sign."""

    rows: Matrix
    limit: Vector  # not used for the rows of E


class Node(NamedTuple):
    """For each variable, ranges of its ξ and of its x, and whether it may lead its group.

    ``high`` always holds. The other three ends hold where that variable leads.
    """

    low: Vector
    high: Vector
    least: Vector
    most: Vector
    allowed: Vector  # 1 or 0
    prices: Vector  # of the polytope's rows, where the last search for a bound ended


FIELDS = len(Node._fields)


@kernel
def node_over(store: Matrix) -> Node:
    """Name the rows of one node's storage. Entries past the number of variables are not used."""
    return Node(store[0], store[1], store[2], store[3], store[4], store[5])


class Target(NamedTuple):
    """What a node's bound must reach, in the tree's unit."""

    cutoff: float  # nothing at or under this is of interest
    gap: float  # how far that is above the best point


@leaf_kernel
def has_many_limits(reduced: Reduced) -> bool:
    """Return whether the limits overlap so much that few bind, as those of antennas do."""
    return reduced.limited and len(reduced.rows) - reduced.exposed > _FEW_LIMITS


@leaf_kernel
def force_leader(reduced: Reduced, node: Node, leader: int) -> None:
    """Let no other variable of its group lead."""
    group = 0
    while reduced.groups[group + 1] <= leader:
        group += 1
    for j in range(reduced.groups[group], reduced.groups[group + 1]):
        node.allowed[j] = j == leader
