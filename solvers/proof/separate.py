"""Beams that hear no other beam, such as subcarriers, under a weighted sum rate.

Such a beam's best weighted sum rate is concave in its total power, and is that of a few parallel
channels (Theorem 3 of docs/optimum.md). So the problem is water-filling, and needs no tree.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noma_opt.allocator import Allocation
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.model.repair import restore_feasibility
from noma_opt.model.scaling import scale_problem
from noma_opt.model.sinr import reception
from noma_opt.objectives import SumRate
from noma_opt.power_limits import loads
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.limits import NEGLIGIBLE

from ..local.fast import round_off

_LEAST_ROOM = 1e-3  # of each limit. With less above the floors, a difference would lose its digits


class _Block(NamedTuple):
    """Neighbours in a beam, of whom only the last can be above its minimum rate."""

    weight: float  # of the parallel channel that stands for them
    inverse_gain: float
    last: int  # user


class Parallel(NamedTuple):
    """A problem of parallel channels, and the way back to the problem that it stands for."""

    channels: Problem
    problem: Problem
    beams: list[IntArray]  # each beam's users, in SIC order
    ratio: FloatArray  # each user's noise over its gain
    blocks: list[_Block]

    def lifted(self, found: Allocation) -> Allocation:
        """Return an answer for the channels as one for the problem."""
        assert found.power is not None
        assert found.upper_bound is not None
        problem = self.problem
        # A channel's rate is what its block, and all the blocks behind it, have above the floors.
        above = np.zeros(problem.users)
        above[[block.last for block in self.blocks]] = self.channels.rates(found.power)
        rates = problem.min_rate.copy()
        power = np.empty(problem.users)
        for users in self.beams:
            tails = np.maximum.accumulate(above[users][::-1])[::-1]
            rates[users] -= np.diff(tails, append=0.0)
            power[users] = _powers(self.ratio[users], rates[users])
        scaled = scale_problem(arrays_of(problem)._replace(order=np.concatenate(self.beams)))
        power /= scaled.unit
        value, repair = restore_feasibility(scaled, power)
        power *= scaled.unit
        floors = float(scaled.goal.weight @ problem.min_rate)
        return replace(
            found,
            power=power,
            message=f"Solved as parallel channels. {found.message}",
            history=(*(floors + step for step in found.history[:-1]), value),
            upper_bound=max(floors + found.upper_bound, value) + round_off(problem, value),
            rate_multipliers=self._rate_multipliers(found, power, rates),
            repair=repair,
        )

    def _rate_multipliers(
        self, found: Allocation, power: FloatArray, rates: FloatArray
    ) -> FloatArray | None:
        """Return μ: what the power for a little more of a user's rate costs, less its weight."""
        if found.budget_multiplier is None:
            return None
        problem = self.problem
        price = np.full(problem.gains.shape[1], found.budget_multiplier)
        if problem.power_limits is not None and found.limit_multipliers is not None:
            price += found.limit_multipliers @ problem.power_limits.matrix
        weight = arrays_of(problem).goal.weight
        gain = problem.own_gain
        mu = np.zeros(problem.users)
        for users in self.beams:
            slope = np.cumsum(_terms(self.ratio[users], rates[users]))
            heard = self.ratio[users] + np.cumsum(power[users]) - power[users]
            loss = price[problem.beam[users]] * slope - weight[users]
            mu[users] = loss.clip(0.0) / (2 ** rates[users] * heard * gain[users])
        return np.where((problem.min_rate > 0) & (rates == problem.min_rate), mu, 0.0)


def as_parallel(problem: Problem) -> Parallel | None:
    """Return the parallel channels; None if there are none, or dominance finds them as quickly."""
    arrays = arrays_of(problem)
    if getattr(problem.objective, "weights", None) is None or not problem.sic_position.any():
        return None
    if arrays.residual or arrays.cap.min() < arrays.budget or arrays.self_interference.any():
        return None
    leaks = problem.gains * (arrays.budget / problem.noise[:, None])
    own = leaks[np.arange(problem.users), problem.beam]
    leaks[np.arange(problem.users), problem.beam] = 0.0
    if leaks.max() > NEGLIGIBLE or own.min() < NEGLIGIBLE or not problem.is_feasible():
        return None
    ratio = problem.noise / problem.own_gain
    order = reception(arrays, np.zeros(problem.users))[1]
    beams = np.split(order, np.flatnonzero(np.diff(problem.beam[order])) + 1)
    if any((np.diff(ratio[users]) < 0).any() for users in beams):
        return None  # the paper's order is then not the best one, and the beam is not concave

    least = np.empty(problem.users)
    blocks = []
    for users in beams:
        least[users] = _powers(ratio[users], problem.min_rate[users])
        blocks += _pooled(users, arrays.goal.weight, _terms(ratio[users], problem.min_rate[users]))
    room = arrays.budget - least.sum()
    spare = 1 - loads(problem.power_limits, problem.beam, least)
    if not blocks or not spare.min(initial=room / arrays.budget) > _LEAST_ROOM:
        return None
    weight, inverse_gain, last = map(np.array, zip(*blocks, strict=True))
    limits = None
    if problem.power_limits is not None:
        matrix, bound = problem.power_limits
        limits = (matrix[:, problem.beam[last]], bound * spare)
    gains = np.diag(1 / inverse_gain)
    channels = Problem(gains, noise=1, budget=room, objective=SumRate(weight), power_limits=limits)
    return Parallel(channels, problem, beams, ratio, blocks)


def _terms(ratio: FloatArray, rates: FloatArray) -> FloatArray:
    """Return ``(n_m − n_{m−1}) t_m``, whose sum less the last n is the beam's power."""
    return np.diff(ratio, prepend=0.0) * 2 ** np.cumsum(rates[::-1])[::-1]


def _powers(ratio: FloatArray, rates: FloatArray) -> list[float]:
    powers = []
    ahead = 0.0
    for noise_to_gain, rate in zip(ratio.tolist(), rates.tolist(), strict=True):
        powers.append(math.expm1(rate * math.log(2)) * (noise_to_gain + ahead))
        ahead += powers[-1]
    return powers


def _pooled(users: IntArray, weight: FloatArray, terms: FloatArray) -> list[_Block]:
    """Pool neighbours until weight over inverse gain falls. Drop the blocks that gain nothing."""
    blocks: list[_Block] = []
    rises = np.diff(weight[users], prepend=0.0)
    for rise, term, user in zip(rises.tolist(), terms.tolist(), users.tolist(), strict=True):
        block = _Block(rise, term, user)
        while blocks and _outbids(block, blocks[-1]):
            before = blocks.pop()
            inverse_gain = before.inverse_gain + block.inverse_gain
            block = _Block(before.weight + block.weight, inverse_gain, user)
        blocks.append(block)
    return [block for block in blocks if block.weight > 0]


def _outbids(later: _Block, earlier: _Block) -> bool:
    """Return whether the later block would take more rate than the earlier, which includes it."""
    if earlier.inverse_gain == 0:  # a twin of the user ahead of it, with no more weight
        return True
    return later.weight * earlier.inverse_gain > earlier.weight * later.inverse_gain
