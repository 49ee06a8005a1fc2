"""Zero-force on the strongest lens beams, to half of the users at a time."""

import numpy as np

from noma_opt.radio import to_beamspace
from noma_opt.schemes import Scheme, Slot


class Halves(Scheme):
    def transmit(self, downlink):
        h, lens = downlink.channels, to_beamspace(np.eye(downlink.antennas))
        beams = lens[np.argsort(-np.linalg.norm(lens @ h, axis=1))[: downlink.rf_chains]]
        slots, power = [], 2 * downlink.budget / downlink.users
        for turn in np.arange(downlink.users) % 2 == [[0], [1]]:
            w = (np.linalg.pinv(beams @ h * turn) @ beams).conj().T * turn
            w *= np.sqrt(power) / np.maximum(np.linalg.norm(w, axis=0), 1e-200)
            slots.append(Slot(w, share=0.5))
        return slots
