"""``rsma``: one slot of rate splitting, with one common stream."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from noma_opt.schemes.optimised.beams import random_beams, starting_beams
from noma_opt.schemes.optimised.one_slot import OneSlot, best_slot_plan
from noma_opt.schemes.optimised.scaled import OptimisedScheme, Plan, ScaledDownlink, Streams
from noma_opt.schemes.optimised.sdma import linear_plan
from noma_opt.schemes.optimised.search import drawn
from noma_opt.schemes.optimised.uplink import downlink_streams
from noma_opt.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_PRIVATE_POWERS = (0.005, 0.5)  # the range of the private streams' share, in a fresh start
_FRESH_SHARE = 0.4  # the fresh starts before the search, over its moves
_FRESH_CHANCE = 0.5  # of a fresh start before each other variation
_SWITCH_CHANCE = 0.6  # that a private stream comes or goes with a beam
_CROWD_CHANCE = 0.4  # that a fresh start gives the other users weak private streams too
_SILENT = 1e-3  # a private stream with less than this share of the mean power is off


class Rsma(OptimisedScheme):
    """Rate splitting, with one common stream. It is never worse than ``sdma``."""

    name = "rsma"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        linear = linear_plan(scaled)
        rng = scaled.generator()
        everyone = downlink_streams(scaled, linear.beams, np.full(scaled.users, 1 / scaled.users))
        starts = [
            _with_common(scaled, linear.slots[0], 0.1, rng),
            _with_common(scaled, linear.slots[0], 0.5, rng),
            _with_common(scaled, everyone, 0.9, rng),
        ]
        choices = [linear.beams, *starting_beams(scaled)]
        for turn in range(1 + int(_FRESH_SHARE * _Split.usual_moves(scaled))):
            beams = (
                choices[turn // 2 % len(choices)] if turn % 2 == 0 else random_beams(scaled, rng)
            )
            starts.append(_fresh_start(scaled, beams, rng))
        best = scaled.best(linear, best_slot_plan([_Split(scaled, start) for start in starts]))
        if best.slots[0].split is None:
            return best.noted("No common stream was found that helps, so there is none.")
        return best


class _Split(OneSlot):
    moves_a_user = 50  # since the phases of the common stream add many local optima

    def variations(self, rng: np.random.Generator) -> Iterator[Self]:
        """Start afresh, or switch one private stream on or off."""
        for user in rng.permutation(self.scaled.users):
            if rng.random() < _FRESH_CHANCE:
                yield self.tried(_fresh_start(self.scaled, self.beams, rng))
            yield self.tried(_switched(self.scaled, self.slot, user))

    def adapted(self, slot: Streams, beam: int, rng: np.random.Generator) -> Streams:
        """A user of an added beam may get a private stream, and one of a removed beam lose it."""
        if rng.random() > _SWITCH_CHANCE:
            return slot
        is_eligible = _has_stream(slot) != (beam in slot.beams)
        user = drawn(self.scaled.beam_shares[beam] ** 2 * is_eligible, rng)
        return _switched(self.scaled, slot, user)


def _has_stream(slot: Streams) -> BoolArray:
    power = slot.powers[:-1]
    return np.asarray(power > _SILENT * power.mean())


def _switched(scaled: ScaledDownlink, slot: Streams, user: int) -> Streams:
    """Return the slot with a user's private stream switched on or off."""
    is_on = _has_stream(slot)
    is_on[user] = not is_on[user]
    power = slot.powers[:-1].sum()
    if not is_on.any() or not power:
        return slot
    private = downlink_streams(scaled, slot.beams, is_on * power / is_on.sum())
    private.vectors[:, -1] = slot.vectors[:, -1]
    return _shared(scaled, private)


def _fresh_start(scaled: ScaledDownlink, beams: IntArray, rng: np.random.Generator) -> Streams:
    """Give a few nearly orthogonal users private streams, under a strong common stream."""
    rest = scaled.channels[beams].copy()
    weights = 1.0 if scaled.weights is None else scaled.weights
    is_private = np.zeros(scaled.users, bool)
    for _ in range(max(min(len(beams), scaled.users) - int(rng.integers(3)), 1)):
        norms = np.linalg.norm(rest, axis=0)
        user = (norms**2 * weights * rng.uniform(0.3, 1.0, scaled.users)).argmax()
        is_private[user] = True
        direction = rest[:, user] / (norms[user] or 1.0)
        rest -= np.outer(direction, direction.conj() @ rest)
    share = float(np.exp(rng.uniform(*np.log(_PRIVATE_POWERS))))
    power = 1.0 * is_private
    if rng.random() < _CROWD_CHANCE:
        power += rng.random(scaled.users) ** 2
    private = downlink_streams(scaled, beams, power * share / power.sum())
    return _with_common(scaled, private, 1.0 - share, rng)


def _with_common(
    scaled: ScaledDownlink, slot: Streams, power: float, rng: np.random.Generator
) -> Streams:
    """Return a linear slot with this share of the budget moved to a common stream."""
    slot = _shared(scaled, slot)
    if slot.split is None:
        return slot
    vectors = slot.vectors * np.sqrt((1.0 - power) / (slot.powers.sum() or 1.0))
    channels = scaled.channels[slot.beams][:, slot.split > 0]
    vectors[:, -1] = _multicast(channels, rng) * np.sqrt(power)
    return slot._replace(vectors=vectors)


def _shared(scaled: ScaledDownlink, slot: Streams) -> Streams:
    """Split the common stream among those who need a rate, most to those without a stream."""
    is_private = slot.powers[:-1] > 0
    needs = (scaled.min_rate > 0) | (scaled.weights is None)
    split: FloatArray = np.where(is_private, 0.2, 1.0 * needs)
    split *= scaled.channels[slot.beams].any(axis=0)
    return slot._replace(split=split / split.sum()) if split.any() else slot


def _multicast(channels: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """Return a unit vector that all these users hear about equally, by alternating projections."""
    inverse = np.linalg.pinv(channels.conj().T, 1e-2)
    vector = inverse @ np.exp(2j * np.pi * rng.random(channels.shape[1]))
    for _ in range(10):
        vector = inverse @ np.exp(1j * np.angle(channels.conj().T @ vector))
    return vector / (np.linalg.norm(vector) or 1.0)
