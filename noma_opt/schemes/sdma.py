"""``sdma``: the best linear precoder for one slot, from the powers of the dual uplink."""

import functools
import math
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import minimize

from noma_opt.schemes.beams import starting_beams, swap_beams
from noma_opt.schemes.scaled import UNSETTLED, OptimisedScheme, Plan, ScaledDownlink
from noma_opt.schemes.uplink import (
    ASCEND,
    SWAP,
    best_slot,
    downlink_streams,
    rates_and_slopes,
    silent_state,
)
from noma_opt.support.arrays import FloatArray, IntArray

_BEAM_TRIALS = 8
_EXCHANGES = 10
_LIFTS = 50
_RESTARTS = 10
_MOST_STEPS = 15
_TOLERANCE = 1e-5


class Sdma(OptimisedScheme):
    """One slot in which nobody cancels anybody."""

    name = "sdma"

    def plan(self, scaled: ScaledDownlink) -> Plan:
        return linear_plan(scaled)


class _Point(NamedTuple):
    value: float
    power: FloatArray
    rates: FloatArray
    settled: bool


def linear_plan(scaled: ScaledDownlink) -> Plan:
    """Return the best linear slot, or else the one that comes nearest to the minimum rates."""
    found = [_Uplink(scaled, beams).improved() for beams in starting_beams(scaled)]
    uplink, point = max(found, key=lambda pair: pair[1].value)
    point = uplink.exchanged(point)
    streams = downlink_streams(scaled.channels[uplink.beams], point.power)
    return Plan(uplink.beams, [streams], point.rates, "" if point.settled else UNSETTLED)


def weighted_powers(silent: FloatArray, weights: FloatArray) -> list[FloatArray]:
    """Return the powers of a few good sets of users, without regard to the minimum rates."""
    gain = silent.diagonal()
    single = weights * gain / (1.0 + gain)
    price, power = float(single.max()) + 1e-300, np.zeros(len(weights))
    for _ in range(6):
        power = best_slot(silent, weights, price, power, ASCEND)[0]
        price *= math.sqrt(max(power.sum(), 0.5) * min(power.sum() + 1.0, 2.0) / 2.0)
    alone = np.eye(len(weights))[(weights * np.log1p(gain)).argmax()]
    starts: dict[bytes, FloatArray] = {}
    for factor, start in ((1.0, power), (1.0, alone), (0.3, power), (4.0, alone)):
        found = best_slot(silent, weights, factor * price, start, SWAP)[0]
        found = found if found.any() else alone
        starts.setdefault((found > 0).tobytes(), found / found.sum())
    return list(starts.values())


def _needed(rates: FloatArray, reached: FloatArray, slopes: FloatArray) -> FloatArray:
    """Return the power that each user needs for ``rates``, if the others keep theirs."""
    gain = slopes.diagonal() * np.exp(reached)
    return np.expm1(np.minimum(rates, 100.0)) / np.where(gain > 1e-100, gain, np.inf)


