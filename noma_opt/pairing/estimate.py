"""Guess, in microseconds, the value that a good allocator would reach on a grouping.

The guess only ranks moves; an allocator confirms them. Noise and budget are 1 here.
"""

import math

import numpy as np

from noma_opt.model.goal import SUM
from noma_opt.pairing.sharing import WORK_ROWS, Cell, Terms, even_round, filling_round
from noma_opt.pairing.table import NONE, Table, apply_move, try_move
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inner_kernel, kernel, leaf_kernel

_ROUNDS = 8  # of powers and interference, each from the other
_SETTLED = 2e-4  # a round that changes the guess by a smaller share is the last
_TINY_GAIN = 1e-100  # stands for zero, which could not be divided by
IMPROVEMENT = 1e-5  # the least share of the value that a move must add


@inner_kernel
def _make_cell(table: Table, terms: Terms) -> Cell:
    """Read the gains off a table, and put each user that is no target in a beam."""
    users = len(table.home)
    targets, beam = np.empty(users, np.int64), np.empty(users, np.int64)
    beams, strength = 0, np.empty(users)
    for k in range(users):
        if table.on[k]:
            targets[beams], beam[k], strength[beams] = k, beams, -1.0 / table.matrix[k, k].real
            beams += 1
    gains, own = np.empty((users, beams)), np.empty(users)
    start = np.zeros(beams + 1, np.int64)
    for k in range(users):
        if table.on[k]:
            own[k] = terms.snr[k] * strength[beam[k]]
        else:
            best = 0
            for n in range(beams):
                response = table.matrix[k, targets[n]]
                gains[k, n] = terms.snr[k] * strength[n] * (response.real**2 + response.imag**2)
                if gains[k, n] > gains[k, best]:
                    best = n
            home = table.home[k]
            beam[k] = beam[home] if home != NONE and table.on[home] else best
            own[k], gains[k, beam[k]] = gains[k, beam[k]], 0.0
        own[k] = max(own[k], _TINY_GAIN)
        start[beam[k]] += 1
    for n in range(beams):
        start[n + 1] += start[n]
    order = np.empty(users, np.int64)
    for k in range(users):
        start[beam[k]] -= 1
        order[start[beam[k]]] = k
    return Cell(beam, order, start, own, gains, np.empty(users), np.empty(beams))


@leaf_kernel
def _listen(cell: Cell, table: Table, adaptive: bool) -> None:
    """Find each user's level at the present powers, and sort each beam into its SIC order."""
    for k in range(len(cell.own)):
        heard = 1.0
        if not table.on[k]:
            for n in range(len(cell.power)):
                heard += cell.gains[k, n] * cell.power[n]
        cell.level[k] = heard / cell.own[k]
    for n in range(len(cell.power)):
        for slot in range(cell.start[n] + 1, cell.start[n + 1]):
            k = cell.order[slot]
            while slot > cell.start[n]:
                j = cell.order[slot - 1]
                if cell.level[j] <= cell.level[k] if adaptive else cell.own[j] >= cell.own[k]:
                    break
                cell.order[slot] = j
                slot -= 1
            cell.order[slot] = k


@kernel
def estimate(table: Table, terms: Terms) -> tuple[float, IntArray]:
    """Return the guess, and each user's beam among the targets in rising order.

    Where the floors seem out of reach, the guess is minus the number of budgets that they need.
    """
    users = len(table.home)
    targets = chains = 0
    for i in range(len(table.on)):
        targets += table.on[i] and i < users
        chains += table.on[i] and i >= users
    if targets == 0:
        return -math.inf, table.home
    cell = _make_cell(table, terms)
    for n in range(targets):
        cell.power[n] = 1.0 / targets
    circuits = terms.goal.fixed_power + terms.chain_power * chains
    before = 0.0
    value, work = 0.0, np.empty((WORK_ROWS, targets))
    for _ in range(_ROUNDS):
        _listen(cell, table, terms.adaptive)
        before, value = value, filling_round(cell, terms, circuits, value, work)
        if abs(value - before) <= _SETTLED * abs(value):
            break
    else:
        # Powers and interference swing to and fro, and every other round flatters the grouping.
        value = min(value, before)
    if terms.goal.pooling == SUM or value < 0.0:
        return value, cell.beam
    sinr = np.ones(targets)
    for _ in range(2 * _ROUNDS):
        _listen(cell, table, terms.adaptive)
        before, value = value, even_round(cell, terms, sinr)
        if abs(value - before) <= _SETTLED * value:
            break
    return value, cell.beam


@kernel
def score_moves(table: Table, terms: Terms, moves: IntArray, greedy: bool) -> FloatArray:
    """Return the guess after each move. If ``greedy``, make each move that raises it, in turn."""
    users = len(table.home)
    block = np.empty((users + 2, users + 2), np.complex128)
    trial = Table(block, np.empty(len(table.on), np.bool_), np.empty(users, np.int64))
    scores = np.empty(len(moves))
    best = estimate(table, terms)[0]
    for i in range(len(moves)):
        scores[i] = estimate(trial, terms)[0] if try_move(table, moves[i], trial) else -math.inf
        if greedy and scores[i] > best + IMPROVEMENT * abs(best):
            apply_move(table, moves[i])
            best = scores[i]
    return scores
