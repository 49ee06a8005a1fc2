"""Structs, cells, split parts, many axes, and the doubts about arrays."""

import shutil
import struct
import subprocess
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from file_writers import MATLAB_SAVERS, encodings, line_ends, octave_text, save_v7, save_v73
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from noma_opt import InputError, read_channels
from noma_opt.files.arrays import stored
from noma_opt.files.channels import load_channels
from noma_opt.files.finding import Request
from noma_opt.files.named import read_arrays, read_table
from noma_opt.radio import draw_channels
from noma_opt.support.errors import InputWarning

H = draw_channels(16, 4)
pytestmark = pytest.mark.filterwarnings("error::noma_opt.support.errors.InputWarning")


def gaussian(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture(params=MATLAB_SAVERS)
def mat(request, tmp_path):
    def save(**variables):
        MATLAB_SAVERS[request.param](tmp_path / "h.mat", **variables)
        return tmp_path / "h.mat"

    return save


@pytest.fixture
def npy(tmp_path):
    def read(array, **options):
        np.save(tmp_path / "h.npy", array)
        return read_channels(tmp_path / "h.npy", **options)

    return read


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
    with pytest.warns(InputWarning, match=r"could be old\.X"):
        assert np.array_equal(read_channels(mat(X=H, old={"X": 2 * H})).channels, H)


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


@pytest.mark.parametrize(
    ("array", "axes"),
    [
        (np.stack([H.real, H.imag]), "parts,antennas,users"),
        (np.stack([H.T.real, H.T.imag], axis=1), "users,parts,antennas"),
        (np.ascontiguousarray(H).view(float), "antennas,users,parts"),
        (np.hstack([H.real, H.imag]), "antennas,parts,users"),
        (np.vstack([H.real, H.imag]), "parts,antennas,users"),
    ],
)
def test_parts_names_an_axis_or_halves_a_table(npy, tmp_path, array, axes):
    assert np.array_equal(npy(array, axes=axes).channels, H)
    if array.ndim == 2:
        np.savetxt(tmp_path / "h.txt", array, header="re im")
        assert np.array_equal(read_channels(tmp_path / "h.txt", axes=axes).channels, H)


@pytest.mark.parametrize("place", [0, 2])
def test_an_unnamed_axis_of_two_is_parts_unless_one_half_is_magnitudes(npy, place):
    with pytest.warns(InputWarning, match="parts"):
        assert np.array_equal(npy(np.stack([H.real, H.imag], place)).channels, H)
    with pytest.raises(InputError, match="--axes"):
        npy(np.stack([abs(H), np.angle(H)], place))


def test_a_number_in_the_axes_takes_an_index(npy):
    array = gaussian(1, 1, 16, 1, 4, 3, 5)
    for axes in ("0,0,antennas,0,users,2,draws", ["antennas", "users", 2, "draws"]):
        assert np.array_equal(npy(array, axes=axes).channels, array[0, 0, :, 0, :, 2])
    for axes, message in [(None, "7 axes"), ("a,u,3,d", "from 0 to 2"), ("a,u,parts,d", "of 2")]:
        with pytest.raises(InputError, match=message):
            npy(array, axes=axes)


def test_sionnas_frequency_response_is_read(npy):
    response = H.T.reshape(4, 1, 1, 16, 1, 1)
    assert np.array_equal(npy(response, axes="users,0,0,antennas,0,draws").channels, H)
    with pytest.warns(InputWarning, match="Sionna"):
        assert np.array_equal(npy(response).channels, H)


@pytest.mark.parametrize(
    ("array", "doubt"),
    [
        (abs(H) ** 2, "power gains"),
        (20 * np.log10(abs(H)) - 90, "in dB"),
        (np.arange(60.0).reshape(20, 3), "positions"),
        (H.real, "real parts alone"),
        (gaussian(10, 16, 12), "--axes draws,antennas,users"),
        (gaussian(128, 64, 8), "--axes draws,antennas,users"),
        (np.stack([draw_channels(24, 4, draw=d).T for d in range(8)]), "third axis"),
        (gaussian(100, 64, 8), "--axes draws,antennas,users"),
        (draw_channels(64, 32).T, "--axes users,antennas"),
        (gaussian(280, 256), "unusual number of antennas"),
    ],
)
def test_an_unlikely_reading_is_kept_with_a_warning(npy, array, doubt):
    with pytest.warns(InputWarning, match=doubt):
        assert np.array_equal(npy(array).channels, array)


@pytest.mark.parametrize(
    "array", [draw_channels(100, 32), draw_channels(64, 200), gaussian(32, 40), gaussian(64, 8, 50)]
)
def test_ordinary_channels_raise_no_doubt(npy, array):
    assert npy(array).doubts == ()


@pytest.mark.parametrize(
    ("shape", "advice"),
    [
        ((100, 4, 64), "draws,users,antennas (64 antennas, 4 users)"),
        ((5000, 64, 4), "draws,antennas,users (64 antennas, 4 users)"),
        ((2, 4, 2000), None),
        ((4, 8, 100), None),
        ((3, 4, 5000), None),
    ],
)
def test_advice_on_axes_gives_an_ordinary_reading_or_is_not_given(tmp_path, shape, advice):
    np.save(tmp_path / "h.npy", gaussian(*shape))
    doubts = load_channels(tmp_path / "h.npy", Request()).doubts
    assert [doubt.rpartition("--axes ")[2][:-1] for doubt in doubts] == [advice] * bool(advice)


def test_advice_puts_the_antennas_where_the_phases_turn_and_a_swap_stays_in_doubt(npy):
    array = np.stack([draw_channels(32, 3, draw=draw).T for draw in range(12)])
    with pytest.warns(InputWarning, match="third axis.*such as --axes draws,users,antennas"):
        npy(array)
    with pytest.warns(InputWarning, match="far more users.*--axes draws,users,antennas"):
        npy(array, axes="draws,antennas,users")
    assert npy(array, axes="draws,users,antennas").channels.shape == (32, 3, 12)
    assert npy(array, axes="draws,antennas,users", antennas=3).doubts == ()


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((1, 8, 3, 2), "0,antennas,users,draws"), ((2000, 1, 3, 16), "draws,0,users,antennas")],
)
def test_advice_on_many_axes_passes_over_those_of_length_one(npy, shape, axes):
    with pytest.raises(InputError, match=f"--axes {axes} "):
        npy(gaussian(*shape))


