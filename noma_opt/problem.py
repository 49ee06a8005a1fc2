"""The power allocation problem (eq26)."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.matrix_form import MatrixForm
from noma_opt.model.feasibility import feasible_power
from noma_opt.model.goal import value_of
from noma_opt.model.orders import scale_in_least_order
from noma_opt.model.pairs import has_one_order
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import fits_in_order
from noma_opt.model.sinr import reception, sort_by_gain
from noma_opt.objectives import Objective, SumRate, check_objective
from noma_opt.power_limits import (
    ImpliedBudget,
    PowerLimits,
    checked_limits,
    most_power,
    slack_budget,
)
from noma_opt.support.arrays import FloatArray, IntArray, first_entry, real_copy
from noma_opt.support.choices import DEFAULT_SIC, SIC_RULES
from noma_opt.support.display import problem_text
from noma_opt.support.errors import InputError, check_choice, check_count, check_number
from noma_opt.support.limits import MAX_RATE, MAX_USERS

# Solvers square signal-to-noise ratios more than once.
_MAX_SNR = 1e60
# Solvers get the minimum rates a little lower. Rates that were read off an answer then leave room
# for that answer, however much the interference magnifies their last digit.
_ROUNDED_DOWN = 1.0 - 1e-13
_SUM_RATE = SumRate()
_NO_LIMITS = np.empty((0, 0))


class Terms(NamedTuple):
    """The arguments of a `Problem`, once they are checked."""

    gains: FloatArray
    beam: IntArray
    noise: FloatArray
    budget: float
    min_rate: FloatArray
    power_cap: FloatArray | None
    sic: str
    sic_residual: float
    objective: Objective
    power_limits: PowerLimits | None
    self_interference: FloatArray | None


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A power allocation problem: choose each user's power to maximise an objective.

    The powers must not be negative (C1), must keep to the budget (C2), and must give each user its
    minimum rate (C3). A problem cannot be changed, but `dataclasses.replace` makes a changed copy.
    Every array stays in your own order of users, and in your own units. A vector may be a row or a
    column, as ``loadmat`` returns it.

    Parameters
    ----------
    gains : array-like of shape (users, beams)
        ``gains[k, n]`` is ``|h_k^H w_n|²``.
    beam : array-like of shape (users,), optional
        Each user's beam, from 0. Without it user k has beam k: the plain interference channel.
    noise : float or array-like of shape (users,)
        Noise power σ², in the budget's unit.
    budget : float, optional
        Total transmit power P. If caps or limits bound every power, you may leave it out. It is
        then a total that cannot bind.
    min_rate : float or array-like of shape (users,)
        The rate that a user must get, in bit/s/Hz.
    power_cap : float or array-like of shape (users,), optional
        The most power that one user may get.
    sic : {"adaptive", "assumed"}
        ``adaptive`` orders a beam's users by rising interference plus noise over gain, at the
        given powers, which makes every rate decodable. ``assumed`` is the paper's rule: users are
        ordered by falling gain, and cancellation is taken to succeed.
    sic_residual : float
        The share, from 0 to 1, of each cancelled signal that is still heard.
    objective : one of `noma_opt.objectives`
        The sum rate by default.
    power_limits : (A, b), optional
        Asks ``A Q ≤ b``, where Q holds each beam's total power. A is limits by beams, and is not
        negative. A base station is a row of ones, and an antenna is a row of ``|weights|²``.
    self_interference : float or array-like of shape (users,), optional
        A gain. User k hears it times its own beam's total power, and cannot cancel that.

    Examples
    --------
    >>> problem = Problem([[3.0], [1.0]], beam=[0, 0], noise=1.0, budget=4.0, min_rate=1.0)
    >>> problem.rates([1.0, 2.0])
    array([2., 1.])
    """

    gains: FloatArray
    beam: IntArray
    noise: FloatArray
    budget: float
    min_rate: FloatArray
    power_cap: FloatArray | None
    sic: str
    sic_residual: float
    objective: Objective
    power_limits: PowerLimits | None
    self_interference: FloatArray | None
    sic_position: IntArray = field(init=False)  # by falling gain: 0 for a beam's strongest user
    _arrays: ProblemArrays = field(init=False)

    def __init__(
        self,
        gains: ArrayLike,
        beam: ArrayLike | None = None,
        *,
        noise: ArrayLike,
        budget: float | None = None,
        min_rate: ArrayLike = 0.0,
        power_cap: ArrayLike | None = None,
        sic: str = DEFAULT_SIC,
        sic_residual: float = 0.0,
        objective: Objective | None = None,
        power_limits: tuple[ArrayLike, ArrayLike] | None = None,
        self_interference: ArrayLike | None = None,
    ) -> None:
        matrix, peak = _gain_matrix(gains)
        users = len(matrix)
        beams = _beam_indices(beam, *matrix.shape)
        noises = per_user("noise", noise, users, positive=True)
        floors = per_user("min_rate", min_rate, users, most=MAX_RATE)
        caps = None
        if power_cap is not None:
            caps = per_user("power_cap", power_cap, users, positive=True, most=math.inf)
        limits = None if power_limits is None else checked_limits(power_limits, *matrix.shape)
        budget = _budget(budget, limits, beams, _no_caps(users) if caps is None else caps)
        own_leak = None
        if self_interference is not None:
            own_leak = per_user("self_interference", self_interference, users)
            peak = max(peak, float(own_leak.max()))
        check_choice("SIC rule", sic, SIC_RULES)
        if isinstance(sic_residual, np.ndarray) and sic_residual.size == 1:
            sic_residual = sic_residual.item()
        residual = check_number("sic_residual", sic_residual, 0.0, 1.0)
        objective = _SUM_RATE if objective is None else check_objective(objective)
        rules = (sic, residual, objective)
        self._adopt(Terms(matrix, beams, noises, budget, floors, caps, *rules, limits, own_leak))
        if not peak * (self._arrays.budget / min(noises.tolist())) < _MAX_SNR:
            raise InputError("gains x budget / noise is over 600 dB; check the units of all three.")

    def _adopt(self, terms: Terms) -> None:
        gains, beam, noise, budget, min_rate, caps, sic, residual, objective, limits, leak = terms
        users = len(beam)
        cap = _no_caps(users) if caps is None else caps
        usable = float(budget)
        rows = _NO_LIMITS
        if limits is not None:
            usable = min(usable, slack_budget(limits, beam, cap))
            rows = limits.matrix / limits.bound[:, None]
        order = np.empty(users, np.int64)
        position = np.empty(users, np.int64)
        sort_by_gain(gains, beam, order, position)
        position.setflags(write=False)
        demands = (noise, min_rate * _ROUNDED_DOWN, cap, usable, residual, sic == "adaptive")
        goal = objective.goal(users)
        vars(self).update(
            gains=_read_only(gains),
            beam=_read_only(beam),
            noise=_read_only(noise),
            budget=budget,
            min_rate=_read_only(min_rate),
            power_cap=None if caps is None else _read_only(caps),
            sic=sic,
            sic_residual=residual,
            objective=objective,
            power_limits=limits,
            self_interference=None if leak is None else _read_only(leak),
            sic_position=position,
            # Kernels get the writable arrays, which are what they are compiled for.
            _arrays=ProblemArrays(
                gains, beam, order, *demands, goal, rows, _zeros(users) if leak is None else leak
            ),
        )

    @property
    def users(self) -> int:
        """The number of users K."""
        return len(self.beam)

    @property
    def own_gain(self) -> FloatArray:
        """Each user's gain from its own beam."""
        return self.gains[np.arange(self.users), self.beam]

    def coupling(self, power: ArrayLike | None = None) -> FloatArray:
        """Return the matrix C with which interference plus noise is ``ξ = C p + σ²`` (eq12).

        Parameters
        ----------
        power : array-like of shape (users,), optional
            Under the adaptive rule, the powers that decide the SIC order. Without them, and under
            the paper's rule, the order is by falling gain.

        Returns
        -------
        ndarray of shape (users, users), in the unit of the gains
            ``C[k, j]`` is the gain with which user k hears user j's power after cancellation,
            with any residual. The diagonal is the self-interference.

        Examples
        --------
        >>> Problem([[3.0], [1.0]], beam=[0, 0], noise=1.0, budget=4.0).coupling()
        array([[0., 0.],
               [1., 0.]])
        """
        return MatrixForm(self, None if power is None else sent_power(self, power)).C

    def rates(self, power: ArrayLike) -> FloatArray:
        """Return each user's rate in bit/s/Hz (eq13), in the SIC order of the problem's rule.

        `audit_power` also tries the paper's order, so it may find that the powers do better.

        Parameters
        ----------
        power : array-like of shape (users,)
            Each user's power, in the budget's unit.

        Returns
        -------
        ndarray of shape (users,)
        """
        return reception(self._arrays, sent_power(self, power))[0]

    def value(self, power: ArrayLike) -> float:
        """Return the objective at these powers, whether or not they meet the constraints.

        Parameters
        ----------
        power : array-like of shape (users,)
            Each user's power, in the budget's unit.

        Returns
        -------
        float
            In the objective's unit, which is bit/s/Hz except for energy efficiency.
        """
        rates = self.rates(power)
        return value_of(self._arrays.goal, rates, float(np.maximum(power, 0.0).sum(dtype=float)))

    def minimum_power(self) -> FloatArray | None:
        """Return the least powers that give every user its minimum rate.

        They may exceed the budget, the caps or the power limits.

        Returns
        -------
        ndarray of shape (users,), in the budget's unit, or None
            None when interference, or a zero gain, puts the minimum rates out of reach.
        """
        scaled = scale_in_least_order(self._arrays)
        return scaled.least * scaled.unit if np.isfinite(scaled.least).all() else None

    def is_feasible(self) -> bool:
        """Return whether any powers meet every constraint. The test is exact."""
        arrays = self._arrays
        if arrays.adaptive and not has_one_order(arrays):
            return feasible_power(arrays) is not None
        return fits_in_order(arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return unchecked_problem, tuple(getattr(self, name) for name in Terms._fields)

    def __repr__(self) -> str:
        return problem_text(self)


def unchecked_problem(*given: Any) -> Problem:
    """Return a problem with copies of the `Terms` of one that has passed its checks before."""
    gains, beam, noise, budget, min_rate, caps, sic, residual, objective, limits, leak = given
    terms = Terms(
        np.array(gains, float, order="C"),
        np.array(beam, np.int64),
        np.array(noise, float),
        budget,
        np.array(min_rate, float),
        None if caps is None else np.array(caps, float),
        sic,
        residual,
        objective,
        None if limits is None else checked_limits(limits, *gains.shape),
        None if leak is None else np.array(leak, float),
    )
    problem = object.__new__(Problem)
    problem._adopt(terms)
    return problem


def power_vector(problem: Problem, power: ArrayLike, *, strict: bool = False) -> FloatArray:
    """Return a copy of ``power`` that is known to hold one finite number for each user.

    Unless ``strict``, it may be a row or a column.
    """
    checked = real_copy("power", power)
    shape = (problem.users,)
    if checked.shape != shape and (strict or (checked := _flat(checked)).shape != shape):
        raise InputError(
            f"power has shape {checked.shape}, not ({problem.users},): one for each user."
        )
    if not all(map(math.isfinite, checked.tolist())):
        raise InputError(f"{first_entry('power', checked, ~np.isfinite(checked))}.")
    return checked


def sent_power(problem: Problem, power: ArrayLike) -> FloatArray:
    """Return a checked copy of powers that are not negative, except by round-off."""
    checked = power_vector(problem, power)
    if checked.min() < -1e-9 * problem.budget:
        raise InputError(f"{first_entry('power', checked, checked < 0)}; it must be 0 or more.")
    return np.maximum(checked, 0.0)


def _flat(array: FloatArray) -> FloatArray:
    """Return a row or a column, such as ``loadmat`` gives, as a vector."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _read_only(array: Any) -> Any:
    view = array.view()
    view.setflags(write=False)
    return view


@functools.lru_cache(maxsize=64)
def _zeros(users: int) -> FloatArray:
    return np.zeros(users)


@functools.lru_cache(maxsize=64)
def _no_caps(users: int) -> FloatArray:
    return np.full(users, math.inf)


def _budget(given: Any, limits: PowerLimits | None, beam: IntArray, cap: FloatArray) -> float:
    if given is None or isinstance(given, ImpliedBudget):
        slack = slack_budget(limits, beam, cap)
        if slack < math.inf:
            return ImpliedBudget(slack)
    if given is None:
        user = most_power(limits, beam, cap).argmax()
        raise InputError(
            f"Nothing bounds the power of user {user}. Give a budget, a power_cap, or a row of "
            f"power_limits with a positive entry for its beam {beam[user]}."
        )
    if isinstance(given, np.ndarray) and given.size == 1:
        given = given.item()
    return check_number("budget", given, 0.0, above=True)


def _gain_matrix(gains: ArrayLike) -> tuple[FloatArray, float]:
    matrix = real_copy("gains", gains)
    if matrix.size == 0:
        raise InputError(f"gains is empty, of shape {matrix.shape}: there are no users or beams.")
    if matrix.ndim != 2:
        raise InputError(f"gains must be a users-by-beams matrix, not of shape {matrix.shape}.")
    check_count("The number of users", len(matrix), high=MAX_USERS)
    peak = float(matrix.max())
    if not (matrix.min() >= 0 and peak < math.inf):
        entry = first_entry("gains", matrix, ~np.isfinite(matrix) | (matrix < 0))
        raise InputError(f"{entry}; gains must be finite and non-negative.")
    return matrix, peak


def _beam_indices(beam: ArrayLike | None, users: int, beams: int) -> IntArray:
    if beam is None:
        if users != beams:
            raise InputError(
                f"Without beam, gains must be square, but it has {users} users and {beams} beams."
            )
        return np.arange(users, dtype=np.int64)
    if isinstance(beam, np.ndarray) and beam.dtype == np.int64 and beam.shape == (users,):
        listed = beam.tolist()  # the usual case, as a link gives it
        if min(listed) >= 0 and max(listed) < beams:
            return beam.copy()
    given = real_copy("beam", beam)
    if given.shape != (users,) and (given := _flat(given)).shape != (users,):
        raise InputError(f"beam has shape {given.shape}, but gains has {users} users.")
    if not set(given.tolist()).issubset(range(beams)):
        entry = first_entry("beam", given, ~np.isin(given, range(beams)))
        raise InputError(f"{entry}; beams are whole numbers from 0 to {beams - 1}.")
    return given.astype(np.int64)


def per_user(
    name: str, value: Any, users: int, *, positive: bool = False, most: float = 1e300
) -> FloatArray:
    """Return a new array of one checked number a user, given one for all or one for each."""
    if isinstance(value, float) and (value > 0 if positive else value >= 0) and value <= most:
        filled = np.empty(users)  # the usual case: this saves a tenth of a study's draw
        filled.fill(value)
        return filled
    given = real_copy(name, value)
    if given.shape not in ((), (users,)) and (given := _flat(given)).shape not in ((1,), (users,)):
        raise InputError(
            f"{name} has shape {given.shape}; give one value, or {users}: one for each user."
        )
    good = (given > 0 if positive else given >= 0) & (given <= most)
    if not good.all():
        rule = "positive" if positive else "non-negative"
        rule += f" and at most {most:g}" if most < math.inf else ""
        raise InputError(f"{first_entry(name, given, ~good)}; it must be {rule}.")
    return np.full(users, given)
