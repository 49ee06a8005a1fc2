"""``scheduled`` and ``noma-scheduled``: several slots, each for some of the users."""

import itertools
import math
from typing import Self

import numpy as np

from noma_opt.schemes.optimised.beams import Usage, filled_up, greedy_beams, starting_beams
from noma_opt.schemes.optimised.groups import merged, superposed
from noma_opt.schemes.optimised.joint import joint_plan
from noma_opt.schemes.optimised.one_slot import carried
from noma_opt.schemes.optimised.optimiser import optimise_priced, slot_rates
from noma_opt.schemes.optimised.scaled import (
    NO_GROUPS,
    OptimisedScheme,
    Plan,
    ScaledDownlink,
    Streams,
)
from noma_opt.schemes.optimised.scheduler import Schedule
from noma_opt.schemes.optimised.sdma import linear_plan
from noma_opt.schemes.optimised.search import Design, search
from noma_opt.schemes.optimised.switching import SwitchingSchedule
from noma_opt.support.arrays import IntArray

_FIRST_ROUNDS = 6  # on each choice of beams that the search may start from
_MOVE_ROUNDS = 3
_FINAL_ROUNDS = 100
_MOVES = 150  # if there were far more users than RF chains
_FEW_USERS = 16
_SWITCHING_TRIES = 6
_NOMA_ROUNDS = 24
_BATCH = 3  # slots that a round starts from
_SMALL_GAIN = 2e-5
_TRUST = (1.0, 0.3, 0.05)
_ONE_STAGE = "All the slots have one analog stage, since only a lens's is chosen for each slot."


class Scheduled(OptimisedScheme):
    """Serve some of the users in each slot, with the best linear precoder for them."""

    name = "scheduled"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        linear = _one_slot(scaled)
        return _noted(scaled, scaled.best(_linear_schedules(scaled, linear)[-1].plan(), linear))


class NomaScheduled(OptimisedScheme):
    """The same, with NOMA in each slot. It is never worse than ``scheduled`` or ``noma-joint``."""

    name = "noma-scheduled"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        linear = _one_slot(scaled)
        joint = joint_plan(scaled, linear if scaled.users <= _FEW_USERS else linear_plan(scaled))
        schedules = _linear_schedules(scaled, linear)
        plans = [schedules[-1].plan(), joint]
        best = _noma_schedule(schedules[0], joint)
        for switching in schedules[1:]:
            _offer(switching, best.plan())
            _add_noma(switching, _NOMA_ROUNDS)
            switching.grow(_FINAL_ROUNDS)
            best = switching
        plan = _noted(scaled, scaled.best(*plans, best.plan()))
        return plan if any(slot.groups for slot in plan.slots) else plan.noted(NO_GROUPS)


def _one_slot(scaled: ScaledDownlink) -> Plan:
    """Return the answer of ``sdma``. With many users it is far behind, and is not searched for."""
    return linear_plan(scaled, searches=scaled.users <= _FEW_USERS)


def _noted(scaled: ScaledDownlink, plan: Plan) -> Plan:
    is_fixed = scaled.downlink.beams_per_slot and scaled.offer.is_fixed
    return plan.noted(_ONE_STAGE) if is_fixed else plan


class _Scheduled(Design):
    """A schedule on fixed beams."""

    def __init__(self, schedule: Schedule) -> None:
        self.scaled = schedule.scaled
        self.beams = schedule.beams
        self.schedule = schedule
        self.value = schedule.value()

    def usage(self) -> Usage:
        schedule = self.schedule
        used = schedule.used()
        powers = [schedule.slots[index].powers[: self.scaled.users] for index in used]
        worth = schedule.mean_duals[:-1] * schedule.rates
        return Usage(np.reshape(powers, (-1, self.scaled.users)), schedule.shares[used], worth)

    def toggled(self, beam: int, rng: np.random.Generator) -> Self:
        return type(self)(_moved(self.schedule, self.beams_toggled(beam), _MOVE_ROUNDS))


def _moved(schedule: Schedule, beams: IntArray, rounds: int) -> Schedule:
    """Return a schedule on other beams, which starts from the slots of this one."""
    moved = Schedule(schedule.scaled, beams)
    moved.start_from(schedule)
    slots = (schedule.slots[index] for index in schedule.used())
    starts = [carried(moved.scaled, slot, beams) for slot in slots if isinstance(slot, Streams)]
    _add_optimised(moved, starts)
    moved.grow(rounds)
    return moved


