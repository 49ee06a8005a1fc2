"""Bound all SIC orders that extend a partial one by a single fixed-order problem.

In the best order a beam needs ``Σ_S (Π_S γ) min_S n`` over the sets S of its users. Lowering each
noise-to-gain ratio n to a linear function under those minima gives an ordinary problem, which needs
no more power than any of the orders. docs/decodable.md has the argument.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.goal import SUM
from noma_opt.model.orders import beam_end
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.sinr import beam_totals, leak, noise_to_gain, reception
from noma_opt.support.arrays import BoolMatrix, BoolVector, FloatArray, IntMatrix, IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel


class PartialOrder(NamedTuple):
    """What a branch knows of the order."""

    ahead: BoolMatrix  # users by users; empty where the order is fixed
    decided: IntMatrix  # the pairs that branching chose, one a row; others are forced or implied
    least: Vector  # beam totals that every feasible point has


class Relaxed(NamedTuple):
    """A problem that is no worse than any in a branch."""

    arrays: ProblemArrays
    rising: BoolVector  # for `choose_variables`
    chance: Vector  # each user's weight in the minima; negative where its beam's order is known


@leaf_kernel
def _extend(ahead: BoolMatrix, ratio: Vector, members: IntVector) -> bool:
    """Sort a beam's users by ratio as far as ``ahead`` allows; return whether it left no choice."""
    known = True
    for place in range(len(members)):
        best = place
        fewest = len(members)
        for a in range(place, len(members)):
            before = 0
            for b in range(place, len(members)):
                before += ahead[members[b], members[a]]
            if before < fewest or (before == fewest and ratio[members[a]] < ratio[members[best]]):
                best = a
                fewest = before
        members[place], members[best] = members[best], members[place]
        for b in range(place + 1, len(members)):
            known &= ahead[members[place], members[b]]
    return known


@leaf_kernel
def _first_takes_all(arrays: ProblemArrays, members: IntVector) -> bool:
    """Check that, caps aside, the user of least ratio should have all rate above the floors."""
    weight = arrays.goal.weight
    floor = arrays.min_rate
    first = members[0]
    alike = arrays.goal.pooling == SUM
    for k in members:
        if arrays.gains[k, arrays.beam[k]] > 0.0:
            alike &= weight[k] == weight[first]
            alike &= arrays.residual == 0.0 or floor[k] == floor[first]
    return alike


@leaf_kernel
def _mean_minimum(own: float, others: Vector, chance: Vector) -> float:
    """Return the mean of the least of ``own`` and a random subset of ``others``; spoils those."""
    mean = 0.0
    none_yet = 1.0
    while True:
        lowest = 0
        for a in range(len(others)):
            lowest = a if others[a] < others[lowest] else lowest
        if not others[lowest] < own:
            return mean + none_yet * own
        mean += none_yet * chance[lowest] * others[lowest]
        none_yet *= 1.0 - chance[lowest]
        others[lowest] = math.inf


@kernel
def _lower_ratio(
    arrays: ProblemArrays,
    least: Vector,
    k: int,
    rivals: IntVector,
    chance: Vector,
    out: ProblemArrays,
) -> None:
    """Write into ``out`` a linear ratio for user k that lies under the minima with its rivals."""
    gains = arrays.gains
    own = arrays.beam[k]
    others = np.empty(len(rivals))
    at_least = 0.0
    for n in range(len(least)):
        for a, j in enumerate(rivals):
            others[a] = leak(arrays, j, n) * (gains[k, own] / gains[j, own])
        lowered = _mean_minimum(leak(arrays, k, n), others, chance)
        at_least += lowered * least[n]
        if n == own:
            out.self_interference[k] = lowered
        else:
            out.gains[k, n] = lowered
    for a, j in enumerate(rivals):
        others[a] = arrays.noise[j] * (gains[k, own] / gains[j, own])
    quiet = _mean_minimum(arrays.noise[k], others, chance)
    # The totals only rise from their least, so the minimum may be taken there and not at zero.
    ratio = noise_to_gain(arrays, least)
    for a, j in enumerate(rivals):
        others[a] = ratio[j]
    heard = _mean_minimum(ratio[k], others, chance) * gains[k, own]
    out.noise[k] = max(quiet, heard * (1.0 - 1e-14) - at_least)


