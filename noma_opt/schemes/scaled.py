"""A downlink as the optimised schemes see it: in beamspace, with a noise and a budget of 1.

Rates are in nats here, and in the scheduler and the optimiser.
"""

import functools
import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from noma_opt.audit import RATE_TOLERANCE
from noma_opt.objectives import MaxMin, SumRate
from noma_opt.radio.link import group_users
from noma_opt.schemes.audit import audit_slots
from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.noma import NomaSearch
from noma_opt.schemes.scheme import Scheme, Slot, Slots, require_handled
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray
from noma_opt.support.errors import check_count
from noma_opt.support.limits import MAX_SEARCH_USERS

_RATE_SLACK = 0.5 * RATE_TOLERANCE  # nats; a minimum rate that is missed by less is met
_BITS = 32  # that a scaled channel keeps
NO_GROUPS = "No group was found that helps, so nobody cancels."
UNSETTLED = "The optimiser stopped before it had converged."


class Streams(NamedTuple):
    """A `Slot` over the selected analog beams. The last of its vectors is the common stream's."""

    vectors: ComplexArray  # analog beams by users + 1
    groups: tuple[tuple[int, ...], ...] = ()
    split: FloatArray | None = None
    share: float = 1.0

    @property
    def powers(self) -> FloatArray:
        """Each stream's power while the slot lasts."""
        return (np.abs(self.vectors) ** 2).sum(axis=0)

    def pruned(self) -> "Streams":
        """Return these streams, with the users that have no power out of their groups."""
        return self.ungrouped(np.flatnonzero(self.powers == 0).tolist())

    def ungrouped(self, users: list[int]) -> "Streams":
        """Return these streams, with these users out of their groups."""
        groups = (tuple(user for user in group if user not in users) for group in self.groups)
        return self._replace(groups=tuple(group for group in groups if len(group) > 1))


class Plan(NamedTuple):
    """Slots on some analog beams, and what they achieve."""

    beams: IntArray
    slots: list[Streams]
    rates: FloatArray
    note: str = ""

    def noted(self, note: str) -> "Plan":
        """Return this plan with one more sentence in its note."""
        return self._replace(note=f"{self.note} {note}".strip())


class ScaledDownlink:
    """``channels`` is analog beams by users, and ``weights`` is None under max-min."""

    def __init__(self, downlink: Downlink) -> None:
        self.downlink, self.users = downlink, downlink.users
        check_count("The number of users to optimise over", self.users, high=MAX_SEARCH_USERS)
        space = downlink.hardware.beamspace(downlink.channels, downlink.rf_chains)
        self._offer = space.offer
        self.channels = space.offer.project(_rounded(downlink.scaled_channels))
        self.chains = len(group_users(space, "strongest-beam", downlink.rf_chains).lens_beams)
        self.min_rate = downlink.min_rate * math.log(2.0)
        self.residual = downlink.sic_residual
        self.weights: FloatArray | None = None
        if isinstance(downlink.objective, SumRate):
            weights = downlink.objective.goal(self.users).weight
            self.weights = weights / weights.mean()

    def value(self, rates: FloatArray) -> float:
        """Return the objective, or minus the largest share of a minimum rate that is missed."""
        if (short := rates < self.min_rate - _RATE_SLACK).any():
            return float((rates[short] / self.min_rate[short]).min()) - 1.0
        return float(rates.min() if self.weights is None else self.weights @ rates)

    def best(self, *plans: Plan | None) -> Plan:
        """Return the plan of highest value. A later one must lead by more than round-off."""
        first, *others = (plan for plan in plans if plan is not None)
        for plan in others:
            before = self.value(first.rates)
            if self.value(plan.rates) > before + 1e-9 * abs(before):
                first = plan
        return first

    @functools.cached_property
    def searched_noma(self) -> Plan | None:
        """The answer of ``noma-search``, if it has one."""
        slots = NomaSearch().transmit(self.downlink)
        if slots is None:
            return None
        audit = audit_slots(self.downlink, slots)
        if not len(audit.lens_beams):
            return None
        vectors = self._offer.project(np.asarray(slots[0].precoder))[audit.lens_beams]
        vectors /= self.downlink.budget**0.5
        streams = Streams(np.pad(vectors, ((0, 0), (0, 1))), tuple(map(tuple, slots[0].groups)))
        return Plan(audit.lens_beams, [streams.pruned()], audit.rates * math.log(2.0))

    def slot(self, beams: IntArray, streams: Streams) -> Slot:
        """Return streams on the antennas, and in the budget's unit."""
        vectors = self._offer.to_antennas(self._offer.digital(streams.vectors), beams)
        vectors *= self.downlink.budget**0.5
        return Slot(
            vectors[:, :-1],
            groups=[list(group) for group in streams.groups],
            common=None if streams.split is None else vectors[:, -1],
            common_split=streams.split,
            share=streams.share,
            analog=self._offer.slot_stage(beams),
        )


class OptimisedScheme(Scheme):
    """A scheme that optimises its analog beams and its vectors."""

    handled_objectives = (SumRate.name, MaxMin.name)
    most_users = MAX_SEARCH_USERS

    def transmit(self, downlink: Downlink) -> Slots | None:
        require_handled(self, downlink)
        # On matrices this small, threads cost many times what they save.
        with _thread_pools().limit(limits=1):
            scaled = ScaledDownlink(downlink)
            if not scaled.channels.any():
                return None if downlink.min_rate.any() else Slots(note="Every channel is zero.")
            plan = self.plan(scaled)
            if scaled.value(plan.rates) < 0:
                return None
            return Slots([scaled.slot(plan.beams, streams) for streams in plan.slots], plan.note)

    @abstractmethod
    def plan(self, scaled: ScaledDownlink) -> Plan:
        """Return the best plan that is found, which may miss the minimum rates."""


def _rounded(channels: ComplexArray) -> ComplexArray:
    """Drop the last digits, in which units differ: they can tip a search to another optimum."""
    step = np.ldexp(1.0, np.maximum(np.frexp(np.abs(channels))[1] - _BITS, -1000))
    return np.round(channels / step) * step


_thread_pools = functools.cache(ThreadpoolController)
