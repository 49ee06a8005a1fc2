"""The interface that every scheme shares, and its answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.registry import handles
from noma_opt.schemes.downlink import Downlink
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import LENS
from noma_opt.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Slot:
    """One use of a share of the time or the band. `audit_slots` checks it.

    Attributes
    ----------
    precoder : array-like of shape (antennas, users)
        Column k carries user k's message. Its squared norm is that message's power while the slot
        lasts, in the budget's unit.
    groups : lists of users
        Each user decodes and cancels those after it in its list, the last first. A user in no
        list cancels nobody.
    common : array-like of shape (antennas,), optional
        The vector of a stream that the slot's users all decode first.
    common_split : array-like of shape (users,), optional
        Each user's share of that stream's rate. They add up to at most 1.
    share : float
        The slots' shares add up to at most 1, and Σ share × power to at most the budget.
    analog : array-like of shape (antennas, RF chains), optional
        The analog stage, in whose span every vector must lie. Phase shifters need it. For a lens
        it can be left out, since it follows from the vectors.
    """

    precoder: ArrayLike
    _: KW_ONLY
    groups: Sequence[Sequence[int]] = ()
    common: ArrayLike | None = None
    common_split: ArrayLike | None = None
    share: float = 1.0
    analog: ArrayLike | None = None


class Slots(list[Slot]):
    """A list of slots with a ``note`` for its row, such as a fallback or a lack of convergence."""

    def __init__(self, slots: Iterable[Slot] = (), note: str = "") -> None:
        super().__init__(slots)
        self.note = note


def mean_power(slots: Iterable[Slot], users: int) -> FloatArray:
    """Return the power of each user's own message, averaged over the slots."""
    powers = (slot.share * (np.abs(slot.precoder) ** 2).sum(axis=0) for slot in slots)
    return sum(powers, np.zeros(users))


class Scheme(ABC):
    """A method of serving a downlink. No answer may depend on an earlier call.

    One that optimises some objectives alone names them in ``handled_objectives``.
    """

    @abstractmethod
    def transmit(self, downlink: Downlink) -> Sequence[Slot] | None:
        """Return the slots, or None if the minimum rates cannot be met.

        Parameters
        ----------
        downlink : Downlink

        Returns
        -------
        list of Slot, or None
        """


def require_handled(scheme: Scheme, downlink: Downlink) -> None:
    """Raise `InputError` unless the scheme handles the downlink's objective and front end."""
    require_front_end(scheme, downlink.front_end)
    require_weights(scheme, getattr(downlink.objective, "weights", None))
    if not handles(scheme, objective := downlink.objective):
        raise InputError(
            f"{getattr(scheme, 'name', type(scheme).__name__)} does not handle the objective "
            f"{objective if isinstance(objective, str) else objective.name}. "
            f"It handles: {', '.join(getattr(scheme, 'handled_objectives', ()))}."
        )


def require_weights(scheme: Scheme, weights: Sequence[float] | None) -> None:
    """Raise `InputError` if the scheme would be scored by weights that it does not optimise."""
    if len(set(weights or ())) > 1 and not getattr(scheme, "takes_weights", True):
        raise InputError(
            f"{getattr(scheme, 'name', type(scheme).__name__)} maximises the plain sum rate, so "
            "weights would make it look weaker than it is. The scheme scheduled shares the time "
            "among users and does optimise weights."
        )


def require_front_end(scheme: Scheme, front_end: str) -> None:
    """Raise `InputError` if the scheme has a reason to need a lens, and there is none."""
    reason = getattr(scheme, "needs_lens", "")
    if reason and front_end != LENS:
        raise InputError(f"{reason}, so it cannot run behind the front end {front_end}.")
