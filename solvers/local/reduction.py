"""Reduce a problem to an interference channel on a simplex (docs/optimum.md has the proofs).

Measure each user's power as its excess over its own floor. The floors then become ``x ≥ 0``, and
a user that dominance holds at its floor drops out. What is left is

    maximise Σ log(1 + gain x / (1 + E x))  over  x ≥ 0,  Σ x ≤ 1,  A x ≤ 1 (the caps),

in which at most one variable of each *group* is positive: the leader of its beam.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.network import Network
from noma_opt.model.points import level_of
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import kernel, leaf_kernel
from noma_opt.support.linear import add_scaled


class Reduced(NamedTuple):
    """The reduced problem, and the way back."""

    gain: FloatArray
    rows: FloatArray  # E, then a row of ones, then A
    exposed: int  # how many rows E has
    row: IntArray  # each variable's row of E, or -1
    top: FloatArray  # the most that each variable can be
    groups: IntArray  # where each group starts, and where the last ends
    user: IntArray  # each variable's user
    base: float  # the sum of the floors, in nats
    room: float  # the budget that the least powers leave
    cost: FloatArray  # for every user: the total power that a unit of its excess takes
    response: FloatArray  # the exposed users' power for a unit of each user's excess

    def sum_rate(self, nats: float) -> float:
        """Return the sum rate, in bit/s/Hz, that a value of the reduced objective stands for."""
        return (self.base + nats) / math.log(2)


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


@leaf_kernel
def _dominates(network: Network, first: int, later: int, room: float) -> bool:
    """Check that ``first`` hears no more noise for its gain than ``later``, wherever feasible."""
    gain, row, coupling = network.gain, network.row, network.coupling
    margin, steepest = 1.0 / gain[later] - 1.0 / gain[first], 0.0
    if row[first] < 0 and margin >= 0.0:
        return True
    for j in range(len(gain)):
        if network.beam[j] != network.beam[first]:
            slope = coupling[row[later], j] / gain[later]
            if row[first] >= 0:
                slope -= coupling[row[first], j] / gain[first]
            margin += slope * network.least[j]
            steepest = min(steepest, slope)
    return margin + room * steepest >= 0.0


@leaf_kernel
def _choose_variables(network: Network, room: float, user: IntArray, groups: IntArray) -> int:
    """List the users that dominance leaves free, in groups. Return the number of groups."""
    order, beam = network.order, network.beam
    count = size = start = 0
    while start < len(order):
        end, capped = start, False
        while end < len(order) and beam[order[end]] == beam[order[start]]:
            capped |= network.cap[order[end]] < network.least[order[end]] + room
            end += 1
        head = -1
        for slot in range(start, end):
            k = order[slot]
            if network.gain[k] * room > 1e-200 and (
                head < 0 or not _dominates(network, head, k, room)
            ):
                if capped or slot == start or count == 0 or beam[user[size - 1]] != beam[k]:
                    groups[count] = size
                    count += 1
                user[size], head = k, k
                size += 1
            if network.cap[k] < network.least[k] + room:
                head = -1  # moving rate past this user would raise its power
        start = end
    groups[count] = size
    return count


@kernel
def reduce_network(network: Network) -> Reduced:
    """Apply dominance to a feasible problem."""
    users, least = len(network.gain), network.least
    room, base = 1.0, 0.0
    for k in range(users):
        room -= least[k]
        base += math.log1p(network.eta[k])
    room = max(room, 0.0)
    response, cost = np.empty((len(network.exposed), users)), np.empty(users)
    _fill_response(network, response, cost)
    user, groups = np.empty(users, np.int64), np.empty(users + 1, np.int64)
    count = _choose_variables(network, room, user, groups)
    size = groups[count]

    most = 1 + len(network.exposed)
    for k in range(users):
        most += network.cap[k] < least[k] + room
    rows, work = np.zeros((most, size)), np.empty(users)
    gain, top, row = np.empty(size), np.empty(size), np.empty(size, np.int64)
    exposed = 0
    for group in range(count):
        for i in range(groups[group], groups[group + 1]):
            k = user[i]
            level = level_of(network.coupling, network.row[k], least)
            gain[i] = network.gain[k] * room / (cost[k] * (1.0 + network.eta[k]) * level)
            row[i] = -1
            if network.row[k] >= 0:
                per_excess(network, response, network.coupling[network.row[k]], work)
                for j in range(size):
                    # When i leads its group the others are zero, and otherwise its rate is fixed.
                    if j == i or not groups[group] <= j < groups[group + 1]:
                        rows[exposed, j] = work[user[j]] * room / (cost[user[j]] * level)
                        if rows[exposed, j] > 0.0:
                            row[i] = exposed
                exposed += row[i] >= 0
    for j in range(size):
        rows[exposed, j] = top[j] = 1.0
    used = exposed + 1
    for k in range(users):
        if network.cap[k] < least[k] + room:
            headroom = max(network.cap[k] - least[k], 1e-15 * network.cap[k])
            for j in range(size):
                rise = response[network.row[k], user[j]] if network.row[k] >= 0 else user[j] == k
                rows[used, j] = rise * room / (cost[user[j]] * headroom)
                top[j] = min(top[j], 1.0 / rows[used, j])
            used += 1
    starts = groups[: count + 1]
    return Reduced(gain, rows[:used], exposed, row, top, starts, user, base, room, cost, response)
