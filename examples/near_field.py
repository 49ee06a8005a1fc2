"""A near-field channel model: users so close to a line array that its wavefronts are spherical."""

import numpy as np


def near_field(antennas, users, rng, nearest=3.0, farthest=30.0, wavelength=0.01):
    """Return H, antennas by users, for a line of sight. Distances are in metres."""
    places = (np.arange(antennas)[:, None] - (antennas - 1) / 2) * wavelength / 2
    radius = rng.uniform(nearest, farthest, users)
    angle = rng.uniform(-np.pi / 3, np.pi / 3, users)
    distance = np.hypot(radius * np.cos(angle), radius * np.sin(angle) - places)
    return np.exp(-2j * np.pi * distance / wavelength) / np.sqrt(antennas)
