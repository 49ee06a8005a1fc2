"""NOMA as in the paper: one slot, one zero-forcing vector a group, and powers from ``fast``."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.allocator import Status
from noma_opt.audit import audit_power
from noma_opt.pairing.build import timed_link
from noma_opt.problem import Problem, power_vector
from noma_opt.radio.link import Link
from noma_opt.registry import get_allocator
from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.scheme import Scheme, Slot, Slots
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES
from noma_opt.support.limits import MAX_SEARCH_USERS


def link_slot(link: Link, problem: Problem, power: ArrayLike) -> Slot:
    """Return the slot that sends these powers over a link, in the SIC order of its problem.

    Parameters
    ----------
    link : noma_opt.radio.Link
    problem : Problem
        The problem on that link.
    power : array-like of shape (users,)
        Each user's power, in the budget's unit.

    Returns
    -------
    Slot
    """
    sent = np.maximum(power_vector(problem, power), 0.0)
    order = np.argsort(audit_power(problem, sent).sic_position, kind="stable")
    shared = np.flatnonzero(np.bincount(link.beam) > 1)
    groups = [order[link.beam[order] == beam].tolist() for beam in shared]
    vectors = link.antenna_weights[:, link.beam] * np.sqrt(sent)
    return Slot(vectors, groups=groups, analog=link.offer.slot_stage(link.lens_beams))


def pose(downlink: Downlink, grouping: str) -> tuple[Link, Problem]:
    """Return NOMA's link under this grouping, and the problem on it."""
    demands = downlink.demands
    link, _ = timed_link(
        downlink.hardware, downlink.channels, demands, "strongest", grouping, downlink.rf_chains
    )
    return link, demands.problem(link)


def fast_power(problem: Problem) -> tuple[FloatArray | None, str]:
    """Return the powers from ``fast``, if it has any, and a note if they did not converge."""
    if not problem.is_feasible():
        return None, ""
    answer = get_allocator("fast").allocate(problem)
    settled = answer.status in (Status.OPTIMAL, Status.CONVERGED)
    return answer.power, "" if settled else f"The powers did not converge ({answer.status})."


class Noma(Scheme):
    """The paper's beams, groups and precoder, in the SIC order that can be decoded."""

    name = "noma"
    handled_objectives = OBJECTIVES
    grouping = "strongest-beam"

    def transmit(self, downlink: Downlink) -> Slots | None:
        link, problem = pose(downlink, self.grouping)
        power, note = fast_power(problem)
        if power is None:
            return None
        return Slots([link_slot(link, problem, power)], f"{link.note} {note}".strip())


class NomaSearch(Noma):
    """The same, on the beams, targets and groups that the search finds."""

    name = "noma-search"
    grouping = "search"
    most_users = MAX_SEARCH_USERS
