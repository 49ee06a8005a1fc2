"""``scheduled`` and ``noma-scheduled``: several slots, each for some of the users."""

import itertools
import math

import numpy as np

from noma_opt.schemes.beams import greedy_beams, starting_beams, swap_beams
from noma_opt.schemes.groups import merged, superposed
from noma_opt.schemes.optimiser import optimise_priced
from noma_opt.schemes.scaled import NO_GROUPS, OptimisedScheme, Plan, ScaledDownlink, Streams
from noma_opt.schemes.scheduler import Schedule
from noma_opt.support.arrays import FloatArray

_TRIAL_ROUNDS = 6  # on each choice of analog beams
_FINAL_ROUNDS = 100
_BEAM_TRIALS = 3
_NOMA_ROUNDS = 24
_BATCH = 3  # slots that a round starts from
_SMALL_GAIN = 2e-5
_TRUST = (1.0, 0.3, 0.05)


class Scheduled(OptimisedScheme):
    """Serve some of the users in each slot, with the best linear precoder for them."""

    name = "scheduled"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        return _linear_schedule(scaled).plan()


class NomaScheduled(OptimisedScheme):
    """The same, with NOMA in each slot. It is never worse than ``scheduled`` or ``noma-search``."""

    name = "noma-scheduled"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        linear, searched = _linear_schedule(scaled), scaled.searched_noma
        plans, schedules = [linear.plan(), searched], [linear]
        if searched is not None:
            if not np.array_equal(searched.beams, linear.beams):
                schedules.append(linear.moved_to(searched.beams))
            schedules[-1].add(searched.slots, searched.rates[None])
        for schedule in schedules:
            _add_noma(schedule, _NOMA_ROUNDS // 4)
        best = max(schedules, key=Schedule.value)
        _add_noma(best, _NOMA_ROUNDS // 4 * (4 - len(schedules)))
        best.grow(_FINAL_ROUNDS)
        plan = scaled.best(*plans, best.plan())
        return plan if any(slot.groups for slot in plan.slots) else plan.noted(NO_GROUPS)


def _linear_schedule(scaled: ScaledDownlink) -> Schedule:
    schedules = [Schedule(scaled, beams) for beams in starting_beams(scaled)]
    for schedule in schedules:
        schedule.grow(_TRIAL_ROUNDS)
    best = max(schedules, key=Schedule.value)
    for turn in range(_BEAM_TRIALS if scaled.chains < len(scaled.channels) else 0):
        powers, shares = best.linear()
        if turn == 0:  # the mean powers show whom the beams so far serve badly
            beams = greedy_beams(scaled, shares @ powers)
        else:
            beams = swap_beams(
                scaled, best.beams, powers, shares, best.mean_duals[:-1] * best.rates
            )
        moved = best
        if not np.array_equal(beams, best.beams):
            moved = best.moved_to(beams)
            moved.grow(_TRIAL_ROUNDS // 2 if turn else _TRIAL_ROUNDS)
        if moved.value() > best.value():
            best = moved
        elif turn:
            break
    best.grow(_FINAL_ROUNDS)
    return best


def _add_noma(schedule: Schedule, rounds: int) -> None:
    """In each round, regroup and optimise some of the slots in use, and then seek linear ones."""
    schedule.grow(_TRIAL_ROUNDS)
    values = []
    for turn in range(rounds):
        values.append(schedule.value())
        # Every slot has had every kind of change since the value last rose.
        patience = len(_TRUST) * math.ceil(len(schedule.used()) / _BATCH) + 1
        if turn >= patience and values[-1] - values[-1 - patience] <= _SMALL_GAIN * abs(values[-1]):
            return
        used = np.roll(schedule.used(), -_BATCH * turn)[:_BATCH]
        duals = schedule.mean_duals
        starts = [s for t in used for s in _regrouped(schedule, schedule.streams(t), duals, turn)]
        if starts:
            schedule.add(
                *optimise_priced(schedule.channels, starts, schedule.scaled.residual, duals)
            )
        schedule.grow(2)


def _regrouped(schedule: Schedule, slot: Streams, duals: FloatArray, turn: int) -> list[Streams]:
    channels, trust = schedule.channels, _TRUST[turn % len(_TRUST)]
    starts = [slot, superposed(channels, slot, duals[:-1], schedule.scaled.residual, trust)]
    if starts[1].groups == slot.groups:
        starts.pop()
    starts += itertools.islice(merged(channels, slot), turn % 2, turn % 2 + 1)
    return [start for start in starts if start.groups]