def test_naming_the_axes_settles_their_doubt(npy):
    assert npy(gaussian(10, 16, 12), axes="antennas,users,draws").doubts == ()


def test_blocked_users_are_kept_and_marked(npy):
    file = npy(H * [1, 0, 1, 0])
    assert file.blocked.tolist() == [False, True, False, True]
    assert "all zero: 2 of 4" in file.reading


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
    except (InputError, InputWarning):
        return
    assert np.array_equal(channels, H)


def test_a_large_compressed_cell_is_read_in_any_order(tmp_path):
    matrices = list(gaussian(3, 128, 100))
    save_v7(tmp_path / "h.mat", c=matrices)
    assert np.array_equal(read_channels(tmp_path / "h.mat", variable="c{2}").channels, matrices[1])
    assert np.array_equal(list(read_arrays(tmp_path / "h.mat").values()), matrices)


leaves = st.text("ab #:\n", max_size=8) | arrays(
    st.sampled_from([float, complex]), array_shapes(min_dims=2, max_dims=3, max_side=3)
)
trees = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("pqr"), inner),
    max_leaves=5,
)


def flatten(name, value):
    if isinstance(value, list):
        value = {f"{{{index}}}": member for index, member in enumerate(value, 1)}
    elif isinstance(value, dict):
        value = {f".{key}": member for key, member in value.items()}
    else:
        return {name: value}
    return {k: v for key, member in value.items() for k, v in flatten(name + key, member).items()}


@settings(max_examples=40)
@given(trees, encodings, line_ends)
def test_octaves_text_round_trips(tmp_path, tree, encoding, end):
    text = octave_text(x=tree, last=1.5)
    (tmp_path / "h.txt").write_bytes(text.replace("\n", end).encode(encoding))
    np.testing.assert_equal(read_arrays(tmp_path / "h.txt"), flatten("x", tree) | {"last": [[1.5]]})


@given(st.floats(0.01, 0.99))
def test_octaves_text_cut_anywhere_is_refused(tmp_path, share):
    text = octave_text(s={"name": "a", "H": H})
    (tmp_path / "h.mat").write_text(text[: int(share * len(text))])
    with pytest.raises(InputError) as refusal:
        read_channels(tmp_path / "h.mat")
    assert refusal.value.__cause__ is None  # else it came from the catch-all for damaged files


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_what_octave_itself_saves_is_read(tmp_path):
    script = (
        "H = [1+2i 3+4i; 5+6i 7+8i]; s.m = ['ab'; 'cd']; s.c = {1:3, true; cat(3, H, 2*H), 'x'};"
        "s.a(2).f = single(H); save -v7 v7.mat s; s.f = @() H; s.z = sparse(H); save text.mat s"
    )
    subprocess.run(["octave", "-qf", "--eval", script], cwd=tmp_path, check=True, timeout=120)
    matrix = np.array([[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]])
    expected = {"s.m": ["ab", "cd"], "s.c{1,1}": [[1, 2, 3]], "s.c{1,2}": [[True]], "s.c{2,2}": "x"}
    expected |= {"s.c{2,1}": np.dstack([matrix, 2 * matrix]), "s.a(2).f": matrix}
    for name in ("text.mat", "v7.mat"):
        np.testing.assert_equal(read_arrays(tmp_path / name), expected | {"s.a(1).f": np.eye(0)})


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octaves_indices_and_ranges_have_the_values_of_its_binary_files(tmp_path):
    script = """
        [~, order] = sort([3 1 2]); s.served = find([1 0 1]); s.H = [1 2i];
        c = {order, 1i, 2i}; r = {1.8:0.05:1.9, 0:0.3:1, 5:-1:1, 0:0.1:0.3};
        for a = [-7.3 0.1 1.8 1000.1], for d = [0.05 -0.1 1e-3 1/3], for n = [1 2 3 7.5 30]
            r{end + 1} = a:d:str2num(num2str(a + n * d, 12));
        end, end, end
        save text.mat; save -v7 v7.mat
    """
    subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=tmp_path, check=True)
    text, binary = (read_arrays(tmp_path / name) for name in ("text.mat", "v7.mat"))
    assert text.keys() == binary.keys()
    for name, array in binary.items():
        assert text[name] == pytest.approx(array, rel=1e-14, abs=1e-15), name


def test_octaves_lazy_index_and_range_are_read_without_octave(tmp_path):
    lazy = "# type: lazy_index\n# name: index_value\n# type: matrix"
    text = octave_text(c=[np.array([2, 1]), H, 2 * H]).replace("# type: matrix", lazy)
    text += "# name: r\n# type: double_range\n# base, limit, increment\n1.8 1.9 0.05\n"
    (tmp_path / "c.mat").write_text(text)
    expected = {"c{1}": [[2, 1]], "c{2}": H, "c{3}": 2 * H, "r": [[1.8, 1.85, 1.9]]}
    np.testing.assert_equal(read_arrays(tmp_path / "c.mat"), expected)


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
