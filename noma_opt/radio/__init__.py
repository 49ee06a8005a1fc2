"""From propagation paths to a `Link`: channels, the front end, groups and precoding."""

from noma_opt.radio.channel import draw_channels
from noma_opt.radio.energy import PowerFigures, energy_efficiency
from noma_opt.radio.estimation import draw_true_channels
from noma_opt.radio.lens import to_beamspace
from noma_opt.radio.link import Link, build_link

__all__ = [
    "Link",
    "PowerFigures",
    "build_link",
    "draw_channels",
    "draw_true_channels",
    "energy_efficiency",
    "to_beamspace",
]
