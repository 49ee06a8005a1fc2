"""Turn a text file, matrix or ray list, into a stored array."""

from pathlib import Path

import numpy as np

from noma_opt.files.arrays.stored import Found, Stored
from noma_opt.files.rays.lists import Rays, find_rays
from noma_opt.files.text.decoding import read_text
from noma_opt.files.text.matrix import find_matrix
from noma_opt.files.text.table import Table
from noma_opt.radio.channel import superpose
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.choices import ARRAY_AXES, PAPER_ANTENNAS
from noma_opt.support.errors import InputError, check_choice, check_count


def find_in_text(
    path: Path, antennas: int | None, array_axis: str | None, seed: int, axes_given: bool
) -> Found:
    """Recognise a ray list by its header or its ``<ue>`` lines; anything else is a matrix."""
    text, encoding = read_text(path)
    if text.startswith("# Created by Octave"):
        raise InputError("it is in Octave's own text format. Save it with -v7.")
    table = Table(text)
    rays = find_rays(table, expected=array_axis is not None)
    if rays is None:
        stored, remarks = find_matrix(table, axes_given)
    else:
        size = check_count("antennas", PAPER_ANTENNAS if antennas is None else antennas)
        stored, remarks = _line_array(rays, size, array_axis or "y", seed)
    remarks.insert(0, f"It is text in {encoding}, parted by {table.delimiter_name}.")
    return Found(stored, remarks, rays is not None, rays is None or rays.absolute)


def _line_array(rays: Rays, antennas: int, axis: str, seed: int) -> tuple[Stored, list[str]]:
    if check_choice("array axis", axis, ARRAY_AXES) == "z" and rays.elevation is None:
        raise InputError("an array along z needs an elevation or zenith column.")
    elevation = np.zeros(len(rays.user)) if rays.elevation is None else rays.elevation
    along = {"x": np.cos(rays.azimuth), "y": np.sin(rays.azimuth)}
    cosine = np.sin(elevation) if axis == "z" else along[axis] * np.cos(elevation)
    remarks = [
        f"{len(rays.user):,} rays, for a half-wavelength line array along {axis} with unit-norm "
        "steering vectors.",
        *rays.remarks,
        f"Users with no rays, left out: {rays.silent_users}.",
    ]
    phase = rays.phase
    if phase is None:
        rng = np.random.default_rng(check_count("seed", seed, low=0))
        phase = rng.uniform(0, 2 * np.pi, len(rays.user))
        remarks.append(f"The file has no phases, so they were drawn from seed {seed}.")
    gain, users = 10 ** (rays.gain_db / 20) * np.exp(1j * phase), int(rays.user.max()) + 1

    def load() -> ComplexArray:
        return superpose(antennas, users, rays.user.astype(np.int64), gain, 0.5 * cosine).T

    return Stored("ray list", (antennas, users), "complex", load), remarks
