"""List the arrays of ``.npy`` and ``.npz`` files. Nothing is ever unpickled."""

import functools
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored, describe

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def list_npy(path: Path) -> list[Stored]:
    """Describe the one array of a ``.npy`` file."""
    return [_describe("array", lambda: path.open("rb"))]


def list_npz(path: Path) -> list[Stored]:
    """Describe each array of a ``.npz`` file."""
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
    return [
        _describe(member.removesuffix(".npy"), functools.partial(_open_member, path, member))
        for member in members
    ]


@contextmanager
def _open_member(path: Path, member: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        yield stream


def _describe(name: str, opener: _Opener) -> Stored:
    with opener() as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)

    def load() -> NDArray[Any]:
        with opener() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return describe(name, shape, dtype, load)
