"""Check slots against a downlink, from the channels, trusting nothing that a scheme says."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from noma_opt.audit import POWER_TOLERANCE
from noma_opt.model.goal import value_of
from noma_opt.objectives import SumRate
from noma_opt.radio.hardware.base import UNUSED_WEIGHT, Sent, Stage
from noma_opt.radio.precoding import orthonormaliser
from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.scheme import Slot
from noma_opt.support.arrays import (
    ComplexArray,
    FloatArray,
    IntArray,
    first_entry,
    numeric_array,
    real_copy,
)
from noma_opt.support.display import audit_text
from noma_opt.support.errors import InputError, check_number
from noma_opt.support.limits import RATE_TOLERANCE

_LARGEST_WEIGHT = 1e50  # over the root of the budget; past it a received power could overflow


class _Analog(NamedTuple):
    """The analog stage of all the slots together, the RF chains that they need, and any faults."""

    whole: Stage
    rf_chains: int
    faults: dict[str, float]


@dataclass(frozen=True, eq=False)
class SlotAudit:
    """What a list of slots achieves. Rates are in bit/s/Hz, and every one can be decoded.

    Attributes
    ----------
    rates : ndarray of shape (users,)
        The sum over the slots of share × rate.
    value : float
        The downlink's objective.
    total_power : float
        The sum over the slots of share × power.
    lens_beams : ndarray
        The lens beams that any slot uses, in rising order. Behind phase shifters, these only
        number the different columns.
    violation_sizes : dict
        By how much ``budget``, ``shares``, ``common_split``, ``min_rate`` and ``rf_chains`` are
        missed, each in its own unit; 0 where they hold. Slots that give an analog stage are also
        held to ``span`` and ``wiring``, and phase shifters to ``modulus`` and ``phase_grid``.
    """

    rates: FloatArray
    value: float
    sum_rate: float
    min_user_rate: float
    total_power: float
    lens_beams: IntArray
    violation_sizes: dict[str, float]
    _analog: _Analog = field(repr=False)

    @property
    def rf_chains(self) -> int:
        """The RF chains that the slots use; with ``beams_per_slot``, the most that one uses."""
        return self._analog.rf_chains

    @property
    def hardware_power(self) -> float:
        """The watts that those RF chains, the front end and the baseband draw."""
        return self._analog.whole.offer.hardware.power(max(self.rf_chains, 1))

    def equivalent_channels(self, channels: ComplexArray) -> ComplexArray:
        """Return channels behind the slots' analog stage, in the form that `sum_capacity` takes."""
        return self._analog.whole.channels(channels)

    @property
    def violations(self) -> tuple[str, ...]:
        """The names of the broken constraints."""
        return tuple(name for name, size in self.violation_sizes.items() if size)

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds."""
        return not self.violations

    def __repr__(self) -> str:
        return audit_text(self)


class _Checked(NamedTuple):
    """A well-formed slot, for a budget of 1. Its last vector is the common stream's."""

    vectors: ComplexArray
    groups: list[list[int]]
    split: FloatArray
    share: float
    analog: ComplexArray | None  # each column over its largest magnitude


def audit_slots(downlink: Downlink, slots: Sequence[Slot] | None) -> SlotAudit:
    """Recheck a scheme's slots, from the channels alone.

    Powers and shares are checked to a relative 1e-9, and minimum rates to 1e-6 bit/s/Hz. Malformed
    slots raise `InputError`.

    Parameters
    ----------
    downlink : Downlink
    slots : list of Slot

    Returns
    -------
    SlotAudit
        The rates in bit/s/Hz, the objective's ``value``, and the ``violations``.

    Examples
    --------
    >>> downlink = Downlink(np.eye(2), noise=1, budget=2)
    >>> audit_slots(downlink, [Slot(np.eye(2))]).rates.round(3)
    array([1., 1.])
    """
    channels = downlink.scaled_channels.conj().T
    used = [slot for slot in checked_slots(downlink, slots) if slot.share > 0]
    rates = np.zeros(downlink.users)
    power = shares = split = 0.0
    for slot in used:
        rates += slot.share * _rates(channels, slot, downlink.sic_residual)
        power += slot.share * float(np.vdot(slot.vectors, slot.vectors).real)
        shares += slot.share
        split = max(split, float(slot.split.sum()))
    short = float((downlink.min_rate - rates).max())
    analog = _audit_analog(downlink, [Sent(slot.vectors, slot.analog) for slot in used])
    chains = analog.rf_chains
    objective = downlink.demands.objective_for(downlink.hardware.power(max(chains, 1))) or SumRate()
    return SlotAudit(
        rates=rates,
        value=value_of(objective.goal(downlink.users), rates, power * downlink.budget),
        sum_rate=float(rates.sum()),
        min_user_rate=float(rates.min()),
        total_power=power * downlink.budget,
        lens_beams=analog.whole.beams,
        violation_sizes={
            "budget": _over_one(power) * downlink.budget,
            "shares": _over_one(shares),
            "common_split": _over_one(split),
            "min_rate": short if short > RATE_TOLERANCE else 0.0,
            "rf_chains": max(chains - (downlink.rf_chains or chains), 0),
            **analog.faults,
        },
        _analog=analog,
    )


