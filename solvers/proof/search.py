"""The search over SIC orders, best bound first, with one tree for each set of orders."""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from noma_opt.allocator import Allocation
from noma_opt.model.orders import least_network, split_again
from noma_opt.model.pairs import forced_pairs, put_ahead
from noma_opt.model.sinr import beam_totals, reception
from noma_opt.model.system import system_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import solver_clock

from ..local.expansion import Answer, prices_of
from ..local.fast import round_off
from .branch import Branch, open_branch, summit, tree_point
from .fair_bound import fair_bound
from .node import Target
from .partial_order import PartialOrder, loosest_pair
from .pool import OPEN, grown
from .tree import BEST, SOLVED, explore, highest_bound

MEMORY_BYTES = 128 * 2**20  # for one tree's nodes, and again for the waiting orders
_SLICE = 0.005  # seconds between looks at the clock
_PATIENCE = 8  # nodes that a tree gets before the order is split instead
_FIXED = PartialOrder(np.empty((0, 0), bool), np.empty((0, 2), np.int64), np.empty(0))
_FLOOR_SLACK = 1e-10  # bit/s/Hz, for round-off in a candidate's rates

_Pair = tuple[int, int]


class Search:
    """Improves ``best`` and lowers `bound`, until they are within the gap or the time is up."""

    def __init__(self, problem: Problem, start: Allocation, gap: float, deadline: float) -> None:
        self._problem, self._system = problem, system_of(problem)
        self._gap, self._deadline = gap, deadline
        self.best, self.values = start, [start.history[-1]]
        self.nodes = self.branches = 0
        self.late = False

    @property
    def gap(self) -> float:
        """The gap that is asked for, in the objective's unit."""
        return self._gap * (self.values[-1] if self._problem.objective.relative_gap else 1.0)

    def run(self) -> float:
        """Search, and return a bound on the objective."""
        root = _FIXED
        if self._system.adaptive:
            network = least_network(self._system)
            least = beam_totals(self._system, network.least * network.unit)
            root = root._replace(ahead=forced_pairs(self._system, least), least=least)
        turn, closed = itertools.count(0, -1), -math.inf
        waiting = [(-math.inf, next(turn), root)]
        while waiting and not self.late:
            above, _, partial = heapq.heappop(waiting)
            bound, pair = (-above, None) if -above <= self._cutoff() else self._examine(partial)
            bound = min(bound, -above)
            if pair is None or (len(waiting) + 2) * (root.ahead.nbytes + 1000) > MEMORY_BYTES:
                closed = max(closed, bound)
                continue
            for first, second in (pair[::-1], pair):
                decided = np.vstack([partial.decided, (first, second)])
                child = PartialOrder(put_ahead(partial.ahead, first, second), decided, root.least)
                heapq.heappush(waiting, (-bound, next(turn), child))
            self.late = solver_clock() >= self._deadline
        bound = max(closed, self.values[-1], -waiting[0][0] if waiting else closed)
        return bound + round_off(self._problem, bound)

    def _cutoff(self) -> float:
        value = self.values[-1]
        return value + 0.99 * max(self.gap - round_off(self._problem, value), 0.1 * self.gap)

    def _examine(self, partial: PartialOrder) -> tuple[float, _Pair | None]:
        """Bound a set of orders; if the bound is too high, return a pair to split it on."""
        branch = open_branch(self._system, partial, self._power(), MEMORY_BYTES)
        self.branches += 1
        if branch is None:
            return -math.inf, None
        if branch.reduced.worth.fair:
            power = self._offer(branch, summit(branch))
            bound = fair_bound(branch.network, power / branch.network.unit)
            self.nodes += 1
        else:
            branch, power = self._grow(branch, partial)
            worth = branch.reduced.worth
            bound = worth.scale * (worth.base + highest_bound(branch.tree))
            self.nodes += int(branch.tree.figures[SOLVED])
        if bound <= self._cutoff() + 0.005 * self.gap or partial is _FIXED:
            return bound, None
        first, second, _ = loosest_pair(self._system, partial, branch.relaxed, power)
        return bound, None if first < 0 else (first, second)

    def _grow(self, branch: Branch, partial: PartialOrder) -> tuple[Branch, FloatArray]:
        """Explore a branch until it closes, or its open pairs are what keeps it from closing."""
        worth, figures, power = branch.reduced.worth, branch.tree.figures, self._power()
        exact = not (branch.relaxed.chance >= 0).any()
        budget = _PATIENCE
        while branch.tree.pool.counts[OPEN]:
            if (now := solver_clock()) >= self._deadline:
                self.late = True
                break
            best, cutoff = (v / worth.scale - worth.base for v in (self.values[-1], self._cutoff()))
            figures[BEST] = max(figures[BEST], best + 1e-3 * (cutoff - best))
            target = Target(cutoff, (self._cutoff() - self.values[-1]) / worth.scale)
            if explore(branch.reduced, branch.tree, target, budget):
                power = self._offer(branch, summit(branch))
                if self._system.adaptive:  # the summit may lie across a tie
                    self._offer(branch, tree_point(branch), stationary=False)
                if not exact and worth.scale * (worth.base + figures[BEST]) > self._cutoff():
                    break
            elif not exact and branch.tree.pool.counts[OPEN]:
                power = tree_point(branch)[0]
                if loosest_pair(self._system, partial, branch.relaxed, power)[2] > target.gap:
                    break
            budget = budget * 2 if solver_clock() - now < _SLICE else max(1, budget // 2)
            pool = branch.tree.pool
            if pool.counts[OPEN] == len(pool.heap) < pool.most:
                branch = branch._replace(tree=branch.tree._replace(pool=grown(pool)))
        return branch, power

    def _offer(self, branch: Branch, answer: Answer, stationary: bool = True) -> FloatArray:
        """Keep a branch's point if it is feasible in truth, and the best. Return its powers."""
        power, value, repair, prices = answer
        if value > self.values[-1] and self._system.adaptive:
            order = branch.relaxed.system.order
            power, own, fits = split_again(self._system._replace(order=order), power)
            rates = reception(self._system, power)[0]
            fits &= bool((power <= self._system.cap * (1 + 1e-10)).all())
            fits &= bool((rates >= self._system.min_rate - _FLOOR_SLACK).all())
            value = self._problem.value(power) if fits else -math.inf
            stationary &= np.array_equal(own, order) and math.isclose(value, answer[1])
        if value > self.values[-1]:
            price, mu = prices_of(prices) if stationary else (None, None)
            self.best = replace(
                self.best, power=power, budget_multiplier=price, rate_multipliers=mu, repair=repair
            )
            self.values.append(value)
        return answer[0]

    def _power(self) -> FloatArray:
        assert self.best.power is not None
        return self.best.power
