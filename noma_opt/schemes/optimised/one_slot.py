"""What the searches of ``noma-joint`` and ``rsma`` share: one slot, with every vector optimised."""

from typing import Self

import numpy as np

from noma_opt.schemes.optimised.beams import Usage
from noma_opt.schemes.optimised.optimiser import optimise
from noma_opt.schemes.optimised.scaled import Plan, ScaledDownlink, Streams
from noma_opt.schemes.optimised.search import Design, search_from
from noma_opt.support.arrays import IntArray

_TRIAL_ROUNDS = 6
_FINAL_ROUNDS = 30
_HEAT = 0.02
_MOST_WORK = 110_000  # moves times users to the power 2.5, since a move takes longer with more


class OneSlot(Design):
    """The slot that the optimiser reaches from a start. It gives up far under ``rival``."""

    moves_a_user = 25

    def __init__(
        self,
        scaled: ScaledDownlink,
        start: Streams,
        rival: float = -np.inf,
        rounds: int = _TRIAL_ROUNDS,
    ) -> None:
        self.scaled = scaled
        self.beams = start.beams
        self.plan, self._weights = optimise(scaled, start, rounds, rival)
        (self.slot,) = self.plan.slots
        self.value = scaled.value(self.plan.rates)

    @classmethod
    def usual_moves(cls, scaled: ScaledDownlink) -> float:
        """Return the number of moves of a search over these designs."""
        return scaled.moves(min(cls.moves_a_user * scaled.users, _MOST_WORK / scaled.users**2.5))

    def usage(self) -> Usage:
        powers = self.slot.powers
        with_common = powers[:-1] + powers[-1] / self.scaled.users
        return Usage(with_common[None], np.ones(1), self._weights * self.plan.rates)

    def toggled(self, beam: int, rng: np.random.Generator) -> Self:
        beams = self.beams_toggled(beam)
        start = self.adapted(carried(self.scaled, self.slot, beams), beam, rng)
        if len(beams) > len(self.beams):  # it only ranks the removals, and is their start
            return type(self)(self.scaled, start, rounds=2)
        return self.tried(start)

    def adapted(self, slot: Streams, beam: int, rng: np.random.Generator) -> Streams:
        """Return a start for the optimiser, from the slot in which this beam has been toggled."""
        return slot

    def tried(self, start: Streams) -> Self:
        """Return the design from another start, which competes with this one."""
        return type(self)(self.scaled, start, self.value * (1.0 - 2 * _HEAT * np.sign(self.value)))


def best_slot_plan(starts: list[OneSlot]) -> Plan:
    """Search from the best few of these designs, and optimise the result in full."""
    scaled = starts[0].scaled
    moves = starts[0].usual_moves(scaled)
    found = search_from(starts, moves, scaled.generator(), _HEAT)
    final = optimise(scaled, found.slot, _FINAL_ROUNDS)[0]
    return scaled.best(found.plan, final)._replace(note=final.note)


def carried(scaled: ScaledDownlink, slot: Streams, beams: IntArray) -> Streams:
    """Return a slot on other beams, with about the same response at each user."""
    old = scaled.channels[slot.beams]
    new = scaled.channels[beams]
    weighted = new * (slot.powers[:-1] + slot.powers[-1] / scaled.users)
    metric = weighted @ new.conj().T
    loading = 1.0 + 1e-13 * np.trace(metric).real
    wanted = weighted @ old.conj().T + loading * (beams[:, None] == slot.beams)
    vectors = np.linalg.solve(metric + loading * np.eye(len(beams)), wanted @ slot.vectors)
    return slot._replace(beams=beams, vectors=vectors)
