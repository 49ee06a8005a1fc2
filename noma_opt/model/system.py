"""A problem's arrays, in the caller's units: the way from a `Problem` into the model."""

from typing import Any, NamedTuple

from noma_opt.model.goal import Goal
from noma_opt.support.arrays import FloatArray, IntArray


class System(NamedTuple):
    """A problem with one SIC order. Nothing may write to its arrays."""

    gains: FloatArray
    beam: IntArray
    order: IntArray  # the users, beam by beam, in SIC order
    noise: FloatArray
    min_rate: FloatArray
    cap: FloatArray  # inf where there is none
    budget: float
    residual: float  # the share of a cancelled signal that is still heard
    adaptive: bool  # whether receivers choose their order from the powers
    goal: Goal


def system_of(problem: Any) -> System:
    """Return a `Problem`'s system, with each beam's users in order of falling gain."""
    system: System = problem._system
    return system
