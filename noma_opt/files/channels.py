"""Read a channel file of any supported kind, and say how it was read."""

import dataclasses
import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.files.arrays.axes import AXES, arrange, fit_axes, guess_axes, parse_axes
from noma_opt.files.arrays.doubts import doubt_crowding, doubt_order, doubt_planar, doubt_values
from noma_opt.files.arrays.stored import describe
from noma_opt.files.finding import Found, Request, find_channels
from noma_opt.files.opening import reading
from noma_opt.files.rays.antennas import Paths, array_words, project
from noma_opt.radio.planar import Planar, check_planar
from noma_opt.support.arrays import BoolArray, ComplexArray, numeric_array
from noma_opt.support.choices import PAPER_ANTENNAS
from noma_opt.support.errors import InputError, InputWarning, check_count, check_number
from noma_opt.support.limits import MAX_ANTENNAS, MAX_DECIBELS

_Axes = str | Sequence[str | int] | None


@dataclasses.dataclass(frozen=True, eq=False)
class ChannelFile:
    """Channels in the file's own units, and an account of how they were read.

    Attributes
    ----------
    channels : ndarray of shape (antennas, users) or (antennas, users, draws)
    reading : str
        What was taken from the file, and what was skipped.
    absolute : bool
        False for a ray list whose power has no unit, so that only relative levels are known.
    doubts : tuple of str
        Reasons to think that the file means something else.
    level_doubts : tuple of str
        Doubts that matter only in physical units.
    rays : Paths or None
        The rays that the channels were made from, if any.
    """

    channels: ComplexArray
    reading: str
    absolute: bool
    doubts: tuple[str, ...] = ()
    level_doubts: tuple[str, ...] = ()
    rays: Paths | None = None

    @property
    def blocked(self) -> BoolArray:
        """Mark each user, in each draw if there are draws, whose channel is all zero."""
        return np.asarray(~self.channels.any(axis=0))

    def with_antennas(self, antennas: int, planar: Planar | None = None) -> "ChannelFile":
        """Return the channels of the same rays, with the same phases, at another array.

        That is a line, unless ``planar`` gives its rows and columns.
        """
        held = len(self.channels)
        planar = check_planar(planar, antennas)
        if self.rays is None:
            if antennas != held:
                raise InputError(
                    f"The channels have {held} antennas, not {antennas}. Only rays can be "
                    "evaluated for another number."
                )
            return self
        text = self.reading.replace(f" as {held} antennas", f" as {antennas} antennas", 1)
        words = f"half-wavelength {array_words(self.rays.axis, planar)} with unit-norm"
        text = re.sub("half-wavelength .*? with unit-norm", words, text, count=1)
        channels = self.rays.channels(antennas, planar)
        return dataclasses.replace(self, channels=channels, reading=text)


def read_channels(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: _Axes = None,
    antennas: int | None = None,
    array_axis: str | None = None,
    seed: int = 0,
    sent_dbm: float | None = None,
    planar: Planar | None = None,
) -> ChannelFile:
    """Read an array file, a text matrix, a ray list or a DeepMIMO scenario folder.

    A file that cannot be read raises `InputError`. Each doubt about one that can is an
    `InputWarning`.

    Parameters
    ----------
    variable : str, optional
        The array or the rays to take, where a file holds several: ``"H"``, ``"run.H"``,
        ``"sizes{2}"``, or ``"user{:}.channel"`` to stack elements.
    axes : str, optional
        The stored order, such as ``"draws,users,antennas"``, if not antennas, users, draws. A
        number takes that index of its axis, and ``parts`` names real and imaginary parts.
    antennas : int, optional
        The line array's size for a ray list (256). A matrix must match it.
    array_axis : {"x", "y", "z"}, optional
        The line array's direction for a ray list (y).
    seed : int
        Draws the phases that a ray list lacks.
    sent_dbm : float, optional
        The power that the ray tracer sent, for rays whose power is in dBm.
    planar : (rows, columns), optional
        A planar array in place of the line. Its rows lie along ``array_axis``, and its columns
        along z, or along y if the rows take z. A matrix must have that many antennas.

    Returns
    -------
    ChannelFile
        Its ``channels`` have shape (antennas, users) or (antennas, users, draws), and are not
        scaled. Its ``reading`` says how the file was understood.
    """
    shape = check_planar(planar, antennas)
    if shape is not None:
        antennas = math.prod(shape)
    file = load_channels(path, Request(variable, axes, antennas, array_axis, seed, sent_dbm))
    doubts = file.doubts
    if shape is not None:
        file = file.with_antennas(len(file.channels), shape)
    elif planar is None and file.rays is None:
        doubts += doubt_planar(file.channels)
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=2)
    return file


