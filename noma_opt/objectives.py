"""What a `Problem` maximises, under its floors, budget and caps."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.model.goal import GEOMETRIC_MEAN, MINIMUM, SUM, Goal
from noma_opt.support.arrays import FloatArray, first_entry, real_copy
from noma_opt.support.choices import OBJECTIVES
from noma_opt.support.errors import InputError, check_choice, check_number

__all__ = ["EnergyEfficiency", "MaxMin", "ProportionalFair", "SumRate"]

_EXTREME = 1e100  # past this, or under its inverse, a value could leave the range of a double


class Objective:
    """One of the four objectives. Solvers know these and no others."""

    name: ClassVar[str]  # as in --objective
    unit: ClassVar[str] = "bit/s/Hz"
    relative_gap: ClassVar[bool] = False  # whether a gap is a share of the value
    _label: ClassVar[str]
    _pooling: ClassVar[int] = SUM

    @property
    def label(self) -> str:
        """The value's name, for tables and plots."""
        return self._label

    def goal(self, users: int) -> Goal:
        """Return the objective as kernels take it."""
        return Goal(self._pooling, _ones(users), 1.0, 0.0)


@dataclass(frozen=True, init=False)
class SumRate(Objective):
    """The weighted sum of the rates, ``Σ w r``, in bit/s/Hz.

    Parameters
    ----------
    weights : array-like of shape (users,), optional
        They must not be negative. Without them, this is the paper's sum rate.
    """

    weights: tuple[float, ...] | None

    name = "sum-rate"

    def __init__(self, weights: ArrayLike | None = None) -> None:
        object.__setattr__(self, "weights", None if weights is None else _checked(weights))

    @property
    def label(self) -> str:
        return "sum rate" if self.weights is None else "weighted sum rate"

    def goal(self, users: int) -> Goal:
        if self.weights is None:
            return super().goal(users)
        if len(self.weights) != users:
            raise InputError(f"There are {len(self.weights)} weights for {users} users.")
        return Goal(SUM, np.array(self.weights), 1.0, 0.0)


@dataclass(frozen=True)
class MaxMin(Objective):
    """The lowest rate, in bit/s/Hz. It is 0 if a user has zero gain."""

    name = "max-min"
    _label = "lowest rate"
    _pooling = MINIMUM


@dataclass(frozen=True)
class ProportionalFair(Objective):
    """The geometric mean of the rates, in bit/s/Hz. It is 0 if a user has zero gain."""

    name = "proportional-fair"
    _label = "geometric mean rate"
    _pooling = GEOMETRIC_MEAN


@dataclass(frozen=True)
class EnergyEfficiency(Objective):
    """``Σ r / (fixed_power + power_factor Σ p)``: the sum rate over the power that is drawn.

    ``fixed_power`` is what the circuits draw, and ``power_factor`` the inverse of the amplifier's
    efficiency. The value is per unit of ``fixed_power``: with powers in mW, give that in W and
    divide the factor by 1000 to get bit/s/Hz/W.
    """

    fixed_power: float
    power_factor: float = 1.0

    name = "energy-efficiency"
    unit = "bit/s/Hz/W"
    relative_gap = True  # since the value depends on the unit of power
    _label = "energy efficiency"

    def __post_init__(self) -> None:
        check_number("fixed_power", self.fixed_power, 0.0, above=True)
        for field, least in (("fixed_power", 1 / _EXTREME), ("power_factor", 0.0)):
            number = check_number(field, getattr(self, field), least, _EXTREME)
            object.__setattr__(self, field, number)

    def goal(self, users: int) -> Goal:
        return Goal(SUM, _ones(users), self.fixed_power, self.power_factor)


_KNOWN = (SumRate, MaxMin, ProportionalFair, EnergyEfficiency)
_DEFINING = ("value", "__call__", "goal", "name", "relative_gap", "_pooling")


def check_objective(objective: Any) -> Objective:
    """Return one of the four objectives. A subclass may only preset its arguments, or label it."""
    if type(objective) in _KNOWN:
        return objective
    if not isinstance(objective, Objective):
        raise InputError(
            f"objective must be one of noma_opt.objectives, like MaxMin(), not {objective!r}."
        )
    own = [kind for kind in type(objective).__mro__ if kind not in (*_KNOWN, Objective)]
    changed = [name for name in _DEFINING if any(name in vars(kind) for kind in own)]
    if changed or sum(isinstance(objective, kind) for kind in _KNOWN) != 1:
        fault = f"has its own {changed[0]}" if changed else "is a new objective"
        raise InputError(
            f"{type(objective).__name__} {fault}, which cannot be honoured: the solvers, the audit "
            f"and the proved bounds are written for {', '.join(OBJECTIVES)} alone. "
            "Use one of those, and compute your own measure from the rates."
        )
    return objective


def make_objective(
    name: str, weights: ArrayLike | None = None, fixed_power: Any = None, power_factor: Any = 1.0
) -> Objective:
    """Return the objective that ``--objective`` names. Only energy efficiency uses the powers."""
    if check_choice("objective", name, OBJECTIVES) == SumRate.name:
        return SumRate(weights)
    if weights is not None:
        raise InputError(f"Weights belong to the sum-rate objective, not to {name}.")
    if name == EnergyEfficiency.name:
        return EnergyEfficiency(fixed_power, power_factor)
    return MaxMin() if name == MaxMin.name else ProportionalFair()


@functools.lru_cache(maxsize=64)
def _ones(users: int) -> FloatArray:
    return np.ones(users)


def _checked(weights: ArrayLike) -> tuple[float, ...]:
    given = real_copy("weights", weights)
    if given.ndim != 1 or not given.size:
        raise InputError(
            f"weights has shape {given.shape}; give a list with one weight for each user."
        )
    bad = ~((given >= 0) & (given <= _EXTREME))
    if bad.any():
        entry = first_entry("weights", given, bad)
        raise InputError(f"{entry}; weights must be non-negative and at most {_EXTREME:g}.")
    if given.max() < 1 / _EXTREME:
        raise InputError("The weights are all zero; at least one must be positive.")
    return tuple(given.tolist())
