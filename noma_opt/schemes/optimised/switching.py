"""A schedule whose slots each choose their own analog beams."""

from typing import Self

import numpy as np

from noma_opt.schemes.optimised.beams import Usage, greedy_beams
from noma_opt.schemes.optimised.scaled import ScaledDownlink
from noma_opt.schemes.optimised.scheduler import Linear, Schedule
from noma_opt.schemes.optimised.search import Design, search
from noma_opt.schemes.optimised.uplink import ASCEND, KEEP, SWAP, best_slot, silent_state
from noma_opt.support.arrays import FloatArray, IntArray

_MOVES = {ASCEND: 3, SWAP: 12}  # for one slot in one round


class SwitchingSchedule(Schedule):
    """The search over beams runs inside the search for each slot."""

    def __init__(self, scaled: ScaledDownlink, beams: IntArray) -> None:
        super().__init__(scaled, beams)
        self._rng = scaled.generator()

    def _single_users(self) -> list[Linear]:
        strongest = np.argsort(-self.scaled.beam_shares, axis=0, kind="stable")
        powers = np.eye(self.scaled.users)
        return list(map(Linear, strongest[: self.scaled.chains].T, powers))

    def _best_linear(
        self, duals: FloatArray, start: Linear, depth: int
    ) -> tuple[Linear, FloatArray]:
        if depth != KEEP and not start.powers.any():
            # Each user would take about this power if it were alone.
            alone = np.maximum(duals[:-1] / duals[-1] - 1.0 / (self._gain + 1e-300), 0.0)
            start = start._replace(beams=greedy_beams(self.scaled, alone * duals[:-1]))
        slot = _PricedSlot(self.scaled, duals, start, depth)
        if depth != KEEP:
            slot = search(slot, self.scaled.moves(_MOVES[depth]), self._rng)
        return Linear(slot.beams, slot.powers), slot.rates


class _PricedSlot(Design):
    """A linear slot, whose value is its weighted sum rate less the price of its power."""

    def __init__(
        self, scaled: ScaledDownlink, duals: FloatArray, start: Linear, depth: int
    ) -> None:
        self.scaled = scaled
        self.beams = start.beams
        self._duals = duals
        silent = silent_state(scaled.channels[start.beams])
        self.powers, self.rates = best_slot(silent, duals[:-1], duals[-1], start.powers, depth)
        self.value = max(duals[:-1] @ self.rates - duals[-1] * self.powers.sum(), 0.0)

    def usage(self) -> Usage:
        # An added beam may serve a user who is silent so far, so each has a little power here.
        powers = self.powers + 0.1 * self.powers.mean()
        return Usage(
            powers[None], np.ones(1), self._duals[:-1] * (self.rates + 0.3 * self.rates.mean())
        )

    def toggled(self, beam: int, rng: np.random.Generator) -> Self:
        start = Linear(self.beams_toggled(beam), self.powers)
        return type(self)(self.scaled, self._duals, start, ASCEND)
