"""Picking an array from among structs, cells, records and split parts."""

import struct
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from file_writers import MATLAB_SAVERS, gaussian, octave_text, save_v7, save_v73
from hypothesis import given
from hypothesis import strategies as st

from noma_opt import InputError, read_channels
from noma_opt.files.arrays import stored
from noma_opt.files.named import read_arrays, read_table
from noma_opt.radio import draw_channels

H = draw_channels(16, 4)


@pytest.fixture(params=MATLAB_SAVERS)
def mat(request, tmp_path):
    def save(**variables):
        MATLAB_SAVERS[request.param](tmp_path / "h.mat", **variables)
        return tmp_path / "h.mat"

    return save


def test_nested_matrices_are_listed_and_picked_as_matlab_names_them(mat):
    path = mat(sizes=[H[:8], 2 * H], run={"H": 3 * H, "deep": [({"G": 1}, {"G": [4 * H]})]})
    with pytest.raises(InputError, match=r"sizes\{2\} \(16 x 4 complex\).*--variable"):
        read_channels(path)
    names = {"sizes{2}": 2, "sizes{1, 2}": 2, "run.H": 3, "run/H": 3, "run.deep{1}(2).G{1}": 4}
    for name, factor in names.items():
        assert np.array_equal(read_channels(path, variable=name).channels, factor * H)
    with pytest.raises(InputError, match="cannot be stacked"):
        read_channels(path, variable="sizes")


def test_the_only_nested_channels_are_taken_and_the_rest_is_named(mat):
    file = read_channels(mat(rx_locs=np.ones((6, 5)), data={"name": "hall", "H": H}))
    assert np.array_equal(file.channels, H)
    assert "rx_locs (6 x 5 real)" in file.reading.partition("Skipped")[2]


def test_a_matrix_beside_a_struct_is_still_taken(mat):
    assert np.array_equal(read_channels(mat(X=H, setup={"grid": np.eye(3)})).channels, H)
    assert np.array_equal(read_channels(mat(H=H, setup={"W": 2 * H})).channels, H)
    with pytest.raises(InputError, match=r"X .*old\.X.*--variable"):
        read_channels(mat(X=H, old={"X": 2 * H}))


def test_positions_are_never_taken_unasked(mat):
    with pytest.raises(InputError, match="seems to hold positions"):
        read_channels(mat(rx_locs=np.ones((6, 5)), notes=["a", "b"]))


def test_a_colon_stacks_users_or_draws(mat):
    path = mat(site={"user": [{"h": column} for column in H.T]}, drops=[H, 2 * H])
    assert np.array_equal(read_channels(path, variable="site.user{:}.h").channels, H)
    assert np.array_equal(read_channels(path, variable="drops").channels, np.dstack([H, 2 * H]))


@pytest.mark.parametrize(
    "names", [("H_real", "H_imag"), ("Hr", "Hi"), ("ReH", "ImH"), ("real", "imag"), ("h_I", "h_Q")]
)
def test_parts_in_two_variables_are_joined(mat, names):
    parts = dict(zip(names, (H.real, H.imag), strict=True))
    assert np.array_equal(read_channels(mat(**parts), variable=names[0]).channels, H)
    for variables in (parts, {"run": parts}):
        file = read_channels(mat(**variables))
        assert np.array_equal(file.channels, H)
        assert "Joined" in file.reading


def test_parts_that_are_stacked_are_not_called_skipped(mat):
    path = mat(c=[{"Hr": factor * H.real, "Hi": factor * H.imag} for factor in (1, 2)])
    file = read_channels(path, variable="c{:}.H")
    assert np.array_equal(file.channels, np.dstack([H, 2 * H]))
    assert "Skipped" not in file.reading


def test_nesting_and_members_are_limited(mat, monkeypatch):
    monkeypatch.setattr(stored, "MAX_NESTING", 3)
    monkeypatch.setattr(stored, "MAX_NESTED_ARRAYS", 10)
    assert read_channels(mat(c=[[[H]]])).channels.shape == H.shape
    for cell in ([[[[H]]]], [[1] * 6, [1] * 6, H]):
        with pytest.raises(InputError, match="limit"):
            read_channels(mat(c=cell))


