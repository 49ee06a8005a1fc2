"""Scheduling by column generation.

A linear program gives the shares of the slots found so far. Its duals are a weight for each user
and a price of power, and slots with a high weighted sum rate at that price join the program.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from noma_opt.schemes.optimised.scaled import Plan, ScaledDownlink, Streams
from noma_opt.schemes.optimised.uplink import (
    ASCEND,
    KEEP,
    SWAP,
    best_slot,
    downlink_streams,
    silent_state,
)
from noma_opt.support.arrays import FloatArray, IntArray

_PENALTY = 1e4  # for missing all the minimum rates, in units of the objective's scale
_RANGE = 1e6  # the program's entries stay near or under this; HiGHS refuses those past 1e15
_SMOOTHING = 0.3  # the weight of the past in the running mean of the duals
_MOST_STARTS = 4  # in a round
_PRICES = 20  # that are tried at first
_GAP = 6e-4  # the search ends when no slot that it finds could add this share of the value
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
}
# The primal simplex method, since a new column keeps the basis feasible. Then afresh, and the dual.
_METHODS = (4, 4, 1)


class Linear(NamedTuple):
    """A linear slot, as the powers of the dual uplink."""

    beams: IntArray
    powers: FloatArray


class Schedule:
    """The best shares of a growing list of slots on fixed analog beams.

    Attributes
    ----------
    shares, rates : ndarray
        One a slot, and one a user.
    weights, price, threshold
        The duals: a slot would raise the value if ``weights @ rates − price × power > threshold``.
    mean_duals : ndarray
        A running mean of the weights and then the price, over the largest weight.
    settled : bool
        Whether the last search for linear slots ended because it found none worth adding.
    """

    def __init__(self, scaled: ScaledDownlink, beams: IntArray) -> None:
        self.scaled = scaled
        self.beams = beams
        self.slots: list[Streams | Linear] = []
        users = scaled.users
        self._columns = np.empty((0, users + 1))
        self._silent = silent_state(scaled.channels[beams])
        singles = self._single_users()
        self._gain = np.array(
            [(np.abs(scaled.channels[slot.beams, k]) ** 2).sum() for k, slot in enumerate(singles)]
        )
        alone = np.log1p(self._gain)
        # The program's value is in this unit, so that its tolerances mean the same at any SNR.
        self._unit = (
            float(alone[alone > 0].min(initial=1e100) if scaled.weights is None else alone.max())
            or 1.0
        )
        # So are the rates, but for a user that is far above it. Max-min then gives that user more
        # than the lowest rate, which takes about 1 / _RANGE of the time.
        self._units = np.maximum(self._unit, np.maximum(alone, scaled.min_rate) / _RANGE)
        self._program = _program(scaled.min_rate / self._units, scaled.weights is None)
        self.settled = False
        self.mean_duals = np.zeros(users + 1)
        self.add(singles, np.diag(alone))

    def _single_users(self) -> list[Linear]:
        """Return a slot for each user alone."""
        return [Linear(self.beams, power) for power in np.eye(self.scaled.users)]

    def _best_linear(
        self, duals: FloatArray, start: Linear, depth: int
    ) -> tuple[Linear, FloatArray]:
        """Return the best linear slot near a start, and its rates."""
        powers, rates = best_slot(self._silent, duals[:-1], duals[-1], start.powers, depth)
        return Linear(self.beams, powers), rates

    def add(self, slots: Sequence[Streams | Linear], rates: FloatArray) -> None:
        """Offer slots, with the rates that each gives while it lasts."""
        power = np.array([slot.powers.sum() for slot in slots])
        count = len(slots)
        weights = self.scaled.weights
        self.slots += slots
        self._columns = np.vstack([self._columns, np.column_stack([rates, power])])
        rate_rows = [rates / self._units] * (2 if weights is None else 1)
        entries = np.column_stack([np.ones(count), power, *rate_rows])
        cost = np.zeros(count) if weights is None else -(rates / self._unit) @ weights
        entries /= _column_scale(power)[:, None]
        cost /= _column_scale(power)
        column, row = np.nonzero(entries)
        first = np.searchsorted(column, np.arange(count))
        bounds = np.zeros(count), np.full(count, np.inf)
        values = entries[column, row]
        _check(self._program.addCols(count, cost, *bounds, len(row), first, row, values), "a slot")

    def _add_linear(self, duals: FloatArray, starts: list[Linear], depths: list[int]) -> FloatArray:
        """Offer the best linear slot near each start, and return those slots' rates and powers."""
        found = [self._best_linear(duals, *pair) for pair in zip(starts, depths, strict=False)]
        self.add([slot for slot, _ in found], np.array([rates for _, rates in found]))
        return self._columns[-len(found) :]

    def start_from(self, other: "Schedule") -> None:
        """Offer another schedule's linear slots, as they are and as its duals would have them."""
        self.mean_duals = other.mean_duals
        slots = other.linear()
        for depth in (KEEP, ASCEND) if slots else ():
            self._add_linear(self.mean_duals, slots, [depth] * len(slots))

    def solve(self) -> None:
        """Find the shares and the duals."""
        _run(self._program)
        solution = self._program.getSolution()
        users = self.scaled.users
        duals = np.array(solution.row_dual)
        columns = self._columns
        shares = np.array(solution.col_value[2:]).clip(0.0) / _column_scale(columns[:, -1])
        self.shares = shares / max(1.0, shares.sum(), shares @ columns[:, -1])
        self.rates = self.shares @ columns[:, :-1]
        self.weights = duals[2:].reshape(-1, users).sum(axis=0).clip(0.0)
        self.weights *= self._unit / self._units
        if self.scaled.weights is not None:
            self.weights += self.scaled.weights
        self.threshold, self.price = -duals[:2] * self._unit
        # Where the slots so far leave power over, its price is 0, and no slot would be the best.
        single = float((self.weights * self._gain / (1.0 + self._gain)).max())
        self.price = max(self.price, 0.01 * single, 1e-300)

    def used(self) -> IntArray:
        """Return the slots that have a share, the longest first."""
        return np.argsort(-self.shares, kind="stable")[: np.count_nonzero(self.shares)]

    def linear(self) -> list[Linear]:
        """Return the linear slots in use."""
        slots = (self.slots[index] for index in self.used())
        return [slot for slot in slots if isinstance(slot, Linear)]

    @property
    def _silence(self) -> Linear:
        return Linear(self.beams, np.zeros(self.scaled.users))

    def _bracket_price(self, weights: FloatArray) -> None:
        """Add slots at rising prices, until one keeps to the budget.

        One user alone fills both the time and the budget, so the program's own price says nothing.
        """
        price = float((weights * self._gain / (1.0 + self._gain)).max())
        for _ in range(_PRICES if price > 0.0 else 0):
            duals = np.append(weights, price) / weights.max()
            if self._add_linear(duals, [self._silence], [ASCEND])[0, -1] <= 1.0:
                break
            price *= 2.0

    def grow(self, rounds: int) -> None:
        """Add linear slots until none would gain much, or for this many rounds."""
        if len(self.slots) == self.scaled.users and self.scaled.weights is not None:
            self._bracket_price(self.scaled.weights)
        self.solve()
        self.settled = False
        smoothing = _SMOOTHING
        for turn in range(rounds):
            # The duals jump from corner to corner, so slots are sought at their running mean.
            duals = np.append(self.weights, self.price) / (self.weights.max() or 1.0)
            if self.mean_duals.any():
                duals += smoothing * (self.mean_duals - duals)
            self.mean_duals = duals
            starts = [*self.linear(), self._silence]
            first = turn % len(starts)
            starts = starts[first:] + starts[:first]
            depths = [SWAP] + [ASCEND if smoothing else SWAP] * (_MOST_STARTS - 1)
            found = self._add_linear(duals, starts, depths)
            lead = (found @ np.append(self.weights, -self.price)).max() - self.threshold
            self.solve()
            small = lead <= _GAP * (self.weights @ self.rates)
            if small and smoothing == 0.0:
                self.settled = True
                return
            smoothing = 0.0 if small else _SMOOTHING

    def value(self) -> float:
        """Return the value of the rates, as `ScaledDownlink.value` gives it."""
        return self.scaled.value(self.rates)

    def streams(self, index: int) -> Streams:
        """Return one of the slots, with its vectors and its share."""
        slot = self.slots[index]
        streams = slot if isinstance(slot, Streams) else downlink_streams(self.scaled, *slot)
        return streams._replace(share=float(self.shares[index]))

    def plan(self) -> Plan:
        """Return the slots that have a share."""
        note = (
            "" if self.settled else "The scheduler was still finding better slots when it stopped."
        )
        return Plan([self.streams(t) for t in self.used()], self.rates, note)


