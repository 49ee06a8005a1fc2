"""Which axis is which: given, guessed or doubted, and the advice about it."""

import numpy as np
import pytest
from file_writers import gaussian

from noma_opt import InputError, read_channels
from noma_opt.files.channels import load_channels
from noma_opt.files.finding import Request
from noma_opt.radio import draw_channels
from noma_opt.support.errors import InputWarning

H = draw_channels(16, 4)
pytestmark = pytest.mark.filterwarnings("error::noma_opt.support.errors.InputWarning")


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
        (gaussian(10, 16, 12), "draws first"),
        (gaussian(128, 64, 8), "draws first"),
        (np.stack([draw_channels(24, 4, draw=d).T for d in range(8)]), "third axis"),
        (gaussian(100, 64, 8), "draws first"),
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
    ("shape", "is_doubted"),
    [
        ((100, 4, 64), True),
        ((5000, 64, 4), True),
        ((2, 4, 2000), False),
        ((4, 8, 100), False),
        ((3, 4, 5000), False),
    ],
)
def test_sizes_alone_may_raise_a_doubt_but_propose_no_order(tmp_path, shape, is_doubted):
    np.save(tmp_path / "h.npy", gaussian(*shape))
    doubts = load_channels(tmp_path / "h.npy", Request()).doubts
    assert [doubt.endswith("or its true order.") for doubt in doubts] == [True] * is_doubted


def test_advice_puts_the_antennas_where_the_phases_turn_and_a_swap_stays_in_doubt(npy):
    array = np.stack([draw_channels(32, 3, draw=draw).T for draw in range(12)])
    with pytest.warns(InputWarning, match="third axis.*such as --axes draws,users,antennas"):
        npy(array)
    with pytest.warns(InputWarning, match="far more users.*--axes draws,users,antennas"):
        npy(array, axes="draws,antennas,users")
    assert npy(array, axes="draws,users,antennas").channels.shape == (32, 3, 12)
    assert npy(array, axes="draws,antennas,users", antennas=3).doubts == ()


@pytest.mark.parametrize("shape", [(1, 8, 4, 2), (2000, 1, 3, 16), (4, 2, 3, 3)])
def test_many_axes_get_their_sizes_and_no_order(npy, shape):
    with pytest.raises(InputError, match=" x ".join(map(str, shape))) as refusal:
        npy(gaussian(*shape))
    assert "antennas,users" not in str(refusal.value)
    assert "several cells" in str(refusal.value)


@pytest.mark.parametrize("shape", [(5000, 64), (1, 5000), (2000, 1)])
def test_a_doubt_on_two_axes_proposes_neither_thousands_of_users_nor_one_antenna(npy, shape):
    with pytest.warns(InputWarning, match=r"or its true order\.$"):
        npy(gaussian(*shape))


@pytest.mark.parametrize("shape", [(5000, 1, 64, 1), (2000, 1, 1, 1)])
def test_many_axes_with_no_ordinary_order_get_no_example(npy, shape):
    with pytest.raises(InputError, match="The names are antennas, users") as refusal:
        npy(gaussian(*shape))
    assert ",0" not in str(refusal.value)


def test_naming_the_axes_settles_their_doubt(npy):
    assert npy(gaussian(10, 16, 12), axes="antennas,users,draws").doubts == ()


def test_blocked_users_are_kept_and_marked(npy):
    file = npy(H * [1, 0, 1, 0])
    assert file.blocked.tolist() == [False, True, False, True]
    assert "all zero: 2 of 4" in file.reading