def true_slot_rates(
    downlink: Downlink, true_channels: ComplexArray, slots: Sequence[Slot]
) -> FloatArray:
    """Return the rates on other channels, with the same vectors, groups, shares and splits."""
    channels = (true_channels * np.sqrt(downlink.budget / downlink.noise)).conj().T
    rates = np.zeros(downlink.users)
    for slot in checked_slots(downlink, slots):
        rates += slot.share * _rates(channels, slot, downlink.sic_residual)
    return rates


def _over_one(total: float) -> float:
    return total - 1.0 if total > 1.0 + POWER_TOLERANCE else 0.0


def _rates(rows: ComplexArray, slot: _Checked, residual: float) -> FloatArray:
    """Return the rates while a slot lasts. ``rows`` is Hᴴ, for a noise and a budget of 1."""
    received = np.abs(rows @ slot.vectors) ** 2  # users by streams
    private = received[:, :-1]
    common = received[:, -1]
    listens = slot.vectors[:, :-1].any(axis=0) | (slot.split > 0)
    label = np.arange(len(private))
    for group in slot.groups:
        label[group] = group[0]
    # Sums are built up and never subtracted, since a signal can be 1e16 times the noise.
    outside = 1.0 + residual * common + np.where(label[:, None] == label, 0.0, private).sum(axis=1)
    sinr = private.diagonal() / outside
    for group in slot.groups:
        heard = private[np.ix_(group, group)]
        level = np.repeat(outside[group, None], len(group), axis=1)
        level[:, 1:] += heard[:, :-1].cumsum(axis=1)
        level[:, :-1] += residual * heard[:, :0:-1].cumsum(axis=1)[:, ::-1]
        decodes = np.triu(np.ones_like(heard, bool)) & listens[group, None]
        lowest = np.where(decodes, heard / level, np.inf).min(axis=0)
        sinr[group] = np.where(listens[group], lowest, 0.0)
    rates = np.log1p(sinr)
    if slot.split.any():
        rates += slot.split * np.log1p((common / (1.0 + private.sum(axis=1)))[listens].min())
    return rates / math.log(2.0)


def _audit_analog(downlink: Downlink, slots: list[Sent]) -> _Analog:
    hardware = downlink.hardware
    whole = hardware.inspect(slots, downlink.rf_chains)
    stages = [whole]
    if downlink.beams_per_slot:
        stages = [hardware.inspect([slot], downlink.rf_chains) for slot in slots]
    found = [("span", _outside_span(x, analog)) for x, analog in slots if analog is not None]
    found += [fault for stage in stages for fault in stage.faults.items()]
    faults: dict[str, float] = {}
    for name, size in found:
        faults[name] = max(faults.get(name, 0.0), size if size > UNUSED_WEIGHT else 0.0)
    return _Analog(whole, max((len(stage.beams) for stage in stages), default=0), faults)


def _outside_span(vectors: ComplexArray, analog: ComplexArray) -> float:
    """Return the largest share of a vector's norm that the analog stage cannot form."""
    columns = analog / np.linalg.norm(analog, axis=0).clip(1.0)
    basis = columns @ orthonormaliser(columns)
    sent = vectors / np.abs(vectors).max(axis=0, initial=1e-300)
    missed = np.linalg.norm(sent - basis @ (basis.conj().T @ sent), axis=0)
    return float((missed / np.linalg.norm(sent, axis=0).clip(1.0)).max())


