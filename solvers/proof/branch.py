"""One branch of the search over SIC orders: its relaxed problem, its tree and its points."""

from typing import NamedTuple

import numpy as np

from noma_opt.model.network import Network, build_network
from noma_opt.model.pairs import order_rows
from noma_opt.model.sinr import TIE
from noma_opt.model.system import System
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import inner_kernel, kernel

from ..local.expansion import Answer, expand
from ..local.local_search import climb, first_point
from ..local.reduced import Reduced
from ..local.reduction import per_excess, reduce_network
from .node import Polytope
from .partial_order import PartialOrder, Relaxed, relax_order
from .tree import SOLVED, Tree, improves, plant

_TIE_SLACK = 2 * TIE  # keeps the ties inside both of a pair's branches
_CLIMB_STEPS = 2000
_CLIMB_TOLERANCE = 1e-11


class Branch(NamedTuple):
    """A fixed-order problem whose optimum bounds that of a set of orders."""

    relaxed: Relaxed
    network: Network
    reduced: Reduced
    tree: Tree


@kernel
def open_branch(
    system: System, partial: PartialOrder, power: FloatArray, memory: int
) -> Branch | None:
    """Return a branch, in the order nearest to that at ``power``; None if it is infeasible."""
    relaxed = relax_order(system, partial, power)
    network = build_network(relaxed.system)
    if not network.feasible:
        return None
    capped = False
    for cap in system.cap:
        capped |= cap < system.budget
    reduced = reduce_network(network, relaxed.rising, system.adaptive and capped)
    rows, limits = order_rows(system, partial.decided, network.unit)
    polytope = _polytope(network, reduced, rows, limits)
    return Branch(relaxed, network, reduced, plant(reduced, polytope, memory))


@inner_kernel
def _polytope(network: Network, reduced: Reduced, more: FloatArray, limits: FloatArray) -> Polytope:
    """Add the constraints ``more @ power ≤ limits`` to the reduced problem's rows."""
    known, size = len(reduced.rows), len(reduced.gain)
    rows, limit = np.empty((known + len(more), size)), np.empty(known + len(more))
    for i in range(known):
        limit[i] = 1.0
        for j in range(size):
            rows[i, j] = reduced.rows[i, j]
    work = np.empty(len(network.gain))
    for i in range(len(more)):
        slack, scale = limits[i], 1e-300
        for k, least in enumerate(network.least):
            slack -= more[i, k] * least
        per_excess(network, reduced.response, more[i], work)
        for j, k in enumerate(reduced.user):
            rows[known + i, j] = work[k] * reduced.room / reduced.cost[k]
            scale = max(scale, abs(rows[known + i, j]) * reduced.top[j])
        scale = max(scale, abs(slack))
        limit[known + i] = (slack + _TIE_SLACK) / scale
        for j in range(size):
            rows[known + i, j] /= scale
    return Polytope(rows, limit)


@kernel
def tree_point(branch: Branch) -> Answer:
    """Return the point of the last node."""
    return expand(branch.network, branch.reduced, branch.tree.x, branch.relaxed.system.noise)


@kernel
def summit(branch: Branch) -> Answer:
    """Return the local optimum above the last node's point."""
    reduced, tree = branch.reduced, branch.tree
    start = first_point(reduced)[0] if tree.figures[SOLVED] == 0 else tree.x
    found = climb(reduced, start, _CLIMB_TOLERANCE, np.empty(_CLIMB_STEPS), False)
    improves(reduced, tree, found.x)
    return expand(branch.network, reduced, found.x, branch.relaxed.system.noise)
