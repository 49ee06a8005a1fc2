"""Simple rules for sharing the budget, one round at a time, at fixed inter-beam interference."""

import math
from typing import NamedTuple

from noma_opt.model.goal import MINIMUM, Goal
from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import leaf_kernel

_LEAST_YIELD = 1e-9  # stands for a beam whose followers alone would take more than all its power
_WATER_STEPS = 40
_NATS_PER_BIT = math.log(2.0)
# The rows of `filling_round`'s work array, which has a column a beam. A leader's power x costs the
# beam (x + OVERHEAD) / YIELD, and brings it WEIGHT log(1 + x / NOISE), for x from LOW to HIGH.
_YIELD, _OVERHEAD, _NOISE, _WEIGHT, _LOW, _HIGH = range(6)
WORK_ROWS = 6


class Terms(NamedTuple):
    """What a problem asks, with noise and budget scaled to 1."""

    snr: Vector  # of each user, with the whole budget and the whole array to itself
    floor: Vector  # in bit/s/Hz
    eta: Vector  # the SINR of that floor
    cap: Vector
    residual: float
    adaptive: bool
    goal: Goal  # with the fixed power of no RF chains
    chain_power: float  # what each RF chain adds to it


class GroupState(NamedTuple):
    """Groups, gains and the present powers."""

    beam: IntVector
    order: IntVector  # beam by beam, in SIC order
    start: IntVector  # where each beam begins in order; then the end
    own: Vector
    gains: Matrix  # from other beams; the rows of targets, who hear none, are not filled
    noise_to_gain: Vector  # inter-beam interference plus noise, over own gain
    power: Vector  # of each beam


@leaf_kernel
def _need(sinr: float, ratio: float, ahead: float, total: float, residual: float) -> float:
    """Return the power that gives a user this SINR, in a beam that has ``total`` in all."""
    return sinr * (ratio + residual * total + (1.0 - residual) * ahead) / (1.0 + residual * sinr)


@leaf_kernel
def _leader_slot(state: GroupState, weight: Vector, n: int) -> int:
    """Return the place of the user who makes the most of a beam's spare power."""
    best, typical = state.start[n], 1.0 / len(state.power)
    for slot in range(best + 1, state.start[n + 1]):
        k, j = state.order[slot], state.order[best]
        if weight[k] == weight[j]:
            better = state.noise_to_gain[k] < state.noise_to_gain[j]
        else:
            rate, rival = (
                math.log1p(typical / state.noise_to_gain[k]),
                math.log1p(typical / state.noise_to_gain[j]),
            )
            better = weight[k] * rate > weight[j] * rival
        best = slot if better else best
    return best


@leaf_kernel
def _reduce_beam(state: GroupState, terms: Terms, n: int, work: Matrix) -> tuple[float, float]:
    """Hold all but a beam's leader at their floors, and fill the beam's column of ``work``.

    Returns their weighted rates, and the largest ratio of a floor's power to its cap.
    """
    lead, total, residual = (
        _leader_slot(state, terms.goal.weight, n),
        state.power[n],
        terms.residual,
    )
    rates = strain = ahead = spent = 0.0
    for slot in range(state.start[n], lead):
        k = state.order[slot]
        power = _need(terms.eta[k], state.noise_to_gain[k], ahead, total, residual)
        ahead += power
        rates, strain = (
            rates + terms.goal.weight[k] * terms.floor[k],
            max(strain, power / terms.cap[k]),
        )
    kept = 1.0  # the users not yet served share kept * total - spent
    for slot in range(state.start[n + 1] - 1, lead, -1):
        k = state.order[slot]
        share = terms.eta[k] / (1.0 + terms.eta[k])
        kept -= share * (residual + (1.0 - residual) * kept)
        spent += share * (state.noise_to_gain[k] - (1.0 - residual) * spent)
        rates += terms.goal.weight[k] * terms.floor[k]
        strain = max(strain, terms.eta[k] * state.noise_to_gain[k] / terms.cap[k])
    k = state.order[lead]
    noise = state.noise_to_gain[k] + ahead + residual * ((1.0 - kept) * total + spent)
    low = terms.eta[k] * noise
    work[_YIELD, n], work[_OVERHEAD, n] = max(kept, _LEAST_YIELD), spent + ahead
    work[_NOISE, n], work[_WEIGHT, n] = noise, terms.goal.weight[k]
    work[_LOW, n], work[_HIGH, n] = low, max(low, terms.cap[k])
    return rates, max(strain, low / terms.cap[k])


