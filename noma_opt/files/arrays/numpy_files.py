"""List the arrays of ``.npy`` and ``.npz`` files. Nothing is ever unpickled."""

import functools
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Nesting, Stored, describe
from noma_opt.support.errors import InputError


def list_npz(archive: zipfile.ZipFile) -> list[Stored]:
    """Describe each array of a ``.npz`` file."""
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if archive.namelist() and not members:
        raise InputError(
            "it is a zip archive with no NumPy array in it. Unpack it; if PyTorch wrote it, save "
            "the tensor with numpy.save."
        )
    Nesting().enter(len(members), 0)
    return [
        array
        for member in members
        for array in list_npy(member.removesuffix(".npy"), functools.partial(archive.open, member))
    ]


def list_npy(name: str, opener: Callable[[], IO[bytes]]) -> list[Stored]:
    """Describe the one array of a ``.npy`` file."""
    with opener() as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)

    def load() -> NDArray[Any]:
        with opener() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return describe(name, shape, np.dtype(object) if dtype.hasobject else dtype, load)
