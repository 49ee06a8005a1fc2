"""A downlink as the optimised schemes see it: in beamspace, with a noise and a budget of 1.

Rates are in nats here, and in the scheduler and the optimiser.
"""

import dataclasses
import functools
import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from noma_opt.objectives import MaxMin, SumRate
from noma_opt.radio.link import group_users
from noma_opt.schemes.audit import audit_slots
from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.noma import NomaSearch
from noma_opt.schemes.scheme import Scheme, Slot, Slots, require_handled
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray
from noma_opt.support.errors import check_count, check_number
from noma_opt.support.limits import MAX_SEARCH_USERS, RATE_TOLERANCE

_RATE_SLACK = 0.5 * RATE_TOLERANCE  # nats; a minimum rate that is missed by less is met
_BITS = 32  # that a scaled channel keeps
_BEAMS_A_USER = 8
_MOVES_A_CHOICE = 4  # the most for each choice of beams, where there are few choices
_LEAST_CROWDING = 0.01
_USUAL_USERS = 32  # with more, a move takes so long that a search makes fewer
NO_GROUPS = "No group was found that helps, so nobody cancels."
UNSETTLED = "The optimiser stopped before it had converged."


class Streams(NamedTuple):
    """A `Slot` over some analog beams. The last of its vectors is the common stream's."""

    beams: IntArray
    vectors: ComplexArray  # those beams by users + 1
    groups: tuple[tuple[int, ...], ...] = ()
    split: FloatArray | None = None
    share: float = 1.0

    @property
    def powers(self) -> FloatArray:
        """Each stream's power while the slot lasts."""
        return (np.abs(self.vectors) ** 2).sum(axis=0)

    def rounded(self) -> "Streams":
        """Return these streams without the digits in which another unit could make them differ."""
        return self._replace(vectors=np.round(self.vectors * 2.0**14) / 2.0**14 + 0.0).pruned()

    def pruned(self) -> "Streams":
        """Return these streams, with the users that have no power out of their groups."""
        return self.ungrouped(np.flatnonzero(self.powers == 0).tolist())

    def ungrouped(self, users: list[int]) -> "Streams":
        """Return these streams, with these users out of their groups."""
        groups = (tuple(user for user in group if user not in users) for group in self.groups)
        return self._replace(groups=tuple(group for group in groups if len(group) > 1))


class Plan(NamedTuple):
    """Slots, and what they achieve."""

    slots: list[Streams]
    rates: FloatArray
    note: str = ""

    @property
    def beams(self) -> IntArray:
        """The analog beams of the first slot, which are usually those of all."""
        return self.slots[0].beams

    def noted(self, note: str) -> "Plan":
        """Return this plan with one more sentence in its note."""
        return self._replace(note=f"{self.note} {note}".strip())


