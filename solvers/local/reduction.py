"""Reduce a fixed-order network: floors become ``x ≥ 0``, and dominated users drop out."""

import math

import numpy as np

from noma_opt.model.goal import GEOMETRIC_MEAN
from noma_opt.model.network import Network
from noma_opt.model.points import level_of
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, leaf_kernel
from noma_opt.support.linear import add_scaled

from .dominance import choose_variables
from .reduced import Reduced, Worth

# The least gain and weight of a variable, which keeps divisions finite and only raises a bound.
_LEAST_GAIN, _LEAST_WEIGHT = 1e-200, 1e-30


@leaf_kernel
def _fill_response(network: Network, response: FloatArray, cost: FloatArray) -> None:
    count, users = response.shape
    for i, k in enumerate(network.exposed):
        ratio = network.eta[k] / network.gain[k]
        for j in range(users):
            response[i, j] = ratio * network.coupling[i, j] if network.row[j] < 0 else 0.0
        response[i, k] = 1.0
        for m in range(i):
            add_scaled(response[i], -network.factor[i, m], response[m])
    for j in range(users):
        cost[j] = network.row[j] < 0
    for i in range(count - 1, -1, -1):
        for m in range(i + 1, count):
            add_scaled(response[i], -network.factor[i, m], response[m])
        for j in range(users):
            response[i, j] /= network.factor[i, i]
            cost[j] += response[i, j]


@leaf_kernel
def per_excess(
    network: Network, response: FloatArray, per_power: FloatArray, out: FloatArray
) -> None:
    """Turn a linear function of the powers into the same function of the excesses."""
    for j in range(len(out)):
        out[j] = per_power[j] if network.row[j] < 0 else 0.0
    for i, k in enumerate(network.exposed):
        add_scaled(out, per_power[k], response[i])


@inner_kernel
def _worth(network: Network, user: IntArray, room: float) -> Worth:
    goal, size = network.goal, len(user)
    heaviest = base = 0.0
    for k, eta in enumerate(network.eta):
        heaviest = max(heaviest, goal.weight[k])
        base += goal.weight[k] * math.log1p(eta)
    weight, floor = np.empty(size), np.empty(size)
    fair = goal.pooling == GEOMETRIC_MEAN
    for j, k in enumerate(user):
        weight[j] = max(goal.weight[k] / heaviest, _LEAST_WEIGHT)
        floor[j] = math.log1p(network.eta[k]) if fair else 0.0
    if fair:
        scale = (size == len(network.eta)) / (max(1, size) * math.log(2.0))
        return Worth(True, weight, floor, 0.0, 0.0, scale)
    drawn = goal.fixed_power
    for least in network.least:
        drawn += goal.power_factor * least
    drain, scale = goal.power_factor * room / drawn, heaviest / (drawn * math.log(2.0))
    return Worth(False, weight, floor, base / heaviest, drain, scale)


@leaf_kernel
def _add_caps(
    network: Network, response: FloatArray, user: IntArray, per_x: FloatArray, rows: FloatArray
) -> int:
    """Write a row for each cap that ``Σ x ≤ 1`` does not imply. Return how many there are."""
    used = 0
    for k in range(len(network.gain)):
        if used < len(rows) and network.cap[k] < 1.0:
            headroom = max(network.cap[k] - network.least[k], 1e-15 * network.cap[k])
            steepest, row = 0.0, network.row[k]
            for j in range(len(user)):
                rise = response[row, user[j]] if row >= 0 else 1.0 * (user[j] == k)
                rows[used, j] = rise * per_x[j] / headroom
                steepest = max(steepest, rows[used, j])
            used += steepest > 1.0
    return used


@leaf_kernel
def _keep_binding(rows: FloatArray, top: FloatArray) -> tuple[int, bool]:
    """Set ``top`` from the rows, and move those that it does not imply to the front.

    Returns their number, and whether the first row is among them.
    """
    for j in range(len(top)):
        steepest = 1.0
        for i in range(len(rows)):
            steepest = max(steepest, rows[i, j])
        top[j] = 1.0 / steepest
    kept, first = 0, False
    for i in range(len(rows)):
        if level_of(rows, i, top) > 2.0 + 1e-13:
            for j in range(len(top)):
                rows[kept, j] = rows[i, j]
            kept, first = kept + 1, first or i == 0
    return kept, first


@inner_kernel
def reduce_network(network: Network, rising: BoolArray, idle: bool) -> Reduced:
    """Apply dominance to a feasible network. `choose_variables` explains the other arguments."""
    users, least = len(network.gain), network.least
    room, capped = 1.0, 0
    for k in range(users):
        room -= least[k]
        capped += network.cap[k] < 1.0
    room = max(room, 0.0)
    response, cost = np.empty((len(network.exposed), users)), np.empty(users)
    _fill_response(network, response, cost)
    user, groups = np.empty(users, np.int64), np.empty(users + 1, np.int64)
    count = choose_variables(network, room, rising, idle, user, groups)
    size = groups[count]
    user, groups = user[:size], groups[: count + 1]

    rows, work = np.zeros((len(network.exposed) + 1 + capped, size)), np.empty(users)
    gain, echo, top, per_x = np.empty(size), np.zeros(size), np.empty(size), np.empty(size)
    row, tangled, exposed = np.empty(size, np.int64), np.zeros(size, np.bool_), 0
    steepest, beam = np.zeros(size), np.empty(size, np.int64)
    for j in range(size):
        per_x[j], beam[j] = room / cost[user[j]], network.beam[user[j]]
    for group in range(count):
        first = groups[group]
        if group and beam[first - 1] == beam[first]:
            tangled[first - 1] = tangled[first] = True
        for i in range(groups[group], groups[group + 1]):
            k, row[i] = user[i], -1
            level = level_of(network.coupling, network.row[k], least)
            gain[i] = network.gain[k] * per_x[i] / ((1.0 + network.eta[k]) * level)
            gain[i] = max(gain[i], _LEAST_GAIN)
            if network.row[k] < 0:
                continue
            per_excess(network, response, network.coupling[network.row[k]], work)
            for j in range(size):
                heard = work[user[j]] * per_x[j] / level
                if j == i and network.residual > 0.0:
                    echo[i] = heard
                # When i leads its group the others are zero, and otherwise its rate is fixed.
                elif heard > 0.0 and (j == i or not groups[group] <= j < groups[group + 1]):
                    rows[exposed, j], row[i] = heard, exposed
                    steepest[i] = max(steepest[i], heard)
            exposed += row[i] >= 0
    for j in range(size):
        rows[exposed, j] = 1.0
    caps = _add_caps(network, response, user, per_x, rows[exposed + 1 :])
    kept, budgeted = _keep_binding(rows[exposed : exposed + 1 + caps], top)
    layout = (rows[: exposed + kept], exposed, budgeted, row, steepest, groups, beam, tangled)
    worth = _worth(network, user, room)
    return Reduced(gain, echo, top, *layout, worth, user, room, cost, response)
