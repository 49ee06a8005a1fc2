"""A user's functions. The run folder beside this file holds its hash, so it must not change."""

import numpy as np


def rayleigh(antennas, users, rng):
    parts = rng.standard_normal((2, antennas, users))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2 * antennas)


def matched(channels):
    return channels