class ScaledDownlink:
    """``channels`` is analog beams by users, and ``weights`` is None under max-min."""

    def __init__(self, downlink: Downlink, effort: float = 1.0) -> None:
        self.downlink = downlink
        self.users = downlink.users
        self._effort = effort
        check_count("The number of users to optimise over", self.users, high=MAX_SEARCH_USERS)
        space = downlink.hardware.beamspace(downlink.channels, downlink.rf_chains)
        self.offer = space.offer
        self.channels = np.ascontiguousarray(
            space.offer.project(_rounded(downlink.scaled_channels))
        )
        self.chains = len(group_users(space, "strongest-beam", downlink.rf_chains).lens_beams)
        self.min_rate = downlink.min_rate * math.log(2.0)
        self.least_rate = self.min_rate - _RATE_SLACK
        self.residual = downlink.sic_residual
        self.weights: FloatArray | None = None
        if isinstance(downlink.objective, SumRate):
            weights = downlink.objective.goal(self.users).weight
            self.weights = weights / weights.mean()

    def moves(self, usual: float) -> float:
        """Return a search's number of moves, given that at the default effort and a usual size."""
        choices = math.comb(len(self.candidates), min(self.chains, len(self.candidates)))
        moves = min(usual, _MOVES_A_CHOICE * choices + 2 * self.users)
        return self._effort * moves * min(1.0, (_USUAL_USERS / self.users) ** 2)

    @property
    def crowding(self) -> float:
        """A weight for the moves, near 1 if there are far more users than RF chains.

        The more users must share the chains, the more the choice of beams matters.
        """
        return max(1.0 - self.chains / self.users, 0.0) ** 2 + _LEAST_CROWDING

    def generator(self) -> np.random.Generator:
        """Return the random numbers of a search. They are the same every time."""
        return np.random.default_rng(0)

    @functools.cached_property
    def beam_shares(self) -> FloatArray:
        """The share of each user's gain that lies on each beam."""
        gains = np.abs(self.channels) ** 2
        return gains / (gains.sum(axis=0) + 1e-300)

    @functools.cached_property
    def likeness(self) -> FloatArray:
        """The squared correlation of each two users' channels."""
        units = self.channels / (np.linalg.norm(self.channels, axis=0) + 1e-300)
        return np.abs(units.conj().T @ units) ** 2

    @functools.cached_property
    def candidates(self) -> IntArray:
        """The beams that a search may add: those among some user's strongest few."""
        return np.unique(np.argsort(-self.beam_shares, axis=0, kind="stable")[:_BEAMS_A_USER])

    def value(self, rates: FloatArray) -> float:
        """Return the objective, or minus the largest share of a minimum rate that is missed."""
        short = rates < self.least_rate
        if short.any():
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
        return self.plan_of(NomaSearch())

    def plan_of(self, scheme: Scheme) -> Plan | None:
        """Return the answer of a simpler scheme, of one slot, on as many RF chains as here."""
        downlink = dataclasses.replace(
            self.downlink, rf_chains=self.downlink.rf_chains or self.chains
        )
        slots = scheme.transmit(downlink)
        if slots is None:
            return None
        audit = audit_slots(downlink, slots)
        if not audit.rf_chains:
            return None
        vectors = self.offer.project(np.asarray(slots[0].precoder))[audit.lens_beams]
        vectors = np.pad(vectors / downlink.budget**0.5, ((0, 0), (0, 1)))
        streams = Streams(audit.lens_beams, vectors, tuple(map(tuple, slots[0].groups)))
        return Plan([streams.pruned()], audit.rates * math.log(2.0))

    def slot(self, streams: Streams) -> Slot:
        """Return streams on the antennas, and in the budget's unit."""
        vectors = self.offer.to_antennas(self.offer.digital(streams.vectors), streams.beams)
        vectors *= self.downlink.budget**0.5
        return Slot(
            vectors[:, :-1],
            groups=[list(group) for group in streams.groups],
            common=None if streams.split is None else vectors[:, -1],
            common_split=streams.split,
            share=streams.share,
            analog=self.offer.slot_stage(streams.beams),
        )


class OptimisedScheme(Scheme):
    """A scheme that optimises its analog beams and its vectors.

    ``effort`` multiplies the number of moves in its search.
    """

    effort = 1.0
    handled_objectives = (SumRate.name, MaxMin.name)
    most_users = MAX_SEARCH_USERS

    def __init__(self, effort: float = 1.0) -> None:
        self.effort = check_number("effort", effort, 0.0, 1e4)

    def out_of_reach(self, downlink: Downlink) -> str:
        """Return a proof that this scheme cannot meet the minimum rates, if it has one."""
        return ""

    def transmit(self, downlink: Downlink) -> Slots | None:
        require_handled(self, downlink)
        # On matrices this small, threads cost many times what they save.
        with _thread_pools().limit(limits=1):
            scaled = ScaledDownlink(downlink, self.effort)
            if self.out_of_reach(downlink):
                return None
            if not scaled.channels.any():
                return None if downlink.min_rate.any() else Slots(note="Every channel is zero.")
            plan = self.plan(scaled)
            if scaled.value(plan.rates) < 0:
                return None
            return Slots(map(scaled.slot, plan.slots), plan.note)

    @abstractmethod
    def plan(self, scaled: ScaledDownlink) -> Plan:
        """Return the best plan that is found, which may miss the minimum rates."""


def _rounded(channels: ComplexArray) -> ComplexArray:
    """Drop the last digits, in which units differ: they can tip a search to another optimum."""
    step = np.ldexp(1.0, np.maximum(np.frexp(np.abs(channels))[1] - _BITS, -1000))
    return np.round(channels / step) * step


_thread_pools = functools.cache(ThreadpoolController)
