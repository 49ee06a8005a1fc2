"""One branch of the search over SIC orders: its relaxed problem, its tree and its points."""

from typing import NamedTuple

import numpy as np

from noma_opt.model.pairs import order_rows
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import ScaledProblem, scale_problem
from noma_opt.model.sinr import TIE
from noma_opt.support.arrays import (
    FloatArray,
)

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
from .node import Polytope
from .partial_order import PartialOrder, Relaxed, relax_order
from .tree import SOLVED, Tree, improves, new_tree

_TIE_SLACK = 2 * TIE  # keeps the ties inside both of a pair's branches
_CLIMB_STEPS = 2000
_CLIMB_TOLERANCE = 1e-11


class Branch(NamedTuple):
    """A fixed-order problem whose optimum bounds that of a set of orders."""

    relaxed: Relaxed
    scaled: ScaledProblem
    reduced: Reduced
    tree: Tree
    idle: bool  # for `choose_variables`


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
    return Branch(relaxed, scaled, reduced, new_tree(reduced, polytope, memory), idle)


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
    origin = FROM_POINT if branch.tree.figures[SOLVED] else FROM_WATER_FILLING
    found = _climb(branch, origin, _CLIMB_STEPS)
    improves(branch.reduced, branch.tree, found.x[: len(branch.tree.x)])
    return found


def _climb(branch: Branch, origin: int, steps: int) -> LocalOptimum:
    task = Climb(origin, branch.tree.x, _CLIMB_TOLERANCE, False, branch.relaxed.rising, branch.idle)
    return local_optimum(branch.relaxed.arrays, task, steps)
