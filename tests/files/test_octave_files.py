"""Octave's text format, and the files that Octave itself saves."""

import shutil
import subprocess

import numpy as np
import pytest
from file_writers import encodings, line_ends, octave_text
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from noma_opt import InputError, read_channels
from noma_opt.files.named import read_arrays
from noma_opt.radio import draw_channels

H = draw_channels(16, 4)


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
