"""A problem with one SIC order as a smooth, well-scaled program with exact gradients."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from noma_opt.model.goal import MINIMUM, SUM, value_of
from noma_opt.model.points import dense_coupling, floor_rows
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray

# A log power needs a lower bound. This many nats under the weakest user's best SINR, none binds.
_LOG_RANGE = 50.0
_STEEPEST = 1e4  # of a slope. Its curvature is then so high that a step gains under SLSQP's ftol


def _bounds_and_limits(scaled: ScaledProblem) -> tuple[FloatArray, FloatArray]:
    """Return each power's upper bound, and the budget with the limits that several users share.

    A limit on one user is a bound, which SLSQP meets exactly. As a row it stalls the line search.
    """
    is_shared = np.count_nonzero(scaled.limits, axis=1) > 1
    is_shared[0] = True
    top = 1 / np.maximum(1 / scaled.cap, scaled.limits[~is_shared].max(axis=0, initial=0.0))
    return np.maximum(top, scaled.least), scaled.limits[is_shared]


def _harm(scaled: ScaledProblem, power: FloatArray) -> FloatArray:
    """Return the nats that each power takes from the other users, for each unit that it rises."""
    xi = 1 + scaled.coupling @ power
    signal = (scaled.gain * power)[scaled.exposed]
    return (signal / (xi * (xi + signal))) @ scaled.coupling


class PowerProgram:
    """A sum of rates, perhaps over the power drawn, in powers of mean 1: constraints are linear.

    After a ``stall``, a power that drowns other users at the start gets a smaller unit, in which
    its slope is about 1.
    """

    def __init__(self, scaled: ScaledProblem, start: FloatArray, stall: bool) -> None:
        users = len(start)
        exposed = scaled.exposed
        goal = scaled.goal
        # Where power has a cost, the optimum can lie far under the budget.
        usual = users / (start.sum() if goal.power_factor and start.any() else 1.0)
        self._size = size = np.full(users, usual)
        if stall:
            np.maximum(size, _harm(scaled, start), out=size)
        self._scaled = scaled
        self._gain = scaled.gain / size
        self._coupling = scaled.coupling / size
        self._power_cost = goal.power_factor / size
        self._scale = 1.0
        self.loss(self.encode(start))
        # At low SNR the rates are tiny, and an absolute tolerance would stop at once.
        worth = goal.weight.mean() / (goal.fixed_power + goal.power_factor * start.sum())
        self._scale = min(worth, self.value() * math.log(2) / users) or worth
        # The floor of a user that sees no interference is a bound, which costs SLSQP less.
        rows, limits = floor_rows(scaled, exposed[scaled.eta[exposed] > 0])
        top, shared = _bounds_and_limits(scaled)
        rows = np.vstack([rows, -shared]) * (usual / size)
        limits = np.append(limits, np.full(len(shared), -users)) * usual / users
        if stall:
            largest = np.abs(rows).max(axis=1)
            rows /= largest[:, None]
            limits /= largest
        self.constraints: dict[str, Any] = {
            "type": "ineq",
            "fun": lambda x: rows @ x - limits,
            "jac": lambda x: rows,
        }
        self.bounds = Bounds(scaled.least * size, top * size)

    def encode(self, power: FloatArray) -> FloatArray:
        """Return the variables that stand for scaled powers."""
        return power * self._size

    def decode(self, x: FloatArray) -> FloatArray:
        """Return the scaled powers that the variables stand for."""
        return x / self._size

    def suits(self, power: FloatArray) -> bool:
        """Return whether the units suit these powers, so that a stop there can be trusted."""
        return bool((_harm(self._scaled, power) < _STEEPEST * self._size).all())

    def loss(self, x: FloatArray) -> tuple[float, FloatArray]:
        """Return what is minimised, and its gradient."""
        goal = self._scaled.goal
        exposed = self._scaled.exposed
        xi = np.ones(len(x))
        xi[exposed] += self._coupling @ x
        signal = self._gain * x
        drawn = goal.fixed_power + float(self._power_cost @ x)
        self._nats = float(goal.weight @ np.log1p(signal / xi)) / drawn
        benefit = goal.weight / (xi + signal)
        harm = (benefit * signal / xi)[exposed] @ self._coupling + self._nats * self._power_cost
        return -self._nats / self._scale, (harm - benefit * self._gain) / (drawn * self._scale)

    def value(self) -> float:
        """Return the objective at the point that `loss` saw last."""
        return self._nats / math.log(2)


class LogProgram:
    """A fair objective in the logarithms of the powers, in which it is a convex program.

    Users of zero gain are left out. For max-min, a last variable is the lowest log SINR.
    """

    def __init__(self, scaled: ScaledProblem) -> None:
        self._scaled = scaled
        self._heard = heard = np.flatnonzero(scaled.gain > 0)
        self._coupling = dense_coupling(scaled)[np.ix_(heard, heard)]
        most, shared = _bounds_and_limits(scaled)
        limits = shared[:, heard]
        self._limits = limits[limits.any(axis=1)]
        self._log_gain = np.log(scaled.gain[heard])
        self._size = heard.size
        self._lowest = scaled.goal.pooling == MINIMUM
        self._floored = np.flatnonzero((scaled.eta[heard] > 0) & (scaled.row[heard] >= 0))
        self._log_eta = np.log(scaled.eta[heard][self._floored])
        top = np.log(most[heard])
        deepest = min(0.0, (top + self._log_gain).min()) - _LOG_RANGE - self._log_gain
        bottom = np.minimum(top, np.log(np.maximum(scaled.least[heard], np.exp(deepest))))
        free = [math.inf] * self._lowest
        self.bounds = Bounds(np.append(bottom, np.negative(free)), np.append(top, free))
        self.constraints: dict[str, Any] = {
            "type": "ineq",
            "fun": self._slack,
            "jac": self._jacobian,
        }

    def encode(self, power: FloatArray) -> FloatArray:
        """Return the variables that stand for scaled powers."""
        x = np.log(np.maximum(power[self._heard], np.exp(self.bounds.lb[: self._size])))
        return np.append(x, self._reception(x)[2].min()) if self._lowest else x

    def decode(self, x: FloatArray) -> FloatArray:
        """Return the scaled powers that the variables stand for."""
        power = np.zeros(len(self._scaled.gain))
        power[self._heard] = np.exp(x[: self._size])
        return power

    def suits(self, power: FloatArray) -> bool:
        """Return True: logarithms suit powers of any size."""
        return True

    def loss(self, x: FloatArray) -> tuple[float, FloatArray]:
        """Return what is minimised, and its gradient."""
        power, xi, self._log_sinr = self._reception(x)
        if self._lowest:
            return -x[-1], np.append(np.zeros(self._size), -1.0)
        sinr = np.exp(self._log_sinr)
        rates = np.log1p(sinr)
        benefit = sinr / ((1 + sinr) * rates)
        return -np.log(rates).sum(), (benefit / xi) @ self._coupling * power - benefit

    def value(self) -> float:
        """Return the objective at the point that `loss` saw last."""
        rates = np.zeros(len(self._scaled.gain))
        rates[self._heard] = np.log1p(np.exp(self._log_sinr)) / math.log(2)
        return value_of(self._scaled.goal, rates, 0.0)

    def _reception(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        power = np.exp(x[: self._size])
        xi = 1 + self._coupling @ power
        return power, xi, self._log_gain + x[: self._size] - np.log(xi)

    def _slack(self, x: FloatArray) -> FloatArray:
        power, _, log_sinr = self._reception(x)
        slacks = [-np.log(self._limits @ power), log_sinr[self._floored] - self._log_eta]
        return np.concatenate([*slacks, log_sinr - x[-1]] if self._lowest else slacks)

    def _jacobian(self, x: FloatArray) -> FloatArray:
        power, xi, _ = self._reception(x)
        by_sinr = np.eye(self._size) - self._coupling * power / xi[:, None]
        by_limit = self._limits * power / (self._limits @ power)[:, None]
        rows = np.vstack([-by_limit, by_sinr[self._floored]])
        if not self._lowest:
            return rows
        by_lowest = np.repeat([0.0, -1.0], [len(rows), self._size])
        return np.column_stack([np.vstack([rows, by_sinr]), by_lowest])


def make_program(
    scaled: ScaledProblem, start: FloatArray, stall: bool
) -> PowerProgram | LogProgram:
    """Return the form that suits the problem's objective, scaled for feasible ``start``."""
    is_sum = scaled.goal.pooling == SUM or not scaled.gain.any()
    return PowerProgram(scaled, start, stall) if is_sum else LogProgram(scaled)