def _column_scale(power: FloatArray) -> FloatArray:
    """Return each slot's variable over its share. A very weak user's slot has a huge power."""
    return np.maximum(1.0, power / _RANGE)


def _program(min_rate: FloatArray, max_min: bool) -> highspy.Highs:
    """Return the program without slots.

    Its rows are the shares, the budget, the minimum rates and, for max-min, the rates again. Its
    first two columns are the share of the minimum rates that is missed, and the lowest rate.
    """
    program = highspy.Highs()
    for name, value in _OPTIONS.items():
        _check(program.setOptionValue(name, value), f"the option {name}")
    users = len(min_rate)
    lower = np.concatenate([[-np.inf, -np.inf], min_rate, np.zeros(users * max_min)])
    upper = np.concatenate([[1.0, 1.0], np.full(len(lower) - 2, np.inf)])
    nothing = np.empty(0, np.int32)
    _check(program.addRows(len(lower), lower, upper, 0, nothing, nothing, np.empty(0)), "the rows")
    rows = np.arange(2, len(lower), dtype=np.int32)
    status = program.addCol(_PENALTY * users, 0.0, np.inf, users, rows[:users], min_rate)
    _check(status, "the minimum rates")
    count = users * max_min
    status = program.addCol(-float(count), 0.0, np.inf, count, rows[users:], -np.ones(count))
    _check(status, "the lowest rate")
    return program


def _check(status: highspy.HighsStatus, what: str) -> None:
    # A warning only says that entries under 1e-9 were dropped, and the rates are computed again.
    if status == highspy.HighsStatus.kError:
        raise ArithmeticError(f"HiGHS refused {what} in the scheduler's linear program.")


def _run(program: highspy.Highs) -> None:
    """Solve the program, which always has an optimum. Round-off can hide it from one method."""
    for method in _METHODS:
        _check(program.setOptionValue("simplex_strategy", method), "a method")
        ran = program.run() != highspy.HighsStatus.kError
        status = program.getModelStatus()
        if ran and status == highspy.HighsModelStatus.kOptimal:
            return
        _check(program.clearSolver(), "to start again")
    said = program.modelStatusToString(status)
    raise ArithmeticError(f"HiGHS could not solve the scheduler's linear program: {said}.")
