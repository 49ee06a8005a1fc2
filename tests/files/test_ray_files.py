"""Rays from DeepMIMO, Wireless InSite and MATLAB's tables all give the same channels."""

import numpy as np
import pytest
from cases import DATA, needs_data
from file_writers import MATLAB_SAVERS, encodings, line_ends, save_v7
from hypothesis import given
from hypothesis import strategies as st
from oracle import steering

from noma_opt import InputError, read_channels

# For each user, its rays: gain in dB, phase, departure azimuth and zenith in degrees.
USERS = [
    [(-80.0, 30.0, 20.0, 95.0), (-90.0, -110.0, -40.0, 97.5)],
    [],
    [(-84.0, 75.0, 61.0, 93.0)],
    [(-70.0, 10.0, -8.0, 80.0), (-99.0, 170.0, 140.0, 110.0), (-95.0, 0.0, 0.0, 90.0)],
]
NAN = np.nan


def expected(users=USERS, antennas=8):
    columns = []
    for gain, phase, azimuth, zenith in (np.array(rays).T for rays in users if rays):
        direction = 0.5 * np.sin(np.radians(azimuth)) * np.sin(np.radians(zenith))
        amplitude = 10 ** (gain / 20) * np.exp(1j * np.radians(phase))
        columns.append(np.sqrt(antennas) * steering(antennas, direction) @ amplitude)
    return pytest.approx(np.array(columns).T, rel=1e-9, abs=1e-16)


def padded(fill=NAN):
    """Return tables of gain, phase, azimuth and zenith, each users by rays."""
    return np.array([rays + [(fill,) * 4] * (3 - len(rays)) for rays in USERS]).transpose(2, 0, 1)


@pytest.fixture(params=MATLAB_SAVERS)
def mat(request, tmp_path):
    def read(options=(), **variables):
        MATLAB_SAVERS[request.param](tmp_path / "r.mat", **variables)
        return read_channels(tmp_path / "r.mat", antennas=8, **dict(options))

    return read


def v3_cell(sent=0.0):
    rays = ([(f, 1e-7, g + sent, 10, 85, a, z, 1) for g, f, a, z in user] for user in USERS)
    return [{"p": np.reshape(user, (-1, 8)).T} for user in rays]


def test_deepmimo_v3_gives_its_rays_and_not_its_positions(mat, tmp_path):
    file = mat(channels=v3_cell(), rx_locs=np.ones((4, 5)))
    assert file.channels == expected()
    assert "left out: 1." in file.reading
    assert not file.absolute
    save_v7(tmp_path / "params.mat", transmit_power=20.0)
    file = mat(channels_VV=v3_cell(20), channels_HH=v3_cell(5))
    assert (file.channels, file.absolute) == (expected(), True)
    options = {"variable": "channels_HH", "sent_dbm": 5}
    assert mat(options, channels_VV=v3_cell(20), channels_HH=v3_cell(5)).channels == expected()


def test_the_remark_on_damaged_parameters_names_no_folder(mat, tmp_path):
    (tmp_path / "params.mat").write_bytes(b"MATLAB 5.0")
    reading = mat(channels=v3_cell()).reading
    assert "Cannot read params.mat" in reading
    assert tmp_path.name not in reading


def save_v4(folder, pair, suffix="npz", offset=0):
    gain, *angles = padded()
    for name, table in zip(
        ["power", "phase", "aod_az", "aod_el"], [gain + offset, *angles], strict=True
    ):
        save = np.savez if suffix == "npz" else save_v7
        save(folder / f"{name}_{pair}.{suffix}", **{name: table})


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_deepmimo_v4_folder_is_read_pair_by_pair(tmp_path, suffix):
    (tmp_path / "params.json").write_text("{}")
    save_v4(tmp_path, "t000_tx000_r001", suffix)
    save_v4(tmp_path, "t000_tx000_r000", suffix, offset=9)  # between base stations
    for name in ("", "params.json", f"power_t000_tx000_r001.{suffix}"):
        assert read_channels(tmp_path / name, antennas=8).channels == expected()
    save_v4(tmp_path, "t000_tx001_r001", suffix, offset=-30)
    with pytest.raises(InputError, match=r"t000_tx000_r001, t000_tx001_r001.*--variable"):
        read_channels(tmp_path)
    assert read_channels(tmp_path, variable="tx001", antennas=8, sent_dbm=0).channels == expected()
    (tmp_path / f"phase_t000_tx001_r001.{suffix}").unlink()
    with pytest.raises(InputError, match="lacks phase"):
        read_channels(tmp_path, variable="tx001")


