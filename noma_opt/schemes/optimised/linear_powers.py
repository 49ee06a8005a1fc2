"""The best uplink powers of one linear slot on given beams, by SLSQP."""

import functools
import math
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import minimize

from noma_opt.schemes.optimised.scaled import UNSETTLED, Plan, ScaledDownlink
from noma_opt.schemes.optimised.uplink import (
    ASCEND,
    SWAP,
    best_slot,
    downlink_streams,
    rates_and_slopes,
    silent_state,
)
from noma_opt.support.arrays import FloatArray, IntArray

_LIFTS = 50
_RESTARTS = 10
_MOST_STEPS = 15
_TOLERANCE = 1e-5


class _Point(NamedTuple):
    value: float
    power: FloatArray
    rates: FloatArray
    settled: bool


def best_powers(scaled: ScaledDownlink, beams: IntArray, start: FloatArray) -> Plan:
    """Return the local optimum near these powers, or else the nearest to the minimum rates."""
    point = _Uplink(scaled, beams).solve(start)
    streams = downlink_streams(scaled, beams, point.power)
    return Plan([streams], point.rates, "" if point.settled else UNSETTLED)


def weighted_powers(silent: FloatArray, weights: FloatArray) -> list[FloatArray]:
    """Return the powers of a few good sets of users, without regard to the minimum rates."""
    gain = silent.diagonal()
    single = weights * gain / (1.0 + gain)
    price = float(single.max()) + 1e-300
    power = np.zeros(len(weights))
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
        self.scaled = scaled
        self._silent = silent_state(scaled.channels[beams])

    def solve(self, start: FloatArray) -> _Point:
        floors = self.scaled.min_rate
        level = np.ones(len(floors)) if self.scaled.weights is None else None
        first = self._lifted(start) if level is None else self._balanced(level)
        found = self._climb(first, level, floors)
        if found.value >= 0:
            return found
        # This problem has no other local optimum, so it decides whether the rates can be met.
        nearest = self._climb(self._balanced(floors), floors, 0.0 * floors)
        return nearest if nearest.value < 0 else self._climb(nearest.power, level, floors)

    def _lifted(self, start: FloatArray) -> FloatArray:
        """Raise the users that are short, since from an infeasible start SLSQP can end anywhere."""
        power = start
        floors = self.scaled.min_rate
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
        users = len(start)
        first = rates_and_slopes(self._silent, start)[0]
        # In these units the curvature is near the identity, which is where SLSQP starts from.
        scale = np.where(start > 0, start, 1.0 / users)
        unit = min(float(first.max()), 1.0) + 1e-100
        weights = np.zeros(users)
        slack = float(users)
        if level is None:
            weights = cast(FloatArray, self.scaled.weights)
            slack = 0.0
            level = np.zeros(users)
        else:
            level = level * ((first @ level) / (level @ level) + 1e-100)
        bound = np.flatnonzero(floors)
        levelled = np.flatnonzero(level)
        rows = np.append(bound, levelled)
        size = np.append(floors[bound] * (1.0 + _TOLERANCE), level[levelled])
        is_floor = (np.arange(len(rows)) < len(bound)).astype(float)

        @functools.lru_cache(1)
        def model(key: bytes) -> tuple[float, FloatArray, FloatArray, FloatArray]:
            x = np.frombuffer(key)
            rates, slopes = rates_and_slopes(self._silent, x[:-1] * scale)
            slopes *= scale
            jacobian = np.zeros((len(rows) + 1, users + 1))
            jacobian[:-1, :-1] = slopes[rows] / size[:, None]
            jacobian[:-1, -1] = is_floor - 1.0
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
