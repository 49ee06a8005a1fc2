"""List the arrays of a MATLAB v5 to v7 file, through its structs and cells.

SciPy's ``loadmat`` would be shorter, but it trusts the type codes and byte counts in a file. Of
2,048 changes to one byte of a small file, 32 crashed the interpreter in SciPy 1.17, and 5 made it
ask for gigabytes. It also cannot give the sizes inside a struct or a cell array without loading all
of it, so a huge file could not be refused early. Once every tag has been walked and checked, the
numbers are a call of `numpy.frombuffer` away.
"""

import functools
import math
import struct
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.inflate import Bytes
from noma_opt.files.arrays.stored import (
    OBJECT,
    SPARSE,
    Nesting,
    Stored,
    as_text,
    element_names,
    join_parts,
)
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DECODED_BYTES

_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16  # types of elements
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _SPARSE, _DOUBLE, _OPAQUE = 1, 2, 4, 5, 6, 17  # classes of arrays
_NUMERIC_CLASSES = range(_DOUBLE, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200  # flags
_HEADER_BYTES, _LONGEST_FIELD = 128, 1 << 22


class _Tag(NamedTuple):
    code: int
    size: int
    start: int  # of the data
    end: int  # with its padding


class _Header(NamedTuple):
    name: str
    mclass: int
    flags: int
    shape: tuple[int, ...]
    body: int
    end: int


class _Variable:
    """One top-level variable, and all that is nested in it."""

    def __init__(self, data: Bytes, endian: str, nesting: Nesting) -> None:
        self._data = data
        self._endian = endian
        self._nesting = nesting
        self.top = self._header(0)

    def _tag(self, offset: int) -> _Tag:
        code, size = struct.unpack(f"{self._endian}II", self._data.at(offset, 8))
        if code >> 16:  # up to four bytes are packed into the tag
            return _Tag(code & 0xFFFF, code >> 16, offset + 4, offset + 8)
        return _Tag(code, size, offset + 8, offset + 8 + size + -size % 8)

    def _field(self, offset: int) -> tuple[bytes, int]:
        tag = self._tag(offset)
        if tag.size > _LONGEST_FIELD:
            raise InputError("the file is damaged: a variable's header is far too long.")
        return self._data.at(tag.start, tag.size), tag.end

    def _header(self, offset: int) -> _Header:
        tag = self._tag(offset)
        if tag.code != _MATRIX:
            raise InputError("the file is damaged: a variable has an unknown tag.")
        if not tag.size:  # an element that was never set
            return _Header("", _DOUBLE, 0, (0, 0), tag.start, tag.end)
        packed, offset = self._field(tag.start)
        flags = struct.unpack_from(f"{self._endian}I", packed)[0]
        sizes, offset = (b"", offset) if flags & 0xFF == _OPAQUE else self._field(offset)
        if len(sizes) > 4 * 64:
            raise InputError("the file is damaged: a variable has more than 64 axes.")
        shape = struct.unpack(f"{self._endian}{len(sizes) // 4}I", sizes)
        name, offset = self._field(offset)
        return _Header(name.decode("latin-1"), flags & 0xFF, flags, shape, offset, tag.end)

    def arrays(self) -> list[Stored]:
        """Describe the variable, or each array inside it."""
        if self.top.mclass not in (_CELL, _STRUCT):
            return [self._describe(self.top, self.top.name, nested=False)]
        found: list[Stored] = []
        self._walk(self.top, self.top.name, 0, found)
        self._data.verify(self.top.end)
        return found

    def _walk(self, header: _Header, name: str, depth: int, found: list[Stored]) -> int:
        """Add the arrays in an element to ``found``, and return where it ends."""
        if header.end > self.top.end:
            raise InputError(f"the file is damaged: {name} does not match its header.")
        if header.mclass not in (_CELL, _STRUCT):
            found.append(self._describe(header, name, nested=True))
            # Octave 7 overstates the size of short text, and so of whatever holds it.
            is_text = header.mclass == _CHAR and header.body < header.end
            return self._tag(header.body).end if is_text else header.end
        fields, offset = ([""], header.body) if header.mclass == _CELL else self._fields(header)
        self._nesting.enter(math.prod(header.shape) * len(fields), depth)
        for element in element_names(name, header.shape, header.mclass == _CELL) if fields else ():
            for field in fields:
                offset = self._walk(self._header(offset), element + field, depth + 1, found)
        return offset

    def _fields(self, header: _Header) -> tuple[list[str], int]:
        packed, offset = self._field(header.body)
        width = max(1, struct.unpack(f"{self._endian}i", packed)[0])
        names, offset = self._field(offset)
        padded = (names[start : start + width] for start in range(0, len(names), width))
        return ["." + name.split(b"\0")[0].decode("latin-1") for name in padded], offset

    def _describe(self, header: _Header, name: str, nested: bool) -> Stored:
        if header.mclass == _CHAR:
            kind = "text"
        elif header.mclass not in _NUMERIC_CLASSES:
            return Stored(name, (), SPARSE if header.mclass == _SPARSE else OBJECT, None, nested)
        elif header.flags & _LOGICAL:
            kind = "logical"
        else:
            kind = "complex" if header.flags & _COMPLEX else "real"
        load = functools.partial(self._load, header, name, kind)
        return Stored(name, header.shape, kind, load, nested)

    def _load(self, header: _Header, name: str, kind: str) -> NDArray[Any]:
        count = math.prod(header.shape)
        offset = header.body
        parts = []
        for _ in range(2 if kind == "complex" else 1):
            if not count:
                parts.append(np.empty(header.shape))
                continue
            tag = self._tag(offset)
            dtype = np.dtype(self._endian + _DTYPES.get(tag.code, "V1"))
            # Text may be in UTF-8, or left out where it is blank.
            utf8 = kind == "text" and tag.size <= (4 * count if tag.code == _UTF8 else 0)
            if tag.code not in _DTYPES or not (utf8 or tag.size == dtype.itemsize * count):
                raise InputError(f"the file is damaged: {name} does not match its header.")
            data = self._data.at(tag.start, tag.size)
            if utf8 and tag.size != count:
                return np.array([data.decode(errors="replace")])
            parts.append(np.frombuffer(data, dtype).reshape(header.shape, order="F"))
            offset = tag.end
        if header is self.top:
            self._data.verify(header.end)
        if kind == "text":
            return as_text(parts[0])
        if kind == "logical":
            return parts[0] != 0
        return join_parts(*parts) if kind == "complex" else parts[0]


def list_mat(stream: IO[bytes]) -> list[Stored]:
    """Describe each array of a MAT-file. They can be loaded while the stream is open."""
    endian = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
    start = _HEADER_BYTES
    end = stream.seek(0, 2)
    found: dict[str, list[Stored]] = {}
    nesting = Nesting()
    bytes_left = MAX_DECODED_BYTES
    while start < end:
        code, size = struct.unpack(f"{endian}II", Bytes(stream, start, False).at(0, 8))
        compressed = code == _COMPRESSED
        variable = _Variable(Bytes(stream, start + 8 * compressed, compressed), endian, nesting)
        start = start + 8 + size
        name = variable.top.name
        if not name:  # MATLAB keeps the insides of strings and tables in a nameless byte array
            continue
        if name in found:
            raise InputError(f"the file is damaged: it holds {name} twice.")
        try:
            if variable.top.mclass in (_CELL, _STRUCT):
                if variable.top.end > bytes_left:
                    raise InputError(f"it is past the limit of {MAX_DECODED_BYTES >> 30} GiB.")
                bytes_left -= variable.top.end
            found[name] = variable.arrays()
        except (InputError, struct.error) as error:  # the channels may be in another variable
            found[name] = [Stored(name, (), f"not read: {error}".rstrip("."))]
    return [array for arrays in found.values() for array in arrays]
