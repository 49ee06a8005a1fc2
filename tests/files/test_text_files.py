import numpy as np
import pandas as pd
import pytest
from cases import DATA, ROOT, needs_data
from file_writers import encodings, line_ends
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracle import steering

from noma_opt import InputError, read_channels
from noma_opt.files.text.numbers import parse_number
from noma_opt.study.config import read_config

H = np.array([[1 + 2j, 3 - 4j, -0.5 + 1e-7j], [2.5 - 1j, -1e-9 + 0.25j, 7 + 1j]] * 2)
FORMS = {
    "writematrix": lambda z: f"{z.real!r}{z.imag:+}i",
    "python": lambda z: f"({z.real!r}{z.imag:+}j)",
    "spaced": lambda z: f"{z.real!r} {'-' if z.imag < 0 else '+'} {abs(z.imag)!r}i",
    "plus-minus": lambda z: f"{z.real!r} + {z.imag!r}i",
}
matrices = arrays(
    complex,
    st.tuples(st.integers(1, 5), st.integers(1, 4)),
    elements=st.complex_numbers(min_magnitude=1e-12, max_magnitude=1e6),
)


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "h.CSV"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_channels(path, real_valued=True, **options)

    return run


def as_text(matrix, form="writematrix", delimiter=","):
    return "".join(delimiter.join(map(FORMS[form], row)) + "\n" for row in matrix.tolist())


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("1+2i", 1 + 2j), ("(1+2j)", 1 + 2j), ("1 + 2i", 1 + 2j), ("3 + -4i", 3 - 4j)],
        *[
            ("-i", -1j),
            ("3+i", 3 + 1j),
            ("12i", 12j),
            ("1e+2i", 100j),
            ("1,5E-1-2,5i", 0.15 - 2.5j),
        ],
        *[("1D2", 100), (".5", 0.5), ("1+2*1", None), ("1+2", None), ("1 2i", None), ("+", None)],
        *[("nan", None), ("1_0", None), ("(5)", None), ("1.2.3", None), ("", None), ("()", None)],
    ],
)
def test_numbers_are_read_as_their_writers_mean_them(cell, value):
    assert parse_number(cell) == value


@given(
    matrices,
    st.sampled_from(list(FORMS)),
    st.sampled_from(",;\t "),
    encodings,
    line_ends,
    st.data(),
)
def test_a_matrix_survives_every_way_of_saving_it(
    read, matrix, form, delimiter, encoding, end, data
):
    text = as_text(matrix, form, delimiter)
    if delimiter != "," and data.draw(st.booleans()):
        text = text.replace(".", ",")
    title = data.draw(st.sampled_from(["", "Kanäle für Halle Süd\n\n", "% note 1, 2\n"]))
    content = (title + text + "\n").replace("\n", end).encode(encoding)
    assert np.array_equal(read(content, axes="antennas,users").channels, matrix)


@given(matrices, st.booleans(), st.booleans(), st.booleans(), st.sampled_from(",;\t "))
def test_pandas_labels_are_never_taken_for_channels(read, matrix, index, header, real, sep):
    matrix = np.abs(matrix) if real else matrix
    text = pd.DataFrame(matrix).to_csv(index=index, header=header, sep=sep)
    assert np.array_equal(read(text, axes="antennas,users").channels, matrix)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(H, index=list("abcd"), columns=["ue 1", "ue 2", "ue 3"]),
        pd.DataFrame(H, index=list("abcd")).rename_axis("name"),
        pd.DataFrame(H).rename_axis("antenna"),
        pd.DataFrame(H, index=[0.0, 0.5, 1.0, 1.5], columns=["a", "b", "c"]),
        pd.DataFrame(H, index=[7, 3, 9, 4], columns=[10, 20, 30]),
        pd.DataFrame(H, index=range(1, 5), columns=[0.5, 1.5, 2.5]),
        pd.DataFrame(H).reset_index(names="Unnamed: 0"),
        pd.DataFrame(H).assign(remarks=["checked", "", "", "redo"]).add_prefix("u"),
    ],
)
def test_named_and_renumbered_labels_are_skipped(read, frame):
    assert np.array_equal(read(frame.to_csv()).channels, H)