def checked_slots(downlink: Downlink, slots: Any) -> list[_Checked]:
    """Return the slots as plain arrays, or raise `InputError` if they are malformed."""
    if slots is None:
        raise InputError(
            "There are no slots to audit: the scheme could not meet the minimum rates."
        )
    if not isinstance(slots, list | tuple):
        raise InputError(f"A scheme must return a list of Slot, not {type(slots).__name__}.")
    checked = []
    for index, slot in enumerate(slots):
        if not isinstance(slot, Slot):
            raise InputError(f"Slot {index} is of type {type(slot).__name__}, not Slot.")
        try:
            checked.append(_checked(downlink, slot))
        except InputError as error:
            raise InputError(f"Slot {index}: {error}") from None
    return checked


def _checked(downlink: Downlink, slot: Slot) -> _Checked:
    antennas, users = downlink.channels.shape
    vectors = np.zeros((antennas, users + 1), np.complex128)
    split = np.zeros(users)
    vectors[:, :-1] = _weights("precoder", slot.precoder, (antennas, users), downlink.budget)
    if (slot.common is None) != (slot.common_split is None):
        raise InputError("give both common and common_split, or neither.")
    if slot.common is not None:
        vectors[:, -1] = _weights("common", slot.common, (antennas,), downlink.budget)
        split = real_copy("common_split", slot.common_split)
        if split.shape != (users,):
            raise InputError(
                f"common_split has shape {split.shape}, not ({users},): one for each user."
            )
        bad = ~((split >= 0) & (split < _LARGEST_WEIGHT))
        if bad.any():
            raise InputError(f"{first_entry('common_split', split, bad)}; shares are from 0 to 1.")
    share = check_number("share", slot.share, 0.0, _LARGEST_WEIGHT)
    return _Checked(
        vectors, _groups(slot.groups, users), split, share, _checked_analog(downlink, slot)
    )


def _checked_analog(downlink: Downlink, slot: Slot) -> ComplexArray | None:
    if slot.analog is None:
        downlink.hardware.require_stage()
        return None
    given = numeric_array("analog", slot.analog).astype(np.complex128)
    antennas = downlink.antennas
    if given.ndim != 2 or len(given) != antennas or not 0 < given.shape[1] <= antennas:
        raise InputError(
            f"analog has shape {given.shape}; give the {antennas} antennas by the RF chains."
        )
    bad = ~np.isfinite(given)
    if bad.any():
        raise InputError(f"{first_entry('analog', given, bad)}; its entries must be finite.")
    return given / np.abs(given).max(axis=0, initial=1e-300)


def _weights(name: str, value: Any, shape: tuple[int, ...], budget: float) -> ComplexArray:
    given = numeric_array(name, value).astype(np.complex128)
    if given.shape != shape:
        axes = "antennas by users" if len(shape) == 2 else "one weight for each antenna"
        raise InputError(f"{name} has shape {given.shape}, not {shape}: {axes}.")
    bad = ~(np.abs(given) < _LARGEST_WEIGHT * math.sqrt(budget))
    if bad.any():
        raise InputError(f"{first_entry(name, given, bad)}; weights must be finite and in scale.")
    return given / math.sqrt(budget)


def _groups(given: Any, users: int) -> list[list[int]]:
    try:
        groups = [list(group) for group in given]
    except TypeError:
        raise InputError("groups must be lists of users, as in [[3, 7], [1, 4, 9]].") from None
    seen = set()
    for user in (user for group in groups for user in group):
        if isinstance(user, bool) or not isinstance(user, numbers.Integral):
            raise InputError(f"groups holds {user!r}; users are whole numbers.")
        if not 0 <= int(user) < users:
            raise InputError(f"groups names user {user}, but users are 0 to {users - 1}.")
        if user in seen:
            raise InputError(f"user {user} is in groups twice.")
        seen.add(user)
    return [[int(user) for user in group] for group in groups if len(group) > 1]