def test_another_folder_lists_its_files(tmp_path):
    save_v7(tmp_path / "BS1_UE_0-4.mat", channels=v3_cell())
    with pytest.raises(InputError, match=r"Give one of.*BS1_UE_0-4\.mat"):
        read_channels(tmp_path)


def insite(users, phases=True):
    lines = ["# <Receiver Set: Rx: 2 hall>", f"  {len(users)}"]
    for number, rays in enumerate(users, 1):
        lines += [f"{number}  {len(rays)}"] + ["-79.1 0.12E-06 0.3E-08"] * bool(rays)
        for ray, (gain, phase, azimuth, zenith) in enumerate(rays):
            phase = phase if phases else ""
            lines += [f"{ray + 1} {ray} {gain} {phase} 0.15E-06 85.0 -160.0 {zenith} {azimuth}"]
            lines += [f"Tx{'-R' * ray}-Rx ", *["0.0 1.5E+01 6.0"] * (ray + 2)]
    return "\n".join(lines) + "\n"


ray = st.tuples(*(st.floats(*r) for r in [(-140, -60), (-180, 180), (-180, 180), (0, 180)]))


@given(
    st.lists(st.lists(ray, max_size=3), min_size=1, max_size=4).filter(any), encodings, line_ends
)
def test_insite_paths_round_trip(tmp_path, users, encoding, end):
    path = tmp_path / "hall.paths.t001_01.r002.p2m"
    path.write_bytes(insite(users).replace("\n", end).encode(encoding))
    file = read_channels(path, antennas=8)
    assert file.channels == expected(users)
    assert f"left out: {users.count([])}." in file.reading


@given(st.integers(1, len(insite(USERS))))
def test_cut_insite_paths_are_refused_or_have_every_ray(tmp_path, length):
    (tmp_path / "renamed.txt").write_text(insite(USERS)[:length])
    try:
        outcome = read_channels(tmp_path / "renamed.txt", antennas=8).channels == expected()
    except InputError as error:
        outcome = error.__cause__ is None  # else it came from the catch-all for damaged files
    assert outcome


def test_older_insite_paths_have_no_phase(tmp_path):
    (tmp_path / "old.p2m").write_text(insite(USERS[2:3], phases=False))
    file = read_channels(tmp_path / "old.p2m", antennas=8)
    assert "drawn from seed 0" in file.reading
    turn = np.exp(1j * (np.radians(75) - np.random.default_rng(0).uniform(0, 2 * np.pi)))
    assert file.channels * turn == expected(USERS[2:3])


def test_insites_other_outputs_point_to_the_paths_file(tmp_path):
    (tmp_path / "a.dod.t001_01.r002.p2m").write_text("# Receiver Set: a\n1\n1 1\n1 20 95 -80\n")
    with pytest.raises(InputError, match=r"Wireless InSite.*a\.paths\.t001_01\.r002\.p2m"):
        read_channels(tmp_path / "a.dod.t001_01.r002.p2m")


def fields(fill=NAN):
    gain, phase, azimuth, zenith = padded(fill)
    return {"pl": -gain, "phase": phase, "aodAz": azimuth, "aodEl": 90 - zenith}


