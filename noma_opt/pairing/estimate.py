"""Guess, in microseconds, the value that a good allocator would reach on a grouping.

The guess only ranks moves; an allocator confirms them. Noise and budget are 1 here.
"""

import math

import numpy as np

from noma_opt.model.goal import SUM
from noma_opt.pairing.sharing import GroupState, Terms, empty_leaders, even_round, filling_round
from noma_opt.pairing.table import NONE, Table, apply_move, try_move
from noma_opt.support.arrays import FloatArray, IntArray, IntMatrix, IntVector, Vector
from noma_opt.support.compiled import kernel, leaf_kernel, long_kernel

_ROUNDS = 8  # of powers and interference, each from the other
_SETTLED = 2e-4  # a round that changes the guess by a smaller share is the last
_TINY_GAIN = 1e-100  # stands for zero, which could not be divided by
IMPROVEMENT = 1e-5  # the least share of the value that a move must add


@kernel
def _make_state(table: Table, terms: Terms, beam: IntVector) -> GroupState:
    """Read the gains off a table, and put each user that is no target in a beam."""
    users = len(table.home)
    targets = np.empty(users, np.int64)
    beams = 0
    strength = np.empty(users)
    for k in range(users):
        if table.on[k]:
            targets[beams] = k
            beam[k] = beams
            strength[beams] = -1.0 / table.matrix[k, k].real
            beams += 1
    gains = np.empty((users, beams))
    own = np.empty(users)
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
            own[k] = gains[k, beam[k]]
            gains[k, beam[k]] = 0.0
        own[k] = max(own[k], _TINY_GAIN)
        start[beam[k]] += 1
    for n in range(beams):
        start[n + 1] += start[n]
    order = np.empty(users, np.int64)
    for k in range(users):
        start[beam[k]] -= 1
        order[start[beam[k]]] = k
    return GroupState(beam, order, start, own, gains, np.empty(users), np.empty(beams))


@leaf_kernel
def _listen(state: GroupState, table: Table, adaptive: bool) -> None:
    """Find the noise-to-gain ratios at the present powers, and sort each beam into SIC order."""
    for k in range(len(state.own)):
        heard = 1.0
        if not table.on[k]:
            for n in range(len(state.power)):
                heard += state.gains[k, n] * state.power[n]
        state.noise_to_gain[k] = heard / state.own[k]
    for n in range(len(state.power)):
        for slot in range(state.start[n] + 1, state.start[n + 1]):
            k = state.order[slot]
            while slot > state.start[n]:
                j = state.order[slot - 1]
                if (
                    state.noise_to_gain[j] <= state.noise_to_gain[k]
                    if adaptive
                    else state.own[j] >= state.own[k]
                ):
                    break
                state.order[slot] = j
                slot -= 1
            state.order[slot] = k


def estimate(table: Table, terms: Terms) -> tuple[float, IntArray]:
    """Return the guess, and each user's beam among the targets in rising order.

    Where the floors seem out of reach, the guess is minus the number of budgets that they need.
    """
    beam = table.home.copy()
    return _guess(table, terms, beam), beam


@kernel
def _guess(table: Table, terms: Terms, beam: IntVector) -> float:
    users = len(table.home)
    targets = chains = 0
    for i in range(len(table.on)):
        targets += table.on[i] and i < users
        chains += table.on[i] and i >= users
    if targets == 0:
        return -math.inf
    state = _make_state(table, terms, beam)
    for n in range(targets):
        state.power[n] = 1.0 / targets
    circuits = terms.goal.fixed_power + terms.chain_power * chains
    before = 0.0
    value = 0.0
    leaders = empty_leaders(targets)
    for _ in range(_ROUNDS):
        _listen(state, table, terms.adaptive)
        before = value
        value = filling_round(state, terms, circuits, value, leaders)
        if abs(value - before) <= _SETTLED * abs(value):
            break
    else:
        # Powers and interference swing to and fro, and every other round overrates the grouping.
        value = min(value, before)
    if terms.goal.pooling == SUM or value < 0.0:
        return value
    sinr = np.ones(targets)
    for _ in range(2 * _ROUNDS):
        _listen(state, table, terms.adaptive)
        before = value
        value = even_round(state, terms, sinr)
        if abs(value - before) <= _SETTLED * value:
            break
    return value


def score_moves(table: Table, terms: Terms, moves: IntArray, greedy: bool) -> FloatArray:
    """Return the guess after each move. If ``greedy``, make each move that raises it, in turn."""
    users = len(table.home)
    block = np.empty((users + 2, users + 2), np.complex128)
    trial = Table(block, np.empty(len(table.on), np.bool_), np.empty(users, np.int64))
    scores = np.empty(len(moves))
    _score(terms, table, moves, greedy, trial, scores)
    return scores


@long_kernel
def _score(
    terms: Terms, table: Table, moves: IntMatrix, greedy: bool, trial: Table, scores: Vector
) -> None:
    beam = np.empty(len(table.home), np.int64)
    best = _guess(table, terms, beam)
    for i in range(len(moves)):
        scores[i] = _guess(trial, terms, beam) if try_move(table, moves[i], trial) else -math.inf
        if greedy and scores[i] > best + IMPROVEMENT * abs(best):
            apply_move(table, moves[i])
            best = scores[i]
