"""Write files as MATLAB, Octave and ray tracers do. A dict is a struct, a list is a cell array,
and a tuple of dicts is a struct array."""

import itertools

import h5py
import numpy as np
import scipy.io
from hypothesis import strategies as st

encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])
_NUMBERS = itertools.count()


def gaussian(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def _for_scipy(value):
    if isinstance(value, dict):
        return {key: _for_scipy(member) for key, member in value.items()}
    if isinstance(value, list):
        cell = np.empty((1, len(value)), object)
        for index, member in enumerate(value):
            cell[0, index] = _for_scipy(member)
        return cell
    if isinstance(value, tuple):
        structs = np.empty((1, len(value)), [(key, object) for key in value[0]])
        for index, member in enumerate(value):
            structs[0, index] = tuple(_for_scipy(member).values())
        return structs
    return value


def save_v7(path, **variables):
    scipy.io.savemat(path, _for_scipy(variables), appendmat=False, do_compression=True)


def save_v73(path, **variables):
    """Write what MATLAB's save -v7.3 does: a header block, reversed axes and compound numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _references(parent, name, values):
    store = parent.file.require_group("#refs#")
    references = [[_put(store, str(next(_NUMBERS)), value).ref] for value in values]
    return parent.create_dataset(name, data=np.array(references, h5py.ref_dtype))


def _put(parent, name, value):
    label = "double"
    if isinstance(value, dict | tuple):
        node, label = parent.create_group(name), "struct"
        for key in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                _put(node, key, value[key])
            else:
                _references(node, key, [element[key] for element in value])
    elif isinstance(value, list):
        node, label = _references(parent, name, value), "cell"
    elif isinstance(value, str):
        codes = np.array([[ord(c)] for c in value], np.uint16)
        node, label = parent.create_dataset(name, data=codes), "char"
    elif not (array := np.atleast_2d(value)).size:
        node = parent.create_dataset(name, data=np.array(array.shape, np.uint64))
        node.attrs["MATLAB_empty"] = 1
    elif np.iscomplexobj(array):
        data = np.empty(array.T.shape, [("real", array.real.dtype), ("imag", array.real.dtype)])
        data["real"], data["imag"] = array.real.T, array.imag.T
        node = parent.create_dataset(name, data=data)
    elif array.dtype == bool:
        node, label = parent.create_dataset(name, data=array.T.astype(np.uint8)), "logical"
    else:
        node = parent.create_dataset(name, data=array.T)
    node.attrs["MATLAB_class"] = np.bytes_(label)
    return node


def _octave(name, value):
    head = f"# name: {name}\n# type: "
    if isinstance(value, list):
        elements = "".join(_octave("<cell-element>", member) for member in value)
        return f"{head}cell\n# rows: 1\n# columns: {len(value)}\n{elements}\n"
    if isinstance(value, dict | tuple):
        kind, count = ("scalar struct", 1) if isinstance(value, dict) else ("struct", len(value))
        fields = value if kind != "struct" else {key: [v[key] for v in value] for key in value[0]}
        inside = "".join(_octave(*field) for field in fields.items())
        return f"{head}{kind}\n# ndims: 2\n 1 {count}\n# length: {len(fields)}\n{inside}\n"
    if isinstance(value, str):
        return f"{head}string\n# elements: 1\n# length: {len(value.encode())}\n{value}\n\n\n"
    array = np.atleast_2d(value)
    kind = {"c": "complex matrix", "b": "bool matrix"}.get(array.dtype.kind, "matrix")
    if array.ndim == 2:
        size, rows = "# rows: {}\n# columns: {}".format(*array.shape), array
    else:
        size = f"# ndims: {array.ndim}\n " + " ".join(map(str, array.shape))
        rows = array.reshape(-1, 1, order="F")
    entry = " ({0.real!r},{0.imag!r})" if kind == "complex matrix" else " {0.real!r}"
    lines = "".join("".join(map(entry.format, row)) + "\n" for row in rows.tolist())
    return f"{head}{kind}\n{size}\n{lines}\n\n"


def octave_text(**variables):
    return "# Created by Octave 8.4.0\n" + "".join(_octave(*item) for item in variables.items())


def save_octave(path, **variables):
    path.write_text(octave_text(**variables), encoding="utf-8")


MATLAB_SAVERS = {"v7": save_v7, "v7.3": save_v73, "octave": save_octave}