def load_channels(path: str | os.PathLike[str], request: Request) -> ChannelFile:
    """Do what `read_channels` does, but leave it to the caller to pass the doubts on."""
    file = Path(path)
    (_, axes, antennas, array_axis, seed, sent_dbm) = request
    if sent_dbm is not None:
        sent_dbm = check_number("--sent-dbm", sent_dbm, -MAX_DECIBELS, MAX_DECIBELS)
    with reading(file) as stack:
        found = find_channels(file, request, stack)
        if isinstance(found, Found):
            for flag, value in (("--array-axis", array_axis), ("--sent-dbm", sent_dbm)):
                if value is not None:
                    raise InputError(f"it is an array, and {flag} is for ray lists.")
            return _from_array(found, axes, antennas, file.name)
        paths = project(found, array_axis or "y", seed, sent_dbm)
        channels = paths.channels(PAPER_ANTENNAS if antennas is None else antennas)
        if not channels.any():
            raise InputError("every ray is too weak to count.")
        layout = f"{len(channels)} antennas by {channels.shape[1]} users"
        text = " ".join([f"Read {file.name or file}: ray list as {layout}.", *found.remarks])
        absolute = found.has_unit or sent_dbm is not None
        return ChannelFile(
            channels, text, absolute, tuple(found.doubts), tuple(found.level_doubts), paths
        )


def adopt_channels(channels: ArrayLike, axes: _Axes, antennas: int | None) -> ChannelFile:
    """Treat an array from Python as `load_channels` treats one from a file."""
    array = numeric_array("channels", channels)
    (stored,) = describe("channels", array.shape, array.dtype, lambda: array)
    return _from_array(Found(stored, [], []), axes, antennas, "the given array")


def _from_array(found: Found, given: _Axes, antennas: int | None, origin: str) -> ChannelFile:
    stored = found.stored
    if 0 in stored.shape:
        raise InputError(f"{stored} is empty.")
    axes, doubts = guess_axes(stored) if given is None else (parse_axes(given), [])
    shape = fit_axes(stored, axes)
    held = check_count("the number of antennas", shape[axes.index("antennas")], high=MAX_ANTENNAS)
    if antennas not in (None, held):
        raise InputError(
            f"{stored} has {held} antennas, but --antennas is {antennas}. "
            "If its axes are in another order, give --axes."
        )
    channels = arrange(stored.read().reshape(shape), axes)
    _check_entries(channels, str(stored))
    name = f"The {stored} in {origin}" if stored.name in ("array", "matrix") else str(stored)
    not_channels = doubt_values(channels, name)
    if not_channels:
        doubts += not_channels
    elif antennas is None and not doubts:
        doubts = doubt_order(channels, name) if given is None else []
        doubts = doubts or doubt_crowding(channels, name, axes)
    layout = " by ".join(
        f"{length} {axis}" if isinstance(axis, str) else f"index {axis} of {length}"
        for axis, length in zip(axes, shape, strict=True)
        if length > 1 or axis in AXES[: channels.ndim]
    )
    remarks = [f"Read {origin}: {stored} as {layout}.", *found.remarks]
    blocked = int((~channels.any(axis=0)).sum())
    if blocked:
        remarks.append(f"Channels that are all zero: {blocked:,} of {channels[0].size:,}.")
    return ChannelFile(channels, " ".join(remarks), True, (*found.doubts, *doubts))


def _check_entries(channels: ComplexArray, name: str) -> None:
    with np.errstate(all="ignore"):
        bad = ~(np.abs(channels) < 1e90)
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(f"{axis[:-1]} {i + 1}" for axis, i in zip(AXES, index, strict=False))
        what = "NaN" if np.isnan(channels[index]) else "infinite or over 1e90"
        raise InputError(f"the entry at {place} (counted from 1) is {what}.")
    if not channels.any():
        raise InputError(f"every entry of {name} is zero.")
