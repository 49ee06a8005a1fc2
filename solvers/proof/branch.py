"""One branch of the search over SIC orders: its relaxed problem, its tree and its points."""

from typing import NamedTuple

import numpy as np

from noma_opt.model.pairs import order_rows
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import ScaledProblem, scale_problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.limits import TIE

from ..local.links import Links, as_links
from ..local.optimum import (
    AT_POINT,
    FROM_POINT,
    FROM_WATER_FILLING,
    Climb,
    LocalOptimum,
    local_optimum,
)
from ..local.reduced import Reduced
from ..local.reduction import reduce_problem
from .links.dual import empty_dual
from .links.tree import add_link_roots, explore_links
from .node import Polytope, Target
from .partial_order import PartialOrder, Relaxed, relax_order
from .tree import Tree, add_roots, empty_tree, explore, improves

_TIE_SLACK = 2 * TIE  # keeps the ties inside both of a pair's branches
_LINK_NODES = 32  # take as long as one node of the general tree
_CLIMB_STEPS = 2000
_CLIMB_TOLERANCE = 1e-11


class Branch(NamedTuple):
    """A fixed-order problem whose optimum bounds that of a set of orders."""

    relaxed: Relaxed
    scaled: ScaledProblem
    reduced: Reduced
    tree: Tree
    idle: bool  # for `choose_variables`
    links: Links | None  # where the quicker tree of `links` applies


def open_branch(
    arrays: ProblemArrays, partial: PartialOrder, power: FloatArray, memory: int
) -> Branch | None:
    """Return a branch, in the order nearest to that at ``power``; None if it is infeasible."""
    relaxed = relax_order(arrays, partial, power)
    scaled = scale_problem(relaxed.arrays)
    if not scaled.feasible:
        return None
    idle = arrays.adaptive and bool(arrays.cap.min() < arrays.budget)
    reduced = reduce_problem(scaled, relaxed.rising, idle)
    polytope = Polytope(reduced.rows, np.ones(len(reduced.rows)))
    if len(partial.decided):
        polytope = _with_rows(scaled, reduced, *order_rows(arrays, partial.decided, scaled.unit))
    settled = not len(partial.decided) and not (relaxed.chance >= 0).any()
    size = len(reduced.gain)
    links = as_links(reduced) if settled else None
    if links is None:
        tree = empty_tree(polytope, size, max(size, len(polytope.rows), 1), memory)
        add_roots(reduced, tree)
    else:
        tree = empty_tree(polytope, size, links.coupling.shape[1], memory)
        add_link_roots(links, tree)
    return Branch(relaxed, scaled, reduced, tree, idle, links)


def explore_branch(branch: Branch, target: Target, budget: int) -> bool:
    """Solve some nodes, in proportion to ``budget``; return whether to climb from their point."""
    reduced = branch.reduced
    tree = branch.tree
    links = branch.links
    if links is None:
        return explore(reduced, tree, target, budget)
    dual = empty_dual(links.coupling.shape[1])
    return explore_links(links, tree, dual, target.cutoff, _LINK_NODES * budget)


def _with_rows(
    scaled: ScaledProblem, reduced: Reduced, more: FloatArray, limits: FloatArray
) -> Polytope:
    """Add the constraints ``more @ power ≤ limits`` to the reduced problem's rows."""
    per_excess = more * (scaled.row < 0) + more[:, scaled.exposed] @ reduced.response
    rows = per_excess[:, reduced.user] * (reduced.room / reduced.cost[reduced.user])
    slack = limits - more @ scaled.least
    scale = np.maximum((np.abs(rows) * reduced.top).max(axis=1, initial=1e-300), np.abs(slack))
    return Polytope(
        np.concatenate([reduced.rows, np.ascontiguousarray(rows / scale[:, None])]),
        np.concatenate([np.ones(len(reduced.rows)), (slack + _TIE_SLACK) / scale]),
    )


def tree_point(branch: Branch) -> LocalOptimum:
    """Return the point of the last node."""
    return _climb(branch, AT_POINT, 0)


def climb_from_tree(branch: Branch) -> LocalOptimum:
    """Return the local optimum above the last node's point."""
    origin = FROM_POINT if branch.tree.tally[0]["solved"] else FROM_WATER_FILLING
    found = _climb(branch, origin, _CLIMB_STEPS)
    improves(branch.reduced, branch.tree, found.x[: len(branch.tree.x)])
    return found


def _climb(branch: Branch, origin: int, steps: int) -> LocalOptimum:
    task = Climb(origin, branch.tree.x, _CLIMB_TOLERANCE, False, branch.relaxed.rising, branch.idle)
    return local_optimum(branch.relaxed.arrays, task, steps)
