"""Read files that are not channels: all the arrays of one, or a single table of real numbers."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.choice import named_array
from noma_opt.files.arrays.stored import Stored, check_total_size, listing
from noma_opt.files.opening import open_file, reading
from noma_opt.files.text.decoding import Decoded
from noma_opt.files.text.real_table import find_real_table
from noma_opt.files.text.table import Table
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError


def read_arrays(path: str | os.PathLike[str]) -> dict[str, NDArray[Any] | str]:
    """Return every array of a file by name, and each single string as a `str`."""
    with reading(Path(path)) as stack:
        content = open_file(Path(path), stack)
        if isinstance(content, Decoded):
            raise InputError("it is plain text, which has no named arrays.")
        variables = [variable for variable in content if variable.load]
        check_total_size(variables)
        arrays = {variable.name: variable.read() for variable in variables}
        return {
            name: array.item() if array.dtype.kind == "U" and array.size == 1 else np.array(array)
            for name, array in arrays.items()
        }


def read_table(
    path: str | os.PathLike[str], variable: str | None = None, shape: tuple[int, int] | None = None
) -> tuple[FloatArray, str]:
    """Return one table of real numbers, with NaN for missing ones, and an account of the reading.

    The expected ``shape`` picks among several arrays, and tells labels from data in text.
    """
    file = Path(path)
    with reading(file) as stack:
        content = open_file(file, stack)
        if not isinstance(content, Decoded):
            stored = named_array(content, variable) if variable else _only_table(content, shape)
            others = [other for other in content if other.name != stored.name]
            remarks = [f"Skipped {listing(others)}."] * bool(others)
        elif variable is not None:
            raise InputError("it is text, which has no variables to pick from.")
        else:
            stored, remarks = find_real_table(Table(content.text), shape)
        if stored.kind == "complex":
            raise InputError(f"{stored} must be real.")
        if not stored.size or len(stored.long_axes) > 2:
            raise InputError(f"{stored} is not a table of rows and columns.")
        table = np.array(stored.read().real, np.float64)
        table = np.atleast_2d(table if table.ndim == 2 else table.squeeze())
        return table, " ".join([f"Read {file.name}: {stored}.", *remarks])


def _only_table(variables: list[Stored], shape: tuple[int, int] | None) -> Stored:
    numeric = [variable for variable in variables if variable.numeric]
    fitting = [variable for variable in numeric if shape in (variable.shape, (1, *variable.shape))]
    tables = fitting or [variable for variable in numeric if len(variable.long_axes) > 1] or numeric
    if not tables:
        raise InputError(f"there is no table of numbers in it. It holds {listing(variables)}.")
    if len(tables) > 1:
        raise InputError(f"several arrays could be the table: {listing(tables)}. Give --variable.")
    return tables[0]
