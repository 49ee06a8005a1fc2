"""List the arrays of an HDF5 file, which is also what MATLAB's v7.3 files are."""

import functools
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import (
    OBJECT,
    SPARSE,
    Nesting,
    Stored,
    as_text,
    check_decoded_size,
    describe,
    element_names,
)
from noma_opt.support.errors import InputError

_MATLAB_ARRAYS = ("double", "single", "int", "uint", "char", "logical")
# The way to an object: names in groups, or a reference. Holding thousands of them open is slow.
_Route = tuple[Any, ...]


def list_hdf5(file: h5py.File, from_matlab: bool) -> list[Stored]:
    """Describe each dataset, with the axes in the order that its author saw."""
    walk = _Walk(file, from_matlab)
    found = []
    for name, node in walk.members(file):
        try:
            found += list(walk.visit(node, name, (name,), 0))
        except (ValueError, KeyError) as error:  # the channels may be in another variable
            found.append(Stored(name, (), f"not read: {error}".rstrip(".")))
    return found


def _matlab_class(node: Any) -> str:
    label = node.attrs.get("MATLAB_class", "")
    return label.decode() if isinstance(label, bytes) else str(label)


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _read(dataset: h5py.Dataset) -> NDArray[Any]:
    if dataset.external or dataset.is_virtual:
        raise InputError("it is kept in another file, which is not followed.")
    check_decoded_size(dataset.chunks or ())  # HDF5 inflates a whole chunk at a time
    return np.asarray(dataset[()])


class _Walk:
    def __init__(self, file: h5py.File, from_matlab: bool) -> None:
        self._file = file
        self._from_matlab = from_matlab
        self._nesting = Nesting()
        self._linked = {hash(file.id)}

    def members(self, group: h5py.Group) -> Iterator[tuple[str, Any]]:
        """Yield a group's members. No link to another file is followed, and none twice."""
        for key in group:
            # Names that start with # are MATLAB's own storage for cells and objects.
            if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
                node = group[key]
                if self._from_matlab or hash(node.id) not in self._linked:
                    self._linked.add(hash(node.id))
                    yield key, node

    def visit(self, node: Any, name: str, route: _Route, depth: int) -> Iterator[Stored]:
        """Describe a dataset, or each one inside a group, a struct or a cell array."""
        label = _matlab_class(node)
        if "MATLAB_sparse" in node.attrs:
            yield Stored(name, (), SPARSE, None, depth > 0)
        elif label not in ("", "struct", "cell", "canonical empty") and (
            not label.startswith(_MATLAB_ARRAYS)
        ):
            yield Stored(name, (), OBJECT, None, depth > 0)
        elif isinstance(node, h5py.Group):
            self._nesting.enter(len(node), depth)
            for key, member in self.members(node):
                if label == "struct" and _holds_references(member) and not _matlab_class(member):
                    yield from self._elements(member, name, f".{key}", depth)
                else:
                    inner = f"{name}{'.' if label else '/'}{key}"
                    yield from self.visit(member, inner, (*route, key), depth + 1)
        elif label == "cell" and _holds_references(node):
            yield from self._elements(node, name, "", depth)
        elif isinstance(node, h5py.Dataset):
            for array in self._describe(node, name, route, label):
                yield array._replace(nested=array.nested or depth > 0)

    def _elements(self, node: Any, name: str, field: str, depth: int) -> Iterator[Stored]:
        """Visit a cell array, or one field of a struct array: both are tables of references."""
        self._nesting.enter(node.size, depth)
        names = element_names(name, node.shape[::-1], cell=not field)
        for element, reference in zip(names, _read(node).flat, strict=True):
            yield from self.visit(self._file[reference], element + field, (reference,), depth + 1)

    def _describe(self, node: Any, name: str, route: _Route, label: str) -> list[Stored]:
        if "MATLAB_empty" in node.attrs or node.shape is None:
            if label == "char":
                return [Stored(name, (0, 0), "text", lambda: np.array([""]))]
            return [Stored(name, (0, 0), "real", lambda: np.empty((0, 0)))]
        if node.external or node.is_virtual:
            return [Stored(name, (), "kept in another file, which is not followed")]
        # MATLAB and Octave write column by column, which HDF5 sees as reversed axes.
        flip = self._from_matlab or bool(label)
        flip = flip or (route[-1] == "value" and "OCTAVE_NEW_FORMAT" in node.parent.attrs)
        shape = node.shape[::-1] if flip else node.shape
        load = functools.partial(self._load, route, flip)
        if label == "char":
            return [Stored(name, shape, "text", lambda: as_text(load()))]
        if label == "logical":
            return [Stored(name, shape, "logical", lambda: load() != 0)]
        if not shape and h5py.check_string_dtype(node.dtype):
            return [Stored(name, (), "text", lambda: np.array(load().item().decode()))]
        return describe(name, shape, node.dtype, load)

    def _load(self, route: _Route, flip: bool) -> NDArray[Any]:
        array = _read(functools.reduce(lambda node, key: node[key], route, self._file))
        return array.T if flip else array
