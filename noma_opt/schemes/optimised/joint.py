"""``noma-joint``: one slot of NOMA, with every vector optimised."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Self

import numpy as np

from noma_opt.objectives import MaxMin
from noma_opt.schemes.optimised.beams import filled_up
from noma_opt.schemes.optimised.groups import merged, separated
from noma_opt.schemes.optimised.one_slot import OneSlot, best_slot_plan, carried
from noma_opt.schemes.optimised.scaled import NO_GROUPS, OptimisedScheme, Plan, ScaledDownlink
from noma_opt.schemes.optimised.sdma import linear_plan

_TRY_CHANCE = 0.6  # so that a search does not try the same changes first from every design


class NomaJoint(OptimisedScheme):
    """NOMA with a vector for each user. It is never worse than ``noma-search`` or ``sdma``."""

    name = "noma-joint"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        best = joint_plan(scaled, linear_plan(scaled))
        return best if best.slots[0].groups else best.noted(NO_GROUPS)


def joint_plan(scaled: ScaledDownlink, linear: Plan) -> Plan:
    """Return the best slot of NOMA that is found, given the best linear one."""
    starts = [linear.slots[0]]
    noma = scaled.searched_noma or _fairest_noma(scaled)
    if noma is not None:
        starts.append(carried(scaled, noma.slots[0].rounded(), filled_up(scaled, noma.beams)))
    found = best_slot_plan([_Grouped(scaled, start) for start in starts])
    return scaled.best(linear, scaled.searched_noma, found)


def _fairest_noma(scaled: ScaledDownlink) -> Plan | None:
    """Return groups to start from where ``noma-search`` cannot meet the minimum rates."""
    eased = dataclasses.replace(scaled.downlink, min_rate=0 * scaled.min_rate, objective=MaxMin())
    return ScaledDownlink(eased).searched_noma


class _Grouped(OneSlot):
    def variations(self, rng: np.random.Generator) -> Iterator[Self]:
        """Move a user into a group, or out of one."""
        channels = self.scaled.channels[self.beams]
        pairs = itertools.zip_longest(merged(channels, self.slot), separated(channels, self.slot))
        for start in filter(None, itertools.chain.from_iterable(pairs)):
            if rng.random() < _TRY_CHANCE:
                yield self.tried(start)
