import io
import pickle
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from file_writers import save_v73
from hypothesis import given
from hypothesis import strategies as st

from noma_opt import InputError, read_channels
from noma_opt.radio import draw_channels

H = draw_channels(5, 3)


def save_h5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_npz(path, **arrays):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


SAVERS = {
    "v5.mat": lambda path, **arrays: scipy.io.savemat(str(path), arrays, appendmat=False),
    "v7.MAT": lambda path, **arrays: scipy.io.savemat(
        str(path), arrays, False, do_compression=True
    ),
    "v73.mat": save_v73,
    "arrays.H5": save_h5,
    "arrays.Npz": save_npz,
}
every_container = pytest.mark.parametrize("name", SAVERS)


@every_container
@pytest.mark.parametrize(
    "array", [H, H.astype(np.complex64), H.real, H[:, :1], np.stack([H, 2 * H, 1j * H, -H], axis=2)]
)
def test_the_only_plausible_array_is_read(tmp_path, name, array):
    extras = {"fc": 60e9, "label": "site A", "snrs": np.arange(4.0)}
    SAVERS[name](tmp_path / name, H=array, **extras)
    file = read_channels(tmp_path / name, real_valued=array.dtype == float)
    assert np.array_equal(file.channels, array)
    assert "5 antennas by" in file.reading


@every_container
def test_several_arrays_are_listed_and_one_can_be_picked(tmp_path, name):
    SAVERS[name](tmp_path / name, uplink=H, downlink=2 * H)
    with pytest.raises(InputError, match=r"uplink \(5 x 3 complex\).*--variable"):
        read_channels(tmp_path / name)
    with pytest.raises(InputError, match="no variable 'H'"):
        read_channels(tmp_path / name, variable="H")
    assert np.array_equal(read_channels(tmp_path / name, variable="downlink").channels, 2 * H)


@pytest.mark.parametrize("axes", ["draws,users,antennas", "dua", ["draws", "users", "antennas"]])
def test_axes_say_how_an_array_is_stored(tmp_path, axes):
    stack = np.stack([H, 2 * H], axis=2)
    np.save(tmp_path / "h.npy", stack.T[:, None])
    assert np.array_equal(read_channels(tmp_path / "h.npy", axes=axes).channels, stack)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (H * [1, np.nan, 1], {}, "antenna 1, user 2 .* NaN"),
        (0 * H, {}, "zero"),
        (np.ones((2, 3, 4, 5)), {}, "4 axes"),
        (np.ones((5, 3, 2)), {}, "real and imaginary"),
        (np.ones((20_000, 1)), {}, "limit"),
        (np.array(["a", "b"]), {}, "no channel array"),
        (H, {"axes": "users,users"}, "each once"),
        (H, {"antennas": 3}, "has 5 antennas"),
        (H, {"array_axis": "x"}, "ray lists"),
    ],
)
def test_a_doubtful_array_names_its_cause(tmp_path, array, options, message):
    np.save(tmp_path / "h.npy", array)
    with pytest.raises(InputError, match=message):
        read_channels(tmp_path / "h.npy", **options)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([[Trap(tmp_path / "sprung")] * 2] * 2)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", H=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(InputError):
            read_channels(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_hdf5_data_in_another_file_is_not_followed(tmp_path):
    save_h5(tmp_path / "other.h5", H=H)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["linked"] = h5py.ExternalLink("other.h5", "H")
        file.create_dataset("raw", (4, 4), "u1", external=[(str(tmp_path / "other.h5"), 0, 16)])
    with pytest.raises(InputError, match="no channel array"):
        read_channels(tmp_path / "h.h5")


def test_a_small_file_that_claims_a_huge_array_is_refused_unallocated(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<c16", "fortran_order": False, "shape": (4096, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "b.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.create_dataset("H", (4096, 10**6), complex, chunks=(64, 64))
    scipy.io.savemat(tmp_path / "d.mat", {"H": H})
    data = (tmp_path / "d.mat").read_bytes()
    (tmp_path / "d.mat").write_bytes(
        data.replace(struct.pack("<2i", 5, 3), struct.pack("<2i", 4096, 10**6))
    )
    (tmp_path / "e.mat").write_bytes(
        data.replace(struct.pack("<2i", 9, 120), struct.pack("<2i", 9, 2**31 - 8))
    )
    tracemalloc.start()
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="does not match" if path.stem == "e" else "limit"):
            read_channels(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@every_container
@given(share=st.floats(0, 0.95))
def test_a_truncated_file_ends_in_a_clear_error(tmp_path, name, share):
    SAVERS[name](tmp_path / name, H=H)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="Cannot read"):
        read_channels(tmp_path / name)


@pytest.mark.parametrize("name", ["v5.mat", "v7.MAT"])
@given(place=st.integers(128, 199), value=st.integers(0, 255))
def test_an_altered_mat_header_is_refused_or_harmless(tmp_path, name, place, value):
    SAVERS[name](tmp_path / name, H=H)
    data = bytearray((tmp_path / name).read_bytes())
    data[place] = value
    (tmp_path / name).write_bytes(data)
    try:
        channels = read_channels(tmp_path / name).channels
    except InputError:
        return
    assert channels.shape == H.shape
    assert np.array_equal(channels.real[:, 1:], H.real[:, 1:])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"TX":0,"Gain":[[-80.5]]}\n', "JSON.*not read.*CSV"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        (b"Octave-1-L\0", "-v7"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_channels(tmp_path / "data")