def layouts():
    counts = np.array([len(rays) for rays in USERS])
    gain, phase, azimuth, zenith = padded()
    ragged = [
        {name: table[user, :count] for name, table in fields().items()}
        for user, count in enumerate(counts)
    ]
    live = np.isfinite(gain)
    coefficients = np.nan_to_num(10 ** (gain / 20) * np.exp(1j * np.radians(phase)))
    return {
        "loose": fields(),
        "zeros": {"rays": fields(0.0) | {"rxPos": np.ones((4, 3)), "fc": 28e9}},
        "counted": {"a": [{"rays": fields(-77.0) | {"npaths": counts}}]},
        "turned": {name: table.T for name, table in fields().items()},
        "turned and counted": {k: t.T for k, t in fields(-77.0).items()} | {"numPaths": counts},
        "struct array": {"user": tuple(ragged)},
        "cells": {name: [user[name] for user in ragged] for name in fields()},
        "long": {k: t[live] for k, t in fields().items()} | {"rx": np.nonzero(live)[0] + 1},
        "complex": {"alpha": coefficients, "phi_t": azimuth, "theta_t": zenith},
    }


@pytest.mark.parametrize("layout", layouts())
def test_tables_of_rays_are_read_however_they_are_laid_out(mat, layout):
    assert mat(**layouts()[layout]).channels == expected()


def test_what_a_variables_name_leaves_open_is_refused_until_a_flag_settles_it(mat):
    gain, phase, azimuth, zenith = padded()
    in_radians = {"aodAz": np.radians(azimuth), "aodEl": np.radians(90 - zenith)}
    for change, name, value in [
        ({"aodEl": zenith}, "elevation_from", "zenith"),
        ({"phase": np.radians(phase)}, "angles", "radians"),
        (in_radians, "angles", "radians"),
        (in_radians | {"phase": np.radians(phase) - 200 * np.pi}, "angles", "radians"),
        ({"aodEl": in_radians["aodEl"]}, "angles", "radians"),
        ({"pl": None, "power": np.nan_to_num(10 ** (gain / 10))}, "sent_dbm", 30),
    ]:
        tables = {key: table for key, table in (fields() | change).items() if table is not None}
        with pytest.raises(InputError, match="--" + name.replace("_", "-")):
            mat(**tables)
        assert mat({name: value}, **tables).channels == expected()


def test_a_guess_that_changes_no_gain_is_no_doubt(tmp_path):
    (tmp_path / "r.csv").write_text(
        "user,pl,phase,aod,elevation\n1,80,0.5,20,2.5\n2,80,1.5,-30,-1.5\n"
    )
    assert abs(read_channels(tmp_path / "r.csv").channels) == pytest.approx(1e-4)


def test_a_full_table_wider_than_long_asks_for_its_axes_unless_its_rays_are_ranked(mat):
    tables = {name: np.tile(table[3], (2, 1)) for name, table in fields().items()}
    with pytest.raises(InputError, match="--axes users,rays or --axes rays,users"):
        mat(**tables)
    assert mat({"axes": "users,rays"}, **tables).channels.shape == (8, 2)
    assert mat({"axes": "rays,users"}, **tables).channels.shape == (8, 3)
    assert mat(**tables | {"pl": np.array([[70, 80, 90], [65, 85, 95.0]])}).channels.shape == (8, 2)


def test_faulty_or_several_tables_name_their_cause(mat):
    holed = fields()
    holed["aodAz"][0, 1] = NAN
    with pytest.raises(InputError, match="'aodAz' is nan in row 1, ray 2"):
        mat(**holed)
    with pytest.raises(InputError, match=r"site\(1\), site\(2\).*--variable"):
        mat(site=(holed, fields()))
    assert mat({"variable": "site(2)"}, site=(holed, fields())).channels == expected()


def test_a_channel_matrix_goes_before_the_rays_beside_it(mat):
    matrix = steering(8, [0.1, 0.3])
    assert np.array_equal(mat(H=matrix, rays=fields()).channels, matrix)
    assert mat({"variable": "rays"}, H=matrix, rays=fields()).channels == expected()


