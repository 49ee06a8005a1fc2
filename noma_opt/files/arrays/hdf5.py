"""List the arrays of an HDF5 file, which is also what MATLAB's v7.3 files are."""

import functools
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored, check_decoded_size, describe

_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def list_hdf5(path: Path) -> list[Stored]:
    """Describe each dataset, with the axes in the order that its author saw."""
    with path.open("rb") as stream:
        from_matlab = stream.read(6) == b"MATLAB"
    found: list[Stored] = []

    def visit(name: str, node: Any) -> None:
        # Names that start with # are MATLAB's own storage for cells and objects.
        if name.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
            return
        label = node.attrs.get("MATLAB_class", "")
        label = label.decode() if isinstance(label, bytes) else str(label)
        if "MATLAB_sparse" in node.attrs:
            found.append(Stored(name, (), "sparse; save full() of it instead"))
        elif not isinstance(node, h5py.Dataset):
            return
        elif "MATLAB_empty" in node.attrs or node.shape is None:
            found.append(Stored(name, (), "empty"))
        elif label and not label.startswith(_MATLAB_NUMBERS):
            found.append(Stored(name, (), label))
        elif node.external or node.is_virtual:
            found.append(Stored(name, (), "kept in another file, which is not followed"))
        else:
            # MATLAB and Octave write column by column, which HDF5 sees as reversed axes.
            flip = from_matlab or bool(label) or "OCTAVE_NEW_FORMAT" in node.parent.attrs
            shape = node.shape[::-1] if flip else node.shape
            load = functools.partial(_load, path, name, flip)
            found.append(describe(name, shape, node.dtype, load))

    with h5py.File(path, "r") as file:
        file.visititems(visit)  # follows no link to another file
    return found


def _load(path: Path, name: str, flip: bool) -> NDArray[Any]:
    with h5py.File(path, "r") as file:
        check_decoded_size(file[name].chunks or ())  # HDF5 inflates a whole chunk at a time
        array = file[name][()]
    return array.T if flip else array
