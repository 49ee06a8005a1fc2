"""The one way from rays to channels: a half-wavelength line or planar array."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.files.arrays.stored import check_decoded_size
from noma_opt.files.rays.units import RayList, convert
from noma_opt.files.request import Request
from noma_opt.radio.channel import superpose, superpose_planar
from noma_opt.radio.planar import Planar, planar_text
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray
from noma_opt.support.choices import ARRAY_AXES
from noma_opt.support.errors import InputError, check_choice, check_count
from noma_opt.support.limits import MAX_ANTENNAS

_COLUMN_AXIS = {"x": "z", "y": "z", "z": "y"}  # of a planar array, by the axis of its rows


class Paths(NamedTuple):
    """Rays as an array of any size sees them."""

    user: IntArray
    gain: ComplexArray
    direction: FloatArray  # half the cosine to the array's axis
    upward: FloatArray | None = None  # the same for a planar array's columns, if it is known
    axis: str = "y"

    def channels(self, antennas: int, planar: Planar | None = None) -> ComplexArray:
        """Return the antennas-by-users matrix. Each antenna receives a ray's whole gain."""
        antennas = check_count("the number of antennas", antennas, high=MAX_ANTENNAS)
        users = int(self.user.max()) + 1
        check_decoded_size((antennas, users))
        gain = self.gain * math.sqrt(antennas)  # the steering vectors have unit norm
        if planar is None:
            return superpose(antennas, users, self.user, gain, self.direction).T
        if self.upward is None:
            raise InputError(
                "A planar array needs the rays' elevation or zenith, but the file has neither."
            )
        return superpose_planar(planar, users, self.user, gain, self.direction, self.upward).T


def array_words(axis: str, planar: Planar | None) -> str:
    """Describe the array that rays are evaluated at."""
    if planar is None:
        return f"line array along {axis}"
    axes = f"rows along {axis} and columns along {_COLUMN_AXIS[axis]}"
    return f"planar array of {planar_text(planar)}, {axes},"


def project(found: RayList, request: Request) -> Paths:
    """Return the rays as seen along an axis, and add all that was done to their remarks."""
    axis = request.array_axis or "y"
    seed = request.seed
    gain_db, angles = convert(found, request)
    heard, user = np.unique(found.owners, return_inverse=True)
    if check_choice("array axis", axis, ARRAY_AXES) == "z" and "elevation" not in angles:
        raise InputError("an array along z needs an elevation or zenith column.")
    elevation = angles.get("elevation", np.zeros(len(user)))
    cosine = {
        "x": np.cos(angles["azimuth"]) * np.cos(elevation),
        "y": np.sin(angles["azimuth"]) * np.cos(elevation),
        "z": np.sin(elevation),
    }
    found.remarks = [
        f"{len(user):,} rays, for a half-wavelength {array_words(axis, None)} in which each "
        "antenna receives a ray's gain.",
        *found.remarks,
        f"Users with no rays, left out: {found.users - len(heard)}.",
    ]
    if "elevation" not in angles:
        found.remarks.append("The file has no elevations, so every ray was taken as horizontal.")
    phase = angles.get("phase")
    if phase is None:
        rng = np.random.default_rng(check_count("seed", seed, low=0))
        phase = rng.uniform(0, 2 * np.pi, len(user))
        found.remarks.append(f"The file has no phases, so they were drawn from seed {seed}.")
    gain = 10 ** (gain_db / 20) * np.exp(1j * phase)
    upward = 0.5 * cosine[_COLUMN_AXIS[axis]] if "elevation" in angles else None
    return Paths(user.astype(np.int64), gain, 0.5 * cosine[axis], upward, axis)
