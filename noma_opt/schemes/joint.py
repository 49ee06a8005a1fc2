"""``noma-joint`` and ``rsma``: one slot, with cancellation and every vector optimised."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from noma_opt.objectives import MaxMin
from noma_opt.schemes.groups import merged, separated
from noma_opt.schemes.optimiser import optimise
from noma_opt.schemes.scaled import NO_GROUPS, OptimisedScheme, Plan, ScaledDownlink, Streams
from noma_opt.schemes.sdma import linear_plan, weighted_powers
from noma_opt.schemes.uplink import downlink_streams, silent_state
from noma_opt.support.arrays import ComplexArray

_TRIAL_ROUNDS = 6
_FINAL_ROUNDS = 30
_GROUP_TRIALS = 10
_COMMON_POWERS = (0.1, 0.5, 0.9)  # shares of the budget to start from


class NomaJoint(OptimisedScheme):
    """NOMA with a vector for each user. It is never worse than ``noma-search`` or ``sdma``."""

    name = "noma-joint"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        linear, searched = linear_plan(scaled), scaled.searched_noma
        start = searched or _fairest_noma(scaled)
        best = scaled.best(linear, searched, start and optimise(scaled, start, 2 * _TRIAL_ROUNDS))
        tried = set()
        for _ in range(_GROUP_TRIALS):
            channels, (slot,) = scaled.channels[best.beams], best.slots
            moves = itertools.zip_longest(merged(channels, slot), separated(channels, slot))
            changes = (
                (m, frozenset(m.groups) ^ frozenset(slot.groups))
                for pair in moves
                for m in pair
                if m
            )
            move = next((move for move in changes if move[1] not in tried), None)
            if move is None:
                break
            tried.add(move[1])
            best = scaled.best(
                best, optimise(scaled, best._replace(slots=[move[0]]), _TRIAL_ROUNDS, best)
            )
        best = _finished(scaled, best, linear)
        return best if best.slots[0].groups else best.noted(NO_GROUPS)


class Rsma(OptimisedScheme):
    """Rate splitting, with one common stream. It is never worse than ``sdma``."""

    name = "rsma"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        linear = linear_plan(scaled)
        found = [
            optimise(scaled, linear._replace(slots=[start]), 2 * _TRIAL_ROUNDS, linear)
            for start in _with_common(scaled, linear)
        ]
        best = scaled.best(linear, _finished(scaled, scaled.best(*found or [linear]), linear))
        if best.slots[0].split is None:
            return best.noted("No common stream was found that helps, so there is none.")
        return best


def _fairest_noma(scaled: ScaledDownlink) -> Plan | None:
    """Return groups to start from where ``noma-search`` cannot meet the minimum rates."""
    eased = dataclasses.replace(scaled.downlink, min_rate=0 * scaled.min_rate, objective=MaxMin())
    return ScaledDownlink(eased).searched_noma


def _finished(scaled: ScaledDownlink, plan: Plan, linear: Plan) -> Plan:
    if plan is linear:
        return plan
    final = optimise(scaled, plan, _FINAL_ROUNDS)
    return scaled.best(plan, final)._replace(note=final.note)


def _with_common(scaled: ScaledDownlink, linear: Plan) -> Iterator[Streams]:
    """Yield linear precoders, each with a common stream added.

    Beside ``sdma``'s there is one for every user, since a stream without power never gains any. The
    last serves few users well, and leaves the minimum rates to the common stream.
    """
    channels, users = scaled.channels[linear.beams], scaled.users
    starts = [
        (linear.slots[0], _COMMON_POWERS[:2]),
        (downlink_streams(channels, np.full(users, 1.0 / users)), _COMMON_POWERS[2:]),
    ]
    if scaled.weights is not None and scaled.min_rate.any():
        few = weighted_powers(silent_state(channels), scaled.weights)[0]
        starts.append((downlink_streams(channels, 0.99 * few + 0.01 / users), _COMMON_POWERS[1:2]))
    for slot, powers in starts:
        served = ((slot.powers[:-1] > 0) | (scaled.min_rate > 0)) & channels.any(axis=0)
        for power in powers if served.any() else ():
            vectors = slot.vectors * np.sqrt(1.0 - power)
            vectors[:, -1] = _multicast(channels[:, served]) * np.sqrt(power)
            yield Streams(vectors, split=served / served.sum())


def _multicast(channels: ComplexArray) -> ComplexArray:
    """Return a unit vector that all these users hear about equally, by alternating projections."""
    inverse = np.linalg.pinv(channels.conj().T, 1e-2)
    vector = (channels / np.linalg.norm(channels, axis=0)).sum(axis=1)
    for _ in range(20):
        vector = inverse @ np.exp(1j * np.angle(channels.conj().T @ vector))
    return vector / (np.linalg.norm(vector) or 1.0)
