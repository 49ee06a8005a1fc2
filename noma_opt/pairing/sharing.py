"""Simple rules for sharing the budget, one round at a time, at fixed inter-beam interference."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.goal import MINIMUM, Goal
from noma_opt.model.water import Vessels, find_level
from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel

_LEAST_YIELD = 1e-9  # stands for a beam whose followers alone would take more than all its power
_NATS_PER_BIT = math.log(2.0)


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


class Leaders(NamedTuple):
    """Each beam's leader as a vessel, which holds its power above its minimum rate's."""

    vessels: Vessels
    excess: Vector
    cost: Vector  # the beam's power for a unit of the excess
    least: Vector  # the beam's power without any excess
    row: Vector  # the cost, over the budget that the minimum rates leave


@kernel
def empty_leaders(beams: int) -> Leaders:
    """Return the arrays that `filling_round` works in."""
    level = np.zeros(1)
    vessels = Vessels(np.empty(beams), np.empty(beams), np.empty(beams), np.empty(beams), level)
    return Leaders(vessels, np.empty(beams), np.empty(beams), np.empty(beams), np.empty(beams))


@leaf_kernel
def _need(sinr: float, ratio: float, ahead: float, total: float, residual: float) -> float:
    """Return the power that gives a user this SINR, in a beam that has ``total`` in all."""
    return sinr * (ratio + residual * total + (1.0 - residual) * ahead) / (1.0 + residual * sinr)


@leaf_kernel
def _leader_slot(state: GroupState, weight: Vector, n: int) -> int:
    """Return the place of the user who makes the most of a beam's spare power."""
    best = state.start[n]
    typical = 1.0 / len(state.power)
    for slot in range(best + 1, state.start[n + 1]):
        k = state.order[slot]
        j = state.order[best]
        if weight[k] == weight[j]:
            better = state.noise_to_gain[k] < state.noise_to_gain[j]
        else:
            rate = math.log1p(typical / state.noise_to_gain[k])
            rival = math.log1p(typical / state.noise_to_gain[j])
            better = weight[k] * rate > weight[j] * rival
        best = slot if better else best
    return best


@leaf_kernel
def _reduce_beam(state: GroupState, terms: Terms, n: int, leaders: Leaders) -> tuple[float, float]:
    """Hold all but a beam's leader at their floors, and fill the beam's entries of ``leaders``.

    Returns its users' weighted minimum rates, and the largest ratio of a floor's power to its cap.
    """
    lead = _leader_slot(state, terms.goal.weight, n)
    total = state.power[n]
    residual = terms.residual
    rates = strain = ahead = spent = 0.0
    for slot in range(state.start[n], lead):
        k = state.order[slot]
        power = _need(terms.eta[k], state.noise_to_gain[k], ahead, total, residual)
        ahead += power
        rates = rates + terms.goal.weight[k] * terms.floor[k]
        strain = max(strain, power / terms.cap[k])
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
    leaders.cost[n] = 1.0 / max(kept, _LEAST_YIELD)
    leaders.least[n] = (low + spent + ahead) * leaders.cost[n]
    leaders.vessels.weight[n] = terms.goal.weight[k]
    leaders.vessels.inverse_gain[n] = noise + low
    leaders.vessels.top[n] = max(min(terms.cap[k], 2.0) - low, 0.0) * (terms.goal.weight[k] > 0.0)
    return rates + terms.goal.weight[k] * terms.floor[k], max(strain, low / terms.cap[k])


@leaf_kernel
def filling_round(
    state: GroupState, terms: Terms, circuits: float, before: float, leaders: Leaders
) -> float:
    """Water-fill one leader a beam, with the others at their floors; return the value.

    If the floors do not fit, return minus the factor by which they miss. ``before`` is the last
    round's value, which prices power for energy efficiency (Dinkelbach's method).
    """
    rates = strain = least = 0.0
    for n in range(len(state.power)):
        held, tightest = _reduce_beam(state, terms, n, leaders)
        rates += held
        strain = max(strain, tightest)
        least += leaders.least[n]
    if max(least, strain) > 1.0:
        for n in range(len(state.power)):
            state.power[n] = leaders.least[n] / max(least, strain)
        return -max(least, strain)
    vessels = leaders.vessels
    price = max(before, 0.0) * terms.goal.power_factor * _NATS_PER_BIT
    for n in range(len(state.power)):
        vessels.price[n] = price * leaders.cost[n]
        leaders.row[n] = leaders.cost[n] / max(1.0 - least, _LEAST_YIELD)
    vessels.level[0] = find_level(vessels, leaders.row, vessels.level[0], leaders.excess)
    total = 0.0
    for n in range(len(state.power)):
        state.power[n] = leaders.least[n] + leaders.cost[n] * leaders.excess[n]
        total += state.power[n]
        gained = math.log1p(leaders.excess[n] / vessels.inverse_gain[n])
        rates += vessels.weight[n] * gained / _NATS_PER_BIT
    return rates / (circuits + terms.goal.power_factor * total)


@leaf_kernel
def even_round(state: GroupState, terms: Terms, sinr: Vector) -> float:
    """Give a beam's users one SINR, and take a Newton step toward the highest; return the value.

    For max-min, all beams have the same SINR. For proportional fairness, each beam has a share of
    the budget in proportion to its users.
    """
    users = len(state.own)
    beams = len(state.power)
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
            need = need + power
            tightest = max(tightest, power / terms.cap[k])
        total = total + need
        growth = growth + slope
        strain = max(strain, tightest)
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
        sinr[n] = highest
        state.power[n] = state.power[n] / load
    return math.log1p(highest) / _NATS_PER_BIT
