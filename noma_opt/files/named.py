"""Read files that are not channels: all the arrays of one, or a single table of real numbers."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.choice import covers, named_array, skipped
from noma_opt.files.arrays.stored import Stored, check_total_size, listing
from noma_opt.files.opening import open_file, reading
from noma_opt.files.text.labels import unit_in
from noma_opt.files.text.powers import RealTable, find_powers
from noma_opt.files.text.table import Table
from noma_opt.support.errors import InputError


def read_arrays(
    path: str | os.PathLike[str], hint: str = "", whole: bool = False
) -> dict[str, NDArray[Any] | str]:
    """Return every array of a file by name, and each single string as a `str`.

    With ``whole``, refuse a file that also holds what cannot be read, such as a MATLAB object.
    """
    with reading(Path(path)) as stack:
        content = open_file(Path(path), stack)
        if isinstance(content, str):
            raise InputError(f"it is plain text, which has no named arrays.{hint}")
        variables = [variable for variable in content if variable.load]
        if whole and len(variables) < len(content):
            raise InputError(f"not all of it is arrays. It holds {listing(content)}.")
        check_total_size(variables)
        arrays = {variable.name: variable.read() for variable in variables}
        return {
            name: array.item() if array.dtype.kind == "U" and array.size == 1 else _loaded(array)
            for name, array in arrays.items()
        }


def _loaded(array: NDArray[Any]) -> NDArray[Any]:
    """Return an array that outlives its file."""
    return np.array(array) if isinstance(array, np.memmap) else array


def read_table(
    path: str | os.PathLike[str], variable: str | None = None, *shapes: tuple[int, int]
) -> RealTable:
    """Return one table of real numbers, with NaN for missing ones, and an account of the reading.

    The ``shapes`` that it may have pick among several arrays, and tell labels from data in text.
    """
    file = Path(path)
    with reading(file) as stack:
        content = open_file(file, stack, variable)
        if isinstance(content, str):
            table, unit, remarks, users_axis = find_powers(Table(content), list(shapes))
            stored = Stored("table", table.shape, "real")
        else:
            stored = named_array(content, variable) if variable else _only_table(content, shapes)
            others = [other for other in content if not covers(stored.name, other.name)]
            unit = unit_in(stored.name)
            remarks = skipped(others)
            users_axis = None
            if stored.kind == "complex":
                raise InputError(f"{stored} must be real.")
            if not stored.size or len(stored.long_axes) > 2:
                raise InputError(f"{stored} is not a table of rows and columns.")
            table = np.array(stored.read(), np.float64)
            table = np.atleast_2d(table if table.ndim == 2 else table.squeeze())
        return RealTable(table, unit, [f"Read {file.name}: {stored}.", *remarks], users_axis)


def _only_table(variables: list[Stored], shapes: tuple[tuple[int, int], ...]) -> Stored:
    numeric = [variable for variable in variables if variable.numeric]
    wanted = [tuple(length for length in shape if length > 1) for shape in shapes]
    fitting = [variable for variable in numeric if variable.long_axes in wanted]
    fitting = [v for v in fitting if {v.shape, (1, *v.shape)} & {*shapes}] or fitting
    tables = fitting or [variable for variable in numeric if len(variable.long_axes) > 1] or numeric
    if not tables:
        raise InputError(f"there is no table of numbers in it. It holds {listing(variables)}.")
    if len(tables) > 1:
        raise InputError(
            f"several arrays could be the table: {listing(tables)}. Give --variable, or name one "
            f"after the file, as in FILE:{tables[0].name}."
        )
    return tables[0]
