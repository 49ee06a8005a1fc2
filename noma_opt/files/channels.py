"""Read a channel file of any supported kind, and say how it was read."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.files.arrays.axes import AXES, name_axes, parse_axes
from noma_opt.files.arrays.stored import Found, Stored, choose, describe
from noma_opt.files.text_channels import find_in_text
from noma_opt.support.arrays import ComplexArray, numeric_array
from noma_opt.support.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BINARY_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """Channels in the file's own units, and an account of how they were read.

    Attributes
    ----------
    channels : ndarray of shape (antennas, users) or (antennas, users, draws)
    reading : str
    absolute : bool
        False for a ray list whose power has no unit, so that only relative levels are known.
    """

    channels: ComplexArray
    reading: str
    absolute: bool


def read_channels(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    antennas: int | None = None,
    array_axis: str | None = None,
    seed: int = 0,
) -> ChannelFile:
    """Read an array file, a text matrix or a ray list. Raise `InputError` rather than guess.

    Parameters
    ----------
    variable : str, optional
        The array to take, where a file holds several.
    axes : str, optional
        The stored order, such as ``"draws,users,antennas"``, if not antennas, users, draws.
    antennas : int, optional
        The line array's size for a ray list (256). A matrix must match it.
    array_axis : {"x", "y", "z"}, optional
        The line array's direction for a ray list (y).
    seed : int
        Draws the phases that a ray list lacks.
    """
    file = Path(path)
    try:
        if not file.is_file():
            raise InputError("it is not a file." if file.exists() else "there is no such file.")
        if (lister := _binary_lister(file)) is not None:
            found = Found(choose(lister(file), variable), [])
        elif variable is not None:
            raise InputError("it is text, which has no variables for --variable to pick.")
        else:
            found = find_in_text(file, antennas, array_axis, seed, axes is not None)
        if found.from_rays and axes is not None:
            raise InputError("it is a ray list, which has no axes for --axes to order.")
        if not found.from_rays and array_axis is not None:
            raise InputError("it is an array, and --array-axis is for ray lists.")
        return _arrange(found, axes, antennas, file.name)
    except InputError as error:
        raise InputError(f"Cannot read {file}: {error}") from None
    except MemoryError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {file}: permission denied.") from None
    except Exception as error:
        # zipfile, zlib, NumPy, SciPy and h5py each have their own errors for a damaged file.
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot read {file}: it is damaged or truncated ({reason}).") from error


def adopt_channels(
    channels: ArrayLike, axes: str | Sequence[str] | None, antennas: int | None
) -> ChannelFile:
    """Treat an array from Python as `read_channels` treats one from a file."""
    array = numeric_array("channels", channels)
    stored = describe("channels", array.shape, array.dtype, lambda: array)
    return _arrange(Found(stored, []), axes, antennas, "the given array")


def _binary_lister(file: Path) -> Callable[[Path], list[Stored]] | None:
    """Pick a reader by the file's first bytes, since suffixes mislead; None means text."""
    with file.open("rb") as stream:
        head = stream.read(520)
    suffix = file.suffix.lower()
    if not head:
        raise InputError("the file is empty.")
    if _HDF5_SIGNATURE in (head[:8], head[512:]):
        from noma_opt.files.arrays.hdf5 import list_hdf5

        return list_hdf5
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        from noma_opt.files.arrays.matlab import list_mat

        return list_mat
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError("it is a workbook. Save the sheet as CSV.")
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        from noma_opt.files.arrays.numpy_files import list_npy, list_npz

        return list_npz if head.startswith(b"PK") else list_npy
    if suffix in _BINARY_SUFFIXES:
        hint = " Save it with -v7 or -v7.3." if suffix == ".mat" else ""
        raise InputError(f"it is damaged, or not a {suffix} file of a supported version.{hint}")
    return None


def _arrange(
    found: Found, axes: str | Sequence[str] | None, antennas: int | None, origin: str
) -> ChannelFile:
    stored = found.stored
    lengths = name_axes(stored, None if axes is None else parse_axes(axes))
    if antennas not in (None, lengths["antennas"]):
        raise InputError(
            f"{stored} has {lengths['antennas']} antennas, but --antennas is {antennas}. "
            "If its axes are in another order, give --axes."
        )
    assert stored.load is not None
    array = stored.load().reshape(tuple(lengths.values()))
    array = array.transpose([list(lengths).index(name) for name in AXES if name in lengths])
    # Column order keeps each user's channel in one piece.
    with np.errstate(all="ignore"):
        channels = np.array(array, dtype=np.complex128, order="F")
        bad = ~(np.abs(channels) < 1e90)
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(f"{name[:-1]} {i + 1}" for name, i in zip(AXES, index, strict=False))
        what = "NaN" if np.isnan(channels[index]) else "infinite or over 1e90"
        raise InputError(f"the entry at {place} (counted from 1) is {what}.")
    if not channels.any():
        raise InputError(f"every entry of {stored} is zero.")
    layout = " by ".join(f"{length} {name}" for name, length in lengths.items())
    reading = " ".join([f"Read {origin}: {stored} as {layout}.", *found.remarks])
    return ChannelFile(channels, reading, found.absolute)