def _searched(schedules: list[Schedule], share: float) -> Schedule:
    """Search from the best of these schedules, with this share of the usual moves."""
    start = _Scheduled(max(schedules, key=Schedule.value))
    scaled = start.scaled
    return search(
        start, scaled.moves(share * _MOVES * scaled.crowding), scaled.generator()
    ).schedule


def _linear_schedules(scaled: ScaledDownlink, linear: Plan) -> list[Schedule]:
    """Return the best schedule on fixed beams, and then that with beams for each slot, if asked."""
    choices = np.sort([*starting_beams(scaled), filled_up(scaled, linear.beams)])
    schedules = [Schedule(scaled, beams) for beams in np.unique(choices, axis=0)]
    for schedule in schedules:
        schedule.grow(_FIRST_ROUNDS)
    if scaled.chains < len(scaled.channels):
        # The mean powers show whom the beams so far serve badly.
        best = max(schedules, key=Schedule.value)
        powers, shares, _ = _Scheduled(best).usage()
        schedules.append(_moved(best, greedy_beams(scaled, shares @ powers), _FIRST_ROUNDS))
    fixed = _searched(schedules, 1.0)
    fixed.grow(_FINAL_ROUNDS)
    if not scaled.downlink.beams_per_slot or scaled.chains == len(scaled.channels):
        return [fixed]
    switching = SwitchingSchedule(scaled, fixed.beams)
    switching.start_from(fixed)
    # Its search for a slot is random, so one that finds nothing does not show that there is none.
    for _ in range(_SWITCHING_TRIES):
        switching.grow(_FINAL_ROUNDS)
    return [fixed, switching]


def _noma_schedule(linear: Schedule, joint: Plan) -> Schedule:
    """Return the best schedule of NOMA on fixed beams."""
    around_joint = _moved(linear, filled_up(linear.scaled, joint.beams), _MOVE_ROUNDS)
    _offer(around_joint, joint)
    schedules = [linear, around_joint]
    for schedule in schedules:
        _add_noma(schedule, _NOMA_ROUNDS // 4)
    best = _searched(schedules, 0.5)
    _add_noma(best, _NOMA_ROUNDS // 2)
    best.grow(_FINAL_ROUNDS)
    return best


def _offer(schedule: Schedule, plan: Plan) -> None:
    """Add the slots of a plan, whose beams the schedule can use."""
    if plan.slots:
        schedule.add(
            plan.slots, np.array([slot_rates(schedule.scaled, slot) for slot in plan.slots])
        )


def _add_optimised(schedule: Schedule, starts: list[Streams]) -> None:
    found = [optimise_priced(schedule.scaled, start, schedule.mean_duals) for start in starts]
    if found:
        schedule.add([slot for slot, _ in found], np.array([rates for _, rates in found]))


def _add_noma(schedule: Schedule, rounds: int) -> None:
    """In each round, regroup and optimise some of the slots in use, and then seek linear ones."""
    schedule.grow(_FIRST_ROUNDS)
    values = []
    for turn in range(rounds):
        values.append(schedule.value())
        # Every slot has had every kind of change since the value last rose.
        patience = len(_TRUST) * math.ceil(len(schedule.used()) / _BATCH) + 1
        if turn >= patience and values[-1] - values[-1 - patience] <= _SMALL_GAIN * abs(values[-1]):
            return
        for index in np.roll(schedule.used(), -_BATCH * turn)[:_BATCH]:
            _add_optimised(schedule, _regrouped(schedule, schedule.streams(index), turn))
        schedule.grow(2)


def _regrouped(schedule: Schedule, slot: Streams, turn: int) -> list[Streams]:
    scaled = schedule.scaled
    channels = scaled.channels[slot.beams]
    trust = _TRUST[turn % len(_TRUST)]
    starts = [slot, superposed(channels, slot, schedule.mean_duals[:-1], scaled.residual, trust)]
    if starts[1].groups == slot.groups:
        starts.pop()
    starts += itertools.islice(merged(channels, slot), turn % 2, turn % 2 + 1)
    return [start for start in starts if start.groups]
