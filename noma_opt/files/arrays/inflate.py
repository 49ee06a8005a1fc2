"""Read pieces of one variable of a MAT-file, without ever holding all of it."""

import zlib
from typing import IO

from noma_opt.support.errors import InputError

_WINDOW = 1 << 16


class Bytes:
    """The bytes of a file from ``start`` on, inflated if need be. Reading forward is cheap."""

    def __init__(self, stream: IO[bytes], start: int, compressed: bool) -> None:
        self._stream = stream
        self._start = start
        self._compressed = compressed
        self._rewind()

    def _rewind(self) -> None:
        self._inflater = zlib.decompressobj()
        self._taken = 0
        self._window = b""
        self._offset = 0

    def at(self, offset: int, count: int) -> bytes:
        """Return ``count`` bytes from ``offset``."""
        if offset < self._offset:
            self._rewind()
        skip = offset - self._offset
        if skip + count > len(self._window):
            self._window = self._fetch(offset, count)
            self._offset = offset
            skip = 0
            if len(self._window) < count:
                raise InputError("the file is truncated.")
        piece = self._window[skip : skip + count]
        if count > _WINDOW:
            self._window = self._window[skip + count :]
            self._offset = offset + count
        return piece

    def verify(self, end: int) -> None:
        """Inflate to the variable's end, where zlib compares its checksum."""
        if self._compressed:
            reached = self._offset + len(self._window)
            while reached <= end and (piece := self._inflate()):
                reached += len(piece)
            self._rewind()
            if reached > end:
                raise InputError("the file is damaged: a variable is longer than its header says.")

    def _fetch(self, offset: int, count: int) -> bytes:
        if not self._compressed:
            self._stream.seek(self._start + offset)
            return self._stream.read(max(count, _WINDOW))
        pieces = [self._window[offset - self._offset :]]
        reached = self._offset + len(self._window)
        while reached < offset + count and (piece := self._inflate()):
            if reached + len(piece) > offset:
                pieces.append(piece[max(0, offset - reached) :])
            reached += len(piece)
        return b"".join(pieces)

    def _inflate(self) -> bytes:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                self._stream.seek(self._start + self._taken)
                packed = self._stream.read(_WINDOW)
                self._taken += len(packed)
            piece = self._inflater.decompress(packed, _WINDOW)
            if piece or not packed:
                return piece
        return b""
