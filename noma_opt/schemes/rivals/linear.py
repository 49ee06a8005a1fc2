"""One slot, a vector for each user, and no cancellation.

Powers come from ``fast``. With ``policy``, one of the paper's rules shares the budget instead,
whatever the minimum rates and the objective.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from noma_opt.problem import Problem
from noma_opt.radio.lens import to_antennas, to_beamspace
from noma_opt.radio.precoding import beam_gains, mmse, zero_forcing
from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.noma import fast_power
from noma_opt.schemes.rivals.policies import stream_power
from noma_opt.schemes.rivals.selection import interference_aware_beams
from noma_opt.schemes.scheme import Scheme, Slot, Slots, require_front_end
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.choices import POWER_POLICIES
from noma_opt.support.errors import check_choice


class _Linear(Scheme):
    def __init__(self, policy: str | None = None) -> None:
        self.policy = None if policy is None else check_choice("policy", policy, POWER_POLICIES)

    @abstractmethod
    def vectors(self, downlink: Downlink) -> tuple[ComplexArray, int]:
        """Return each user's unit-norm weights on the antennas, and the RF chains they need."""

    def transmit(self, downlink: Downlink) -> Slots | None:
        require_front_end(self, downlink.front_end)
        vectors, chains = self.vectors(downlink)
        gains = beam_gains(downlink.channels, vectors)
        if self.policy is not None:
            ratio = gains.diagonal() / downlink.noise
            return Slots(
                [Slot(vectors * stream_power(self.policy, ratio, 1.0, downlink.budget) ** 0.5)]
            )
        problem = Problem(
            gains,
            noise=downlink.noise,
            budget=downlink.budget,
            min_rate=downlink.min_rate,
            objective=downlink.demands.objective_for(downlink.hardware.power(chains)),
        )
        power, note = fast_power(problem)
        if power is None:
            return None
        return Slots([Slot(vectors * np.sqrt(np.maximum(power, 0.0)))], note)


class FullyDigital(_Linear):
    """Zero-forcing with an RF chain for each antenna."""

    needs_lens = "fully-digital has an RF chain for each antenna and no analog stage"
    caveats: ClassVar[Mapping[str, str]] = {
        "rf_chains": "is there for reference: it has an RF chain an antenna, whatever --rf-chains.",
        "front_end": "is there for reference: it has no analog stage, whatever --front-end.",
    }

    def vectors(self, downlink: Downlink) -> tuple[ComplexArray, int]:
        return zero_forcing(downlink.channels)[0], downlink.antennas


class BeamspaceMimo(_Linear):
    """Zero-forcing over one lens beam a user, or as many as there are RF chains.

    ``loading`` is the selection's ε, as in `noma_opt.paper.beamspace_mimo`.
    """

    needs_lens = "Beamspace MIMO selects the beams of a lens"

    def __init__(self, policy: str | None = None, loading: float | None = None) -> None:
        super().__init__(policy)
        self.loading = loading

    def vectors(self, downlink: Downlink) -> tuple[ComplexArray, int]:
        beamspace = to_beamspace(downlink.channels, planar=downlink.planar)
        beams = interference_aware_beams(beamspace, self.loading, downlink.rf_chains)
        vectors = self.precode(beamspace[beams], downlink)
        return to_antennas(vectors, beams, downlink.antennas, downlink.planar), len(beams)

    def precode(self, selected: ComplexArray, downlink: Downlink) -> ComplexArray:
        """Return the vectors over the selected lens beams."""
        return zero_forcing(selected)[0]


class BeamspaceMimoMmse(BeamspaceMimo):
    """The same beams with an MMSE precoder, which loses far less on users who are close."""

    def precode(self, selected: ComplexArray, downlink: Downlink) -> ComplexArray:
        return mmse(selected, downlink.demands.mean_noise, downlink.budget)