def test_sent_dbm_turns_received_power_into_gain(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text("user,power_dbm,phase_deg,aod_deg\n1,-80,0,20\n")
    assert abs(read_channels(path, sent_dbm=0).channels) == pytest.approx(1e-4)  # at each antenna
    with pytest.raises(InputError, match="Give --sent-dbm"):
        read_channels(path)
    path.write_text("user,power_dbm,phase_deg,aod_deg,tx_power_dbm\n1,-60,0,20,20\n")
    assert abs(read_channels(path, antennas=5).channels) == pytest.approx(1e-4)
    for text in ("user,pl,aod_deg\n1,80,20\n", "1+1i,2i\n3i,1-1i\n"):
        path.write_text(text)
        with pytest.raises(InputError, match="--sent-dbm is for"):
            read_channels(path, sent_dbm=0)


@pytest.mark.parametrize(
    ("name", "angle", "meant", "named"),
    [("aod_el", 85, "zenith", "horizon"), ("theta", 5, "horizon", "zenith")],
)
def test_rays_that_point_at_the_sky_are_refused(tmp_path, name, angle, meant, named):
    path = tmp_path / "r.csv"
    path.write_text(f"user,power_db,phase_deg,aod_az,{name}\n1,-80,0,40,{angle}\n")
    with pytest.raises(InputError, match=f"--elevation-from {meant} if.*from {named} if"):
        read_channels(path)
    for origin, zenith in ((meant, 85), (named, 5)):
        channels = read_channels(path, antennas=8, elevation_from=origin).channels
        assert channels == expected([[(-80, 0, 40, zenith)]])


def test_rays_serve_any_number_of_antennas(mat):
    file = mat(**fields()).with_antennas(5)
    assert file.channels == expected(antennas=5)
    assert "as 5 antennas" in file.reading


@needs_data
@pytest.mark.parametrize(
    ("name", "options", "shape", "said"),
    [
        ("cell_beside_positions.mat", {}, (256, 5), "left out: 1"),
        ("hall.paths.t001_01.r002.p2m", {}, (256, 2), "3 rays"),
        ("lone.dod.t001_01.r002.p2m", {}, None, "Wireless InSite.*paths"),
        ("ray_struct.mat", {}, (256, 5), "12 rays"),
        ("ray_fields.mat", {}, (256, 6), "18 rays"),
        ("nested.mat", {}, None, r"sizes\{2\}.*run\.H"),
        ("nested.mat", {"variable": "sizes{2}"}, (16, 3), "Skipped"),
        ("sionna_cfr.npy", {"axes": "users,0,0,antennas,0,draws"}, (64, 8), "64 antennas"),
        ("many_axes.npy", {"axes": "0,0,antennas,0,users,2,draws"}, (16, 4, 5), "index 2"),
        ("parts.mat", {}, (16, 4), "Joined"),
        ("parts_first.npy", {}, (16, 4), "2 parts"),
        ("gains.npy", {}, None, "power gains"),
        ("gains_db.npy", {}, None, "dB"),
        ("positions.txt", {}, None, "hold positions"),
        ("draws_first.npy", {}, None, "--axes"),
        ("with_zeros.npy", {}, (32, 40), "all zero: 32 of 40"),
        ("dbm.csv", {"sent_dbm": 0}, (256, 2), "for 0 dBm sent"),
        ("zenith.csv", {}, None, "zenith"),
        ("text.mat", {}, (2, 2), "complex"),
        ("rays.json", {}, None, "JSON.*not read.*CSV"),
    ],
)
def test_the_reference_inputs_are_read_or_explained(name, options, shape, said):
    if shape is None:
        with pytest.raises(InputError, match=said):
            read_channels(DATA / "inputs" / name, **options)
    else:
        file = read_channels(DATA / "inputs" / name, **options)
        assert (file.channels.shape, said in file.reading) == (shape, True)
