"""A problem's arrays, in the caller's units: the way from a `Problem` into the model."""

from typing import Any, NamedTuple

from noma_opt.model.goal import Goal
from noma_opt.support.arrays import IntVector, Matrix, Vector


class ProblemArrays(NamedTuple):
    """A problem with one SIC order. Nothing may write to its arrays."""

    gains: Matrix
    beam: IntVector
    order: IntVector  # the users, beam by beam, in SIC order
    noise: Vector
    min_rate: Vector
    cap: Vector  # inf where there is none
    budget: float
    residual: float  # the share of a cancelled signal that is still heard
    adaptive: bool  # whether receivers choose their order from the powers
    goal: Goal
    limits: Matrix  # limits @ beam totals ≤ 1; there may be no rows
    self_interference: Vector


def arrays_of(problem: Any) -> ProblemArrays:
    """Return a `Problem`'s arrays, with each beam's users in order of falling gain."""
    arrays: ProblemArrays = problem._arrays
    return arrays
