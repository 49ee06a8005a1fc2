"""List the arrays of a MATLAB v5 to v7 file.

SciPy reads the numbers, but it trusts the type codes and byte counts in the file: a damaged one
can crash it or make it allocate gigabytes. So the tags are walked and checked here first.
"""

import functools
import math
import struct
import zlib
from pathlib import Path
from typing import IO, Any

import scipy.io
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored
from noma_opt.support.errors import InputError

_MATRIX, _COMPRESSED, _OPAQUE = 14, 15, 17
_COMPLEX, _LOGICAL = 0x800, 0x200
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_NUMERIC_CLASSES = range(6, 16)
_OTHER_CLASSES = {
    1: "a cell array; save cat(3, c{:}) instead",
    2: "a struct; save its fields with -struct",
    4: "text",
    5: "sparse; save full() of it instead",
}
_CHUNK = 1 << 20


class _Variable:
    """Read one top-level element of the file in order, inflating it on the way if need be."""

    def __init__(self, stream: IO[bytes], start: int, endian: str) -> None:
        stream.seek(start)
        self._stream, self._endian, self._inflater = stream, endian, None
        code, size = self._words()
        self.end = start + 8 + size
        if code == _COMPRESSED:
            self._inflater = zlib.decompressobj()
            code, _ = self._words()
        if code != _MATRIX:
            raise InputError("the file is damaged: a variable has an unknown tag.")
        self.flags = struct.unpack_from(f"{endian}I", self._field())[0]
        sizes = b"" if self.flags & 0xFF == _OPAQUE else self._field()
        self.shape = struct.unpack(f"{endian}{len(sizes) // 4}I", sizes)
        self.name = self._field().decode("latin-1")

    def _read(self, count: int) -> bytes:
        if self._inflater is None:
            data = self._stream.read(count)
        else:
            data = b""
            while len(data) < count and not self._inflater.eof:
                packed = self._inflater.unconsumed_tail or self._stream.read(1 << 16)
                more = self._inflater.decompress(packed, count - len(data))
                if not packed and not more:
                    break
                data += more
        if len(data) < count:
            raise InputError("the file is truncated.")
        return data

    def _words(self) -> tuple[int, int]:
        first, second = struct.unpack(f"{self._endian}II", self._read(8))
        return first, second

    def _tag(self) -> tuple[int, int, bytes | None]:
        """Return an element's type and size, and its data if that fits inside the tag."""
        code, size = self._words()
        if code >> 16:
            return code & 0xFFFF, code >> 16, struct.pack(f"{self._endian}I", size)[: code >> 16]
        return code, size, None

    def _field(self) -> bytes:
        _, size, inline = self._tag()
        if size > 4096:
            raise InputError("the file is damaged: a variable's header is far too long.")
        return inline if inline is not None else self._read(size + -size % 8)[:size]

    def check_numbers(self) -> None:
        """Check that the real and imaginary parts hold what the header promises."""
        left = 0
        for _ in range(2 if self.flags & _COMPLEX else 1):
            while left:
                left -= len(self._read(min(left, _CHUNK)))
            code, size, inline = self._tag()
            if code not in _ITEM_BYTES or size != _ITEM_BYTES[code] * math.prod(self.shape):
                raise InputError(f"the file is damaged: {self.name} does not match its header.")
            left = size + -size % 8 if inline is None else 0


def list_mat(path: Path) -> list[Stored]:
    """Describe each variable of a MAT-file."""
    found: dict[str, Stored] = {}
    with path.open("rb") as stream:
        endian = "<" if stream.read(128)[126:] == b"IM" else ">"
        start, end = 128, path.stat().st_size
        while start < end:
            variable = _Variable(stream, start, endian)
            name, flags = variable.name, variable.flags
            if name in found:
                raise InputError(f"the file is damaged: it holds {name} twice.")
            if flags & 0xFF in _NUMERIC_CLASSES and not flags & _LOGICAL:
                load = functools.partial(_load, path, start, endian)
                kind = "complex" if flags & _COMPLEX else "real"
                found[name] = Stored(name, variable.shape, kind, load)
            else:
                kind = _OTHER_CLASSES.get(flags & 0xFF, "not numbers")
                found[name] = Stored(name, variable.shape, kind)
            # MATLAB keeps the insides of strings and tables in a byte array with no name.
            found.pop("", None)
            start = variable.end
    return list(found.values())


def _load(path: Path, start: int, endian: str) -> NDArray[Any]:
    with path.open("rb") as stream:
        variable = _Variable(stream, start, endian)
        variable.check_numbers()
        stream.seek(0)
        # With mat_dtype=True, SciPy would drop the imaginary part.
        return scipy.io.loadmat(stream, variable_names=[variable.name])[variable.name]