@leaf_kernel
def _pour(work: Matrix, water: float, power: Vector) -> tuple[float, float]:
    """Set the beams' powers for a water level; return their total and its slope."""
    total = slope = 0.0
    for n in range(len(power)):
        wanted = work[_WEIGHT, n] * work[_YIELD, n] * water - work[_NOISE, n]
        leader = min(max(wanted, work[_LOW, n]), work[_HIGH, n])
        power[n] = (leader + work[_OVERHEAD, n]) / work[_YIELD, n]
        total += power[n]
        slope += work[_WEIGHT, n] if leader == wanted else 0.0
    return total, slope


@leaf_kernel
def _water_fill(work: Matrix, highest: float, power: Vector) -> float:
    """Spend the budget, or stop at the ``highest`` water level; return what was spent."""
    low, high, weights = 0.0, 0.0, 0.0
    for n in range(len(power)):
        if work[_WEIGHT, n] > 0.0:
            weights += work[_WEIGHT, n]
            full = (1.0 + work[_NOISE, n]) / (work[_WEIGHT, n] * work[_YIELD, n])
            high = max(high, full)
    high = min(high, highest)
    water, total = min(1.0 / weights, high), 0.0
    for _ in range(_WATER_STEPS):
        total, slope = _pour(work, water, power)
        low, high = (water, high) if total < 1.0 else (low, water)
        if abs(total - 1.0) < 1e-9 or high <= low * (1.0 + 1e-9):
            break
        newton = water + (1.0 - total) / slope
        middle = math.sqrt(low * high) if low > 0.0 else 0.5 * high
        water = newton if low < newton < high else high if newton >= high == highest else middle
    return total


@leaf_kernel
def filling_round(
    state: GroupState, terms: Terms, circuits: float, before: float, work: Matrix
) -> float:
    """Water-fill one leader a beam, with the others at their floors; return the value.

    If the floors do not fit, return minus the factor by which they miss. ``before`` is the last
    round's value, which prices power for energy efficiency (Dinkelbach's method).
    """
    rates = strain = 0.0
    for n in range(len(state.power)):
        held, tightest = _reduce_beam(state, terms, n, work)
        rates, strain = rates + held, max(strain, tightest)
    least = _pour(work, 0.0, state.power)[0]
    if max(least, strain) > 1.0:
        for n in range(len(state.power)):
            state.power[n] /= max(least, strain)
        return -max(least, strain)
    price = max(before, 0.0) * terms.goal.power_factor * _NATS_PER_BIT
    total = _water_fill(work, 1.0 / price if price > 0.0 else math.inf, state.power)
    for n in range(len(state.power)):
        leader = max(work[_YIELD, n] * state.power[n] - work[_OVERHEAD, n], 0.0)
        rates += work[_WEIGHT, n] * math.log1p(leader / work[_NOISE, n]) / _NATS_PER_BIT
    return rates / (circuits + terms.goal.power_factor * total)


@leaf_kernel
def even_round(state: GroupState, terms: Terms, sinr: Vector) -> float:
    """Give a beam's users one SINR, and take a Newton step toward the highest; return the value.

    For max-min, all beams have the same SINR. For proportional fairness, each beam has a share of
    the budget in proportion to its users.
    """
    users, beams = len(state.own), len(state.power)
    common = terms.goal.pooling == MINIMUM
    total = growth = strain = log_rates = 0.0
    for n in range(beams):
        need = slope = 0.0  # the slope is by the logarithm of the SINR
        tightest = 0.0
        for slot in range(state.start[n], state.start[n + 1]):
            k = state.order[slot]
            wanted = max(sinr[n], terms.eta[k])
            power = _need(wanted, state.noise_to_gain[k], need, state.power[n], terms.residual)
            slope += power + wanted * slope
            need, tightest = need + power, max(tightest, power / terms.cap[k])
        total, growth, strain = total + need, growth + slope, max(strain, tightest)
        state.power[n] = need
        if not common:
            members = state.start[n + 1] - state.start[n]
            load = max(need * users / members, tightest)
            sinr[n] *= load ** (-need / slope)
            state.power[n] /= load
            log_rates += members * math.log(math.log1p(sinr[n]))
    if not common:
        return math.exp(log_rates / users) / _NATS_PER_BIT
    load = max(total, strain)
    highest = sinr[0] * load ** (-total / growth)
    for n in range(beams):
        sinr[n], state.power[n] = highest, state.power[n] / load
    return math.log1p(highest) / _NATS_PER_BIT
