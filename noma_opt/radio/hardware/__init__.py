"""The array and its front end. Nothing outside this folder knows how a front end works."""

import functools
from typing import Any

from noma_opt.radio.energy import USUAL_FIGURES, PowerFigures
from noma_opt.radio.hardware.base import Hardware
from noma_opt.radio.hardware.lens_array import Lens
from noma_opt.radio.hardware.phase_shifters import FullyConnected, SubConnected
from noma_opt.radio.planar import check_planar
from noma_opt.support.choices import LENS, PHASE_BITS
from noma_opt.support.errors import InputError, check_choice, check_count
from noma_opt.support.limits import MAX_PHASE_BITS

_KINDS: dict[str, type[Hardware]] = {
    kind.name: kind for kind in (Lens, FullyConnected, SubConnected)
}


def make_hardware(
    antennas: int,
    planar: Any = None,
    front_end: str = LENS,
    phase_bits: int = PHASE_BITS,
    power_figures: PowerFigures | None = None,
) -> Hardware:
    """Return the hardware that these public keywords describe."""
    if not isinstance(power_figures, PowerFigures | None):
        raise InputError(
            "power_figures must be a noma_opt.radio.PowerFigures, as in "
            f"PowerFigures(rf_chain_mw=250), not {power_figures!r}."
        )
    return _KINDS[check_choice("front end", front_end, _KINDS)](
        antennas,
        check_planar(planar, antennas),
        check_count("phase_bits", phase_bits, high=MAX_PHASE_BITS),
        power_figures or USUAL_FIGURES,
    )


@functools.lru_cache(maxsize=64)
def paper_hardware(antennas: int) -> Hardware:
    """Return a lens on a line array."""
    return make_hardware(antennas)
