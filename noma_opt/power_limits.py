"""Linear limits on the beams' total powers Q: ``A Q ≤ b``, where A ≥ 0 and b > 0."""

import math
from typing import Any, NamedTuple

import numpy as np

from noma_opt.support.arrays import FloatArray, IntArray, first_entry, real_copy
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_POWER_LIMITS


class PowerLimits(NamedTuple):
    """The pair (A, b)."""

    matrix: FloatArray  # limits by beams
    bound: FloatArray


class ImpliedBudget(float):
    """A budget that was left out. A changed copy of its problem works it out again."""


def checked_limits(given: Any, users: int, beams: int) -> PowerLimits:
    """Return read-only copies of A and b. One row may be a vector, and one bound may serve all."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError("power_limits must be a pair (A, b), which asks A @ beam_powers <= b.")
    matrix = np.atleast_2d(real_copy("The matrix of power_limits", given[0], marks=True))
    if matrix.ndim != 2 or matrix.shape[1] != beams or not matrix.size:
        hint = " The limits are on the beams' total powers, not on the users' powers."
        raise InputError(
            f"The matrix of power_limits has shape {matrix.shape}. It needs a row for each limit, "
            f"and a column for each of the {beams} beams." + hint * (matrix.shape[-1] == users)
        )
    count = check_count("The number of power limits", len(matrix), high=MAX_POWER_LIMITS)
    bad = ~((matrix >= 0) & (matrix < 1e100))
    if bad.any():
        entry = first_entry("A", matrix, bad)
        raise InputError(f"In power_limits, {entry}; entries must be finite and not negative.")
    bound = real_copy("The bound of power_limits", given[1])
    if bound.size not in (1, count) or max(bound.shape, default=1) != bound.size:
        raise InputError(
            f"The bound of power_limits has shape {bound.shape}. Give one number, or one for each "
            f"of the matrix's {count} rows."
        )
    bound = np.full(count, bound.ravel())
    bad = ~((bound > 1e-100) & (bound < 1e100))
    if bad.any():
        entry = first_entry("b", bound, bad)
        raise InputError(f"In power_limits, {entry}; bounds must be finite and positive.")
    matrix.setflags(write=False)
    bound.setflags(write=False)
    return PowerLimits(matrix, bound)


def most_power(limits: PowerLimits | None, beam: IntArray, cap: FloatArray) -> FloatArray:
    """Return the most power that each user can have if it is alone; inf if nothing bounds it."""
    if limits is None:
        return cap
    with np.errstate(divide="ignore"):
        return np.minimum(cap, 1 / (limits.matrix / limits.bound[:, None]).max(axis=0)[beam])


def slack_budget(limits: PowerLimits | None, beam: IntArray, cap: FloatArray) -> float:
    """Return a total power that cannot bind: twice a bound on what the caps and limits allow.

    A budget that is far above them would be a poor unit for a solver. It is inf if nothing bounds
    some power.
    """
    total = float(most_power(limits, beam, cap).sum())
    if limits is not None:
        # Adding up the rows gives one more limit, which is tight for cells and for antennas.
        rows = limits.matrix / limits.bound[:, None]
        shared = (rows > 0) @ np.bincount(beam, minlength=rows.shape[1]) > 1  # others are caps
        lightest = float((shared @ rows)[beam].min())
        total = min(total, np.count_nonzero(shared) / lightest if lightest else math.inf)
    return 2 * total


def loads(limits: PowerLimits | None, beam: IntArray, power: FloatArray) -> FloatArray:
    """Return the share of each limit that these powers use."""
    if limits is None:
        return np.empty(0)
    return limits.matrix @ np.bincount(beam, power, limits.matrix.shape[1]) / limits.bound


def fitted(limits: PowerLimits | None, beam: IntArray, power: FloatArray) -> FloatArray:
    """Return the powers, all scaled down alike until they keep the limits."""
    return power if limits is None else power / loads(limits, beam, power).max(initial=1.0)
