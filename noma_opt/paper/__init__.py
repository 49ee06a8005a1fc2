"""The four transmission schemes of the paper's section VI, on any channel matrix."""

from noma_opt.paper.schemes import (
    Transmission,
    beamspace_mimo,
    beamspace_noma,
    fully_digital,
    mimo_oma,
)

__all__ = ["Transmission", "beamspace_mimo", "beamspace_noma", "fully_digital", "mimo_oma"]
