"""``sdma``: the best linear precoder for one slot, from the powers of the dual uplink."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.optimised.beams import Usage, filled_up, starting_beams
from noma_opt.schemes.optimised.linear_powers import best_powers, weighted_powers
from noma_opt.schemes.optimised.quick_powers import Task, estimate
from noma_opt.schemes.optimised.scaled import OptimisedScheme, Plan, ScaledDownlink
from noma_opt.schemes.optimised.search import Design, drawn, search
from noma_opt.schemes.optimised.uplink import silent_state
from noma_opt.schemes.rivals.linear import BeamspaceMimo, BeamspaceMimoMmse
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.choices import LENS

_MOVES = 6000  # if there were far more users than RF chains
_HEAT = 0.015
_LIFT_CHANCE = 0.6  # that a user of an added beam is lifted off its minimum rate
_DROP_CHANCE = 0.5  # that a user of a removed beam is dropped to it
_EXCHANGES = 2  # of a held user with a close one, that are tried from each design
_HELD = 1.05  # a rate under this multiple of its minimum is held at it


class Sdma(OptimisedScheme):
    """One slot in which nobody cancels anybody."""

    name = "sdma"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        return linear_plan(scaled)

    def out_of_reach(self, downlink: Downlink) -> str:
        return beyond_linear(ScaledDownlink(downlink))


def beyond_linear(scaled: ScaledDownlink) -> str:
    """Return the proof that no linear precoder meets the minimum rates in one slot, if any.

    In the dual uplink, ``Σ (1 − 2^−r)`` is the trace of a matrix whose eigenvalues, one for each
    RF chain, are all under 1.
    """
    load = -np.expm1(-scaled.min_rate).sum()
    if load < scaled.chains:
        return ""
    return (
        "No linear precoder can meet these minimum rates in one slot, at any power: the sum of "
        f"1 - 2^-r over the users is {load:.4g}, which is not under the {scaled.chains} RF chains."
    )


def linear_plan(scaled: ScaledDownlink, searches: bool = True) -> Plan:
    """Return the best linear slot, or else the one that comes nearest to the minimum rates."""
    least_sinr = np.expm1(np.minimum(scaled.min_rate, 100.0))
    weights = np.ones(scaled.users) if scaled.weights is None else scaled.weights
    task = Task(least_sinr, weights, scaled.weights is None, scaled.channels)
    simpler = _zero_forcing_plans(scaled)
    starts = [_Linear(scaled, task, beams, power) for beams, power in _starts(scaled, simpler)]
    first = max(starts, key=lambda design: design.value)
    moves = scaled.moves(_MOVES * scaled.crowding) if searches and not beyond_linear(scaled) else 0
    found = search(first, moves, scaled.generator(), _HEAT)
    plan = best_powers(scaled, found.beams, found.power)
    if scaled.value(plan.rates) < first.value:  # the estimates misled the search
        plan = scaled.best(plan, best_powers(scaled, first.beams, first.power))
    return scaled.best(plan, *simpler)


def _zero_forcing_plans(scaled: ScaledDownlink) -> list[Plan]:
    """Return the answers of the simpler schemes that ``sdma`` contains."""
    if scaled.downlink.front_end != LENS:
        return []
    plans = (scaled.plan_of(scheme) for scheme in (BeamspaceMimo(), BeamspaceMimoMmse()))
    return [plan for plan in plans if plan is not None]


def _starts(scaled: ScaledDownlink, simpler: list[Plan]) -> Iterator[tuple[IntArray, FloatArray]]:
    equal = np.full(scaled.users, 1.0 / scaled.users)
    for beams in [*starting_beams(scaled), *(filled_up(scaled, x.beams) for x in simpler[:1])]:
        yield beams, equal
        if scaled.weights is not None:
            for power in weighted_powers(silent_state(scaled.channels[beams]), scaled.weights):
                yield beams, power


class _Linear(Design):
    """Uplink powers on some beams, with an estimate of their value."""

    def __init__(
        self,
        scaled: ScaledDownlink,
        task: Task,
        beams: IntArray,
        power: FloatArray,
        weight: FloatArray | None = None,
    ) -> None:
        self.scaled = scaled
        self.beams = beams
        self.power = power / (power.sum() or 1.0)
        self._task = task
        self._weight = np.zeros(scaled.users) if weight is None else weight.copy()
        self._rates = np.empty(scaled.users)
        self.value = estimate(task, beams, self.power, self._weight, self._rates)

    def usage(self) -> Usage:
        return Usage(self.power[None], np.ones(1), self._weight * self._rates)

    def toggled(self, beam: int, rng: np.random.Generator) -> Self:
        beams = self.beams_toggled(beam)
        power = self.power.copy()
        reliance = self.scaled.beam_shares[beam]
        if len(beams) > len(self.beams):
            if rng.random() < _LIFT_CHANCE:
                self._lift(power, reliance, rng)
        elif rng.random() < _DROP_CHANCE:
            self._drop(power, reliance, rng)
        return type(self)(self.scaled, self._task, beams, power, self._weight)

    def variations(self, rng: np.random.Generator) -> Iterator[Self]:
        """Local optima differ in which of two close users gets no more than its minimum rate."""
        if self._task.is_max_min or self.value < 0:
            return
        for user in rng.permutation(np.flatnonzero(self._is_held))[:_EXCHANGES]:
            power = self.power.copy()
            self._drop(power, self.scaled.likeness[user], rng)
            power[user] = self.power.max()
            yield type(self)(self.scaled, self._task, self.beams, power, self._weight)

    @property
    def _is_held(self) -> BoolArray:
        return self._rates <= _HELD * self.scaled.min_rate + 1e-3 * self._rates.max()

    def _lift(self, power: FloatArray, odds: FloatArray, rng: np.random.Generator) -> None:
        power[drawn(odds * self._is_held, rng)] = self.power.max()

    def _drop(self, power: FloatArray, odds: FloatArray, rng: np.random.Generator) -> None:
        user = drawn(odds * ~self._is_held, rng)
        sinr = np.expm1(self._rates[user]) + 1e-100
        power[user] *= min(self._task.least_sinr[user] / sinr, 1.0)
