"""Phase shifters in a link, and the power that each front end draws."""

import numpy as np
import pytest

from noma_opt import InputError, build_problem, export_problems, run_study
from noma_opt.pairing import build_pairing
from noma_opt.radio import PowerFigures, build_link, draw_channels
from noma_opt.radio.hardware.phases import on_grid

SHIFTERS = ["phase-shifters", "sub-connected"]


@pytest.mark.parametrize("bits", [1, 2, 4, 9, 32])
def test_phases_go_to_the_nearest_point_of_the_grid(bits):
    given = draw_channels(50, 7).T
    step = 2 * np.pi / 2**bits
    expected = 2 * np.exp(1j * step * np.round(np.angle(given) / step))
    assert on_grid(given, bits, 2.0) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("front_end", SHIFTERS)
@pytest.mark.parametrize("precoder", ["strongest", "mmse-svd"])
@pytest.mark.parametrize("grouping", ["strongest-beam", "correlation", "search", [0, 0, 1, 2, 2]])
@pytest.mark.parametrize("chains", [3, 8])
def test_a_link_is_its_analog_stage_times_its_digital_precoder(
    front_end, precoder, grouping, chains
):
    channels = draw_channels(16, 5)
    asked = {"front_end": front_end, "precoder": precoder, "grouping": grouping}
    link = build_pairing(channels, snr_db=20, rf_chains=chains, phase_bits=3, **asked).link
    weights = link.analog @ link.precoder
    assert link.analog.shape == (16, chains)
    assert np.linalg.norm(weights, axis=0) == pytest.approx(1)
    assert link.gains == pytest.approx(abs(channels.conj().T @ weights) ** 2, abs=1e-12)
    wired = link.analog != 0
    assert (link.analog[wired] / abs(link.analog[wired])) ** 8 == pytest.approx(1)
    if front_end == "sub-connected":
        blocks = [list(block) for block in np.array_split(np.arange(16), chains)]
        assert [list(np.flatnonzero(column)) for column in wired.T] == blocks
    else:
        assert abs(link.analog) == pytest.approx(0.25)


@pytest.mark.parametrize("front_end", SHIFTERS)
def test_equal_users_and_zero_channels_give_a_valid_link_in_any_unit(front_end):
    channels = draw_channels(8, 3)[:, [0, 0, 1, 2]] * [1, 1, 1, 0]
    link = build_link(channels, front_end=front_end, rf_chains=4, phase_bits=1)
    assert np.linalg.norm(link.antenna_weights, axis=0) == pytest.approx(1)
    small = build_link(channels * 2.0**-40, front_end=front_end, rf_chains=4, phase_bits=1)
    assert small.gains * 2.0**80 == pytest.approx(link.gains)
    assert "zero channel" in build_link(0 * channels, front_end=front_end).note


def test_sub_connected_phase_shifters_serve_a_crowded_cell():
    asked = {"antennas": 64, "users": 32, "rf_chains": 16, "min_rate": 0.1, "sic": "adaptive"}
    rows = run_study(**asked, front_end="sub-connected", allocators="fast", draws=20)
    assert rows["feasible"].all()
    assert rows["sum_rate"].mean() > 60


@pytest.mark.parametrize(
    ("front_end", "watts"),
    [("lens", 1.42), ("phase-shifters", 1.4 + 4 * 64 * 0.04), ("sub-connected", 1.4 + 64 * 0.04)],
)
def test_energy_is_counted_for_the_hardware_that_is_used(front_end, watts, tmp_path):
    asked = {"front_end": front_end, "rf_chains": 4, "snr_db": 20, "min_rate": 0}
    channels = draw_channels(64, 6)
    problem = build_problem(channels, **asked, objective="energy-efficiency")
    assert problem.objective.fixed_power == pytest.approx(watts)
    asked |= {"antennas": 64, "users": 6, "draws": 2}
    stored = export_problems(tmp_path / "set.npz", **asked)
    assert ("hardware_power_w" in np.load(stored)) == (front_end != "lens")
    for rows in (
        run_study(**asked, allocators="fast", schemes="noma", sic="adaptive"),
        run_study(problems=stored, allocators="fast"),
        run_study(problems=stored, allocators="fast", objective="energy-efficiency"),
    ):
        drawn = watts + rows["total_power"] / 1000
        assert list(rows["energy_efficiency"]) == pytest.approx(list(rows["sum_rate"] / drawn))


def test_the_figures_can_be_set_in_python_and_in_toml(tmp_path):
    figures = PowerFigures(rf_chain_mw=100, phase_shifter_mw=10, baseband_mw=50)
    asked = {"front_end": "sub-connected", "rf_chains": 2}
    link = build_link(draw_channels(16, 3), **asked, power_figures=figures)
    assert link.hardware_power == pytest.approx(0.41)
    config = tmp_path / "study.toml"
    config.write_text("rf_chain_mw = 100\nphase_shifter_mw = 10\nbaseband_mw = 50\nplanar = [4, 4]")
    asked |= {"users": 3, "min_rate": 0, "draws": 1, "out": tmp_path / "run", "sic": "adaptive"}
    rows = run_study(config, **asked, allocators="fast", schemes="sdma")
    assert list(rows["hardware_power_w"]) == pytest.approx([0.41, 0.41])
    with pytest.raises(InputError, match="baseband_mw was 50"):
        run_study(config, **asked, allocators="fast", baseband_mw=60)
    with pytest.raises(InputError, match="switch_mw must be at least 0"):
        PowerFigures(switch_mw=-1)


def test_rf_chains_says_what_an_own_precoder_has_and_a_guess_is_refused():
    channels = draw_channels(64, 6)
    weights = build_link(channels, front_end="phase-shifters", rf_chains=4).antenna_weights

    def watts(**hardware):
        asked = {"snr_db": 20, "precoder": weights, "objective": "energy-efficiency"}
        return build_problem(channels, **asked, **hardware).objective.fixed_power

    assert watts(front_end="phase-shifters", rf_chains=4) == pytest.approx(11.64)
    with pytest.raises(InputError, match="all 64 lens beams"):
        watts()
    with pytest.raises(InputError, match="cannot form"):
        watts(rf_chains=4)
    assert watts(rf_chains=64) == pytest.approx(19.72)
    assert watts(front_end="phase-shifters") == pytest.approx(11.64)
    with pytest.raises(InputError, match="rank 4, but rf_chains is only 3"):
        watts(front_end="phase-shifters", rf_chains=3)