@pytest.mark.parametrize(
    "options", [{}, {"delimiter": ","}, {"header": "256 by 32", "footer": "end"}]
)
@pytest.mark.parametrize("matrix", [H, H.real])
def test_savetxt_is_read(tmp_path, matrix, options):
    np.savetxt(tmp_path / "h.txt", matrix, **options)
    assert np.array_equal(read_channels(tmp_path / "h.txt", real_valued=True).channels, matrix)


def test_a_spreadsheet_with_margins_and_titles_is_read(read):
    text = "sep=;\nRun 3 of 2026;;;\n;SNR;20;\n;;;\n;1,5+2i;3;-i\n;;;\n;0;2,5;1E-03\n"
    assert read(text).channels.tolist() == [[1.5 + 2j, 3, -1j], [0, 2.5, 1e-3]]


def test_one_column_is_one_user(read):
    assert read("User 1\n(1+2j)\n(3-1j)\n").channels.tolist() == [[1 + 2j], [3 - 1j]]
    assert read("sep=;\n0,53\n-0,12\n").channels.tolist() == [[0.53], [-0.12]]


def test_whole_numbers_can_be_channels(read):
    assert read("1,2,3\n4,5,6\n").channels.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert read("H =\n\n16 83 57\n147 150 142\n184 186 37\n").channels.shape == (3, 3)
    assert read("1 0\n0 1\n").channels.tolist() == [[1, 0], [0, 1]]


@given(
    st.integers(0, 3),
    st.integers(0, 2),
    st.sampled_from(["", "oops", "NaN", "#N/A", "1+", "1..2"]),
    st.sampled_from(",;\t"),
)
def test_a_bad_cell_is_reported_by_row_and_column(read, row, column, cell, delimiter):
    cells = [line.split(",") for line in as_text(H).split()]
    cells[row][column] = cell
    with pytest.raises(InputError, match=f"row {row + 1}, column {column + 1} is"):
        read("".join(delimiter.join(line) + "\n" for line in cells))


@given(st.sampled_from(list(FORMS)), st.sampled_from(",; "), st.data())
def test_a_truncated_matrix_is_refused_or_is_whole_rows(read, form, delimiter, data):
    text = as_text(H, form, delimiter)
    try:
        channels = read(
            text[: data.draw(st.integers(text.index("\n"), len(text)))], axes="au"
        ).channels
    except InputError:
        return
    assert np.array_equal(channels, H[: len(channels)])


