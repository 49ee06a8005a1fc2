"""Random gain matrices of separate links. ``gains[k, j]`` is from transmitter j to receiver k."""

import math

import numpy as np

from noma_opt.support.arrays import FloatArray

# Device pairs (Cui et al., 2019; Shen et al., 2021). Lengths are in metres.
_AREA_A_LINK = 1000.0**2 / 50
_OWN_DISTANCE = (2.0, 65.0)
_LEAST_DISTANCE = 1.0
_WAVELENGTH = 2.998e8 / 2.4e9
_ANTENNA_HEIGHT = 1.5
_OWN_GAIN_DB = 2.5
_SHADOWING_DB = 8.0
_FULL_POWER_DBM = 40.0
_NOISE_DBM = -169.0 + 10 * math.log10(5e6)


def rayleigh_gains(generator: np.random.Generator, links: int) -> FloatArray:
    """Return independent ``|CN(0, 1)|²`` gains: the Gaussian interference channel."""
    return -np.log1p(-generator.random((links, links)))


def device_pair_gains(generator: np.random.Generator, links: int) -> FloatArray:
    """Return the gains of device pairs, 50 to a km², in units of the noise over full power."""
    side = math.sqrt(links * _AREA_A_LINK)
    transmitters = side * generator.random((links, 2))
    receivers = np.array([_receiver(generator, place, side) for place in transmitters])
    distance = np.linalg.norm(receivers[:, None] - transmitters, axis=2)
    decibels = _FULL_POWER_DBM - _NOISE_DBM - _path_loss_db(np.maximum(distance, _LEAST_DISTANCE))
    decibels += _OWN_GAIN_DB * np.eye(links)
    decibels += _SHADOWING_DB * generator.standard_normal((links, links))
    return 10 ** (decibels / 10) * rayleigh_gains(generator, links)


def _receiver(generator: np.random.Generator, transmitter: FloatArray, side: float) -> FloatArray:
    while True:
        distance = generator.uniform(*_OWN_DISTANCE)
        angle = generator.uniform(0.0, math.tau)
        place = transmitter + distance * np.array([math.cos(angle), math.sin(angle)])
        if place.min() >= 0.0 and place.max() <= side:
            return place


def _path_loss_db(distance: FloatArray) -> FloatArray:
    """Return the line-of-sight loss, whose exponent goes from 2 to 4 at the breakpoint."""
    break_distance = 4 * _ANTENNA_HEIGHT**2 / _WAVELENGTH
    at_break = abs(20 * math.log10(_WAVELENGTH**2 / (8 * math.pi * _ANTENNA_HEIGHT**2))) + 6
    slope = np.where(distance > break_distance, 40, 20)
    return at_break + slope * np.log10(distance / break_distance)
