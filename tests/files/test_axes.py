"""Which axis is which: given, guessed or doubted, and the advice about it."""

import numpy as np
import pytest
from file_writers import gaussian

from noma_opt import InputError, read_channels
from noma_opt.radio import draw_channels

H = draw_channels(16, 4)


@pytest.fixture
def npy(tmp_path):
    def read(array, **options):
        np.save(tmp_path / "h.npy", array)
        return read_channels(tmp_path / "h.npy", **options)

    return read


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
    assert np.array_equal(npy(response).channels, H)


@pytest.mark.parametrize(
    ("array", "doubt"),
    [
        (abs(H) ** 2, "power gains"),
        (20 * np.log10(abs(H)) - 90, "in dB"),
        (np.arange(60.0).reshape(20, 3), "positions"),
        (H.real, "real parts alone"),
    ],
)
def test_a_real_array_is_refused_until_it_is_confirmed(npy, array, doubt):
    for axes in (None, "antennas,users"):
        with pytest.raises(InputError, match=f"{doubt}.*--real-valued"):
            npy(array, axes=axes)
    assert np.array_equal(npy(array, real_valued=True).channels, array)


@pytest.mark.parametrize(
    ("array", "doubt"),
    [
        (gaussian(10, 16, 12), "draws first"),
        (gaussian(100, 64, 8), "draws first"),
        (gaussian(200, 4, 2), "draws first"),
        (gaussian(5000, 64), "unusual number of antennas"),
        (gaussian(1, 50), "one antenna"),
        (gaussian(8, 64), "far more users"),
        (np.stack([draw_channels(24, 4, draw=d).T for d in range(8)]), "from draw to draw"),
        (draw_channels(64, 32).T, "seems to be --axes users,antennas"),
        (draw_channels(16, 16).T, "seems to be --axes users,antennas"),
    ],
)
def test_an_unlikely_order_is_refused_and_the_named_flag_settles_it(npy, array, doubt):
    axes = ",".join(["antennas", "users", "draws"][: array.ndim])
    with pytest.raises(
        InputError, match=f"{doubt}.*confirm this reading, give --axes {axes}"
    ) as no:
        npy(array)
    assert ("seems to be" in str(no.value)) == ("seems" in doubt)
    assert np.array_equal(npy(array, axes=axes).channels, array)


def test_the_number_of_antennas_settles_the_order_unless_the_matrix_is_square(npy):
    assert npy(gaussian(8, 64), antennas=8).channels.shape == (8, 64)
    with pytest.raises(InputError, match="--axes users,antennas"):
        npy(draw_channels(16, 16).T, antennas=16)


@pytest.mark.parametrize(
    "array",
    [
        *(draw_channels(100, 32), draw_channels(64, 200), draw_channels(8, 64)),
        *map(gaussian, (32, 100, 100, 280), (40, 16, 32, 256)),
        *map(gaussian, (64, 256, 100, 2, 3), (8, 32, 10, 4, 4), (50, 50, 50, 2000, 5000)),
        gaussian(8, 40, 1) + 0.1 * gaussian(8, 40, 10),  # draws that change slowly
    ],
    ids=lambda array: str(array.shape),
)
def test_ordinary_channels_raise_no_doubt(npy, array):
    assert np.array_equal(npy(array).channels, array)


@pytest.mark.parametrize("shape", [(1, 8, 4, 2), (2000, 1, 3, 16), (4, 2, 3, 3)])
def test_many_axes_get_their_sizes_and_no_order(npy, shape):
    with pytest.raises(InputError, match=" x ".join(map(str, shape))) as refusal:
        npy(gaussian(*shape))
    assert "antennas,users" not in str(refusal.value)
    assert "several cells" in str(refusal.value)


@pytest.mark.parametrize("shape", [(5000, 1, 64, 1), (2000, 1, 1, 1)])
def test_many_axes_with_no_ordinary_order_get_no_example(npy, shape):
    with pytest.raises(InputError, match="The names are antennas, users") as refusal:
        npy(gaussian(*shape))
    assert ",0" not in str(refusal.value)


def test_blocked_users_are_kept_and_marked(npy):
    file = npy(H * [1, 0, 1, 0])
    assert file.blocked.tolist() == [False, True, False, True]
    assert "all zero: 2 of 4" in file.reading
