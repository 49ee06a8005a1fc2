"""The search over SIC orders, best bound first, with one tree for each set of orders."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from noma_opt.allocator import Allocation
from noma_opt.model.orders import scale_in_least_order, split_again
from noma_opt.model.pairs import forced_pairs, put_ahead, settled
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.model.sinr import beam_totals, reception
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import solver_clock

from ..local.fast import round_off
from ..local.optimum import LocalOptimum
from ..optimiser import UNPRICED
from .branch import Branch, climb_from_tree, explore_branch, open_branch, tree_point
from .fair_bound import fair_bound
from .node import Target
from .partial_order import PartialOrder, loosest_pair
from .pool import grown
from .tree import from_tree, highest_bound, to_tree

MEMORY_BYTES = 128 * 2**20  # for the tree that grows, and again for those that wait
_SLICE = 0.005  # seconds between looks at the clock
_PATIENCE = 8  # nodes that a tree gets before the order is split instead
_LARGE = 100  # with more variables, even that many nodes would take too long for one slice
_FIXED = PartialOrder(np.empty((0, 0), bool), np.empty((0, 2), np.int64), np.empty(0))
_FLOOR_SLACK = 1e-10  # bit/s/Hz, for round-off in a candidate's rates

_Pair = tuple[int, int]


@dataclass
class _Orders:
    """A set of SIC orders, with its branch once that is opened."""

    partial: PartialOrder
    bound: float = math.inf
    branch: Branch | None = None
    budget: int = _PATIENCE  # nodes for its next turn

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        known = self.partial.ahead.nbytes + 1000
        return 40 * known + self.branch.tree.pool.stores.nbytes if self.branch else known


class Search:
    """Improves ``best`` and lowers `bound`, until they are within the gap or the time is up."""

    def __init__(self, problem: Problem, start: Allocation, gap: float, deadline: float) -> None:
        self._problem = problem
        self._arrays = settled(arrays_of(problem))
        self._gap = gap
        self._deadline = deadline
        self.best = start
        self.values = [start.history[-1]]  # of each better point
        self.found_at = [solver_clock()]
        self.nodes = self.branches = 0
        self.late = False

    @property
    def gap(self) -> float:
        """The gap that is asked for, in the objective's unit."""
        return self._gap * (self.values[-1] if self._problem.objective.relative_gap else 1.0)

    def run(self) -> float:
        """Search, and return a bound on the objective."""
        bound = math.inf
        known = 0
        # A node that cannot be split keeps its bound, which a better point can lower: for energy
        # efficiency that raises the price of power.
        while len(self.values) > known and bound - self.values[-1] > self.gap and not self.late:
            known = len(self.values)
            bound = min(bound, self._pass())
        bound = max(bound, self.values[-1])
        return bound + round_off(self._problem, bound)

    def _pass(self) -> float:
        root = _FIXED
        if self._arrays.adaptive:
            scaled = scale_in_least_order(self._arrays)
            least = beam_totals(self._arrays, scaled.least * scaled.unit)
            root = root._replace(ahead=forced_pairs(self._arrays, least), least=least)
        turn = itertools.count(0, -1)
        closed = -math.inf
        first = _Orders(root)
        waiting = [(-math.inf, next(turn), first)]
        held = first.nbytes
        while waiting and not self.late:
            orders = heapq.heappop(waiting)[2]
            held -= orders.nbytes
            full = held > MEMORY_BYTES
            parts = self._examine(orders, -waiting[0][0] if waiting and not full else -math.inf)
            if not parts or (full and len(parts) > 1):
                closed = max(closed, orders.bound)
                continue
            for part in parts:
                heapq.heappush(waiting, (-part.bound, next(turn), part))
                held += part.nbytes
            self.late = solver_clock() >= self._deadline
        return max(closed, -waiting[0][0]) if waiting else closed

    def _cutoff(self) -> float:
        value = self.values[-1]
        return value + 0.99 * max(self.gap - round_off(self._problem, value), 0.1 * self.gap)

    def _is_closed(self, orders: _Orders) -> bool:
        return orders.bound <= self._cutoff() + 0.005 * self.gap

    def _examine(self, orders: _Orders, rival: float) -> list[_Orders]:
        """Lower a set's bound, but not far under a rival's. Return what is left of it to search."""
        if self._is_closed(orders):
            return []
        partial = orders.partial
        branch = orders.branch
        power = self._power()
        fresh = branch is None
        if fresh:
            orders.branch = branch = open_branch(self._arrays, partial, power, MEMORY_BYTES)
            self.branches += 1
            if branch is not None and len(branch.reduced.gain) > _LARGE:
                orders.budget = 1
        if branch is None:
            orders.bound = -math.inf
            return []
        goal = branch.reduced.goal
        exact = not (branch.relaxed.chance >= 0).any()
        if goal.fair and fresh:
            power = self._offer(branch, climb_from_tree(branch))
            orders.bound = min(orders.bound, fair_bound(branch.scaled, power / branch.scaled.unit))
            self.nodes += 1
        # That bound is exact but for the order's own constraints, which are left to the tree.
        if goal.scale > 0 and (exact or not goal.fair) and not self._is_closed(orders):
            power = self._grow(orders, exact, rival)
        if self._is_closed(orders):
            return []
        if exact:
            return [orders] if goal.scale > 0 and branch.tree.pool.counts[0]["open"] else []
        a, b, _ = loosest_pair(self._arrays, partial, branch.relaxed, power)
        pairs = [(b, a), (a, b)] if a >= 0 else []
        return [_Orders(_deciding(partial, pair), orders.bound) for pair in pairs]

    def _grow(self, orders: _Orders, exact: bool, rival: float) -> FloatArray:
        """Explore a tree until it closes, falls behind, or is held open by its undecided pairs."""
        branch = orders.branch
        power = self._power()
        assert branch is not None
        goal = branch.reduced.goal
        tally = branch.tree.tally
        self.nodes -= int(tally[0]["solved"])
        while branch.tree.pool.counts[0]["open"]:
            now = solver_clock()
            if now >= self._deadline:
                self.late = True
                break
            best, cutoff = (to_tree(goal, value) for value in (self.values[-1], self._cutoff()))
            tally[0]["best"] = max(tally[0]["best"], best + 1e-3 * (cutoff - best))
            gap = cutoff - best if goal.fair else (self._cutoff() - self.values[-1]) / goal.scale
            promising = explore_branch(branch, Target(cutoff, gap), orders.budget)
            quick = solver_clock() - now < _SLICE
            orders.budget = min(orders.budget * 2, 2**30) if quick else max(1, orders.budget // 2)
            pool = branch.tree.pool
            if pool.counts[0]["open"] == len(pool.heap) < pool.most:
                orders.branch = branch = branch._replace(
                    tree=branch.tree._replace(pool=grown(pool))
                )
            if promising:
                power = self._offer(branch, climb_from_tree(branch))
                if self._arrays.adaptive:  # the local optimum may lie across a tie
                    self._offer(branch, tree_point(branch), stationary=False)
            if exact:
                if rival > self._cutoff() and from_tree(goal, highest_bound(branch.tree)) < rival:
                    break
            elif promising:
                if from_tree(goal, tally[0]["best"]) > self._cutoff():
                    break
            elif pool.counts[0]["open"]:
                power = tree_point(branch).power
                if loosest_pair(self._arrays, orders.partial, branch.relaxed, power)[2] > gap:
                    break
        self.nodes += int(tally[0]["solved"])
        orders.bound = min(orders.bound, from_tree(goal, highest_bound(branch.tree)))
        return power

    def _offer(self, branch: Branch, answer: LocalOptimum, stationary: bool = True) -> FloatArray:
        """Keep a branch's point if it is feasible in truth, and the best. Return its powers."""
        power = answer.power
        value = answer.value
        if value > self.values[-1] and self._arrays.adaptive:
            order = branch.relaxed.arrays.order
            power, own, fits = split_again(self._arrays._replace(order=order), power)
            rates = reception(self._arrays, power)[0]
            fits &= bool((power <= self._arrays.cap * (1 + 1e-10)).all())
            fits &= bool((rates >= self._arrays.min_rate - _FLOOR_SLACK).all())
            value = self._problem.value(power) if fits else -math.inf
            stationary &= np.array_equal(own, order) and math.isclose(value, answer.value)
        if value > self.values[-1]:
            lam, mu, nu = answer.multipliers(self._problem) if stationary else UNPRICED
            self.best = replace(
                self.best,
                power=power,
                budget_multiplier=lam,
                rate_multipliers=mu,
                limit_multipliers=nu,
                repair=answer.repair,
            )
            self.values.append(value)
            self.found_at.append(solver_clock())
        return answer.power

    def _power(self) -> FloatArray:
        assert self.best.power is not None
        return self.best.power


def _deciding(partial: PartialOrder, pair: _Pair) -> PartialOrder:
    decided = np.vstack([partial.decided, pair])
    return PartialOrder(put_ahead(partial.ahead, *pair), decided, partial.least)
