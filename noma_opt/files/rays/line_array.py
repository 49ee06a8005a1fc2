"""The one way from rays to channels: a half-wavelength line array."""

from typing import NamedTuple

import numpy as np

from noma_opt.files.arrays.stored import check_decoded_size
from noma_opt.files.rays.units import RayList, convert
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


def project(found: RayList, axis: str, seed: int, sent_dbm: float | None) -> Paths:
    """Return the rays as seen along an axis, and add all that was done to their remarks."""
    gain_db, angles = convert(found, sent_dbm)
    heard, user = np.unique(found.owners, return_inverse=True)
    if check_choice("array axis", axis, ARRAY_AXES) == "z" and "elevation" not in angles:
        raise InputError("an array along z needs an elevation or zenith column.")
    elevation = angles.get("elevation", np.zeros(len(user)))
    along = {"x": np.cos(angles["azimuth"]), "y": np.sin(angles["azimuth"])}
    cosine = np.sin(elevation) if axis == "z" else along[axis] * np.cos(elevation)
    found.remarks = [
        f"{len(user):,} rays, for a half-wavelength line array along {axis} with unit-norm "
        "steering vectors, which add no array gain.",
        *found.remarks,
        f"Users with no rays, left out: {found.users - len(heard)}.",
    ]
    if "elevation" not in angles:
        found.remarks.append("The file has no elevations, so every ray was taken as horizontal.")
    if (phase := angles.get("phase")) is None:
        rng = np.random.default_rng(check_count("seed", seed, low=0))
        phase = rng.uniform(0, 2 * np.pi, len(user))
        found.remarks.append(f"The file has no phases, so they were drawn from seed {seed}.")
    return Paths(user.astype(np.int64), 10 ** (gain_db / 20) * np.exp(1j * phase), 0.5 * cosine)