class _Uplink:
    """The problem in the uplink powers, on fixed analog beams."""

    def __init__(self, scaled: ScaledDownlink, beams: IntArray) -> None:
        self.scaled, self.beams = scaled, beams
        self._silent = silent_state(scaled.channels[beams])

    def improved(self) -> tuple["_Uplink", _Point]:
        """Solve, and swap analog beams while that helps."""
        uplink, point = self, self.solve([])
        for _ in range(_BEAM_TRIALS if len(self.beams) < len(self.scaled.channels) else 0):
            worth = uplink._worth(point)
            beams = swap_beams(self.scaled, uplink.beams, point.power[None], np.ones(1), worth)
            if np.array_equal(beams, uplink.beams):
                break
            moved = _Uplink(self.scaled, beams)
            found = moved.solve([point.power])
            if found.value <= point.value:
                break
            uplink, point = moved, found
        return uplink, point

    def _worth(self, point: _Point) -> FloatArray:
        """Return each rate times its weight in the Lagrangian, by the KKT conditions."""
        on, weights = point.power > 1e-9, np.zeros(self.scaled.users)
        slopes = rates_and_slopes(self._silent, point.power)[1][np.ix_(on, on)]
        weights[on] = np.linalg.lstsq(slopes.T, np.ones(on.sum()))[0]
        return weights.clip(0.0) * point.rates

    def solve(self, starts: list[FloatArray]) -> _Point:
        """Return the best point that is reached from these starts, or else from its own."""
        weights, floors, users = self.scaled.weights, self.scaled.min_rate, self.scaled.users
        if weights is None:
            level = np.ones(users)
            found = [self._climb(self._balanced(level), level, floors)]
        else:
            starts = starts or weighted_powers(self._silent, weights)
            found = [self._climb(self._lifted(starts[0]), None, floors)]
        if found[0].value < 0:
            # This problem has no other local optimum, so it decides whether the rates can be met.
            found.append(nearest := self._climb(self._balanced(floors), floors, 0.0 * floors))
            if nearest.value < 0:
                return nearest
            found.append(self._climb(nearest.power, level if weights is None else None, floors))
        if weights is not None:
            found += [self._climb(self._lifted(start), None, floors) for start in starts[1:]]
        return max(found, key=lambda point: point.value)

    def exchanged(self, point: _Point) -> _Point:
        """Hold a user at its minimum rate in place of one that it harms, while that helps.

        Local optima differ in which of two close users gets no more than its minimum.
        """
        floors, tried = self.scaled.min_rate, np.eye(self.scaled.users, dtype=bool)
        for _ in range(_EXCHANGES if self.scaled.weights is not None and point.value > 0 else 0):
            held = (point.rates < 1.001 * floors) & (floors > 0)
            harm = -rates_and_slopes(self._silent, point.power)[1] * point.power
            harm = np.sqrt(np.abs(harm * harm.T)) * (held[:, None] & ~held & ~tried)
            if not harm.max() > 1e-4:
                break
            low, high = np.unravel_index(harm.argmax(), harm.shape)
            tried[low, high] = tried[high, low] = True
            start = np.where(held, 0.0, point.power)
            start[low], start[high] = start[high], 0.0
            found = self._climb(self._lifted(start / start.sum()), None, floors)
            if found.value > point.value * (1.0 + 10 * _TOLERANCE):
                point = found
        return point

    def _lifted(self, start: FloatArray) -> FloatArray:
        """Raise the users that are short, since from an infeasible start SLSQP can end anywhere."""
        power, floors = start, self.scaled.min_rate
        for _ in range(_LIFTS):
            reached, slopes = rates_and_slopes(self._silent, power)
            if (reached >= floors).all():
                break
            power = np.maximum(_needed(1.1 * floors, reached, slopes), power)
            power /= power.sum()
        return power

    def _balanced(self, rates: FloatArray) -> FloatArray:
        power = np.full(len(rates), 1.0 / len(rates))
        for _ in range(8):
            needed = _needed(rates, *rates_and_slopes(self._silent, power))
            power = needed / needed.sum() if needed.any() else power
        return power

    def _climb(self, start: FloatArray, level: FloatArray | None, floors: FloatArray) -> _Point:
        """Maximise the weighted sum rate, or else t in ``rates ≥ t level``, above the floors."""
        best = self._point(start, False)
        # Powers can move by orders of magnitude, so SLSQP starts afresh in the scale it reached.
        for _ in range(_RESTARTS):
            ended = self._slsqp(start, level, floors)
            if ended.value >= best.value - _TOLERANCE * abs(best.value):
                best = ended
            if ended.settled:
                break
            start = ended.power
        return best

    def _slsqp(self, start: FloatArray, level: FloatArray | None, floors: FloatArray) -> _Point:
        users, first = len(start), rates_and_slopes(self._silent, start)[0]
        # In these units the curvature is near the identity, which is where SLSQP starts from.
        scale = np.where(start > 0, start, 1.0 / users)
        unit = min(float(first.max()), 1.0) + 1e-100
        weights, slack = np.zeros(users), float(users)
        if level is None:
            weights, slack, level = cast(FloatArray, self.scaled.weights), 0.0, np.zeros(users)
        else:
            level = level * ((first @ level) / (level @ level) + 1e-100)
        bound, levelled = np.flatnonzero(floors), np.flatnonzero(level)
        rows, size = (
            np.append(bound, levelled),
            np.append(floors[bound] * (1.0 + _TOLERANCE), level[levelled]),
        )
        is_floor = (np.arange(len(rows)) < len(bound)).astype(float)

        @functools.lru_cache(1)
        def model(key: bytes) -> tuple[float, FloatArray, FloatArray, FloatArray]:
            x = np.frombuffer(key)
            rates, slopes = rates_and_slopes(self._silent, x[:-1] * scale)
            slopes *= scale
            jacobian = np.zeros((len(rows) + 1, users + 1))
            jacobian[:-1, :-1], jacobian[:-1, -1] = slopes[rows] / size[:, None], is_floor - 1.0
            jacobian[-1, :-1] = -scale
            margins = rates[rows] / size - is_floor + (is_floor - 1.0) * x[-1]
            return (
                -float(weights @ rates) / unit - slack * x[-1],
                -np.append(weights @ slopes / unit, slack),
                np.append(margins, 1.0 - scale @ x[:-1]),
                jacobian,
            )

        result = minimize(
            lambda x: model(x.tobytes())[0],
            np.append(start / scale, 0.0),
            jac=lambda x: model(x.tobytes())[1],
            method="SLSQP",
            bounds=[(0.0, None)] * (users + 1),
            constraints={
                "type": "ineq",
                "fun": lambda x: model(x.tobytes())[2],
                "jac": lambda x: model(x.tobytes())[3],
            },
            options={"maxiter": _MOST_STEPS, "ftol": _TOLERANCE},
        )
        power = np.where(result.x[:-1] > 1e-10, result.x[:-1] * scale, 0.0)
        if not power.any():
            return self._point(start, False)
        return self._point(power / power.sum(), result.success)

    def _point(self, power: FloatArray, settled: bool) -> _Point:
        rates = rates_and_slopes(self._silent, power)[0]
        return _Point(self.scaled.value(rates), power, rates, settled)