def relax_order(arrays: ProblemArrays, partial: PartialOrder, power: FloatArray) -> Relaxed:
    """Return the relaxed problem, in the order nearest to that at ``power``."""
    if len(partial.ahead) == 0:
        return Relaxed(arrays, np.empty(0, bool), np.empty(0))
    changed = ("gains", "order", "noise", "cap", "self_interference")
    copies = {name: getattr(arrays, name).copy() for name in changed}
    relaxed = Relaxed(arrays._replace(**copies), np.empty(len(power), bool), np.empty(len(power)))
    _relax(arrays, partial, power, relaxed)
    return relaxed


@long_kernel
def _relax(arrays: ProblemArrays, partial: PartialOrder, power: Vector, relaxed: Relaxed) -> None:
    out, rising, chance = relaxed
    users = len(power)
    order = out.order
    cap = out.cap
    rivals = np.empty(users, np.int64)
    odds = np.empty(users)
    ratio = noise_to_gain(arrays, beam_totals(arrays, power))
    start = 0
    while start < users:
        members = order[start : beam_end(arrays.beam, order, start)]
        start += len(members)
        known = _extend(partial.ahead, ratio, members)
        one_leader = _first_takes_all(arrays, members)
        caps = 0.0
        for k in members:
            # With the rest at their floors, a set holds user k with the chance γ' / (1 + γ').
            at_floor = (1.0 - arrays.residual) * -math.expm1(-arrays.min_rate[k] * math.log(2.0))
            chance[k] = -1.0 if known else at_floor if one_leader else 1.0
            rising[k] = known or one_leader
            caps = caps + arrays.cap[k]
        for place, k in enumerate(members):
            count = 0
            for j in members[place + 1 :]:
                if not partial.ahead[k, j]:
                    rivals[count] = j
                    odds[count] = chance[j] if place else 1.0
                    count += 1
            if count:
                _lower_ratio(arrays, partial.least, k, rivals[:count], odds, out)
            if not known:
                cap[k] = caps  # another order splits the total differently


@kernel
def loosest_pair(
    arrays: ProblemArrays, partial: PartialOrder, relaxed: Relaxed, power: Vector
) -> tuple[int, int, float]:
    """Return the open pair whose relaxation gains most at ``power``, and about all that is gained.

    The gain is in nats. The pair is -1 twice if none is open.
    """
    gains = arrays.gains
    beam = arrays.beam
    order = relaxed.arrays.order
    total = beam_totals(arrays, power)
    ratio = noise_to_gain(arrays, total)
    base = noise_to_gain(arrays, partial.least)
    rates = reception(relaxed.arrays, power)[0]
    first = -1
    second = -1
    most = -1.0
    gained = 0.0
    start = 0
    while start < len(order):
        end = beam_end(beam, order, start)
        own = beam[order[start]]
        over = 0.0
        behind = 1.0
        for k in order[start:end]:
            over = max(over, power[k] / arrays.cap[k] - 1.0)
        for a in range(end - 1, start - 1, -1):
            k = order[a]
            sinr = math.expm1(rates[k] * math.log(2.0))
            share = sinr * behind * ratio[k] / total[own] if sinr > 0.0 else 0.0
            for j in order[a + 1 : end]:
                if partial.ahead[k, j]:
                    continue
                lower = min(base[k], base[j])
                for n in range(len(total)):
                    slope = min(
                        leak(arrays, k, n) / gains[k, own], leak(arrays, j, n) / gains[j, own]
                    )
                    lower += slope * max(0.0, total[n] - partial.least[n])
                odds = relaxed.chance[j] if a > start else 1.0
                gain = min(share, 1.0) * odds * math.log(max(ratio[k] / lower, 1.0)) + over
                gained += gain
                if gain > most:
                    first = k
                    second = j
                    most = gain
            behind *= 1.0 + sinr
        start = end
    return first, second, gained
