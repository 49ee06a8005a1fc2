"""The one way from rays to channels: a half-wavelength line array."""

from typing import NamedTuple

import numpy as np

from noma_opt.files.arrays.stored import check_decoded_size
from noma_opt.files.rays.units import Rays
from noma_opt.radio.channel import superpose
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray
from noma_opt.support.choices import ARRAY_AXES
from noma_opt.support.errors import InputError, check_choice, check_count
from noma_opt.support.limits import MAX_ANTENNAS


class Paths(NamedTuple):
    """Rays as a line array of any size sees them."""

    user: IntArray
    gain: ComplexArray
    direction: FloatArray  # half the cosine to the array's axis

    def channels(self, antennas: int) -> ComplexArray:
        """Return the antennas-by-users matrix."""
        antennas = check_count("the number of antennas", antennas, high=MAX_ANTENNAS)
        users = int(self.user.max()) + 1
        check_decoded_size((antennas, users))
        return superpose(antennas, users, self.user, self.gain, self.direction).T


def project(rays: Rays, axis: str, seed: int) -> tuple[Paths, list[str]]:
    """Return the rays as seen along an axis, and all that was done to them."""
    if check_choice("array axis", axis, ARRAY_AXES) == "z" and rays.elevation is None:
        raise InputError("an array along z needs an elevation or zenith column.")
    elevation = np.zeros(len(rays.user)) if rays.elevation is None else rays.elevation
    along = {"x": np.cos(rays.azimuth), "y": np.sin(rays.azimuth)}
    cosine = np.sin(elevation) if axis == "z" else along[axis] * np.cos(elevation)
    remarks = [
        f"{len(rays.user):,} rays, for a half-wavelength line array along {axis} with unit-norm "
        "steering vectors, which add no array gain.",
        *rays.remarks,
    ]
    if rays.elevation is None:
        remarks.append("The file has no elevations, so every ray was taken as horizontal.")
    phase = rays.phase
    if phase is None:
        rng = np.random.default_rng(check_count("seed", seed, low=0))
        phase = rng.uniform(0, 2 * np.pi, len(rays.user))
        remarks.append(f"The file has no phases, so they were drawn from seed {seed}.")
    return Paths(rays.user, 10 ** (rays.gain_db / 20) * np.exp(1j * phase), 0.5 * cosine), remarks
