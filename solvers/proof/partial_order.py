"""Bound all SIC orders that extend a partial one by a single fixed-order problem.

In the best order a beam needs ``Σ_S (Π_S γ) min_S n`` over the sets S of its users. Lowering each
level to a linear function under those minima gives an ordinary system, which needs no more power
than any of the orders. docs/decodable.md has the argument.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.goal import SUM
from noma_opt.model.orders import beam_end
from noma_opt.model.sinr import beam_totals, levels, reception
from noma_opt.model.system import System
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, kernel, leaf_kernel


class PartialOrder(NamedTuple):
    """What a branch knows of the order."""

    ahead: BoolArray  # users by users; empty where the order is fixed
    decided: IntArray  # the pairs that branching chose, one a row; the others are forced or implied
    least: FloatArray  # beam totals that every feasible point has


class Relaxed(NamedTuple):
    """A system that is no worse than any in a branch."""

    system: System
    rising: BoolArray  # for `choose_variables`
    chance: FloatArray  # each user's weight in the minima; negative where its beam's order is known


@leaf_kernel
def _extend(ahead: BoolArray, level: FloatArray, members: IntArray) -> bool:
    """Sort a beam's users by level as far as ``ahead`` allows; return whether it left no choice."""
    known = True
    for place in range(len(members)):
        best, fewest = place, len(members)
        for a in range(place, len(members)):
            before = 0
            for b in range(place, len(members)):
                before += ahead[members[b], members[a]]
            if before < fewest or (before == fewest and level[members[a]] < level[members[best]]):
                best, fewest = a, before
        members[place], members[best] = members[best], members[place]
        for b in range(place + 1, len(members)):
            known &= ahead[members[place], members[b]]
    return known


@leaf_kernel
def _first_takes_all(system: System, members: IntArray) -> bool:
    """Check that, caps aside, the user of least level should have all rate above the floors."""
    weight, floor, first = system.goal.weight, system.min_rate, members[0]
    alike = system.goal.pooling == SUM
    for k in members:
        if system.gains[k, system.beam[k]] > 0.0:
            alike &= weight[k] == weight[first]
            alike &= system.residual == 0.0 or floor[k] == floor[first]
    return alike


@leaf_kernel
def _mean_minimum(own: float, others: FloatArray, chance: FloatArray) -> float:
    """Return the mean of the least of ``own`` and a random subset of ``others``; spoils those."""
    mean, none_yet = 0.0, 1.0
    while True:
        lowest = 0
        for a in range(len(others)):
            lowest = a if others[a] < others[lowest] else lowest
        if not others[lowest] < own:
            return mean + none_yet * own
        mean += none_yet * chance[lowest] * others[lowest]
        none_yet *= 1.0 - chance[lowest]
        others[lowest] = math.inf


@inner_kernel
def _lower_level(
    system: System, least: FloatArray, k: int, rivals: IntArray, chance: FloatArray, out: System
) -> None:
    """Write into ``out`` a linear level for user k that lies under the minima with its rivals."""
    gains, own, others = system.gains, system.beam[k], np.empty(len(rivals))
    at_least = 0.0
    for n in range(len(least)):
        if n != own:
            for a, j in enumerate(rivals):
                others[a] = gains[j, n] * (gains[k, own] / gains[j, own])
            out.gains[k, n] = _mean_minimum(gains[k, n], others, chance)
            at_least += out.gains[k, n] * least[n]
    for a, j in enumerate(rivals):
        others[a] = system.noise[j] * (gains[k, own] / gains[j, own])
    quiet = _mean_minimum(system.noise[k], others, chance)
    # The totals only rise from their least, so the minimum may be taken there and not at zero.
    level = levels(system, least)
    for a, j in enumerate(rivals):
        others[a] = level[j]
    heard = _mean_minimum(level[k], others, chance) * gains[k, own]
    out.noise[k] = max(quiet, heard * (1.0 - 1e-14) - at_least)


@inner_kernel
def relax_order(system: System, partial: PartialOrder, power: FloatArray) -> Relaxed:
    """Return the relaxed system, in the order nearest to that at ``power``."""
    if len(partial.ahead) == 0:
        return Relaxed(system, np.empty(0, np.bool_), np.empty(0))
    s, users = system, len(system.beam)
    order, cap = s.order.copy(), s.cap.copy()
    layout = (s.gains.copy(), s.beam, order, s.noise.copy(), s.min_rate, cap)
    out = System(*layout, s.budget, s.residual, s.adaptive, s.goal)
    rising, chance = np.empty(users, np.bool_), np.empty(users)
    rivals, odds = np.empty(users, np.int64), np.empty(users)
    level, start = levels(s, beam_totals(s, power)), 0
    while start < users:
        members = order[start : beam_end(s.beam, order, start)]
        start += len(members)
        known, one_leader = _extend(partial.ahead, level, members), _first_takes_all(s, members)
        caps = 0.0
        for k in members:
            # With the rest at their floors, a set holds user k with the chance γ' / (1 + γ').
            at_floor = (1.0 - s.residual) * -math.expm1(-s.min_rate[k] * math.log(2.0))
            chance[k] = -1.0 if known else at_floor if one_leader else 1.0
            rising[k], caps = known or one_leader, caps + s.cap[k]
        for place, k in enumerate(members):
            count = 0
            for j in members[place + 1 :]:
                if not partial.ahead[k, j]:
                    rivals[count], odds[count] = j, chance[j] if place else 1.0
                    count += 1
            if count:
                _lower_level(s, partial.least, k, rivals[:count], odds, out)
            if not known:
                cap[k] = caps  # another order splits the total differently
    return Relaxed(out, rising, chance)


@kernel
def loosest_pair(
    system: System, partial: PartialOrder, relaxed: Relaxed, power: FloatArray
) -> tuple[int, int, float]:
    """Return the open pair whose relaxation gains most at ``power``, and about all that is gained.

    The gain is in nats. The pair is -1 twice if none is open.
    """
    gains, beam, order = system.gains, system.beam, relaxed.system.order
    total = beam_totals(system, power)
    level, base = levels(system, total), levels(system, partial.least)
    rates = reception(relaxed.system, power)[0]
    first, second, most, gained, start = -1, -1, -1.0, 0.0, 0
    while start < len(order):
        end, own = beam_end(beam, order, start), beam[order[start]]
        over, behind = 0.0, 1.0
        for k in order[start:end]:
            over = max(over, power[k] / system.cap[k] - 1.0)
        for a in range(end - 1, start - 1, -1):
            k = order[a]
            sinr = math.expm1(rates[k] * math.log(2.0))
            share = sinr * behind * level[k] / total[own] if sinr > 0.0 else 0.0
            for j in order[a + 1 : end]:
                if partial.ahead[k, j]:
                    continue
                lower = min(base[k], base[j])
                for n in range(len(total)):
                    slope = min(gains[k, n] / gains[k, own], gains[j, n] / gains[j, own])
                    lower += slope * max(0.0, total[n] - partial.least[n]) * (n != own)
                odds = relaxed.chance[j] if a > start else 1.0
                gain = min(share, 1.0) * odds * math.log(max(level[k] / lower, 1.0)) + over
                gained += gain
                if gain > most:
                    first, second, most = k, j, gain
            behind *= 1.0 + sinr
        start = end
    return first, second, gained
