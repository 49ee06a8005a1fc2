"""Array types, and the conversion of users' array-likes."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.support.errors import InputError

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

# A kernel is compiled for its annotations, which name the element type and the number of axes.
# These arrays are writable and in C order.
Vector = Annotated[FloatArray, "float64", 1]
Matrix = Annotated[FloatArray, "float64", 2]
Matrices = Annotated[FloatArray, "float64", 3]
ComplexVector = Annotated[ComplexArray, "complex128", 1]
ComplexMatrix = Annotated[ComplexArray, "complex128", 2]
IntVector = Annotated[IntArray, "int64", 1]
IntMatrix = Annotated[IntArray, "int64", 2]
BoolVector = Annotated[BoolArray, "bool", 1]
BoolMatrix = Annotated[BoolArray, "bool", 2]


def numeric_array(name: str, value: Any, *, marks: bool = False) -> NDArray[Any]:
    """Return ``value`` as an array of real or complex numbers; with ``marks``, or of booleans."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in ("biufc" if marks else "iufc"):
        raise InputError(f"{name} must hold numbers, not {array.dtype} values.")
    return array


def real_copy(name: str, value: Any, *, marks: bool = False) -> FloatArray:
    """Return a new C-ordered double array, refusing complex numbers."""
    array = numeric_array(name, value, marks=marks)
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, but it is complex.")
    return np.array(array, dtype=np.float64, order="C")


def first_entry(name: str, array: NDArray[Any], bad: BoolArray) -> str:
    """Describe the first entry that ``bad`` marks, as in ``gains[2, 0] is NaN``."""
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    value = array[index]
    return f"{name}{list(index) if index else ''} is {'NaN' if np.isnan(value) else value}"