@pytest.mark.parametrize("name", ["channels.csv", "rays.csv", "rays_ue.txt"])
@given(data=st.data())
def test_an_altered_file_is_read_or_refused_but_never_crashes_a_parser(read, name, data):
    content = bytearray((ROOT / "examples" / name).read_bytes())
    for _ in range(3):
        place = data.draw(st.integers(0, len(content)))
        patch = data.draw(
            st.sampled_from([b"", b"\n", b",", b";", b" ", b'"', b"x", b"\xff", b"e999"])
        )
        content[place : place + data.draw(st.integers(0, 30))] = patch
    try:
        outcome = np.isfinite(read(bytes(content)).channels).all()
    except InputError as error:
        outcome = error.__cause__ is None  # else it came from the catch-all for damaged files
    assert outcome


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5;2,5\n", "mixes points and commas"),
        ("1,2,3\n0.5,0.25,1.5\n", "labels or data"),
        ("re,im\n0.5,1.5\n", "split into parts"),
        ("1.5 +2i\n2.5 -1i\n", "one entry or two"),
        ("0.5,(1.5)\n", "row 1, column 2"),
        ("a,b,c\n0.5,1.5,\n2.5,3.5,\n", "row 2, column 3 is empty"),
        (",a,b\nx,0.5,1.5\nTotal,0.5,1.5\n", "'Total' row"),
        ("1,2\n3e-6,-7e-6\n5e-6,9e-6\n", "row 1 .* labels or data"),
        ("-30.5,12.5\n1+2j,3-1j\n2+2j,1-1j\n", "row 1 .* labels or data"),
        ("position,a,b\n0.5,1+2j,3-1j\n1.5,2+2j,1-1j\n", "column 1 .* labels or data"),
        ("antenna,user,h\n0,0,1+2j\n0,1,3-1j\n1,0,2+1j\n1,1,1-1j\n", "Pivot"),
        ("I1,Q1,I2,Q2\n.1,.2,.3,.4\n", "split into parts"),
        ("hr,hi\n.1,.2\n", "split into parts"),
        ("user1\n0,53\n-0,12\n1,75\n", "decimal comma"),
        (",ant0,ant1\nuser1,1+2j,3-1j\nuser2,2+1j,1-1j\n", "--axes users,antennas"),
        ("# Created by Octave\n 1.5 2.5\n", "-v7"),
        ("only words\n", "no numbers"),
        ("\0\1\2\3\0\0", "neither text"),
        ("0.5\n" * 20_000, "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_matrix_names_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_example_files_hold_one_matrix():
    expected = np.load(ROOT / "examples/channels.npy")
    for name in ("channels.mat", "channels.csv", "rays.csv", "rays_ue.txt"):
        channels = read_channels(ROOT / "examples" / name, antennas=16).channels
        assert channels == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("text", "axis", "direction"),
    [
        ("user,power_db,phase,azimuth\n1,-20,90,30\n", "y", 0.25),
        ("UE ID;Power (dBm);Phase (°);AoA;AoD;Sent (dBm)\n7;10,0;90;5;60;30\n", "x", 0.25),
        ("# rx pathloss phase_rad aod_deg zod_deg\na 20 1.5707963267948966 90 30\n", "y", 0.25),
        ("Site A\n\nuser\tpath loss [dB]\tphase\taod\televation\n1\t20\t90\t0\t-30\n", "z", -0.25),
        ("90 1e-8 10 0 0 30 60\n", "y", 0.125),
    ],
)
def test_a_ray_gives_its_steering_vector(read, text, axis, direction):
    channels = read(text, antennas=8, array_axis=axis).channels
    assert channels == pytest.approx(0.1j * np.sqrt(8) * steering(8, [direction]))


@given(
    st.lists(st.tuples(st.integers(1, 4), *[st.integers(-90, 0)] * 4), min_size=1, max_size=9),
    encodings,
    line_ends,
)
def test_ray_tables_and_blocks_round_trip(read, rays, encoding, end):
    users = sorted({ray[0] for ray in rays})
    expected = np.zeros((6, len(users)), complex)
    for user, power, phase, azimuth, elevation in rays:
        direction = 0.5 * np.sin(np.radians(azimuth)) * np.cos(np.radians(elevation))
        gain = 10 ** ((power - 30) / 20) * np.exp(1j * np.radians(phase))
        expected[:, users.index(user)] += gain * np.sqrt(6) * steering(6, [direction])[:, 0]
    table = pd.DataFrame(rays, columns=["user", "power_dbm", "phase", "aod", "elevation"]).to_csv()
    blocks = "<ue>\n".join(
        "".join(f"{f} 1e-8 {p} 0 0 {a} {e}\n" for u, p, f, a, e in rays if u == user)
        for user in range(1, 5)
    )
    for text in (table, blocks):
        file = read(text.replace("\n", end).encode(encoding), antennas=6, sent_dbm=30)
        assert file.channels == pytest.approx(expected, abs=1e-14)
    assert f"left out: {4 - len(users)}." in file.reading


