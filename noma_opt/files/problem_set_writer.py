"""Gather problems and their answers, and write them as a set in ``.npz`` or ``.mat``.

The gains are nearly all of a set. They are held once, and padded only on their way to the file.
"""

import math
import struct
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
from numpy.lib import format as npy

from noma_opt.files.problem_set_layout import (
    FORMAT_VERSIONS,
    PADDING,
    PER_USER,
    PROBLEM_TERMS,
    USER_TERMS,
    Answer,
    Packed,
    checksum,
)
from noma_opt.radio.energy import fixed_power
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.atomic import atomic_file
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DECODED_BYTES

# What a reader takes, as it counts 16 bytes an entry.
_MAX_ENTRIES = MAX_DECODED_BYTES // 16
_ARRAYS_A_PROBLEM = 10
# Type codes of a MAT-file, and its class of doubles.
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6


class UnfitError(InputError):
    """The problems differ too much, or are too many, for one set."""


class SetWriter:
    """Takes ``count`` problems in any order, and then writes them."""

    def __init__(self, count: int) -> None:
        self._gains: list[FloatArray] = [np.empty((0, 0))] * count
        self._shared: dict[str, Any] = {}
        self._optional: dict[int, dict[str, FloatArray]] = {}
        self._beams = 0
        self._limits = 0
        self._columns: dict[str, Any] = {}

    def put(
        self, places: IntArray, problems: list[Packed], answers: list[Answer], **more: Any
    ) -> None:
        """Keep some problems. Each of ``more`` is another array, with an entry for each."""
        for place, problem in zip(places, problems, strict=True):
            self.admit(problem)
            self._gains[place] = problem.gains
            if problem.optional:
                self._optional[place] = problem.optional
        columns = dict(zip(Answer._fields, zip(*answers, strict=True), strict=True)) | more
        columns["terms"] = [problem.terms for problem in problems]
        columns["checksum"] = [float(value) for value in map(checksum, problems, answers)]
        for name, column in columns.items():
            entries = np.asarray(column)
            if name not in self._columns:
                shape = (len(self._gains), *entries.shape[1:])
                self._columns[name] = np.empty(shape, entries.dtype)
            self._columns[name][places] = entries

    def write(self, path: Path) -> None:
        """Write the file whole, or not at all."""
        arrays = self._columns | {name: self._shared[name] for name in ("sic", "objective")}
        # Most sets are of the paper's hardware, whose power follows from rf_chains.
        watts = arrays.get("hardware_power_w", np.empty(0))
        known = np.flatnonzero(~np.isnan(watts))
        if all(watts[place] == fixed_power(arrays["rf_chains"][place]) for place in known):
            arrays.pop("hardware_power_w", None)
        per_user, per_problem = np.hsplit(arrays.pop("terms"), [-len(PROBLEM_TERMS)])
        arrays |= zip(USER_TERMS, np.hsplit(per_user, len(USER_TERMS)), strict=True)
        arrays |= zip(PROBLEM_TERMS, per_problem.T, strict=True)
        shape = (len(self._gains), self._shared["users"], self._beams)
        arrays |= self._padded_optional(shape)
        version = FORMAT_VERSIONS[bool(self._optional)]
        with atomic_file(path) as stream:
            if path.suffix.lower() == ".mat":
                arrays |= {"format_version": float(version), "index_base": 1.0}
                arrays |= {name: arrays[name] + 1.0 for name in ("beam", "sic_position")}
                scipy.io.savemat(stream, arrays, oned_as="column")
                self._add_to_mat(stream, shape)
            else:
                arrays |= {"format_version": version, "index_base": 0}
                arrays["beam"] = arrays["beam"].astype(np.int64)
                with zipfile.ZipFile(stream, "w") as archive:
                    for name, array in arrays.items():
                        with archive.open(f"{name}.npy", "w") as member:
                            npy.write_array(member, np.asarray(array))
                    self._add_to_npz(archive, shape)

    def admit(self, problem: Packed) -> None:
        """Raise `UnfitError` unless the set can hold this problem with the others."""
        users, beams = problem.gains.shape
        shared = {"users": users, "sic": problem.sic, "objective": problem.objective}
        self._shared = self._shared or shared
        for name, first in self._shared.items():
            if shared[name] != first:
                raise UnfitError(
                    f"The problems of a set must agree in {name}, but these have {first} and "
                    f"{shared[name]}. Export each to a file of its own."
                )
        self._beams = max(self._beams, beams)
        self._limits = max(self._limits, len(problem.optional.get("limit_bound", ())))
        per_user = [*PER_USER, "sic_position", *problem.optional.keys() & {"self_interference"}]
        entries = users * (self._beams + len(per_user))
        entries += self._limits * (self._beams + 1)
        most = _MAX_ENTRIES // (entries + _ARRAYS_A_PROBLEM)
        if len(self._gains) > most:
            raise UnfitError(
                f"{len(self._gains):,} problems are too many for one set: with {users} "
                f"users and {self._beams} beams it holds {most:,}. Export several sets: of "
                "drawn channels, each with a --seed of its own."
            )

    def _padded_optional(self, shape: tuple[int, int, int]) -> dict[str, FloatArray]:
        count, users, beams = shape
        sizes = {
            "limit_matrix": (self._limits, beams),
            "limit_bound": (self._limits,),
            "self_interference": (users,),
        }
        padded: dict[str, FloatArray] = {}
        for place, arrays in self._optional.items():
            for name, array in arrays.items():
                if name not in padded:
                    padded[name] = np.full((count, *sizes[name]), PADDING[name])
                padded[name][place][tuple(map(slice, array.shape))] = array
        return padded

    def _add_to_npz(self, archive: zipfile.ZipFile, shape: tuple[int, int, int]) -> None:
        with archive.open("gains.npy", "w") as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(member, header)
            for gains in self._gains:
                padded = np.zeros(shape[1:], "<f8")
                padded[:, : gains.shape[1]] = gains
                member.write(padded.tobytes())

    def _add_to_mat(self, stream: IO[bytes], shape: tuple[int, int, int]) -> None:
        # savemat would need the padded array, and a copy of it in MATLAB's order.
        size = 8 * math.prod(shape)
        header = _element(_UINT32, struct.pack("=2I", _DOUBLE_CLASS, 0))
        header += _element(_INT32, struct.pack("=3i", *shape)) + _element(_INT8, b"gains")
        header += struct.pack("=2I", _DOUBLE, size)
        stream.write(struct.pack("=2I", _MATRIX, len(header) + size) + header)
        unused = np.zeros(shape[1])
        for beam in range(shape[2]):
            page = [gains[:, beam] if beam < gains.shape[1] else unused for gains in self._gains]
            stream.write(np.array(page).tobytes(order="F"))


def _element(code: int, content: bytes) -> bytes:
    return struct.pack("=2I", code, len(content)) + content + bytes(-len(content) % 8)
