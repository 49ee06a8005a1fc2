"""A problem in one SIC order, as vectors and one matrix (eq11, eq12 and eq27).

    SINR = g p / ξ,    where ξ = C p + σ²

The constraints are p ≥ 0 (C1), Σ p ≤ P (C2), g p ≥ η ξ (C3), any caps, and any limits A p ≤ b.

This is the definition of the model. It is plain NumPy, and the audit and `noma_opt.convex` are
written on it. The kernels in ``model/`` are quicker ways to the same numbers.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from noma_opt.power_limits import slack_budget
from noma_opt.stack import Stack
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.limits import TIE

if TYPE_CHECKING:
    from noma_opt.problem import Problem


class MatrixForm:
    """The terms of the SINR, in the problem's user order and units.

    Parameters
    ----------
    problem : Problem or Stack
        For a stack, every array here has a leading axis, with a place for each problem.
    power : ndarray of shape (users,), optional
        Under the adaptive rule, the powers that decide the SIC order. Without them, and under the
        paper's rule, the order is by falling gain.
    rank : ndarray of shape (users,), optional
        An order to take instead. Within a beam, a user of lower rank is ahead.

    Attributes
    ----------
    g : ndarray of shape (users,)
        Each user's gain from its own beam.
    C : ndarray of shape (users, users)
        ``C[k, j]`` is the gain with which user k still hears user j's power, after SIC.
    ahead : ndarray of shape (users, users)
        ``ahead[k, j]`` says that user j is ahead of user k in their beam, and so cancels it.
    is_reordered : bool
        Whether ``power`` has changed the order from that of falling gain.
    """

    def __init__(
        self, problem: Any, power: FloatArray | None = None, rank: IntArray | None = None
    ) -> None:
        self.problem: Problem = problem
        self.noise = problem.noise
        # By user k, of user j's beam.
        heard = problem.heard if isinstance(problem, Stack) else problem.gains.take(problem.beam, 1)
        same_beam = _of_row(problem.beam) == _of_column(problem.beam)
        self.g = heard.diagonal(axis1=-2, axis2=-1)
        own_leak = 0.0 if problem.self_interference is None else _of_row(problem.self_interference)
        self._leak = np.where(same_beam, own_leak, heard)  # which no order of SIC removes

        if rank is not None or problem.sic == "assumed":
            power = None
        rank = (-self.g).argsort(kind="stable").argsort() if rank is None else rank
        self.ahead = same_beam & (_of_column(rank) < _of_row(rank))
        self.is_reordered: Any = np.zeros(self.g.shape[:-1], bool)
        if power is not None:
            ratio = self.noise_to_gain(power)
            hears_worse = _of_column(ratio * (1 - TIE)) > _of_row(ratio)
            self.is_reordered = (self.ahead & hears_worse).any(axis=(-2, -1))
        if self.is_reordered.any():
            rank = np.where(self.is_reordered[..., None], _rank_by(ratio, rank, problem.beam), rank)
            self.ahead = same_beam & (_of_column(rank) < _of_row(rank))

        # A user hears the other beams and the users ahead of it in full (eq12).
        self.C = self._leak + self.ahead * heard
        if problem.sic_residual:
            self.C += problem.sic_residual * heard * self.ahead.swapaxes(-2, -1)

    @property
    def sic_position(self) -> IntArray:
        """Each user's place in its beam, which is the number of users ahead of it."""
        return self.ahead.sum(axis=-1, dtype=np.int64)

    @property
    def order(self) -> IntArray:
        """The users, beam by beam, in SIC order."""
        return np.lexsort((self.sic_position, self.problem.beam)).astype(np.int64)

    @property
    def eta(self) -> FloatArray:
        """η, the SINR that each user's minimum rate needs."""
        return np.expm1(self.problem.min_rate * math.log(2))

    @property
    def cap(self) -> FloatArray:
        """Each user's cap, or infinity."""
        cap = self.problem.power_cap
        return np.full(self.problem.users, math.inf) if cap is None else cap

    @property
    def limits(self) -> tuple[FloatArray, FloatArray]:
        """A and b of ``A p ≤ b``, with a column for each user. There may be no rows."""
        if self.problem.power_limits is None:
            return np.empty((0, self.problem.users)), np.empty(0)
        matrix, bound = self.problem.power_limits
        return matrix[:, self.problem.beam], bound

    @property
    def budget(self) -> float:
        """P, but not far above what the caps and limits allow: any higher budget acts the same."""
        problem = self.problem
        return min(problem.budget, slack_budget(problem.power_limits, problem.beam, self.cap))

    @property
    def equal_power(self) -> float:
        """P/K, the power of each user when the budget is shared equally."""
        return self.budget / self.problem.users

    def xi(self, power: FloatArray) -> FloatArray:
        """Return ξ, each user's interference plus noise (eq12)."""
        return times(self.C, power) + self.noise

    def sinr(self, power: FloatArray) -> FloatArray:
        """Return each user's SINR (eq11)."""
        return self.g * power / self.xi(power)

    def noise_to_gain(self, power: FloatArray) -> FloatArray:
        """Return what SIC cannot remove, noise included, over the gain; inf for a zero gain.

        A user can decode the message of any user in its beam whose ratio is higher.
        """
        with np.errstate(divide="ignore", over="ignore"):
            return (times(self._leak, power) + self.noise) / self.g


def times(matrix: Any, vector: FloatArray) -> FloatArray:
    """Return a matrix times a vector, or that for each of a stack."""
    return (matrix @ vector[..., None])[..., 0]


def _of_row(values: Any) -> Any:
    """Lay out the users' values so that entry ``[k, j]`` of a matrix gets that of user k."""
    return values[..., :, None]


def _of_column(values: Any) -> Any:
    """Lay out the users' values so that entry ``[k, j]`` of a matrix gets that of user j."""
    return values[..., None, :]


def _rank_by(ratio: FloatArray, gain_rank: IntArray, beam: IntArray) -> IntArray:
    """Rank each beam's users by rising ratio. Those whose ratios tie keep their rank by gain."""
    order = np.lexsort((ratio, beam))
    rising = np.take_along_axis(ratio, order, -1)
    level = np.zeros(order.shape, np.int64)
    steps = rising[..., :-1] < rising[..., 1:] * (1 - TIE)
    np.put_along_axis(level, order[..., 1:], steps.cumsum(axis=-1), -1)
    return level * order.shape[-1] + gain_rank
