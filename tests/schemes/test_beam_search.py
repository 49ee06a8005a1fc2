"""The search over beams, against exhaustive searches and simpler schemes; beams for each slot."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from cases import DATA, needs_data

from noma_opt import InputError, run_study
from noma_opt.objectives import SumRate
from noma_opt.radio import draw_channels, to_beamspace
from noma_opt.schemes import Downlink, Slot, audit_slots, get_scheme, sum_capacity
from noma_opt.schemes.optimised.joint import _Grouped
from noma_opt.schemes.optimised.scaled import ScaledDownlink
from noma_opt.schemes.optimised.search import search
from noma_opt.schemes.optimised.uplink import downlink_streams

LENS = to_beamspace(np.eye(4)).conj().T


def value(name, downlink, **options):
    audit = audit_slots(downlink, get_scheme(name, **options).transmit(downlink))
    assert audit.feasible
    return audit.value


@pytest.mark.parametrize("draw", range(3))
def test_sdma_finds_the_best_of_all_choices_of_beams(draw):
    channels = draw_channels(7, 4, draw=draw)
    asked = {"noise": 0.01, "objective": "max-min", "rf_chains": 2}
    choices = itertools.combinations(to_beamspace(channels), 2)
    best = max(value("sdma", Downlink(np.array(rows), **asked)) for rows in choices)
    assert value("sdma", Downlink(channels, **asked)) == pytest.approx(best, rel=2e-3)


def test_nomas_own_search_leaves_bad_beams():
    scaled = ScaledDownlink(Downlink(draw_channels(16, 4), noise=0.01, min_rate=0.5, rf_chains=2))
    weakest = np.argsort(np.linalg.norm(scaled.channels, axis=1))[:2]
    start = _Grouped(scaled, downlink_streams(scaled, weakest, np.full(4, 0.25)))
    # One short search from so bad a start gets there about half of the time, and round-off decides.
    rng = scaled.generator()
    found = max(search(start, 100, rng, heat=0.02).value for _ in range(10)) / np.log(2)
    assert found > 0.99 * value("noma-search", scaled.downlink) > 2 * start.value


@needs_data
def test_the_hard_reference_cases_are_served_well():
    shares = []
    for case in json.loads((DATA / "reference/schemes.json").read_text()):
        if "channels" in case:
            channels = np.tensordot([1, 1j], case["channels"], 1)
        else:
            channels = draw_channels(case["antennas"], case["users"], draw=case["draw"])
        asked = {name: case[name] for name in ("noise", "min_rate", "rf_chains")}
        objective = case.get("objective", SumRate(case.get("weights")))
        downlink = Downlink(channels, **asked, objective=objective)
        shares.append(value(case["scheme"], downlink) / case["best_known"])
    assert min(shares) > 0.9
    assert np.minimum(shares, 1).mean() > 0.97


def test_at_a_high_snr_sdma_is_not_under_zero_forcing():
    downlink = Downlink(draw_channels(16, 6, draw=9), noise=5e-5, min_rate=0.5, rf_chains=4)
    assert value("sdma", downlink) >= value("beamspace-mimo", downlink)


def test_effort_scales_the_search():
    downlink = Downlink(draw_channels(16, 8, draw=11), noise=0.04, min_rate=0.5, rf_chains=4)
    assert value("sdma", downlink, effort=0) < 0.95 * value("sdma", downlink, effort=2)
    with pytest.raises(InputError, match="effort must be at least 0"):
        get_scheme("rsma", effort=-1)


def test_rates_beyond_any_linear_precoder_are_said_to_be_so():
    asked = {"antennas": 8, "users": 4, "rf_chains": 2, "snr_db": 60, "draws": 1}
    rows = run_study(**asked, min_rate=[0.95, 1], schemes=["sdma"])
    assert list(rows["feasible"]) == [True, False]
    assert "over the users is 2, which is not under the 2 RF chains" in rows["message"][1]


def test_with_beams_for_each_slot_the_chains_are_the_most_that_one_slot_uses():
    fixed = Downlink(LENS[:, :2], noise=1, budget=1, rf_chains=1, objective="max-min")
    slots = [Slot(LENS[:, :2] * served, share=0.5) for served in np.eye(2)]
    assert audit_slots(fixed, slots).violations == ("rf_chains",)
    audit = audit_slots(replace(fixed, beams_per_slot=True), slots)
    assert (audit.feasible, audit.rf_chains, list(audit.lens_beams)) == (True, 1, [0, 1])
    assert audit.hardware_power == pytest.approx(0.505)
    both = Slot(LENS[:, :2] / 2)
    assert audit_slots(replace(fixed, beams_per_slot=True), [both]).violations == ("rf_chains",)


@pytest.mark.parametrize("name", ["scheduled", "noma-scheduled"])
def test_a_switch_serves_orthogonal_users_in_turn_with_one_chain(name):
    asked = {"noise": 1, "budget": 3, "rf_chains": 1, "objective": "max-min"}
    downlink = Downlink(LENS, **asked, beams_per_slot=True)
    assert value(name, downlink) == pytest.approx(np.log2(1 + 3) / 4, rel=1e-3)


def test_a_study_with_beams_for_each_slot_gains_and_keeps_under_its_capacity(tmp_path):
    asked = {"antennas": 16, "users": 8, "rf_chains": 3, "min_rate": 0.5, "draws": 1}
    asked |= {"schemes": ["scheduled", "noma-scheduled"], "out": tmp_path}
    rows = run_study(**asked, beams_per_slot=True)
    assert list(rows["rf_chains_used"]) == [3, 3]
    assert (rows["sum_rate"] > 1.05 * run_study(**asked | {"out": None})["sum_rate"]).all()
    assert (rows["sum_rate"] < rows["sum_capacity"]).all()
    assert rows["sum_capacity"].max() <= sum_capacity(draw_channels(16, 8), noise=0.04) + 1e-5
    with pytest.raises(InputError, match="beams_per_slot was True"):
        run_study(**asked)
    with pytest.raises(InputError, match="needs --schemes"):
        run_study(beams_per_slot=True)


def test_phase_shifters_say_that_they_keep_one_stage():
    asked = {"rf_chains": 2, "front_end": "phase-shifters", "beams_per_slot": True}
    downlink = Downlink(draw_channels(8, 3), noise=0.1, **asked)
    assert "one analog stage" in get_scheme("scheduled").transmit(downlink).note
