"""Planar arrays, against steering vectors and lenses that are written out in full."""

import numpy as np
import pytest

from noma_opt import InputError, build_problem, read_channels, run_study
from noma_opt.pairing import build_pairing
from noma_opt.radio import build_link, draw_channels, draw_true_channels, to_beamspace


def steering(size, direction):
    return np.exp(-2j * np.pi * direction * (np.arange(size) - (size - 1) / 2)) / np.sqrt(size)


def lens(size):
    return np.array([steering(size, (n - (size - 1) / 2) / size) for n in range(size)]).conj()


@pytest.mark.parametrize("planar", [(4, 8), (3, 5), (1, 6)])
def test_the_planar_lens_is_the_kronecker_product_of_two_line_lenses(planar):
    channels = draw_channels(users=5, planar=planar)
    whole = np.kron(lens(planar[0]), lens(planar[1]))
    assert to_beamspace(channels, planar=planar) == pytest.approx(whole @ channels)
    link = build_link(channels, planar=planar)
    assert link.analog == pytest.approx(whole.conj().T[:, link.lens_beams])
    assert link.gains == pytest.approx(abs(channels.conj().T @ link.antenna_weights) ** 2)


@pytest.mark.parametrize("model", ["paper", "unit-los"])
def test_one_path_is_a_product_of_two_steering_vectors(model):
    panels = draw_channels(users=200, planar=(4, 8), paths=1, model=model).T.reshape(-1, 4, 8)
    down = -np.angle(panels[:, 1, 0] / panels[:, 0, 0]) / (2 * np.pi)
    across = -np.angle(panels[:, 0, 1] / panels[:, 0, 0]) / (2 * np.pi)
    for panel, v, u in zip(panels, down, across, strict=True):
        shape = np.outer(steering(4, v), steering(8, u))
        assert abs(np.vdot(shape, panel)) == pytest.approx(np.linalg.norm(panel))
    assert min(np.ptp(down), np.ptp(across)) > 0.9
    assert abs(np.corrcoef(down, across)[0, 1]) < 0.2
    assert (np.hypot(down, across).max() <= 0.5 + 1e-12) == (model == "unit-los")


def test_one_row_is_the_line_and_more_users_keep_the_first():
    assert draw_channels(users=4, planar=(1, 16)) == pytest.approx(draw_channels(16, 4))
    more = draw_channels(users=6, planar=(4, 4))
    assert more[:, :4] == pytest.approx(draw_channels(users=4, planar=(4, 4)))


@pytest.mark.parametrize("planar", [(8, 4), "8by8", (8, 8, 1), 64, (0, 64), (2.5, 2)])
def test_a_bad_shape_is_refused(planar):
    with pytest.raises(InputError, match="planar"):
        build_link(draw_channels(64, 4), planar=planar)


@pytest.fixture
def rays(tmp_path):
    path = tmp_path / "rays.csv"
    lines = ["user,power_db,phase_deg,aod_deg,eod_deg", "0,-60,30,20,-10", "1,-66,0,-50,25"]
    path.write_text("\n".join(lines))
    return path


def test_rays_keep_both_of_their_angles(rays):
    file = read_channels(rays, planar=(2, 4))
    azimuth, elevation = np.radians([20, -10])
    across = steering(4, 0.5 * np.sin(azimuth) * np.cos(elevation))
    expected = 1e-3 * np.exp(1j * np.pi / 6) * np.kron(steering(2, np.sin(elevation) / 2), across)
    expected *= np.sqrt(8)  # each antenna receives the ray's gain
    assert file.channels[:, 0] == pytest.approx(expected)
    assert "planar array of 2x4, rows along y and columns along z" in file.reading
    turned = read_channels(rays, planar=(4, 2), array_axis="z").channels
    assert turned[:, 0] == pytest.approx(expected.reshape(2, 4).T.ravel())


def test_rays_without_elevations_are_refused(rays):
    rays.write_text("user,power_db,aod_deg\n0,-60,20\n")
    with pytest.raises(InputError, match="elevation"):
        read_channels(rays, planar=(2, 4))


def test_a_folder_of_rays_takes_another_array(rays, tmp_path):
    asked = {"channels": rays, "allocators": "fast", "draws": 1, "out": tmp_path / "run"}
    first = run_study(**asked, planar=(2, 4))
    both = run_study(**asked, planar=["line", "2x4"])
    assert both["sum_rate"][1] == first["sum_rate"][0] != both["sum_rate"][0]
    rays.write_text(rays.read_text().replace("25", "26"))
    with pytest.raises(InputError, match="channel data has changed"):
        run_study(**asked, planar=["line", "2x4"])


@pytest.mark.parametrize("planar", [(8, 8), (4, 16), (16, 4)])
def test_the_shape_is_checked_against_the_channels_even_if_it_is_given(planar, tmp_path):
    asked = {"allocators": "equal", "draws": 1, "users": 16, "min_rate": 0}
    channels = draw_channels(users=32, planar=planar)
    np.save(tmp_path / "h.npy", channels)
    named = f"Give --planar {planar[0]}x{planar[1]} .*MATLAB"
    for wrong in {None, (4, 16), (16, 4), (2, 32)} - {planar}:
        with pytest.raises(InputError, match=named):
            run_study(channels=channels, planar=wrong, **asked)
        with pytest.raises(InputError, match=named):
            read_channels(tmp_path / "h.npy", planar=wrong)
    for settled in (planar, "line"):
        assert run_study(channels=channels, planar=settled, **asked)["feasible"].all()
    with pytest.raises(InputError, match="Give --planar line"):
        run_study(channels=draw_channels(64, 40), planar=planar, **asked)
    for draw in range(10):
        run_study(channels=draw_channels(64, 16, draw=draw), **asked)


@pytest.mark.parametrize("front_end", ["lens", "phase-shifters"])
def test_a_study_with_an_error_and_the_search_agrees_with_the_functions(front_end):
    asked = {"planar": (4, 4), "front_end": front_end, "min_rate": 0.2, "sic": "adaptive"}
    asked |= {"snr_db": 20, "rf_chains": 4}
    rows = run_study(
        **asked,
        users=6,
        grouping="search",
        csi_error_db=-20,
        allocators="fast",
        draws=3,
        arrays=True,
    )
    for row in rows.itertuples():
        channels = draw_channels(users=6, planar=(4, 4), draw=row.draw)
        pairing = build_pairing(channels, **asked, grouping="search")
        true = pairing.true_rates(row.power, draw_true_channels(channels, -20, draw=row.draw))
        assert row.true_sum_rate == pytest.approx(true.sum())
        assert row.sum_rate == pytest.approx(pairing.problem.value(row.power))
        assert not np.array_equal(pairing.problem.gains, build_problem(channels, snr_db=20).gains)