def test_missing_phases_come_from_the_seed_and_silent_users_are_counted(read):
    text = "user,power_db,azimuth\n1,-20,30\n2,,\n4,-30,10\n"
    first, again, other = (read(text, antennas=4, seed=seed) for seed in (1, 1, 2))
    assert first.channels.shape == (4, 2)
    assert np.array_equal(first.channels, again.channels)
    assert not np.allclose(first.channels, other.channels)
    assert "drawn from seed 1" in first.reading
    assert "left out: 2." in first.reading


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,power_db,aoa\n1,-20,30\n", "departure azimuth"),
        ("user,power,aod\n1,0.5,30\n", "power_db, power_dbm"),
        ("user,power_mw,aod\n1,0.5,30\n", "decibels"),
        ("user,pathloss,aod\n1,-80,30\n", "negative"),
        ("user,power_db,aod\n1,-20,0.52\n", "radians or degrees"),
        ("user,power_db,aod,elevation\n1,-20,30,120\n", "out of range in row 2"),
        ("user,power_db,aod,azimuth\n1,-20,30,30\n", "could be the azimuth"),
        ("user,power_db,aod\n1,-20,30\n,-20,30\n", "row 3, column 1 is empty"),
        ("user,power_db,aod\n1,-20,30\n2", "cut off"),
        ("user,power_db,aod\n1,-20,5,30\n", "row 2 has 4 cells"),
        ("1 2 3 4 5 6 7\n<ue>\n1 2 3 4\n", "row 3 has 4 cells"),
        ("1 2 3 4 5 6 7\n<ue>\n1 NaN 3 4 5 6 7\n", "row 3, column 2 is 'NaN'"),
        ("user,power_db,aod\n1,-2\x1a0,30\n2,-20,30\n", "row 2, column 2"),
        ("tx_id,user,power_db,aod\n1,1,-80,10\n2,1,-80,40\n", "more than one 'tx_id'"),
        ("user,power_db,aod,carrier phase\n1,-80,10,20\n", "may be the rays' phase"),
        ("<ue>\n<ue>\n", "no rays"),
        ("1_path_loss,1_aod_az,2_path_loss,2_aod_az\n80,10,90,20\n", "side by side"),
    ],
)
def test_a_doubtful_ray_list_names_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@needs_data
def test_the_factorys_rays_give_its_published_matrix_with_the_arrays_gain():
    rays, matrix = (
        read_channels(DATA / "data/factory60" / name).channels
        for name in ("Info_BM.txt", "channels.mat")
    )
    assert abs(rays / 16 - matrix).max() < 1e-12 * abs(matrix).max()


@given(encodings, line_ends)
def test_a_study_file_survives_every_way_of_saving_it(tmp_path, encoding, end):
    text = "# Größe\nusers = [4, 8]\nsnr-db = 2.5\nchannels = 'data\\h.mat'\n"
    (tmp_path / "s.toml").write_bytes(text.replace("\n", end).encode(encoding))
    expected = {"users": [4, 8], "snr_db": 2.5, "channels": str(tmp_path / "data/h.mat")}
    assert read_config(tmp_path / "s.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user = 4", "Did you mean 'users'"),
        ("min_rate = 0,5", "decimals with a point"),
        ('channels = "C:\\Users\\h.mat"', "single quotes"),
        ('channels = "data\\new.mat"', "single quotes"),
        ("precoder = “svd”", "straight quotes"),
        ("channels = 5", "must be text"),
        ("allocators = [1]", "must be text"),
        ("", "no settings"),
    ],
)
def test_a_bad_study_file_names_its_cause(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "s.toml")


def test_an_index_after_the_data_is_not_read_as_a_user(tmp_path):
    (tmp_path / "h.csv").write_text("user1,user2,antenna\n1+2i,3-1i,0\n2+1i,1+4i,1\n5-1i,2+2i,2\n")
    assert read_channels(tmp_path / "h.csv").channels.shape == (3, 2)