def test_nested_claims_and_cycles_are_refused_unallocated(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"H": H}})
    data = (tmp_path / "a.mat").read_bytes()
    for name, old in (("a.mat", (5, 8, 16, 4)), ("b.mat", (5, 8, 1, 1))):
        claim = struct.pack("<4i", 5, 8, 4096, 10**6)
        (tmp_path / name).write_bytes(data.replace(struct.pack("<4i", *old), claim))
    for name in ("c.mat", "d.mat"):
        save_v73(tmp_path / name, c=[1] * 40)
    with h5py.File(tmp_path / "c.mat", "r+") as file:
        file["c"][0, 0] = file["c"].ref
    with h5py.File(tmp_path / "d.mat", "r+") as file:  # small enough alone, but not stacked
        file["c"][...] = file.create_dataset("#x", (2048, 2048), complex, chunks=True).ref
    (tmp_path / "e.mat").write_text(octave_text(c=[H]).replace("rows: 16", "rows: 999999999"))
    tracemalloc.start()
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit"):
            read_channels(path, variable="c" if path.stem == "d" else None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@given(share=st.floats(0, 1), value=st.integers(0, 255))
def test_an_altered_struct_never_ends_in_a_bare_error(tmp_path, share, value):
    scipy.io.savemat(tmp_path / "h.mat", {"s": {"c": np.array([[1, "a"]], object), "H": H}})
    data = bytearray((tmp_path / "h.mat").read_bytes())
    numbers_start = data.index(H[0, 0].real.tobytes())
    data[128 + int(share * (numbers_start - 129))] = value
    (tmp_path / "h.mat").write_bytes(data)
    try:
        channels = read_channels(tmp_path / "h.mat", variable="s.H").channels
    except InputError:
        return
    assert np.array_equal(channels, H)


def test_a_large_compressed_cell_is_read_in_any_order(tmp_path):
    matrices = list(gaussian(3, 128, 100))
    save_v7(tmp_path / "h.mat", c=matrices)
    assert np.array_equal(read_channels(tmp_path / "h.mat", variable="c{2}").channels, matrices[1])
    assert np.array_equal(list(read_arrays(tmp_path / "h.mat").values()), matrices)


def test_the_fields_of_records_are_arrays(tmp_path):
    runs = np.zeros(16, [("value", "f4"), ("best", [("p", "f8", (4,))])])
    runs["best"]["p"] = abs(H)
    np.savez(tmp_path / "r.npz", runs=runs)
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file["runs"] = runs
        rows = file.create_dataset("H", (16,), np.dtype(([("re", "f8"), ("im", "f8")], (4,))))
        rows[...] = np.ascontiguousarray(H).view(rows.dtype.base)
    for name in ("r.h5", "r.npz"):
        assert np.array_equal(read_table(tmp_path / name, "runs.best.p").values, abs(H))
    assert np.array_equal(read_channels(tmp_path / "r.h5").channels, H)


def test_all_arrays_come_with_their_strings_and_logicals(mat):
    variables = {"sic": "adaptive", "ok": np.array([[True, False]]), "p": np.array([[np.nan, 1]])}
    found = read_arrays(mat(**variables))
    np.testing.assert_equal(found, variables)
    assert found["ok"].dtype == bool


@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
@pytest.mark.parametrize("missing", ["", "NaN"])
def test_a_real_table_keeps_its_missing_rows_and_whole_numbers(tmp_path, options, missing):
    table = np.array([[np.nan] * 3, [1, 2, 3], [0, 0.5, np.inf], [np.nan] * 3])
    pd.DataFrame(table).to_csv(tmp_path / "p.csv", na_rep=missing, float_format="%g", **options)
    np.testing.assert_equal(read_table(tmp_path / "p.csv", None, (4, 3))[0], table)


def test_a_real_table_is_picked_by_its_shape_and_must_be_real(mat):
    assert np.array_equal(read_table(mat(p=abs(H), q=np.eye(2)), None, H.shape)[0], abs(H))
    with pytest.raises(InputError, match="must be real"):
        read_table(mat(p=H))
