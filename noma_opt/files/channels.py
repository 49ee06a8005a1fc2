"""Read a channel file of any supported kind, and say how it was read."""

import dataclasses
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from noma_opt.files.arrays.axes import AXES, arrange, fit_axes, guess_axes, parse_axes
from noma_opt.files.arrays.doubts import require_complex, require_order
from noma_opt.files.arrays.stored import in_memory
from noma_opt.files.finding import Found, find_channels
from noma_opt.files.opening import reading
from noma_opt.files.rays.antennas import Paths, array_words, project
from noma_opt.files.request import RAY_OPTIONS, Request
from noma_opt.files.text.coefficients import channel_matrix
from noma_opt.files.text.table import table_of
from noma_opt.radio.planar import Planar, check_planar
from noma_opt.radio.planar_fit import require_planar_fit
from noma_opt.support.arrays import BoolArray, ComplexArray, numeric_array
from noma_opt.support.choices import PAPER_ANTENNAS
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_ANTENNAS

UNKNOWN_LEVEL = (
    "Nothing says what power the rays were traced with, and every gain depends on that. "
    "Give --sent-dbm. For powers that are gains already, give 0 if they are in dB, and 30 if "
    "they are linear or in dBW."
)


@dataclasses.dataclass(frozen=True, eq=False)
class ChannelFile:
    """Channels in the file's own units, and an account of how they were read.

    Attributes
    ----------
    channels : ndarray of shape (antennas, users) or (antennas, users, draws)
    reading : str
        What was taken from the file, and what was skipped.
    absolute : bool
        False for rays if the power that was sent is neither in the file nor given.
    rays : Paths or None
        The rays that the channels were made from, if any.
    """

    channels: ComplexArray
    reading: str
    absolute: bool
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
        words = f"half-wavelength {array_words(self.rays.axis, planar)} in which"
        text = re.sub("half-wavelength .*? in which", words, text, count=1)
        channels = self.rays.channels(antennas, planar)
        return dataclasses.replace(self, channels=channels, reading=text)


def read_channels(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | Sequence[str | int] | None = None,
    antennas: int | None = None,
    array_axis: str | None = None,
    seed: int = 0,
    sent_dbm: float | None = None,
    planar: Planar | str | None = None,
    angles: str | None = None,
    elevation_from: str | None = None,
    real_valued: bool = False,
) -> ChannelFile:
    """Read an array file, a text matrix, a ray list or a DeepMIMO scenario folder.

    A file that cannot be read, or that may mean something else, raises `InputError`. The message
    names the flag that settles the doubt, and each flag is a keyword here.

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
        The power that the ray tracer sent, for rays whose power is in dBm. Wireless InSite and
        DeepMIMO v3 are taken to send 0 dBm; any other such file needs this.
    planar : (rows, columns) or "line", optional
        A planar array in place of the line. Its rows lie along ``array_axis``, and its columns
        along z, or along y if the rows take z. A matrix must fit that shape.
    angles : {"degrees", "radians"}, optional
        The unit of the rays' angles, where neither their names nor their values show it.
    elevation_from : {"horizon", "zenith"}, optional
        Where the rays' vertical angles are measured from, whatever their name says.
    real_valued : bool
        Confirms that an array with no imaginary parts holds channel coefficients.

    Returns
    -------
    ChannelFile
        Its ``channels`` have shape (antennas, users) or (antennas, users, draws), and are not
        scaled. Its ``reading`` says how the file was understood.
    """
    shape = check_planar(planar, antennas)
    if shape is not None:
        antennas = math.prod(shape)
    request = Request(
        variable, axes, antennas, array_axis, seed, sent_dbm, angles, elevation_from, real_valued
    )
    file = load_channels(path, request, needs_level=True)
    if file.rays is None:
        require_planar_fit(file.channels, planar)
    return file if shape is None else file.with_antennas(len(file.channels), shape)


def load_channels(path: str | os.PathLike[str], request: Request, needs_level: bool) -> ChannelFile:
    """Read a file, with any rays at a line array.

    With ``needs_level``, refuse rays for which nothing suggests the power that was sent.
    """
    file = Path(path)
    with reading(file) as stack:
        found = find_channels(file, request, stack)
        if isinstance(found, Found):
            return _from_array(found, request, file.name)
        paths = project(found, request)
        if needs_level and not found.sent_known and found.sent_dbm is None:
            raise InputError(UNKNOWN_LEVEL)
        channels = paths.channels(PAPER_ANTENNAS if request.antennas is None else request.antennas)
        if not channels.any():
            raise InputError("every ray is too weak to count.")
    layout = f"{len(channels)} antennas by {channels.shape[1]} users"
    text = " ".join([f"Read {file.resolve().name}: ray list as {layout}.", *found.remarks])
    return ChannelFile(channels, text, found.sent_known, paths)


def adopt_channels(channels: Any, request: Request) -> ChannelFile:
    """Treat an array or a DataFrame from Python as `load_channels` treats one from a file."""
    with reading("the given channels"):
        if hasattr(channels, "columns"):
            found = Found(*channel_matrix(table_of(channels), request.axes_text))
        else:
            found = Found(in_memory("channels", numeric_array("channels", channels)), [])
        return _from_array(found, request, "the given array")


def _from_array(found: Found, request: Request, origin: str) -> ChannelFile:
    for name in RAY_OPTIONS:
        if getattr(request, name) is not None:
            raise InputError(f"it is an array, and --{name.replace('_', '-')} is for ray lists.")
    antennas = request.antennas
    stored = found.stored
    if 0 in stored.shape:
        raise InputError(f"{stored} is empty.")
    axes = guess_axes(stored) if request.axes is None else parse_axes(request.axes)
    shape = fit_axes(stored, axes)
    held = check_count("the number of antennas", shape[axes.index("antennas")], high=MAX_ANTENNAS)
    if antennas not in (None, held):
        raise InputError(
            f"{stored} has {held} antennas, but --antennas is {antennas}. "
            "If its axes are in another order, give --axes."
        )
    channels = arrange(stored.read().reshape(shape), axes)
    _check_entries(channels, str(stored))
    if not request.real_valued:
        require_complex(channels, str(stored))
    # Labels show the order, and so do Sionna's many axes.
    if request.axes is None and not found.is_upright and len(axes) <= len(AXES):
        require_order(channels, str(stored), axes, is_sized=antennas is not None)
    layout = " by ".join(
        f"{length} {axis}" if isinstance(axis, str) else f"index {axis} of {length}"
        for axis, length in zip(axes, shape, strict=True)
        if length > 1 or axis in AXES[: channels.ndim]
    )
    remarks = [f"Read {origin}: {stored} as {layout}.", *found.remarks]
    blocked = int((~channels.any(axis=0)).sum())
    if blocked:
        remarks.append(f"Channels that are all zero: {blocked:,} of {channels[0].size:,}.")
    return ChannelFile(channels, " ".join(remarks), True)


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
