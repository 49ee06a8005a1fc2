"""The sum capacity of the downlink, which dirty paper coding reaches."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from noma_opt.audit import POWER_TOLERANCE
from noma_opt.schemes.downlink import Downlink
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.choices import PAPER_BUDGET_MW

_GAP = 1e-6  # in nats, or as a share of a capacity under one nat
_MOST_STEPS = 100


def sum_capacity(
    channels: ArrayLike, *, noise: ArrayLike, budget: float = PAPER_BUDGET_MW
) -> float:
    """Return a sum rate in bit/s/Hz that no scheme exceeds on an antennas-by-users matrix.

    The capacity is the most of the concave ``log det(I + H diag(q) Hᴴ / σ²)`` over ``Σ q ≤ P``.
    Its tangent at any q bounds it, and interior-point steps bring that bound to within about 1e-6.
    For the capacity of a scheme's analog stage, pass the ``equivalent_channels`` of its audit.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    noise : float or array-like of shape (users,)
    budget : float
        In the unit of the noise.

    Returns
    -------
    float
        In bit/s/Hz.

    Examples
    --------
    >>> round(sum_capacity(np.eye(2), noise=1, budget=2), 3)
    2.0
    """
    scaled = Downlink(channels, noise=noise, budget=budget).scaled_channels
    scaled = np.linalg.qr(scaled).R  # no more rows than users
    users = scaled.shape[1]
    power = np.full(users, 1.0 / users)
    bound = math.inf
    slack = None
    for _ in range(_MOST_STEPS):
        value, coupling = _log_det(scaled, power)
        gradient = coupling.diagonal().real
        gap = max(float(gradient.max() - gradient @ power), 0.0)
        bound = min(bound, value + gap)
        if gap <= _GAP * min(value, 1.0):
            break
        slack = gradient.max() - gradient + gap if slack is None else slack
        target = 0.1 * (slack @ power) / users
        curvature = np.abs(coupling) ** 2 + np.diag(slack / power)
        sides = np.column_stack([gradient + target / power, np.ones(users)])
        free, level = np.linalg.solve(curvature, sides).T
        step = free - level * (free.sum() / level.sum())
        slack = _inside(slack, (target - slack * step) / power - slack)
        power = _inside(power, step)
        power /= power.sum()
    # The audit lets an answer overspend both the budget and the shares by this much.
    return bound * (1.0 + 2.0 * POWER_TOLERANCE) / math.log(2.0)


def _log_det(channels: ComplexArray, power: FloatArray) -> tuple[float, ComplexArray]:
    """Return ``log det S`` and ``Hᴴ S⁻¹ H`` for ``S = I + H diag(q) Hᴴ``, without forming S."""
    root = (channels * np.sqrt(power)).conj().T
    factor = np.linalg.qr(np.vstack([root, np.eye(len(channels))]), mode="r")
    whitened = solve_triangular(factor, channels, trans="C", check_finite=False)
    value = np.log1p(np.linalg.svd(root, compute_uv=False) ** 2).sum()
    return float(value), whitened.conj().T @ whitened


def _inside(point: FloatArray, step: FloatArray) -> FloatArray:
    """Take as much of a step as keeps every entry positive."""
    return point + step / max(1.0, float((-step / point).max()) / 0.99)
