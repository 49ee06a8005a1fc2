"""OMA on NOMA's beams and groups: the users of a beam take turns, and still hear other beams."""

import numpy as np
from scipy.optimize import linprog

from noma_opt.objectives import SumRate
from noma_opt.problem import Problem
from noma_opt.radio.link import Link, link_on
from noma_opt.schemes.audit import audit_slots
from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.noma import pose
from noma_opt.schemes.rivals.oma import Division, optimise_oma
from noma_opt.schemes.rivals.policies import stream_power
from noma_opt.schemes.scheme import Scheme, Slot, Slots, require_handled
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.choices import POWER_POLICIES
from noma_opt.support.errors import check_choice
from noma_opt.support.limits import MAX_SEARCH_USERS, RATE_TOLERANCE

_SHIFTS = (8, 128)  # how many ways to line the beams' turns up are tried, at first and at most
_SLIVER = 1e-12  # a slot this short is round-off


class HoppingSlots(Slots):
    """Slots, and the plan that they come from: its sum rate, and whether its search converged."""

    claimed_sum_rate: float
    claim_converged: bool


class MimoOma(Scheme):
    """The paper's OMA: equal shares of a beam's band, and a rule for the beams' powers.

    Without a ``policy``, each downlink gets the rule that serves it best.
    """

    def __init__(self, policy: str | None = None) -> None:
        self.policy = None if policy is None else check_choice("policy", policy, POWER_POLICIES)

    def transmit(self, downlink: Downlink) -> Slots:
        link = link_on(downlink.hardware, downlink.channels, rf_chains=downlink.rf_chains)
        ratio = link.gains[link.strongest].diagonal() / downlink.noise[link.strongest]
        served, shares = _turns(link.beam, 1 / np.bincount(link.beam)[link.beam], 0.0)

        def under(policy: str) -> Slots:
            power = stream_power(policy, ratio, 1.0, downlink.budget)[link.beam]
            return Slots(_slots(link, served * power, shares), link.note)

        def merit(slots: Slots) -> tuple[bool, float]:
            audit = audit_slots(downlink, slots)
            return audit.feasible, audit.value

        return under(self.policy) if self.policy else max(map(under, POWER_POLICIES), key=merit)


class Oma(Scheme):
    """Shares and powers optimised together, to a local optimum, on the paper's groups.

    The plan hears other beams at their mean power, as when sub-bands hop. A slot hears those who
    are served in it, so a linear program then picks slots that keep the minimum rates. The plan's
    sum rate is kept as ``claimed_sum_rate``.
    """

    name = "oma"
    handled_objectives = (SumRate.name,)
    grouping = "strongest-beam"
    takes_weights = False

    def transmit(self, downlink: Downlink) -> Slots | None:
        require_handled(self, downlink)
        link, problem = pose(downlink, self.grouping)
        plan = optimise_oma(problem)
        if plan is None:
            return None
        notes = [link.note, UNSETTLED * (not plan.settled)]
        density = plan.power / np.where(plan.share > 0, plan.share, 1.0)
        found = _schedule(problem, plan, density)
        if found is None:
            found = _turns(link.beam, plan.share, 0.0)
            notes.append("No slots were found that keep the minimum rates of the plan.")
        served, shares = found
        slots = HoppingSlots(_slots(link, served * density, shares), " ".join(filter(None, notes)))
        slots.claimed_sum_rate = float(plan.rates.sum())
        slots.claim_converged = plan.settled
        return slots


class OmaSearch(Oma):
    """The same, on the beams and groups that the search finds for NOMA."""

    name = "oma-search"
    grouping = "search"
    most_users = MAX_SEARCH_USERS


UNSETTLED = "The optimiser did not settle, so every user gets its minimum rate alone."


def _slots(link: Link, powers: FloatArray, shares: FloatArray) -> list[Slot]:
    vectors = link.antenna_weights[:, link.beam]
    analog = link.offer.slot_stage(link.lens_beams)
    return [
        Slot(vectors * np.sqrt(power), share=float(share), analog=analog)
        for power, share in zip(powers, shares, strict=True)
    ]


def _turns(
    beam: IntArray, share: FloatArray, shift: FloatArray | float
) -> tuple[BoolArray, FloatArray]:
    """Lay each beam's users round a circle, from its ``shift``, and cut where one starts or ends.

    Return who is served in each slot, and the slots' shares.
    """
    start = shift + np.tril(beam[:, None] == beam, -1) @ share
    cuts = np.unique(np.concatenate([start % 1, (start + share) % 1, [0.0, 1.0]]))
    lengths = np.diff(cuts)
    middles = (cuts[:-1] + lengths / 2)[lengths > _SLIVER]
    return (middles[:, None] - start) % 1 < share, lengths[lengths > _SLIVER]


def _schedule(
    problem: Problem, plan: Division, density: FloatArray
) -> tuple[BoolArray, FloatArray] | None:
    """Return the best mixture of slots, each of which serves its users at their planned density.

    A rate is convex in the interference, so a mixture of all slots is at least as good as the plan.
    """
    beam = problem.beam
    rng = np.random.default_rng(0)
    cross = problem.gains[:, beam] * (beam[:, None] != beam)
    floors = problem.min_rate - RATE_TOLERANCE / 4  # the plan meets them only to round-off
    for count in _SHIFTS:
        shifts = rng.random((count, problem.gains.shape[1]))[:, beam]
        served = np.unique(np.vstack([_turns(beam, plan.share, x)[0] for x in shifts]), axis=0)
        power = served * density
        rates = np.log2(1 + power * problem.own_gain / (power @ cross.T + problem.noise))
        costs = np.array([power.sum(axis=1) / problem.budget, np.ones(len(power))])
        best = linprog(-rates.sum(axis=1), np.vstack([-rates.T, costs]), [*-floors, 1.0, 1.0])
        if best.success:
            shares = np.maximum(best.x, 0.0)
            return served[shares > 0], shares[shares > 0] / max(1.0, *(costs @ shares))
    return None
